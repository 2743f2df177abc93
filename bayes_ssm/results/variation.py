"""Does a component vary at all? The signed posterior of its sigma, and the Bayes factor.

The Savage-Dickey ratio, prior over posterior density at zero, equals the ratio of the marginal
likelihoods with sigma free and with sigma zero. Both of those are smooth integrals of the exact
likelihood, so they stay accurate where no draw comes near zero.
"""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed
from bayes_ssm.inference.peaks import curvature, find_peaks, spread
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.parameters.polynomials import to_partials
from bayes_ssm.parameters.prior import Prior
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.results.diagnostics import convergence
from bayes_ssm.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Density = Callable[[np.ndarray], np.ndarray]
_STRENGTHS = {150: "very strong", 20: "strong", 3: "some"}  # Kass and Raftery's (1995) steps


@dataclass(frozen=True, eq=False, repr=False)
class Variation:
    """The evidence that a sigma is not zero, as `Fit.variation` gives it."""

    parameter: str
    draws: xr.DataArray  # of sigma, each with a random sign
    log_bayes_factor: float  # for varying against fixed
    mcse: float  # of that log
    warnings: list[str]
    _prior: Prior = field(kw_only=True)
    _log_prior_at_zero: float = field(kw_only=True)

    @property
    def bayes_factor(self) -> float:
        """How many times likelier the data are if it varies. Under 1, they favour zero."""
        return math.exp(self.log_bayes_factor) if self.log_bayes_factor < 709 else math.inf

    def _verdict(self) -> str:
        size = abs(self.log_bayes_factor)
        strength = next((word for k, word in _STRENGTHS.items() if size > math.log(k)), None)
        if strength is None:
            return f"the data do not say whether {self.parameter} is zero"
        return (
            f"{strength} evidence that {self.parameter} is{' not' * (self.bayes_factor > 1)} zero"
        )

    def plot(self) -> "Figure":
        """The signed posterior and prior. Two peaks with a gap at zero mean that it varies."""
        from bayes_ssm.results.plots import BLUE, INK, RED, figure, title

        fig, axes = figure([["sigma"]], (6.5, 3.4))
        ax, reach = axes["sigma"], 1.15 * float(np.quantile(abs(self.draws), 0.999))
        edges, x = np.linspace(-reach, reach, 82), np.linspace(-reach, reach, 400)
        heights = np.histogram(self.draws, edges)[0] / (self.draws.size * (edges[1] - edges[0]))
        ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.45, label="posterior")
        x = x[abs(x) < self._prior.support[1]]
        density: Any = np.exp(self._prior.logpdf(abs(x))) / 2  # type: ignore[arg-type]
        ax.plot(x, density * np.ones(len(x)), color=INK, lw=1, label="prior")
        at_zero = math.exp(self._log_prior_at_zero - self.log_bayes_factor) / 2
        ax.plot(0, at_zero, "o", color=RED, clip_on=False, label="posterior at zero")
        ax.set(xlabel=f"{self.parameter}, with a random sign", ylabel="density")
        fig.legend(frameon=False, ncols=3, loc="outside lower center", fontsize=9)
        title(ax, f"Bayes factor {self.bayes_factor:.3g}: {self._verdict()}")
        return fig

    def __repr__(self) -> str:
        verdict = self._verdict()
        lines = [
            f"{verdict[0].upper()}{verdict[1:]}.",
            f"Bayes factor for varying against fixed: {self.bayes_factor:.3g} "
            f"(log {self.log_bayes_factor:.2f}, Monte Carlo error {self.mcse:.2g}).",
            f"It depends on the prior, {self._prior}: a wider one favours zero.",
        ]
        return "\n".join(lines + [textwrap.fill(f"Warning: {w}", 100) for w in self.warnings])


