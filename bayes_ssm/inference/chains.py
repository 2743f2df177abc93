"""What every sampler is asked for, and what it gives back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numba.core import event

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed
from bayes_ssm.kernels.cores import cores

Groups = dict[str, xr.Dataset]  # by ArviZ's names, and some of our own


class Stopwatch:
    """A context whose `seconds` leave out compiling, and loading what was compiled before."""

    seconds: float

    def __enter__(self) -> "Stopwatch":
        self._compiling, self._began = event.TimingListener(), time.perf_counter()
        event.register("numba:compiler_lock", self._compiling)
        return self

    def __exit__(self, *error: object) -> None:
        event.unregister("numba:compiler_lock", self._compiling)
        compiling = self._compiling.duration if self._compiling.done else 0.0
        self.seconds = time.perf_counter() - self._began - compiling


def concrete_seed(seed: Seed) -> int:
    """An integer for any seed, so that a run with none can be repeated too."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return whole_number(seed, "seed", 0)


def ignore(seconds: float) -> None:
    pass


@dataclass(frozen=True)
class Request:
    draws: int
    tune: int
    chains: int
    seed: int
    progress: bool
    seconds: float | None = None  # after which the chains, where they can, stop short
    expect: Callable[[float], None] = ignore  # is told how many seconds the run should take

    def __post_init__(self) -> None:
        for name, least in (("draws", 1), ("tune", 1), ("chains", 1)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))


@dataclass
class Chains:
    """Draws of theta (chain, draw, parameter), and the sampler's statistics (chain, draw)."""

    thetas: np.ndarray
    stats: dict[str, np.ndarray]
    seconds: float  # tuning and drawing, with no compiling
    notes: list[str] = field(default_factory=list)  # doubts that the draws cannot show
    groups: Groups = field(default_factory=dict)  # more Datasets for the fit to keep


def after_interruption(lengths: list[int]) -> tuple[list[int], int]:
    """The chains to keep, and their common length, so as to keep the most draws."""
    length = max(lengths, key=lambda size: size * sum(other >= size for other in lengths))
    if length < 10:
        raise KeyboardInterrupt
    return [i for i, size in enumerate(lengths) if size >= length], length


INTERRUPTED = "Sampling was interrupted, and the fit holds only the draws made until then."
FEWEST_DRAWS = 20  # of a chain, for an autocorrelation to mean anything


class OutOfTime(Exception):
    """`Request.seconds` passed before each chain had its `FEWEST_DRAWS`."""

    def __init__(self, iterations: float) -> None:
        self.iterations = iterations  # of an average chain, tuning included


def in_time(done: list[int], request: Request) -> int:
    """The draws that every chain has made, from the iterations of each."""
    if (length := min(done, default=0) - request.tune) < min(FEWEST_DRAWS, request.draws):
        raise OutOfTime(sum(done) / request.chains)
    return length


def threads(request: Request) -> int:
    """Against the clock all the chains run at once, so that they get equally far."""
    return min(cores(), request.chains) if request.seconds is None else request.chains
