import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import stats

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

# The level is unknown and still, so every forecast has a closed form.
STILL = bs.StateSpace(bs.Level(sigma=0), bs.Normal(sigma=2))
Y = pd.Series(np.random.default_rng(0).normal(50, 2, 70) + 3.0 * (np.arange(70) >= 60), name="y")
N = 20_000
MANY = {"draws": N, "chains": 1, "seed": 1}


def expected_total(y, count):
    return stats.norm(count * y.mean(), 2 * np.sqrt(count + count**2 / len(y)))


def assert_quantiles(row, cdf):
    for end, p in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        assert abs(cdf(row[end]) - p) < LIMIT * np.sqrt(p * (1 - p) / N)


def test_a_later_window_has_the_exact_total_and_relative_effect():
    result = bs.impact(STILL, Y, at=60, since=63, until=67, **MANY)
    law, total, table = expected_total(Y[:60], 5), Y[63:68].sum(), result.summary()
    assert len(result.fit.y) == 60
    assert list(result.by_time().index) == list(result.pointwise.time) == [63, 64, 65, 66, 67]
    assert_quantiles(table.loc["cumulative"], lambda x: law.sf(total - x))
    assert_quantiles(table.loc["relative"], lambda x: law.sf(total / (1 + x)))
    assert result.cumulative[..., -1].mean() == pytest.approx(table["mean"]["cumulative"])
    text = " ".join(result.findings())
    assert text.startswith("From 63 to 67, y differed by +")
    assert f"or {100 * table['median']['relative']:+.1f}%" in text


def test_a_fall_is_as_probable_as_its_mirror():
    up, down = (bs.impact(STILL, y, at=55, until=60, **MANY).summary() for y in (Y, -Y))
    p = expected_total(Y[:55], 6).cdf(Y[55:61].sum())
    for table in (up, down):
        assert abs(table.p_effect["average"] - max(p, 1 - p)) < LIMIT / (4 * N) ** 0.5
        assert np.sign(table["median"]["relative"]) == np.sign(table["median"]["average"])


def test_there_is_no_share_of_a_total_that_may_be_zero():
    result = bs.impact(STILL, Y - 50, at=60, seed=1)
    assert result.summary().loc["relative"].isna().all()
    assert "may be zero" in repr(result)


def test_a_series_named_as_a_log_has_the_relative_effect_of_a_transform():
    ours = bs.impact(bs.StateSpace(bs.Level(), transform="log"), Y, at=60, draws=100, seed=1)
    named = bs.impact(
        bs.StateSpace(bs.Level()), np.log(Y).rename("log(y)"), at=60, draws=100, seed=1
    )
    pd.testing.assert_series_equal(ours.summary().loc["relative"], named.summary().loc["relative"])
    assert ours.observed.equals(Y[60:])


def test_placebos_are_the_same_analysis_on_earlier_data_alone():
    table = bs.impact(STILL, Y, at=60, **MANY).placebo(3)
    assert list(table.index) == [30, 40, 50]
    assert list(table.until) == [39, 49, 59]
    for at, row in table.iterrows():
        law, total = expected_total(Y[:at], 10), Y[at : at + 10].sum()
        assert_quantiles(
            row.rename({"average": "median"}),
            lambda x, law=law, total=total: law.sf(total - 10 * x),
        )
        assert row.found == (abs(total - law.mean()) > 1.96 * law.std())


def test_placebos_expose_a_model_that_ignores_a_trend(monkeypatch):
    monkeypatch.setattr("bayes_ssm.results.report.pictures._svg", lambda _: b"<svg/>")
    result = bs.impact(STILL, Y + np.arange(70), at=60, draws=100, seed=1)
    assert result.placebo().found.all()
    assert "5 showed an effect. That is more than chance" in result.report()
    with pytest.raises(ValueError, match="too few times"):
        bs.impact(STILL, Y, at=1, draws=10).placebo()


def test_the_plot_has_the_one_step_forecasts_before_the_event():
    top = bs.impact(STILL, Y, at=60, seed=1).plot().axes[0]
    x, medians = top.lines[0].get_data()
    assert list(x) == list(range(1, 60))
    sd = 1.26 * 2 * np.sqrt(2 / 1000)  # of a median of 1,000 draws, at the widest
    np.testing.assert_allclose(medians, Y[:59].expanding().mean(), atol=LIMIT * sd)


@pytest.mark.parametrize("window", [{"since": 59}, {"since": 66, "until": 65}, {"since": 80}])
def test_a_window_outside_the_later_data_is_refused(window):
    with pytest.raises(ValueError, match="since should lie from 60"):
        bs.impact(STILL, Y, at=60, **window)


def test_each_of_several_series_has_its_exact_effect():
    y = pd.DataFrame({"b": Y, "a": 2 * Y[::-1].to_numpy(), "ended": Y[:60]})
    y.iloc[61, 0] = np.nan
    result = bs.impact(STILL, y, at=60, **MANY)
    table = result.summary()
    for name in "ba":
        later = y[name][60:]
        law, total = expected_total(y[name][:60], later.count()), later.sum()
        assert_quantiles(
            table.loc[name, "cumulative"], lambda x, law=law, total=total: law.sf(total - x)
        )
        last = result.cumulative.sel(series=name)[..., -1]
        assert last.mean() == pytest.approx(table["mean"][name, "cumulative"])
    assert table.loc["ended"].isna().all(axis=None)
    assert "ended has no values at those times." in result.findings()
    assert list(result.placebo(1).index) == [("b", 50), ("a", 50), ("ended", 50)]
