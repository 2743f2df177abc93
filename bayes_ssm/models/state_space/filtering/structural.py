"""Filtering any `StateSpace`, from the matrices, sources and family that it already has."""

import dataclasses
import functools

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.families.law import LocationScale
from bayes_ssm.inference.sequential.gaussians import Gaussians
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.inference.sequential.particles import Options, filter_cloud
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.pseudo import Pseudo
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.models.state_space.filtering.linear import Linear, Readings, widen
from bayes_ssm.models.state_space.filtering.lookahead import filter_steered
from bayes_ssm.models.state_space.filtering.mixture import MixtureCloud, Parts, VolatilityCloud
from bayes_ssm.models.state_space.filtering.signals import Density
from bayes_ssm.models.state_space.filtering.variances import variance_of
from bayes_ssm.models.state_space.forward import IN_MEAN
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.starch.problem import StarchProblem
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.stats import kalman

_MEND = "use more particles"


def _readings(structure: Structure, values: Values, frame: Frame, m: int) -> Readings:
    """With no components there is no signal to report."""
    found = Readings.of(lambda states: structure.paths(values, frame, states), len(frame.steps), m)
    if structure.components:
        return found
    return Readings([], found.offsets[:, :0], found.loadings[:, :0])


def gaussian_parts(problem: GaussianProblem, theta: np.ndarray, described: bool) -> Parts:
    """Nothing need be drawn. So that there is a particle filter to check, the largest shock is."""
    linear = Linear.of(problem.template, theta)
    n, m = len(problem.y), len(linear.a1)
    parts = Parts(problem.y, linear)
    if described:
        paths = functools.partial(problem.named, np.tile(theta, (m + 1, 1)), problem.frame)
        parts.readings = Readings.of(paths, n, m, problem.path_coords)
    if (h := linear.h.min(axis=0)).all():
        shares = (linear.Z**2).mean(axis=0) * linear.Q.mean(axis=0).diagonal() / h[:, None]
        parts.drawn = [int(shares.max(axis=0).argmax())] * bool(shares.any())
    return parts


def non_gaussian_parts(problem: NonGaussianProblem, theta: np.ndarray, described: bool) -> Parts:
    values, m = problem.space.values(theta), problem.m - len(problem.volatile)
    linear = Linear.of(problem.reference.template, theta).only(slice(m))
    noise, *shocks = (variance_of(source, values) for source in problem.sources)
    density = Density(problem.family, values, problem.data)
    parts = Parts(problem.data.y[:, None], linear, shocks=shocks, density=density)
    if isinstance(problem.family, LocationScale):
        parts.noise = noise
    elif m:
        rough = np.nan_to_num(problem.rough, nan=0.0, posinf=0.0, neginf=0.0)
        parts.tangent = density.at_mode(linear, rough, len(rough), 10)
        if parts.tangent is None:
            raise ValueError(
                "The data put no bound on a diffuse state, as when every count is zero in some "
                "season or while some regressor is on. Fix that coefficient, or drop its component."
            )
    if described:
        structure = problem.structure.only(slice(problem.count))
        parts.readings = _readings(structure, values, problem.frame, m)
    return parts


def starch_parts(problem: StarchProblem, theta: np.ndarray, described: bool) -> Parts:
    problem.check_persistence(theta)
    values, data = problem.space.values(theta), problem.data
    noise, *shocks = (variance_of(source, values) for source in problem.sources)

    def at(variance: float) -> tuple[Linear, Readings]:
        columns = data.columns | ({IN_MEAN: np.full(len(data.y), variance)} if in_mean else {})
        usual = Pseudo(problem.structure, problem.space, dataclasses.replace(data, columns=columns))
        linear = Linear.of(usual.template, theta).only(slice(problem.m))
        return linear, _readings(problem.structure, values, usual.frame, problem.m)

    in_mean = problem.in_mean
    if any(part.needs.count(IN_MEAN) > 1 for part in problem.structure.components):
        raise ValueError(f"A particle filter cannot take {IN_MEAN} times itself. Use it once.")
    (linear, readings), density = at(noise.usual), Density(problem.family, values, data)
    parts = Parts(data.y[:, None], linear, readings if described else None, noise, shocks, density)
    parts.drawn = [each.state for each in shocks if each.state is not None]
    if in_mean:
        (twice, more), size = at(2 * noise.usual), noise.usual
        slopes = (
            (more.offsets - readings.offsets) / size,
            (more.loadings - readings.loadings) / size,
        )
        more = Readings(more.names, *slopes)
        parts.in_mean = (twice.Z - linear.Z) / size, (twice.d - linear.d) / size, more
    return parts


def filter_exactly(parts: Parts) -> History:
    filtered = kalman.filter(parts.linear.system(), parts.y)
    history = History(parts.names, len(parts.y))
    history.loglike = filtered.loglike
    if (paths := parts.readings) is not None:
        z, mean = paths.loadings, np.nan_to_num(filtered.state)
        variance = ((z @ np.nan_to_num(filtered.state_cov)) * z).sum(axis=2)
        history.write_normals(paths.offsets + (z @ mean[:, :, None])[:, :, 0], variance)
        history.hide(paths.unknown(np.isnan(filtered.state)))
    return history


def filter_particles(parts: Parts, options: Options) -> History:
    y, h = parts.y, np.array([[parts.noise.usual]]) if parts.noise else parts.linear.h
    start = widen(parts.linear, *(parts.tangent.as_observations() if parts.tangent else (y, h)))
    if parts.tangent is not None and not parts.shocks:
        history = filter_steered(parts, start, options, _MEND)
    else:
        kind = VolatilityCloud if VolatilityCloud.serves(parts) else MixtureCloud
        cloud = kind(parts, Gaussians.alike(start.a, start.P, options.particles))
        history = filter_cloud(cloud, parts.names, len(y), options, _MEND)
    # The package's diffuse likelihood has no 2 pi for an observation that settles a state.
    history.loglike += start.correction
    if parts.readings is not None:
        history.hide(parts.readings.unknown(start.unknown))
    return history
