"""A nonparametric regression as a PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.data.quiet import quiet
from bayes_ssm.families.base import Family
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.kernels.nonparametric.likelihood import likelihood
from bayes_ssm.linear_gaussian.forms import FORMS
from bayes_ssm.models.nonparametric.axis import Axis, taylor
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.space import Space
from bayes_ssm.pymc_graph.ops import Likelihood, shared_record
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, add_series


def _add_marginal(problem: CurveProblem, theta: TensorVariable, y: np.ndarray, dim: str) -> None:
    template, (axis,) = shared_record(problem.template(), "template"), problem.axes
    ranks = np.argsort(np.argsort(problem.rows))  # where each sorted row is in y

    def replicate(thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New curves from the prior. Its polynomial part is flat, and is taken from the data."""
        values, basis = problem.values(thetas), axis.basis[0]
        effects = values.beta @ problem.linear.T
        mean = effects + (problem.y - effects) @ basis @ basis.T
        mean += [axis.wander(scale, rng) for scale in values.sigma * np.sqrt(values.eta[:, 0])]
        return rng.normal(mean, values.sigma[:, None])[:, np.argsort(ranks)]

    def logp(value: TensorVariable, theta: TensorVariable) -> TensorVariable:
        return Likelihood(likelihood)(template, value[ranks], theta)[0]

    add_series("y", theta, y.shape, logp, replicate, y, dims=dim)


def _add_shocks(
    name: str, axis: Axis, scale: TensorVariable, parameterisation: str
) -> list[TensorVariable]:
    """The shocks for `Axis.accumulate`. The path forms sample their running sums."""
    form, moving = FORMS[parameterisation], np.flatnonzero(axis.curve.masses)
    shape, sizes = (axis.curve.root.shape[1], len(moving)), np.sqrt(axis.curve.masses[moving])
    own = 1.0 if form.power else scale
    if form.is_path:
        path = pm.Flat(f"{name}_path", shape=shape)
        shocks = pt.concatenate([path[:, :1], path[:, 1:] - path[:, :-1]], axis=1)
        pm.Potential(f"{name}_prior", pm.logp(pm.Normal.dist(0, own * sizes), shocks).sum())
    else:
        shocks = sizes * pm.Normal(f"{name}_shocks", 0, own, shape=shape)
    shocks = shocks * scale if form.power else shocks
    return [pt.set_subtensor(pt.zeros(len(axis.x))[moving], shocks[s]) for s in range(shape[0])]


def _add_curve(
    problem: CurveProblem, j: int, scale: TensorVariable, parameterisation: str
) -> list[TensorVariable]:
    """Curve j's states. Its polynomial part is sampled apart, in the data's units."""
    axis, name, m = problem.axes[j], problem.term_names()[j], problem.m
    (basis, starts), free = axis.basis, slice(int(j > 0), m)  # the curves share one level
    wander = axis.accumulate(np.zeros(m), _add_shocks(name, axis, scale, parameterisation), pt)
    weights = -pt.dot(wander[0], basis)
    if basis[:, free].size:
        probit = isinstance(problem.model.family, Probit)
        centre, size = (0.0, 1.0) if probit else (problem.y.mean() * (j == 0), problem.y.std())
        raw = pm.Flat(f"{name}_polynomial", shape=basis[:, free].shape[1])
        weights += len(basis) ** 0.5 * (
            size * pt.dot(np.eye(m)[:, free], raw) + centre * np.eye(m)[0]
        )
    first, powers = pt.dot(starts, weights), taylor(axis.positions, m)
    states = [wander[i] + pt.dot(powers[:, : m - i], first[i:]) for i in range(m)]
    pm.Deterministic(f"{name}_states", pt.stack(states, axis=1))
    return states


def _add_response(
    family: Family, signal: TensorVariable, named: Values, y: np.ndarray, dim: str
) -> None:
    sigma, data = named.get("noise_sigma"), {"observed": y, "dims": dim}
    if isinstance(family, Probit):
        above, below = (pm.logcdf(pm.Normal.dist(), x) for x in (signal, -signal))
        pm.Bernoulli("y", logit_p=above - below, observed=y.astype(int), dims=dim)
    elif isinstance(family, Tobit):
        pm.Censored("y", pm.Normal.dist(signal, sigma), family.lower, family.upper, **data)
    elif isinstance(family, StudentT):
        pm.StudentT("y", nu=named["noise_nu"], mu=signal, sigma=sigma, **data)
    else:
        pm.Normal("y", signal, sigma, **data)


def add_model(problem: CurveProblem, parameterisation: str) -> None:
    """Add the parameters, the curves unless integrated out, and `y` to the model in context."""
    model, seen = problem.model, np.sort(problem.rows)
    space = Space([p for p in problem.space.parameters if p.keyword != "beta"])
    theta, beta = add_parameters(space, "natural"), pt.zeros(0)
    if model.linear:
        beta = pm.Flat("regression_beta", dims=add_dim("regressor", model.linear))
    y, dim = problem.data.y[seen], add_dim("row", list(seen))
    if parameterisation == "marginal":
        _add_marginal(problem, pt.concatenate([theta, beta]) if model.linear else theta, y, dim)
        return
    named = space.values([theta[i] for i in range(space.size)])
    etas = named["eta"] if len(problem.axes) > 1 else [named["eta"]]
    sigma, firsts = named.get("noise_sigma", 1.0), []
    signal: TensorVariable = pt.dot(problem.linear, beta) if model.linear else 0.0
    for j, axis in enumerate(problem.axes):
        scale = sigma * pt.sqrt(pt.as_tensor(etas[j], dtype="float64"))
        states = _add_curve(problem, j, scale, parameterisation)
        signal = signal + states[0][np.argsort(axis.rows)]
        firsts += [state[0] for state in states]
    if len(dummies := problem.dummies):
        fitted = pt.dot(dummies[:, :-1], pt.concatenate([pt.stack(firsts), beta]))
        pm.Potential("start_prior", pm.logp(pm.Normal.dist(fitted, sigma), dummies[:, -1]).sum())
    signal = pm.Deterministic("signal", signal[np.argsort(problem.rows)], dims=dim)
    _add_response(model.family, signal, named, y, dim)


def compiled_graph(problem: CurveProblem, parameterisation: str, kept: list[str]) -> object:
    """The graph as nutpie takes it. Its trace will hold the variables `kept`."""
    import nutpie

    with pm.Model() as graph:
        add_model(problem, parameterisation)
    with quiet():  # the compilers' own affairs
        return nutpie.compile_pymc_model(graph, var_names=kept)
