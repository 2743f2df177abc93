"""Each prior twice: as the package states it, and as SciPy draws from it."""

import numpy as np
from scipy import stats

from bayes_ssm import priors


class Truth(dict):
    """The true parameters by name. A method draws one, and returns the prior for the model."""

    def __init__(self, rng):
        self.rng, self.paths = rng, {}

    def _draw(self, name, law, *shapes, size=None, **place):
        self[name] = law.rvs(*shapes, size=size, random_state=self.rng, **place)

    def normal(self, name, mu, sigma, size=None):
        self._draw(name, stats.norm, mu, sigma, size=size)
        return priors.Normal(mu, sigma)

    def half_normal(self, name, sigma, size=None):
        self._draw(name, stats.halfnorm, scale=sigma, size=size)
        return priors.HalfNormal(sigma)

    def log_normal(self, name, median, sigma, size=None):
        self._draw(name, stats.lognorm, sigma, scale=median, size=size)
        return priors.LogNormal(np.log(median), sigma)

    def gamma(self, name, shape, rate):
        self._draw(name, stats.gamma, shape, scale=1 / rate)
        return priors.Gamma(shape, rate)

    def beta(self, name, a, b, lower=0, upper=1, size=None):
        self._draw(name, stats.beta, a, b, loc=lower, scale=upper - lower, size=size)
        plain = priors.Beta(a, b)
        return plain if (lower, upper) == (0, 1) else priors.Stretched(plain, lower, upper)

    def lkj(self, name, eta, size):
        """The correlations of a Wishart matrix with these degrees of freedom have the LKJ law."""
        matrix = stats.wishart.rvs(2 * eta + size - 1, np.eye(size), random_state=self.rng)
        sd = np.sqrt(np.diag(matrix))
        self[name] = matrix / np.outer(sd, sd)
        return eta

    def of(self, owner, *keywords):
        return [self[f"{owner}_{keyword}"] for keyword in keywords]
