"""The normal-gamma model of Koop and Poirier (2004), under only the priors that were stated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_ssm.models.nonparametric.dummies import vague_dummies
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.samplers.quadrature import Posterior
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.derived import OnPrecision, OnVariance

NO_PRIOR = (
    "Empirical Bayes has no answer with no prior at all. As eta grows, the curve passes through "
    "every point, the noise variance falls to zero, and the marginal likelihood grows without "
    "bound. Any one of three weak priors cures that:\n"
    "  on eta:                eta=bs.priors.Gamma(0.5, 0.5)\n"
    "  on the first value:    first=(mean, 10), whose variance is 10 times the noise's\n"
    "  on the noise variance: family=bs.Normal(sigma=bs.priors.OnPrecision(bs.priors.Gamma(0.5, "
    "guess**2 / 2)))\n"
    "Or use `mle`, whose diffuse start acts as the second, `cross_validate`, or `fit`."
)


@dataclass(frozen=True)
class Conjugate:
    """Unless `sigma` is known, 1 / sigma^2 is a chi-square on `nu` degrees over `squares`."""

    smoother: Smoother
    nu: float = 0.0
    squares: float = 0.0
    sigma: float | None = None

    @classmethod
    def of(cls, problem: CurveProblem) -> "Conjugate":
        given = problem.noise["sigma"].given
        if given is None or isinstance(given, float):
            return cls(problem.smoother, sigma=given)
        match given:
            case (
                OnPrecision(prior=priors.Gamma() as law)
                | OnVariance(prior=priors.InverseGamma() as law)
            ):
                return cls(problem.smoother, 2 * law.alpha, 2 * law.beta)
        raise ValueError(
            f"The closed form needs a conjugate prior on noise_sigma, not {given}. Give "
            "OnPrecision(Gamma(...)), OnVariance(InverseGamma(...)), a number or none, or "
            "use `fit`, which takes any prior."
        )

    def log_marginal(self, eta: float) -> float:
        """log p(y | eta), (8.13). An improper prior's infinite constant is left out."""
        found, n = self.smoother.regress(eta), self.smoother.n
        if self.sigma is not None:
            variance = self.sigma**2
            return (
                -(found.logdet + n * math.log(2 * math.pi * variance) + found.squares / variance)
                / 2
            )
        constant = math.lgamma((self.nu + n) / 2) - n / 2 * math.log(math.pi)
        if self.nu:
            constant += self.nu / 2 * math.log(self.squares) - math.lgamma(self.nu / 2)
        spread = (self.nu + n) * np.log(self.squares + found.squares)
        return float(constant - (found.logdet + spread) / 2)


@dataclass(frozen=True)
class BayesFactor:
    """The log marginal likelihoods of the curve and of a straight line, and their ratio."""

    log_curve: float
    log_line: float

    @property
    def log(self) -> float:
        """Above zero, it favours the curve."""
        return self.log_curve - self.log_line

    def __float__(self) -> float:
        return math.exp(self.log) if self.log < 709 else math.inf

    def __repr__(self) -> str:
        favoured = (
            "the curve over a straight line" if self.log > 0 else "a straight line over the curve"
        )
        odds = (
            f"{math.exp(abs(self.log)):.3g}" if abs(self.log) < 709 else f"exp({abs(self.log):.0f})"
        )
        return f"The data favour {favoured} by {odds} to 1 (log Bayes factor {self.log:.2f})."


def bayes_factor(curve: CurveProblem, line: CurveProblem, width: float) -> BayesFactor:
    """`line` has order 2. Each coefficient's prior sd is about `width` times that of y."""
    noise = math.sqrt(line.smoother.regress(0.0).squares / line.smoother.count)
    relative, evidence = width * curve.y.std() / noise, []
    for problem, eta in ((curve, curve.eta), (line, replace(line.eta, given=0.0))):
        dummies = vague_dummies(problem, problem.y.mean(), relative, relative)
        dummies[: len(problem.dummies)] = problem.dummies
        smoother = Smoother(problem.axes[0], problem.linear, problem.y, dummies)
        evidence.append(Posterior(smoother, eta, curve.noise["sigma"]).log_evidence())
    return BayesFactor(*evidence)
