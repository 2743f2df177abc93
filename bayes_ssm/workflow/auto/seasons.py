"""Which seasonal patterns a series has, and which of their harmonics."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
from scipy import special

from bayes_ssm.components import Seasonal
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.seasons import cycles_spanned

# The p-value under which a cycle counts. Most series have the first that their calendar allows.
EXPECTED, FURTHER, UNUSUAL = 0.1, 0.001, 1e-4
USUAL_PERIODS = (4, 7, 12, 24, 52)
WHOLE = 12  # a period up to this keeps all its harmonics
MOST_TRIED = {"day": 24, "week": 84, "month": 6, "year": 20, "": 26}
MOST_WAVES = 36  # in all, since a filter's step costs the square of their number
MOST_ROWS = 20_000
CLEAR = 5.0  # a harmonic's Wald statistic, which is 2 on average if it is absent


class _Cycle(NamedTuple):
    period: str | int
    steps: float
    turns: np.ndarray  # the share of the cycle that has gone at each time
    harmonics: list[int]
    threshold: float


def _lagged(x: np.ndarray, order: int) -> list[np.ndarray]:
    return [x[order - k : len(x) - k] for k in range(order + 1)]


def _whitened(x: np.ndarray, errors: np.ndarray, order: int) -> np.ndarray:
    """The rows of x through the autoregression of `errors`, whose order gives way to gaps."""
    table = np.column_stack(_lagged(errors, order))
    table = table[np.isfinite(table).all(axis=1)]
    if order and len(table) < max(4 * order, np.isfinite(errors).sum() / 2):
        return _whitened(x, errors, order - 1)
    phi = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    now, *before = _lagged(x, order)
    return now - sum(c * each for c, each in zip(phi, before, strict=True))


def _regress(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Of the first column on the rest: coefficients, their covariance, and the degrees left."""
    y, X = table[:, 0], table[:, 1:]
    inverse = np.linalg.pinv(X.T @ X, 1e-12, hermitian=True)
    beta, left = inverse @ (X.T @ y), len(y) - X.shape[1]
    return beta, inverse * (np.square(y - X @ beta).sum() / max(left, 1) + 1e-12), left


