import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import xarray as xr
from montecarlo import assert_same_means
from numpy.testing import assert_allclose

import bayes_ssm as bs
from bayes_ssm.cli import main

SEATS = np.log(bs.datasets.load("seatbelts")[["front", "rear"]])
LEVELS = bs.StateSpace(bs.Each(bs.Level(), correlated=True))
PARAMS = {"level_sigma": [0.05, 0.02], "level_correlation": 0.5, "noise_sigma": [0.1, 0.2]}


@pytest.fixture(scope="module")
def fit():
    return LEVELS.fit(SEATS.iloc[:80], seed=1, progress=False)


def test_every_container_of_columns_gives_the_same_likelihood():
    expected = LEVELS.loglike(SEATS, PARAMS)
    array = xr.DataArray(SEATS, dims=("time", "what"))
    for y in (SEATS.values, dict(SEATS), SEATS[::-1], pl.from_pandas(SEATS.reset_index()), array.T):
        assert LEVELS.loglike(y, PARAMS) == expected
    one, alone = bs.StateSpace(bs.Level()), {"level_sigma": 0.1, "noise_sigma": 0.1}
    lying = xr.DataArray(SEATS.front.values[None], dims=("what", "when"))
    assert one.loglike(lying, alone) == one.loglike(SEATS.front, alone)
    by_label = PARAMS | {"noise_sigma": {"rear": 0.2, "front": 0.1}}
    assert LEVELS.loglike(SEATS, by_label) == expected


def test_results_are_labelled_by_series(fit):
    posterior = fit.idata.posterior
    assert posterior["level_correlation"].dims[2:] == ("series", "other_series")
    assert_allclose(
        posterior["level_correlation"][..., 0, 1], posterior["level_correlation"][..., 1, 0]
    )
    assert fit.summary().loc["noise_sigma[rear]", "mean"] == pytest.approx(
        float(posterior["noise_sigma"].sel(series="rear").mean())
    )
    assert fit.priors["level_correlation[rear, front]"] == "LKJ(eta=2)"
    assert fit.forecast(3).summary().loc["rear"].index[0] == SEATS.index[80]
    assert fit.residual_tests().loc["front"].shape == (3, 3)
    assert not fit.warnings
    figures = [
        fit.plot(),
        fit.plot_residuals(),
        fit.forecast(3).plot(),
        fit.impulse_response(3).plot(),
    ]
    assert [len(figure.axes) for figure in figures] == [2, 4, 2, 4]
    plt.close("all")


def test_a_saved_fit_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = bs.load(tmp_path / "fit.nc")
    assert opened.model == fit.model
    pd.testing.assert_frame_equal(opened.y, fit.y)
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    pd.testing.assert_frame_equal(opened.forecast(2).summary(), fit.forecast(2).summary())


def test_each_series_may_have_units_of_its_own(fit):
    other = LEVELS.fit(SEATS.iloc[:80] * [1000, -0.5] + [3, 7], seed=1, progress=False).summary()
    scales = np.array([1000, 0.5, -1, 1000, 0.5])
    first = fit.summary()
    error = np.hypot(other.mcse_mean / scales, first.mcse_mean)
    assert (np.abs(other["mean"] / scales - first["mean"]) < 4.5 * error).all()


def test_one_series_has_impulse_responses_and_imputations_too():
    y = bs.datasets.load("nile").flow.astype(float)
    y.iloc[10] = np.nan
    estimate = bs.StateSpace(bs.AR(1, mean=True)).mle(y)
    found = estimate.params
    responses = estimate.impulse_response(3).summary()["mean"]
    assert not estimate.impulse_response(3).summary()["sd"].any()
    assert "held still" in repr(estimate.impulse_response(3))
    assert_allclose(responses, found["ar_sigma"] * found["ar_phi"] ** np.arange(4))
    filled = estimate.imputed(draws=50)
    assert (filled.std(["chain", "draw"]).values > 1e-6).tolist() == y.isna().tolist()


