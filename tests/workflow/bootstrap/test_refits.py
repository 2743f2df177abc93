import sys

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT

import bayes_ssm as bs
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.workflow.bootstrap import refits
from bayes_ssm.workflow.bootstrap.reverse import ReverseTime

DATA = bs.datasets.load("newbold_bos")
MOVING = bs.StateSpace(bs.Intercept() + bs.AR(1, mean=True, times="tbill"))


@pytest.fixture(scope="module")
def nile():
    return bs.StateSpace(bs.Level()).mle(bs.datasets.load("nile").flow)


def close(found, wanted, error):
    assert np.all(np.abs(np.asarray(found) - wanted) < LIMIT * np.asarray(error))


def test_the_bundled_series_is_the_books(reference):
    np.testing.assert_array_equal(DATA, reference("newbold_bos"))


def test_newbold_bos():
    with pytest.warns(bs.FitWarning, match="search=True"):
        result = bs.bootstrap(MOVING.mle(DATA.inflation[:50], DATA), 2000, seed=1, workers=1)
    table, paper = result.summary(), {"ar_phi": 0.304, "intercept": 0.645, "ar_mean": 0.277}
    # The paper's 500 refits have twice our error. Its two sigmas are in the manual.
    close(table.se[list(paper)], list(paper.values()), 5**0.5 * table.mcse[list(paper)])
    close(table.at_edge["ar_sigma"], 0.25, np.sqrt(0.25 * 0.75 / 400))
    for share, quantile in ((0.025, -0.09), (0.05, 0.03), (0.1, 0.16)):
        close((result.refits.ar_phi < quantile).mean(), share, np.sqrt(share / 400))


def test_a_searching_refit_is_mle():
    belts = bs.datasets.load("seatbelts")[100:]
    y = np.log(belts.drivers).mask(np.isin(np.arange(92), [0, 3, 40, 41]))
    parts = bs.Level() + bs.Seasonal(12, harmonics=2) + bs.Regression(["law", "PetrolPrice"])
    for model, series, X in ((bs.StateSpace(parts), y, belts), (MOVING, DATA.inflation, DATA)):
        result = bs.bootstrap(model.mle(series, X), 3, search=True, seed=1)
        for i, new in enumerate(result._job.series(result._job.bind(), range(3))):
            assert (np.isnan(new[:, 0]) == series.isna()).all()
            wanted = model.mle(pd.Series(new[:, 0], series.index), X).summary().estimate
            np.testing.assert_allclose(result.refits.loc[i], wanted, rtol=1e-4, atol=1e-6)


def test_regression_has_the_textbook_errors():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": 1e4 * rng.normal(size=44), "late": np.arange(44) >= 30})
    y = 3 + X.x[:40] / 1e4 - X.late[:40] + rng.exponential(size=40)
    estimate = bs.StateSpace(bs.Level(sigma=0) + bs.Regression(["x", "late"])).mle(y, X)
    result = bs.bootstrap(estimate, 500, seed=1, workers=1)
    design = np.column_stack([np.ones(44), X]).astype(float)
    covariance = np.linalg.inv(design[:40].T @ design[:40]) * estimate.params["noise_sigma"] ** 2
    table = result.summary().drop("noise_sigma")
    close(table.se, np.sqrt(np.diag(covariance))[1:], table.mcse)
    close(table.bias, 0, table.se / np.sqrt(500))

    found = result.forecast_errors(4, X[40:], workers=1)
    sd = np.sqrt(
        np.diag(design[40:] @ covariance @ design[40:].T) + estimate.params["noise_sigma"] ** 2
    )
    np.testing.assert_allclose(found.gaussian_sd, sd)
    squares = found.errors.values**2
    close(squares.mean(axis=0), sd**2, squares.std(axis=0) / np.sqrt(500))
    table = found.summary()
    assert (table.upper - table.forecast > 1.5 * (table.forecast - table.lower)).all()  # the skew


