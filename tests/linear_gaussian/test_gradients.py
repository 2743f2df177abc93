import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.posterior.transform import ParameterTransform

RNG = np.random.default_rng(0)
X = {"x": RNG.normal(size=60), "late": 1.0 * (np.arange(60) > 40)}
Y = RNG.normal(size=60).cumsum() + RNG.normal(size=60)
Y[[0, 9, 10]] = np.nan

MODELS = {
    "noise": bs.StateSpace(),
    "drift": bs.StateSpace(bs.Level(drift=True) + bs.Regression(["x", "late"])),
    "late walk": bs.StateSpace(bs.Level(drift=True, times="late") + bs.Intercept()),
    "ar(1)": bs.StateSpace(bs.AR(1, mean=True, times="x")),
    "damped": bs.StateSpace(bs.Trend(damped=True) + bs.Seasonal(4, "dummy")),
    "seasonals": bs.StateSpace(bs.Trend() + bs.Seasonal(7, "balanced") + bs.Seasonal(4.5)),
    "cycles": bs.StateSpace(bs.Level() + bs.Cycle() + bs.Cycle(2)),
    "ar(3)": bs.StateSpace(bs.AR(3, mean=True, phi=bs.priors.Normal(0, 0.5)), bs.Normal(0)),
    "arima": bs.StateSpace(bs.ARIMA((2, 1, 2), (1, 1, 1, 4), mean=True), bs.Normal(0)),
    "varying": bs.StateSpace(bs.Regression(["x", "late"], varying=True) + bs.Intervention(20)),
}


@pytest.mark.parametrize("posterior", [True, False], ids=["posterior", "likelihood"])
@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_gradient(name, posterior):
    model, rng = MODELS[name], np.random.default_rng(1)
    data = prepare(Y, X if model.columns else None, model.columns)
    problem = model._bind(data, lambda _: not posterior)
    k = problem.space.size
    tape = ParameterTransform(problem.space, with_prior=posterior).tape
    basis = np.eye(k) + rng.normal(0, 0.1, (k, k))
    log_density, x = (
        problem.log_density(Coordinates(tape, rng.normal(0, 0.1, k), basis)),
        rng.normal(0, 0.2, k),
    )
    differences = [(log_density(x + h)[0] - log_density(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(k)]
    assert np.isfinite(differences).all()
    assert_allclose(log_density(x)[1], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["drift", "late walk", "ar(1)"])
def test_the_one_state_path_agrees_with_the_general_filter(name):
    """A second state that is always zero sends the same model down the general path."""
    one, found = MODELS[name], []
    for model in (one, bs.StateSpace([*one.components, bs.AR(1, phi=0, sigma=0, name="idle")])):
        problem = model._bind(prepare(Y, X, model.columns))
        k = problem.space.size
        log_density = problem.log_density(
            Coordinates(ParameterTransform(problem.space).tape, np.zeros(k), np.eye(k))
        )
        found.append(
            np.hstack([problem.template.layout.m, *log_density(np.linspace(-0.5, 0.5, k))])
        )
    assert (found[0][0], found[1][0]) == (1, 2)
    assert_allclose(found[0][1:], found[1][1:], rtol=1e-10)
