"""The truth's ranks among posterior draws, and a simultaneous test that they are uniform."""

import warnings
import zlib

import numpy as np
from scipy import stats

import bayes_ssm as bs
from sbc.truth import Truth

KEPT, THIN, TUNE = 99, 8, 300  # a rank is one of 0, ..., KEPT
GRID = np.arange(1, KEPT + 1) / (KEPT + 1)


def replicate(case, number):
    """Draw a truth and data, and fit them. The seed is the case's name and the `number`."""
    rng, drawn = np.random.default_rng([zlib.crc32(case.__name__.encode()), number]), None
    while drawn is None:
        drawn = case(truth := Truth(rng))
    model, *data = drawn
    with warnings.catch_warnings(action="ignore", category=bs.FitWarning):
        fit = model.fit(*data, draws=KEPT * THIN, tune=TUNE, chains=1, seed=rng, progress=False)
    if isinstance(model, bs.Nonlinear):
        return _of_particles(fit, truth)
    problem = fit._problem  # bound once: `model.loglike` would cost more than the fit
    true, draws = problem.space.theta(truth), fit._draws.thetas[0, ::THIN]
    found = dict(zip(problem.space.names, (draws < true).sum(axis=0), strict=True))
    if problem.has_likelihood:
        found["log likelihood"] = sum(
            np.less([*map(problem.loglike, draws)], problem.loglike(true))
        )
    for name, path in truth.paths.items():
        paths, middle = fit.components(draws=KEPT, seed=rng)[name].values[0], len(path) // 2
        assert len(paths) == KEPT
        found[f"{name} path"] = (paths[:, middle] < path[middle]).sum()
    ranks = {name: int(rank) for name, rank in found.items()}
    return {"ranks": ranks, "sampler": fit.sampler, "diverged": fit.divergences > 0}


def _of_particles(fit, truth):
    draws, true = {name: fit.idata.posterior[name].values[0] for name in truth}, dict(truth)
    for name, path in truth.paths.items():
        draws[f"{name} path"] = fit.components()[name].values[0, :, len(path) // 2]
        true[f"{name} path"] = path[len(path) // 2]
    ranks = {name: int((x[::THIN] < true[name]).sum()) for name, x in draws.items()}
    return {"ranks": ranks, "sampler": "particle", "diverged": False}


def counts(ranks):
    """How many ranks lie below each point of GRID."""
    return np.bincount(ranks, minlength=KEPT + 1).cumsum()[:-1]


def _tails(n):
    """The two-sided binomial tail of each count (point of GRID, 0 to n)."""
    k, z = np.arange(n + 1), GRID[:, None]
    return 2 * np.minimum(stats.binom.cdf(k, n, z), stats.binom.sf(k - 1, n, z))


def _escape(inside):
    """The exact chance that uniform ranks leave a band, as a Poisson process given its end."""
    n = inside.shape[1] - 1
    step, law = stats.poisson.pmf(np.arange(n + 1), n / (KEPT + 1)), np.eye(n + 1)[0]
    for allowed in inside:
        law = np.convolve(law, step)[: n + 1] * allowed
    return max(0.0, 1 - law @ step[::-1] / stats.poisson.pmf(n, n))


def p_value(ranks):
    """The level of the narrowest simultaneous band that the ranks' ECDF would not leave."""
    tails = _tails(len(ranks))
    return _escape(tails > tails[np.arange(KEPT), counts(ranks)].min() * (1 + 1e-9))


def tails(ranks):
    """The share of truths beyond the 1% or the 99% point, and the p of an excess over 2%.

    `ranks` is (quantities, fits). The quantities of one fit are dependent, so it counts once.
    """
    shares, expected = np.isin(ranks, (0, KEPT)).mean(axis=0), 2 / (KEPT + 1)
    least = expected * (1 - expected) / len(ranks)  # the variance, were they independent
    error = np.sqrt(max(shares.var(), least) / len(shares))
    return shares.mean(), stats.norm.sf(shares.mean(), expected, error)


def band(n, level):
    """The least and greatest counts that n uniform ranks keep within, but for a chance `level`."""
    tails, low, high = _tails(n), level / KEPT, level
    for _ in range(12):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if _escape(tails > middle) <= level else (low, middle)
    inside = tails > low
    return inside.argmax(axis=1), n - inside[:, ::-1].argmax(axis=1)


def power(n, level, *, shift=0.0, width=1.0):
    """The chance of catching a normal posterior that is off by `shift` sds, or `width` as wide."""
    rng, (low, high) = np.random.default_rng(0), band(n, level)
    ranks = rng.binomial(KEPT, stats.norm.cdf(rng.standard_normal((1000, n)), shift, width))
    return np.mean([((x < low) | (x > high)).any() for x in map(counts, ranks)])
