"""What is planted in a series comes back in its views, in the units of the data."""

import dataclasses
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs
from bayes_ssm.results import fonts
from bayes_ssm.results.parts import parts_of
from bayes_ssm.results.report import words
from bayes_ssm.results.result import draws_of, paths_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

QUICK = {"draws": 200, "tune": 200, "chains": 2, "seed": 1, "progress": False}
RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2001-04", periods=121, freq="MS")
X = pd.DataFrame(
    {
        "promo": 1.0 * (RNG.random(121) < 0.3),
        "log(price)": RNG.normal(8, 0.2, 121),
        "rain": RNG.normal(5000, 100, 121),
    },
    MONTHS,
)
PATTERN = 0.2 * np.cos((np.arange(1, 13) - 7) * np.pi / 6)
EFFECTS = np.log(1.25) * X.promo - 1.5 * (X["log(price)"] - X["log(price)"].mean())
EFFECTS += 0.001 * (X.rain - X.rain.mean()) + np.log(0.8) * (MONTHS >= "2008-03")
LEVEL = np.linspace(np.log(1000), np.log(2000), 121)
SALES = (LEVEL + PATTERN[MONTHS.month - 1] + EFFECTS + RNG.normal(0, 0.003, 121)).rename(
    "log(sales)"
)
MODEL = bs.StateSpace(
    bs.Trend(level_sigma=0, slope_sigma=0)
    + bs.Seasonal(12, sigma=0)
    + bs.Regression(list(X))
    + bs.Intervention("2008-03")
)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(SALES, X, **QUICK)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def numbers(sentence):
    return [float(x.replace(",", "")) for x in re.findall(r"[-+]?\d[\d,]*(?:\.\d+)?", sentence)]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_effects_after_a_log_are_percentages(fit):
    table = fit.effects()
    planted = {"promo": 25, "log(price)": 100 * (1.1**-1.5 - 1), "rain": 100 * np.expm1(0.1)}
    planted = pd.Series(planted | {"intervention": -20})
    assert list(table.index) == list(planted.index)
    assert ((table["mean"] - planted).abs() < 4 * table["sd"]).all()
    assert (table["sd"] < 0.2).all()
    assert list(table["of"][1:3]) == ["a 10% rise in price", "a rise of 100 in rain"]
    assert set(table["unit"]) == {"%"}


def test_the_findings_are_in_the_units_of_the_data(fit):
    later = X[-2:].set_axis(pd.date_range("2011-05", periods=2, freq="MS"))
    forecast = fit.forecast(2, later)
    trend, season, promo, price, _, step, *_, ahead, _ = fit.findings(forecast)
    assert re.search("level of sales rose from .* in Apr 2001 to .* in Apr 2011", trend)
    assert_allclose(np.array(numbers(trend))[[0, 2, 4]], [1000, 2000, 100], rtol=0.01)
    assert_allclose(numbers(trend)[-3], 100 * (2**0.1 - 1), rtol=0.01)  # a year's growth
    assert re.search("peak of sales is in July.*trough is in January", season)
    assert_allclose(numbers(season)[::3], 100 * np.expm1([0.2, -0.2]), rtol=0.02)
    assert_allclose([numbers(x)[-3] for x in (promo, price, step)], [25, -13.3, -20], rtol=0.02)
    assert "step in Mar 2008" in step
    assert "in Jun 2011" in ahead
    assert_allclose(numbers(ahead)[::4], np.exp(forecast.summary()["median"]), rtol=0.002)


@pytest.mark.parametrize("method", ["fit", "mle"])
def test_the_level_is_where_the_data_are_and_each_regressor_has_a_panel(fit, method):
    result = fit if method == "fit" else MODEL.mle(SALES, X)
    figure = result.plot()
    lines = {k: ax.lines[0].get_ydata() for k, ax in zip(titles(figure), figure.axes, strict=True)}
    assert_allclose(lines["level, with the regressors at their means"], LEVEL, atol=0.005)
    assert_allclose(lines["effect of promo"], np.log(1.25) * X.promo, atol=0.005)
    assert sum(name.startswith("effect of") for name in lines) == 3
    assert abs(result.components(draws=20)["level"].mean() - LEVEL.mean()) > 5


