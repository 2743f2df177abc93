"""A Gaussian model as a PyMC graph, in any parameterisation."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.inference.laplace import plain
from bayes_ssm.kernels.gaussian.terms import terms
from bayes_ssm.kernels.paths.entries import terms as joint_terms
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.pymc_graph.data import GraphData, spread
from bayes_ssm.pymc_graph.jacobian import density_of_y
from bayes_ssm.pymc_graph.ops import Terms, shared_record
from bayes_ssm.pymc_graph.paths import Path
from bayes_ssm.pymc_graph.series import add_series
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters


class Built(NamedTuple):
    """What the step methods need to know of a graph that `build` made."""

    problem: GaussianProblem
    augmented: Augmented | None  # None for the marginal form
    prefix: str  # of its variables' names
    theta: TensorVariable
    paths: dict[str, TensorVariable]  # the missing data, by component
    y: TensorVariable
    is_fixed: bool  # whether its data are numbers


def built_in(model: pm.Model) -> list[Built]:
    return vars(model.root).setdefault("_bayes_ssm", [])


def _add_marginal(
    problem: GaussianProblem, data: GraphData, theta: TensorVariable
) -> TensorVariable:
    names, p = list(data.columns), problem.y.shape[1]
    system = problem.with_drawn(names).traced if names else problem
    packed = shared_record(system.template, "template")
    sizes = [*data.floors(names), *map(spread, problem.y.T)]
    unused = np.isnan(problem.y) & np.isfinite(problem.data.y.reshape(-1, p))

    def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
        cells = value.reshape((-1, p))
        cells = pt.set_subtensor(cells[np.nonzero(unused)], np.nan) if unused.any() else cells
        return Terms(terms)(packed, sizes, point, cells)[0]

    return data.observe(data.point(theta), logp)


def _add_noise(data: GraphData, point: TensorVariable) -> TensorVariable:
    """Where y is not normal itself. `point` is theta, the signal and the noise's sigma."""
    k = data.problem.space.size

    def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
        gaps = pt.isnan(value)
        law = pm.Normal.dist(point[k:-1], point[-1])
        return pt.switch(gaps, 0.0, pm.logp(law, pt.switch(gaps, 0.0, value)))

    return data.observe(point, logp, lambda rows, _, rng: rng.normal(rows[:, k:-1], rows[:, -1:]))


def _add_with_paths(
    augmented: Augmented, data: GraphData, theta: TensorVariable
) -> tuple[dict[str, TensorVariable], TensorVariable]:
    problem, index = augmented.problem, augmented.problem.data.calendar.index
    start = augmented.draw(problem.space.guess(), np.random.default_rng(0))
    paths = [Path(augmented, place, data) for place in range(len(problem.placed))]

    def source(
        thetas: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Mapping[int, np.ndarray]]:
        return problem.replicate(thetas, rng)[1][:, 0], {}

    for path in paths:
        path.register(theta, start, source)
    signal = sum((path.effect(theta) for path in paths), pt.zeros(len(index)))
    signal = data.record_signal(signal, theta)
    sigma = problem.space.values([theta[i] for i in range(problem.space.size)])["noise_sigma"]
    named = {path.label: path.x for path in paths if path.states}
    if problem.data.transformation is not None:
        return named, _add_noise(data, pt.concatenate([theta, signal, pt.stack([sigma])]))
    seen = np.flatnonzero(problem.data.seen)
    is_whole = len(seen) == len(index)
    law = pm.Normal.dist(signal if is_whole else signal[seen], sigma)
    dim = data.time() if is_whole else add_dim("observed_time", index[seen])
    return named, data.observe_each(law, seen, dim)


def _add_whole(augmented: Augmented, data: GraphData, theta: TensorVariable) -> None:
    """Where y sets some states, or shocks are correlated, x and y have one density between them."""
    if not data.is_fixed:
        raise ValueError("This model takes tensors only as parameterisation='marginal'. Use that.")
    space = augmented.problem.space
    start = augmented.draw(space.guess(), np.random.default_rng(0))[augmented.free]
    packed = shared_record(augmented.record(plain(ParameterTransform(Space([])))), "template")
    sizes = np.r_[data.floors(), 1 + np.abs(start)]

    def logp(x: TensorVariable, theta: TensorVariable) -> TensorVariable:
        return Terms(joint_terms)(packed, sizes, theta, x[None])[0][0]

    if augmented.problem.data.transformation is not None:
        slopes = density_of_y(data.problem, lambda z, _: pt.zeros(z.shape[:1]))
        pm.Potential("y_jacobian", slopes(data.y, theta))
    if not len(start):
        pm.Potential("y", logp(pt.zeros(0), theta))
        return

    def draw(*_: object) -> np.ndarray:
        raise ValueError("This path has no prior apart from y. Draw from the marginal graph.")

    first = pt.constant(start)
    add_series("path", theta, first, logp, draw, support_point=lambda *_: first)


def add_model(
    data: GraphData,
    parameterisation: Parameterisation,
    coordinates: str,
    typical: Callable[[], np.ndarray],
) -> None:
    """Add the parameters, each component's missing data, and `y` to the model in context."""
    model, problem = pm.modelcontext(None), data.problem
    assert isinstance(problem, GaussianProblem)
    theta, augmented = add_parameters(problem.space, coordinates), None
    if parameterisation == "marginal":
        paths, y = dict[str, TensorVariable](), _add_marginal(problem, data, theta)
    else:
        augmented = Augmented(problem, parameterisation, typical)
        if not augmented.is_simple:
            _add_whole(augmented, data, theta)
            return
        paths, y = _add_with_paths(augmented, data, theta)
    prefix = model.name_for("y")[:-1]
    built_in(model).append(Built(problem, augmented, prefix, theta, paths, y, data.is_fixed))
