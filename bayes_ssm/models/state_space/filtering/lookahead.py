"""Particles for counts and durations that are steered by all the observations up to a horizon.

A filter that looks only at y[t] never renews a fixed seasonal or a coefficient, and so ends with
one value of each. Here the particles follow the smoothing law of the Gaussian model that stands in
for the family, and their weights correct only for the difference.
"""

from typing import Any

import numpy as np

from bayes_ssm.inference.sequential.gaussians import Gaussians, root
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.inference.sequential.particles import Cloud, Moments, Options, Run, Weights
from bayes_ssm.kernels.gaussian.filled import at
from bayes_ssm.models.state_space.filtering.linear import Linear, Start
from bayes_ssm.models.state_space.filtering.mixture import MixtureCloud, Parts
from bayes_ssm.models.state_space.filtering.signals import Density, Tangent


class SteeredCloud(Cloud):
    """At the horizon, and only there, it is a sample of the filtering distribution."""

    def __init__(
        self,
        linear: Linear,
        start: Start,
        density: Density,
        tangent: Tangent,
        horizon: int,
        count: int,
    ) -> None:
        self.linear, self.density, self.tangent = linear, density, tangent
        m, self.steps = len(start.a), list[Any]()
        self.x, self.loglike = np.zeros((count, m)), 0.0
        roots = [S[:, S.any(axis=0)] for S in map(root, linear.Q)]
        # The tangents from t on, as a function of the state x, are exp(loglike + r'x - x'Nx / 2).
        r, N = np.zeros(m), np.zeros((m, m))
        for t in range(horizon, -1, -1):
            z, d, weight = at(linear.Z, t)[0], at(linear.d, t)[0], tangent.weight[t]
            self.loglike += tangent(d, t)
            r = r + z * (tangent.score[t] + weight * (tangent.at[t] - d))
            N = N + weight * np.outer(z, z)
            if t:
                c, T, S = at(linear.c, t - 1), at(linear.T, t - 1), roots[(t - 1) % len(roots)]
            else:
                c, T, S = start.a, np.zeros((m, m)), root(start.P)
            L = np.linalg.cholesky(np.eye(S.shape[1]) + S.T @ N @ S)
            B = np.linalg.solve(L, S.T)
            slope, BN = r - N @ c, B @ N
            pull, bend = B @ slope, BN @ T
            self.steps.append(((T - B.T @ bend).T, c + pull @ B, B))
            self.loglike += 0.5 * (c @ (r + slope) + pull @ pull) - np.log(L.diagonal()).sum()
            r, N = slope @ T - pull @ bend, T.T @ N @ T - bend.T @ bend
        self.steps.reverse()

    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        T, c, B = self.steps[t]
        self.x = np.dot(self.x, T) + np.dot(rng.standard_normal((len(self.x), len(B))), B) + c
        if np.isnan(self.density.y[t]):
            return None
        signal = self.x @ at(self.linear.Z, t)[0] + at(self.linear.d, t)[0]
        return self.density(t, signal) - self.tangent(signal, t)

    def take(self, chosen: np.ndarray) -> None:
        self.x = self.x.take(chosen, axis=0)

    def moments(self, t: int) -> Moments:
        raise NotImplementedError("Before its horizon it has seen the future.")


def _horizons(start: Start, first: int, n: int) -> list[int]:
    """When to make the particles afresh: often while the diffuse states are being learnt."""
    found, t, k = {first, n - 1}, first, len(start.settling)
    while k and t < n:
        found.add(t)
        t += 1 + t // min(k, 6)
    for t in start.settling[start.settling >= first].tolist():
        found |= {t + 2**i - 1 for i in range(t.bit_length() + 1) if t > 2 * k or i == 0}
    return sorted(t for t in found if t < n)


def filter_steered(parts: Parts, start: Start, options: Options, mend: str) -> History:
    """The likelihood is that of one steered pass to the end, and so is unbiased.

    For the moments, steered passes to earlier horizons hand their particles to a plain filter.
    """
    assert parts.density is not None
    assert parts.tangent is not None
    n, linear, density, tangent = len(parts.y), parts.linear, parts.density, parts.tangent
    run, first = Run(options, parts.names, n), n - 1
    if parts.readings is not None:
        first = int(np.argmin(parts.readings.unknown(start.unknown).all(axis=1)))
    planned, following = [*_horizons(start, first, n), n], first
    while (horizon := following) < n:
        own = tangent if horizon == n - 1 else density.at_mode(linear, tangent.at, horizon + 1, 6)
        if own is None:  # the filtering distribution is still improper, and stays NaN
            following += 1
            continue
        following = next(t for t in planned if t > horizon)
        steered = SteeredCloud(linear, start, density, own, horizon, options.particles)
        rng, weights, way = options.generator(1, horizon), Weights(options), Run(options, (), n)
        way.advance(steered, weights, range(horizon + 1), rng)
        weights.loglike += steered.loglike
        cloud = MixtureCloud(parts, Gaussians(steered.x, np.zeros((1, *start.P.shape))))
        cloud.has_constants = False  # the next horizon renews them
        run.describe(cloud, weights, horizon)
        run.advance(cloud, weights, range(horizon + 1, following), rng)
    # A time at which the last pass was the thinner is a doubt about the likelihood.
    thin = way.ess < options.too_few
    run.ess[thin] = np.fmin(run.ess, way.ess)[thin]
    return run.finish(weights, mend)
