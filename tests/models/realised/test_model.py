from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import bayes_ssm as bs
from bayes_ssm.inference import likelihood
from bayes_ssm.models.realised.simulation import quick_series
from bayes_ssm.models.realised.spot import averaged_variance, by_keyword, moving_average

TWO = {"spot_mean": 0.5, "spot_sigma": [0.2, 0.3], "spot_rate": 0.04, "spot_ratio": [40.0]}

# Smoothed, predicted and realised, for a mean of 8 and then 2 times the variance.
TABLE_10_5 = {
    (0.99, 1): "0.0134 0.0226 0.624 0.0342 0.0625 0.998",
    (0.99, 12): "0.00383 0.00792 0.0520 0.00945 0.0211 0.0833",
    (0.99, 48): "0.00183 0.00430 0.0130 0.00440 0.0116 0.0208",
    (0.99, 288): "0.000660 0.00206 0.00217 0.00149 0.00600 0.00347",
    (0.9, 1): "0.0345 0.0456 0.620 0.0954 0.148 0.982",
    (0.9, 12): "0.0109 0.0233 0.0520 0.0259 0.0697 0.0832",
    (0.9, 48): "0.00488 0.0150 0.0130 0.0108 0.0467 0.0208",
    (0.9, 288): "0.00144 0.00966 0.00217 0.00280 0.0338 0.00347",
}


@pytest.mark.parametrize(("phi", "intraday"), TABLE_10_5)
def test_table_10_5(phi, intraday):
    found = []
    for ratio in (8, 2):
        params = {"spot_mean": 0.5, "spot_sigma": (0.5 / ratio) ** 0.5, "spot_rate": -np.log(phi)}
        table = bs.RealisedVariance(intraday, 1).actual_variance(np.ones(801), params)
        found += list(table.loc[400, ["smoothed_sd", "predicted_sd", "realised_sd"]] ** 2)
    for value, printed in zip(found, TABLE_10_5[phi, intraday].split(), strict=True):
        assert f"{value:.12f}".startswith(printed)  # the paper cuts its figures, and does not round


def covariances(n, intraday):
    """Those of the actual variances, and the error's variance, from (10.9) to (10.11)."""

    def twice_integrated(t):
        t, pairs = np.abs(t), zip(TWO["spot_sigma"], (0.04, 1.6), strict=True)
        return sum(s * s * (np.exp(-rate * t) - 1 + rate * t) / rate**2 for s, rate in pairs)

    lag = np.arange(n)
    actual = twice_integrated(lag + 1) - 2 * twice_integrated(lag) + twice_integrated(lag - 1)
    return actual, 2 * intraday * (2 * twice_integrated(1 / intraday) + (0.5 / intraday) ** 2)


def test_against_the_dense_regression():
    model, (actual, noise) = bs.RealisedVariance(12), covariances(33, 12)
    y = model.simulate(30, TWO, seed=1).y.mask(lambda y: y.index.isin([0, 11, 12]))
    seen, S = np.flatnonzero(y.notna()), toeplitz(actual)

    def given(t, days):
        weights = np.linalg.solve(S[np.ix_(days, days)] + noise * np.eye(len(days)), S[days, t])
        return 0.5 + weights @ (y[days] - 0.5), np.sqrt(S[t, t] - weights @ S[days, t])

    law = multivariate_normal(np.full(27, 0.5), S[np.ix_(seen, seen)] + noise * np.eye(27))
    assert model.loglike(y, TWO) == pytest.approx(law.logpdf(y[seen]), abs=1e-9)
    table = model.actual_variance(y, TWO)
    for t in range(30):
        wanted = [*given(t, seen[seen < t]), *given(t, seen[seen <= t]), *given(t, seen)]
        np.testing.assert_allclose(table.iloc[t, :6], wanted, rtol=1e-9)

    fixed = {name.removeprefix("spot_"): value for name, value in TWO.items()}
    estimate = bs.RealisedVariance(12, **fixed).mle(y)
    future, past = estimate.forecast(3), estimate.components()
    for draws, t in (
        (future.components.actual_variance[..., 2], 32),
        (past.actual_variance[..., 11], 11),
    ):
        mean, sd = given(t, seen)
        assert abs(draws.mean() - mean) < LIMIT * sd / np.sqrt(4000)
        assert abs(draws.std() - sd) < LIMIT * sd / np.sqrt(8000)
    np.testing.assert_allclose(past.actual_variance, 0.5 + past.process_1 + past.process_2)


