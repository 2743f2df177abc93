"""The likelihood of many series that load on few states, after Jungbacker and Koopman (2015).

With L L' = Z' Z / h over the series seen at t, and L x = Z' (y - d) / h, the data say of the state
just what x = L' a + N(0, I) says. So the filter runs on x, which has a cell for each loaded state.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.gaussian.system import System, matrices
from bayes_ssm.kernels.gaussian.template import (
    fill,
    fill_back,
    log_likelihood,
    room,
    unpack_template,
)
from bayes_ssm.kernels.jit import Ints, Matrix, Pointer, Vector, entry, kernel, loop
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import is_null, unpacker, view
from bayes_ssm.kernels.rows import add, combine, copy, dot

MOST_SQUARES = 1e9  # past this, x'x cancels too many of their digits, and the full filter runs


class Wide(NamedTuple):
    """A system whose Z and h are the same at all times. r is the number of loaded states."""

    full: Ints  # a packed template
    y: Matrix
    narrow: Ints  # the packed template of x. Its inputs are theta, each L, and x as minus d
    zeros: Matrix  # (n, r): what that template observes
    loaded: Ints
    pattern: Ints  # (n,): the row of `seen` at each time
    seen: Matrix  # (patterns, p), of ones and zeros
    rows: Matrix  # (2 p, n padded): each series, zero at its gaps, and then a one where it is seen


class Posterior(NamedTuple):
    coordinates: Coordinates
    wide: Wide


class Work(NamedTuple):
    """A gradient has the same form."""

    L: Matrix  # (patterns * r, r)
    x: Matrix  # (n, r)
    W: Matrix  # (r, p): Z' / h
    sums: Matrix  # (r, n padded): W times the errors


_unpack, _unpack_wide = unpacker(Posterior), unpacker(Wide)


@kernel
def _work(inputs: Vector, size: int, wide: Wide) -> Work:
    (n, r), (count, p) = wide.zeros.shape, wide.seen.shape
    x, width = view(inputs, size + count * r * r, n, r), wide.rows.shape[1]
    space = np.zeros(r * (p + width))
    W, sums = view(space, 0, r, p), view(space, r * p, r, width)
    return Work(view(inputs, size, count * r, r), x, W, sums)


@loop
def _over(value: float, pivot: float) -> float:
    """A pivot is zero where the series seen say nothing more of that state."""
    return value / pivot if pivot else 0.0


@loop
def _collapse(wide: Wide, system: System, work: Work, errors: Matrix, sums: Matrix) -> None:
    """`sums` gets each series' count and its sum of squared errors."""
    rows, seen, loaded, (L, x, W, weighed) = wide.rows, wide.seen, wide.loaded, work
    r, p = W.shape
    for j in range(r):
        for i in range(p):
            W[j, i] = system.Z[i, loaded[j]] / system.h[0, i]
    for g in range(len(seen)):
        for j in range(r):
            for k in range(j + 1):
                whole = 0.0
                for i in range(p):
                    whole += seen[g, i] * W[j, i] * system.Z[i, loaded[k]]
                left = whole
                for q in range(k):
                    left -= L[g * r + j, q] * L[g * r + k, q]
                if k < j:
                    L[g * r + j, k] = _over(left, L[g * r + k, k])
                elif left > 1e-11 * whole:
                    L[g * r + j, j] = math.sqrt(left)
    copy(errors, 0, rows, 0, p)
    for i in range(p):
        if len(system.d) == 1:
            add(errors, i, -system.d[0, i], rows, p + i, 1)
        for t in range(len(x) if len(system.d) > 1 else 0):
            errors[i, t] -= system.d[t, i] if rows[p + i, t] else 0.0
        sums[0, i], sums[1, i] = dot(rows, p + i, rows, p + i), dot(errors, i, errors, i)
    for j in range(r):
        combine(weighed, j, W, j, errors, p)
    for t in range(len(x)):
        g = wide.pattern[t]
        for j in range(r):
            left = weighed[j, t]
            for k in range(j):
                left -= L[g * r + j, k] * x[t, k]
            x[t, j] = _over(left, L[g * r + j, j])


