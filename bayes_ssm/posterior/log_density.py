"""A compiled log density with its data, ready for an optimiser or for NUTS."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from bayes_ssm.kernels.jit import c_entry
from bayes_ssm.kernels.log_density import SIGNATURE
from bayes_ssm.kernels.native import pack

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@functools.cache
def compiled(density: Callable[..., int]) -> Any:
    return c_entry(density, SIGNATURE)


class LogDensity:
    """`density` is a kernel with `kernels.log_density.SIGNATURE`, which unpacks `record`."""

    def __init__(self, density: Callable[..., int], record: tuple[object, ...], size: int) -> None:
        self.function, self.data, self.size = compiled(density), pack(record), size
        self._record = record  # an address in it keeps its code alive
        self._call = _CALL(self.function.address)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient. A point that fails gives -inf."""
        size = self.size
        room = np.zeros(2 * size + 1)
        room[:size] = x
        at = room.ctypes.data
        if self._call(size, at, at + 8 * size, at + 16 * size, self.data.ctypes.data):
            return -np.inf, np.zeros(size)
        return float(room[-1]), room[size:-1]


class Differentiable(Protocol):
    """What an optimiser needs of a log density."""

    size: int

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...
