"""From a series or a fitted model to the sample that a statistic reads, with the checks on both."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np

from bayes_ssm.stats.cycles.sample import WINDOWS, Sample, residuals, waves_at
from bayes_ssm.stats.series import Regressors, read_series, require_no_gaps

Against: TypeAlias = Literal[
    "deterministic", "permanent", "nonstationary", "transitory", "stationary"
]
Window: TypeAlias = Literal["bartlett", "parzen", "quadratic"]


@dataclass(frozen=True)
class Options:
    against: Against
    trend: bool = False
    lags: int | None = None
    window: Window | None = None
    robust: bool = False
    fixed: Sequence[float] = ()  # frequencies at which a fixed wave is removed, and not tested


class NullModel(NamedTuple):
    """What a fitted model gives for a parametric test."""

    y: np.ndarray
    controls: np.ndarray  # (time, any): what each of its location parameters does to y
    whiten: Callable[[np.ndarray], np.ndarray]  # columns to their standardised one-step errors
    level: int  # as in Sample


class Fitted(Protocol):
    """A `Fit` or an `Estimate`."""

    @property
    def y(self) -> object: ...
    def _without_cycles(self, frequencies: np.ndarray, against: str) -> NullModel: ...


def is_fitted(y: object) -> TypeGuard[Fitted]:
    return hasattr(y, "_without_cycles")


def sample_for(
    y: object, X: Regressors | None, frequencies: np.ndarray, options: Options
) -> Sample:
    if is_fitted(y):
        return _parametric(y, X, frequencies, options)
    values, columns = read_series(y, 10, X)
    if options.against == "stationary":
        require_no_gaps(values, "For a unit root, pass the mle of a StateSpace, which allows gaps.")
    values = values - np.nanmean(values)
    return nonparametric(values / np.nanmax(np.abs(values)), frequencies, options, columns)


def nonparametric(
    y: np.ndarray, frequencies: np.ndarray, options: Options, X: np.ndarray | None = None
) -> Sample:
    """y is one series, or (series, time)."""
    n, against = y.shape[-1], options.against
    if against == "transitory" and (options.lags, options.window, options.robust) != (
        None,
        None,
        False,
    ):
        raise ValueError("Bierens' test estimates no spectrum. Drop lags, window and robust.")
    if against == "stationary" and (options.window or options.robust):
        raise ValueError(
            "The unit root test has lags of an autoregression. Drop window and robust."
        )
    window = options.window or "bartlett"
    if window not in WINDOWS:
        raise ValueError(f"window should be one of {list(WINDOWS)}, not {window!r}.")
    lags = (
        int(4 * (n / 100) ** 0.25) * (against != "transitory")
        if options.lags is None
        else options.lags
    )
    if not (isinstance(lags, numbers.Integral) and 0 <= lags < n / 2):
        raise ValueError(f"lags should be a whole number from 0 to {(n - 1) // 2}, not {lags!r}.")
    at_zero = 0 in frequencies
    controls = [waves_at([0.0] * (not at_zero) + list(options.fixed), n)[0]]
    controls += [np.arange(n)] * bool(options.trend) + ([] if X is None else [X])
    sample = Sample.of(y, list(frequencies), np.column_stack(controls))
    level = int(at_zero and bool(options.trend))
    sample = dataclasses.replace(
        sample, lags=int(lags), window=window, robust=options.robust, level=level
    )
    _check(sample, lagged=(len(sample.frequencies) + sample.lags) * (against == "stationary"))
    return sample


def _parametric(
    fit: Fitted, X: Regressors | None, frequencies: np.ndarray, options: Options
) -> Sample:
    if options.against == "transitory":
        raise ValueError("Bierens' test needs no model. Pass the series itself.")
    if X is not None or options.trend or options.lags or options.window:
        raise ValueError(
            "A fitted model brings its own regressors, trend and serial correlation. Drop X, "
            "trend, lags and window, or pass the series itself."
        )
    null = fit._without_cycles(frequencies, options.against)  # noqa: SLF001
    plain = Sample.of(null.y, list(frequencies), null.controls)
    sample = dataclasses.replace(
        plain.filtered(null.whiten), robust=options.robust, parametric=True, level=null.level
    )
    if options.against != "stationary":
        _check(sample)
    return sample


def _check(sample: Sample, lagged: int = 0) -> None:
    n, k = sample.n, len(sample.frequencies)
    needed = 2 * (k + sample.controls.shape[1] + lagged) + 2
    if sample.robust:
        needed = max(needed, round((k + 2) * n / sample.freedom))
    if n < needed:
        way_out = "a longer series" + " or fewer lags" * bool(sample.robust or lagged)
        raise ValueError(
            f"y is too short: it has {n} values, and this test needs {needed}. Use {way_out}."
        )
    marks = np.unique(sample.frequencies)
    mirrored = np.unique(np.r_[marks, 1 - marks, -marks, 0.0])
    if np.diff(mirrored).min() * len(sample.seen) < 1:
        raise ValueError(
            f"y is too short for these periods: in its {len(sample.seen)} steps each must make at "
            "least one cycle, and one more or fewer than any other and than a period of 2 would."
        )
    if sample.with_waves.shape[1] < sample.without_waves.shape[1] + k:
        raise ValueError(
            "The tested cycle is collinear with the regressors, or hidden by the gaps. Drop any "
            "column of X that repeats at its period."
        )
    left = np.linalg.norm(residuals(sample.y, sample.with_waves), axis=1)
    if (left <= 1e-10 * np.linalg.norm(sample.y, axis=1)).any():
        raise ValueError("y is an exact pattern with no noise, so there is nothing to test.")
