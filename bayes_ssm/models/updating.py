"""Carrying a posterior forward over new observations."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_ssm.data.extension import extend
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.predictive import Predictive, predictive
from bayes_ssm.models.rebinding import lengthened
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.diagnostics import ESS_PER_CHAIN, FitWarning
from bayes_ssm.results.fit import Deferred, Fit, draw_groups

LEAST_SHARE = 0.5  # of the draws that the weights must leave effective


class Particles(NamedTuple):
    """The draws last sampled. Weights multiply up on them, so that resampling errors do not."""

    predictive: Predictive
    log_weights: np.ndarray
    ess: float  # as they were sampled
    stats: xr.Dataset


def update(fit: Fit, new_y: Any, X: Any, seed: Any, progress: bool) -> Fit:
    """See `Fit.update`."""
    old, model = fit._problem.data, fit.model
    data = extend(old, new_y, X, fit._record.get("absent", "auto"))
    seed = fit.seed if seed is None else concrete_seed(seed)
    first_length = fit._record.get("update", {}).get("first_length", len(old.y))
    record = fit._record | {"seed": seed, "update": {"first_length": first_length}}
    if (
        data.series
    ):  # the cells that the first fit had not seen, and its priors were not scaled from
        filled = np.flatnonzero(np.isnan(old.y[:first_length]) & np.isfinite(data.y[:first_length]))
        record["update"]["filled"] = (
            fit._record.get("update", {}).get("filled", []) + filled.tolist()
        )
    problem = lengthened(model, fit._problem, data)

    updated, why = None, "this model's likelihood can only be estimated"
    if problem.has_likelihood:
        updated, share = _reweighted(fit, problem, record)
        why = f"weights would have left only {share:.0%} of the draws effective"
    if updated is None:
        updated = _refitted(fit, problem, record, progress)
        updated._record["update"] |= {
            "method": "refitting",
            "text": f"Updated by refitting with the same priors, because {why}.",
        }
    # Measuring convergence would take longer than the update, so a wide margin is taken on trust.
    step = updated._record["update"]
    if step.get("sampled_ess", 0) * step.get("share", 0) < 1.5 * ESS_PER_CHAIN * len(fit._thetas):
        for text in updated.warnings:
            warnings.warn(text, FitWarning, stacklevel=4)
    return updated


def _particles(fit: Fit) -> Particles:
    groups, (chains, draws, size) = fit._draw_groups, fit._thetas.shape
    if "particles" in groups:
        thetas, log_weights = (groups["particles"][key].values for key in ("theta", "log_weight"))
        ess = fit._record["update"]["sampled_ess"]
    else:
        thetas, log_weights = fit._thetas.reshape(chains * draws, size), np.zeros(chains * draws)
        ess = 0.0 if fit.warnings else min(fit._efficiency, 1.0) * chains * draws
    return Particles(predictive(fit._problem, thetas), log_weights, ess, groups["sample_stats"])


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


def _reweighted(fit: Fit, problem: Problem, record: dict[str, Any]) -> tuple[Fit | None, float]:
    before = fit._particles = fit._particles or _particles(fit)
    densities, after = before.predictive.to(problem)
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
    thetas = after.thetas.take(chosen, axis=0).reshape(fit._thetas.shape)
    particles = before._replace(predictive=after, log_weights=log_weights)
    record["update"] |= {
        "method": "reweighting",
        "text": f"Updated by reweighting, which leaves {share:.0%} of the draws effective.",
        "sampled_ess": float(before.ess),
        "share": share,
    }
    make = functools.partial(_groups, problem.space, thetas, particles)
    # Labelling the draws costs as much as the update. Other kinds of fit may read them at once.
    groups = Deferred(thetas, make) if type(fit) is Fit else make()
    updated = type(fit)(fit.model, problem, groups, record)
    updated._particles = particles
    return updated, share


def _refitted(fit: Fit, problem: Problem, record: dict[str, Any], progress: bool) -> Fit:
    chains, draws, _ = fit._thetas.shape
    request = Request(draws, record["tune"], chains, record["seed"], progress)
    keys = ("sampler", "parameterisation", "coordinates", "target_accept")
    method = fit.model._choose(problem, Method.of(*(record[key] for key in keys)))
    updated = fit.model._fit(problem, method, request)
    updated._record = record | updated._record
    return updated