def test_a_common_level_pins_the_first_intercept_and_shared_parameters_are_one():
    model = bs.StateSpace(bs.Common(bs.Level()) + bs.Intercept(), bs.Each(bs.Normal(), shared=True))
    found = model.mle(SEATS).params
    assert found["intercept"][0] == 0 != found["intercept"][1]
    assert found["common_loading"][0] == 1
    assert np.ndim(found["noise_sigma"]) == 0


def test_a_component_may_span_some_of_the_series():
    model = bs.StateSpace(bs.Level() + bs.Each(bs.Seasonal(12, sigma=0), series="rear"))
    parts = model.mle(SEATS).components(draws=2)
    assert list(parts.seasonal_series) == ["rear"]
    apart = [bs.Level(), bs.Level() + bs.Seasonal(12, sigma=0)]
    params = {"level_sigma": 0.1, "noise_sigma": 0.2}
    expected = sum(
        bs.StateSpace(x).loglike(SEATS[k], params) for x, k in zip(apart, SEATS, strict=True)
    )
    assert_allclose(model.loglike(SEATS, params), expected)


TRUTHS = {
    bs.StateSpace(bs.VAR(1, mean=True), bs.Normal(0)): {
        "var_phi": [[0.5, 0.2, 0], [-0.3, 0.6, 0.1], [0, 0.1, 0.2]],
        "var_sigma": [1, 2, 0.5],
        "var_correlation": 0.4,
        "var_mean": [1, -2, 3],
    },
    bs.StateSpace(bs.Common(bs.Level()) + bs.Intercept()): {
        "common_sigma": 0.5,
        "common_loading": [1, -2, 0.5],
        "intercept": [0, 1, 2],
        "noise_sigma": [1, 0.5, 0.7],
    },
    bs.StateSpace(*(bs.Each(x, correlated=True) for x in (bs.Level(), bs.Normal()))): {
        "level_sigma": [0.5, 1, 0.7],
        "level_correlation": 0.6,
        "noise_sigma": 1.0,
        "noise_correlation": -0.3,
    },
    bs.StateSpace(bs.Vasicek([0.25, 1, 5], step=1 / 12)): {
        "vasicek_speed": 0.2,
        "vasicek_mean": 0.05,
        "vasicek_sigma": 0.02,
        "vasicek_premium": 0.3,
        "noise_sigma": 0.002,
    },
}


@pytest.mark.parametrize("model", TRUTHS, ids=repr)
def test_parameters_are_recovered(model):
    y = model.simulate(500, TRUTHS[model], series=3, seed=1).y
    estimate, problem = model.mle(y), model._bind(model._prepare(y, None, "auto"))
    table = estimate.summary()
    assert estimate.converged
    assert (np.abs(table.estimate - problem.space.theta(TRUTHS[model])) < 4 * table.se).all()


@pytest.mark.slow
def test_defaults_converge_on_real_series(reference):
    macro = sm.datasets.macrodata.load_pandas().data
    yields = reference("fama_bliss_yields")[["m3", "m6", "m12", "m60"]]
    three = macro[["infl", "tbilrate"]].assign(gdp=400 * np.log(macro.realgdp).diff())[1:]
    changes = np.log(reference("seatbelts")[["drivers", "front", "rear"]]).diff(12).dropna()
    mixed = {**changes, "front": changes.front.resample("QS").mean()}
    both = [bs.Each(x, correlated=True) for x in (bs.Level(), bs.Normal())]
    for model, y in [
        (bs.StateSpace(bs.Vasicek([0.25, 0.5, 1, 5], percent=True)), yields),
        (bs.StateSpace(bs.VAR(2, mean=True), bs.Normal(0)), three),
        (bs.StateSpace(bs.Common(bs.AR(1)) + bs.Intercept(), aggregate={"front": "mean"}), mixed),
        (bs.StateSpace(both[0] + bs.Seasonal(12, sigma=0), both[1]), SEATS),
    ]:
        assert not model.fit(y, seed=1, progress=False).warnings, model


