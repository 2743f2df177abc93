"""One step of the filter and of the simulator (Harvey, Ruiz and Sentana 1992, section 5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step, log1p
from bayes_ssm.autodiff.special import LOG_ROOT_2PI, log_rising
from bayes_ssm.linear_gaussian.garch import Memory
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.parameters.parameter import Values

KEPT = ("mean", "spread", "variance", "logpdf")  # the factor given y, and before y; y's density


class Parts(NamedTuple):
    """Each series' mean, loading and noise variance. `nu` is None for normal disturbances."""

    means: Sequence[Scalar]
    loadings: Sequence[Scalar]
    variances: Sequence[Scalar]
    nu: Scalar | None


def filter_step(
    recursion: Recursion, source: Source, parts: Parts, values: Values, y: np.ndarray
) -> tuple[list[Scalar], Step]:
    """The first state and the step. With one factor and diagonal noise it costs O(series)."""
    pairs = [[recursion.series(f(x)) for f in (np.nan_to_num, np.isfinite)] for x in y.T]
    memory, nu = Memory(recursion, source, values), parts.nu
    zero: list[Scalar] = [0.0] * 4
    information, pull, squares, logs = zero
    rows = zip(pairs, parts.means, parts.loadings, parts.variances, strict=True)
    for (value, seen), mean, loading, variance in rows:
        error = (value - mean) * seen
        information += seen * (loading * loading / variance)
        pull += error * (loading / variance)
        squares += error * error / variance
        logs += seen * np.log(variance)
    ratio = 1 + memory.variance * information
    spread = memory.variance / ratio
    mean = spread * pull
    distance, counts = squares - mean * pull, np.isfinite(y).sum(axis=1)
    count = recursion.series(counts)
    logpdf = -LOG_ROOT_2PI * count - 0.5 * (logs + np.log(ratio))
    if nu is None:
        logpdf -= 0.5 * distance
    else:
        for k in np.unique(counts[counts > 0]).tolist():  # which keeps log gamma out of the loop
            constant = log_rising(nu / 2, k / 2) + k / 2 * np.log(nu / (nu - 2))
            logpdf += recursion.series(counts == k) * constant
        logpdf -= 0.5 * (nu + count) * log1p(distance / (nu - 2))
        spread = spread * (nu - 2 + distance) / (nu - 2 + count)
    # With nothing seen there is no estimate to square, so even the naive filter takes the spread.
    kept = recursion.series(counts == 0) if source.variance.naive else 1.0
    first = memory.first()
    following = memory.following(mean, spread=spread * kept)
    return first, Step(following, logpdf, [mean, spread, memory.variance, logpdf])


def draw_step(recursion: Recursion, source: Source, values: Values) -> Step:
    """The factor and its variance, from a standardised shock. Here the factor itself is squared."""
    shock, memory = recursion.series(np.zeros(1)), Memory(recursion, source, values)
    factor = shock * np.sqrt(memory.variance)
    return Step(memory.following(factor), 0.0, [factor, memory.variance])
