"""The estimators of d, and their standard errors."""

import math
import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_ssm.stats.memory.bands import Bands, detrended, fourier_bands, simulate, wavelet_bands
from bayes_ssm.stats.memory.search import LOW, Criterion
from bayes_ssm.stats.series import read_series, require_no_gaps

METHODS = ("whittle", "gph", "wavelet", "dwt", "modwt")
FOURIER, LIKELIHOODS = ("whittle", "gph"), ("whittle", "wavelet")
LEAKS = 0.75  # above this d, the jump between a series' two ends spoils its periodogram


@dataclass(frozen=True)
class LongMemory:
    """An estimate of d, with its standard error.

    `sigma` is the standard deviation of the signal's shocks, and `noise_sigma` that of the noise.
    `differences` is how often y was differenced on the way: `d` is always that of y itself.
    """

    d: float
    se: float
    sigma: float
    noise_sigma: float
    method: str
    differences: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        how = self.method + ("", " on differences", " on second differences")[self.differences]
        line = (
            f"d = {self.d:.3f} (standard error {self.se:.3f}), sigma = {self.sigma:.4g}, "
            f"noise_sigma = {self.noise_sigma:.4g}, by {how}"
        )
        return "\n".join([line, *(f"Warning: {text}" for text in self.warnings)])


def long_memory(
    y: ArrayLike,
    method: Literal["whittle", "gph", "wavelet", "dwt", "modwt"] = "whittle",
    noise: bool = True,
    *,
    trend: bool = False,
    differences: int | Literal["auto"] = "auto",
    frequencies: int | None = None,
    levels: Sequence[int] | None = None,
    wavelet: str = "haar",
) -> LongMemory:
    """Estimate d where y is a constant, plus x with (1 - L)^d x white, plus white `noise`.

    - "whittle": the likelihood of the periodogram.
    - "gph": least squares on the log of its lowest `frequencies`, by default n^0.8 of them.
    - "wavelet": the likelihood of the wavelet coefficients.
    - "dwt" and "modwt": least squares on the log wavelet variances, of the ordinary or the
      maximal overlap transform. `levels` is (first, last), by default 2 to log2(n) - 3.

    For d above 0.75 the first two need `differences` (0, 1 or 2), which "auto" takes. The others
    allow gaps, and for d above 1.25 need a longer `wavelet`, such as "db2". `trend` removes a
    line from the series, or from its differences.
    """
    values, unit = prepared(y, method, METHODS)
    if not isinstance(noise, bool | np.bool_):
        raise TypeError(f"noise should be True or False, not {noise!r}.")
    check_options(method, differences, frequencies, levels, wavelet)
    for taken in (0, 1, 2) if differences == "auto" else (int(differences),):
        transform = transform_for(method, len(values), taken, trend, frequencies, levels, wavelet)
        criterion = Criterion(
            checked(transform(values), method, noise), bool(noise), method not in LIKELIHOODS
        )
        (point,) = criterion.minimise()
        if method not in FOURIER or point[0] < taken + LEAKS or _is_white(criterion, point):
            break
    se = _se(criterion, point, None if method in FOURIER else transform, values)
    bands, ratio = criterion.bands, math.expm1(point[1])
    scales = bands.power / criterion.shape(point[None])[0]
    variance = scales @ criterion.weights
    if criterion.in_logs:  # the log of a chi-square falls short of the log of its mean
        half = np.maximum(bands.counts, 1) / 2
        variance = np.exp(np.mean(np.log(scales * half) - special.digamma(half)))
    doubts = _doubts(criterion, point, se, None if method in FOURIER else wavelet)
    for text in doubts:
        warnings.warn(text, stacklevel=2)
    sigma = unit * math.sqrt(variance)
    return LongMemory(float(point[0]), se, sigma, sigma * math.sqrt(ratio), method, taken, doubts)


def prepared(y: ArrayLike, method: str, methods: Sequence[str]) -> tuple[np.ndarray, float]:
    """y less its mean, in a unit of its own size, and that unit."""
    if method not in methods:
        raise ValueError(f"method should be one of {list(methods)}, not {method!r}.")
    values, _ = read_series(y, 32)
    if method in FOURIER:
        require_no_gaps(values, "Use method='wavelet', which allows gaps.")
    values = values - np.nanmean(values)
    unit = float(np.nanmax(np.abs(values)))
    return values / unit, unit


