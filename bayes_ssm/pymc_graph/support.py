"""Where a PyMC distribution has a density.

PyMC's transform gives the outer bounds. It ignores a Wald's shift and the far end of what is
truncated on one side, and mixtures and custom distributions may have none, so the density is
then searched for edges within those bounds.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import CircularTransform
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_ssm.data.quiet import quiet
from bayes_ssm.pymc_graph.randomness import is_random

_SIZES = 10.0 ** np.r_[-30, -20, -12:13, 20, 30]
_NEGLIGIBLE = 600.0  # below the peak of a log density; a little further, its exponential is zero


def number(variable: TensorVariable) -> np.ndarray:
    """The value of a graph with nothing random in it."""
    data = getattr(variable, "data", None)
    return np.asarray(variable.eval(mode="FAST_COMPILE") if data is None else data, dtype=float)


def _transform_bounds(distribution: TensorVariable) -> tuple[float, float]:
    node = distribution.owner
    with quiet():  # that a mixture has no transform
        transform = _default_transform(node.op, distribution) if is_random(distribution) else None
    if transform is None:
        return -math.inf, math.inf
    if isinstance(transform, CircularTransform):
        return -math.pi, math.pi
    ends = [number(transform.backward(pt.constant(u), *node.inputs)) for u in (-1e300, 1e300)]
    low, high = sorted(math.copysign(math.inf, x) if abs(x) > 1e299 else float(x) for x in ends)
    return low, high


def _trials(logp: TensorVariable, low: float, high: float) -> np.ndarray:
    """Points of every size, and near and between the numbers that the density mentions."""
    marks = [0.0, low, high]
    for variable in ancestors([logp]):
        if isinstance(variable, Constant) and isinstance(variable.type, pt.TensorType):
            flat = np.ravel(variable.data).astype(float)
            marks += flat[:: len(flat) // 20 + 1].tolist()
    known = np.unique([mark for mark in marks if abs(mark) < _SIZES[-1]])
    near = known[:, None] + np.array([-0.5, -1e-3, 1e-3, 0.5])
    return np.r_[0.0, _SIZES, -_SIZES, (known[1:] + known[:-1]) / 2, near.ravel()]


def _edge(density: Callable[[float], float], inside: float, outside: float) -> float:
    """The last point with a density, on the way from `inside` to `outside`."""
    for _ in range(70):
        if (middle := (inside + outside) / 2) in (inside, outside):
            break
        inside, outside = (middle, outside) if density(middle) > -math.inf else (inside, middle)
    return inside


def find_support(
    distribution: TensorVariable, x: TensorVariable, logp: TensorVariable
) -> tuple[float, float, float] | None:
    """The lower and upper ends and a likely point, or None if `logp` of `x` is nowhere finite."""
    function = pm.compile([x], logp, mode="FAST_COMPILE", on_unused_input="ignore")

    def density(point: float) -> float:
        with np.errstate(all="ignore"), quiet():
            value = float(function(np.float64(point)))
        return value if math.isfinite(value) else -math.inf

    def scan(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.unique(trials[(low < trials) & (trials < high)])
        return points, np.array([density(point) for point in points])

    with np.errstate(all="ignore"):
        low, high = _transform_bounds(distribution)
    points, values = scan(_trials(logp, low, high))
    if not np.isfinite(values).any():  # it may be narrow, and far from every trial
        with contextlib.suppress(NotImplementedError, ValueError):
            drawn = pm.draw(distribution, 5, random_seed=0, mode="FAST_COMPILE")
            points, values = scan(np.r_[points, drawn])
    if not len(alive := np.flatnonzero(np.isfinite(values))):
        return None
    # The trial with the most mass around it: the highest may be at a pole.
    widths = np.gradient(points) if len(points) > 1 else np.ones(1)
    widths = np.minimum(widths, np.minimum(points - low, high - points))
    best = int(np.argmax(np.where(np.abs(points) < 1e13, values + np.log(widths), -np.inf)))

    def end(last: int, beyond: int, bound: float) -> float:
        if 0 <= beyond < len(points):
            edge = _edge(density, points[last], points[beyond])
        elif math.isfinite(bound):
            edge = _edge(density, points[last], bound)
        else:
            return bound
        # Where a tail merely overflows, the density has long been nothing and is still smooth.
        at, within = density(edge), density(edge + 1e-7 * (points[best] - edge))
        if at < values[best] - _NEGLIGIBLE and math.isclose(at, within, rel_tol=0.01):
            return bound
        # A heavy tail may instead be lost to rounding, a million times its width away.
        far = abs(edge - points[best]) / widths[best]
        if math.isinf(bound) and far > 1e6 and within + math.log(far) < values[best] - 10:
            return bound
        if math.isclose(edge, bound, rel_tol=1e-12, abs_tol=1e-25):
            return bound
        return float(f"{edge:.14g}") if abs(edge) > 1e-15 else 0.0

    first, last = alive[0], alive[-1]
    return end(first, first - 1, low), end(last, last + 1, high), float(points[best])
