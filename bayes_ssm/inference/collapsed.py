"""The collapsed Gibbs sampler: parameters with the states integrated out, and paths on demand."""

import math
import time

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import Laplace
from bayes_ssm.inference.proposal import Peaks
from bayes_ssm.kernels import metropolis
from bayes_ssm.posterior.log_density import LogDensity

LOCAL_SWEEPS = 400  # in each of two rounds, to learn the shape of one peak
LEAST_ACCEPTED = 0.1  # of the proposals about a peak, for jumps to it to be relied on
MOST_JUMPING = 24  # parameters, beyond which a t is seldom accepted


class Collapsed:
    """One chain, in coordinates where the posterior is roughly a standard normal."""

    def __init__(
        self,
        log_density: LogDensity,
        x: np.ndarray,
        rng: np.random.Generator,
        jumps: int = 3,
        peaks: Peaks | None = None,
    ) -> None:
        self.log_density, self.point, self.rng, self.jumps = log_density, x, rng, jumps
        self.peaks = peaks or Peaks.standard(len(x))
        self._proposal = self.peaks.defensive()
        self.walks, self.steps = len(x), 2.4 * self.peaks.roots[0].diagonal()
        self.taken = self.offered = 0
        self.sweeps = 1  # for each draw

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        every = np.empty((len(out) * self.sweeps, out.shape[1]))
        address, data = self.log_density.function.address, self.log_density.data
        moves = *self._proposal, self.jumps, self.walks, self.steps, 0.05 * tuning
        taken = metropolis.sweeps(address, data, self.point, *moves, every, self.rng)
        out[:] = every[self.sweeps - 1 :: self.sweeps]
        self.taken, self.offered = self.taken + taken, self.offered + self.jumps * len(every)
        return taken >= 0 or tuning

    def run(self, sweeps: int, tuning: bool = False) -> np.ndarray:
        self.advance(out := np.empty((sweeps, len(self.point))), tuning)
        return out

    def learn(self, draws: np.ndarray) -> None:
        if len(draws) > 10 * len(self.point):
            self.peaks = self.peaks.learnt(draws)
            self._proposal = self.peaks.defensive()
            rate = (self.taken + 1) / self.offered
            self.jumps = min(10, round(1.6 / rate))
            self.walks = 1 if rate > 0.5 else len(self.point)
            self.taken = self.offered = 0


def explored(laplace: Laplace, log_density: LogDensity, seed: int) -> Laplace:
    """With the shape of each of several peaks, as a short chain that starts there finds it.

    If jumps can be relied on to reach them all, no peak is left as a rival to be warned of.
    """
    if laplace.peaks is None or log_density.size > MOST_JUMPING:
        return laplace._replace(peaks=None)
    rng = np.random.default_rng([seed, 2])
    Collapsed(log_density, np.zeros(log_density.size), rng).run(0)  # compiles, off the clock
    began, chains, rates = time.perf_counter(), [], []
    for centre, root in zip(*laplace.peaks[:2], strict=True):
        alone = Peaks(centre[None], root[None], np.ones(1))
        chains.append(chain := Collapsed(log_density, centre.copy(), rng, peaks=alone))
        for _ in range(2):
            draws = chain.run(LOCAL_SWEEPS, tuning=True)
            # A chain may leave a minor peak, and what it sees elsewhere says nothing of that one.
            own = (laplace.peaks.nearest(draws) == len(chains) - 1).cumprod().astype(bool)
            rate = chain.taken / chain.offered if own.all() else 1.0
            chain.learn(draws if own.mean() > 0.5 else draws[own])
            chain.point[:] = centre
        rates.append(rate)
    centres, roots = (np.concatenate([chain.peaks[i] for chain in chains]) for i in range(2))
    peaks = Peaks(centres, roots, 0.5 * laplace.peaks.shares + 0.5 / len(chains))
    reached = min(rates) > LEAST_ACCEPTED
    seconds = laplace.seconds + time.perf_counter() - began
    return laplace._replace(peaks=peaks, rivals=laplace.rivals * (not reached), seconds=seconds)


def sample(laplace: Laplace, log_density: LogDensity, sweeps: int, request: Request) -> Chains:
    laplace = explored(laplace, log_density, request.seed)

    def new_chain(rng: np.random.Generator) -> Collapsed:
        chain = Collapsed(log_density, laplace.scatter(rng), rng, peaks=laplace.peaks)
        chain.sweeps = sweeps
        return chain

    run = run_chains(new_chain, log_density.size, request)
    run.stats = {"sweeps": np.full(run.thetas.shape[:2], sweeps)}
    return laplace.finish(run)


def jumped(run: Chains, peaks: Peaks, log_density: LogDensity, seed: int) -> Chains:
    """Draws by NUTS, which keeps to one peak, each moved by enough sweeps to forget which.

    The sweeps leave the posterior as it is. They are spared if the chains had mixed already.
    """
    began, count = time.perf_counter(), len(peaks.shares)
    rng = np.random.default_rng([seed, 3])
    chain = Collapsed(log_density, peaks.centres[0].copy(), rng, peaks=peaks)
    chain.learn(chain.run(1000, tuning=True))
    pilot = peaks.nearest(chain.run(2000))
    wanted = np.bincount(pilot, minlength=count) / len(pilot)
    found = np.array([np.bincount(peaks.nearest(x), minlength=count) / len(x) for x in run.thetas])
    if (np.abs(found - wanted) > 0.003 + 0.1 * np.sqrt(wanted * (1 - wanted))).any():
        # Two independent draws would be at different peaks as often as the denominator.
        rate = np.mean(pilot[1:] != pilot[:-1]) / max(1 - wanted @ wanted, 1e-9)
        sweeps = math.ceil(5 / max(rate, 0.05))
        run.thetas = np.array(run.thetas, order="C")
        for x in run.thetas.reshape(-1, log_density.size):
            chain.point = x
            chain.run(sweeps)
        run.stats = {name: x for name, x in run.stats.items() if name not in ("lp", "energy")}
    run.seconds += time.perf_counter() - began
    return run
