import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

from bayes_ssm.stats import TestResult, changing_variance, ljung_box, normality

X = np.random.default_rng(1).standard_t(6, size=101)
TESTS = [ljung_box, normality, changing_variance]


def pair(result):
    return pytest.approx((result.statistic, result.pvalue), rel=1e-10)


@pytest.mark.parametrize(("lags", "fitted"), [(None, 0), (1, 0), (12, 3)])
def test_ljung_box_agrees_with_statsmodels(lags, fitted):
    expected = acorr_ljungbox(X, lags=[lags or 10], model_df=fitted).iloc[0]
    assert tuple(expected) == pair(ljung_box(X, lags, fitted))


def test_normality_agrees_with_statsmodels():
    assert tuple(jarque_bera(X))[:2] == pair(normality(X))


@pytest.mark.parametrize("x", [X, X[::-1], X[:99]])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_changing_variance_agrees_with_statsmodels(x):
    assert tuple(breakvar_heteroskedasticity_test(x))[:2] == pair(changing_variance(x))


def test_gaps_keep_their_spacing():
    # The pairs one step apart are (1, -1) and (1, -1), so r = -2 / 4 and Q = 4 * 6 * r^2 / 2.
    assert ljung_box([1, -1, np.nan, 1, -1], lags=1).statistic == pytest.approx(3)


def test_ljung_box_keeps_its_size_with_gaps():
    rng = np.random.default_rng(2)
    x = np.where(rng.random((1000, 200)) < 0.3, np.nan, rng.normal(size=(1000, 200)))
    size = np.mean([ljung_box(row, 8).pvalue < 0.05 for row in x])
    assert abs(size - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 1000)


@pytest.mark.parametrize("test", TESTS)
def test_units_and_undefined_first_values_do_not_matter(test):
    result = test(np.r_[np.nan, np.nan, X * 1e200])
    assert (result.statistic, result.pvalue) == pair(test(X))


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("x", "message"),
    [([1, np.nan], "at least"), ([1] * 9, "constant"), ([1, np.inf], "infinite"), ([[1]], "shape")],
)
def test_bad_input(test, x, message):
    with pytest.raises(ValueError, match=message):
        test(x)


def test_text():
    text = str(TestResult("Q(3)", 1.23456, 0.5, "no correlation"))
    assert text == "Q(3) = 1.235, p = 0.500 (null hypothesis: no correlation)"