def test_forecast_errors_count_the_error_in_a_drift():
    y = np.random.default_rng(0).normal(1, 1, 21).cumsum()
    estimate = bs.StateSpace(bs.Level(drift=True), bs.Normal(sigma=0)).mle(y)
    found = bs.bootstrap(estimate, 2, seed=1).forecast_errors(20, replications=500, workers=1)
    ahead, variance = np.arange(1, 21), estimate.params["level_sigma"] ** 2
    np.testing.assert_allclose(found.forecast, y[-1] + ahead * (y[-1] - y[0]) / 20)
    np.testing.assert_allclose(found.gaussian_sd**2, ahead * variance)
    squares = found.errors.values**2
    close(squares.mean(axis=0), variance * (ahead + ahead**2 / 20), squares.std(axis=0) / 500**0.5)


def test_forecast_errors_depend_on_where_the_series_ends():
    model = bs.StateSpace(bs.AR(1, sigma=1), bs.Normal(sigma=0))
    y = model.simulate(60, {"ar_phi": 0.6}, seed=1).y.to_numpy().copy()
    y[-2:] = 3, 4
    estimate = model.mle(y)
    result = bs.bootstrap(estimate, 50, seed=1)
    errors = result.forecast_errors(1).errors[:, 0]

    # Each error is a resampled shock, and the last value times that refit's error in phi.
    job = result._job
    reverse = ReverseTime(job.resampling.form, np.zeros(0, int), y[:, None])
    shocks = job.errors(range(3), 1, 1).ravel()
    for i, forward in enumerate(job.series(job.bind(), range(3))):
        new = reverse.tie(forward)[:, 0]
        np.testing.assert_allclose(new[-2:], [3, 4])
        moved = estimate.params["ar_phi"] - model.mle(new).params["ar_phi"]
        assert errors[i] == pytest.approx(shocks[i] + 4 * moved, abs=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.ARIMA((0, 1, 1), (0, 1, 1, 12)), bs.Normal(sigma=0)),
        bs.StateSpace(bs.Trend() + bs.Seasonal(12)),
        bs.StateSpace(bs.Level() + bs.Seasonal(12, sigma=0) + bs.Intervention("1960-12")),
    ],
    ids=repr,
)
def test_structural_models_end_as_the_data_do(model):
    y = np.log(bs.datasets.load("airline").passengers)[72:]
    y.iloc[[2, 30]] = np.nan
    result = bs.bootstrap(model.mle(y), 30, seed=1)
    table = result.forecast_errors(12).summary()
    wanted = result.estimate.forecast(12).summary()
    assert result.failed == 0
    assert table.index.equals(wanted.index)
    close(table.forecast, wanted["mean"], wanted.sd / np.sqrt(4000))
    close(table.gaussian_sd, wanted.sd, wanted.sd / np.sqrt(8000))
    close(table.rmse, wanted.sd, wanted.sd / np.sqrt(30))


def test_a_var_has_the_errors_of_least_squares():
    rng, y = np.random.default_rng(0), np.zeros((300, 2))
    for t in range(1, 300):
        y[t] = y[t - 1] @ [[0.5, 0.2], [-0.1, 0.3]] + rng.normal(size=2) @ [[1, 1], [0, 2]]
    estimate = bs.StateSpace(bs.VAR(1), bs.Normal(sigma=0)).mle(pd.DataFrame(y, columns=["a", "b"]))
    table = bs.bootstrap(estimate, 200, seed=1, workers=1).summary()
    table = table[table.index.str.startswith("var_phi")]
    squares = np.linalg.lstsq(y[:-1], y[1:])[1] / 299
    wanted = np.sqrt(np.outer(squares, np.diag(np.linalg.inv(y[:-1].T @ y[:-1]))))
    close(table.se, wanted.ravel(), table.mcse)