@loop
def _collapse_back(
    wide: Wide, system: System, work: Work, errors: Matrix, sums: Matrix, back: Work, grad: System
) -> None:
    """The adjoint of `_collapse`, with that of the terms which `_log_likelihood` adds."""
    rows, seen, loaded, h = wide.rows, wide.seen, wide.loaded, system.h
    (L, x, W, _), (dL, dx, dW, slopes) = work, back
    r, p = W.shape
    for t in range(len(x)):
        g = wide.pattern[t]
        for j in range(r - 1, -1, -1):
            slopes[j, t] = slope = _over(dx[t, j] + x[t, j], L[g * r + j, j])
            for k in range(j + 1):
                dL[g * r + j, k] -= slope * x[t, k]
                dx[t, k] -= slope * L[g * r + j, k]
    for i in range(p):
        for j in range(r):
            dW[j, i] = dot(slopes, j, errors, i)
        for j in range(r):  # the errors become h times the gradient for d, where y is seen
            add(errors, i, -W[j, i] * h[0, i], slopes, j, 1)
        if len(system.d) == 1:
            grad.d[0, i] += dot(errors, i, rows, p + i) / h[0, i]
        for t in range(len(x) if len(system.d) > 1 else 0):
            grad.d[t, i] += errors[i, t] * rows[p + i, t] / h[0, i]
    for g in range(len(seen)):
        for j in range(r - 1, -1, -1):
            for k in range(j, -1, -1):
                slope = _over(dL[g * r + j, k], L[g * r + k, k]) * (0.5 if k == j else 1.0)
                if k < j:
                    dL[g * r + k, k] -= slope * L[g * r + j, k]
                for q in range(k):
                    dL[g * r + j, q] -= slope * L[g * r + k, q]
                    dL[g * r + k, q] -= slope * L[g * r + j, q]
                for i in range(p):
                    dW[j, i] += slope * seen[g, i] * system.Z[i, loaded[k]]
                    grad.Z[i, loaded[k]] += slope * seen[g, i] * W[j, i]
    for i in range(p):
        grad.h[0, i] += 0.5 * (sums[1, i] / h[0, i] - sums[0, i]) / h[0, i]
        for j in range(r):
            grad.Z[i, loaded[j]] += dW[j, i] / h[0, i]
            grad.h[0, i] -= dW[j, i] * W[j, i] / h[0, i]


@kernel
def _collapsed(
    wide: Wide, theta: Vector, inputs: Vector
) -> tuple[Matrix, System, Work, Matrix, Matrix]:
    """Fill the narrow template's `inputs`, which start at zero."""
    template, p, width = unpack_template(wide.full), wide.y.shape[1], wide.rows.shape[1]
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, work = matrices(buffer, template.layout.shapes), _work(inputs, len(theta), wide)
    errors, sums = view(np.empty(p * width), 0, p, width), view(np.zeros(2 * p), 0, 2, p)
    _collapse(wide, system, work, errors, sums)
    for i in range(len(theta)):
        inputs[i] = theta[i]
    return registers, system, work, errors, sums


@entry
def narrow_inputs(packed: Ints, thetas: Matrix, out: Matrix) -> None:
    """Fill `out`, which starts at zero, with the narrow template's inputs at each theta."""
    wide = _unpack_wide(packed)
    for i in range(len(thetas)):
        _collapsed(wide, thetas[i], out[i])


@kernel
def _log_likelihood(wide: Wide, theta: Vector, dtheta: Vector) -> float:
    template, p, size = unpack_template(wide.full), wide.y.shape[1], len(theta)
    inputs = np.zeros(unpack_template(wide.narrow).tape.inputs)
    registers, system, work, errors, sums = _collapsed(wide, theta, inputs)
    squares, rest = 0.0, -wide.zeros.size * LOG_2PI
    for i in range(p):
        squares += sums[1, i] / system.h[0, i]
        rest += sums[0, i] * (LOG_2PI + math.log(system.h[0, i]))
    if not squares < MOST_SQUARES:
        return log_likelihood(template, wide.y, theta, dtheta)
    for i in range(len(inputs) - wide.zeros.size, len(inputs)):
        squares -= inputs[i] * inputs[i]
    slopes = np.zeros(len(inputs) if len(dtheta) else 0)
    value = log_likelihood(unpack_template(wide.narrow), wide.zeros, inputs, slopes) - 0.5 * (
        squares + rest
    )
    if len(dtheta) and value > -math.inf:
        dbuffer = np.zeros(len(template.base))
        grad = matrices(dbuffer, template.layout.shapes)
        _collapse_back(wide, system, work, errors, sums, _work(slopes, size, wide), grad)
        fill_back(template, registers, dbuffer, dtheta)
        for i in range(size):
            dtheta[i] += slopes[i]
    return value


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, wide = _unpack(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        value += _log_likelihood(wide, theta, dtheta[: 0 if is_null(gradient) else len(dtheta)])
    out[0] = value
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
