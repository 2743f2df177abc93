import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from plain_filter import law
from scipy import stats

import bayes_ssm as bs


def known(mu, sigma, xi, zeta):
    return law(bs.EGB2(), {"xi": xi, "zeta": zeta}, mu, np.log(sigma))


def test_density_and_cdf():
    y, expected = np.array([-30.0, -2, 0.9, 1.1, 6]), known(1, 2, 0.05, 1.5)
    variable = bs.EGB2Distribution.dist(1, 2, 0.05, 1.5)
    assert_allclose(pm.logp(variable, y).eval(mode="FAST_COMPILE"), expected.logpdf(y))
    found = pm.logcdf(variable, y).eval(mode="FAST_COMPILE")
    assert_allclose(np.exp(found), expected.cdf(y), atol=1e-8)
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(bs.EGB2Distribution.dist(sigma=-1), 0.0).eval(mode="FAST_COMPILE")


def test_draws_broadcast():
    variable = bs.EGB2Distribution.dist([0, 10], 2, 0.3, 1.5, shape=(5000, 2))
    y = pm.draw(variable, random_seed=1, mode="FAST_COMPILE")
    given = {"xi": 0.3, "zeta": 1.5, "log_scale": np.log(2)}
    assert stats.kstest(bs.EGB2().cdf(y, np.array([0, 10]), given).ravel(), "uniform").pvalue > 1e-4
    pair = pm.draw(bs.EGB2Distribution.dist([0, 0]), random_seed=1, mode="FAST_COMPILE")
    assert pair[0] != pair[1]


def test_in_a_model_with_one_shape():
    y = np.array([-1.0, 0.3, 2.0])
    with pm.Model() as model:
        bs.EGB2Distribution("y", bs.EGB2Distribution("mu", 1.0), 2, pm.Flat("xi"), observed=y)
    assert model.initial_point()["mu"] == 1
    logp, inputs = model.logp(), model.value_vars
    function = pytensor.function(inputs, [logp, *pt.grad(logp, inputs)])

    def expected(mu, xi):
        return known(1, 1, 1, 1).logpdf(mu) + known(mu, 2, xi, xi).logpdf(y).sum()

    point = np.array([0.2, 0.6])
    slopes = [(expected(*point + h) - expected(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(function(*point), [expected(*point), *slopes], rtol=1e-6)
