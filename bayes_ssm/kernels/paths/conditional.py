"""The conditional density of one parameter given the missing data, and its slice update."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.gaussian.template import Template, fill
from bayes_ssm.kernels.jit import NO, Matrix, Vector, kernel
from bayes_ssm.kernels.log_density import log_prior
from bayes_ssm.kernels.paths.form import Form, Path, walk
from bayes_ssm.kernels.paths.observed import observed
from bayes_ssm.kernels.slice_sampling import slice_sampler
from bayes_ssm.kernels.tape import Tape

# How a parameter enters the joint density of the data and the missing data.
HELD = 0  # it is not updated here
LINEAR = 1  # the residuals and shocks are linear in it
SIGNED = 2  # the same for a noncentred sigma, whose sign is free
SCALE = 3  # it is the standard deviation of some centred shocks, or of the noise
GENERAL = 4


class Chain(NamedTuple):
    """One chain's state and working space."""

    template: Template
    prior: Tape
    y: Matrix
    u: Vector
    theta: Vector
    x: Vector
    path: Path
    system: System  # views of `buffer`
    buffer: Vector
    registers: Matrix
    priors: Matrix  # the registers of `prior`


@kernel
def refresh(chain: Chain, form: Form) -> float:
    """Bring the system and the path into line with theta and x. Returns log p(x, y | theta)."""
    layout = chain.template.layout
    fill(chain.template, chain.theta, chain.registers, chain.buffer)
    if not start(chain.system, layout.stationary):
        return -math.inf
    value = walk(chain.system, layout, form, chain.x, chain.path, NO)
    return value + observed(
        chain.system, layout, form, chain.y, chain.path, 0.0, chain.system, chain.y[:0]
    )


@kernel
def _density(
    u: float, chain: Chain, form: Form, i: int, kind: int, first: float, second: float
) -> float:
    chain.u[i] = u
    value = log_prior(chain.prior, chain.u, chain.priors, chain.theta)
    theta = chain.theta[i]
    if not value > -math.inf:
        return -math.inf
    if kind == GENERAL:
        return value + refresh(chain, form)
    if kind == SCALE:  # `first` shocks, whose squares sum to `second`
        return value - first * math.log(theta) - 0.5 * second / (theta * theta)
    if kind == SIGNED:  # both signs are summed
        second = abs(second)
        value += math.log1p(math.exp(-2.0 * first * second * theta))
    return value - 0.5 * first * (theta - second) * (theta - second)  # precision and mean


_slice = slice_sampler(_density, 50)


@kernel
def slice_update(
    chain: Chain,
    form: Form,
    i: int,
    kind: int,
    first: float,
    second: float,
    width: float,
    rng: np.random.Generator,
) -> float:
    """Update u[i] by slice sampling, and return how far it went.

    Except for a GENERAL parameter, `first` and `second` sum up the likelihood, so that each
    evaluation costs O(1).
    """
    origin = chain.u[i]
    return abs(_slice(origin, width, (chain, form, i, kind, first, second), rng) - origin)
