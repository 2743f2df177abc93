"""The noise's log variance h, as a function of its parameters and of nearly standard normal u.

About a fixed centre, a quadratic stands for each time's log likelihood, and a line for the noise in
the leverage. That makes h normal with a tridiagonal precision, whose root turns u into h. With u
held, the parameters move almost as if h were integrated out (Kleppe 2019). The same normal proposes
blocks of h (Shephard and Pitt 1997). Only the true density accepts, so neither move is approximate.
"""

import math
from typing import NamedTuple

import numba

from bayes_ssm.kernels.jit import ZERO, Ints, Matrix, Pointer, Vector, entry, inline, kernel, loop
from bayes_ssm.kernels.log_density import Coordinates, enter, room_for
from bayes_ssm.kernels.mixture import quick_exp
from bayes_ssm.kernels.native import unpacker

# The rows of `Given.rows`. X is h less its CENTRE, SHRINK is exp(-CENTRE / 2), and NOISE is the
# errors times that. SWELL is exp(variance of h / 8). The precision has DIAGONAL and BESIDE.
CENTRE, SHRINK, SWELL, SEEN, NOISE, X, U, DIAGONAL, BESIDE, PULL, PIVOT, MEAN, SPARE, OLD = range(
    14
)
ROWS = 14
LOCAL_SHARE, KEPT = 0.2, 0.8  # some blocks keep so much of their u, and can climb into a tail


class Given(NamedTuple):
    coordinates: Coordinates
    places: (
        Ints  # in theta, of the mean, phi, sigma, the leverage and nu. -1 for one that is fixed.
    )
    values: Vector  # those five, at the point last evaluated. Normal noise has an infinite nu.
    rows: Matrix  # (ROWS, n)


_unpack = unpacker(Given)


@loop
def _lay(given: Given) -> None:
    """The normal's precision, and its precision times its mean."""
    values, rows = given.values, given.rows
    mean, phi, sigma, rho, heavy = values[0], values[1], values[2], values[3], 1.0 / values[4]
    centre, swell, seen, noise = rows[CENTRE], rows[SWELL], rows[SEEN], rows[NOISE]
    diagonal, beside, pull, n = rows[DIAGONAL], rows[BESIDE], rows[PULL], rows.shape[1]
    plain = 1.0 / (sigma * sigma)
    extra = plain * rho * rho / (1.0 - rho * rho)
    for t in range(n):
        q = noise[t] * swell[t] * swell[t]
        damped = 1.0 / (1.0 + heavy * q * q)
        weight = 0.5 * (1.0 + heavy) * q * q * damped
        diagonal[t], pull[t] = weight * damped, weight - 0.5 * seen[t]
    weight, constant = plain * (1.0 - phi * phi), mean - centre[0]
    for t in range(n):
        diagonal[t] += weight
        pull[t] += weight * constant
        if t < n - 1:
            lean, weight = rho * sigma * noise[t] * swell[t], plain + extra * seen[t]
            slope, constant = (
                phi - 0.5 * lean,
                mean + phi * (centre[t] - mean) - centre[t + 1] + lean,
            )
            beside[t] = -weight * slope
            diagonal[t] += weight * slope * slope
            pull[t] -= weight * slope * constant


@loop
def _factor(rows: Matrix, start: int, stop: int) -> float:
    """For a block, given X outside it: X[t] is MEAN - BESIDE PIVOT^2 X[t + 1] + PIVOT U.

    It gives the sum of the logs of PIVOT.
    """
    diagonal, beside, pull, pivot, mean = (
        rows[DIAGONAL],
        rows[BESIDE],
        rows[PULL],
        rows[PIVOT],
        rows[MEAN],
    )
    logs, product, variance = 0.0, 1.0, 0.0
    link, level = (beside[start - 1], rows[X, start - 1]) if start else (0.0, 0.0)
    for t in range(start, stop):
        variance = 1.0 / (diagonal[t] - link * link * variance)
        mean[t] = level = (pull[t] - link * level) * variance
        pivot[t], link, product = math.sqrt(variance), beside[t], product * variance
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    return 0.5 * (logs + math.log(product))


@inline
def _later(rows: Matrix, t: int) -> float:
    return rows[X, t] if t < rows.shape[1] else 0.0


@loop
def _colour(rows: Matrix, start: int, stop: int) -> None:
    x, u, pivot, mean, beside = rows[X], rows[U], rows[PIVOT], rows[MEAN], rows[BESIDE]
    later = _later(rows, stop)
    for t in range(stop - 1, start - 1, -1):
        x[t] = later = (mean[t] + pivot[t] * u[t]) - beside[t] * pivot[t] * pivot[t] * later


@loop
def _whiten(rows: Matrix, start: int, stop: int) -> None:
    x, u, pivot, mean, beside = rows[X], rows[U], rows[PIVOT], rows[MEAN], rows[BESIDE]
    for t in range(start, stop):
        u[t] = (x[t] - mean[t]) / pivot[t] + beside[t] * pivot[t] * _later(rows, t + 1)


