"""GARCH coefficients as PyMC variables whose sum stays below one."""

import dataclasses

import pymc as pm
import pytensor.tensor as pt

from bayes_ssm.parameters.prior import Uniform
from bayes_ssm.posterior.space import Space
from bayes_ssm.pymc_graph.variables import add_dim, distribution_of


def within_budgets(space: Space) -> Space:
    """Register the parameters that share a budget, and return `space` with those borrowed.

    Each takes a Beta share of what is left, which makes them jointly uniform. Any other prior
    is then a potential, as is the room that a leverage has.
    """
    variables = {}
    for budget in dict.fromkeys(p.budget for p in space.free if p.budget):
        members = [p for p in space.parameters if p.budget == budget]
        own = [p for p in members if not (p.is_fixed or p.is_borrowed)]
        count = sum(p.size for p in own)
        if count == 1 == len(members):
            continue  # its prior already keeps it below one
        left = 1 - sum(p.cost * sum(p.fixed_values) for p in members if p.is_fixed)
        known = {
            p.name: pt.broadcast_to(pt.as_tensor(p.given), (p.size,))
            for p in members
            if p not in own
        }
        left -= sum(p.cost * known[p.name].sum() for p in members if p.is_borrowed)
        is_simplex = not any(p.adds_to for p in own)
        for p in own:
            elements = []
            for i, prior in enumerate(p.priors):
                name = f"{p.name}_{i}" if p.dim else p.name
                floor = -known[p.adds_to][i] if p.adds_to else 0.0
                room = left / p.cost - floor
                share = pm.Beta(f"{name}_share", 1, count if is_simplex else 1)
                elements.append(floor + room * share)
                if not is_simplex:
                    pm.Potential(f"{name}_room", pt.log(pt.as_tensor(room)))
                if not isinstance(prior, Uniform):
                    logp = pm.logp(distribution_of(prior, name), elements[-1], warn_rvs=False)
                    pm.Potential(f"{name}_prior", logp)
                left, count = left - p.cost * elements[-1], count - 1
            known[p.name] = pt.stack(elements)
            dim = add_dim(p.dim, p.labels) if p.dim else None
            value = pt.stack(elements) if dim else elements[0]
            variables[p.name] = pm.Deterministic(p.name, value, dims=dim)
    return Space(
        [dataclasses.replace(p, given=variables.get(p.name, p.given)) for p in space.parameters],
        space.derived,
    )
