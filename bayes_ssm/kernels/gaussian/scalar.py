"""The likelihood and its gradient for one series with one state, held in registers.

This is the local level, the AR(1) and the volatility model, and it runs several times faster than
the general filter, against which it is tested.
"""

import math

from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.gaussian.system import Layout, System, at
from bayes_ssm.kernels.jit import Matrix, inline, loop


def is_scalar(layout: Layout) -> bool:
    """Whether `run_scalar` serves: h is one number, and a diffuse state is a walk."""
    if layout.m != 1 or layout.p != 1 or layout.shapes[7, 1] > 1:
        return False
    return len(layout.diffuse) == 0 or len(layout.forward.rows) == 0


_is_scalar = inline(is_scalar)


@inline
def is_noisy_scalar(system: System, layout: Layout) -> bool:
    """With no noise, only the general filter tells exact observations from impossible ones."""
    return _is_scalar(layout) and system.h[0, 0] > 0.0


@loop
def run_scalar(system: System, diffuse: bool, y: Matrix, steps: Matrix) -> float:
    """The log likelihood. `steps` (n, 4) is left holding the predicted a and P, v and 1 / F."""
    Z, c, T, Q, a1, P1, d, h = system
    a, P, noise = a1[0, 0], P1[0, 0], h[0, 0]
    squares, logs, product, count = 0.0, 0.0, 1.0, 0
    for t in range(len(y)):
        z = Z[at(Z, t, 1), 0]
        v, weight = y[t, 0] - d[at(d, t, 1), 0] - z * a, 0.0
        steps[t, 0], steps[t, 1] = a, P
        if y[t, 0] != y[t, 0]:
            v = 0.0
        elif diffuse and z != 0.0:
            a, P = a + v / z, noise / (z * z)
            product *= z * z
            diffuse, weight = False, -1.0
        else:
            F = z * z * P + noise
            weight = 1.0 / F
            a += P * z * weight * v
            P = P * noise * weight
            squares += v * v * weight
            product *= F
            count += 1
        if not 1e-100 < product < 1e100:
            logs += math.log(product)
            product = 1.0
        steps[t, 2], steps[t, 3] = v, weight
        phi = T[at(T, t, 1), 0]
        a, P = c[at(c, t, 1), 0] + phi * a, phi * phi * P + Q[at(Q, t, 1), 0]
    return math.nan if diffuse else -0.5 * (count * LOG_2PI + logs + math.log(product) + squares)


@loop
def run_scalar_back(system: System, steps: Matrix, grad: System) -> None:
    """Add the gradient to `grad`."""
    Z, T = system.Z, system.T
    r, N, dh = 0.0, 0.0, 0.0
    for t in range(len(steps) - 1, -1, -1):
        a, P, v, weight = steps[t, 0], steps[t, 1], steps[t, 2], steps[t, 3]
        z, phi = Z[at(Z, t, 1), 0], T[at(T, t, 1), 0]
        gain = P * z * weight
        kept = 1.0 - gain * z
        grad.c[at(grad.c, t, 1), 0] += r
        grad.Q[at(grad.Q, t, 1), 0] += N
        grad.T[at(grad.T, t, 1), 0] += r * (a + gain * v) + 2.0 * N * phi * P * kept
        r, N = phi * r, phi * phi * N
        if weight < 0.0:  # the diffuse observation
            u = -r / z
            dh += N / (z * z)
            dz = u * (a + v / z) - (1.0 + 2.0 * N * system.h[0, 0] / (z * z)) / z
            r, N = 0.0, 0.0
        else:
            e = v * weight
            u = e - gain * r
            dF = 0.5 * (e * e - weight)
            dh += dF + gain * (gain * N - e * r)
            dz = u * a + P * (r * e + 2.0 * z * (dF - gain * e * r - N * P * kept * weight))
            N = kept * kept * N + z * (kept * e * r + z * dF)
            r = kept * r + z * e
        grad.d[at(grad.d, t, 1), 0] += u
        grad.Z[at(grad.Z, t, 1), 0] += dz
    grad.h[0, 0] += dh
    grad.a1[0, 0], grad.P1[0, 0] = r, N
