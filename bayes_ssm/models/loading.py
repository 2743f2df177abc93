"""What a saved file stands for."""

import functools

from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.models.rebinding import restored
from bayes_ssm.results import storage


@functools.singledispatch
def restore(model: object, saved: storage.Saved) -> object:
    """What was saved. A kind whose file holds no `Fit` or `Estimate` registers its own way."""
    assert isinstance(model, Model)
    _, data, record, groups = saved
    return restored(model, functools.partial(bind_data, model), data, record, groups)
