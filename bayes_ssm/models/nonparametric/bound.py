"""How a regression is sampled, and what it returns."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.families import Normal, StudentT
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.nonparametric import checking
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.samplers import chains, methods
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData


class BoundCurves(CurveProblem, BoundModel):
    fit_class, estimate_class = CurveFit, CurveEstimate

    def choose(self, method: Method) -> Method:
        return methods.choose(self, method)

    def sample(self, method: Method, request: Request) -> Chains:
        return methods.sample(self, method, request)

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        if form == "one_step":
            raise NotImplementedError("A regression's rows have no past. Use pointwise='loo'.")
        return checking.given_others(self, thetas, states, rng)

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return checking.replicates(self, thetas, rng)

    @property
    def plotted_against(self) -> str:
        return self.axes[0].name

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.nonparametric.graph import add_model

        add_model(data, str(method.parameterisation))

    @property
    def is_additive(self) -> bool:
        return isinstance(self.model.family, Normal | StudentT)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        if self.is_conjugate:
            return {}
        kept = chains.kept_draws(self, *thetas.shape[:2])
        states = [found[f"{name}_states"][:, kept] for name in self.term_names()]
        if states[0].shape[2] != len(self.y):
            raise ValueError("The curves in these draws are not as long as y. Give the graph's y.")
        return chains.curve_groups(kept, np.stack(states, axis=2))
