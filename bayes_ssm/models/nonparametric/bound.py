"""How a regression is sampled, and what it returns."""

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.samplers import methods


class BoundCurves(CurveProblem, BoundModel):
    fit_class, estimate_class = CurveFit, CurveEstimate

    def choose(self, method: Method) -> Method:
        return methods.choose(self, method)

    def sample(self, method: Method, request: Request) -> Chains:
        return methods.sample(self, method, request)

    def add_graph(self, method: Method) -> None:
        from bayes_ssm.models.nonparametric.graph import add_model

        add_model(self, str(method.parameterisation))
