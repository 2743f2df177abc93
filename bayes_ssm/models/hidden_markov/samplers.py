"""Sampling and maximising a switching model.

Chains roam over every labelling of the regimes, and each draw is relabelled afterwards. With
exchangeable priors that gives exactly the posterior under the order constraint. The collapsed
sampler keeps to that constraint instead, since its jumps know one labelling of each peak.
"""

import contextlib
import itertools
import math
import time

import numpy as np
from scipy.special import expit, logit

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.inference import likelihood, marginal
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import RIVAL, Laplace, distinct, plain, whitened_peaks
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.peaks import Peak, find_peaks
from bayes_ssm.inference.proposal import Peaks
from bayes_ssm.kernels import metropolis
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import opened
from bayes_ssm.kernels.traced.entries import Posterior
from bayes_ssm.models.hidden_markov import transitions
from bayes_ssm.models.hidden_markov.problem import MarkovProblem
from bayes_ssm.models.hidden_markov.regimes import MOVE, STAY, Regimes
from bayes_ssm.parameters.prior import Beta
from bayes_ssm.posterior.transform import ParameterTransform

STARTS = 5  # for each regime: a mixture has many peaks


class _Relabelling(ParameterTransform):
    def __init__(self, regimes: Regimes) -> None:
        super().__init__(regimes.space)
        self.regimes = regimes

    def constrain(self, u: np.ndarray) -> np.ndarray:
        thetas = super().constrain(u).reshape(-1, self.space.size)
        return self.regimes.relabelled(thetas).reshape(u.shape)


def _in_order(laplace: Laplace, regimes: Regimes) -> Laplace:
    """With no density where the regimes are out of order."""
    if regimes.key is None:
        return laplace
    recorder, (*theta, density) = Recorder.after(laplace.coordinates.prior)
    key = regimes.space.values(theta)[regimes.key.name]
    for i, j in (pair for group in regimes.groups for pair in itertools.pairwise(group)):
        gap = key[j] - key[i]
        density += np.log((gap + abs(gap)) / (2 * abs(gap)))
    tape = recorder.tape([*theta, density])
    return laplace._replace(coordinates=laplace.coordinates._replace(prior=tape))


