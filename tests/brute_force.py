"""Posteriors of non-Gaussian models of tiny series, by weighting draws from the prior.

Each case is a model, its data, and the same model again in NumPy and SciPy.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_ssm as bs

P, SIZE, N = bs.priors, 200_000, 7
SIGMA, SHAPE = P.LogNormal(-1, 0.4), P.LogNormal(1.6, 0.4)
SV = {
    "mean": P.Normal(-0.5, 0.7),
    "phi": P.Stretched(P.Beta(8, 3)),
    "sigma": P.LogNormal(-0.4, 0.3),
}
X = pd.DataFrame({"size": [1, 2, 1, 3, 2, 1, 2], "trials": [5, 2, 6, 7, 11, 9, 13]})
COUNTS = np.array([2, 0, 3, np.nan, 7, 5, 9])
LEVELS = np.array([0.3, 0.1, 0.9, np.nan, 0.6, 2.6, 1.9])
RETURNS = np.array([0.4, -1.9, 2.6, np.nan, -0.2, 0.9, -0.1])
ZEROS = np.array([0.4, 0.0, 2.6, np.nan, 0.0, 0.9, 0.0])


class Prior:
    """Draws (SIZE, 1) of parameters and (SIZE, N) of paths, by the names that a fit gives them."""

    def __init__(self):
        self.rng, self.drawn, self.log_weight = np.random.default_rng(0), {}, 0.0

    def keep(self, name, x):
        self.drawn[name] = x
        return x

    def lognormal(self, name, mu, sd):
        return self.keep(name, self.rng.lognormal(mu, sd, (SIZE, 1)))

    def sigma(self, name):
        return self.lognormal(name, -1, 0.4)

    def shape(self, name):
        return self.lognormal(name, 1.6, 0.4)

    def level(self, sd=None, nu=None):
        """A flat prior on the start: a wide normal, divided out again."""
        sd = self.sigma("level_sigma") if sd is None else sd
        start = self.rng.normal(0, 1.5, (SIZE, 1))
        self.log_weight -= stats.norm.logpdf(start[:, 0], 0, 1.5)
        shocks = sd * (
            self.rng.normal(size=(SIZE, N)) if nu is None else self.rng.standard_t(nu, (SIZE, N))
        )
        return self.keep("level", np.hstack([start, shocks[:, :-1]]).cumsum(axis=1))

    def volatility(self, owner="noise", phi=None):
        """The standard deviations. `shocks` are those that leave each time."""
        mean = self.keep(f"{owner}_sv_mean", self.rng.normal(-0.5, 0.7, (SIZE, 1)))
        phi = phi or self.keep(f"{owner}_sv_phi", 2 * self.rng.beta(8, 3, (SIZE, 1)) - 1)
        sigma = self.lognormal(f"{owner}_sv_sigma", -0.4, 0.3)
        self.shocks = self.rng.normal(size=(SIZE, N))
        h = [sigma / np.sqrt(1 - phi**2) * self.rng.normal(size=(SIZE, 1))]
        for t in range(N - 1):
            h.append(phi * h[-1] + sigma * self.shocks[:, [t]])
        return np.exp(self.keep(f"{owner}_sv", mean + np.hstack(h)) / 2)


def _negative_binomial(p, y):
    shape = p.shape("noise_shape")
    return stats.nbinom.logpmf(y, shape, shape / (shape + np.exp(p.level())))


def _leverage(p, y):
    sd, rho = p.volatility(), p.keep("noise_sv_leverage", p.rng.uniform(-0.9, 0.5, (SIZE, 1)))
    return stats.norm.logpdf(y, sd * rho * p.shocks, sd * np.sqrt(1 - rho**2))


class Case(NamedTuple):
    model: Any
    y: np.ndarray
    logpdf: Any


def _case(components, family, y, logpdf):
    return Case(bs.StateSpace(components, family), y, logpdf)


LEVEL, VOLATILE = bs.Level(sigma=SIGMA), bs.Normal(variance=bs.SV(**SV))
CASES = {
    "poisson": _case(
        LEVEL,
        bs.Poisson(exposure="size"),
        COUNTS,
        lambda p, y: stats.poisson.logpmf(y, X["size"].values * np.exp(p.level())),
    ),
    "negative binomial": _case(LEVEL, bs.NegativeBinomial(SHAPE), COUNTS, _negative_binomial),
    "binomial": _case(
        LEVEL,
        bs.Binomial("trials"),
        COUNTS,
        lambda p, y: stats.binom.logpmf(y, X["trials"].values, special.expit(p.level())),
    ),
    "gamma": _case(
        LEVEL,
        bs.Gamma(SHAPE),
        COUNTS + 1.5,
        lambda p, y: stats.gamma.logpdf(y, p.shape("noise_shape"), scale=np.exp(p.level())),
    ),
    "t noise": _case(
        LEVEL,
        bs.StudentT(sigma=SIGMA, nu=SHAPE),
        LEVELS,
        lambda p, y: stats.t.logpdf(y, p.shape("noise_nu"), p.level(), p.sigma("noise_sigma")),
    ),
    "t shocks": _case(
        bs.Level(sigma=SIGMA, nu=SHAPE),
        bs.Normal(sigma=0.6),
        LEVELS,
        lambda p, y: stats.norm.logpdf(y, p.level(nu=p.shape("level_nu")), 0.6),
    ),
    "counts with t shocks": _case(
        bs.Level(sigma=SIGMA, nu=SHAPE),
        bs.Poisson(),
        COUNTS,
        lambda p, y: stats.poisson.logpmf(y, np.exp(p.level(nu=p.shape("level_nu")))),
    ),
    "sv": _case(None, VOLATILE, RETURNS, lambda p, y: stats.norm.logpdf(y, 0, p.volatility())),
    "sv with zeros": _case(
        None, VOLATILE, ZEROS, lambda p, y: stats.norm.logpdf(y, 0, p.volatility())
    ),
    "sv with t noise": _case(
        None,
        bs.StudentT(nu=SHAPE, variance=bs.SV(**SV)),
        RETURNS,
        lambda p, y: stats.t.logpdf(y, p.shape("noise_nu"), 0, p.volatility()),
    ),
    "sv with a mean": _case(
        bs.Intercept(P.Normal(0, 1)),
        VOLATILE,
        RETURNS + 1,
        lambda p, y: stats.norm.logpdf(
            y, p.keep("intercept", p.rng.normal(size=(SIZE, 1))), p.volatility()
        ),
    ),
    "sv with leverage": _case(
        None, bs.Normal(variance=bs.SV(**SV, leverage=P.Uniform(-0.9, 0.5))), RETURNS, _leverage
    ),
    "sv in both shocks": _case(
        bs.Level(variance=bs.SV(**SV | {"phi": 0.7})),
        bs.Normal(variance=bs.SV(**SV | {"phi": 0.4})),
        LEVELS,
        lambda p, y: stats.norm.logpdf(
            y, p.level(p.volatility("level", 0.7)), p.volatility(phi=0.4)
        ),
    ),
}


def features(drawn):
    """Each parameter and two points of each path, with their squares. Time is the last axis."""
    found = {}
    for name, x in drawn.items():
        for t in (0,) if x.shape[-1] == 1 else (2, N - 1):
            found |= {f"{name}[{t}]": x[..., t], f"{name}[{t}]^2": x[..., t] ** 2}
    return found


def posterior(name):
    """The names of what was drawn, and the means of their features with standard errors."""
    prior, (_, y, logpdf) = Prior(), CASES[name]
    with np.errstate(all="ignore"):
        terms = np.nan_to_num(logpdf(prior, y)[:, np.isfinite(y)], nan=-1e10, neginf=-1e10)
    weights = special.softmax(terms.sum(axis=1) + prior.log_weight)
    assert 1 / (weights @ weights) > 500
    rows = {
        key: (weights @ x, np.linalg.norm(weights * (x - weights @ x)))
        for key, x in features(prior.drawn).items()
    }
    return list(prior.drawn), pd.DataFrame(rows, ["mean", "mcse_mean"]).T


def columns(model, frame=X):
    return frame if model.columns else None
