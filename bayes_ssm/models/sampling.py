"""From a bound model and a method to a fit."""

import dataclasses

import numpy as np

from bayes_ssm.inference.chains import INTERRUPTED, Chains, Request
from bayes_ssm.inference.interrupts import interruptible
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.progress import Notice
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.parameters.hierarchy import SpikeAndSlab
from bayes_ssm.results.draws import CONTINUES, Draws
from bayes_ssm.results.fit import Fit, draw_groups, posterior_draws
from bayes_ssm.results.result import Specification


def sample_posterior(
    model: Specification, problem: BoundModel, method: Method, request: Request
) -> Fit:
    selects = any(isinstance(p.through, SpikeAndSlab) for p in problem.space.free)
    if selects and not problem.can_select(method):
        raise ValueError(
            "Only the default sampler of a Gaussian StateSpace of one series can jump between a "
            "spike and a slab. Use that, or shrink='horseshoe'."
        )
    if request.progress:
        request = dataclasses.replace(request, expect=Notice(lambda: problem.cheaper(method)))
    with interruptible():
        return problem.fit_class(model, _draws(problem, method, request, 0.0))


def _draws(problem: BoundModel, method: Method, request: Request, spent: float) -> Draws:
    """A method on trial that does badly is followed by another, and the better run is kept."""
    if problem.space.size or not problem.has_likelihood:
        run = problem.sample(method, request)
    else:
        run = Chains(np.zeros((request.chains, request.draws, 0)), {}, 0.0)
    record = method.describe() | {
        "seed": request.seed,
        "tune": request.tune,
        "seconds": spent + run.seconds,
        "priors": problem.space.describe(),
        "notes": run.notes,
        CONTINUES: True,
    }
    groups = draw_groups(problem.space, run.thetas, run.stats) | run.groups
    draws = posterior_draws(problem, groups, record)
    again = method.on_trial and INTERRUPTED not in run.notes and problem.retry(method, draws)
    if not again:
        return draws
    later = _draws(problem, again, request, spent + run.seconds)
    draws.record["seconds"] = later.record["seconds"]
    flawed = draws.divergences or len(run.notes) > len(later.record["notes"])
    return later if flawed or later.efficiency >= draws.efficiency else draws
