import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow


@pytest.fixture(scope="module")
def nile():
    return bs.StateSpace(bs.Level()).mle(NILE)


def test_a_late_dummy_costs_one_residual():
    data = bs.datasets.load("seatbelts")
    y, parts = np.log(data.drivers), bs.Level(sigma=0.02) + bs.Seasonal(12, sigma=0.001)
    found = bs.StateSpace(parts + bs.Regression("law"), bs.Normal(0.06)).mle(y, data).residuals()
    assert list(np.flatnonzero(found.isna())) == [*range(12), data.law.argmax()]
    without = bs.StateSpace(parts, bs.Normal(0.06)).mle(y).residuals()
    assert_allclose(found[data.law == 0], without[data.law == 0], atol=1e-9)


def test_the_niles_outlier_and_break(nile):
    found = nile.auxiliary_residuals()
    assert found.abs().idxmax().dt.year.to_dict() == {"noise": 1913, "level": 1899}


@pytest.mark.parametrize(
    ("column", "kind", "lag"), [("noise", "pulse", 0), ("level", "step", 0), ("slope", "slope", 1)]
)
def test_an_auxiliary_residual_is_an_interventions_t_value(column, kind, lag):
    """A slope that jumps in one year moves y from the next."""
    trend, noise = bs.Trend(level_sigma=30, slope_sigma=2), bs.Normal(120)
    found = bs.StateSpace(trend, noise).mle(NILE).auxiliary_residuals()[column]["1899"].item()
    event = bs.StateSpace(trend + bs.Intervention(1899 + lag, kind), noise).mle(NILE).summary()
    assert found == pytest.approx((event.estimate / event.se).item(), abs=1e-8)


def test_the_niles_residual_tests(nile):
    tests = nile.residual_tests(9)
    expected = acorr_ljungbox(nile.residuals().dropna(), [9], model_df=1).iloc[0]
    assert_allclose(tests.iloc[0][["statistic", "pvalue"]].astype(float), expected)
    assert tests.statistic.round(2).tolist() == [8.84, 0.05, 0.61]


def test_the_plot_has_a_panel_for_each_kind(nile):
    figure = nile.plot_residuals()
    titles = [ax.get_title("left") for ax in figure.axes]
    assert titles[3:] == ["Outliers (t-values)", "Breaks in level (t-values)"]
    plt.close(figure)
