"""Each y's law given the past, by a filter that keeps the states normal (Minka 2001)."""

import numpy as np

from bayes_ssm.families.law import family_values
from bayes_ssm.kernels.gaussian.filled import filled as system_at
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.models.state_space.non_gaussian.observer import filled
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.quadrature import Observed
from bayes_ssm.posterior.conditional import Conditional
from bayes_ssm.posterior.problem import batches

VAGUE = 10.0  # a diffuse start's standard deviation, in those of the signal


def predicted_times(problem: NonGaussianProblem) -> np.ndarray:
    """Those that are seen, and do not go to settle a diffuse state."""
    reference = problem.reference
    passes = Passes(reference.template, reference.y, problem.space.guess())
    return np.isfinite(passes.innovations()[0][:, 0])


def _observed(problem: NonGaussianProblem, thetas: np.ndarray) -> Observed:
    """With arrays (draws, time). With SV the unknown is the log variance, not the signal."""
    shape, on_scale = (len(thetas), len(problem.y)), problem.sources[0].variance is not None
    given = family_values(
        problem.family, problem.space.values(thetas.T[:, :, None]), problem.data.columns
    )
    signal = problem.named(thetas, np.zeros((*shape, 1)))["signal"] if on_scale else np.zeros(shape)
    whole = {name: np.broadcast_to(np.nan_to_num(x, nan=1.0), shape) for name, x in given.items()}
    return Observed(problem.family, filled(problem.data.y), np.nan_to_num(signal), whole, on_scale)


def _filter(
    problem: NonGaussianProblem, thetas: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The log density, and the unknown's predicted mean and variance: (3, draws, time)."""
    whole, n = _observed(problem, thetas), len(problem.y)
    model = problem.volatility(0) if whole.on_scale else problem.part(slice(problem.count))
    systems = [system_at(model.template, theta) for theta in thetas[:, problem.places(model.space)]]
    Z, d, c, T, Q, a, P = (
        np.array([x[k] for x in systems]) for k in ("Z", "d", "c", "T", "Q", "a1", "P1")
    )
    a, P, T, Q, c = a[:, 0, 0], P[:, 0], T[:, 0], Q[:, 0], c[:, 0, 0]
    if len(diffuse := model.template.layout.diffuse):
        size = problem.structure.units.sd + (not problem.is_mixture)
        loadings = np.abs(Z[0, :, 0]).max(axis=0)[diffuse]
        a[:, diffuse] = problem.starts(thetas, rng)[:, diffuse].mean(axis=0)
        P[:, diffuse, diffuse] = (VAGUE * size / np.where(loadings > 0, loadings, 1.0)) ** 2
    found = np.empty((3, len(thetas), n))
    for t, seen in enumerate(problem.data.seen.tolist()):
        gain = np.einsum("dij,dj->di", P, z := Z[:, t, 0])
        mean, variance = d[:, t, 0, 0] + (z * a).sum(axis=1), np.fmax((z * gain).sum(axis=1), 1e-18)
        found[1:, :, t] = mean, variance
        if seen:
            given = {name: np.asarray(x)[:, t] for name, x in whole.given.items()}
            now = whole._replace(y=whole.y[t], signal=whole.signal[:, t], given=given)
            found[0, :, t], after, left = now.integrated(mean, variance, mean)
            gain /= variance[:, None]
            a += gain * (after - mean)[:, None]
            P += gain[:, :, None] * (gain * (left - variance)[:, None])[:, None]
        a, P = c + np.einsum("dij,dj->di", T, a), T @ P @ T.swapaxes(1, 2) + Q
    return found


def given_past(
    problem: NonGaussianProblem, thetas: np.ndarray, rng: np.random.Generator
) -> Conditional:
    each = (len(problem.y) + 4 * problem.m) * max(1, problem.m)
    parts = [_filter(problem, batch, rng) for batch in batches(thetas, each)]
    logpdf, mean, variance = np.concatenate(parts, axis=1)
    return Conditional(
        np.where(predicted_times(problem), logpdf, np.nan),
        lambda rng: _observed(problem, thetas).draw(mean, variance, rng),
        "one_step",
        "each value given the past, by a filter that takes the states to stay normal",
    )
