"""The candidates for a series. docs/automatic.md says how they were chosen."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from bayes_ssm.components import AR, ARIMA, Intercept, Level, Seasonal, Trend
from bayes_ssm.components.base import Component
from bayes_ssm.components.dating import dated, with_cycles
from bayes_ssm.data import transforms
from bayes_ssm.data.observations import Observations
from bayes_ssm.families import NegativeBinomial, Normal, StudentT
from bayes_ssm.models.base import Model
from bayes_ssm.models.score_driven.model import ScoreDriven
from bayes_ssm.models.state_space.model import StateSpace
from bayes_ssm.parameters.prior import Beta, HalfNormal

SMALL = 10  # the median under which whole numbers are counts
INTERMITTENT = 0.25  # the share of zeros from which they are, whatever their size
MANY_ZEROS = 0.1
WILDEST = 0.35  # the spread of a log's changes, from which the square root is taken instead
LONG = 300  # values, from which swings about a level can be told from the level
HUGE = 5e6  # values times states squared, from which only a few candidates are affordable
MOST_STARTS = 30  # states of a score-driven model, each of which is a parameter to sample
SCALES = {None: "", "log": " in logs", "sqrt": " in square roots"}

TRENDS: dict[str, tuple[Component, ...]] = {
    "level": (Level(),),
    "drift": (Level(drift=True),),
    "damped trend": (Trend(damped=True),),
    "trend": (Trend(),),
    "mean reversion": (AR(1, mean=True),),
    "cycle": (AR(2, mean=True),),
    "level and swings": (Level(), AR(1)),
    "level and cycle": (Level(), AR(2)),
}
# The trends in the units of y, and those on the transformed scale.
SHORT_POOL = (
    ("drift", "damped trend", "trend", "mean reversion"),
    ("level", "drift", "damped trend", "cycle"),
)
LONG_POOL = (
    ("drift", "mean reversion", "level and swings"),
    ("drift", "damped trend", "cycle", "level and swings"),
)
HUGE_POOL = ("level and swings", "level and cycle")
PRIORS = {"mean reversion": 2.0}  # nearly all its rivals wander
# A log link multiplies each surprise, so a gain with its default prior lets some paths run away.
COUNTS: dict[str, tuple[Component, ...]] = {
    "steady counts": (Intercept(),),
    "mean-reverting counts": (AR(1, mean=True, phi=Beta(8, 2), kappa=HalfNormal(0.15)),),
    "moving counts": (Level(kappa=HalfNormal(0.1)),),
}


class Candidate(NamedTuple):
    name: str
    model: Model
    prior: float = 1.0  # its weight before the data, against the others'


def is_whole(y: np.ndarray) -> bool:
    """Whether the values seen are all among 0, 1, 2 and so on."""
    return bool(np.nanmin(y) >= 0 and not np.nan_to_num(y % 1).any())


def _seasonals(data: Observations, parts: Sequence[Component]) -> list[Seasonal]:
    return [x for x in dated(parts, with_cycles(data, parts)) if isinstance(x, Seasonal)]


def _states(data: Observations, parts: Sequence[Component]) -> int:
    return sum(part.size for part in dated(parts, with_cycles(data, parts)))


def _for_scores(parts: Sequence[Component], *, moving: bool) -> list[Component]:
    """With each seasonal's sigma, which a score-driven model lacks, as a gain."""
    return [
        dataclasses.replace(x, sigma=None, kappa=None if moving and x.sigma is None else 0)
        if isinstance(x, Seasonal)
        else x
        for x in parts
    ]


def is_huge(data: Observations, parts: Sequence[Component]) -> bool:
    return len(data.y) * _states(data, parts) ** 2 > HUGE


def _transform(y: np.ndarray) -> str | None:
    """A log near zero, or one that jumps about, would forecast absurd growth."""
    if np.nanmin(y) < 0:
        return None
    if not np.nanmin(y) > 0.02 * np.nanmedian(y) > 0:
        return "sqrt"
    changes = [np.log(y[lag:] / y[:-lag]) for lag in (1, 4, 7, 12) if lag == 1 or 2 * lag < len(y)]
    spreads = [x[np.isfinite(x)].std() for x in changes if np.isfinite(x).any()]
    return "log" if min(spreads, default=0.0) < WILDEST else "sqrt"