QUARTERLY = SEATS.assign(rear=SEATS.rear.where(SEATS.index.month % 3 == 1))
BAD = [
    (lambda: bs.StateSpace(bs.Level(), bs.Poisson()).fit(SEATS), "need normal noise"),
    (lambda: bs.StateSpace(bs.Level(variance=bs.SV())).fit(SEATS), "shocks of one variance"),
    (lambda: bs.ScoreDriven(bs.VAR()).fit(SEATS.front), "needs a Gaussian StateSpace"),
    (lambda: bs.Each(bs.Level() + bs.AR(1)), "Wrap each part"),
    (lambda: bs.Each(bs.VAR()), "Drop the Each"),
    (lambda: LEVELS.fit(SEATS.reset_index()), r"set_index\('date'\)"),
    (lambda: LEVELS.fit(SEATS.assign(rear=1.0)), r"y\['rear'\] is constant"),
    (lambda: LEVELS.fit(SEATS.set_axis(["a", "a"], axis=1)), "Two series are called 'a'"),
    (lambda: LEVELS.fit(SEATS, parameterisation={"trend": "centred"}), "those with a path"),
    (lambda: LEVELS.simulate(10, PARAMS), "which series"),
    (lambda: LEVELS.loglike(SEATS, PARAMS | {"noise_sigma": [1, 2, 3]}), r"shape \(2,\)"),
    (
        lambda: LEVELS.loglike(SEATS, PARAMS | {"level_correlation": [[1, 0], [0.5, 1]]}),
        "symmetric",
    ),
    (lambda: bs.StateSpace(bs.Each(bs.Level(), series="Rear")).fit(SEATS), "mean 'rear'"),
    (lambda: bs.StateSpace(bs.Each(bs.Level(), pooled="phi")).fit(SEATS), r"only \['sigma'\]"),
    (lambda: bs.StateSpace(bs.Each(bs.Intercept(), correlated=True)).fit(SEATS), "no shocks"),
    (lambda: bs.StateSpace(bs.Level(sigma=[1, 2, 3])).fit(SEATS), "one for each of"),
    (lambda: bs.StateSpace(bs.Level() + bs.Common(bs.Level())).fit(SEATS), "collinear"),
    (lambda: bs.StateSpace(bs.Level() + bs.Intercept()).mle(SEATS), r"intercept\[front\] is coll"),
    (lambda: bs.StateSpace(bs.Common(bs.AR(1)), bs.Normal(0)).fit(SEATS), "Give them noise"),
    (lambda: bs.StateSpace(bs.Common(bs.AR(1), 3)).fit(SEATS), "at least 3 series"),
    (lambda: bs.StateSpace(bs.Common(bs.AR(1), loading=[np.nan] * 2)).fit(SEATS), "its scale"),
    (lambda: bs.StateSpace(bs.VAR(phi=np.eye(2))).fit(SEATS), "not stationary"),
    (lambda: bs.StateSpace(bs.Regression(["rear"])).fit(SEATS, SEATS), "regressor too"),
    (lambda: bs.StateSpace(bs.Vasicek([1, 2])).fit(SEATS), "percent=True"),
    (lambda: bs.StateSpace(bs.Vasicek([1, 2])).fit(SEATS.values / 100), "step=1/12"),
    (lambda: bs.StateSpace(bs.Level(), aggregate={"rear": "last"}), "one of"),
    (lambda: bs.StateSpace(bs.Level(), aggregate={"rear": "sum"}).fit(SEATS), "no regular"),
    (lambda: bs.StateSpace(bs.Level(), aggregate={"rear": "sum"}).fit(QUARTERLY), r"shift\(2\)"),
    (lambda: bs.StateSpace(bs.Seasonal(365.25)).fit(np.tile(SEATS, (9, 2))), "too large"),
]


