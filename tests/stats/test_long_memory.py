import numpy as np
import pymc as pm
import pytest
import pywt
from montecarlo import LIMIT, assert_same_means
from scipy import linalg, optimize, special, stats

import bayes_ssm as bs
from bayes_ssm.stats import long_memory
from bayes_ssm.stats.memory.bands import simulate
from bayes_ssm.stats.memory.estimate import LIKELIHOODS, METHODS, transform_for
from bayes_ssm.stats.memory.search import Criterion


def series(d, ratio=0.0, n=512, draws=1, seed=0):
    return simulate(n, d, ratio, draws, np.random.default_rng(seed)).squeeze()


def covariance(d, n):
    k = np.arange(n)
    logs = special.gammaln(1 - 2 * d) + special.gammaln(k + d) - special.gammaln(k + 1 - d)
    return linalg.toeplitz(np.exp(logs) / (special.gamma(d) * special.gamma(1 - d)))


def periodogram(y):
    """At every frequency but zero, on both sides, with 4 sin^2 there."""
    k = np.arange(1, len(y))
    return abs(np.fft.fft(y)[k]) ** 2 / len(y), 4 * np.sin(np.pi * k / len(y)) ** 2


def test_the_simulated_series_have_the_exact_covariance():
    x, exact = series(0.4, 0.5, n=7, draws=40_000), covariance(0.4, 7) + 0.5 * np.eye(7)
    error = np.sqrt((exact**2 + exact[0, 0] ** 2) / len(x))
    assert (abs(x.T @ x / len(x) - exact) < LIMIT * error).all()


