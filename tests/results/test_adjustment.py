"""Seasonal adjustment, against matrix signal extraction."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import linalg

import bayes_ssm as bs
from bayes_ssm.stats import canonical

AIR = np.log(bs.datasets.load("airline").passengers)
NO_NOISE = bs.Normal(0)
DRAWS = 600


def differences(polynomial, n):
    return linalg.convolution_matrix(np.array(polynomial, float), n, "valid")


def precision(polynomial, autocovariances, n):
    """Of a series whose differences have these autocovariances."""
    D = differences(polynomial, n)
    return D.T @ np.linalg.solve(linalg.toeplitz(np.r_[autocovariances, np.zeros(n)][: len(D)]), D)


def assert_law(draws, mean, covariance):
    """Of each value, and of each change."""
    for A in (np.eye(len(mean)), differences([1, -1], len(mean))):
        found, sd = draws.values[0] @ A.T, np.sqrt(np.diag(A @ covariance @ A.T))
        assert (abs(found.mean(axis=0) - A @ mean) < LIMIT * sd / DRAWS**0.5).all()
        assert_allclose(found.std(axis=0), sd, rtol=LIMIT / (2 * DRAWS) ** 0.5)


@pytest.mark.parametrize("keep", [(), "sampling_error"])
def test_a_structural_model_with_sampling_error(keep):
    y, n = AIR[:48], 48
    parts = (
        bs.Level(sigma=0.03) + bs.Seasonal(12, "dummy", sigma=0.01) + bs.LengthOfMonth(beta=0.03)
    )
    parts += bs.SamplingError(phi=0.6, sigma=0.02)
    found = bs.StateSpace(parts, bs.Normal(0.01)).mle(y).seasonally_adjusted(keep=keep, draws=DRAWS)

    rest = y.to_numpy() - 0.03 * (y.index.days_in_month.to_numpy() - 365.25 / 12)
    priors = [precision([1, -1], [0.03**2], n), precision([1] * 12, [0.01**2], n)]
    priors.append(precision([1], 0.02**2 / 0.64 * 0.6 ** np.arange(n), n))
    Z, taken = np.tile(np.eye(n), 3), np.kron([0, 1, not keep], np.eye(n))
    covariance = np.linalg.inv(linalg.block_diag(*priors) + Z.T @ Z / 0.01**2)
    mean = rest - taken @ covariance @ Z.T @ rest / 0.01**2
    assert_law(found.draws, mean, taken @ covariance @ taken.T)


def test_the_canonical_split_that_can_be_done_by_hand():
    """1 / |1 - L^2|^2 = (1 / |1 + L|^2 + 1 / |1 - L|^2) / 4, and the first is at least 1 / 16."""
    y, n = np.cos(np.arange(20) ** 2), 20
    model = bs.StateSpace(bs.ARIMA((0, 0, 0), (0, 1, 0, 2), mean=0.8, sigma=1), NO_NOISE)
    seasonal = precision([1, 1], [2 / 16, -1 / 16], n)
    rest = precision([1, -1], [6 / 16, -1 / 16], n)
    covariance, trend = np.linalg.inv(seasonal + rest), 0.4 * np.arange(n)
    found = model.mle(y).seasonally_adjusted(draws=DRAWS)
    assert_law(found.draws, y - covariance @ rest @ (y - trend), covariance)


@pytest.mark.parametrize("phi", [0.0, 0.3])
def test_the_airline_model(phi):
    ar, ma = np.array([1, -phi]), 0.04 * np.convolve([1, -0.4], [1, *[0] * 11, -0.6])
    operators = canonical.factorise(np.convolve([1, -1], [1, *[0] * 11, -1]))
    assert_allclose(operators.seasonal, np.ones(12))
    angles = np.linspace(0, np.pi, 2049)
    f_u, f_v = (f[0] for f in canonical.spectra(ar[None], ma[None], operators, angles))

    def power(polynomial):
        return abs(np.fft.rfft(polynomial, 4096)) ** 2

    # Three facts define the split: the sum, the seasonal's order, and that it spares no noise.
    total = f_u * power([1, -2, 1]) + f_v * power(np.ones(12))
    assert_allclose(total, power(ma) / power(ar), atol=1e-12)
    assert_allclose(np.fft.irfft(f_u)[12:100], 0, atol=1e-14)
    assert f_u.min() < 1e-15 < f_v.min()

    y, n = AIR[:60], 60
    seasonal = precision(np.ones(12), np.fft.irfft(f_u), n)
    rest = precision([1, -2, 1], np.fft.irfft(f_v), n)
    covariance = np.linalg.inv(seasonal + rest)
    part = bs.ARIMA((1, 1, 1), (0, 1, 1, 12), phi=phi, theta=-0.4, seasonal_theta=-0.6, sigma=0.04)
    found = bs.StateSpace(part, NO_NOISE).mle(y).seasonally_adjusted(draws=DRAWS)
    assert_law(found.draws, covariance @ seasonal @ y.to_numpy(), covariance)


def test_a_posterior_with_a_gap_and_a_regressor_of_ones_own():
    y, X = AIR[:60].copy(), {"strike": 1.0 * (np.arange(60) == 9)}
    y.iloc[20] = np.nan
    model = bs.StateSpace(bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression("strike"))
    with pytest.warns(bs.FitWarning):
        fit = model.fit(y, X, draws=20, tune=20, chains=2, seed=1, progress=False, sampler="gibbs")
    found, paths = fit.seasonally_adjusted(remove="regression"), fit.components()
    assert list(found.removed) == ["seasonal", "regression"]
    expected = y.to_numpy() - paths.seasonal - paths.regression
    assert_allclose(found.draws, expected.fillna(paths.level))
    assert found.summary().index.equals(y.index)
    assert len(found.plot().axes) == 3
    plt.close("all")


def test_a_model_with_no_canonical_split_says_so():
    part = bs.ARIMA((0, 1, 1), (0, 1, 1, 12), theta=-0.4, seasonal_theta=0.6, sigma=0.04)
    with pytest.warns(bs.FitWarning, match="not the sum of a seasonal"):
        bs.StateSpace(part, NO_NOISE).mle(AIR).seasonally_adjusted(draws=2)


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (bs.Level(sigma=1), {}, "nothing to take out"),
        (bs.Seasonal(12, sigma=1), {"keep": "easter"}, "no component 'easter'"),
        (bs.ARIMA((0, 1, 0), (1, 0, 0, 12), seasonal_phi=0.5, sigma=1), {}, "no seasonal AR"),
    ],
)
def test_bad_input(part, options, message):
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(part, bs.Normal(1)).mle(AIR).seasonally_adjusted(**options)
