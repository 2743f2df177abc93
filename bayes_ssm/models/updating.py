"""Carrying a posterior forward over new observations."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_ssm.data.extension import extend, head
from bayes_ssm.data.observations import Observations
from bayes_ssm.graph.problem import Problem
from bayes_ssm.results.diagnostics import ESS_PER_CHAIN, FitWarning
from bayes_ssm.results.fit import Fit, draw_groups
from bayes_ssm.samplers.chains import Request, concrete_seed
from bayes_ssm.samplers.method import Method
from bayes_ssm.samplers.onward import is_exact, onward

if TYPE_CHECKING:
    from bayes_ssm.models.base import Model

LEAST_SHARE = 0.5  # of the draws that the weights must leave effective


def bind_with_first_priors(model: "Model", data: Observations, record: dict[str, Any]) -> Problem:
    """The model on `data`, with default priors scaled from the data of the first fit alone."""
    problem = model._bind(data)
    if "update" in record:
        first = model._bind(head(data, record["update"]["first_length"]))
        for ours, theirs in zip(problem.space.parameters, first.space.parameters, strict=True):
            for field in ("default", "guess", "scale", "starts"):
                # In place, since the problem's parts share the parameter.
                object.__setattr__(ours, field, getattr(theirs, field))
    return problem


def update(fit: Fit, new_y: Any, X: Any, seed: Any, progress: bool) -> Fit:
    """See `Fit.update`."""
    old, model = fit._problem.data, fit.model
    data = extend(old, new_y, X, fit._record.get("absent", "auto"))
    seed = fit.seed if seed is None else concrete_seed(seed)
    first_length = fit._record.get("update", {}).get("first_length", len(old.y))
    record = fit._record | {"seed": seed, "update": {"first_length": first_length}}
    problem = bind_with_first_priors(model, data, record)
    problem.check()  # a family may not allow the new values

    updated, why = None, "this model's likelihood can only be estimated"
    if fit._onward is not None or is_exact(problem):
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


def _reweighted(fit: Fit, problem: Problem, record: dict[str, Any]) -> tuple[Fit | None, float]:
    """Weights multiply up on the draws that were last sampled, so resampling errors do not."""
    chains, draws, size = fit._thetas.shape
    if "particles" in fit._draw_groups:
        kept = fit._draw_groups["particles"]
        thetas, log_weights = kept["theta"].values, kept["log_weight"].values
        ess = fit._record["update"]["sampled_ess"]
    else:
        thetas, log_weights = fit._thetas.reshape(chains * draws, size), np.zeros(chains * draws)
        table = fit._convergence[["ess_bulk", "ess_tail"]].to_numpy()
        ess = 0.0 if fit.warnings else table.min(initial=chains * draws)
    if fit._onward is None:
        fit._onward = onward(fit._problem, thetas)
    densities, after = fit._onward.to(problem)
    log_weights = log_weights + np.where(np.isfinite(densities), densities, -np.inf)
    if not np.isfinite(log_weights.max()):
        return None, 0.0
    weights = np.exp(log_weights - log_weights.max())
    share = float(weights.mean() ** 2 / np.mean(weights**2))
    if share < LEAST_SHARE:
        return None, share

    # Systematic resampling keeps the chains' order, so that ESS sees the repeats as it should.
    offset = np.random.default_rng([record["seed"], 3, len(problem.data.y)]).random()
    points = (np.arange(len(weights)) + offset) * weights.mean()
    chosen = np.minimum(np.searchsorted(weights.cumsum(), points), len(weights) - 1)
    groups = draw_groups(problem.space, thetas[chosen].reshape(chains, draws, size), {})
    stats = fit._draw_groups["sample_stats"]
    groups["sample_stats"] = stats.drop_vars([name for name in stats if name != "diverging"])
    groups["particles"] = xr.Dataset(
        {"theta": (("particle", "element"), thetas), "log_weight": ("particle", log_weights)}
    )
    record["update"] |= {
        "method": "reweighting",
        "text": f"Updated by reweighting, which leaves {share:.0%} of the draws effective.",
        "sampled_ess": float(ess),
        "share": share,
    }
    updated = type(fit)(fit.model, problem, groups, record)
    updated._onward = after
    return updated, share


def _refitted(fit: Fit, problem: Problem, record: dict[str, Any], progress: bool) -> Fit:
    chains, draws, _ = fit._thetas.shape
    request = Request(draws, record["tune"], chains, record["seed"], progress)
    keys = ("sampler", "parameterisation", "coordinates", "target_accept")
    method = fit.model._choose(problem, Method.of(*(record[key] for key in keys)))
    updated = fit.model._fit(problem, method, request)
    updated._record = record | updated._record
    return updated
