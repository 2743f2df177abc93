"""A whole series as one PyMC variable."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
import pymc as pm
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable

# From rows of parameters, and the data that stand beside them, to rows of series.
Draw = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
Logp = Callable[[TensorVariable, TensorVariable], TensorVariable]  # of the value and the parameters


def _draw_from_numba(rv_type: type, random: Callable[..., np.ndarray], ndim: int) -> None:
    """Tell PyTensor's Numba backend how to draw a series, which it would else guess with a warning.

    `random` is a few lines of Python around kernels that are compiled already, so stepping out to
    it costs microseconds a series, where linking those kernels in would cost seconds of compiling.
    """
    array = numba.types.Array(numba.float64, ndim, "C")

    def core(op: Op, node: Apply) -> tuple[Callable[..., np.ndarray], None]:
        def in_python(theta: np.ndarray, like: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return np.ascontiguousarray(random(theta, like, rng), float)

        @numba.njit
        def draw(rng: np.random.Generator, theta: np.ndarray, like: np.ndarray) -> np.ndarray:
            with numba.objmode(series=array):
                series = in_python(theta, like, rng)
            return series

        return draw, None  # no cache key: the function is this model's own

    numba_core_rv_funcify.register(rv_type)(core)


def add_series(
    name: str,
    theta: TensorVariable,
    like: TensorVariable,
    logp: Logp,
    draw: Draw,
    **options: object,
) -> TensorVariable:
    """Register a series with the shape of `like`, since PyMC reads that from the parameters."""
    ndim = like.ndim

    def random(
        theta: np.ndarray,
        like: np.ndarray,
        rng: np.random.Generator,
        size: Sequence[int] | None = None,
    ) -> np.ndarray:
        batch, like = (
            theta.shape[:-1] if size is None else tuple(size),
            like[(0,) * (like.ndim - ndim)],
        )
        rows = np.broadcast_to(theta, (*batch, theta.shape[-1]))
        rows = np.array(rows, order="C").reshape(int(np.prod(batch)), theta.shape[-1])
        return draw(rows, like, rng).reshape(*batch, *like.shape)

    series = pm.CustomDist(
        name,
        theta,
        like,
        logp=lambda value, theta, _: logp(value, theta),
        random=random,
        signature="(k),({0})->({0})".format(",".join("np"[:ndim])),
        **options,
    )
    _draw_from_numba(type(series.owner.op), random, ndim)
    return series
