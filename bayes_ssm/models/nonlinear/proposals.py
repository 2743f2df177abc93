"""The particles of a nonlinear model: its proposals, and Rao-Blackwellisation."""

import math

import numpy as np

from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.gaussians import Gaussians, root
from bayes_ssm.inference.sequential.particles import Cloud, Moments
from bayes_ssm.models.nonlinear.filters import Bound


def linear_states(model: Bound) -> list[int]:
    """States that are linear and Gaussian given the others. Later ones are preferred."""
    found: list[int] = []
    for j in reversed(range(len(model.a1))):
        trial = [j, *found]
        allowed = model.H is not None  # a density must not involve them at all
        if model.transition.degree(trial) <= 1 and model.observation.degree(trial) <= allowed:
            found = trial
    return found


def cloud_for(
    model: Bound, count: int, proposal: str, auxiliary: bool, rao_blackwell: bool
) -> "NonlinearCloud":
    spelt = str(proposal).replace("linearized", "linearised")
    proposal = choice(spelt, ("prior", "optimal", "linearised"), "proposal")
    for name, flag in (("auxiliary", auxiliary), ("rao_blackwell", rao_blackwell)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} should be True or False, not {flag!r}.")
    if proposal != "prior" and model.H is None:
        raise ValueError(f"proposal={proposal!r} needs observation and noise_cov, not logpdf.")
    if proposal == "optimal" and model.observation.degree(range(len(model.a1))) > 1:
        raise ValueError(
            "The optimal proposal needs an observation that is linear in the state, and written "
            "with NumPy. Use proposal='linearised', which is the same where that holds."
        )
    linear = linear_states(model) if rao_blackwell else []
    if rao_blackwell and not linear:
        reason = model.transition.untraced or model.observation.untraced
        found = f"A function cannot be traced ({reason})" if reason else "No state enters linearly"
        raise ValueError(f"{found}, so none can be integrated out. Leave rao_blackwell out.")
    return NonlinearCloud(model, count, proposal != "prior", bool(auxiliary), linear)


class NonlinearCloud(Cloud):
    """Each particle is a Gaussian: a point in the drawn states, and spread in the `linear` ones.

    A `guided` proposal draws given y[t], by way of the observation's tangent at each particle's
    prediction. If the observation is linear, that is the optimal proposal.
    """

    def __init__(
        self, model: Bound, count: int, guided: bool, auxiliary: bool, linear: list[int]
    ) -> None:
        self.model, self.guided, self.auxiliary, m = model, guided, auxiliary, len(model.a1)
        self.linear, self.units = np.isin(np.arange(m), linear), np.eye(m)
        self.has_linear, self.roots = bool(linear), [root(model.P1).T, root(model.Q).T]
        self.laws = Gaussians.alike(model.a1, model.P1, count)
        anywhere = model.a1[None] + np.sqrt(np.diag(model.P1)) * np.linspace(0.1, 0.2, m)
        with np.errstate(all="ignore"):
            still = (model.transition(anywhere, 0) == anywhere)[0] & (np.diag(model.Q) == 0)
        self.has_constants = bool((still & ~self.linear & (np.diag(model.P1) > 0)).any())

    def _predicted(self, t: int) -> Gaussians:
        if t == 0:
            return self.laws
        if self.has_linear:
            return self.model.predict(self.laws, t, self.linear)
        return Gaussians(self.model.transition(self.laws.a, t - 1), self.model.Q[None].copy())

    def promise(self, t: int) -> np.ndarray | None:
        if not (self.auxiliary and self.model.is_seen[t]):
            return None
        laws = self._predicted(t)
        if self.model.H is None:
            return self.model.logpdf(t, laws.a)
        return self.model.update(laws, t, laws.a.copy())

    def _draw(self, guide: Gaussians | None, rng: np.random.Generator) -> np.ndarray:
        """Draw the states one by one. Returns the log of their prior density over the guide's."""
        laws, logs = self.laws, np.zeros(len(self.laws.a))
        least = 1e-12 * laws.P.diagonal(axis1=1, axis2=2)  # below it, earlier states fix this one
        for j in np.flatnonzero(~self.linear):
            unit = self.units[j]
            if guide is None:
                laws.draw(unit, least[:, j], rng)
                continue
            is_open, (mean, variance) = laws.P[:, j, j] > least[:, j], guide.spread(unit)
            normals = rng.standard_normal(len(logs))
            value = mean + np.sqrt(variance) * normals
            logs += laws.fix(unit, value, is_open) - guide.fix(unit, value, is_open)
        return logs

    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        model, seen = self.model, self.model.is_seen[t]
        self.laws = laws = self._predicted(t)
        if not self.has_linear and not (self.guided and seen):
            laws.a += np.dot(rng.standard_normal(laws.a.shape), self.roots[t > 0])
            logs = np.zeros(len(laws.a))
        elif self.guided and seen:
            model.update(guide := laws.copy(), t, laws.a)
            # Where there is no tangent, the prior serves.
            if (lost := ~np.isfinite(guide.a.sum(axis=1))).any():
                guide.a[lost] = laws.a[lost]
                guide.P[lost] = laws.P[lost] if len(laws.P) > 1 else laws.P
            logs = self._draw(guide, rng)
        else:
            logs = self._draw(None, rng)
        if seen and self.has_linear and model.H is not None:
            logs += model.update(laws, t, laws.a.copy(), self.linear)
        elif seen:
            logs += model.logpdf(t, laws.a)
        if not math.isfinite(laws.a.sum()):
            logs[~np.isfinite(laws.a).all(axis=1)] = np.nan
        return logs

    def take(self, chosen: np.ndarray) -> None:
        self.laws.take(chosen)

    def moments(self, t: int) -> Moments:
        return [
            self.laws.spread(self.units[j]) if is_linear else (self.laws.a[:, j], None)
            for j, is_linear in enumerate(self.linear)
        ]
