"""The Gibbs sweep: a path from the simulation smoother, then the parameters given a form's x."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.simulate import draw_states
from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import Template, fill, room
from bayes_ssm.kernels.jit import YES, ZERO, IntMatrix, Ints, Matrix, Vector, entry, kernel
from bayes_ssm.kernels.log_density import log_prior
from bayes_ssm.kernels.native import unpacker, view
from bayes_ssm.kernels.paths.conditional import (
    GENERAL,
    LINEAR,
    SCALE,
    SIGNED,
    Chain,
    refresh,
    slice_update,
)
from bayes_ssm.kernels.paths.form import (
    FIRST,
    GROUP,
    START,
    STRIDE,
    Form,
    new_path,
    walk,
)
from bayes_ssm.kernels.rows import VECTOR_WIDTH, copy, dot
from bayes_ssm.kernels.tape import Tape

ONE_FORM, RANDOM, INTERWEAVE = range(3)
KIND, OWNS, CONJUGATE = range(3)


class Scheme(NamedTuple):
    """A form, and how each parameter is updated under it."""

    form: Form
    updates: IntMatrix  # (k, 3): KIND; the group that a sigma OWNS, -1 for noise; if CONJUGATE
    hyper: Matrix  # (k, 2): a conjugate normal's mean and sd, or inverse gamma's shape and scale


class Sweep(NamedTuple):
    template: Template
    prior: Tape
    mode: int
    first: Scheme
    second: Scheme  # unused under ONE_FORM
    # Updates are then picked at random, so that the sweep can serve as a Metropolis proposal.
    reversible: int = 0


_unpack = unpacker(Sweep)


@kernel
def _residuals(chain: Chain, form: Form, noise: float, out: Matrix, row: int) -> None:
    """All that is standard normal under the model, as one row."""
    path, n, m = chain.path, len(chain.y), chain.template.layout.m
    for t in range(n):
        if chain.y[t, 0] == chain.y[t, 0]:
            out[row, t] = (chain.y[t, 0] - path.signal[t]) / noise
        for j in range(m):
            out[row, n + t * m + j] = path.shock[t, j]


@kernel
def _flip(chain: Chain, form: Form, group: int) -> None:
    """Change the sign of a group's x, which stands for a change in the sign of its sigma."""
    for j in chain.template.layout.stationary:
        if form.states[j, GROUP] == group:
            chain.x[form.states[j, START]] *= -1.0
    for j in form.driven:
        if form.states[j, GROUP] == group:
            for t in range(len(chain.y) - 1):
                chain.x[form.states[j, FIRST] + t * form.states[j, STRIDE]] *= -1.0


@kernel
def _regression(
    chain: Chain, scheme: Scheme, only: int, widths: Vector, rng: np.random.Generator
) -> None:
    """Update the parameters that act as regression coefficients (7.5.2.2 and 7.5.2.3).

    Those with normal priors are drawn jointly and exactly, and the others one at a time.
    """
    form, updates, hyper = scheme
    u, theta, k = chain.u, chain.theta, 0
    members = np.empty(len(u), np.int64)
    for conjugate in range(1, -1, -1):
        for i in range(len(u)):
            if LINEAR <= updates[i, KIND] <= SIGNED and updates[i, CONJUGATE] == conjugate:
                together = conjugate and updates[only, CONJUGATE] and updates[only, KIND] <= SIGNED
                if only < 0 or i == only or together:
                    members[k] = i
                    k += 1
    if k == 0:
        return
    length = (
        (len(chain.y) * (chain.template.layout.m + 1) + VECTOR_WIDTH) // VECTOR_WIDTH * VECTOR_WIDTH
    )
    space = np.zeros((k + 1) * length + (k + 5) * (k + 1))
    R, G = view(space, 0, k + 1, length), view(space, (k + 1) * length, k + 5, k + 1)
    old, step, slope, change = k + 1, k + 2, k + 3, k + 4  # rows of G below the cross products
    noise = math.sqrt(chain.system.h[0, 0])
    _residuals(chain, form, noise, R, k)
    for a in range(k):  # the regressor is the fall in the residuals when the parameter rises
        i = members[a]
        G[old, a], before = theta[i], u[i]
        u[i] += -1.0 if u[i] > 0.0 and updates[i, KIND] == LINEAR else 1.0
        log_prior(chain.prior, u, chain.priors, theta)
        G[step, a] = theta[i] - G[old, a]
        G[slope, a] = G[step, a] / (u[i] - before)
        refresh(chain, form)
        _residuals(chain, form, noise, R, a)
        for q in range(length):
            R[a, q] = (R[k, q] - R[a, q]) / G[step, a]
        u[i] = before
    for a in range(k):
        for b in range(a, k + 1):
            G[a, b] = G[b, a] = dot(R, a, R, b)

    joint = 0
    while joint < k and updates[members[joint], CONJUGATE]:
        joint += 1
    L = view(np.zeros((joint + 1) * joint), 0, joint + 1, joint)  # with the solve as a last row
    for b in range(joint):
        mean, precision = hyper[members[b], 0], 1.0 / (hyper[members[b], 1] * hyper[members[b], 1])
        for a in range(b, joint + 1):
            rest = G[b, a] if a < joint else G[b, k] + precision * (mean - G[old, b])
            for q in range(b):
                rest -= L[a, q] * L[b, q]
            L[a, b] = math.sqrt(rest + precision) if a == b else rest / L[b, b]
    for a in range(joint - 1, -1, -1):
        rest = L[joint, a] + rng.standard_normal()
        for b in range(a + 1, joint):
            rest -= L[b, a] * G[change, b]
        G[change, a] = rest / L[a, a]

    for a in range(k):
        i, kind = members[a], updates[members[a], KIND]
        if a < joint:
            value = G[old, a] + G[change, a]
            u[i] += (
                math.log(abs(value) / G[old, a]) if kind == SIGNED else G[change, a] / G[slope, a]
            )
        else:
            rest = G[a, k]
            for b in range(a):
                rest -= G[a, b] * G[change, b]
            mean = G[old, a] + rest / G[a, a] if G[a, a] > 0.0 else 0.0
            slice_update(chain, form, i, kind, G[a, a], mean, widths[i], rng)
            value = theta[i]
            if (
                kind == SIGNED
                and rng.random() * (1.0 + math.exp(2.0 * G[a, a] * mean * value)) < 1.0
            ):
                value = -value
            G[change, a] = value - G[old, a]
        if kind == SIGNED and value < 0.0:
            _flip(chain, form, updates[i, OWNS])
    log_prior(chain.prior, u, chain.priors, theta)
    refresh(chain, form)