@pytest.mark.parametrize(("call", "words"), BAD, ids=[words for _, words in BAD])
def test_bad_input_names_its_cause(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_an_update_fills_the_ragged_edge_and_agrees_with_a_refit(tmp_path):
    early = SEATS.iloc[:80].copy()
    early.iloc[-1, 1] = np.nan
    first = LEVELS.fit(early, seed=1, draws=400, progress=False)
    updated = first.update(SEATS[["rear"]].iloc[79:80]).update(SEATS.iloc[78:81])
    assert updated.updated_by == "reweighting"
    pd.testing.assert_frame_equal(updated.y, SEATS.iloc[:81], check_freq=False)
    assert_same_means(updated.summary(), LEVELS.fit(SEATS.iloc[:81], seed=2).summary())
    updated.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc")._problem.space.describe() == dict(first.priors)
    for new, words in [(SEATS.iloc[70:71] + 1, "revised"), (SEATS.iloc[:5], "no new")]:
        with pytest.raises(ValueError, match=words):
            updated.update(new)


COPIED = [
    bs.Trend(damped=True) + bs.Seasonal(12, form="dummy") + bs.Cycle(2),
    bs.ARIMA((1, 1, 1), (0, 1, 1, 4)) + bs.AR(2, times="kms") + bs.Intervention("1975-01"),
    bs.Level(drift=True) + bs.Regression(["kms"], varying=True) + bs.TradingDay() + bs.Easter(),
    bs.TrendCycle() + bs.SeasonalNoise(4),
    bs.Level() + bs.SamplingError(phi=0.6, sigma=0.1, breaks="1975-01"),
]


@pytest.mark.parametrize("parts", COPIED, ids=repr)
def test_any_component_can_be_copied(parts):
    model, X = bs.StateSpace(parts), bs.datasets.load("seatbelts")[["kms"]] / 1e4
    X = X if model.columns else None
    one = model._bind(model._prepare(SEATS.front, X, "auto")).space
    values = one.split(one.guess())
    expected = sum(model.loglike(SEATS[name], values, X) for name in SEATS)
    assert_allclose(model.loglike(SEATS, {k: [x, x] for k, x in values.items()}, X), expected)


def test_the_command_line_fits_forecasts_and_updates(tmp_path, capsys):
    data, file, out = np.exp(SEATS), str(tmp_path / "data.csv"), tmp_path / "out"
    data.iloc[:60].to_csv(file)
    model = ["--model", "each(level, correlated=true)", "--family", "each(normal, shared=true)"]
    words = ["fit", file, "--together", "front,rear", "--log", "--forecast", "2", "--seed", "1"]
    assert main([*words, *model, "--out", str(out)]) == 0
    assert "level_correlation[log(rear), log(front)]" in capsys.readouterr().out
    forecast = pd.read_csv(out / "forecast.csv")
    assert list(forecast.series) == ["log(front)"] * 2 + ["log(rear)"] * 2
    assert_allclose(np.log(forecast.exp_median), forecast["median"])
    assert "level[log(rear)]_upper" in pd.read_csv(out / "components.csv")
    data.iloc[:61].assign(rear=data.rear[:60]).to_csv(file)
    assert main(["update", str(out), file]) == 0
    updated = bs.load(out / "updated" / "fit.nc")
    assert updated.y.shape == (61, 2)
    nowcast = float(updated.imputed()[:, :, -1, 1].mean())
    printed = capsys.readouterr().out.split("Nowcast")[1].splitlines()
    assert printed[2].split()[:3] == ["log(rear)", "1974-01-01", f"{nowcast:.5g}"]
    written = pd.read_csv(out / "updated" / "components.csv")["imputed[log(rear)]"]
    assert_allclose(written, [*SEATS.rear[:60], nowcast])
    assert "<h2>Nowcast</h2>" in (out / "updated" / "report.html").read_text()
