"""The Gibbs updates as PyMC step methods. `pm.sample` gives NUTS whatever they leave."""

from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.traversal import ancestors

from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.paths import Gibbs
from bayes_ssm.inference.schemes import packed_sweep
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.layout import check_form
from bayes_ssm.parameters.derived import Derived
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.pymc_graph.gaussian import Built, built_in

Point = dict[str, np.ndarray]


def _used_elsewhere(model: pm.Model, built: Built) -> set[pt.TensorVariable]:
    """The variables on which some other term of the user's density depends."""
    ours, variables = [built.y, *built.paths.values()], model.basic_RVs
    terms = [x for rv in variables if not any(rv is v for v in ours) for x in rv.owner.inputs]
    return set(ancestors([*terms, *model.potentials], blockers=variables))


class _Update:
    """The update of one built model. Parameters that it cannot take are held."""

    def __init__(
        self, model: pm.Model, built: Built, with_parameters: bool, form: Parameterisation
    ) -> None:
        self.problem, self.augmented, self.form = built.problem, built.augmented, form
        if not built.is_fixed:
            raise ValueError(
                "These steps hold a copy of the data, so y, X and offset cannot be tensors. Build "
                "on numbers, or leave the variables to NUTS."
            )
        shared = _used_elsewhere(model, built)
        if used := [x.name for x in built.paths.values() if x in shared]:
            raise ValueError(
                f"Other variables depend on {used[0]}, so the simulation smoother would draw it "
                "from the wrong conditional. Leave it to NUTS."
            )
        borrowed = [p.given for p in self.problem.space.free if p.is_borrowed]
        shared |= set(ancestors(borrowed, blockers=model.basic_RVs))
        found = {p.name: self._variable(model, built, p) for p in self.problem.space.free}
        own = {
            name: rv for name, rv in found.items() if with_parameters and rv and rv[0] not in shared
        }
        self.held = found.keys() - own.keys()
        rvs = [rv for (rv,) in own.values()]
        self.names = [model.rvs_to_values[rv].name for rv in rvs]
        self.paths = {label: model.rvs_to_values[x].name for label, x in built.paths.items()}
        self.vars = [model.rvs_to_values[rv] for rv in [*rvs, *built.paths.values()]]
        (theta,) = model.replace_rvs_by_values([built.theta])
        self.theta = model.compile_fn(theta, inputs=model.value_vars, on_unused_input="ignore")
        plain_values = [rv.type() for rv in rvs]
        values = [
            x if (to := model.rvs_to_transforms[rv]) is None else to.forward(x, *rv.owner.inputs)
            for rv, x in zip(rvs, plain_values, strict=True)
        ]
        self.to_values = pm.compile(plain_values, [pt.as_tensor(value) for value in values])
        self.chain: Any = None

    @staticmethod
    def _variable(model: pm.Model, built: Built, parameter: Parameter) -> list[pt.TensorVariable]:
        """The one free variable that stands for a parameter, if there is one."""
        if parameter.is_borrowed or parameter.is_polynomial:
            return []
        name = built.prefix + parameter.name + "_raw" * isinstance(parameter.priors[0], Derived)
        return [rv for rv in model.free_RVs if rv.name == name]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"chain": None}  # it holds addresses, which mean nothing elsewhere

    def _start(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        problem, size = self.problem, self.problem.space.size
        self.transform = ParameterTransform(problem.space, held=self.held)
        if self.augmented is None:
            self.chain = Collapsed(
                problem.log_density(plain(self.transform)), np.zeros(size), rng, jumps=0
            )
            for parameter, place in problem.space:
                self.chain.steps[place] = 0.0 if parameter.name in self.held else 0.5
        else:
            packed = packed_sweep(problem, self.form, self.transform, lambda: theta)
            self.chain = Gibbs(packed, problem.y, np.zeros(size), rng)
            self.chain.states = np.zeros((len(problem.y), problem.template.layout.width))

    def __call__(self, point: Point, rng: np.random.Generator, tuning: bool) -> Point:
        theta = self.theta(point)
        if self.chain is None:
            self._start(theta, rng)
        self.chain.rng, u = rng, np.zeros((1, len(theta)))
        self.chain.point[:] = self.transform.unconstrain(theta)
        if not self.chain.advance(u, tuning):
            raise RuntimeError("A Gibbs sweep failed numerically. Leave these variables to NUTS.")
        theta, plain_values = self.transform.constrain(u[0]), []
        for parameter, place in self.problem.space:
            if parameter.name not in self.held:
                prior, x = parameter.priors[0], theta[place if parameter.dim else place.start]
                plain_values.append(prior.inverse(x)[0] if isinstance(prior, Derived) else x)
        new = dict(zip(self.names, self.to_values(*plain_values), strict=True))
        if self.augmented is not None:
            x = self.augmented.missing_data(theta, self.chain.states)
            new |= {name: x[self.augmented.places[label]] for label, name in self.paths.items()}
        return point | new


class _Step(BlockedStep):
    stats_dtypes_shapes: ClassVar[dict[str, object]] = {"tune": (bool, [])}  # PyMC 5.28.0 reads it

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        return object.__new__(cls)  # PyMC's would look for a model, also when unpickling

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, object]]:
        return (), {}

    def _attach(self, updates: list[_Update], missing: str) -> None:
        self.updates = [update for update in updates if update.vars]
        if not self.updates:
            raise ValueError(
                f"This model has nothing for {type(self).__name__} to update. {missing}"
            )
        self.vars = [variable for update in self.updates for variable in update.vars]
        self.stats_dtypes: list[dict[str, type]] = [{"tune": bool}]
        self.tune, self.rng = True, np.random.default_rng()

    def reset_tuning(self) -> None:
        self.tune = True
        for update in self.updates:
            update.chain = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        for update in self.updates:
            point = update(point, self.rng, self.tune)
        return point, [{"tune": self.tune}]


