"""Carrying a posterior forward over new observations."""

import functools
from typing import Any, cast

import numpy as np
import xarray as xr

from bayes_ssm.data.extension import extend
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundModel, problem_of
from bayes_ssm.models.rebinding import Bind, lengthened
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.posterior.jacobian import tilts
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.diagnostics import ESS_PER_CHAIN, warn_of
from bayes_ssm.results.draws import CONTINUES, FOREIGN, Draws, Particles, Record
from bayes_ssm.results.fit import Fit, draw_groups, sampling_doubts
from bayes_ssm.results.result import Result, Specification, draws_of

LEAST_SHARE = 0.5  # of the draws that the weights must leave effective


def update(
    result: Result, bind: Bind, new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
) -> Fit:
    """See `Fit.update`."""
    fit, model = draws_of(result), result.model
    fit.require_one_dataset("An update")
    old = fit.problem.data
    data = extend(old, new_y, X, fit.record.get("absent", "auto"))
    seed = result.seed if seed is None else concrete_seed(seed)
    first_length = fit.record.get("update", {}).get("first_length", len(old.y))
    record: Record = fit.record | {"seed": seed, "update": {"first_length": first_length}}
    record[CONTINUES] = True
    if data.series:  # the cells that the first fit had not seen, nor scaled its priors from
        filled = np.flatnonzero(np.isnan(old.y[:first_length]) & np.isfinite(data.y[:first_length]))
        record["update"]["filled"] = (
            fit.record.get("update", {}).get("filled", []) + filled.tolist()
        )
    problem = lengthened(model, bind, problem_of(result), data)

    reweighted, why = None, "this model's likelihood can only be estimated"
    if problem.has_likelihood:
        fit.particles = fit.particles or _particles(cast(Fit, result))
        reweighted, share = _reweighted(fit.particles, fit.thetas.shape, problem, record)
        why = f"weights would have left only {share:.0%} of the draws effective"
    if reweighted is None:
        text = f"Updated by refitting with the same priors, because {why}."
        record["update"] |= {"method": "refitting", "text": text}
        updated = _refitted(model, fit.thetas.shape, problem, record, progress)
    else:
        updated = problem.fit_class(model, reweighted)
    # Measuring convergence would take longer than the update, so a wide margin is taken on trust.
    step = record["update"]
    if step.get("sampled_ess", 0) * step.get("share", 0) < 1.5 * ESS_PER_CHAIN * len(fit.thetas):
        warn_of(updated.warnings, 4)
    else:
        warn_of(problem.doubts(), 4)
    return updated


def _particles(result: Fit) -> Particles:
    fit = draws_of(result)
    groups, (chains, draws, size) = fit.groups, fit.thetas.shape
    if "particles" in groups:
        thetas, log_weights = (groups["particles"][key].values for key in ("theta", "log_weight"))
        ess = fit.record["update"]["sampled_ess"]
    else:
        thetas, log_weights = fit.thetas.reshape(chains * draws, size), np.zeros(chains * draws)
        ess = 0.0 if sampling_doubts(result) else min(fit.efficiency, 1.0) * chains * draws
    return Particles(
        problem_of(result).predictive(thetas), log_weights, ess, groups["sample_stats"]
    )


def _groups(space: Space, thetas: np.ndarray, particles: Particles) -> dict[str, xr.Dataset]:
    stats, kept = particles.stats, particles.predictive.thetas
    weighted: Any = {
        "theta": (("particle", "element"), kept),
        "log_weight": ("particle", particles.log_weights),
    }
    return draw_groups(space, thetas, {}) | {
        "sample_stats": stats.drop_vars([name for name in stats if name != "diverging"]),
        "particles": xr.Dataset(weighted),
    }


def _reweighted(
    before: Particles, shape: tuple[int, ...], problem: BoundModel, record: Record
) -> tuple[Draws | None, float]:
    densities, after = before.predictive.to(problem)
    densities = (
        densities + tilts(problem, after.thetas) - tilts(before.predictive.problem, after.thetas)
    )
    log_weights = before.log_weights + np.where(np.isfinite(densities), densities, -np.inf)
    if not np.isfinite(top := log_weights.max()):
        return None, 0.0
    weights = np.exp(log_weights - top)
    totals, count = weights.cumsum(), len(weights)
    share = float(totals[-1] ** 2 / np.square(weights).sum() / count)
    if share < LEAST_SHARE:
        return None, share

    # Systematic resampling keeps the chains' order, so that ESS sees the repeats as it should.
    offset = np.random.default_rng([record["seed"], 3, len(problem.data.y)]).random()
    points = (np.arange(count) + offset) * (totals[-1] / count)
    chosen = np.minimum(np.searchsorted(totals, points), count - 1)
    thetas = after.thetas.take(chosen, axis=0).reshape(shape)
    particles = before._replace(predictive=after, log_weights=log_weights)
    record["update"] |= {
        "method": "reweighting",
        "text": f"Updated by reweighting, which leaves {share:.0%} of the draws effective.",
        "sampled_ess": float(before.ess),
        "share": share,
    }
    # Labelling the draws costs as much as the update, so it waits until they are wanted.
    groups = functools.partial(_groups, problem.space, thetas, particles)
    updated = Draws(problem, thetas, groups, record)
    updated.particles = particles
    return updated, share


def _refitted(
    model: Specification,
    shape: tuple[int, ...],
    problem: BoundModel,
    record: Record,
    progress: bool,
) -> Fit:
    request = Request(shape[1], record["tune"], shape[0], record["seed"], progress)
    keys = ("sampler", "parameterisation", "coordinates", "target_accept")
    words = ("auto",) * 3 if record["sampler"] == FOREIGN else (record[key] for key in keys)
    method = problem.choose(Method.of(*words))
    updated = sample_posterior(model, problem, method, request)
    own = draws_of(updated).record
    own |= record | own
    return updated
