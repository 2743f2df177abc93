"""More coefficients than rows, against dense algebra on a grid of the noise's sigma."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore:The data inform only")
N, K, MU, SD, STEP = 16, 20, 0.1, 0.3, 0.2
RNG = np.random.default_rng(1)
X = pd.DataFrame(RNG.normal(size=(N, K))).add_prefix("x")
Y = 5 + X.x0 + RNG.normal(0, 0.3, N)
PARTS = bs.Level(sigma=STEP) + bs.Regression(list(X), beta=bs.priors.Normal(MU, SD))


def given(sigma):
    """The likelihood of the differences of y, and the mean and sd of the coefficients."""
    D = np.diff(np.eye(N), axis=0)
    A, error = D @ X.values, D @ (Y.values - MU * X.values.sum(1))
    V = SD**2 * A @ A.T + STEP**2 * np.eye(N - 1) + sigma**2 * D @ D.T
    gain = SD**2 * np.linalg.solve(V, A).T
    sd = SD * np.sqrt(1 - np.diag(gain @ A))
    return stats.multivariate_normal.pdf(error, cov=V), MU + gain @ error, sd


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_the_posterior_is_exact_down_to_the_neck_of_the_funnel(sampler):
    model = bs.StateSpace(PARTS, bs.Normal(sigma=bs.priors.HalfNormal(1)))
    fit = model.fit(Y, X, sampler=sampler, draws=5000, seed=1, progress=False)
    grid = np.arange(0.001, 4, 0.002)
    likelihood, means, sds = map(np.array, zip(*map(given, grid), strict=True))
    weights = likelihood * stats.norm.pdf(grid)
    weights /= weights.sum()
    sigma, beta = (fit.idata.posterior[x].values for x in ("noise_sigma", "regression_beta"))
    for share in (0.01, 0.5, 0.99):
        point = np.interp(share, weights.cumsum(), grid + 0.001)
        error = np.sqrt(share * (1 - share) / 4000)  # of a fifth as many independent draws
        assert abs((sigma < point).mean() - share) < 4 * error
    mean = weights @ means
    np.testing.assert_allclose(beta.mean((0, 1)), mean, atol=0.01)
    spread = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    np.testing.assert_allclose(beta.std((0, 1)), spread, rtol=0.03)
    assert not fit.divergences


def test_with_known_variances_the_coefficients_are_drawn_directly():
    fit = bs.StateSpace(PARTS, bs.Normal(sigma=0.3)).fit(Y, X, draws=5000, seed=1, progress=False)
    _, mean, sd = given(0.3)
    np.testing.assert_allclose(fit.summary()["mean"], mean, atol=0.01)
    np.testing.assert_allclose(fit.summary()["sd"], sd, rtol=0.03)
