import numpy as np
import pytest
from montecarlo import LIMIT
from scipy import signal

import bayes_ssm as bs
from bayes_ssm.stats import spectral


def ar1(rho, shape, rng):
    burnt = signal.lfilter([1], [1, -rho], rng.normal(size=(shape[0] + 60, *shape[1:])), axis=0)
    return burnt[60:]


def assert_share(found, share, published=np.inf):
    error = np.sqrt(share * (1 - share) * (1 / len(found) + 1 / published))
    assert abs(np.mean(found) - share) < LIMIT * error


@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.9])
def test_the_statistic_is_the_double_sum(rho):
    """(5.24), which the recursions do not use."""
    x = ar1(rho, (40,), np.random.default_rng(0))
    n, e = len(x), x - x.mean()
    r = np.array([e[h:] @ e[: n - h] / (n - h) for h in range(n)]) / e.var()
    g, p = np.arange(2, n), r[1]
    a, gap, total = (r[g] - p**g) / g, abs(g - g[:, None]), g + g[:, None]
    inner = (1 + p**2) / (1 - p**2) * (p**gap - p**total) + gap * p**gap - total * p**total
    expected = n * (1 - p**2) ** 2 / (np.pi * (1 + p**2)) ** 2 * a @ inner @ a
    assert bs.stats.anderson_stephens(3 * x + 9, draws=100).statistic == pytest.approx(expected)


def test_size_and_a_row_of_table_5_1():
    rng, grid = np.random.default_rng(1), np.linspace(-0.95, 0.05, 11)
    points = [np.quantile(spectral.null_statistics(r, 100, 2000, rng), 0.95) for r in grid]
    for sigma, power in ((0, 0.05), (1, 0.355), (1.5, 0.503), (3, 0.277)):
        x = ar1(-0.8, (100, 2000), rng) + sigma * rng.normal(size=(100, 2000))
        critical = np.interp(spectral.first_correlation(x), grid, points)
        assert_share(spectral.distance(x) > critical, power, published=5000)


def test_an_ar2_is_rejected_and_an_ar1_is_not():
    lynx = np.log(bs.datasets.load("lynx").lynx)
    assert bs.stats.anderson_stephens(lynx, draws=200).pvalue < 0.01
    x = np.r_[np.nan, ar1(0.5, (3000,), np.random.default_rng(2))]
    assert bs.stats.anderson_stephens(x, draws=200).pvalue > 0.01


@pytest.mark.parametrize("n", [14, 101])
def test_the_cumulated_periodogram_holds_its_size(n):
    white = np.random.default_rng(n).normal(size=(3000, n))
    pvalues = np.array([bs.stats.cumulated_periodogram(x).pvalue for x in white])
    assert_share(pvalues < 0.05, 0.05)
    assert_share(pvalues < 0.15, 0.15)


def test_a_pure_wave_puts_all_the_power_at_one_ordinate():
    test = bs.stats.cumulated_periodogram(np.cos(2 * np.pi * 5 * np.arange(101) / 101))
    assert test.statistic == pytest.approx(1 - 5 / 50)
    assert test.pvalue < 1e-9


def test_bad_input():
    x = np.random.default_rng(3).normal(size=50)
    with pytest.raises(ValueError, match="gap at row 20"):
        bs.stats.anderson_stephens(np.insert(x, 20, np.nan))
    with pytest.raises(ValueError, match="differences"):
        bs.stats.anderson_stephens(np.sin(2 * np.pi * np.arange(50) / 49))
    with pytest.raises(ValueError, match="alternates"):
        bs.stats.cumulated_periodogram([1, -1] * 10)
