"""The pointwise likelihoods of `to_arviz`, against deletion, quadrature and real refits."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayes_ssm as bs
from bayes_ssm.models.state_space.non_gaussian.quadrature import Observed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 30
NOISE = np.random.default_rng(3).normal(size=(5, N))
WALK = NOISE[0].cumsum() / 2
DATA = pd.DataFrame(
    {
        "a": WALK + NOISE[1] + np.cos(np.pi * np.arange(N) / 2),
        "b": WALK + NOISE[2],
        "count": np.random.default_rng(4).poisson(np.exp(1.5 + WALK / 3)).astype(float),
        "r": NOISE[3] * np.exp(np.sin(np.arange(N) / 4)),
        "regimes": NOISE[2] + 4 * (np.arange(N) // 8 % 2),
        "x": NOISE[4],
    },
    pd.date_range("2001", periods=N, freq="QS"),
)
QUIET = {"progress": False, "seed": 1}


def regressors(model):
    return DATA if model.columns else None


def elpd(tree):
    found = az.loo(tree, pointwise=True)
    return found.elpd_i if hasattr(found, "elpd_i") else found.loo_i


def first_draw(tree):
    return {name: x.values[0, 0] for name, x in tree["posterior"].data_vars.items()}


EXACT = {
    "structural": (bs.StateSpace(bs.Trend() + bs.Seasonal(4) + bs.Regression("x")), "a"),
    "no noise": (bs.StateSpace(bs.ARIMA((1, 1, 1)), bs.Normal(sigma=0)), "a"),
    "stationary": (bs.StateSpace(bs.AR(2, mean=True) + bs.Cycle()), "b"),
    "several": (bs.StateSpace(bs.Level(), bs.Each(bs.Normal(), correlated=True)), ["a", "b"]),
    "regimes": (bs.HiddenMarkov(3), "regimes"),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_density_given_the_others_is_what_deleting_a_value_takes_off_the_likelihood(name):
    model, columns = EXACT[name]
    y = DATA[columns].copy()
    y = y.mask(np.isin(np.arange(y.size).reshape(y.shape), [5, 18]))
    tree = model.fit(y, X := regressors(model), draws=10, tune=50, chains=1, **QUIET).to_arviz()
    params, expected = first_draw(tree), []
    for cell in np.flatnonzero(y.notna()):
        less = y.mask(np.arange(y.size).reshape(y.shape) == cell)
        expected.append(model.loglike(y, params, X) - model.loglike(less, params, X))
    found = tree["log_likelihood"]["y"]
    assert_allclose(found.values[0, 0], expected, rtol=0, atol=1e-8)
    assert list(found["time"].values) == list(y.index[np.nonzero(y.notna().values)[0]].values)
    assert found.attrs["pointwise"] == "loo"


def test_a_value_that_alone_settles_a_diffuse_state_is_left_out():
    X = pd.DataFrame({"pulse": np.arange(N) == 7}, DATA.index, dtype=float)
    model = bs.StateSpace(bs.Level() + bs.Regression("pulse", varying=True, sigma=0))
    tree = model.fit(DATA.b, X, draws=50, chains=1, **QUIET).to_arviz()
    for group in ("log_likelihood", "observed_data", "posterior_predictive"):
        assert tree[group]["y"].indexes["time"].equals(DATA.index.delete(7))


def test_a_smooth_leaves_out_each_row_exactly():
    X = DATA.assign(x=np.arange(N) ** 1.1).reset_index(drop=True).sample(frac=1, random_state=1)
    model = bs.NonparametricRegression("x", "cubic", linear="r")
    tree = model.fit(X.a, X, draws=10, chains=1, **QUIET).to_arviz()
    params, span = first_draw(tree), np.ptp(X.x)
    # The cubic spline is an integrated Wiener process plus a line, which is as good as flat here.
    s = (X.x - X.x.min()).to_numpy() / (span / (N - 1))
    low = np.minimum.outer(s, s)
    wiener = low**2 * (3 * np.maximum.outer(s, s) - low) / 6
    inverse = np.linalg.inv(params["noise_sigma"] ** 2 * (np.eye(N) + params["eta"] * wiener))
    line = np.column_stack([np.ones(N), s])
    inverse -= inverse @ line @ np.linalg.solve(line.T @ inverse @ line, line.T @ inverse)
    u = inverse @ (X.a - params["regression_beta"] * X.r).to_numpy()
    expected = stats.norm.logpdf(u / np.diag(inverse), 0, np.diag(inverse) ** -0.5)
    assert_allclose(tree["log_likelihood"]["y"].values[0, 0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "y", "given", "on_scale"),
    [
        (bs.Poisson(), 0.0, {}, False),
        (bs.Poisson(), 3.0, {}, False),
        (bs.Poisson(), 5000.0, {}, False),
        (bs.StudentT(), 0.3, {"nu": 3.0, "log_scale": -1.0}, False),
        (bs.StudentT(), 6.0, {"nu": 3.0, "log_scale": -4.0}, False),
        (bs.Normal(), 1e-3, {}, True),
        (bs.Normal(), 9.0, {}, True),
    ],
)
@pytest.mark.parametrize("sd", [0.01, 0.5, 3.0])
def test_the_quadrature_agrees_with_an_adaptive_one(family, y, given, on_scale, sd):
    observed = Observed(family, np.array([y]), np.zeros(1), given, on_scale)
    grid = np.linspace(-25, 25, 2_000_001)
    logs = observed.logpdf(grid) + stats.norm.logpdf(grid, 1, sd)
    expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), grid))
    found = observed.integrated(np.ones(1), np.array([sd * sd]), np.ones(1))
    assert found.logpdf[0] == pytest.approx(expected, abs=3e-3)
    assert found.mean[0] == pytest.approx(special.softmax(logs) @ grid, abs=0.01 * sd)


def by_name(fit, name):
    draws = fit.idata["posterior"]
    return draws[name].values[..., None] if name in draws else None


def poisson(fit, y, t):
    return stats.poisson.logpmf(y, np.exp(fit.signal().values[..., t]))


def student(fit, y, t):
    sigma, nu = (by_name(fit, f"noise_{name}")[..., 0] for name in ("sigma", "nu"))
    return stats.t.logpdf(y, nu, fit.signal().values[..., t], sigma)


def normal(fit, y, t):
    return stats.norm.logpdf(y, fit.signal().values[..., t], by_name(fit, "noise_sigma")[..., 0])


def volatile(fit, y, t):
    sd = np.exp(fit.components()["noise_sv"].values[..., t] / 2)
    return stats.norm.logpdf(y, fit.signal().values[..., t], sd)


def garch(fit, y, t):
    return stats.norm.logpdf(y, 0, np.sqrt(fit.components()["noise_variance"].values[..., t]))


def curve(fit, y, t):
    mean = fit.predict(DATA.iloc[[t]]).draws.values[..., 0]
    sigma, nu = (by_name(fit, f"noise_{name}")[..., 0] for name in ("sigma", "nu"))
    return stats.t.logpdf(y, nu, mean, sigma)


SV = bs.Normal(variance=bs.SV())
REFITTED = {
    "counts": (bs.StateSpace(bs.Level(), bs.Poisson()), "count", poisson),
    "t noise": (bs.StateSpace(bs.Level(), bs.StudentT()), "b", student),
    "t shocks": (bs.StateSpace(bs.Level(nu=True)), "b", normal),
    "SV": (bs.StateSpace(family=SV), "r", volatile),
    "SV of both": (bs.StateSpace(bs.Level(variance=bs.SV()), SV), "b", volatile),
    "regimes": (bs.HiddenMarkov(2), "regimes", normal),
    "score-driven": (bs.ScoreDriven(bs.Level(), family=bs.StudentT()), "b", student),
    "GARCH": (bs.StateSpace(family=bs.Normal(variance=bs.GARCH(1, 1))), "r", garch),
    "smooth": (bs.NonparametricRegression("b", family=bs.StudentT()), "a", curve),
}


def refitted(name, times):
    """For each time, PSIS's log density of y, a refit's, and the standard error of the second."""
    model, column, density = REFITTED[name]
    y, X = DATA[column], regressors(model)
    found, rows = elpd(model.fit(y, X, **QUIET).to_arviz()).values, []
    for t in times:
        logs = density(model.fit(y.mask(np.arange(N) == t), X, **QUIET), y.iloc[t], t)
        p = np.exp(logs)
        rows.append([found[t], np.log(p.mean()), p.std() / p.mean() / az.ess(p) ** 0.5])
    return np.array(rows).T


# Leaving a value out of a filter that it drives also changes every later term, which PSIS on the
# one-step densities does not see. A refit also scales its default priors from other data.
SLACK = dict.fromkeys(REFITTED, 0.05) | {"score-driven": 0.15, "GARCH": 0.15}


@pytest.mark.parametrize("name", [name for name in REFITTED if name != "SV of both"])
def test_loo_agrees_with_real_refits(name):
    found, expected, error = refitted(name, [9, 21])
    assert (np.abs(found - expected) < SLACK[name] + 4 * error).all(), (found, expected, error)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFITTED)
def test_the_elpd_agrees_with_a_refit_for_every_time(name):
    found, expected, error = refitted(name, range(N))
    print(f"\n{name}: {found.sum():.2f}, refits {expected.sum():.2f} ({np.linalg.norm(error):.2f})")
    assert abs(found.sum() - expected.sum()) < 10 * SLACK[name] + 4 * np.linalg.norm(error)


ONE_STEP = {
    "counts": (bs.StateSpace(bs.AR(1, mean=True), bs.Poisson()), "count", 0.1),
    "SV": (bs.StateSpace(family=SV), "r", 0.3),
    "leverage": (bs.StateSpace(family=bs.Normal(variance=bs.SV(leverage=True))), "r", 0.6),
    "score-driven": (bs.ScoreDriven(bs.Level(), family=bs.StudentT()), "b", 1e-9),
    "FactorARCH": (bs.FactorARCH(family=bs.StudentT()), ["r", "x"], 1e-9),
    "MixtureSV": (bs.MixtureSV(), "r", 1e-9),
    "regimes": (bs.HiddenMarkov(2), "regimes", 1e-9),
}


@pytest.mark.parametrize("name", ONE_STEP)
def test_the_one_step_densities_multiply_to_the_likelihood(name):
    model, columns, tolerance = ONE_STEP[name]
    fit = model.fit(DATA[columns], draws=20, tune=200, chains=1, **QUIET)
    tree = fit.to_arviz(pointwise="one_step")
    how = {"method": "particle", "particles": 100_000} if tolerance > 1e-6 else {}
    expected = model.loglike(DATA[columns], first_draw(tree), **how)
    assert tree["log_likelihood"]["y"][0, 0].sum() == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("pointwise", ["loo", "one_step"])
@pytest.mark.parametrize("family", [bs.Normal(sigma=0.3), bs.StudentT(sigma=0.3, nu=4)])
def test_the_predictive_draws_come_from_the_law_whose_density_is_given(family, pointwise):
    model = bs.StateSpace(bs.AR(1, phi=0.8, sigma=0.5), family)
    y = model.simulate(1500, {}, seed=2)["y"]
    tree = model.fit(y, draws=200, chains=1, **QUIET).to_arviz(pointwise=pointwise)
    below = (tree["posterior_predictive"]["y"] < tree["observed_data"]["y"]).values[0]
    weights = special.softmax(-tree["log_likelihood"]["y"].values[0] * (pointwise == "loo"), axis=0)
    places = (weights * below).sum(axis=0)[::3]
    assert stats.kstest(places, "uniform").pvalue > 0.001
