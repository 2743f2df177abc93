import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

import bayes_ssm as bs

cramer_von_mises = bs.stats.cramer_von_mises
K = np.arange(1, 2001)


def weights(level):
    """The eigenvalues of each process's covariance, largest first."""
    if level < 2:
        return 1 / (np.pi * (K - 0.5 * (level == 0))) ** 2
    roots = optimize.newton(lambda x: x - np.pi * K - np.arctan(x), np.pi * (K + 0.5))
    return np.sort(1 / (2 * np.r_[np.pi * K, roots]) ** 2)[::-1]


def test_the_published_points():
    assert cramer_von_mises().ppf(0.95) == pytest.approx(0.46136, abs=5e-6)
    assert cramer_von_mises(level=2).ppf(0.95) == pytest.approx(0.148, abs=5e-4)
    assert cramer_von_mises(0).ppf(0.95) == pytest.approx(1.656, abs=5e-4)


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("df", [1, 2.5, 11])
def test_against_imhof(level, df):
    law, w = cramer_von_mises(level, df), weights(level)
    assert law.var() == pytest.approx(2 * df * w @ w)
    rest = law.mean() - df * w.sum()  # the weights left out add almost a constant
    assert 0 < rest < 1e-3 * law.mean()
    nodes, masses = special.roots_legendre(600)
    u, masses = 25 * (1 + nodes), 25 * masses  # the integral is over u^2, in the law's own unit
    t = u**2 / law.mean()
    scaled = np.outer(t, w)
    angle, size = np.arctan(scaled).sum(axis=1), np.log1p(scaled**2).sum(axis=1)
    for q in (0.1, 0.6):
        phase = df * angle / 2 - t * (law.ppf(q) - rest) / 2
        above = 0.5 + masses @ (np.sin(phase) * np.exp(-df * size / 4) * 2 / u) / np.pi
        assert above == pytest.approx(1 - q, abs=1e-7)


def test_both_far_tails_against_exact_series():
    x, k = np.array([0.3, 3.0, 30.0, 130.0]), K[:50, None]
    above = 2 * np.sum((-1.0) ** (k - 1) * np.exp(-((k * np.pi) ** 2) * x / 2), axis=0)
    assert_allclose(cramer_von_mises(1, 2).sf(x), above, rtol=1e-11)
    x = np.array([0.001, 0.01, 0.1, 1.0])
    below = 2 * np.sum((-1.0) ** (k - 1) * special.erfc((2 * k - 1) / np.sqrt(2 * x)), axis=0)
    assert below[0] < 1e-200
    assert_allclose(cramer_von_mises(0, 2).cdf(x), below, rtol=1e-11)


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("df", [0.2, 1, 365])
def test_quantiles_invert_and_the_density_integrates(level, df):
    law, q = cramer_von_mises(level, df), np.array([[1e-250, 1e-9], [0.4, 0.99]])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-9)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-9)
    mass, _ = integrate.fixed_quad(law.pdf, law.ppf(0.3), law.ppf(0.9), n=60)
    assert mass == pytest.approx(0.6, abs=1e-8)


def test_the_ends_are_as_in_scipy():
    law = cramer_von_mises()
    assert_allclose(law.cdf([-1, 0, 1e-300, 1e300, np.inf, np.nan]), [0, 0, 0, 1, 1, np.nan])
    assert_allclose(law.ppf([0, 1, -0.1, 1.1, np.nan]), [0, np.inf, np.nan, np.nan, np.nan])
    assert isinstance(law.sf(0.3), float)
    assert law.sf([]).shape == (0,)


@pytest.mark.parametrize("given", [{"level": 3}, {"df": 0}, {"df": np.nan}, {"df": [1, 2]}])
def test_bad_arguments_are_named(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        cramer_von_mises(**given)
