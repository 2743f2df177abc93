"""An additive model bound to its data: how it is sampled, and what it returns."""

from bayes_ssm.inference.chains import Chains, Request, Stopwatch
from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.nonparametric.additive import chain
from bayes_ssm.models.nonparametric.additive.fit import AdditiveFit
from bayes_ssm.models.nonparametric.additive.problem import AdditiveProblem

JOINT = "joint"


class BoundAdditive(AdditiveProblem, BoundModel):
    fit_class = AdditiveFit

    def choose(self, method: Method) -> Method:
        if method.coordinates not in ("auto", "natural"):
            raise ValueError(
                "A regression has only the natural coordinates. Leave out coordinates=."
            )
        forms = {"gibbs": (JOINT, "marginal"), "nuts": ("disturbance",)}
        samplers = list(forms)[:: 1 if method.target_accept is None else -1]
        for sampler in samplers if method.sampler == "auto" else [method.sampler]:
            if sampler in forms and method.parameterisation in ("auto", *forms[sampler]):
                return method.settled(sampler, forms[sampler][0])
        raise ValueError(
            f"sampler={method.sampler!r} with parameterisation={method.parameterisation!r} cannot "
            "serve this regression. These work: 'gibbs' with joint; 'nuts' with disturbance."
        )

    def sample(self, method: Method, request: Request) -> Chains:
        if method.sampler == "nuts":
            from bayes_ssm.models.nonparametric.additive.graph import sample

            return sample(self, method, request)
        with Stopwatch() as watch:
            run = chain.sample(self.peak, request)
        run.seconds = watch.seconds
        return run

    def add_graph(self, method: Method) -> None:
        from bayes_ssm.models.nonparametric.additive.graph import add_model

        add_model(self)

    @property
    def plotted_against(self) -> str:
        return self.specification.terms[0].axes[0]
