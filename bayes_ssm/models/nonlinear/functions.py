"""A user's function of the state, compiled with its Jacobian for a whole cloud of states."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_ssm.data.types import Numeric
from bayes_ssm.kernels.traced import program
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.kernels.traced.program import PARAMETERS, TIME
from bayes_ssm.models.nonlinear.symbols import SymbolTracer


def arguments(function: Callable[..., object], skip: int) -> dict[str, bool]:
    """The names after the first `skip` that it takes, and whether each must be given."""
    try:
        listed = list(inspect.signature(function).parameters.values())[skip:]
    except (TypeError, ValueError):
        return {}
    return {
        each.name: each.default is each.empty
        for each in listed
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }


@functools.lru_cache(maxsize=64)  # new parameters or data make the same trace
def _written(nodes: tuple, known: tuple, x: tuple, zero: int, outputs: tuple) -> Program:
    return program.write(program.Trace(nodes, known, x, (), (), (), zero, outputs, None))


class Function:
    """`function(x, **named)`, or `function(y, x, **named)` if y is given.

    `named` and y have a row for each time. A function that cannot be traced is called for one
    state at a time and differenced, and `untraced` says why.
    """

    def __init__(
        self,
        what: str,
        function: Callable[..., Numeric],
        named: Mapping[str, np.ndarray],
        n: int,
        typical: np.ndarray,
        spread: np.ndarray,
        y: np.ndarray | None = None,
    ) -> None:
        self._function, self._names, self._spread = function, list(named), spread
        self._lead = 0 if y is None else y.shape[1]
        self._known = np.column_stack([np.zeros((n, 0)) if y is None else y, *named.values()])
        self._known = np.ascontiguousarray(self._known, dtype=float)
        self.m, self.untraced, self._sum = len(typical), "", np.zeros(1)
        first = int(np.argmax(np.isfinite(self._known).all(axis=1)))
        with np.errstate(all="ignore"):
            once, again = (self._plain(typical[None], first) for _ in range(2))
        if not np.array_equal(once, again, equal_nan=True):
            raise ValueError(
                f"{what} gave two answers for one state. It should draw no random numbers: the "
                "filter adds the noise."
            )
        self.size = once.shape[1]
        try:
            self._trace()
        except Exception as error:  # it has just run on numbers, so only the tracing is at fault
            self.untraced = str(error) or type(error).__name__
        else:
            if not np.allclose(self(typical[None], first), once, rtol=1e-8, equal_nan=True):
                self.untraced = "its trace gave another answer"

    def _call(self, x: np.ndarray, known: np.ndarray) -> np.ndarray:
        lead = [known[0] if self._lead == 1 else known[: self._lead].copy()] * (self._lead > 0)
        named = dict(zip(self._names, known[self._lead :], strict=True))
        if isinstance(named.get("t"), float):
            named["t"] = int(named["t"])
        found: Any = self._function(*lead, x.copy(), **named)
        if found is None:
            raise TypeError(f"{self._function!r} returned nothing. Add a return statement.")
        return np.hstack(list(found)) if isinstance(found, list | tuple) else np.ravel(found)

    def _plain(self, x: np.ndarray, t: int) -> np.ndarray:
        return np.array([self._call(row, self._known[t]) for row in x], dtype=float)

    def _trace(self) -> None:
        self._tracer = tracer = SymbolTracer()
        known, x = tracer.new(self._known.shape[1], PARAMETERS), tracer.new(self.m, TIME)
        self._inputs = tuple(each.register for each in x)
        self._outputs = list(self._call(np.array(x, object), np.array(known, object)))
        values = tuple(map(tracer.register, self._outputs))
        rows = [tracer.pull_back([(f, 1.0)], self._inputs.__contains__) for f in self._outputs]
        slopes = tuple(tracer.register(row.get(j, 0.0)) for row in rows for j in self._inputs)
        zero = tracer.register(0.0)
        head = tuple(tracer.nodes), tuple(each.register for each in known), self._inputs, zero
        self._program = functools.cache(lambda both: _written(*head, values + slopes * both))

    def _known_at(self, params: Mapping[str, float]) -> np.ndarray:
        known = self._known.copy()
        for j, name in enumerate(self._names, self._lead):
            if name in params:
                known[:, j] = params[name]
        return known

    def at(self, params: Mapping[str, float]) -> "Function":
        """Itself with other values of the parameters."""
        other = copy.copy(self)
        other._known = self._known_at(params)  # noqa: SLF001
        return other

    def compiled(self, params: Mapping[str, float]) -> tuple[int, np.ndarray]:
        """The address of its code, and what that takes at each time beside the state."""
        return int(self._program(False).address), self._known_at(params)

    def _run(self, x: np.ndarray, t: int, with_slopes: bool) -> np.ndarray:
        compiled = self._program(with_slopes)
        out = np.empty((len(x), compiled.width))
        compiled(self._known[t], np.ascontiguousarray(x), out, self._sum, None)
        return out

    def __call__(self, x: np.ndarray, t: int) -> np.ndarray:
        """The values (N, size) at the states (N, m)."""
        return self._plain(x, t) if self.untraced else self._run(x, t, False)

    def expand(self, x: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the Jacobians (N, size, m)."""
        if not self.untraced:
            out = self._run(x, t, True)
            return out[:, : self.size], out[:, self.size :].reshape(len(x), self.size, self.m)
        steps = 1e-5 * np.maximum(self._spread, 1e-3 * np.abs(x))
        slopes = [
            (self(x + steps * unit, t) - self(x - steps * unit, t)) / (2 * steps[:, [j]])
            for j, unit in enumerate(np.eye(self.m))
        ]
        return self(x, t), np.stack(slopes, axis=2)

    def degree(self, states: Sequence[int]) -> int:
        """0 if it ignores these states, 1 if it is affine in them given the others, and else 2."""
        if self.untraced:
            return 2
        return self._tracer.degree(self._outputs, {self._inputs[j] for j in states})
