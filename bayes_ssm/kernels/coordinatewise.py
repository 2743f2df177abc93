"""Slice updates of a few coordinates of any compiled log density, with the rest held."""

import math

import numpy as np

from bayes_ssm.kernels.jit import Ints, Vector, entry, kernel
from bayes_ssm.kernels.native import call
from bayes_ssm.kernels.slice_sampling import slice_sampler


@kernel
def _density(value: float, address: int, data: Ints, x: Vector, i: int, out: Vector) -> float:
    x[i] = value
    return -math.inf if call(address, len(x), x, 0, out, data) else out[0]


_slice = slice_sampler(_density, 50)


@entry
def update(
    address: int,
    data: Ints,
    x: Vector,
    places: Ints,
    widths: Vector,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """`widths` are the slices' at `places`, and adapt at `rate`."""
    out = np.zeros(1)
    for k, i in enumerate(places):
        origin = x[i]
        moved = abs(_slice(origin, widths[k], (address, data, x, i, out), rng) - origin)
        widths[k] += rate * (4.0 * moved - widths[k])
