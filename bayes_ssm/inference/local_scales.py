"""The moves of a shrinkage prior's local and global parameters, within one row of theta."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from bayes_ssm.kernels import shrinkage
from bayes_ssm.kernels.rows import padded
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.parameters.hierarchy import Horseshoe, Shrunk
from bayes_ssm.parameters.parameter import UNIT, Parameter
from bayes_ssm.posterior.space import Space

TRIES = 16  # of a local parameter, in each sweep
PARTNERS = 3  # the columns most like each, with which it may change places


def choose(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place along the last axis, in proportion to the weights."""
    noisy = log_weights + rng.gumbel(size=log_weights.shape)
    return np.where(np.isnan(noisy), -np.inf, noisy).argmax(axis=-1)


def steps(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Zero and some others about one centre, so that all are exchangeable (Tjelmeland 2004)."""
    z = rng.standard_normal(shape)
    return (z - z[0]) / math.sqrt(2)


class Scales:
    """Those of one parameter, which has a `Shrunk` prior."""

    def __init__(self, space: Space, parameter: Parameter, rng: np.random.Generator) -> None:
        self.law, self.rng, found = (
            cast(Shrunk, parameter.through),
            rng,
            {p.name: (p, x) for p, x in space},
        )
        (local, self.local), *rest = (found[name] for name in self.law.reads)
        self.own, self.prior = found[parameter.name][1], local.priors[0]
        self.overall = rest[0][1].start if rest else None
        self.overall_prior = rest[0][0].priors[0] if rest else None
        self.squares, self._is_unit = np.square(self.law.sizes), local.bounds == UNIT
        # Candidates are logistic in the log or the logit, and reach further than the prior.
        self._width = 8.0 if isinstance(self, Sigmas) else 1.6

    def shares(self, row: np.ndarray, local: np.ndarray) -> np.ndarray:
        return np.asarray(self.law.share(local, 1.0 if self.overall is None else row[self.overall]))

    def _log_prior(self, local: np.ndarray) -> np.ndarray:
        """Of the log or the logit."""
        slope = local * (1 - local) if self._is_unit else local
        return np.asarray(self.prior.logpdf(local)) + np.log(slope)

    def weights(self, local: np.ndarray) -> np.ndarray:
        u = np.abs(np.log(local / (1 - local) if self._is_unit else local)) / self._width
        found = self._log_prior(local) + u + 2 * np.log1p(np.exp(-u))
        return np.where(np.isfinite(found), found, -np.inf)

    def candidates(self, *shape: int) -> np.ndarray:
        odds = np.exp(self.rng.logistic(0, self._width, shape))
        return odds / (1 + odds) if self._is_unit else odds

    def log_overall(self, values: np.ndarray) -> np.ndarray:
        assert self.overall_prior is not None
        return np.asarray(self.overall_prior.logpdf(values)) + np.log(values)

    def rescale(self, row: np.ndarray) -> None:
        """Move the global parameter against the local ones, so that every variance is held."""
        if self.overall is None:
            return
        local, factors = row[self.local], np.exp(steps((12, 1), self.rng) * self._width / 2)
        factors **= 4 / math.sqrt(len(local) + 3)
        if isinstance(self.law, Horseshoe):
            moved = local / factors
        else:
            moved = local / (local + (1 - local) * factors**2)
        overall = row[self.overall] * factors[:, 0]
        values = self._log_prior(moved).sum(axis=1) + self.log_overall(overall)
        best = choose(np.where(np.isfinite(values), values, -np.inf), self.rng)
        row[self.local], row[self.overall] = moved[best], overall[best]


class Coefficients(Scales):
    """For coefficients that the filter integrates out. `first` is their place among all such."""

    first: int

    def variances(self, row: np.ndarray) -> np.ndarray:
        return self.squares * self.shares(row, row[self.local])

    def update(self, row: np.ndarray, gram: np.ndarray, variances: np.ndarray) -> None:
        """`gram` is without the shrunk priors, whose `variances` it leaves as the row has them."""
        rng, count = self.rng, len(self.squares)
        own, S = slice(self.first, self.first + count), _room(gram)
        value = shrinkage.integrate(S, variances)
        if self.overall is not None:
            trial, other, moved = row.copy(), _room(gram), variances.copy()
            trial[self.overall] *= math.exp(rng.normal(0, 0.5))
            moved[own] = self.variances(trial)
            before, after = self.log_overall(np.array([row[self.overall], trial[self.overall]]))
            if shrinkage.integrate(other, moved) + after - value - before > -rng.exponential():
                row[:], S = trial, other
        local = np.column_stack([self.candidates(count, TRIES), row[self.local]])
        table = np.array([local, self.shares(row, local), self.weights(local)])
        state, noise = table[:, :, -1].copy(), rng.gumbel(size=(2, count, TRIES + 1))
        tried, partners = table[:, :, :-1].copy(), self._partners(gram[own, own])
        shrinkage.update(S, self.first, self.squares, state, tried, partners, noise)
        row[self.local] = state[shrinkage.LOCAL]
        self.rescale(row)
        variances[own] = self.variances(row)

    def _partners(self, gram: np.ndarray) -> np.ndarray:
        likeness = gram * gram / (np.abs(gram.diagonal()) + 1e-300)
        np.fill_diagonal(likeness, -1.0)
        rank = self.rng.integers(max(1, min(PARTNERS, len(gram) - 1)))
        return np.ascontiguousarray(np.argpartition(-likeness, rank, axis=1)[:, rank])


def _room(gram: np.ndarray) -> np.ndarray:
    S = np.zeros((len(gram) + 1, padded(len(gram))))
    S[:-1, : len(gram)] = gram
    return S


class Sigmas(Scales):
    """For the sigmas of coefficients that vary. Each takes a batch of the filter."""

    def update(self, row: np.ndarray, loglike: Callable[[np.ndarray], np.ndarray]) -> None:
        rng, count = self.rng, len(self.squares)
        local, sigma = row[self.local], row[self.own]
        # Fresh draws carry a sigma in and out of the spike, and small steps move one that is not.
        fresh = np.vstack([local, self.candidates(DRAWS - 1, count)])
        sds = np.sqrt(self.squares * self.shares(row, fresh))
        sigmas, weights = sds * np.abs(rng.standard_normal(sds.shape)), self.weights(fresh)
        near = np.flatnonzero(rng.random(count) < 0.5)
        sigmas[0], fresh[:, near] = sigma, local[near]
        sigmas[:, near] = sigma[near] * np.exp(0.8 * steps((DRAWS, len(near)), rng))
        weights[:, near] = np.log(sigmas[:, near]) - np.square(sigmas[:, near] / sds[0, near]) / 2
        for j in range(count):
            rows = np.tile(row, (DRAWS, 1))
            rows[:, self.own.start + j] = sigmas[:, j]
            best = choose(loglike(rows) + weights[:, j], rng)
            local[j], sigma[j] = fresh[best, j], sigmas[best, j]
        fresh = np.column_stack([local, self.candidates(count, 4 * TRIES)])
        variances = self.squares[:, None] * self.shares(row, fresh)
        fit = -(np.log(variances) + np.square(sigma[:, None]) / variances) / 2
        local[:] = fresh[np.arange(count), choose(self.weights(fresh) + fit, rng)]
        for _ in range(2):
            self.rescale(row)