@pytest.mark.parametrize("varying", [False, True])
def test_the_panels_add_up_to_the_signal_in_every_draw(varying):
    model = bs.StateSpace(bs.Level() + bs.Regression(["promo", "rain"], varying=varying))
    fit = model.fit(SALES, X, **QUICK)
    parts = parts_of(draws_of(fit), paths_of(fit, 50))
    total = sum(parts.paths[name] for name in ("level", "effect of promo", "effect of rain"))
    assert_allclose(total, parts.signal, atol=1e-9)


def test_counts_are_described_as_counts_and_drawn_by_their_signal():
    counts = pd.Series(np.random.default_rng(1).poisson(40 * 1.5**X.promo), MONTHS, name="calls")
    model = bs.StateSpace(bs.Intercept() + bs.Regression(["promo"]), family=bs.Poisson())
    fit = model.fit(counts, X, **QUICK)
    effect = fit.effects().loc["promo"]
    assert abs(effect["mean"] - 50) < 4 * effect["sd"] < 20
    assert numbers(fit.findings()[0]) == pytest.approx([40], abs=3)
    signal, data = (line.get_ydata() for line in fit.plot().axes[0].lines)
    assert abs(signal.mean() - data.mean()) < 0.05


def test_the_seasonal_pattern_is_in_the_order_of_the_calendar(fit):
    table = fit.seasonal_pattern()
    assert list(table.index[[0, -1]]) == ["January", "December"]
    assert_allclose(table["median"], 100 * np.expm1(PATTERN), atol=0.5)
    assert_allclose(
        [bar.get_height() for bar in fit.plot_seasonal().axes[0].patches], table["median"]
    )
    with pytest.raises(ValueError, match=r"no seasonal 'week', only \['seasonal'\]"):
        fit.seasonal_pattern("week")


@pytest.mark.parametrize(
    ("index", "period", "peak", "name"),
    [
        (pd.date_range("2024-01-03", periods=90), "week", lambda t: t.day_of_week == 5, "Saturday"),
        (pd.bdate_range("2024-01-03", periods=90), 5, lambda t: t.day_of_week == 1, "Tuesday"),
        (
            pd.date_range("2024-03-28 05:00", periods=150, freq="h", tz="Europe/Paris"),
            24,
            lambda t: t.hour == 17,
            "17:00",
        ),
        (pd.period_range("2001Q3", periods=41, freq="Q"), 4, lambda t: t.quarter == 2, "Q2"),
        (pd.RangeIndex(62), 6, lambda t: t % 6 == 2, "step 3"),
    ],
    ids=range(5),
)
def test_a_planted_peak_comes_back_whichever_rows_are_absent(index, period, peak, name):
    rng = np.random.default_rng(2)
    y = pd.Series(5.0 * peak(index) + rng.normal(0, 0.3, len(index)), index).drop(index[[9, -2]])
    fit = bs.StateSpace(bs.Intercept() + bs.Seasonal(period, sigma=0)).fit(y, **QUICK)
    assert fit.seasonal_pattern()["median"].idxmax() == name
    assert re.search(rf"peak of y is \w+ {name},", fit.findings()[1])


def test_a_seasonal_arima_has_a_pattern_too():
    y = np.log(bs.datasets.load("airline").passengers)
    model = bs.StateSpace(bs.ARIMA((0, 1, 1), (0, 1, 1, 12)), family=bs.Normal(sigma=0))
    order = model.fit(y, **QUICK).seasonal_pattern()["median"].sort_values().index
    assert (order[0], set(order[-2:])) == ("November", {"July", "August"})


def test_an_outlier_and_a_break_are_each_listed_once():
    y = pd.Series(np.random.default_rng(3).normal(100, 1, 121), MONTHS)
    y += 9 * (MONTHS == "2003-06") - 7 * (MONTHS >= "2007-02")
    fit = bs.StateSpace(bs.Level(sigma=0.1), bs.Normal(sigma=1)).fit(y, **QUICK)
    table = fit.outliers_and_breaks(threshold=5)
    assert table["kind"].to_dict() == {
        pd.Timestamp("2003-06"): "outlier",
        pd.Timestamp("2007-02"): "break in level",
    }
    assert list(np.sign(table["t"])) == [1, -1]
    assert fit.outliers_and_breaks(threshold=50).empty