@pytest.mark.parametrize("rate", [1e-9, 1e-4, 0.3, 12.0, 5e3, 1e7])
def test_slow_and_fast_processes_keep_their_digits(rate):
    with localcontext(prec=80):
        x = Decimal(rate)
        phi = (-x).exp()
        wanted = [2 * (x + x * phi**2 - 1 + phi**2), 1 - phi**2 - 2 * phi * x, 2 * (phi - 1 + x)]
        wanted = [float(value / x**2) for value in wanted]
    now, before = moving_average(rate)
    found = [now**2 + before**2, now * before, averaged_variance(rate)]
    np.testing.assert_allclose(found, wanted, rtol=1e-8)


def test_simulations_have_the_models_moments():
    drawn = bs.RealisedVariance(3).simulate(200_000, TWO, seed=1)
    assert (drawn.actual_variance > 0).all()
    actual, noise = covariances(11, 3)
    x = drawn.actual_variance - 0.5
    checks = [(x, 0), ((drawn.y - drawn.actual_variance) ** 2, noise), (drawn.process_2, 0)]
    for values, wanted in checks + [(x * np.roll(x, k), actual[k]) for k in (0, 1, 10)]:
        blocks = values.to_numpy().reshape(100, -1).mean(axis=1)
        assert abs(blocks.mean() - wanted) < LIMIT * blocks.std() / 10


def test_quick_series_have_the_same_moments():
    actual, noise = covariances(11, 12)
    x = quick_series(by_keyword(TWO), 200_000, 12, np.random.default_rng(1)) - 0.5
    for values, wanted in [(x, 0), (x * x, actual[0] + noise), (x * np.roll(x, 1), actual[1])]:
        blocks = values.reshape(100, -1).mean(axis=1)
        assert abs(blocks.mean() - wanted) < LIMIT * blocks.std() / 10


def unwidened(model, y, **options):
    problem = model._bind(model._prepare(y, None, "auto"), lambda _: True)
    return likelihood.maximise(problem, **options)


@pytest.mark.slow
def test_errors_and_posteriors_are_as_wide_as_the_estimates_scatter():
    model, true = bs.RealisedVariance(12, 1), {"spot_mean": 1, "spot_sigma": 0.4, "spot_rate": 0.2}
    series = [model.simulate(600, true, seed=seed).y for seed in range(150)]
    plain = [unwidened(model, y, start=np.zeros(3)) for y in series]
    scatter = np.log([each.theta for each in plain]).std(axis=0)
    assert np.mean([each.se[0] / each.theta[0] for each in plain]) < 0.7 * scatter[0]

    errors = [model.mle(y).summary().eval("se / estimate") for y in series[:6]]
    options = {"draws": 500, "tune": 200, "chains": 2, "seed": 1, "progress": False}
    sds = [model.fit(y, **options).summary().eval("sd / mean") for y in series[:6]]
    for widths in (errors, sds):  # three standard errors of the scatter and the widths together
        np.testing.assert_allclose(np.mean(widths, axis=0), scatter, rtol=0.25)


