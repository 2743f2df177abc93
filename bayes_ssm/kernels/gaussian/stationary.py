"""The stationary law of the states that have one, and its adjoint."""

import numpy as np

from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.jit import NO, YES, Ints, Matrix, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import VECTOR_WIDTH, add, combine, copy, dot


@loop
def _sum_powers(A: Matrix, X: Matrix, B: Matrix, C: Matrix) -> bool:
    """Solve X = A X A' + X0 and x = A x + x0 by doubling, with x the last row of X.

    A is overwritten, B and C are spare. False means that A has a root on or outside the circle.
    """
    s = len(A)
    for _ in range(56):  # 2^56 steps: beyond that a root cannot be told from one
        for i in range(s):
            combine(B, i, A, i, X, s)
            C[0, i] = dot(A, i, X, s)
        add(X, s, 1.0, C, 0, 1)
        for i in range(s):
            for j in range(s):
                X[i, j] += dot(B, i, A, j)
        size = 0.0
        for i in range(s):
            combine(B, i, A, i, A, s)
            size += dot(B, i, B, i)
        if not 1e-34 < size < 1e200:
            return size <= 1e-34
        copy(A, 0, B, 0, s)
    return False


@kernel
def _solve(T: Matrix, X0: Matrix, x0: Matrix, states: Ints, transposed: bool) -> Matrix:
    """`_sum_powers` on the block of `states`. It fails with a NaN in the first cell."""
    s = len(states)
    width = (s + VECTOR_WIDTH - 1) // VECTOR_WIDTH * VECTOR_WIDTH
    space = np.zeros((3 * s + 2) * width)
    A, B = view(space, 0, s, width), view(space, s * width, s, width)
    X, C = view(space, 2 * s * width, s + 1, width), view(space, (3 * s + 1) * width, 1, width)
    for i in range(s):
        X[s, i] = x0[0, states[i]]
        for j in range(s):
            A[i, j] = T[states[j], states[i]] if transposed else T[states[i], states[j]]
            X[i, j] = X0[states[i], states[j]]
    if not _sum_powers(A, X, B, C):
        X[0, 0] = np.nan
    return X


@kernel
def start(system: System, states: Ints) -> bool:
    """Write the stationary mean and covariance of `states` into a1 and P1, if they exist."""
    s = len(states)
    if s == 0:
        return True
    X = _solve(system.T, system.Q, system.c, states, NO)
    for i in range(s):
        system.a1[0, states[i]] = X[s, i]
        for j in range(s):
            system.P1[states[i], states[j]] = 0.5 * (X[i, j] + X[j, i])
    return X[0, 0] == X[0, 0]


@kernel
def start_back(system: System, states: Ints, grad: System) -> None:
    """Pass the gradient for the stationary part of a1 and P1 on to c, T and Q."""
    s = len(states)
    if s == 0:
        return
    X = _solve(system.T, grad.P1, grad.a1, states, YES)
    for i in range(s):
        row = states[i]
        grad.c[0, row] += X[s, i]
        grad.a1[0, row] = 0.0
        for j in range(s):
            grad.Q[row, states[j]] += X[i, j]
            grad.P1[row, states[j]] = 0.0
            XT = 0.0
            for k in range(s):
                XT += X[i, k] * system.T[states[k], states[j]]
            add(grad.T, row, 2.0 * XT, system.P1, states[j], 1)
        for j in range(s):
            grad.T[row, states[j]] += X[s, i] * system.a1[0, states[j]]