def _find(space: Space, name: str | None) -> tuple[str, Prior]:
    scales = [p for p in space.free if p.role == "scale"]
    priors = {k: v for p in scales for k, v in zip(p.element_names, p.priors, strict=True)}
    wanted = [k for k in priors if k != "noise_sigma"] if name is None else [name, f"{name}_sigma"]
    if len(found := [k for k in wanted if k in priors]) == 1:
        return found[0], priors[found[0]]
    if fixed := [p.name for p in space.parameters if p.is_fixed and p.name in wanted]:
        raise ValueError(f"{fixed[0]} is fixed in the model. Free it, and fit again.")
    if not priors.keys() - {"noise_sigma"}:
        raise ValueError("No component of this model has shocks with a free standard deviation.")
    given = "" if name is None else f", not {name!r}"
    raise ValueError(f"Name one of the standard deviations {list(priors)}{given}.")


def _log_density_at_zero(name: str, prior: Prior, typical: float) -> float:
    """As a limit, because a prior on the variance is 0 times infinity at zero itself."""
    near = nearer = -math.inf
    if prior.support[0] == 0:
        with np.errstate(all="ignore"):
            near, nearer = (
                float(np.asarray(prior.logpdf(typical * tiny))) for tiny in (1e-10, 1e-20)
            )
    if not abs(near - nearer) < 1e-6:
        raise ValueError(
            f"The prior {prior} on {name} has {'infinite' if nearer > near else 'no'} density at "
            "zero, and so has the posterior, whatever the data. The Savage-Dickey ratio is then "
            "undefined. Fit again with a prior such as HalfNormal, the default."
        )
    return nearer


def _unconstrained(transform: ParameterTransform, thetas: np.ndarray) -> np.ndarray:
    columns = thetas.T.copy()
    for parameter, place in transform.space:
        if parameter.is_polynomial:
            columns[place] = to_partials(list(parameter.sign * columns[place]))
    return np.array(
        [list(map(a.inverse, x)) for a, x in zip(transform.axes, columns, strict=True)]
    ).T


def _log_joint(
    problem: Problem, transform: ParameterTransform, u: np.ndarray, zero: int | None = None
) -> np.ndarray:
    """Likelihood times prior at each row of u. The likelihood sees theta[zero] as zero."""
    out = np.empty((len(u), u.shape[1] + 1))
    evaluate(pack(transform.tape), np.array(u, order="C"), out)
    thetas, values = out[:, :-1].copy(), np.where(np.isfinite(out).all(axis=1), out[:, -1], -np.inf)
    if zero is not None:
        thetas[:, zero] = 0.0
    for row in np.flatnonzero(values > -np.inf):
        try:
            values[row] += problem.loglike(thetas[row])
        except ValueError:  # the filter broke down, far out in a tail
            values[row] = -np.inf
    return np.where(np.isfinite(values), values, -np.inf)


def _proposal(u: np.ndarray, weights: np.ndarray | None = None) -> "_Student":
    centre = np.average(u, axis=0, weights=weights)
    return _Student(centre, np.linalg.cholesky(np.atleast_2d(np.cov(u.T, aweights=weights))))


