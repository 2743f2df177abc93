"""One recursion for every form: from the missing data x to the states, and back.

A state is its expected path plus a deviation. With weight W and power A, a driven state has

    sigma^A x[t] = deviation[t] + (1 - W[t]) expected[t]     if x is a path
    sigma^A x[t] = shock[t] + (1 - W[t]) c                   if x holds shocks

so W = A = 0 is centred and W = A = 1 is not. The expected path starts at the diffuse starting
value, and takes in the whole of any state with another sigma, such as the slope under a level.
That makes each noncentred path free of every sigma. The constant `origin` is taken off the right.

A series with no noise has a pivot: a driven state that is set, whenever y is seen, so that y holds
exactly. The pivot's x is then not read, and the density is that of y too.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.gaussian.system import Layout, Pattern, System, advance, at
from bayes_ssm.kernels.jit import ZERO, IntMatrix, Ints, Matrix, Vector, inline, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import add, clear, dot

START, FIRST, STRIDE, IS_PATH, GROUP = range(5)


class Form(NamedTuple):
    """x[START] starts a state, and x[FIRST + t * STRIDE] takes it from t to t + 1."""

    size: int
    states: (
        IntMatrix  # (m, 5). STRIDE is 0 with no shock. GROUP is the first state with that sigma.
    )
    driven: Ints
    power: Vector  # (m,)
    weights: Matrix  # (1 or n, m)
    own_back: Pattern  # of the transpose of T, less the cells that join two groups
    origin: Vector  # laid out as x
    correlated: int  # whether the shocks are, which `observed` then allows for
    pivots: Ints  # by series: a state that no earlier pivot's series loads on, or -1. Or empty.
    y: Matrix  # if there are pivots


class Path(NamedTuple):
    a: Matrix  # (n, W): the states
    deviation: Matrix  # (n, W)
    shock: Matrix  # (n, W): standardised. Row 0 is the whitened start of the stationary states.
    root: Matrix  # (m, W): the Cholesky factor of their covariance, in its top left corner
    signal: Vector  # (n,)
    scales: Matrix  # (2, W): sigma and sigma^A
    spare: Matrix  # (4, W)


@kernel
def new_path(layout: Layout, n: int) -> Path:
    m, W = layout.m, layout.width
    space = np.zeros((3 * n + m + 6) * W)
    return Path(
        view(space, 0, n, W),
        view(space, n * W, n, W),
        view(space, 2 * n * W, n, W),
        view(space, 3 * n * W, m, W),
        np.zeros(n),
        view(space, (3 * n + m) * W, 2, W),
        view(space, (3 * n + m + 2) * W, 4, W),
    )


@loop
def _settle(system: System, layout: Layout, form: Form, path: Path, t: int) -> float:
    """Move each pivot so that y[t] holds. It gives the change in the log density of the shocks."""
    a, deviation, shock, _, _, scales, _ = path
    change = 0.0
    for i in range(len(form.pivots)):
        j, z = form.pivots[i], at(system.Z, t, layout.p) + i
        if j >= 0 and form.y[t, i] == form.y[t, i]:
            rest = form.y[t, i] - system.d[at(system.d, t, 1), i] - dot(system.Z, z, a, t)
            step = rest / system.Z[z, j]
            a[t, j] += step
            change -= math.log(abs(system.Z[z, j]))
            if t:
                before = shock[t, j]
                deviation[t, j] += step
                shock[t, j] += step / scales[0, j]
                change += 0.5 * (before * before - shock[t, j] * shock[t, j])
            if t or _is_stationary(layout, j):
                change -= math.log(scales[1, j])
    return change


@inline
def _is_stationary(layout: Layout, j: int) -> bool:
    found = False
    for i in layout.stationary:
        found |= i == j
    return found


@loop
def _settle_back(
    system: System,
    layout: Layout,
    form: Form,
    path: Path,
    dpath: Matrix,
    weight: float,
    grad: System,
    t: int,
) -> None:
    """It works on the rows of `spare` as `walk_back` has them."""
    a, _, shock, _, _, scales, spare = path
    for i in range(len(form.pivots) - 1, -1, -1):
        j, z = form.pivots[i], at(system.Z, t, layout.p) + i
        if j >= 0 and form.y[t, i] == form.y[t, i]:
            dstep, loading, group = spare[1, j], system.Z[z, j], form.states[j, GROUP]
            if t:
                dshock = (dpath[len(a) + t, j] if len(dpath) else 0.0) - weight * shock[t, j]
                dstep += spare[2, j] + dshock / scales[0, j]
            grad.d[at(grad.d, t, 1), i] -= dstep / loading
            add(grad.Z, z, -dstep / loading, a, t, 1)
            grad.Z[z, j] -= weight / loading
            add(spare, ZERO + 1, -dstep / loading, system.Z, z, 1)
            if t or _is_stationary(layout, j):
                grad.Q[group, group] -= weight * form.power[j] / (2 * system.Q[group, group])


@loop
def _begin(system: System, layout: Layout, form: Form, x: Vector, path: Path, back: bool) -> float:
    a, deviation, shock, L, _, scales, _ = path
    for j in layout.diffuse:
        if back:
            x[form.states[j, START]] = a[0, j]
        a[0, j] = x[form.states[j, START]]
    for j in layout.stationary:
        place = form.states[j, START]
        centre = form.weights[0, j] * system.a1[0, j] + form.origin[place]
        if back:
            x[place] = (a[0, j] - centre) / scales[1, j]
        a[0, j] = scales[1, j] * x[place] + centre
    density = _settle(system, layout, form, path, ZERO)
    for i in range(len(layout.stationary)):
        j = layout.stationary[i]
        white = deviation[0, j] = a[0, j] - system.a1[0, j]
        for k in range(i + 1):
            rest = system.P1[j, layout.stationary[k]]
            for q in range(k):
                rest -= L[i, q] * L[k, q]
            if k < i:
                L[i, k] = rest / L[k, k]
                white -= L[i, k] * shock[0, layout.stationary[k]]
            else:
                L[i, i] = math.sqrt(rest)
        shock[0, j] = white / L[i, i]
        density += math.log(scales[1, j] / L[i, i]) - 0.5 * (LOG_2PI + shock[0, j] * shock[0, j])
    return density


@loop
def walk(system: System, layout: Layout, form: Form, x: Vector, path: Path, back: bool) -> float:
    """Fill `path` from x or, if `back`, x and the rest of `path` from its states.

    Returns the log prior density of x.
    """
    Z, c, T, Q, _, _, d, _ = system
    a, deviation, shock, _, signal, scales, spare = path
    states, n = form.states, len(a)
    for j in range(layout.m):
        scales[0, j] = math.sqrt(Q[states[j, GROUP], states[j, GROUP]])
        scales[1, j] = scales[0, j] ** form.power[j]
    density, squares = _begin(system, layout, form, x, path, back), 0.0
    for j in form.driven:
        density += (n - 1) * (math.log(scales[1, j] / scales[0, j]) - 0.5 * LOG_2PI)
        spare[2, j] = 1.0 / scales[0, j]
    cells, moved, moving = layout.forward.cells, layout.forward.rows, len(Q) > layout.m
    for t in range(1, n):
        cell, row = 0, 0
        for j in range(layout.m):
            state, departure = a[t - 1, j], deviation[t - 1, j]
            if row < len(moved) and moved[row] == j:
                state, departure = 0.0, 0.0
                while cell < len(cells) and cells[cell, 0] == row:
                    i = cells[cell, 1]
                    state += T[j, i] * a[t - 1, i]
                    if states[i, GROUP] == states[j, GROUP]:
                        departure += T[j, i] * deviation[t - 1, i]
                    cell += 1
                row += 1
            state, e = state + c[0, j], 0.0
            if states[j, STRIDE]:
                place = states[j, FIRST] + (t - 1) * states[j, STRIDE]
                W = form.weights[at(form.weights, t, 1), j]
                known = W * departure + (1 - W) * state if states[j, IS_PATH] else (1 - W) * c[0, j]
                known -= form.origin[place]
                if back:
                    e = a[t, j] - state
                    x[place] = (e + known) / scales[1, j]
                else:
                    e = scales[1, j] * x[place] - known
                # Within a Gibbs sweep, known multipliers may stretch the shocks.
                weight = 1.0 / math.sqrt(Q[(t - 1) * layout.m + j, j]) if moving else spare[2, j]
                shock[t, j] = e * weight
                squares += shock[t, j] * shock[t, j]
            a[t, j], deviation[t, j] = state + e, departure + e
        if len(form.pivots):
            density += _settle(system, layout, form, path, t)
    for t in range(n):
        signal[t] = d[at(d, t, 1), 0] + dot(Z, at(Z, t, layout.p), a, t)
    return density - 0.5 * squares


@loop
def _begin_back(
    system: System,
    layout: Layout,
    form: Form,
    x: Vector,
    path: Path,
    weight: float,
    grad: System,
    dx: Vector,
) -> None:
    _, _, shock, L, _, scales, spare = path
    settled, s = layout.stationary, len(layout.stationary)
    for i in range(s):  # invert L in place
        for k in range(i):
            total = 0.0
            for q in range(k, i):
                total -= L[i, q] * L[q, k]
            L[i, k] = total / L[i, i]
        L[i, i] = 1.0 / L[i, i]
    for i in range(s):  # spare[0] becomes P1^-1 times the deviation
        spare[0, i] = 0.0
        for q in range(i, s):
            spare[0, i] += L[q, i] * shock[0, settled[q]]
    for i in range(s):
        j = settled[i]
        for k in range(s):
            precision = 0.0
            for q in range(max(i, k), s):
                precision += L[q, i] * L[q, k]
            grad.P1[j, settled[k]] = 0.5 * weight * (spare[0, i] * spare[0, k] - precision)
        spare[2, j] -= weight * spare[0, i]
        spare[1, j] += spare[2, j]
    _settle_back(system, layout, form, path, spare[:0], weight, grad, ZERO)
    for j in layout.diffuse:
        dx[form.states[j, START]] = spare[1, j]
    for j in settled:
        place, group = form.states[j, START], form.states[j, GROUP]
        da, ddeviation = spare[1, j], spare[2, j]
        dx[place] = da * scales[1, j]
        grad.a1[0, j] = da * form.weights[0, j] - ddeviation
        grad.Q[group, group] += (
            form.power[j] * (dx[place] * x[place] + weight) / (2 * system.Q[group, group])
        )


@loop
def walk_back(
    system: System,
    layout: Layout,
    form: Form,
    x: Vector,
    path: Path,
    dsignal: Vector,
    dpath: Matrix,
    weight: float,
    grad: System,
    dx: Vector,
) -> None:
    """The gradient of dsignal @ signal + weight * log prior, after `walk` has filled `path`.

    Unless it is empty, `dpath` (2 n, W) adds cotangents for the states and then the shocks.
    """
    Z, T = system.Z, system.T
    a, deviation, shock, _, _, scales, spare = path
    states, n = form.states, len(a)
    da, ddeviation, dlog_sigma = ZERO + 1, ZERO + 2, ZERO + 3  # rows of `spare`
    clear(spare, da)
    clear(spare, ddeviation)
    clear(spare, dlog_sigma)
    for t in range(len(a) - 1, -1, -1):
        grad.d[at(grad.d, t, 1), 0] += dsignal[t]
        add(grad.Z, at(Z, t, layout.p), dsignal[t], a, t, 1)
        add(spare, da, dsignal[t], Z, at(Z, t, layout.p), 1)
        if len(dpath):
            add(spare, da, 1.0, dpath, t, 1)
        if t == 0:
            break
        if len(form.pivots):
            _settle_back(system, layout, form, path, dpath, weight, grad, t)
        for j in form.driven:
            place = states[j, FIRST] + (t - 1) * states[j, STRIDE]
            W = form.weights[at(form.weights, t, 1), j]
            dshock = (dpath[n + t, j] if len(dpath) else 0.0) - weight * shock[t, j]
            de = spare[da, j] + spare[ddeviation, j] + dshock / scales[0, j]
            dx[place] = de * scales[1, j]
            spare[dlog_sigma, j] -= dshock * shock[t, j] + weight
            spare[dlog_sigma, j] += form.power[j] * (dx[place] * x[place] + weight)
            if states[j, IS_PATH]:
                spare[da, j] -= (1 - W) * de
                spare[ddeviation, j] -= W * de
            else:
                grad.c[0, j] -= (1 - W) * de
        add(grad.c, 0, 1.0, spare, da, 1)
        if layout.wants_T:
            for row in layout.forward.rows:
                add(grad.T, row, spare[da, row], a, t - 1, 1)
            for cell in range(len(form.own_back.cells)):
                i, j = form.own_back.cells[cell, 2], form.own_back.cells[cell, 3]
                grad.T[i, j] += spare[ddeviation, i] * deviation[t - 1, j]
        advance(spare, da, T, ZERO, layout.backward, spare)
        advance(spare, ddeviation, T, ZERO, form.own_back, spare)
    for j in form.driven:
        grad.Q[j, j] += spare[dlog_sigma, j] / (2 * system.Q[j, j])
    _begin_back(system, layout, form, x, path, weight, grad, dx)
