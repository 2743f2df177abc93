"""How a switching model is sampled and maximised, and what it returns."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.families.law import LocationScale
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.collapsed import MOST_JUMPING
from bayes_ssm.inference.laplace import Laplace
from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundModel, check_sampler
from bayes_ssm.models.hidden_markov import samplers
from bayes_ssm.models.hidden_markov.problem import MarkovProblem
from bayes_ssm.models.hidden_markov.results import MarkovEstimate, MarkovFit
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.results.draws import Record
from bayes_ssm.results.estimate import estimate_groups, estimate_record

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData


class BoundMarkov(MarkovProblem, BoundModel):
    fit_class, estimate_class = MarkovFit, MarkovEstimate
    hides_volatility = True

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        """What switches has a path, and the rest is in theta."""
        if not isinstance(self.family, LocationScale):
            return {}
        values = self.space.values(thetas.T[:, :, None])
        keys = (parameter.keyword for parameter in self.family.shapes())
        given = {key: paths.get(key, values.get(self.family.full_name(key), 0.0)) for key in keys}
        scale = paths["scale"] if "scale" in paths else values["noise_sigma"] + 0 * paths["regime"]
        return {"noise": scale * np.sqrt(self.family.standard_variance(given))}

    @functools.cached_property
    def _laplace(self) -> Laplace:
        return samplers.approximate(self)

    @property
    def _needs_jumps(self) -> bool:
        """With several peaks, NUTS is followed by jumps. On a dear filter they do better alone."""
        is_dear = self.regimes.memory > 1 and 0 < self.space.size <= MOST_JUMPING // 2
        return is_dear and self._laplace.peaks is not None

    def choose(self, method: Method) -> Method:
        check_sampler(method)
        method, is_centred = method.tried(), method.parameterisation == "centred"
        is_gibbs = is_centred or (method.on_trial and self._needs_jumps)
        method = method.settled("gibbs" if is_gibbs else "nuts", "marginal")
        pairs = [("nuts", "marginal"), ("gibbs", "centred"), ("gibbs", "marginal")]
        if (method.sampler, method.parameterisation) not in pairs:
            raise ValueError(
                "Regimes are discrete, so NUTS and `build` need them summed out. Use "
                "parameterisation='marginal' with 'nuts' or 'gibbs', or 'centred' with 'gibbs', "
                "which draws them."
            )
        if method.coordinates != "natural":
            raise ValueError("A switching model has only the natural coordinates.")
        return dataclasses.replace(method, on_trial=method.on_trial and not is_centred)

    def sample(self, method: Method, request: Request) -> Chains:
        return samplers.sample(self, self._laplace, method, request)

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.hidden_markov.graph import add_model

        add_model(self, data)

    def maximise(self) -> tuple[Groups, Record]:
        self.space.check_own()
        maximum = samplers.maximise(self)
        maximum = maximum._replace(converged=maximum.converged and self.is_regular(maximum.theta))
        return estimate_groups(self, maximum), estimate_record(maximum)
