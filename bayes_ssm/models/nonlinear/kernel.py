"""A bootstrap filter that is a function of its normal draws, and nearly a continuous one.

Particles are sorted before they are resampled, so a small change in the draws or the parameters
swaps a particle only for its neighbour (Deligiannidis, Doucet and Pitt 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import Cube, IntMatrix, Ints, Matrix, Vector, entry, loop
from bayes_ssm.kernels.native import call
from bayes_ssm.kernels.sequential.weights import locate, reweigh


class System(NamedTuple):
    """A model at one value of its parameters. The functions are addresses of traced programs."""

    transition: int
    transition_takes: Matrix  # its arguments but the state, a row a time
    observation: int
    observation_takes: Matrix
    outputs: int  # of `observation`
    start: Vector
    roots: Cube  # of the covariances of the start and of a shock
    y: Matrix  # zero where it is missing
    patterns: Ints  # for each time, which cells were seen, or -1 for none
    whiteners: Cube  # for each pattern. With none, `observation` gives log densities
    constants: Vector  # of each pattern's log density


@entry
def refresh(rng: np.random.Generator, normals: Vector, correlation: float, out: Vector) -> None:
    rest = math.sqrt(1.0 - correlation * correlation)
    for i in range(len(out)):
        out[i] = correlation * normals[i] + rest * rng.standard_normal()


@loop
def _project(x: Matrix, axis: Matrix, keys: Vector) -> None:
    """Each particle's place along the cloud's longest axis, which one power step keeps up with."""
    count, m = x.shape
    mean = 0.0
    for i in range(count):
        keys[i] = 0.0
        for j in range(m):
            keys[i] += axis[0, j] * x[i, j]
        keys[i] = keys[i] if abs(keys[i]) < 1e100 else 0.0
        mean += keys[i] / count
    if m > 1:
        size = 0.0
        for j in range(m):
            axis[1, j] = 0.0
            for i in range(count):
                axis[1, j] += (keys[i] - mean) * x[i, j]
            size += axis[1, j] * axis[1, j]
        if 0.0 < size < math.inf:
            for j in range(m):
                axis[0, j] = axis[1, j] / math.sqrt(size)


@loop
def _sort(keys: Vector, bins: Ints, places: Ints, order: Ints) -> None:
    """Into bins, which leaves little for the insertion sort to do."""
    low = high = keys[0]
    for key in keys:
        low, high = min(low, key), max(high, key)
    scale = (len(bins) - 2) / (high - low + 1e-300)
    for b in range(len(bins)):
        bins[b] = 0
    for i in range(len(keys)):
        places[i] = int((keys[i] - low) * scale) if high > low else 0
        bins[places[i] + 1] += 1
    for b in range(1, len(bins)):
        bins[b] += bins[b - 1]
    for i in range(len(keys)):
        order[bins[places[i]]] = i
        bins[places[i]] += 1
    for i in range(1, len(keys)):
        own, j = order[i], i
        while j > 0 and keys[order[j - 1]] > keys[own]:
            order[j], j = order[j - 1], j - 1
        order[j] = own


@loop
def _weigh(system: System, t: int, found: Matrix, order: Ints, logs: Vector) -> None:
    pattern, p = system.patterns[t], found.shape[1]
    for place in range(len(order)):
        i, total = order[place], 0.0
        if pattern >= 0 and len(system.whiteners) == 0:
            for j in range(p):
                total += found[i, j]
        elif pattern >= 0:
            total = system.constants[pattern]
            for j in range(p):
                error = 0.0
                for k in range(j + 1):
                    error += system.whiteners[pattern, j, k] * (system.y[t, k] - found[i, k])
                total -= 0.5 * error * error
        logs[place] = total


@entry
def estimate(system: System, normals: Vector, x: Cube, parents: IntMatrix, path: Matrix) -> float:
    """The log of an unbiased estimate of the likelihood. `path` is left one particle's history.

    x (time, particle, state) and `parents` are room. `normals` has a number for each cell of x, and
    then one for each time.
    """
    n, count, m = x.shape
    means, found, unused = np.empty((count, m)), np.empty((count, system.outputs)), np.empty(1)
    keys, logs, factors = np.empty(count), np.empty(count), np.empty(count)
    shares, axis, bins = np.empty(count), np.ones((2, m)), np.empty(2 * count + 2, np.int64)
    order, chosen, loglike = np.empty(count, np.int64), np.empty(count, np.int64), 0.0
    for t in range(n):
        if t:
            call(
                system.transition, system.transition_takes[t - 1], x[t - 1], count, means, unused, 0
            )
        for i in range(count):
            for j in range(m):
                value = means[parents[t - 1, i], j] if t else system.start[j]
                for k in range(m):
                    value += system.roots[min(t, 1), j, k] * normals[(t * count + i) * m + k]
                x[t, i, j] = value
        if system.patterns[t] >= 0:
            call(system.observation, system.observation_takes[t], x[t], count, found, unused, 0)
        _project(x[t], axis, keys)
        _sort(keys, bins, chosen, order)
        _weigh(system, t, found, order, factors)
        uniform = 0.5 * math.erfc(normals[x.size + t] / math.sqrt(2.0))
        for i in range(count):
            logs[i], keys[i] = 0.0, (i + uniform) / count
        loglike += reweigh(logs, factors, shares)[0] - math.log(count)
        if loglike == -math.inf:
            return loglike
        wanted = count if t < n - 1 else 1  # at the end, one draw to trace back
        keys[0] = uniform / wanted
        locate(shares, keys[:wanted], chosen)
        for i in range(wanted):
            parents[t, i] = order[chosen[i]]
    i = 0
    for t in range(n - 1, -1, -1):
        i = parents[t, i]
        for j in range(m):
            path[t, j] = x[t, i, j]
    return loglike
