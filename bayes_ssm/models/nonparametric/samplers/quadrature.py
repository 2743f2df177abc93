"""The posterior of eta as a function of one variable: independent draws, and the evidence."""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exprel, logsumexp

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.prior import Prior

DEPTH = 20.0  # below the peak of a log density, where what is left cannot matter
Density = Callable[[np.ndarray], np.ndarray]


def density_of_log(prior: Prior) -> Density:
    """The log density of the log of a positive parameter, for arrays."""
    recorder = Recorder(1)
    (log,) = recorder.inputs
    packed = pack(recorder.tape([prior.logpdf(log.exp()) + log]))

    def density(logs: np.ndarray) -> np.ndarray:
        out = np.empty((np.size(logs), 1))
        evaluate(packed, np.array(logs, dtype=float, order="C").reshape(-1, 1), out)
        return out.reshape(np.shape(logs))

    return density


def within(prior: Prior, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Limits on a log scale, moved inside the support of a prior."""
    with np.errstate(divide="ignore"):
        start, end = np.log(prior.support) + np.array([1e-12, -1e-12])
    return np.clip([np.minimum(low, end - 10), np.maximum(high, start + 10)], start, end)


def _grid(limits: np.ndarray, points: int) -> np.ndarray:
    return np.linspace(limits[0], limits[1], points, axis=1)


def zoom(density: Density, limits: np.ndarray, points: int = 33) -> np.ndarray:
    """Narrow `limits` (2, rows) to where each row's log density matters."""
    rows = np.arange(limits.shape[1])
    for _ in range(12):
        grid = _grid(limits, points)
        values = np.nan_to_num(density(grid), nan=-np.inf, neginf=-np.inf)
        high = values >= values.max(axis=1, keepdims=True) - DEPTH
        first = np.maximum(high.argmax(axis=1) - 1, 0)
        last = np.minimum(points - high[:, ::-1].argmax(axis=1), points - 1)
        limits = np.array([grid[rows, first], grid[rows, last]])
        if (last - first > points // 2).all():
            break
    return limits


def _log_masses(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the cells along the last axis, with the log density linear in each."""
    top = np.maximum(values[..., 1:], values[..., :-1])
    return top + np.log(exprel(-np.abs(np.diff(values))) * np.diff(grid))


def _log_integral(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By the trapezium rule, which for a smooth peak is all but exact."""
    weights = np.r_[0.5, np.ones(grid.shape[-1] - 2), 0.5]
    return logsumexp(values, axis=-1, b=weights) + np.log(grid[..., 1] - grid[..., 0])


def _invert(
    grid: np.ndarray, values: np.ndarray, rng: np.random.Generator, size: int
) -> np.ndarray:
    """Draws by the inverse distribution function: of the one row, or one of each of `size`."""
    masses = _log_masses(grid, values)
    totals = np.exp(masses - masses.max(axis=1, keepdims=True)).cumsum(axis=1)
    rows, targets = np.arange(size) % len(grid), rng.random(size) * totals[:, -1]
    cell = totals[0].searchsorted(targets) if len(grid) == 1 else (targets > totals.T).sum(axis=0)
    rise = values[rows, cell + 1] - values[rows, cell]
    steep = np.maximum(np.abs(rise), 1e-12)
    share = -np.log1p(rng.random(size) * np.expm1(-steep)) / steep  # from the higher end
    width = grid[rows, 1] - grid[rows, 0]
    return grid[rows, cell] + width * np.where(rise > 0, 1 - share, share)


class Posterior:
    """Of log eta and log sigma, under any priors. Eta matters only through two smooth functions."""

    def __init__(self, smoother: Smoother, eta: Parameter, sigma: Parameter) -> None:
        self.smoother, self.eta, self.sigma, self.notes = smoother, eta, sigma, list[str]()
        self._sigma_prior = None if sigma.is_fixed else density_of_log(sigma.priors[0])

    def _terms(self, etas: np.ndarray) -> np.ndarray:
        return np.array([self.smoother.regress(eta)[:2] for eta in etas]).T

    def _given_squares(self, logs: np.ndarray, squares: np.ndarray) -> np.ndarray:
        count = self.smoother.count
        value = (
            -count * (logs + math.log(2 * math.pi) / 2) - squares[:, None] / np.exp(2 * logs) / 2
        )
        return value + (self._sigma_prior(logs) if self._sigma_prior else 0.0)

    def _sigma_limits(self, squares: np.ndarray) -> np.ndarray:
        centre = np.log(np.maximum(squares, 1e-200) / self.smoother.count) / 2
        limits = within(self.sigma.priors[0], centre - 12, centre + 22)
        return zoom(lambda logs: self._given_squares(logs, squares), limits)

    def log_marginal(self, etas: np.ndarray) -> np.ndarray:
        """log p(y | eta)."""
        return self._integrated(*self._terms(etas))

    def _integrated(self, logdet: np.ndarray, squares: np.ndarray) -> np.ndarray:
        lost = ~np.isfinite(logdet + squares)
        squares = np.where(lost, 1.0, squares)
        if self.sigma.is_fixed:
            value = self._given_squares(np.log([[self.sigma.fixed_values[0]]]), squares)[:, 0]
        else:
            grid = _grid(self._sigma_limits(squares), 97)
            value = _log_integral(grid, self._given_squares(grid, squares))
        return np.where(lost, -np.inf, value - logdet / 2)

    def table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A fine grid of log eta, its joint log density with y, and the sums of squares."""
        prior = density_of_log(self.eta.priors[0])
        widest = within(self.eta.priors[0], *self.smoother.axis.limits())
        limits = zoom(
            lambda logs: self.log_marginal(np.exp(logs[0])) + prior(logs), widest[:, None]
        )
        knots = _grid(limits, 97)[0]
        logdet, squares = self._terms(np.exp(knots))
        found = self._integrated(logdet, squares)
        good = np.isfinite(found)
        grid = np.linspace(knots[good][0], knots[good][-1], 1537)
        spline = CubicSpline(knots[good], [found[good], np.log(squares[good] + 1e-300)], axis=1)
        values, log_squares = spline(grid)
        values += prior(grid)
        ends = np.isin(grid[[0, -1]], self.smoother.axis.limits()) | ~good[[0, -1]]
        if (values[[0, -1]][ends] > values.max() - 5).any():
            self.notes = [
                "The posterior of eta runs on beyond what can be computed, where the curve is a "
                "polynomial or passes through every point. Give eta a tighter prior."
            ]
        return grid, values, np.exp(log_squares)

    def log_evidence(self) -> float:
        if self.eta.is_fixed:
            return float(self.log_marginal(np.array(self.eta.fixed_values))[0])
        return float(_log_integral(*self.table()[:2]))

    def draw(self, size: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Of eta and of sigma, but for one that is fixed."""
        if self.eta.is_fixed:
            found, squares = (
                [],
                np.full(size, self.smoother.regress(self.eta.fixed_values[0]).squares),
            )
        else:
            grid, values, sums = self.table()
            logs = _invert(grid[None], values[None], rng, size)
            found, squares = [np.exp(logs)], np.interp(logs, grid, sums)
        if self.sigma.is_fixed:
            return found
        known = np.geomspace(squares.min(), squares.max(), 65)
        limits = np.array([np.interp(squares, known, end) for end in self._sigma_limits(known)])
        parts = []
        for part in np.array_split(np.arange(size), size // 2000 + 1):
            grid = _grid(limits[:, part], 65)
            parts.append(_invert(grid, self._given_squares(grid, squares[part]), rng, len(part)))
        return [*found, np.exp(np.concatenate(parts))]


def sample(problem: CurveProblem, request: Request) -> Chains:
    """Independent draws: eta from its marginal posterior, and then sigma given eta."""
    posterior = Posterior(problem.smoother, problem.eta, problem.noise["sigma"])
    posterior.log_marginal(np.ones(1))  # compiles, off the clock
    began, size = time.perf_counter(), request.chains * request.draws
    draws = posterior.draw(size, np.random.default_rng(request.seed))
    thetas = np.column_stack([np.zeros((size, 0)), *draws]).reshape(
        request.chains, request.draws, len(draws)
    )
    return Chains(thetas, {}, time.perf_counter() - began, posterior.notes)