def test_the_error_of_the_mean_is_its_scatter():
    """The quasi-likelihood alone claims far less, since it reads the level in the noise too."""
    model = bs.RealisedVariance(12, sigma=[0.2, 0.3], rate=0.04, ratio=40)
    series = [bs.RealisedVariance(12).simulate(500, TWO, seed=seed).y for seed in range(100)]
    plain = [unwidened(model, y, start=np.zeros(1)) for y in series]
    scatter = np.std([each.theta for each in plain])
    assert np.mean([each.se for each in plain]) < 0.5 * scatter
    errors = [model.mle(y).se["spot_mean"] for y in series[:4]]
    assert np.mean(errors) == pytest.approx(scatter, rel=0.25)


def test_parameters_are_recovered():
    model = bs.RealisedVariance(78)
    fits = [unwidened(model, model.simulate(2000, TWO, seed=seed).y) for seed in range(10)]
    assert all(fit.converged for fit in fits)
    errors = np.log([fit.theta / np.hstack(list(TWO.values())) for fit in fits])
    assert (abs(errors.mean(axis=0)) < LIMIT * errors.std(axis=0, ddof=1) / np.sqrt(10)).all()
    assert (errors.std(axis=0) < 0.4).all()


def test_ml_converges_on_spy_in_any_units(reference):
    y = reference("spy_realized").RV5
    small, large = (bs.RealisedVariance(78).mle(y * unit) for unit in (0.01, 1e4))
    assert small.converged
    assert large.converged
    columns, units = ["estimate", "se"], np.array([[1e6, 1e6, 1e6, 1, 1]]).T
    np.testing.assert_allclose(small.summary()[columns] * units, large.summary()[columns], 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayes_ssm.FitWarning")
@pytest.mark.parametrize("column", ["RV5", "RV1"])
def test_the_posterior_converges_on_spy(reference, column):
    model = bs.RealisedVariance(390 // int(column[2]))
    assert not model.fit(reference("spy_realized")[column], seed=1).warnings


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("model", [bs.RealisedVariance(12), bs.MixtureSV()], ids=repr)
def test_the_graph_has_the_same_likelihood(model):
    y = bs.RealisedVariance(12).simulate(80, TWO, seed=1).y
    graph = model.build(y)
    names = list(model.mle(y).params)
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    values = graph.compile_fn(outputs, inputs=graph.value_vars)(graph.initial_point())
    params = dict(zip(names, values, strict=True))
    found = graph.compile_logp(graph.observed_RVs)(graph.initial_point())
    assert found == pytest.approx(model.loglike(y, params))


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_other_verbs(tmp_path):
    model = bs.RealisedVariance(48, rate=bs.priors.LogNormal(-3, 1))
    y = model.simulate(150, TWO, seed=1).y.set_axis(pd.bdate_range("2020-01-01", periods=150))
    fit = model.fit(y[:-1], draws=100, tune=100, chains=2, seed=1).update(y[-1:])
    for result in (fit, model.mle(y)):
        result.save(tmp_path / "fit.nc")
        again = bs.load(tmp_path / "fit.nc")
        assert again.model == model
        assert again.forecast(2, draws=20).draws.equals(result.forecast(2, draws=20).draws)
        assert "noise_sigma" not in repr(again)
    assert bs.bootstrap(result, 10, seed=1).se.notna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bs.RealisedVariance(0), "intraday"),
        (lambda: bs.RealisedVariance(78, 0), "processes"),
        (lambda: bs.RealisedVariance(78).mle(np.arange(-1.0, 20)), "negative at 0"),
        (lambda: bs.RealisedVariance(78).mle([1, 2, 3]), "too short"),
        (lambda: bs.RealisedVariance(78, 1, ratio=3).mle(np.arange(20)), "leave it out"),
        (lambda: bs.RealisedVariance(78, ratio=0.5).mle(np.arange(20)), "spot_ratio should lie"),
        (lambda: bs.RealisedVariance(78, rate=0).mle(np.arange(20)), "above zero"),
        (lambda: bs.RealisedVariance(78).fit(range(20), parameterisation="centred"), "marginal"),
        (lambda: bs.RealisedVariance(78).simulate(9, TWO | {"spot_ratio": 1e12}), "jumps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