@dataclass(frozen=True)
class _Student:
    """A multivariate t with heavy tails, which unlike SciPy's takes scales of any spread."""

    centre: np.ndarray
    root: np.ndarray

    @property
    def _standard(self) -> Any:
        from scipy.stats import multivariate_t  # slow to import, and a fit does not need it

        return multivariate_t(np.zeros(len(self.centre)), df=5)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.centre + self._standard.rvs(count, rng).reshape(count, -1) @ self.root.T

    def logpdf(self, u: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(self.root, (u - self.centre).T).T
        return self._standard.logpdf(z) - np.linalg.slogdet(self.root)[1]


def _bridge(density: Density, u: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """Meng and Wong's log integral of `density` from its draws (chain, draw, k), and its variance.

    Half of each chain shapes the proposal, and the other half is bridged to it.
    """
    early, late = (part.reshape(-1, u.shape[2]) for part in np.array_split(u, 2, axis=1))
    proposal = _proposal(early)
    ours, theirs = (density(x) - proposal.logpdf(x) for x in (late, proposal.draw(len(late), rng)))
    estimate = float(np.median(ours))
    for _ in range(100):
        above, below = special.expit(theirs - estimate), special.expit(estimate - ours)
        estimate += math.log(above.mean() / below.mean())
    error = convergence(below.reshape(len(u), -1, 1), ["below"]).mcse_mean.iloc[0]
    return estimate, above.var() / above.mean() ** 2 / len(above) + (error / below.mean()) ** 2


def _at_zero(
    problem: Problem,
    transform: ParameterTransform,
    i: int,
    start: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The log marginal likelihood with theta[i] zero, and its variance, by importance sampling."""
    others = np.arange(len(start)) != i
    sigma, log_slope = transform.axes[i](0.0)
    prior = [prior for parameter in transform.space.free for prior in parameter.priors][i]
    own = float(
        np.asarray(prior.logpdf(sigma) + log_slope)
    )  # what u[i] = 0 adds to the transform's density

    def density(u: np.ndarray) -> np.ndarray:
        return _log_joint(problem, transform, np.insert(u, i, 0.0, axis=1), zero=i) - own

    if not others.any():
        return float(density(np.zeros((1, 0)))[0]), 0.0
    # The peak may be far from every draw. A sigma of next to nothing finds it, with gradients.
    log_density = problem.log_density(
        Coordinates(transform.tape, -20.0 * ~others, np.diag(1.0 * others))
    )
    peak = find_peaks(log_density, [start, *transform.starts(scattered=1)])[0].point
    proposal = _Student(
        peak[others], spread(curvature(log_density, peak)[others][:, others], widest=2)
    )
    for size in (count // 4, count // 4, count):
        u = proposal.draw(size, rng)
        logs = density(u) - proposal.logpdf(u)
        if logs.max() == -np.inf:
            return -math.inf, 0.0
        weights = special.softmax(logs)
        if 1 / (weights @ weights) > 5 * len(start):
            proposal = _proposal(u, weights)
    return special.logsumexp(logs) - math.log(count), weights @ weights - 1 / count


def variation(fit: Draws, doubts: list[str], name: str | None, draws: int, seed: Seed) -> Variation:
    fit.require_one_dataset("A Bayes factor")
    problem, rng = fit.problem, fit.rng(seed, 7)
    name, prior = _find(problem.space, name)
    i, count = problem.space.names.index(name), whole_number(draws, "draws", 200)
    sigma = fit.thetas[..., i]
    at_zero = _log_density_at_zero(name, prior, float(np.median(sigma)))
    kept, thetas = fit.thinned(count)
    try:
        problem.loglike(thetas[0])
    except ValueError as error:
        raise ValueError(
            f"There is no Bayes factor here. {error} Compare forecasts with {name} fixed at 0."
        ) from None
    if len(kept) < 16 or len(np.unique(thetas, axis=0)) < max(100, 10 * problem.space.size):
        raise ValueError("There are too few distinct draws for a Bayes factor. Ask for more.")
    transform = ParameterTransform(problem.space)
    u = _unconstrained(transform, thetas)
    by_chain = u.reshape(len(sigma), len(kept), -1)
    free, free_variance = _bridge(lambda x: _log_joint(problem, transform, x), by_chain, rng)
    fixed, fixed_variance = _at_zero(problem, transform, i, np.median(u, axis=0), count, rng)
    mcse, doubts = math.sqrt(max(0.0, free_variance + fixed_variance)), list(doubts)
    if not mcse < 0.1:  # fewer than about 100 effective draws, so the error is itself rough
        doubts.append("The Bayes factor is rough. Raise draws, here and in the fit.")
    coords = fit.groups["posterior"][["chain", "draw"]].coords
    signed = sigma * rng.choice([-1.0, 1.0], sigma.shape)
    labelled = xr.DataArray(signed, coords, ("chain", "draw"), name)
    return Variation(
        name, labelled, float(free - fixed), mcse, doubts, _prior=prior, _log_prior_at_zero=at_zero
    )