class SimulationSmootherStep(_Step):
    """Draws every path that `build` put in the model from its exact conditional.

    >>> with model.build(y, parameterisation="centred"):
    ...     idata = pm.sample(step=SimulationSmootherStep())
    """

    name = "simulation_smoother"

    def __init__(self, *, model: pm.Model | None = None) -> None:
        model = pm.modelcontext(model)
        found = [built for built in built_in(model) if built.augmented is not None]
        updates = [_Update(model, built, False, "centred") for built in found]
        self._attach(updates, "Call `build` with a parameterisation such as 'centred'.")


class GibbsStep(_Step):
    """A whole Gibbs sweep: the paths, then the parameters that `build` itself registered.

    The parameters are updated in the graph's form, or in `parameterisation`, which may be
    "interweave" or "random". On a marginal graph they get Metropolis steps. Your own variables,
    any that they depend on, and vectors of AR or MA coefficients are left to NUTS.
    """

    name = "gibbs"

    def __init__(
        self, parameterisation: Parameterisation = "auto", *, model: pm.Model | None = None
    ) -> None:
        model, method, updates = (
            pm.modelcontext(model),
            Method.of("gibbs", parameterisation, "auto"),
            [],
        )
        for built in built_in(model):
            own = "marginal" if built.augmented is None else built.augmented.parameterisation
            form = method.settled("gibbs", own).parameterisation
            if (form == "marginal") != (own == "marginal"):
                raise ValueError(f"A graph built as {own!r} cannot be updated as {form!r}.")
            if method.is_learnt:
                raise ValueError("Only `fit` learns a form. Name one, or use 'interweave'.")
            if form != "marginal" and not method.is_hybrid:
                check_form(built.problem, form)
            updates.append(_Update(model, built, True, form))
        self._attach(updates, "Call a StateSpace's `build` in it first.")