@pytest.mark.parametrize("differences", [0, 1])
def test_whittle_maximises_the_chapters_likelihood(differences):
    y = series(0.6, 1.5)
    power, gain = periodogram(np.diff(y, differences))

    def loss(p):
        f = (p[1] ** 2 * gain ** -p[0] + p[2] ** 2) * gain**differences
        return np.sum(np.log(f) + power / f)

    best = optimize.minimize(loss, [0.6, 1, 1], method="Nelder-Mead", tol=1e-9).x
    found = long_memory(1e6 * y + 1e7, differences=differences)
    assert [found.d, found.sigma / 1e6, found.noise_sigma / 1e6] == pytest.approx(best, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Above 0.75")
def test_the_regressions():
    y = series(0.6, 1.5, seed=1)
    power, gain = (each[:150] for each in periodogram(y))
    found = long_memory(y, "gph", False, frequencies=150)
    assert found.d == pytest.approx(-np.polyfit(np.log(gain), np.log(power), 1)[0])
    assert found.se == pytest.approx(np.pi / np.sqrt(6 * 150 * np.log(gain).var()))
    best = optimize.least_squares(
        lambda p: np.log(power / (gain ** -p[0] + p[1])) - p[2], [0.6, 1, 0], ftol=1e-14
    )
    assert long_memory(y, "gph", frequencies=150, differences=0).d == pytest.approx(best.x[0], 1e-5)
    levels = np.arange(2, 7)
    variances = [np.mean(pywt.wavedec(y, "haar")[-j] ** 2) for j in levels]
    slope = np.polyfit(levels * np.log(4), np.log(variances), 1)[0]
    assert long_memory(y, "dwt", False).d == pytest.approx(slope)
    filters = [np.repeat([1, -1], 2 ** (j - 1)) / 2 ** (j / 2) for j in levels]
    variances = [np.mean(np.convolve(y[:500], each, "valid") ** 2) for each in filters]
    slope = np.polyfit(levels * np.log(4), np.log(variances), 1)[0]
    assert long_memory(y[:500], "modwt", False, levels=(2, 6)).d == pytest.approx(slope)


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_wavelet_variances_against_the_dense_covariance(wavelet):
    """The mean power over the columns of a square root of the covariance is its expectation."""
    root = np.linalg.cholesky(covariance(0.4, 100))
    for x, d in ((root.T, 0.4), (root.T.cumsum(axis=1), 1.4))[: 1 + (wavelet == "db2")]:
        bands = transform_for("wavelet", 100, wavelet=wavelet)(x)
        assert bands.signal(d) == pytest.approx(bands.power.sum(axis=0), rel=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_standard_errors_match_the_spread_of_the_estimates(method):
    y = series(0.6, draws=400)
    bands = transform_for(method, 512)(y)
    spread = Criterion(bands, False, method not in LIKELIHOODS).minimise()[:, 0].std()
    found = long_memory(y[0], method, False)
    assert abs(found.se / spread - 1) < LIMIT * np.sqrt(1 / 800 + 1 / 1000)
    assert found.sigma == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("d", "ratio", "method", "differences", "mean", "variance"),
    [
        (0.3, 0, "gph", 0, 0.289, 0.0037),
        (1.0, 0, "whittle", 0, 0.990, 0.0014),
        (0.45, 0, "dwt", 0, 0.411, 0.0083),
        (0.8, 10, "whittle", 0, 0.748, 0.0278),
        (0.6, 1.5, "gph", 1, 0.660, 0.0274),
    ],
)
def test_cells_of_the_published_tables(d, ratio, method, differences, mean, variance):
    options = {"trend": True, "frequencies": 150 if method == "gph" else None}
    transform = transform_for(method, 512, differences, **options if method != "dwt" else {})
    bands = transform(series(d, ratio, draws=400))
    found = Criterion(bands, ratio > 0, method not in LIKELIHOODS).minimise()[:, 0]
    assert abs(found.mean() - mean) < LIMIT * np.sqrt(variance * (1 / 400 + 1 / 1000))


@pytest.mark.filterwarnings("error")
def test_nonstationary_series_and_gaps():
    for d, taken in ((0.3, 0), (1.3, 1), (2.2, 2)):
        found = long_memory(series(d, 0.5, n=2000))
        assert found.differences == taken
        assert abs(found.d - d) < LIMIT * found.se < 0.4
    y = series(1.7, 1.0, n=1500)
    y[[100, 700, 701]] = np.nan
    found = long_memory(y, "wavelet", wavelet="db2")
    assert abs(found.d - 1.7) < LIMIT * found.se < 0.4


def test_doubtful_results_say_so():
    for y, options, words in (
        (series(0.0), {}, "hardly be told"),
        (series(1.4), {"differences": 0}, "Raise differences"),
        (series(1.8), {"method": "wavelet", "noise": False}, "db2"),
    ):
        with pytest.warns(UserWarning, match=words):
            assert words in str(long_memory(y, **options))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (series(0.3), {"method": "ml"}, "method should"),
        (series(0.3), {"frequencies": 300}, "only 256"),
        (series(0.3), {"levels": (2, 5)}, "wavelet methods"),
        (series(0.3), {"method": "dwt", "levels": (5, 2)}, "levels should"),
        (series(0.3), {"method": "wavelet", "wavelet": "bior2.2"}, "orthogonal"),
        (series(0.3)[:20], {}, "too short"),
        (series(0.3)[:64], {"method": "dwt"}, "wavelet levels"),
        (np.insert(series(0.3), 5, np.nan), {}, "allows gaps"),
        (np.arange(100.0), {}, "exact pattern"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        long_memory(y, **options)


def test_the_graph_is_the_whittle_likelihood_within_a_users_model():
    y = 5 * series(0.4, 0.5, n=101)
    with pm.Model() as model:
        d = pm.Flat("memory")
        with pm.Model("first"):
            bs.long_memory_model(y, d=d, sigma=4.0, noise_sigma=3.0, differences=0)
    assert [each.name for each in model.free_RVs] == ["memory"]
    logp, (power, gain) = model.compile_logp(mode="FAST_COMPILE"), periodogram(y)

    def whittle(d):
        f = 16 * gain**-d + 9
        return -0.5 * np.sum(np.log(f) + power / f)

    assert logp({"memory": 0.5}) == pytest.approx(whittle(0.5))
    assert logp({"memory": 0.1}) == pytest.approx(whittle(0.1))
    with pytest.raises(ValueError, match="noise_sigma belongs"):
        bs.long_memory_model(y, noise=False, noise_sigma=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", LIKELIHOODS)
def test_the_posterior_against_quadrature(method):
    y = series(0.6, 1.5)
    model = bs.long_memory_model(y, method, differences=0)
    idata = pm.sample(model=model, chains=2, cores=1, random_seed=1, progressbar=False)
    bands, step = transform_for(method, 512)(y), np.sqrt(np.mean(np.diff(y) ** 2))
    d, s = np.linspace(0.2, 1.4, 60), (np.arange(60) + 0.5) / 30
    logs = np.zeros((60, 60, 60))
    for i, each in enumerate(d):
        f = s[:, None, None] ** 2 * bands.signal(each) + s[:, None] ** 2
        logs[i] = -0.5 * (np.log(f) + bands.power / f) @ bands.counts
    prior = stats.halfnorm.pdf(s, scale=step)
    mass = np.exp(logs - logs.max()) * prior[:, None] * prior
    axes = dict(
        zip(("d", "sigma", "noise_sigma"), np.meshgrid(d, s, s, indexing="ij"), strict=True)
    )
    exact = {name: np.average(x, weights=mass) for name, x in axes.items()}
    assert_same_means({name: idata.posterior[name] for name in exact}, exact)
