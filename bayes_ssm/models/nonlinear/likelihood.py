"""A nonlinear model with unknown parameters, and the particle estimate of its likelihood."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np

from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Numeric
from bayes_ssm.inference.sequential.gaussians import root
from bayes_ssm.models.nonlinear import kernel
from bayes_ssm.models.nonlinear.binding import covariance
from bayes_ssm.models.nonlinear.filters import Bound
from bayes_ssm.models.nonlinear.functions import arguments
from bayes_ssm.parameters.parameter import REAL, Parameter, normalise
from bayes_ssm.parameters.prior import Normal, Prior
from bayes_ssm.posterior.space import Space

CORRELATION = 0.9  # between the normal draws of one estimate and the next


def space_of(priors: Mapping[str, object]) -> Space:
    """A parameter's range is its prior's, and the search for it starts at that prior's median."""
    if not hasattr(priors, "items"):
        raise ValueError("priors should be a dict with a prior or a number for each parameter.")
    found = []
    for name, given in priors.items():
        if isinstance(prior := normalise(given, name), float):
            found.append(Parameter(name, name, prior, Normal(0, 1), prior))
            continue
        if not isinstance(prior, Prior):
            raise TypeError(f"{name} needs one number or a prior, such as bs.priors.Normal(0, 1).")
        if prior.is_nested:
            raise prior.refusal(name)
        low, middle, high = np.quantile(
            prior.draw(np.random.default_rng(0), 999), [0.16, 0.5, 0.84]
        )
        if not np.isfinite(middle):  # it is flat
            low, middle, high = (-1, 0, 1) if prior.support == REAL else (0, 1, 2)
        found.append(Parameter(name, name, prior, prior, middle, prior.support, (high - low) / 2))
    if not (space := Space(found)).size:
        raise ValueError("No parameter has a prior, so there is nothing to estimate. Use `filter`.")
    return space


def _root(name: str, given: np.ndarray, size: int) -> np.ndarray:
    """NaN if it is no covariance."""
    if given.ndim < 2:
        return np.eye(size) * np.sqrt(given)
    try:
        return root(covariance(name, given, size, "states"))
    except (ValueError, np.linalg.LinAlgError):
        return np.full((size, size), np.nan)


class Unknown:
    """`bound` is the model at any one value of the parameters."""

    def __init__(
        self,
        bound: Bound,
        matrices: Mapping[str, np.ndarray | Callable[..., Numeric] | None],
        space: Space,
        data: Observations,
    ) -> None:
        self.bound, self.matrices, self.space, self.data = bound, matrices, space, data
        self._takes = {k: list(arguments(x, 0)) for k, x in matrices.items() if callable(x)}
        self._seen, places = np.unique(bound.seen, axis=0, return_inverse=True)
        self._patterns = np.where(bound.is_seen, places.ravel(), -1)
        self._y = np.ascontiguousarray(np.nan_to_num(bound.y))
        self.shape = len(bound.y), len(bound.a1)

    def _matrix(self, name: str, params: Mapping[str, float]) -> np.ndarray:
        if callable(given := self.matrices[name]):
            return np.array(
                given(**{k: params[k] for k in self._takes[name] if k in params}), float
            )
        return np.array(given)

    def _noise(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        p = self._y.shape[1]
        if self.bound.H is None:
            return np.zeros((0, p, p)), np.zeros(0)
        H, whiteners = self._matrix("noise_cov", params), np.zeros((len(self._seen), p, p))
        if H.ndim < 2:
            whiteners += np.eye(p) * self._seen[:, None] / np.sqrt(H)
        elif np.isfinite(H).all() and np.linalg.eigvalsh(H)[0] > 0:
            for whitener, seen in zip(whiteners, self._seen, strict=True):
                cells = np.ix_(seen, seen)
                whitener[cells] = np.linalg.inv(np.linalg.cholesky(H[cells]))
        logs = np.log(whiteners.diagonal(axis1=1, axis2=2) / math.sqrt(2 * math.pi))
        return whiteners, np.where(self._seen, logs, 0.0).sum(axis=1)

    def system(self, theta: np.ndarray) -> kernel.System:
        """Where a covariance is impossible, it holds NaN, and no particle has any weight."""
        params, bound, m = self.space.values(theta), self.bound, self.shape[1]
        with np.errstate(all="ignore"):
            roots = [_root(k, self._matrix(k, params), m) for k in ("start_cov", "shock_cov")]
            return kernel.System(
                *bound.transition.compiled(params),
                *bound.observation.compiled(params),
                bound.observation.size,
                self._matrix("start_mean", params).ravel(),
                np.array(roots),
                self._y,
                self._patterns,
                *self._noise(params),
            )

    def continued(self, ahead: Bound, theta: np.ndarray, state: np.ndarray) -> Bound:
        """`ahead` at other parameters, starting from a known state."""
        params, m = self.space.values(theta), len(state)
        Q, H = (self._matrix(name, params) for name in ("shock_cov", "noise_cov"))
        Q, H = (
            x if x.ndim == 2 else np.eye(k) * x for x, k in ((Q, m), (H, ahead.observation.size))
        )
        f, g = ahead.transition.at(params), ahead.observation.at(params)
        return dataclasses.replace(ahead, transition=f, observation=g, a1=state, P1=0 * Q, Q=Q, H=H)


class Estimator:
    """The filter with its room. `path` holds the history of a particle of the last estimate."""

    def __init__(self, model: Unknown, particles: int) -> None:
        self.model, self.particles, (n, m) = model, particles, model.shape
        self._x, self._parents = np.empty((n, particles, m)), np.empty((n, particles), np.int64)
        self.path, self.size = np.zeros((n, m)), self._x.size + n

    def __call__(self, theta: np.ndarray, normals: np.ndarray) -> float:
        system = self.model.system(theta)
        return kernel.estimate(system, normals, self._x, self._parents, self.path)

    def noise(self, theta: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
        """The variance of the estimate's log, and that of its change under correlated draws."""
        pairs, moved = np.empty((24, 2)), np.empty(self.size)
        for pair in pairs:
            kernel.refresh(rng, normals := rng.standard_normal(self.size), CORRELATION, moved)
            pair[:] = self(theta, normals), self(theta, moved)
        if not np.isfinite(pairs).all():
            return math.inf, math.inf
        return float(pairs.var(ddof=1)), float(np.square(np.diff(pairs)).mean())
