"""Each family against SciPy, or against its paper's formula where SciPy has none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain_filter import law
from scipy import special, stats

import bayes_ssm as bs
from bayes_ssm.autodiff import special as traced
from bayes_ssm.autodiff.recursion import count, pointwise, slope
from bayes_ssm.families.law import LocationScale

CASES = [
    (bs.Normal(), {}),
    (bs.StudentT(), {"nu": 0.8}),
    (bs.StudentT(), {"nu": 6.0}),
    (bs.SkewT(), {"nu": 5.0, "skew": 0.7}),
    (bs.SkewT(zero_mean=False), {"nu": 7.0, "skew": 1.6}),
    (bs.EGB2(True), {"xi": 0.4}),
    (bs.EGB2(), {"xi": 0.3, "zeta": 2.5}),
    (bs.EGB2(zero_mean=True), {"xi": 1.8, "zeta": 0.6}),
    (bs.GED(), {"nu": 1.2}),
    (bs.GED(), {"nu": 3.0}),
    (bs.Poisson(), {}),
    (bs.Poisson(exposure="e"), {"exposure": 40.0}),
    (bs.NegativeBinomial(), {"shape": 0.7}),
    (bs.NegativeBinomial(exposure="e"), {"shape": 30.0, "exposure": 9.0}),
    (bs.Binomial(), {}),
    (bs.Binomial("n"), {"trials": 23.0}),
    (bs.Exponential(), {}),
    (bs.Gamma(), {"shape": 0.6}),
    (bs.Gamma(), {"shape": 40.0}),
    (bs.Weibull(), {"shape": 1.7}),
    (bs.Burr(), {"shape": 2.5, "zeta": 0.7}),
    (bs.GB2(), {"shape": 1.4, "zeta": 2.0, "xi": 0.6}),
    (bs.ZeroInflatedPoisson(exposure="e"), {"zeros": 0.3, "exposure": 2.0}),
    (bs.ZeroInflatedNegativeBinomial(), {"zeros": 0.15, "shape": 1.5}),
]
SIGNAL, LOG_SCALE = 0.4, -0.3


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0]}{list(case[1].values())}")
def case(request):
    family, shapes = request.param
    return family, shapes | {"log_scale": LOG_SCALE}, law(family, shapes, SIGNAL, LOG_SCALE)


def draw(family, given, size):
    numbers = family.disturbances(np.random.default_rng(1), given, size)
    return pointwise(lambda *x: [family.observe(list(x), SIGNAL, given)], *numbers)[0]


def test_density_and_cdf(case):
    family, given, known = case
    y = draw(family, given, 25)
    compiled = pointwise(lambda y, signal: family.scores(y, signal, given), y, SIGNAL)[0]
    for found in (family.logpdf(y, SIGNAL, given), compiled):
        assert_allclose(found, known.logpdf(y), rtol=1e-11, atol=1e-12)
    assert_allclose(family.cdf(y, SIGNAL, given), known.cdf(y), atol=1e-8)


def test_scores_are_the_papers_multiples_of_derivatives(case):
    family, given, known = case
    y = draw(family, given, 25)
    _, u, u_scale = pointwise(lambda y, signal: family.scores(y, signal, given), y, SIGNAL)

    def derivative(a, b):
        up, down = (law(family, given, SIGNAL + k * a, LOG_SCALE + k * b) for k in (1e-6, -1e-6))
        return (up.logpdf(y) - down.logpdf(y)) / 2e-6

    assert_allclose(u, known.gain * derivative(1, 0), rtol=1e-6, atol=1e-7)
    assert_allclose(u_scale, derivative(0, 1), rtol=1e-6, atol=1e-7)


def test_draws_follow_the_cdf(case):
    family, given, _ = case
    y = draw(family, given, 40_000)
    pit = family.cdf(y, SIGNAL, given)
    if family.is_discrete:
        pit -= (pit - family.cdf(y - 1, SIGNAL, given)) * np.random.default_rng(2).random(len(y))
    assert stats.kstest(pit, "uniform").pvalue > 1e-4


def test_variance_and_information(case):
    family, given, known = case
    if not isinstance(family, LocationScale):
        y = draw(family, given, 100_000)
        squares = pointwise(lambda y, signal: family.scores(y, signal, given), y, SIGNAL)[1] ** 2
        error = squares.std() / np.sqrt(len(y))
        assert abs(squares.mean() - family.information(SIGNAL, given)) < 4.5 * error
    elif given.get("nu") == 0.8:
        assert family.standard_variance(given) == np.inf
    else:
        one, mean, square = (known.moment(k) for k in range(3))
        assert one == pytest.approx(1)
        variance = family.standard_variance(given) * np.exp(2 * LOG_SCALE)
        assert variance == pytest.approx(square - mean**2, rel=1e-6)
        centred = getattr(family, "zero_mean", True) or getattr(family, "symmetric", False)
        assert (mean == pytest.approx(SIGNAL)) == centred
        peak = family.standard_mode(given) + np.array([0, -1e-3, 1e-3])
        assert family.standard_logpdf(peak, given).argmax() == 0


@pytest.mark.parametrize(
    ("xi", "limit", "score", "tolerance"),
    [
        (1e-7, stats.laplace(scale=0.5**0.5), lambda z: np.sqrt(2) * np.sign(z), 1e-5),
        (1.0, stats.logistic(scale=3**0.5 / np.pi), None, 1e-12),
        (1e8, stats.norm, lambda z: z, 1e-5),
    ],
)
def test_the_limits_of_the_egb2(xi, limit, score, tolerance):
    family, given, z = bs.EGB2(True), {"xi": xi, "log_scale": 0.0}, np.linspace(-6, 6, 24)
    logpdf, u, _ = pointwise(lambda y, signal: family.scores(y, signal, given), z, 0.0)
    assert_allclose(logpdf, limit.logpdf(z), atol=tolerance)
    assert_allclose(family.cdf(z, 0.0, given), limit.cdf(z), atol=tolerance)
    assert score is None or np.allclose(u, score(z), atol=tolerance)
    assert stats.kstest(draw(family, given, 20_000) - SIGNAL, limit.cdf).pvalue > 1e-4


def test_large_shapes_keep_their_digits():
    z, y = np.linspace(-4, 4, 9), np.arange(12.0)
    assert_allclose(
        bs.StudentT().standard_logpdf(z, {"nu": 1e14}), stats.norm.logpdf(z), atol=1e-11
    )
    found = bs.NegativeBinomial().logpdf(y, 1.0, {"shape": 1e14})
    assert_allclose(found, stats.poisson.logpmf(y, np.e), atol=1e-11)


@pytest.mark.parametrize(
    ("ours", "value", "derivative"),
    [
        (traced.log_gamma, special.gammaln, special.digamma),
        (traced.digamma, special.digamma, lambda x: special.polygamma(1, x)),
        (traced.trigamma, lambda x: special.polygamma(1, x), lambda x: special.polygamma(2, x)),
    ],
)
def test_special_functions(ours, value, derivative):
    x = np.geomspace(1e-8, 1e12, 81)
    found, slopes = pointwise(lambda x: slope(ours, x), x)
    assert_allclose([ours(x), found], [value(x)] * 2, rtol=1e-13, atol=3e-14)
    assert_allclose(slopes, derivative(x), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(
    ("mean", "trials"), [(0.01, -1), (3.0, -1), (2e4, -1), (0.3, 1), (4.99, 5), (700.0, 1000)]
)
def test_each_count_takes_its_share_of_the_uniforms(mean, trials):
    n = 200_000
    counts = pointwise(lambda u: [count(u, mean, float(trials))], (np.arange(n) + 0.5) / n)[0]
    known = stats.poisson(mean) if trials < 0 else stats.binom(trials, mean / trials)
    shares = np.bincount(counts.astype(int)) / n
    assert_allclose(shares, known.pmf(np.arange(len(shares))), atol=1.01 / n)
