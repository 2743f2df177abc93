"""A nonlinear model bound to its data, and its extended, iterated and unscented filters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_ssm.inference.sequential.gaussians import Gaussians, root
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.models.nonlinear.functions import Function

_ITERATIONS = 50
_SURPRISE = 36.0  # a prediction error of six standard deviations


@dataclass
class Bound:
    """x[t + 1] = transition(x[t]) + N(0, Q) and y[t] = observation(x[t]) + N(0, H).

    With no H, `observation` is the log density of y instead.
    """

    names: tuple[str, ...]
    transition: Function
    observation: Function
    a1: np.ndarray
    P1: np.ndarray
    Q: np.ndarray
    H: np.ndarray | None
    y: np.ndarray  # (n, p)
    _whiteners: dict[bytes, tuple[np.ndarray, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.seen = np.isfinite(self.y)
        self.is_seen = self.seen.any(axis=1).tolist()

    def errors(self, t: int, means: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """What was seen of y less `means`, turned so that its noise is independent N(0, 1).

        Also the matrix that turns it, and the log of its determinant.
        """
        assert self.H is not None
        seen = self.seen[t]
        if (key := seen.tobytes()) not in self._whiteners:
            turn = np.linalg.inv(np.linalg.cholesky(self.H[np.ix_(seen, seen)]))
            self._whiteners[key] = turn, float(np.log(np.diag(turn)).sum())
        turn, log_det = self._whiteners[key]
        return np.dot((self.y[t] - means)[:, seen], turn.T), turn, log_det

    def logpdf(self, t: int, x: np.ndarray) -> np.ndarray:
        if self.H is None:
            return self.observation(x, t).sum(axis=1)
        errors, turn, log_det = self.errors(t, self.observation(x, t))
        squares = np.einsum("ij,ij->i", errors, errors)
        return log_det - 0.5 * len(turn) * math.log(2 * math.pi) - 0.5 * squares

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """y (n, p) and the states (n, m)."""
        assert self.H is not None
        n, m = len(self.y), len(self.a1)
        x = rng.standard_normal((n, m))
        x[0], x[1:] = self.a1 + root(self.P1) @ x[0], x[1:] @ root(self.Q).T
        y = rng.standard_normal((n, len(self.H))) @ root(self.H).T
        for t in range(n):
            if t:
                x[t] += self.transition(x[t - 1 : t], t - 1)[0]
            y[t] += self.observation(x[t : t + 1], t)[0]
        return y, x

    def predict(self, laws: Gaussians, t: int, among: np.ndarray | bool = True) -> Gaussians:
        """From t - 1 to t, linearised in the states that `among` flags."""
        means, slopes = self.transition.expand(laws.a, t - 1)
        return laws.carried(means, np.where(among, slopes, 0.0), self.Q)

    def update(
        self, laws: Gaussians, t: int, at: np.ndarray, among: np.ndarray | bool = True
    ) -> np.ndarray:
        """Condition on y[t], linearised likewise at the states `at`. Returns its log density."""
        means, slopes = self.observation.expand(at, t)
        errors, turn, log_det = self.errors(t, means)
        rows = np.einsum("ij,njk->ink", turn, np.where(among, slopes[:, self.seen[t]], 0.0))
        targets = errors.T + np.einsum("ink,nk->in", rows, at)
        return _observe_all(laws, rows, targets) + log_det


def _observe_all(laws: Gaussians, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    total, worst = np.zeros(len(laws.a)), 0.0
    for z, y in zip(rows, targets, strict=True):
        total += laws.observe(z, y, 1.0)
        worst = max(worst, laws.surprise)
    laws.surprise = worst
    return total


def _iterate(model: Bound, before: Gaussians, t: int, most: int) -> tuple[Gaussians, float, bool]:
    """Gauss-Newton steps to the mode. One step is the extended filter."""
    at = before.a
    for _ in range(most):
        law = before.copy()
        logpdf = model.update(law, t, at)[0]
        if most == 1 or ((law.a - at) ** 2 <= 1e-10 * np.abs(before.P[0].diagonal())).all():
            return law, logpdf, True
        at = law.a
    return law, logpdf, False


def _unscented(
    law: Gaussians, function: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of (function(x), x) by Julier's points, with no negative weight."""
    m = law.a.shape[1]
    reach = max(3, m)
    steps = math.sqrt(reach) * root(law.P[0]).T
    points = law.a + np.vstack([np.zeros(m), steps, -steps])
    weights = np.r_[1 - m / reach, np.full(2 * m, 0.5 / reach)]
    joint = np.hstack([function(points), points])
    joint -= (mean := weights @ joint)
    return mean, joint.T @ (weights[:, None] * joint)


def _unscented_predict(model: Bound, law: Gaussians, t: int) -> Gaussians:
    m = len(model.Q)
    mean, covariance = _unscented(law, lambda x: model.transition(x, t - 1))
    return Gaussians.alike(mean[:m], covariance[:m, :m] + model.Q, 1)


def _unscented_update(model: Bound, law: Gaussians, t: int) -> tuple[Gaussians, float, bool]:
    _, turn, log_det = model.errors(t, np.zeros_like(model.y[:1]))
    p = len(turn)
    joint = Gaussians.alike(
        *_unscented(law, lambda x: model.errors(t, model.observation(x, t))[0]), 1
    )
    logpdf = _observe_all(joint, np.eye(p, joint.a.shape[1]), np.zeros(p))[0] + log_det
    return Gaussians(joint.a[:, p:].copy(), joint.P[:, p:, p:].copy(), joint.surprise), logpdf, True


def _is_finite(law: Gaussians) -> bool:
    return math.isfinite(law.a.sum() + law.P.sum())


def filter_gaussian(model: Bound, method: str) -> History:
    n, law = len(model.y), Gaussians.alike(model.a1, model.P1, 1)
    history, restless, surprising = History(model.names, n), [], []
    mean, variance = np.full((2, n, len(model.a1)), np.nan)
    unscented, most = method == "unscented", _ITERATIONS if method == "iterated" else 1
    with np.errstate(all="ignore"):
        for t in range(n):
            if t:
                law = _unscented_predict(model, law, t) if unscented else model.predict(law, t)
            if model.is_seen[t] and _is_finite(law):
                law, logpdf, settled = (
                    _unscented_update(model, law, t) if unscented else _iterate(model, law, t, most)
                )
                history.loglike += float(logpdf)
                restless += [t] * (not settled)
                surprising += [t] * (law.surprise > _SURPRISE)
            if not _is_finite(law):
                history.loglike = -math.inf
                history.doubt(
                    "The filter stopped at {}, where a function or its slope was not finite. "
                    "Check the functions and the start, or use method='particle'.",
                    [t],
                )
                break
            mean[t], variance[t] = law.a[0], law.P[0].diagonal()
    history.write_normals(mean, variance)
    history.doubt(
        "The iterations did not settle at {}: the state's law may have no one clear mode there. "
        "Use method='particle'.",
        restless,
    )
    history.doubt(
        "y was over six standard deviations from its prediction at {}. The filter may have lost "
        "the state. Look for an outlier, or compare with method='particle'.",
        surprising,
    )
    return history