def approximate(problem: MarkovProblem) -> Laplace:
    regimes, transform = problem.regimes, _Relabelling(problem.regimes)
    log_density, began = problem.log_density(plain(transform)), time.perf_counter()
    peaks = find_peaks(log_density, transform.starts(STARTS * regimes.k))
    if regimes.groups != [list(range(regimes.k))]:  # the priors favour some labelling: try others
        theta, starts = transform.constrain(peaks[0].point)[None], [peaks[0].point]
        orders = itertools.permutations(range(regimes.k))
        for order in itertools.islice(orders, 1, None, math.factorial(regimes.k) // 24 or 1):
            with contextlib.suppress(ValueError, ZeroDivisionError):  # outside a prior's bounds
                starts.append(
                    transform.unconstrain(regimes.relabelled(theta, np.array([order]))[0])
                )
        peaks = sorted(peaks + find_peaks(log_density, starts), key=lambda peak: -peak.value)
    own: list[Peak] = []  # one labelling of each
    for peak in peaks:
        theta = transform.constrain(peak.point)
        if not any(np.allclose(theta, transform.constrain(x.point), 1e-2, 0) for x in own):
            own.append(peak._replace(point=transform.unconstrain(theta)))
    best, *others = found = distinct(log_density, own)
    rivals = [transform.constrain(x.point) for x in others if x.mass > best.mass - RIVAL]
    coordinates = Coordinates(transform.tape, best.point, best.basis)
    seconds = time.perf_counter() - began
    return Laplace(transform, coordinates, rivals, seconds, whitened_peaks(found, coordinates))


class Augmented:
    """Gibbs: the path of regimes, then the transitions given it, then the rest by Metropolis."""

    def __init__(self, problem: MarkovProblem, laplace: Laplace, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.transform = problem, rng, ParameterTransform(problem.space)
        self.point = laplace.unwhiten(laplace.scatter(rng))
        self.log_density = problem.complete_density(plain(self.transform))
        self.indicators = opened(self.log_density.data, Posterior).filter.series[:, -problem.k :]
        self.steps = 2 * np.linalg.norm(laplace.coordinates.basis, axis=1)

        # A probability with a Beta prior gains from some cells of the counts, and loses by others.
        k = problem.k
        cells = {STAY: [(i, i, transitions.others(i, k)) for i in range(k)]}
        cells[MOVE] = transitions.moves(k)
        self.places, priors, masks = [], [], []
        for p, place in problem.space:
            for at, (i, j, rest) in enumerate(cells.get(p.name, ())):
                if isinstance(prior := p.priors[at], Beta):
                    masks.append(np.zeros((2, k, k)))
                    masks[-1][0, i, j] = masks[-1][1, i, rest] = 1
                    priors.append((prior.alpha, prior.beta))
                    self.places.append(place.start + at)
        self.priors, self.masks = np.reshape(priors, (-1, 2)), np.reshape(masks, (-1, 2, k * k))
        self.centres = logit([self.transform.axes[i].guess for i in self.places])
        self.steps[self.places] = 0.0

    def _transitions(self, path: np.ndarray) -> None:
        """The Beta draws would be exact but for the stationary start, which the test corrects."""
        k = self.problem.k
        counts = np.bincount(k * path[:-1] + path[1:], minlength=k * k)
        shapes, trial = self.priors + self.masks @ counts, self.point.copy()
        gammas = np.log(np.maximum(self.rng.standard_gamma(shapes), 1e-300))
        trial[self.places] = gammas[:, 0] - gammas[:, 1] - self.centres

        def weight(u: np.ndarray) -> float:
            odds = u[self.places] + self.centres
            proposal = shapes[:, 0] @ np.log(expit(odds)) + shapes[:, 1] @ np.log(expit(-odds))
            return self.log_density(u)[0] - proposal

        if math.log(self.rng.random()) < weight(trial) - weight(self.point):
            self.point = trial

    def _walk(self, out: np.ndarray, tuning: bool) -> bool:
        size, address, data = (
            len(self.point),
            self.log_density.function.address,
            self.log_density.data,
        )
        walks = *Peaks.standard(size), 0, 4 * size, self.steps, 0.02 * tuning  # no jumps
        return metropolis.sweeps(address, data, self.point, *walks, out, self.rng) >= 0

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        if not len(out):  # the driver's call to compile
            self._walk(out, tuning)
        for row in range(len(out)):
            passes = self.problem.passes(self.transform.constrain(self.point))
            path = self.problem.histories.regime(passes.paths(1, self.rng)[0])
            self.indicators[:] = np.eye(self.problem.k)[path]
            self._transitions(path)
            if not self._walk(out[row : row + 1], tuning):
                return False
        return True

    def learn(self, draws: np.ndarray) -> None:
        """The steps adapt as they go."""


def sample(problem: MarkovProblem, laplace: Laplace, method: Method, request: Request) -> Chains:
    if method.parameterisation == "marginal":
        laplace = _in_order(laplace, problem.regimes) if method.sampler == "gibbs" else laplace
        return marginal.sample_about(laplace, problem, method, request)
    problem.passes(laplace.mode()).paths(1, None)  # compiles, off the clock
    run = run_chains(lambda rng: Augmented(problem, laplace, rng), problem.space.size, request)
    return laplace._replace(coordinates=plain(laplace.transform), peaks=None).finish(run)


def maximise(problem: MarkovProblem) -> likelihood.Maximum:
    """The highest regular peak, with its regimes in order."""
    regimes = problem.regimes
    found = likelihood.maximise(problem, 2 * STARTS * regimes.k)
    order, theta = regimes.order(found.theta[None], with_prior=False), found.theta[None]
    if (order == np.arange(regimes.k)).all():
        return found
    # Relabelling permutes the standard errors, but for the moves it mixes them.
    se, root = (regimes.relabelled(x, order) for x in (found.se[None], found.root.T))
    theta = regimes.relabelled(theta, order)
    for p, place in problem.space:
        if p.name == MOVE:
            steps = 1e-7 * np.nan_to_num(found.root.T)
            ends = [regimes.relabelled(found.theta + x, order)[:, place] for x in (steps, -steps)]
            root[:, place] = (ends[0] - ends[1]) / 2e-7
            inside = np.minimum(theta[0, place], 1 - theta[0, place]) > 1e-5
            se[0, place] = np.where(inside, np.linalg.norm(root[:, place], axis=0), np.nan)
    return found._replace(theta=theta[0], se=se[0], root=root.T)
