"""A nonparametric regression as a PyMC graph."""

import dataclasses

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.data.quiet import quiet
from bayes_ssm.families.base import Family
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.kernels.nonparametric.likelihood import terms
from bayes_ssm.linear_gaussian.forms import FORMS
from bayes_ssm.models.nonparametric.axis import Axis, taylor
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.space import Space
from bayes_ssm.pymc_graph.data import GraphData, spread
from bayes_ssm.pymc_graph.ops import Terms, shared_record
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters


def _add_marginal(problem: CurveProblem, data: GraphData, theta: TensorVariable, dim: str) -> None:
    template, seen = shared_record(problem.template(), "template"), np.sort(problem.rows)
    ranks = np.argsort(np.argsort(problem.rows))  # where each sorted row is in y
    sizes = [*data.floors(), spread(problem.y)]

    def logp(value: TensorVariable, theta: TensorVariable) -> TensorVariable:
        value = pt.specify_shape(value, len(seen))
        return Terms(terms)(template, sizes, theta, value[ranks, None])[0][np.argsort(ranks)]

    def draw(thetas: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        whole = problem.data.y.copy()
        whole[seen] = y
        return data.bind(dataclasses.replace(problem.data, y=whole)).replicates(thetas, rng)[
            :, seen
        ]

    offset = None if data.offset is None else data.offset[seen]
    y = data.y if len(seen) == len(problem.data.y) else data.y[seen]
    dataclasses.replace(data, y=y, offset=offset).observe(theta, logp, draw, (dim,))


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


def _law(family: Family, signal: TensorVariable, named: Values) -> TensorVariable:
    sigma = named.get("noise_sigma")
    if isinstance(family, Probit):
        above, below = (pm.logcdf(pm.Normal.dist(), x) for x in (signal, -signal))
        return pm.Bernoulli.dist(logit_p=above - below)
    if isinstance(family, Tobit):
        return pm.Censored.dist(pm.Normal.dist(signal, sigma), family.lower, family.upper)
    if isinstance(family, StudentT):
        return pm.StudentT.dist(nu=named["noise_nu"], mu=signal, sigma=sigma)
    return pm.Normal.dist(signal, sigma)


def _with_changes(problem: CurveProblem, data: GraphData, beta: TensorVariable) -> GraphData:
    """How far a symbolic linear term has moved from its first values is one more offset."""
    if fixed := set(data.columns) & set(problem.model.smooth):
        raise ValueError(
            f"A curve is laid out along {fixed.pop()!r} beforehand, so that cannot be a tensor. "
            "Give it as numbers."
        )
    moves = [] if data.offset is None else [data.offset]
    for name, x in data.columns.items():
        first = np.nan_to_num(problem.data.columns[name])
        moves.append(beta[problem.model.linear.index(name)] * (x - first))
    return dataclasses.replace(data, columns={}, offset=pt.add(0.0, *moves) if moves else None)


def add_model(data: GraphData, parameterisation: str) -> None:
    """Add the parameters, the curves unless integrated out, and `y` to the model in context."""
    problem = data.problem
    assert isinstance(problem, CurveProblem)
    model, seen = problem.model, np.sort(problem.rows)
    space = Space([p for p in problem.space.parameters if p.keyword != "beta"])
    theta, beta = add_parameters(space, "natural"), pt.zeros(0)
    if model.linear:
        beta = pm.Flat("regression_beta", dims=add_dim("regressor", model.linear))
    data, dim = _with_changes(problem, data, beta), add_dim("row", list(seen))
    if parameterisation == "marginal":
        _add_marginal(problem, data, pt.concatenate([theta, beta]) if model.linear else theta, dim)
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
    signal = signal[np.argsort(problem.rows)] + (0.0 if data.offset is None else data.offset[seen])
    signal = pm.Deterministic("signal", signal, dims=dim)
    data.observe_each(_law(model.family, signal, named), seen, dim)


def compiled_graph(problem: CurveProblem, parameterisation: str, kept: list[str]) -> object:
    """The graph as nutpie takes it. Its trace will hold the variables `kept`."""
    import nutpie

    with pm.Model() as graph:
        add_model(GraphData.fixed(problem), parameterisation)
    with quiet():  # the compilers' own affairs
        return nutpie.compile_pymc_model(graph, var_names=kept)
