"""An additive model as a PyMC graph, with standard normal shocks."""

import functools
import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.recursion import Recursion
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.data.quiet import quiet
from bayes_ssm.families import Binomial, Gamma, NegativeBinomial, Poisson
from bayes_ssm.families.base import Family
from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.nonparametric.sweeps import SHARPEST
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.blocks import Block, Errors
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.likelihood import logpdf, replay
from bayes_ssm.models.nonparametric.additive.problem import AdditiveProblem
from bayes_ssm.models.nonparametric.additive.shapes import Monotone
from bayes_ssm.models.nonparametric.additive.smooths import Smoothed
from bayes_ssm.models.nonparametric.additive.splines import Rows
from bayes_ssm.models.nonparametric.graph import _law as latent_normal_law
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.evaluation import varies
from bayes_ssm.pymc_graph.series import add_series
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters

Tensors = dict[str, TensorVariable]
_OPERATIONS = {ops.ADD: pt.add, ops.SUBTRACT: pt.sub, ops.MULTIPLY: pt.mul, ops.DIVIDE: pt.true_div}
_OPERATIONS |= {ops.SAME: pt.as_tensor} | {
    getattr(ops, name.upper()): getattr(pt, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "abs", "softplus", "log1p", "sign")
}


def _times(rows: Rows, vector: TensorVariable) -> TensorVariable:
    """By gathering, which every backend has."""
    counts = np.diff(rows.indptr)
    used = np.arange(counts.max()) < counts[:, None]
    places, values = np.zeros(used.shape, int), np.zeros(used.shape)
    places[used], values[used] = rows.indices, rows.data
    return (values * vector[places]).sum(axis=1)