def test_several_series_each_have_their_views():
    y = pd.DataFrame({"log(a)": SALES, "b": -SALES})
    parts = [*MODEL.components[:3], bs.Intervention("2008-03")]
    table = bs.StateSpace(parts).fit(y, X, **QUICK).effects()
    promo = table.xs("promo", level="effect")
    assert_allclose(promo["median"], [25, -np.log(1.25)], rtol=0.02)
    assert list(promo["unit"]) == ["%", ""]


def test_a_long_series_is_averaged_over_whole_days_and_has_a_close_up():
    index = pd.date_range("2024", periods=24 * 60, freq="h")
    y = pd.Series(np.sin(index.hour * np.pi / 12) + RNG.normal(0, 0.1, len(index)), index)
    figure = bs.StateSpace(bs.Intercept() + bs.Seasonal(24, harmonics=1, sigma=0)).mle(y).plot()
    whole, near, _, seasonal = (ax.lines[0].get_ydata() for ax in figure.axes)
    assert (len(whole), len(near), len(seasonal)) == (60, 120, 72)
    assert np.ptp(whole) < 0.01
    assert np.ptp(near) == pytest.approx(2, abs=0.05)


def test_the_verdict_follows_the_checks():
    y = bs.datasets.load("nile").flow
    level, flat = bs.StateSpace(bs.Level()), bs.StateSpace(bs.Intercept())
    assert level.fit(y, seed=1, progress=False).findings()[-1].startswith("No check found a fault")
    assert "serially correlated" in flat.fit(y, seed=1, progress=False).findings()[-1]
    assert "doubtful" in level.fit(y, **QUICK | {"draws": 20}).findings()[-1]


def test_a_notebook_gets_a_fragment_and_no_figure_is_left_open(fit):
    html = fit._repr_html_()
    assert html.startswith("<div")
    assert "peak of sales is in July" in html
    assert "regression_beta[rain]" in html
    assert all(
        x.startswith(".bayes-ssm ") for x in re.findall(r"(?m)^(?:.*<style>)?(.*) \{ ", html)
    )
    assert not plt.get_fignums()


def test_mistaken_calls_say_what_to_do(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_ssm.results.report.sections.FitPage.body", lambda _: ["<p>x</p>"])
    with pytest.raises(TypeError, match=r"like fit.forecast\(12\)"):
        fit.findings(12)
    with pytest.raises(ValueError, match="of other data"):
        fit.findings(dataclasses.replace(fit.forecast(1, X[:1].to_dict("list")), history=X.rain))
    with pytest.raises(ValueError, match="a file in a folder that exists"):
        fit.report(tmp_path)
    assert fit.report(tmp_path / "a.html") == (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_in_japanese_is_drawn_with_a_font_that_has_it(tmp_path):
    if fonts._family_with("売") is None:
        pytest.skip("no font here has Japanese (on Debian: apt-get install fonts-noto-cjk)")
    figure = bs.StateSpace(bs.Level()).mle(SALES.rename("売上と销售额")).plot()
    figure.savefig(tmp_path / "a.png")  # a glyph that is missing warns
    assert len(figure.axes[0]._left_title.get_fontfamily()) > 1


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((1013.264, 1013.081, 1013.424), "1,013.26 (1,013.08 to 1,013.42)"),
        ((1643.2, 1501.9, 1822.0), "1,640 (1,500 to 1,820)"),
        ((1234.0, 137.0, 11519.0), "1,200 (140 to 11,500)"),
        ((-0.001, -1.24, 1.13), "0.0 (-1.2 to 1.1)"),
        ((5.0, 5.0, 5.0), "5.00"),
        ((3.0, 1.0, np.inf), "3.0 (1.0 to inf)"),
    ],
)
def test_an_interval_has_the_digits_that_its_width_allows(values, text):
    assert words.between(*values) == text
