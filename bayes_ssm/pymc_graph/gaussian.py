"""A Gaussian model as a PyMC graph, in any parameterisation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.kernels.gaussian.entries import likelihood
from bayes_ssm.kernels.paths.entries import Walker, transform
from bayes_ssm.linear_gaussian.augmented import Augmented, lay_out
from bayes_ssm.linear_gaussian.forms import Parameterisation, choice_for
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed
from bayes_ssm.pymc_graph.ops import Likelihood, shared_record
from bayes_ssm.pymc_graph.path_ops import Walk
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, add_series, data_dims


class Built(NamedTuple):
    """What the step methods need to know of a graph that `build` made."""

    problem: GaussianProblem
    augmented: Augmented | None  # None for the marginal form
    prefix: str  # of its variables' names
    theta: TensorVariable
    paths: dict[str, TensorVariable]  # the missing data, by component
    y: TensorVariable


def built_in(model: pm.Model) -> list[Built]:
    return vars(model.root).setdefault("_bayes_ssm", [])


def add_component(
    augmented: Augmented,
    placed: Placed,
    theta: TensorVariable,
    start: np.ndarray,
    replicate: Callable[[np.ndarray, np.random.Generator], tuple[object, np.ndarray]],
) -> tuple[TensorVariable | None, TensorVariable]:
    """A component's missing data, if it has states, and what it adds to the signal."""
    problem, label = augmented.problem, placed.component.label
    n, alone = len(problem.y), [placed._replace(states=range(len(placed.states)))]
    template = Matrices(alone, n).template(problem.recorder)
    form, _ = lay_out(alone, template, n, augmented.parameterisation, augmented.ratios)
    form.origin[:] = augmented.form.origin[augmented.places.get(label, slice(0))]
    packed, walk = shared_record(Walker(n, template, form), f"{label}_template"), Walk(transform)
    if not placed.states:
        return None, walk(packed, theta, pt.zeros(0))[:-1]
    place = augmented.places[label]

    def draw(thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        pairs = zip(thetas, replicate(thetas, rng)[1], strict=True)
        return np.array([augmented.missing_data(*pair)[place] for pair in pairs])

    x = add_series(
        f"{label}_{'path' if choice_for(augmented.parameterisation, label).is_path else 'shocks'}",
        theta,
        (form.size,),
        lambda value, theta: walk(packed, theta, value)[-1],
        draw,
        None,
        support_point=lambda *_: pt.constant(start[place]),
    )
    return x, walk(packed, theta, x)[:-1]


def add_model(
    problem: GaussianProblem,
    parameterisation: Parameterisation,
    coordinates: str,
    typical: Callable[[], np.ndarray],
) -> None:
    """Add the parameters, each component's missing data, and `y` to the model in context."""
    model, index, data = pm.modelcontext(None), problem.data.calendar.index, problem.data.y
    theta, time = add_parameters(problem.space, coordinates), add_dim("time", index)
    augmented = None
    paths: dict[str, TensorVariable] = {}
    if parameterisation == "marginal":
        template = shared_record(problem.template, "template")
        y = add_series(
            "y",
            theta,
            data.shape,
            lambda value, theta: Likelihood(likelihood)(
                template, value.reshape(problem.y.shape), theta
            )[0],
            lambda thetas, rng: problem.replicate(thetas, rng)[0],
            problem.y.reshape(data.shape),
            dims=data_dims(problem.data),
        )
    else:
        augmented = Augmented(problem, parameterisation, typical)
        start = augmented.draw(problem.space.guess(), np.random.default_rng(0))
        signal, seen = pt.zeros(len(data)), np.isfinite(data)
        for placed in problem.placed:
            x, effect = add_component(augmented, placed, theta, start, problem.replicate)
            signal += pt.specify_shape(effect, data.shape)
            paths |= {} if x is None else {placed.component.label: x}
        signal = pm.Deterministic("signal", signal, dims=time)
        sigma = problem.space.values([theta[i] for i in range(problem.space.size)])["noise_sigma"]
        dims = time if seen.all() else add_dim("observed_time", index[seen])
        y = pm.Normal(
            "y", signal if seen.all() else signal[seen], sigma, observed=data[seen], dims=dims
        )
    built_in(model).append(Built(problem, augmented, model.name_for("y")[:-1], theta, paths, y))
