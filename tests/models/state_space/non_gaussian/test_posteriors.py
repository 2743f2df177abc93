"""Every sampler against one independent answer, and so against each other."""

import functools

import numpy as np
import pytest
from brute_force import CASES, columns, features, posterior
from montecarlo import assert_same_means

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

NO_APPROXIMATION = ("t shocks", "counts with t shocks", "sv with leverage", "sv in both shocks")
QUICK = ("poisson", "sv with zeros")  # importance sampling finds a mode for every draw
METHODS = [
    *((name, "gibbs", "marginal") for name in CASES),
    *((name, "nuts", "auto") for name in CASES),
    *(
        pytest.param(name, "importance", "auto", marks=[pytest.mark.slow] * (name not in QUICK))
        for name in CASES
        if name not in NO_APPROXIMATION
    ),
    *(("sv", "gibbs", form) for form in ("centred", "noncentred", "interweave")),
    *((name, "gibbs", "interweave") for name in ("poisson", "t noise")),
    *((name, "nuts", form) for name in ("sv", "poisson") for form in ("centred", "noncentred")),
]
exact = functools.cache(posterior)


@pytest.mark.parametrize(("name", "sampler", "form"), METHODS)
def test_the_posterior_is_that_by_brute_force(name, sampler, form):
    (model, y, _), (names, expected) = CASES[name], exact(name)
    size = {"draws": 400, "tune": 200, "chains": 2, "seed": 1, "progress": False}
    fit = model.fit(y, columns(model), sampler=sampler, parameterisation=form, **size)
    parameters, paths = fit.idata.posterior, fit.components(draws=800)
    drawn = {
        key: np.atleast_3d((parameters if key in parameters else paths)[key].values)
        for key in names
    }
    assert_same_means(features(drawn), expected)
