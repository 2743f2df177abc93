"""Running compiled sweeps as chains: on threads, with progress, and open to interruption."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, Protocol

import numpy as np

from bayes_ssm.inference.chains import (
    INTERRUPTED,
    Chains,
    Request,
    after_interruption,
    in_time,
    threads,
)
from bayes_ssm.inference.progress import progress_bar


class Chain(Protocol):
    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        """Make a sweep for each row of `out`, and record it there. False on failure."""

    def learn(self, draws: np.ndarray) -> None:
        """Adapt to some tuning draws."""


def run_chains(
    new_chain: Callable[[np.random.Generator], Chain], size: int, request: Request
) -> Chains:
    """Each chain has its own stream of random numbers, so scheduling changes nothing."""
    tune, total = request.tune, request.tune + request.draws
    draws, done = np.zeros((request.chains, total, size)), [0] * request.chains
    chains = [new_chain(rng) for rng in np.random.default_rng(request.seed).spawn(request.chains)]
    chains[0].advance(draws[0, :0], False)  # compiles, off the clock
    stop, lessons = threading.Event(), [tune // 4, tune // 2, tune]

    def work(c: int) -> None:
        batch = 4
        while done[c] < total and not stop.is_set():
            end = min(done[c] + batch, *(mark for mark in [*lessons, total] if mark > done[c]))
            began = time.perf_counter()
            if not chains[c].advance(draws[c, done[c] : end], end <= tune):
                raise RuntimeError("A Gibbs sweep failed numerically. Try sampler='nuts'.")
            if end in lessons:
                chains[c].learn(draws[c, end // 4 : end])
            batch *= 4 if time.perf_counter() - began < 0.03 else 1
            done[c] = end

    pool, notes = ThreadPoolExecutor(threads(request)), []
    with progress_bar(total * request.chains, "Sampling", request.progress) as show, pool:
        began = time.perf_counter()
        try:
            # A chain is as quiet as the task that runs it.
            jobs: Any = [pool.submit(copy_context().run, work, c) for c in range(request.chains)]
            while wait(jobs, timeout=0.1).not_done:
                show(count := sum(done))
                if (spent := time.perf_counter() - began) > (request.seconds or math.inf):
                    stop.set()
                if spent > 2 and count:
                    request.expect(spent * total * request.chains / count)
            for job in jobs:
                job.result()
        except KeyboardInterrupt:
            notes = [INTERRUPTED]
        finally:
            stop.set()
        seconds = time.perf_counter() - began
    kept, length = list(range(request.chains)), request.draws
    if notes:
        kept, length = after_interruption([count - tune for count in done])
    elif request.seconds is not None:
        length = in_time(done, request)
    return Chains(draws[kept, tune : tune + length], {}, seconds, notes)
