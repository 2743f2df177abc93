"""What every compiled log posterior shares: its C signature, its priors and its coordinates."""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from bayes_ssm.kernels.jit import Matrix, Pointer, Vector, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.tape import ADJOINT, VALUE, Tape, run, run_back

_DOUBLES = types.CPointer(types.float64)

# nutpie's convention: (size, point, gradient, log density, data), returning 0 or else a positive
# code for a point to be rejected. Where the states are integrated out, the gradient may be null.
SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)


class Coordinates(NamedTuple):
    """The sampler moves x. The tape takes u = origin + basis @ x, over the first len(u) of x.

    Its outputs are the parameters, and last the log prior of u.
    """

    prior: Tape
    origin: Vector
    basis: Matrix


@kernel
def room_for(coordinates: Coordinates) -> tuple[Matrix, Vector, Vector]:
    """The registers, theta and its gradient that `enter` and `leave` need."""
    prior = coordinates.prior
    k, rows = len(prior.outputs) - 1, prior.inputs + len(prior.code) + 1
    return view(np.zeros(4 * rows), 0, rows, 4), np.zeros(k), np.zeros(k)


@loop
def log_prior(prior: Tape, u: Vector, registers: Matrix, theta: Vector) -> float:
    """Fill theta from u, and return the log prior of u."""
    run(prior, u, registers)
    for i in range(len(theta)):
        theta[i] = registers[prior.outputs[i], VALUE]
    return registers[prior.outputs[len(theta)], VALUE]


@kernel
def enter(coordinates: Coordinates, x: Vector, registers: Matrix, theta: Vector) -> float:
    """Fill `theta` from x, and return the log prior."""
    prior, origin, basis = coordinates
    u = np.zeros(len(origin))
    for i in range(len(u)):
        u[i] = origin[i]
    for j in range(len(u)):  # in this order no addition waits for the one before
        for i in range(len(u)):
            u[i] += basis[i, j] * x[j]
    return log_prior(prior, u, registers, theta)


@loop
def leave(
    coordinates: Coordinates, value: float, registers: Matrix, dtheta: Vector, dx: Vector
) -> int:
    """The adjoint of `enter`, given the likelihood's gradient. Returns the code for nutpie."""
    prior, origin, basis = coordinates
    for i in range(len(dtheta)):
        registers[prior.outputs[i], ADJOINT] += dtheta[i]
    registers[prior.outputs[len(dtheta)], ADJOINT] += 1.0
    run_back(prior, registers)
    for j in range(len(origin)):
        dx[j] = 0.0
    for i in range(len(origin)):
        adjoint = registers[i, ADJOINT]
        for j in range(len(origin)):
            dx[j] += basis[i, j] * adjoint
    for j in range(len(dx)):
        value += 0.0 * dx[j]
    return 0 if math.isfinite(value) else 1


KEEP_SIGNATURE = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


def keep_first(size: int, kept: int, x: Pointer, out: Pointer, data: Pointer) -> int:
    """What nutpie stores of a point: the parameters, and not the path that may follow them."""
    for i in range(kept):
        out[i] = x[i]
    return 0