def _add_errors(problem: AdditiveProblem, block: Errors, theta: TensorVariable) -> TensorVariable:
    hyper = problem.hyper

    def logp(value: TensorVariable, theta: TensorVariable) -> TensorVariable:
        parts, log_volume = block.prior(hyper.values([theta[i] for i in range(hyper.size)]))
        shocks = sum(factor * _times(rows, value) for rows, factor in parts)
        return log_volume - pt.sum(shocks**2) / 2 - block.size * LOG_ROOT_2PI

    def draw(thetas: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return block.draw(hyper.values(thetas.T), len(thetas), rng)

    zeros = pt.zeros(block.size)
    return add_series(
        f"{block.name}_path", theta, zeros, logp, draw, support_point=lambda *_: zeros
    )


def _add_block(problem: AdditiveProblem, block: Block, values: Values) -> TensorVariable:
    name, whitened = block.variable, block.whitened(values)
    assert whitened is not None
    sds = np.ones(block.size)  # for vague priors, so that a sampler's first steps are modest
    if isinstance(block, Smoothed):
        sds[: len(block.lines)] = (
            100.0 if block.slot.from_start else block.slot.width / block.slot.unit
        )
    elif block is problem.linear:
        sds *= problem.linear.sds[0] / problem.unit
    z = pm.Normal(f"{name}_shocks", 0.0, sds) / sds
    if isinstance(block, Smoothed) and len(local := np.flatnonzero(block.local)):
        angle = pm.Uniform(f"{name}_angles", math.atan(1 / SHARPEST), math.pi / 2, shape=len(local))
        z = pt.set_subtensor(z[local], z[local] * pt.tan(angle))  # a half-Cauchy scale
    z = z / pt.sqrt(sum(pt.as_tensor(x) * factor**2 for x, factor in whitened.weights))
    return z if whitened.basis is None else pt.dot(whitened.basis, z)


def _add_switches(layout: Layout) -> list[TensorVariable]:
    """Each state is 0 for curved, 1 for linear or 2 for absent."""
    if not (blocks := [b for b in layout.curves if b.slot.switch is not None]):
        return []
    chances = np.array([[1 / 3] * 3 if block.lines else [0.5, 0.0, 0.5] for block in blocks])
    dim = add_dim("term", [block.slot.label for block in blocks])
    state = pm.Categorical("state", chances, dims=dim, initval=np.zeros(len(blocks), int))
    return [(state[j] > k).astype("float64") for j in range(len(blocks)) for k in (0, 1)]


def _heights(block: Block, beta: TensorVariable) -> TensorVariable:
    if not isinstance(block, Monotone):
        return beta
    return pt.cumsum(block.rises * pt.softplus(beta + beta[0] * (np.arange(block.size) > 0)))


def _traced_logp(
    family: Family, names: list[str], y: TensorVariable, *arguments: TensorVariable
) -> TensorVariable:
    recursion = Recursion(2 + len(names))
    inputs, tracer = recursion.theta, recursion.tracer
    root = tracer.register(
        logpdf(family, inputs[0], inputs[1], dict(zip(names, inputs[2:], strict=True)))
    )
    known = {x.register: t for x, t in zip(inputs, (y.astype("float64"), *arguments), strict=True)}
    return replay(
        tracer.nodes,
        root,
        known,
        lambda k, *xs: _OPERATIONS[k](*(pt.as_tensor(x, dtype="float64") for x in xs)),
    )


def _draw(
    family: Family, names: list[str], *arguments: np.ndarray, rng: np.random.Generator, size: object
) -> np.ndarray:
    signal = np.broadcast_to(arguments[0], size or np.shape(arguments[0]))  # type: ignore[call-overload]
    return noise.draw(family, signal, dict(zip(names, arguments[1:], strict=True)), rng)


def _law(family: Family, signal: TensorVariable, given: Tensors) -> TensorVariable:
    """PyMC's own distribution where it has one, and else the family's density."""
    kind, mean = type(family), pt.exp(signal) * given.get("exposure", 1.0)
    if kind in noise.FAMILIES:
        named = {"noise_sigma": pt.exp(given["log_scale"]), "noise_nu": given.get("nu")}
        return latent_normal_law(family, signal, named)
    if kind is Poisson:
        return pm.Poisson.dist(mean)
    if kind is NegativeBinomial:
        return pm.NegativeBinomial.dist(mu=mean, alpha=given["shape"])
    if kind is Gamma:
        return pm.Gamma.dist(given["shape"], 1 / mean)
    if isinstance(family, Binomial) and kind is Binomial:
        return pm.Binomial.dist(
            pt.cast(given.get("trials", family.trials), "int64"), logit_p=signal
        )
    return pm.CustomDist.dist(
        signal,
        *given.values(),
        logp=functools.partial(_traced_logp, family, list(given)),
        random=functools.partial(_draw, family, list(given)),
        class_name=kind.__name__,
    )


def _column(data: GraphData, name: str) -> TensorVariable:
    return data.columns.get(name, pt.constant(data.problem.data.columns[name]))


def add_model(data: GraphData) -> None:
    """Add the parameters, each term's shocks and `y` to the model in context."""
    problem, graph = data.problem, pm.modelcontext(None)
    assert isinstance(problem, AdditiveProblem)
    specification, linear = problem.specification, problem.linear
    terms = (*specification.terms, *specification.scale)
    laid_out = {x for term in terms for x in term.axes} | {*specification.by, *problem.levels}
    if fixed := laid_out & set(data.columns):
        raise ValueError(
            f"A term is laid out along {fixed.pop()!r} beforehand, so that cannot be a tensor. "
            "Give it as numbers."
        )
    layout, theta = problem.chosen_layout, add_parameters(problem.hyper, "natural")
    graph.register_data_var(pt.constant(np.array(layout.knots), name=graph.name_for("knots")))
    named = problem.hyper.values([theta[i] for i in range(problem.hyper.size)])
    values = problem.completed(named, _add_switches(layout))
    betas = [
        _add_errors(problem, block, theta)
        if isinstance(block, Errors)
        else _add_block(problem, block, values)
        for block in layout.blocks
    ]
    pm.Deterministic("coefficients", pt.concatenate(betas))
    heights = pt.concatenate([_heights(*pair) for pair in zip(layout.blocks, betas, strict=True)])
    if linear.labels:
        dim = add_dim("regressor", linear.labels)
        pm.Deterministic("regression_beta", pt.dot(layout.to_linear[1:], heights), dims=dim)

    order, seen = np.argsort(problem.rows), np.sort(problem.rows)
    signal, *moving = (_times(matrix[order], heights) for matrix in layout.matrices)
    for name in set(data.columns) & set(specification.linear):
        moved = data.columns[name] - problem.data.columns[name]
        signal += heights[linear.of(name)[0]] * moved[seen]
    if specification.offset:
        signal += (_column(data, specification.offset) if data.offset is None else data.offset)[
            seen
        ]
    dim = add_dim("row", list(seen))
    signal = pm.Deterministic("signal", signal + problem.centre, dims=dim)
    given = {
        p.keyword: pt.as_tensor(named[p.name], dtype="float64") for p in problem.noise.parameters
    }
    given |= {role: _column(data, name)[seen] for role, name in specification.roles.items()}
    given["log_scale"] = pt.log(given.get("sigma", np.float64(1))) + sum(moving)
    law, y = _law(specification.family, signal, given), data.y[seen]
    if varies(y):
        pm.Potential(data.name, pm.logp(law, y))
    else:
        y = data.y.data[seen].astype(law.dtype) if isinstance(data.y, Constant) else y
        graph.register_rv(law, data.name, observed=y, dims=(dim,))


def compiled_graph(problem: AdditiveProblem) -> object:
    """The graph as nutpie takes it."""
    import nutpie

    with pm.Model() as graph:
        add_model(GraphData.fixed(problem))
    with quiet():  # the compilers' own affairs
        return nutpie.compile_pymc_model(graph)
