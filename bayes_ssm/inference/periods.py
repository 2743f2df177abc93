"""The search over frequencies, for a cycle whose period is unknown.

A persistent cycle makes a peak about 1 / n wide in frequency, which a few fixed starts step over.
So each cycle in turn is switched off, and tried wherever the residuals then have the most power.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from bayes_ssm.inference.factors import following
from bayes_ssm.inference.peaks import Peak, climb, curvature, find_peaks, spread
from bayes_ssm.posterior.log_density import Differentiable
from bayes_ssm.posterior.problem import Searchable
from bayes_ssm.posterior.transform import ParameterTransform

TRIED = 3  # frequencies, for each cycle in each round


def search(
    problem: Searchable,
    transform: ParameterTransform,
    log_density: Differentiable,
    starts: Sequence[np.ndarray],
    *,
    posterior: bool = False,
) -> list[Peak]:
    """`find_peaks`, with those that the search adds.

    The peaks of a `posterior` with cycles are ranked by their mass, since a spike can be high and
    yet hold little. Their values are then log masses, up to a constant.
    """
    peaks, names = find_peaks(log_density, starts), problem.space.names
    peaks += following(problem, log_density, peaks[0].point, posterior)
    peaks.sort(key=lambda peak: -peak.value)
    cycles = [
        {k: names.index(stem + k) for k in ("period", "rho", "sigma", "kappa") if stem + k in names}
        for stem in (
            p.name.removesuffix("period") for p in problem.space.free if p.keyword == "period"
        )
    ]
    cycles = [cycle for cycle in cycles if "period" in cycle]
    if not cycles:
        return peaks
    for _ in cycles:  # moving one cycle can free a frequency for another
        before = peaks[0].value
        for cycle in cycles:
            others = [i for each in cycles if each is not cycle for i in each.values()]
            peaks += _moved(
                problem, transform, log_density, peaks[0].point, cycle, others, posterior
            )
            peaks.sort(key=lambda peak: -peak.value)
        if peaks[0].value < before + 0.01:
            break
    return _by_mass(log_density, peaks) if posterior else peaks


def _strongest(residuals: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """The periods at the highest peaks of the periodogram, which is also read between ordinates."""
    x = np.nan_to_num(residuals - np.nanmean(residuals, axis=0)).reshape(len(residuals), -1)
    size = fft.next_fast_len(8 * len(x), real=True)
    power = (np.abs(fft.rfft(x, size, axis=0)) ** 2).sum(axis=1)
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    periods = size / tops[np.argsort(-power[tops])]
    return periods[(periods > shortest) & (periods < min(longest, len(x)))][:TRIED]


def _moved(
    problem: Searchable,
    transform: ParameterTransform,
    log_density: Differentiable,
    best: np.ndarray,
    cycle: dict[str, int],
    others: list[int],
    posterior: bool,
) -> Iterator[Peak]:
    """The peaks near `best` with this cycle elsewhere. `others` are the other cycles' places."""
    theta, n = transform.constrain(best), len(problem.data.y)
    place, drive = cycle["period"], cycle.get("sigma", cycle.get("kappa"))
    if "rho" in cycle:
        theta[cycle["rho"]] = 0.0  # it is then noise, for which it may have been standing in
    elif drive is not None:
        theta[drive] *= 1e-3
    try:
        residuals = problem.residuals(theta)
    except (NotImplementedError, ValueError):  # no filter gives them, so the series must serve
        residuals = problem.data.y
    axis, fresh = transform.axes[place], np.zeros(len(best))
    fresh[others] = best[others]
    shares = np.geomspace(0.003, 1, 6)  # of the drive's guess
    for period in _strongest(residuals, axis.low, axis.high):
        trials = np.repeat([best, fresh], len(shares), axis=0)
        trials[:, place] = axis.inverse(period)
        if "rho" in cycle:
            rho = transform.axes[cycle["rho"]]
            trials[:, cycle["rho"]] = rho.inverse(rho.high - (rho.high - rho.low) * min(2 / n, 0.1))
        if drive is not None:
            trials[:, drive] = np.tile(np.log(shares) if posterior else shares - 1, 2)
        widths = np.ones(len(best))
        nearby = max(period / (1 + 0.1 * period / n), (period + axis.low) / 2)
        widths[place] = axis.inverse(period) - axis.inverse(nearby)
        peak = climb(log_density, max(trials, key=lambda trial: log_density(trial)[0]), widths)
        if np.isfinite(peak.value):
            yield peak


def _by_mass(log_density: Differentiable, peaks: list[Peak]) -> list[Peak]:
    distinct = {round(peak.value, 3): peak for peak in reversed(peaks) if np.isfinite(peak.value)}
    masses = {
        key: np.linalg.slogdet(spread(curvature(log_density, peak.point), widest=2.0))[1]
        for key, peak in distinct.items()
    }
    weighed = [Peak(x, value + masses.get(round(value, 3), 0.0)) for x, value in peaks]
    return sorted(weighed, key=lambda peak: -peak.value)