@kernel
def _squares(chain: Chain, form: Form, group: int, sigma: float) -> tuple[float, float]:
    """How many shocks a group has, and the sum of their squares. Group -1 is the noise."""
    path = chain.path
    count, squares = 0.0, 0.0
    if group < 0:
        for t in range(len(chain.y)):
            if chain.y[t, 0] == chain.y[t, 0]:
                error = chain.y[t, 0] - path.signal[t]
                count, squares = count + 1.0, squares + error * error
        return count, squares
    for j in chain.template.layout.stationary:
        if form.states[j, GROUP] == group:
            count += 1.0
            squares += path.shock[0, j] * path.shock[0, j]
    for j in form.driven:
        if form.states[j, GROUP] == group:
            count += len(chain.y) - 1
            for t in range(1, len(chain.y)):
                squares += path.shock[t, j] * path.shock[t, j]
    return count, squares * sigma * sigma


@kernel
def _update(
    chain: Chain, scheme: Scheme, only: int, widths: Vector, rate: float, rng: np.random.Generator
) -> None:
    """Take the states into a form, and with its x held fixed update one parameter, or (-1) all."""
    form, updates, hyper = scheme
    u, theta = chain.u, chain.theta
    walk(chain.system, chain.template.layout, form, chain.x, chain.path, YES)
    _regression(chain, scheme, only, widths, rng)
    low, high = (0, len(u)) if only < 0 else (only, only + 1)
    for i in range(low, high):  # these leave the states as they are
        kind = updates[i, KIND]
        if kind == SCALE:
            count, squares = _squares(chain, form, updates[i, OWNS], theta[i])
            if updates[i, CONJUGATE]:
                precision = rng.standard_gamma(hyper[i, 0] + 0.5 * count)
                u[i] += 0.5 * math.log((hyper[i, 1] + 0.5 * squares) / precision) - math.log(
                    theta[i]
                )
            else:
                slice_update(chain, form, i, kind, count, squares, 4 / math.sqrt(count + 1), rng)
    for i in range(low, high):
        if updates[i, KIND] == GENERAL:
            moved = slice_update(chain, form, i, updates[i, KIND], 0.0, 0.0, widths[i], rng)
            widths[i] += rate * (4.0 * moved - widths[i])
    log_prior(chain.prior, u, chain.priors, theta)
    fill(chain.template, theta, chain.registers, chain.buffer)
    start(chain.system, chain.template.layout.stationary)


@entry
def sweeps(
    packed: Ints,
    y: Matrix,
    u: Vector,
    widths: Matrix,
    rate: float,
    out: Matrix,
    states: Matrix,
    rng: np.random.Generator,
) -> bool:
    """Move u through one sweep for each row of `out`, and record it there. False on failure.

    `widths` (2, k) are the slices' under each form, and adapt at `rate`. If `states` has rows it
    is left holding the last path.
    """
    template, prior, mode, first, second, reversible = _unpack(packed)
    layout, rows = template.layout, prior.inputs + len(prior.code) + 1
    registers, buffer = room(template)
    system, path = matrices(buffer, layout.shapes), new_path(layout, len(y))
    theta, priors = np.zeros(len(u)), view(np.zeros(4 * rows), 0, rows, 4)
    chain = Chain(
        template,
        prior,
        y,
        u,
        theta,
        np.zeros(first.form.size),
        path,
        system,
        buffer,
        registers,
        priors,
    )
    log_prior(prior, u, priors, theta)
    fill(template, theta, registers, buffer)
    if not start(system, layout.stationary):
        return False
    for row in range(len(out)):
        if not draw_states(system, layout, y, path.a, rng):
            return False
        pick = int(rng.random() < 0.5) if mode == RANDOM else ZERO
        turns = 2 if mode == INTERWEAVE else 1
        for turn in range(turns * 2 * len(u) if reversible else turns):
            only = int(len(u) * rng.random()) if reversible else ZERO - 1
            if mode == INTERWEAVE:
                pick = int(rng.random() < 0.5) if reversible else turn
            _update(chain, second if pick else first, only, widths[pick], rate, rng)
        for i in range(len(u)):
            out[row, i] = u[i]
    if len(states):
        copy(states, 0, path.a, 0, len(y))
    return True