def check_options(
    method: str, differences: object, frequencies: object, levels: object, wavelet: str
) -> None:
    if differences not in ("auto", 0, 1, 2):
        raise ValueError(f"differences should be 'auto', 0, 1 or 2, not {differences!r}.")
    if method in FOURIER and (levels is not None or wavelet != "haar"):
        raise ValueError(f"levels and wavelet are for the wavelet methods, not for {method!r}.")
    if method not in FOURIER and (frequencies is not None or differences in (1, 2)):
        raise ValueError(
            "frequencies and differences are for 'whittle' and 'gph'. Here, use levels, and a "
            "longer wavelet such as 'db2', which differences for itself."
        )
    if frequencies is not None and not (
        isinstance(frequencies, numbers.Integral) and int(frequencies) > 3
    ):
        raise ValueError(f"frequencies should be a whole number, 4 or more, not {frequencies!r}.")
    if levels is not None:
        pair = np.asarray(levels)
        if pair.shape != (2,) or pair.dtype.kind != "i" or not 1 <= pair[0] < pair[1]:
            raise ValueError(f"levels should be (first, last), such as (2, 6), not {levels!r}.")


def transform_for(
    method: str,
    n: int,
    differences: int = 0,
    trend: bool = False,
    frequencies: int | None = None,
    levels: Sequence[int] | None = None,
    wavelet: str = "haar",
) -> Callable[[np.ndarray], Bands]:
    """The function that takes series of length n to the bands that `method` fits."""
    if method in FOURIER:
        most = (n - differences - (method == "gph")) // 2
        if frequencies is not None and frequencies > most:
            raise ValueError(f"y has only {most} frequencies, not {frequencies}.")
        lowest = frequencies or (min(round(n**0.8), most) if method == "gph" else most)
        return lambda y: fourier_bands(y, lowest, differences, trend)
    usual = (1, n.bit_length()) if method == "wavelet" else (2, max(n.bit_length() - 4, 2))
    first, last = usual if levels is None else levels
    options = {"overlap": method == "modwt", "exact": method == "wavelet"}
    return lambda y: wavelet_bands(
        detrended(y) if trend else y, wavelet, range(first, last + 1), **options
    )


def checked(bands: Bands, method: str, noise: bool) -> Bands:
    if len(bands.counts) < 2 + noise:
        raise ValueError(
            f"y is too short, or has too many gaps, for {method!r}: it needs {2 + noise} wavelet "
            f"levels and has {len(bands.counts)}. Use method='whittle', or more levels."
        )
    empty = bands.power < 1e-28  # rounding error, as y is of size one
    if empty.mean() > 0.5 or (empty.any() and method not in LIKELIHOODS):
        raise ValueError(
            "y has no power at some frequencies, so it is an exact pattern or trend and not a "
            "random series. Check the column."
        )
    return bands._replace(power=np.maximum(bands.power, 1e-28))


def _se(
    criterion: Criterion,
    point: np.ndarray,
    transform: Callable[[np.ndarray], Bands] | None,
    y: np.ndarray,
) -> float:
    """By the delta method. Wavelet bands are correlated, so their covariance is simulated."""
    influence = criterion.influence(point)
    if transform is None:
        half = criterion.bands.counts / 2
        variances = special.polygamma(1, half) if criterion.in_logs else 1 / half
        return float(np.sqrt(influence**2 @ variances)) or math.inf
    rng, n = np.random.default_rng(0), len(y)
    batches = range(max(5, min(25, 200_000 // n)))
    series = (simulate(n, point[0], math.expm1(point[1]), 20, rng) + 0 * y for _ in batches)
    power = np.vstack([transform(each).power for each in series])
    changes = np.log(power) if criterion.in_logs else power / power.mean(axis=0)
    return float(np.std(changes @ influence, ddof=1)) or math.inf


def _is_white(criterion: Criterion, point: np.ndarray) -> bool:
    """Whether noise alone fits about as well, so that any d would do for a faint enough signal."""
    if not criterion.noise:
        return False
    bands = criterion.bands
    likelihood = Criterion(bands, True, False)
    loss, _ = likelihood.misfit(bands.power, np.array([[0.0, 0.0], point]))
    return bool(bands.counts.sum() * (loss[0] - loss[1]) < 6)


def _doubts(
    criterion: Criterion, point: np.ndarray, se: float, wavelet: str | None
) -> tuple[str, ...]:
    d, taken = point[0], criterion.bands.differences
    if _is_white(criterion, point) or (criterion.noise and se > 0.5):
        return (
            "The signal can hardly be told from the noise, so d and its standard error mean "
            "little. Use noise=False, or a longer series.",
        )
    if wavelet in ("haar", "db1") and d > 1.25:
        return ("The Haar wavelet is unreliable for d above 1.25. Use wavelet='db2'.",)
    if d in (LOW[0], criterion.bands.highest):
        return (f"d is at the end of its range, {d:g}. Estimate it on y's sums or differences.",)
    if wavelet is None and d > taken + LEAKS:
        return (f"Above {taken + LEAKS:g}, this estimate of d is unreliable. Raise differences.",)
    if wavelet is None and taken and d < taken - 0.5:
        return ("y was differenced too often, which makes d too high. Lower differences.",)
    return ()
