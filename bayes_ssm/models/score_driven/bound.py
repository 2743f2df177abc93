"""How a score-driven model is sampled, and what it returns."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.inference.method import Method
from bayes_ssm.models.bound import BoundTraced
from bayes_ssm.models.score_driven.estimate import ScoreEstimate
from bayes_ssm.models.score_driven.fit import ScoreFit
from bayes_ssm.models.score_driven.problem import ScoreProblem
from bayes_ssm.models.score_driven.theory import is_invertible
from bayes_ssm.results.draws import Draws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData

# With no value missing, the forms differ only in whether an autoregression's intercept or its mean
# is sampled.
_COORDINATES = {"centred": "conditional", "noncentred": "natural", "disturbance": "natural"}


class BoundScoreDriven(ScoreProblem, BoundTraced):
    fit_class, estimate_class = ScoreFit, ScoreEstimate
    usual_form = "noncentred"

    def add_graph(self, method: Method, data: "GraphData") -> None:
        if self.from_first and not data.is_fixed:
            raise ValueError(
                "start='first' works the starts out from the data beforehand, so those cannot be "
                "tensors. Use start='estimate'."
            )
        super().add_graph(method, data)

    def is_regular(self, theta: np.ndarray) -> bool:
        """A filter that is not invertible has a likelihood full of needles."""
        return is_invertible(self, theta)

    def choose(self, method: Method) -> Method:
        if method.sampler not in ("auto", "nuts") or method.parameterisation not in (
            "auto",
            *_COORDINATES,
        ):
            raise ValueError(
                "In a score-driven model the data and the parameters determine the states and the "
                "disturbances, so there are none to sample, to integrate out or to give to Gibbs. "
                "Use sampler='nuts' with parameterisation='centred', 'noncentred' or 'disturbance'."
            )
        form = "centred" if method.coordinates == "conditional" else self.usual_form
        form = str(method.settled("nuts", form).parameterisation)
        if method.coordinates not in ("auto", _COORDINATES[form]):
            raise ValueError(
                f"Here {form!r} means coordinates={_COORDINATES[form]!r}. Give only one."
            )
        return method.tried().settled("nuts", form, _COORDINATES[form])

    def chain_signature(self, method: Method) -> np.ndarray:
        return np.array([float(any(method.coordinates in p.factors for p in self.space.free))])

    def retry(self, method: Method, draws: Draws) -> Method | None:
        # No step is small enough for a cusp, and trying one takes minutes.
        return None if self.has_cusps(draws.thinned(None)[1]) else super().retry(method, draws)