def _on_calendar(data: Observations) -> Iterator[_Cycle]:
    calendar, day, threshold = data.calendar, None, EXPECTED
    index = calendar.index[data.seen]
    for name in ("day", "week", "year", "month"):
        cycle = calendar.cycle_for(name, data.seen)
        if not cycle or cycles_spanned(cycle, index) < (1.5 if cycle.period <= WHOLE else 1.9):
            continue
        if name == "month" and (threshold == EXPECTED or day or cycle.measure != "day"):
            continue
        every = range(1, min(int(cycle.period // 2), MOST_TRIED[name]) + 1)
        days = cycle.period / day if day and name == "week" else np.inf
        turns = cycle.phases(calendar.index, calendar.index[:1]) / cycle.period
        yield _Cycle(name, cycle.period, turns, [j for j in every if j % days], threshold)
        day, threshold = cycle.period if name == "day" else day, FURTHER


def _repeat(x: np.ndarray, period: int) -> tuple[float, np.ndarray]:
    """The log p-value of x having one mean in every season, and x less those means."""
    seen, season = np.isfinite(x), np.arange(len(x)) % period
    counts = np.bincount(season[seen], minlength=period)
    left = x - (np.bincount(season[seen], x[seen], period) / np.maximum(counts, 1))[season]
    used, share = np.count_nonzero(counts), np.nanvar(left) / (np.nanvar(x) + 1e-12) + 1e-9
    a, b = (counts.sum() - used) / 2, (used - 1) / 2
    if min(a, b) <= 0 or share > 1 or np.nanvar(x) < 1e-9:
        return 0.0, left
    tail = a * np.log(share) + b * np.log1p(-share) - np.log(a) - special.betaln(a, b)
    pvalue = special.betainc(a, b, share)
    return float(np.log(pvalue) if pvalue > 1e-300 else tail), left


def _is_no_swing(z: np.ndarray, period: int) -> bool:
    """A cycle that an AR(2) explains, as of sunspots, is no season."""
    # The AR(2) would explain a true wave too, but only many turns allow that to be taken out first.
    errors = _repeat(z, period)[1] if len(z) >= 15 * period else z
    return bool(_repeat(_whitened(z, errors, 2), period)[0] < np.log(UNUSUAL))


def _by_search(z: np.ndarray) -> Iterator[_Cycle]:
    """For a series with no dates: a period, and perhaps a multiple of it."""
    times, seen, shorter = np.arange(len(z)), np.isfinite(z), 0
    z = z - np.polyval(np.polyfit(times[seen], z[seen], 1), times)
    for _ in range(2):
        rough = _whitened(z, z, 1)
        usual = [] if shorter else [p for p in USUAL_PERIODS if 2 * p <= seen.sum()]
        others = range(2 * shorter or 2, min(seen.sum() // 3, 400) + 1, shorter or 1)
        found = {p: _repeat(rough, p)[0] - np.log(UNUSUAL) for p in others}
        likeliest = sorted(found, key=found.__getitem__)[:3]
        found = {p: found[p] for p in likeliest if _is_no_swing(z, p)}
        usual = [p for p in usual if _repeat(_whitened(z, z, 2), p)[0] < np.log(EXPECTED)]
        found |= {p: _repeat(rough, p)[0] - np.log(0.005) for p in usual}
        if not (best := min(found, key=found.__getitem__, default=0)) or found[best] > 0:
            return
        ratio = best // shorter if shorter else best
        every = range(1, min(best // 2, MOST_TRIED["week" if shorter else ""]) + 1)
        yield _Cycle(best, best, times % best / best, [j for j in every if j % ratio], EXPECTED)
        z, shorter = _repeat(z, best)[1], best


def _waves(cycle: _Cycle, j: int) -> list[np.ndarray]:
    angle = 2 * np.pi * j * cycle.turns
    return [np.cos(angle)] if 2 * j == cycle.steps else [np.cos(angle), np.sin(angle)]


def _tested(
    z: np.ndarray, others: Sequence[np.ndarray], cycles: Sequence[_Cycle]
) -> Iterator[tuple[float, dict[int, float]]]:
    """Each cycle's p-value, and each harmonic's Wald statistic, in a regression with AR errors."""
    columns = [z, np.ones(len(z)), np.linspace(-1, 1, len(z)), *others]
    places: list[dict[int, list[int]]] = []
    for cycle in cycles:
        places.append({})
        for j in cycle.harmonics:
            waves = _waves(cycle, j)
            places[-1][j] = [len(columns) - 1 + k for k in range(len(waves))]
            columns += [wave[-len(z) :] for wave in waves]
    # The gaps are closed up, since to lose the rows beside them could leave a season with none.
    table = np.column_stack(columns)
    table = table[np.isfinite(table).all(axis=1)]
    beta, covariance, left = _regress(table)
    for _ in range(2):
        order = 1 if left < 40 else 2 if left < 200 else 4
        errors = table[:, 0] - table[:, 1:] @ beta
        beta, covariance, left = _regress(_whitened(table, errors, order))

    def wald(at: list[int]) -> float:
        return float(beta[at] @ np.linalg.pinv(covariance[np.ix_(at, at)]) @ beta[at])

    for each in places:
        every, sizes = [k for at in each.values() for k in at], {j: wald(each[j]) for j in each}
        together = special.fdtrc(len(every), left, wald(every) / len(every))
        alone = len(each) * special.fdtrc(2, left, max(sizes.values()) / 2)
        yield float(min(together, alone)) if left > 1 else 1.0, sizes


def _standard(x: np.ndarray) -> np.ndarray:
    return (x - np.nanmean(x)) / (np.nanstd(x) or 1.0)


def _evidence(data: Observations) -> list[tuple[_Cycle, float, dict[int, float]]]:
    """Each cycle that the series could have, with what `_tested` finds of it."""
    y = data.y
    z = _standard(np.log(y) if np.nanmin(y) > 0 else y)
    if data.seen.sum() < 8:
        return []
    cycles = list(_on_calendar(data) if labels.is_dated(data.calendar.index) else _by_search(z))
    most = max(WHOLE // 2, int(data.seen.sum()) // 6)
    cycles = [x._replace(harmonics=x.harmonics[:most]) for x in cycles if x.harmonics]
    if not cycles:
        return []
    others = [_standard(x)[-MOST_ROWS:] for x in data.columns.values()][:most]
    return [(c, *x) for c, x in zip(cycles, _tested(z[-MOST_ROWS:], others, cycles), strict=True)]


def seasonals(data: Observations) -> list[Seasonal]:
    """A short cycle keeps every harmonic, and a long one those that stand out."""
    found = [each for each in _evidence(data) if each[1] < each[0].threshold]
    sizes = sorted((x for cycle, _, by in found if cycle.steps > WHOLE for x in by.values()))
    most = MOST_WAVES if len(data.y) < 5000 else MOST_WAVES * 2 // 3
    bar = max([CLEAR, *sizes[:-most]])
    parts = []
    for cycle, _, by in found:
        kept = [j for j in by if cycle.steps <= WHOLE or by[j] > bar] or [
            max(by, key=by.__getitem__)
        ]
        is_whole = cycle.steps <= 2 * WHOLE and len(kept) == cycle.steps // 2
        harmonics = None if is_whole else len(kept) if len(kept) == kept[-1] else kept
        # A few turns of a long cycle cannot tell a change in its pattern from one in the level.
        is_fixed = cycle.steps > 2 * WHOLE and len(data.y) < 6 * cycle.steps
        period = cast("Literal['day']", cycle.period)
        parts.append(Seasonal(period, harmonics=harmonics, sigma=0 if is_fixed else None))
    return parts