@loop
def _log_density(given: Given, start: int, stop: int) -> float:
    """The true terms in which a block has a part, with the constants of those times."""
    values, rows = given.values, given.rows
    mean, phi, sigma, rho, nu = values[0], values[1], values[2], values[3], values[4]
    first, n = max(start - 1, 0), rows.shape[1]
    x, z, noise = rows[X][first:], rows[SPARE][first:stop], rows[NOISE][first:]
    centre, seen, extra = rows[CENTRE][first:], rows[SEEN][first:], rho * rho / (1.0 - rho * rho)
    for t in range(len(z)):
        z[t] = noise[t] * quick_exp(-0.5 * x[t])
    shocks = 0.0 if first else (x[0] + centre[0] - mean) ** 2 * (1.0 - phi * phi)
    leaning = count = total = 0.0
    for t in range(min(stop, n - 1) - first):
        shock = (
            x[t + 1] + centre[t + 1] - mean - phi * (x[t] + centre[t] - mean) - rho * sigma * z[t]
        )
        shocks += shock * shock * (1.0 + extra * seen[t])
        leaning += seen[t]
    value = -0.5 * shocks / (sigma * sigma)
    heavy, product = 1.0 / nu, 1.0
    for t in range(len(z)):
        count += seen[t]
        if heavy:
            total += seen[t] * x[t]
            product *= 1.0 + heavy * z[t] * z[t]
            if product > 1e100:
                value, product = value - 0.5 * (nu + 1.0) * math.log(product), 1.0
        else:
            total += seen[t] * x[t] + z[t] * z[t]
    if heavy:
        value -= 0.5 * (nu + 1.0) * math.log(product)
        value += count * (math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu))
    if stop - start == n:
        value += 0.5 * (math.log1p(-phi * phi) - leaning * math.log1p(-rho * rho))
        value -= n * math.log(sigma)
    return value - 0.5 * total


@loop
def _observe(given: Given, errors: Vector) -> None:
    rows = given.rows
    for t in range(len(errors)):
        rows[SEEN, t] = errors[t] == errors[t]
        rows[NOISE, t] = errors[t] * rows[SHRINK, t] if errors[t] == errors[t] else 0.0
    _lay(given)


@entry
def recentre(packed: Ints, errors: Vector, rate: float) -> None:
    """Move the centre and its spread so far towards the normal's own. X keeps its h."""
    given = _unpack(packed)
    rows, mean, variance = given.rows, 0.0, 0.0
    _observe(given, errors)
    _factor(rows, ZERO, len(errors))
    for t in range(len(errors) - 1, -1, -1):
        own = rows[PIVOT, t] * rows[PIVOT, t]
        link = rows[BESIDE, t] * own
        mean, variance = rows[MEAN, t] - link * mean, own + link * link * variance
        step = rate * min(2.0, max(-2.0, mean))
        rows[CENTRE, t] += step
        rows[X, t] -= step
        rows[SHRINK, t] = math.exp(-0.5 * rows[CENTRE, t])
        rows[SWELL, t] += rate * (math.exp(min(variance, 4.0) / 8) - rows[SWELL, t])


@entry
def refresh(packed: Ints, errors: Vector, length: int, normals: Vector, uniforms: Vector) -> float:
    """Move X in blocks of `length`, and leave U standing for it. It gives the share accepted.

    It needs a normal number for each time, and one uniform more than two for each block.
    """
    given = _unpack(packed)
    rows, n = given.rows, len(errors)
    x, u, old = rows[X], rows[U], rows[OLD]
    _observe(given, errors)
    start, stop, blocks, accepted = ZERO, min(n, 1 + int(uniforms[0] * length)), 0, 0
    while start < n:
        kept = KEPT if uniforms[2 * blocks + 1] < LOCAL_SHARE else 0.0
        _factor(rows, start, stop)
        _whiten(rows, start, stop)
        gain, fresh = -_log_density(given, start, stop), math.sqrt(1.0 - kept * kept)
        for t in range(start, stop):
            old[t], new = x[t], kept * u[t] + fresh * normals[t]
            u[t], gain = new, gain + 0.5 * (new * new - u[t] * u[t])
        _colour(rows, start, stop)
        if math.log(uniforms[2 * blocks + 2]) < gain + _log_density(given, start, stop):
            accepted += 1
        else:
            for t in range(start, stop):
                x[t] = old[t]
        start, stop, blocks = stop, min(n, stop + length), blocks + 1
    _factor(rows, ZERO, n)
    _whiten(rows, ZERO, n)
    return accepted / blocks


@kernel
def _value(given: Given, point: Vector) -> float:
    registers, theta, _ = room_for(given.coordinates)
    value, n = enter(given.coordinates, point, registers, theta), given.rows.shape[1]
    for i in range(len(given.places)):
        if given.places[i] >= 0:
            given.values[i] = theta[given.places[i]]
    _lay(given)
    value += _factor(given.rows, ZERO, n)
    _colour(given.rows, ZERO, n)
    return value + _log_density(given, ZERO, n)


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """Of the parameters given U: see `kernels.log_density.SIGNATURE`. It has no gradient.

    It leaves `values` and X at that point.
    """
    out[0] = _value(_unpack(data), numba.carray(x, size))
    return 0 if math.isfinite(out[0]) else 1