def test_several_series_with_a_ragged_edge_and_two_frequencies():
    rng, months = np.random.default_rng(0), pd.date_range("2000-01", periods=90, freq="MS")
    X = pd.DataFrame({"x": rng.normal(size=93)}, pd.date_range("2000-01", periods=93, freq="MS"))
    levels = (rng.normal(size=(90, 2)) @ [[1, 0.6], [0, 0.8]]).cumsum(axis=0)
    y = pd.DataFrame(levels, months, ["a", "b"])
    y["b"] = y.b.rolling(3).mean().where(months.month % 3 == 0)
    y = (y + 0.5 * rng.normal(size=(90, 2)))[:-1]
    y.iloc[-1] = np.nan
    model = bs.StateSpace(bs.Level() + bs.Regression(["x"]), aggregate={"b": "mean"})
    result = bs.bootstrap(estimate := model.mle(y, X), 30, seed=1)
    assert list(result.refits) == list(estimate.summary().index)

    problem, form = estimate._problem, result._job.resampling.form
    forward = result._job.series(problem, range(1))[0]
    new = ReverseTime(form, problem.template.layout.diffuse, problem.y).tie(forward)
    states = [
        Passes(problem.template, x, estimate._draws.point).last()[0] for x in (new, problem.y)
    ]
    np.testing.assert_allclose(*states, atol=1e-8)

    found, draws = result.forecast_errors(2, X), estimate.forecast(2, X).draws
    assert found.errors.dims == ("replication", "time", "series")
    sd = draws.std(("chain", "draw"))
    close(found.forecast, draws.mean(("chain", "draw")).values, sd / np.sqrt(4000))
    close(found.gaussian_sd, sd.values, sd / np.sqrt(8000))
    assert found.summary().index.equals(estimate.forecast(2, X).summary().index)
    assert found.summary().forecast.iloc[1] == found.forecast[1, 0]
    assert len(found.plot().axes) == 4


@pytest.mark.slow
def test_processes_give_the_same_numbers(nile):
    here, there = (bs.bootstrap(nile, 75, seed=3, workers=count) for count in (1, 2))
    assert there.refits.equals(here.refits)


def test_dask_gives_the_same_numbers(nile):
    distributed = pytest.importorskip("distributed")
    here = bs.bootstrap(nile, 75, seed=3, workers=1)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "n_workers": 1}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        assert bs.bootstrap(nile, 75, seed=3, client=client).refits.equals(here.refits)
        errors = here.forecast_errors(2, client=client).errors
    assert errors.equals(here.forecast_errors(2, workers=1).errors)
    assert not bs.bootstrap(nile, 75, seed=4).refits.equals(here.refits)


def test_failures_are_counted_and_progress_is_shown(nile, monkeypatch, capsys):
    calls, climb = iter(range(1000)), refits.highest
    monkeypatch.setattr(refits, "highest", lambda *given: climb(*given) and next(calls) % 5 > 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with pytest.warns(bs.FitWarning, match="6 of 30 refits"):
        result = bs.bootstrap(nile, 30, seed=1)
    assert (result.failed, len(result.refits)) == (6, 24)
    assert 4 not in result.refits.index
    assert "30 of 30 refits, 6 failed" in capsys.readouterr().err
    monkeypatch.setattr(refits, "highest", lambda *given: False)
    with pytest.raises(ValueError, match="30 of 30 refits failed"):
        bs.bootstrap(nile, 30)


def test_a_sigma_estimated_at_zero_can_leave_it():
    y = np.random.default_rng(1).normal(size=60)
    estimate = bs.StateSpace(bs.Level()).mle(y)
    assert estimate.params["level_sigma"] < 1e-6
    # Zero is a peak where the likelihood falls as the level is freed, which noise alone can show.
    noise = np.random.default_rng(2).normal(size=(20_000, 60))
    noise -= noise.mean(axis=1, keepdims=True)
    share = np.mean((noise.cumsum(axis=1) ** 2).sum(axis=1) / noise.var(axis=1, ddof=1) < 3599 / 6)
    close(bs.bootstrap(estimate, seed=1).summary().at_edge["level_sigma"], share, 0.5 / 500**0.5)


def test_a_saved_estimate_gives_the_same(nile, tmp_path):
    nile.save(tmp_path / "nile.nc")
    first, second = (bs.bootstrap(x, 5, seed=1) for x in (nile, bs.load(tmp_path / "nile.nc")))
    assert first.refits.equals(second.refits)


def test_bad_requests(nile):
    for options, message in [
        ({"replications": 1}, "replications"),
        ({"hold": 98}, "smaller `hold`"),
        ({"workers": 0}, "workers"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.bootstrap(nile, **options)
    with pytest.raises(TypeError, match=r"model\.mle"):
        bs.bootstrap(nile.model)
    with pytest.raises(TypeError, match="linear Gaussian"):
        bs.bootstrap(bs.ScoreDriven(bs.Level()).mle(nile.y))
    with pytest.raises(ValueError, match="future values of 'tbill'"):
        bs.bootstrap(MOVING.mle(DATA.inflation, DATA), 2).forecast_errors(2)
