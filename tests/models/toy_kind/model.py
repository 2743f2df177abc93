from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.recursion import Step
from bayes_ssm.models.bound import BoundTraced
from bayes_ssm.models.marginal import MarginalModel
from bayes_ssm.parameters.parameter import POSITIVE, Parameter
from bayes_ssm.posterior.space import Space
from bayes_ssm.priors import HalfNormal


class BoundWalk(BoundTraced):
    def __init__(self, sigma, data):
        parameter = Parameter("sigma", "sigma", sigma, HalfNormal(5), 1.0, POSITIVE, role="scale")
        self.data, self.space = data, Space([parameter])

    def check(self):
        if np.isnan(self.data.y).any():
            raise ValueError("A Walk has no gaps.")

    def _over_sample(self, recursion):
        y, counts = map(recursion.series, (self.data.y, np.arange(len(self.data.y)) > 0))
        (last,), (sigma,) = recursion.state(1), recursion.theta
        logpdf = -np.log(sigma * (2 * np.pi) ** 0.5) - 0.5 * ((y - last) / sigma) ** 2
        return [0.0], Step([y], counts * logpdf)

    def paths(self, thetas, rng):
        return {"signal": np.tile(self.data.y, (len(thetas), 1))}

    def _walks(self, thetas, first, steps, rng):
        y = first + (thetas * rng.standard_normal((len(thetas), steps))).cumsum(axis=1)
        return {"y": y, "signal": y}

    def forecast(self, thetas, frame, rng):
        return self._walks(thetas, self.data.y[-1], len(frame.steps), rng)

    def simulate(self, thetas, start, rng):
        return self._walks(thetas, 0.0, len(self.data.y), rng)

    def residuals(self, theta):
        return np.diff(self.data.y, prepend=np.nan) / theta


@dataclass(frozen=True, repr=False)
class Walk(MarginalModel):
    sigma: object = None

    _keywords = ("sigma",)

    def _bind(self, data, integrate=None):
        return BoundWalk(self.sigma, data)
