"""An additive model bound to its data: how it is sampled, and what it returns."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.inference.chains import Chains, Groups, Request, Stopwatch
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.nuts import run_nutpie
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.nonparametric.additive import chain
from bayes_ssm.models.nonparametric.additive.fit import AdditiveFit
from bayes_ssm.models.nonparametric.additive.problem import AdditiveProblem
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData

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
            return self._sample_graph(method, request)
        with Stopwatch() as watch:
            run = chain.sample(self.peak, request)
        run.seconds = watch.seconds
        return run

    def _sample_graph(self, method: Method, request: Request) -> Chains:
        from bayes_ssm.models.nonparametric.additive.graph import compiled_graph

        if self.specification.select:
            raise ValueError("NUTS cannot switch terms on and off. Leave out sampler=.")
        accept = method.target_accept or 0.9
        trace, seconds = run_nutpie(compiled_graph(self), request, accept, save_warmup=False)
        found = ForeignDraws(trace, None)
        thetas = self.space.join({name: found[name] for name in self.space.layouts}, found.shape)
        if found.shape[1] < request.draws or not np.isfinite(thetas).all():
            raise KeyboardInterrupt
        stats = {"diverging": found.stats["diverging"]}
        return Chains(thetas, stats, seconds, [], self.groups_from(found, thetas, "disturbance"))

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.nonparametric.additive.graph import add_model

        add_model(data)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        layout = (
            self.layout(found["knots"][0, 0].tolist()) if "knots" in found else self.chosen_layout
        )
        if (beta := found["coefficients"]).shape[2] != layout.size:
            raise ValueError("These draws are for other terms. Give the graph's own y and X.")
        kept = chain.kept_draws(found.shape[1], found.shape[0], layout.size)
        none = np.zeros((found.shape[0], len(kept), 0))
        names = [f"{block.variable}_angles" for block in layout.curves if block.local.any()]
        local = np.concatenate([none, *(1 / np.tan(found[x][:, kept]) for x in names)], axis=2)
        state = found["state"][:, kept] if self.switches else none
        off = 1.0 * (state[..., None] > [0, 1]).reshape(*none.shape[:2], self.switches)
        return {
            "coefficients": chain.coefficient_group(layout.knots, kept, beta[:, kept], off, local)
        }

    @property
    def plotted_against(self) -> str:
        return self.specification.terms[0].axes[0]
