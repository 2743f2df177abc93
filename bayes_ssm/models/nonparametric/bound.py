"""How a regression is sampled, and what it returns."""

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.nonparametric import checking
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.samplers import methods
from bayes_ssm.posterior.conditional import Conditional, Pointwise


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

    def add_graph(self, method: Method) -> None:
        from bayes_ssm.models.nonparametric.graph import add_model

        add_model(self, str(method.parameterisation))
