"""Opening a saved fit."""

from os import PathLike

from bayes_ssm import models
from bayes_ssm.models.online_sv import model as online
from bayes_ssm.models.rebinding import bind_with_first_priors
from bayes_ssm.results import storage
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit


def load(path: str | PathLike[str]) -> Fit | Estimate:
    """The fit that `save` wrote, on whichever PyMC it was made. Nothing in the file is executed."""
    for name in dir(models):  # a stored class is known once it has been imported
        getattr(models, name)
    model, data, record, groups = saved = storage.read(path)
    if isinstance(model, online.OnlineSettings):
        return online.resume(saved)
    if "estimates" in groups:
        return model._estimate_class(model, model._bind(data, lambda name: True), groups, record)
    return model._fit_class(model, bind_with_first_priors(model, data, record), groups, record)