def _steadier(data: Observations, parts: Sequence[Component], scale: str | None) -> str | None:
    """`scale` or None: that on which a regression on y's seasonal lags is likelier."""
    if scale is None:
        return None
    periods = {round(x.steps) for x in _seasonals(data, parts) if 3 * x.steps < len(data.y)}
    lags = sorted({0, 1, 2, *periods, *(period + 1 for period in periods)})
    found, change = {}, transforms.named(scale, data.y)
    for name, z, slopes in (
        (None, data.y, 0 * data.y),
        (scale, change.forward(data.y), change.log_slope(data.y)),
    ):
        table = np.column_stack([z[lags[-1] - k : len(z) - k] - np.nanmean(z) for k in lags])
        if (rows := np.isfinite(table).all(axis=1)).sum() < 4 * len(lags):
            return scale
        now, before = table[rows, 0], table[rows, 1:]
        errors = now - before @ np.linalg.lstsq(before, now)[0]
        found[name] = slopes[lags[-1] :][rows].mean() - np.log(errors.std())
    return max(found, key=found.__getitem__)


def _structural(data: Observations, parts: Sequence[Component]) -> Iterator[Candidate]:
    scale = _transform(data.y)
    plain, other = SHORT_POOL if data.seen.sum() < LONG else LONG_POOL
    pools: dict[str | None, tuple[str, ...]]
    pools = {None: plain, scale: other} if scale else {None: other + plain}
    if is_huge(data, parts):
        pools = {_steadier(data, parts, scale): HUGE_POOL}
    for scale, names in pools.items():
        for name in dict.fromkeys(names):
            # Noise beside a level and an AR(2) is barely identified, and slow to sample.
            noise = Normal(sigma=0 if name == "level and cycle" else None)
            model = StateSpace([*TRENDS[name], *parts], noise, transform=scale)
            yield Candidate(name + SCALES[scale], model, PRIORS.get(name, 1.0))


def _arimas(data: Observations, parts: Sequence[Component]) -> Iterator[Candidate]:
    """A seasonal difference counts rows, so it needs a calendar that skips none."""
    periods = [x.steps for x in _seasonals(data, parts)]
    if not periods:
        forms = {"ARIMA with drift": ARIMA((1, 1, 0), mean=True)}
    elif periods in ([4], [12]) and not data.calendar.skips:
        seasonal = 0, 1, 1, int(periods[0])
        forms = {"airline ARIMA": ARIMA((0, 1, 1), seasonal)}
        forms["seasonal ARIMA with drift"] = ARIMA((1, 0, 1), seasonal, mean=True)
    else:
        return
    others, scale = [x for x in parts if not isinstance(x, Seasonal)], _transform(data.y)
    for name, arima in forms.items():
        model = StateSpace([arima, *others], Normal(sigma=0), transform=scale)
        yield Candidate(name + SCALES[scale], model)


def candidates(data: Observations, parts: Sequence[Component]) -> list[Candidate]:
    """Each has `parts`: the seasonals, and whatever else the user gave."""
    y, pool = data.y[data.seen], []
    zeros = np.mean(y == 0)
    is_count = is_whole(y) and (np.median(y) < SMALL or zeros >= INTERMITTENT)
    if is_count and _states(data, parts) <= MOST_STARTS:
        fixed = _for_scores(parts, moving=False)
        for name, trend in COUNTS.items():
            model = ScoreDriven([*trend, *fixed], NegativeBinomial(), scaling="root")
            pool.append(Candidate(name, model))
        if zeros > MANY_ZEROS:  # normal noise is then no rival
            return pool
    if y.min() == y.max():
        still = Level(sigma=float(f"{0.01 * abs(y[0]) or 0.01:.2g}"))
        return [Candidate("level", StateSpace([still, *parts], Normal(sigma=0)))]
    pool += _structural(data, parts)
    # An ARIMA would take the place of a seasonal, so that must be a plain one.
    if all(
        x == Seasonal(x.period) if isinstance(x, Seasonal) else not isinstance(x, ARIMA)
        for x in parts
    ):
        pool += _arimas(data, parts)
    return pool


def robust(leader: Model, data: Observations, parts: Sequence[Component]) -> list[Candidate]:
    """For a series with outliers: one with heavy tails, on the scale of the best normal one."""
    if not isinstance(leader, StateSpace) or _states(data, parts) > MOST_STARTS:
        return []
    if np.mean(data.y[data.seen] == 0) > MANY_ZEROS:  # beside which any other value is an outlier
        return []
    scale = cast("str | None", leader.transform)
    name = "mean reversion" if isinstance(leader.components[0], AR) else "drift"
    components = [*TRENDS[name], *_for_scores(parts, moving=True)]
    # With nu fixed, a forecast's tails stay light enough for a log to be undone.
    model = ScoreDriven(components, StudentT(nu=5), transform=scale)
    return [Candidate(f"robust {name}{SCALES[scale]}", model)]
