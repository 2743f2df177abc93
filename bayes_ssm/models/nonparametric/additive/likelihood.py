"""A family's log density at each row, with its derivatives for the signal and the log scale."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step, log1p, sign, slope
from bayes_ssm.families.base import Family
from bayes_ssm.families.law import DensityFamily, Known
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.kernels.traced.program import TIME, Node
from bayes_ssm.posterior.space import Space

T = TypeVar("T")


@functools.cache
def _tail_series() -> list[float]:
    """The normal's Mills ratio over t, as a polynomial in 2 t - 1, where t = 4 / (4 + x)."""

    def scaled(s: np.ndarray) -> np.ndarray:
        t = (s + 1) / 2
        return special.erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t)

    return Chebyshev.interpolate(scaled, 20).convert(kind=Polynomial).coef.tolist()


def log_ndtr(x: Scalar) -> Scalar:
    """The log of the normal distribution function to 1e-13, in arithmetic that can be traced."""
    side = sign(sign(x) + 0.5)
    t, series = 4 / (4 + side * x), _tail_series()
    ratio: Scalar = series[-1]
    for coefficient in series[-2::-1]:
        ratio = ratio * (2 * t - 1) + coefficient
    tail = np.log(ratio * t) - x * x / 2
    return ((1 - side) * tail + (1 + side) * log1p(-np.exp(tail))) / 2


def logpdf(family: Family, y: Scalar, signal: Scalar, given: Known) -> Scalar:
    if isinstance(family, DensityFamily):
        return family.logpdf(y, signal, given)
    if not isinstance(family, Tobit):
        return log_ndtr((2 * y - 1) * signal)
    (lower, upper), z = family.limits, (signal - y) * np.exp(-given["log_scale"])
    side = sign(y - max(lower, -1e300)) - sign(min(upper, 1e300) - y)
    exact = Normal().logpdf(y, signal, given)
    return (1 - side * side) * exact + side * side * log_ndtr(side * z)


def replay(nodes: Sequence[Node], root: int, known: Mapping[int, T], apply: Callable[..., T]) -> T:
    """A traced value, made again from `known` registers by `apply(operation, *operands)`."""
    needed, found = {root}, dict[int, T | float](known)
    for i in range(root, -1, -1):
        if i in needed and i not in known:
            needed.update(nodes[i].operands)
    for i in sorted(needed - set(known)):
        operation, operands, constant, _ = nodes[i]
        is_constant = operation == ops.CONSTANT
        found[i] = constant if is_constant else apply(operation, *(found[j] for j in operands))
    return found[root]  # type: ignore[return-value]


class Likelihood:
    """Its programs read `series`, whose first `count` columns are the signal and any log scale.

    The other columns hold whatever the data alone settle, such as log(y!), which is so found once.
    """

    def __init__(
        self,
        family: Family,
        space: Space,
        y: np.ndarray,
        offset: np.ndarray,
        roles: Mapping[str, np.ndarray],
        count: int,
    ) -> None:
        self.count, self._size, recursion = count, space.size, Recursion(space.size)
        moving = [recursion.series(np.zeros(len(y))) for _ in range(count)]
        values = space.values(recursion.theta)
        given = {p.keyword: values[p.name] for p in space.parameters}
        given |= {role: recursion.series(x) for role, x in roles.items()}
        given["log_scale"] = sum(moving[1:]) + (np.log(given["sigma"]) if "sigma" in given else 0.0)
        signal = moving[0] + recursion.series(offset)
        self.root = recursion.tracer.register(logpdf(family, recursion.series(y), signal, given))
        self.nodes = nodes = list(recursion.tracer.nodes)
        self.inputs = [x.register for x in (*recursion.theta, *moving)]
        live, settled = set(self.inputs), set[int]()
        for i, node in enumerate(nodes):
            if not live.isdisjoint(node.operands):
                live.add(i)
                settled.update(
                    j for j in node.operands if j not in live and nodes[j].depends & TIME
                )
        self.inputs += sorted(settled)
        kept = [Expression(recursion.tracer, i) for i in self.inputs[space.size :]]
        self.series = np.zeros((len(y), len(kept)))
        program = recursion.compile([], Step([], 0.0, kept))
        program(np.zeros(space.size + 1), recursion.table(), self.series, np.zeros(1), None)
        self._programs: dict[str, Program] = {}

    def program(self, kind: str) -> Program:
        """The "total", or for each row its "value", its "scores" or its "curvature"."""
        if kind not in self._programs:
            recursion = Recursion(self._size)
            row = [recursion.series(np.zeros(0)) for _ in self.series.T]

            def along(k: int, x: Scalar) -> Scalar:
                given = [*recursion.theta, *row[:k], x, *row[k + 1 :]]
                known = dict(zip(self.inputs, given, strict=True))
                return replay(self.nodes, self.root, known, recursion.tracer.apply)

            def score(k: int, x: Expression) -> Scalar:
                return slope(functools.partial(along, k), x)[1]

            if kind == "scores":
                step = Step([], 0.0, [score(k, row[k]) for k in range(self.count)])
            elif kind == "curvature":
                step = Step([], 0.0, [-slope(functools.partial(score, 0), row[0])[1]])
            else:
                step = Step([], along(0, row[0]), [along(0, row[0])] * (kind == "value"))
            self._programs[kind] = recursion.compile([], step)
        return self._programs[kind]

    def by_row(self, kind: str, theta: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        """A program's outputs (rows, width), at predictors (rows, count) that have no offset."""
        series, program = self.series.copy(), self.program(kind)
        series[:, : self.count], out = predictors, np.empty((len(series), program.width))
        program(np.r_[theta, 0.0], series, out, np.zeros(1), None)
        return out
