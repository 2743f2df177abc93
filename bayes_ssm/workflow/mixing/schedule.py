"""Running each method: to a fixed length, or for as long as its measurement needs."""

import dataclasses
import math
import time
from collections.abc import Mapping

from bayes_ssm.data.quiet import quiet
from bayes_ssm.inference.chains import FEWEST_DRAWS, INTERRUPTED, OutOfTime, Request, Stopwatch
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.models.base import Model
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.executors import in_words, task_seed
from bayes_ssm.workflow.mixing.measures import Run
from bayes_ssm.workflow.mixing.runs import Pair, same_chains

PILOT, PILOT_SHARE = 250, 0.2  # its draws, and its part of the budget
PRECISION = 1.4  # the ratio of an interval's ends at which a factor counts as measured
MOST_TRIES = 8
LARGEST_SHARE, FAVOURS = 0.2, 3  # of the time left, for a run that is favoured; and how often
MOST_NUMBERS = 20_000_000  # in the draws of one run
CAREFUL = 0.99  # the target_accept that is tried on a run that only diverged


class Schedule:
    """One run at a time, so that none slows another. Their seeds differ, as `agreement` needs.

    `done` and `failures` hold whatever has finished, also after an interruption.
    """

    def __init__(
        self, model: Model, problem: BoundModel, methods: Mapping[Pair, Method], request: Request
    ) -> None:
        self.model, self.problem, self.request = model, problem, request
        self.same_as = same_chains(problem, methods)
        self.methods = {pair: x for pair, x in methods.items() if pair not in self.same_as}
        self.done: dict[Pair, Run] = {}
        self.failures: dict[Pair, str] = {}
        self._pace: dict[Pair, float] = {}  # the seconds for one iteration of all the chains
        self._tries, self._favours = dict.fromkeys(self.methods, 0), FAVOURS

    def _attempt(self, pair: Pair, method: Method, **changes: float) -> float:
        """It gives the seconds that it took, with no compiling."""
        tries, is_timed = self._tries[pair], "seconds" in changes
        seed = task_seed(self.request.seed, (pair, tries) if tries else pair)
        request = dataclasses.replace(self.request, seed=seed, progress=False, **changes)  # type: ignore[arg-type]
        self._tries[pair], began = tries + 1, time.perf_counter()
        with Stopwatch() as clock, quiet():
            try:
                fit = sample_posterior(self.model, self.problem, method, request)
                if INTERRUPTED in draws_of(fit).record["notes"]:
                    raise KeyboardInterrupt  # the sampler caught it, but it was meant for us too
                compiling = max(0.0, time.perf_counter() - began - fit.seconds)
                run = Run.of(fit, method, compiling, thin=is_timed)
                self._pace[pair] = fit.seconds / (request.tune + run.length)
                self._keep(pair, run)
            except OutOfTime as short:
                self._pace[pair] = changes["seconds"] / max(short.iterations, 1.0)
                if pair not in self.done:
                    self.failures[pair] = (
                        "It is too slow to measure, and is slower than "
                        f"{request.chains / self._pace[pair]:,.1f} effective draws a second, which "
                        "is how many draws it makes. Raise budget, or compare fewer runs."
                    )
            except Exception as error:
                self._pace.pop(pair, None)
                if pair not in self.done:
                    self.failures[pair] = in_words(error)
        return clock.seconds

    def _keep(self, pair: Pair, run: Run) -> None:
        self.failures.pop(pair, None)
        if old := self.done.get(pair):
            run.compile_seconds = old.compile_seconds
            is_worse = run.length < old.length if run.is_bound == old.is_bound else run.is_bound
            if is_worse and (run.method == old.method or run.flaws):
                return
        self.done[pair] = run

    def fixed(self) -> None:
        with progress_bar(len(self.methods), "Comparing", self.request.progress) as show:
            for count, (pair, method) in enumerate(self.methods.items(), 1):
                self._attempt(pair, method)
                show(count)

    def _next(self, pair: Pair) -> tuple[Method, float] | None:
        """The method and the draws that should measure it, unless it is measured already."""
        method, run = self.methods[pair], self.done.get(pair)
        if pair not in self._pace:
            return None
        if run is None:
            return method, math.inf
        if run.divergences and not run.is_bound and run.method.target_accept is None:
            self.methods[pair] = dataclasses.replace(method, target_accept=CAREFUL)
        method, row = self.methods[pair], run.row
        if run.is_bound:
            growth = 3000 / row["ess_bulk"] if row["ess_bulk"] > 0 else math.inf
            return method, run.length * min(max(growth, 3), 50)
        growth = (
            math.log(row["inefficiency_upper"] / row["inefficiency_lower"]) / math.log(PRECISION)
        ) ** 2
        if growth <= 1 and method == run.method:
            return None
        return method, run.length * (max(2.0, 1.5 * growth) if growth > 1 else 1.0)

    def within(self, budget: float) -> None:
        """After a pilot of each, the cheapest to measure goes next, with a fair share of the rest.

        A longer run starts afresh, since not every sampler can be resumed.
        """
        left, pool, tune = budget, list(self.methods), self.request.tune
        with progress_bar(100, "Comparing", self.request.progress) as show:
            for pair, method in self.methods.items():
                size = {"draws": PILOT, "tune": min(tune, PILOT)}
                left -= self._attempt(
                    pair, method, seconds=PILOT_SHARE * budget / len(pool), **size
                )
                show(int(100 * (1 - left / budget)))
            while left > 0 and (wanted := {x: step for x in pool if (step := self._next(x))}):
                pair, share = self._turn({x: step[1] for x, step in wanted.items()}, left)
                left -= (spent := self._extend(pair, *wanted[pair], share))
                if not 0 < spent < 0.6 * share or self._tries[pair] >= MOST_TRIES:
                    pool.remove(pair)
                show(min(100, int(100 * (1 - left / budget))))

    def _turn(self, draws: Mapping[Pair, float], left: float) -> tuple[Pair, float]:
        """Which run goes next, of those that want so many more draws, and for how many seconds.

        Two things come before fairness: that two runs converge, so that they can be compared, and
        that each has the few draws that bound it.
        """
        fair, most = 0.95 * left / len(draws), LARGEST_SHARE * left
        costs = {x: (self.request.tune + count) * self._pace[x] for x, count in draws.items()}
        cheapest = min(costs, key=costs.__getitem__)
        if sum(not run.is_bound for run in self.done.values()) < 2:
            short = [x for x in costs if x in self.done and self.done[x].is_bound]
            if short and self._favours > 0:
                self._favours -= 1
                return max(short, key=lambda x: self.done[x].speed), max(fair, most)
        for pair in (x for x in costs if x not in self.done):
            if fair < (least := 3 * FEWEST_DRAWS * self._pace[pair]) < 2 * most:
                return pair, least
        return cheapest, fair

    def _extend(self, pair: Pair, method: Method, draws: float, seconds: float) -> float:
        """It gives the seconds that it took, which are none if it could get no further."""
        request, affordable, before = self.request, seconds / self._pace[pair], self.done.get(pair)
        tune = int(min(request.tune, max(affordable / 3, FEWEST_DRAWS)))
        most = MOST_NUMBERS // (request.chains * self.problem.space.size)
        if (
            before
            and method == before.method
            and min(affordable - tune, most) < 1.3 * before.length
        ):
            return 0.0
        # A short run's pace is mostly its search for a start, so more may fit than it suggests.
        draws = max(int(min(draws, 4 * affordable, most)), FEWEST_DRAWS)
        return self._attempt(pair, method, draws=draws, tune=tune, seconds=seconds)

    def run(self, budget: float | None) -> None:
        if budget is None:
            self.fixed()
        else:
            self.within(budget)

    @property
    def runs(self) -> dict[Pair, Run]:
        """With those that are the same chain as another."""
        return self.done | {x: self.done[y] for x, y in self.same_as.items() if y in self.done}
