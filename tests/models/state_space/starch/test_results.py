"""Forecasts, simulations, files and errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs

Y = np.r_[np.random.default_rng(0).normal(size=40).cumsum(), 9.0]  # it ends on a surprise
NOISE, SHOCK = (0.3, 0.2, 0.5), (0.2, 0.25, 0.6)


def fixed(omega, alpha, beta):
    return bs.GARCH(omega=omega, alpha=alpha, beta=beta)


MODEL = bs.StateSpace(bs.Level(variance=fixed(*SHOCK)), bs.Normal(variance=fixed(*NOISE)))


def assert_mean(draws, expected):
    z = (draws.mean(axis=0) - expected) / (draws.std(axis=0) / np.sqrt(len(draws)) + 1e-9)
    assert (np.abs(z) < 4.5).all(), z


def test_forecasts_have_the_mse_of_equation_11():
    (a0, a1, a2), (g0, g1, g2) = NOISE, SHOCK
    h, q = a0 / (1 - a1 - a2), g0 / (1 - g1 - g2)
    level, p = Y[0], h
    for y in Y[1:]:
        v, F = y - level, p + q + h
        level, p = level + (p + q) * v / F, (p + q) * h / F
        h = a0 + a1 * ((y - level) ** 2 + p) + a2 * h
        q = g0 + g1 * ((q * v / F) ** 2 + q - q * q / F) + g2 * q
    rows = []
    for _ in range(6):
        p, q = p + q, g0 + (g1 + g2) * q
        rows.append((p + h, h, q))
        h = a0 + (a1 + a2) * h
    mse, hs, qs = np.transpose(rows)

    estimate = MODEL.mle(Y)
    forecasts = [estimate.forecast(6, seed=seed) for seed in range(10)]
    y = np.vstack([each.draws.values[0] for each in forecasts])
    assert_mean(y, level)
    assert_mean((y - level) ** 2, mse)
    for name, expected in (("noise_variance", hs), ("level_variance", qs)):
        assert_mean(np.vstack([each.components[name].values[0] for each in forecasts]), expected)
    # The very first shock moves the variance after it.
    first = forecasts[0].components.isel(chain=0, time=0)
    assert np.corrcoef((first["level"] - level) ** 2, first["level_variance"])[0, 1] > 0.3


def test_a_simulation_follows_the_recursions():
    noise = bs.Normal(variance=bs.ARCH(2, omega=0.5, alpha=[0.3, 0.1]))
    parts = bs.Level(variance=fixed(*SHOCK)) + bs.Regression(["noise_variance"], beta=[0.4])
    true = bs.StateSpace(parts, noise).simulate(4000, {}, seed=1, start={"level": 5})
    h, q = true["noise_variance"].to_numpy(), true["level_variance"].to_numpy()
    e, shocks = (true.y - true.level).to_numpy() - 0.4 * h, np.diff(true.level)
    assert_allclose([true.level[0], h[0], q[0]], [5, 0.5 / 0.6, 0.2 / 0.15])
    assert_allclose(true["regression"], 0.4 * h)
    assert_allclose(h[2:], 0.5 + 0.3 * e[1:-1] ** 2 + 0.1 * e[:-2] ** 2)
    assert_allclose(q[1:], 0.2 + 0.25 * shocks**2 + 0.6 * q[:-1])
    assert_mean(np.c_[e[1:] ** 2 / h[1:], shocks**2 / q[:-1]], 1.0)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("verb", ["mle", "fit"])
def test_saving_and_loading(tmp_path, verb):
    parts = bs.Level(times="noise_variance", variance=bs.ARCH(2, naive=True))
    model = bs.StateSpace(parts, bs.Normal(variance=bs.GARCH(beta=0.9)))
    options = {"draws": 50, "tune": 100, "seed": 1, "progress": False} if verb == "fit" else {}
    result = getattr(model, verb)(Y, **options)
    result.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.model == model
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert_allclose(loaded.forecast(3, draws=20).draws, result.forecast(3, draws=20).draws)
    assert_allclose(loaded.signal(draws=8), result.signal(draws=8))


def noisy(parts=None, **options):
    return bs.StateSpace(parts, bs.Normal(variance=bs.GARCH(**options)))


EXPLOSIVE = {"noise_garch_omega": 1, "noise_garch_alpha": 0.5, "noise_garch_beta": 0.6}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bs.GARCH(0, 1), "ARCH order"),
        (lambda: bs.ARCH(1, beta=0.5), "beta needs a lagged variance"),
        (lambda: noisy(alpha=0.5, beta=0.5).mle(Y), "sum to less than one"),
        (lambda: noisy().loglike(Y, EXPLOSIVE), "sum to less than one"),
        (lambda: noisy().simulate(9, EXPLOSIVE), "sum to less than one"),
        (lambda: noisy(alpha=bs.priors.Uniform(0, 0.3)).mle(Y), "should span"),
        (lambda: noisy(bs.Level(variance=bs.SV())), "no SV beside it"),
        (lambda: bs.StateSpace(bs.Level(variance=bs.ARCH()), bs.Poisson()), "needs normal noise"),
        (lambda: noisy(bs.Level(sigma=1, variance=bs.ARCH())).mle(Y), "drop level_sigma"),
        (lambda: noisy(bs.Seasonal(4, variance=bs.ARCH())).mle(Y), "one shock"),
        (lambda: noisy(bs.Seasonal(24)).mle(Y), "allows 20 states"),
        (lambda: noisy(bs.AR(5)).mle(Y), "4 stationary states"),
        (
            lambda: noisy(bs.Level() + bs.Level(times="noise_variance", name="price")).mle(Y),
            "starts out constant",
        ),
        (lambda: noisy(bs.Level()).fit(Y, parameterisation="centred"), "no path to sample"),
        (lambda: noisy().mle(Y, method="importance"), "only its quasi-likelihood"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
