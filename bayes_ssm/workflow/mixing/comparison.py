"""Every sampler and form on one data set."""

import math
import textwrap
from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Generic, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.models.base import Model
from bayes_ssm.results.report import page
from bayes_ssm.results.result import draws_of, heading_of
from bayes_ssm.workflow.mixing import agreement, findings, runs
from bayes_ssm.workflow.mixing.runs import PAIR, Forms, Pair, Samplers
from bayes_ssm.workflow.mixing.schedule import Schedule
from bayes_ssm.workflow.types import FitT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BUDGET = 60.0


def _factor(row: pd.Series) -> str:
    value, lower, upper = (
        f"{x:,.{int(x < 10)}f}"
        for x in row[["inefficiency", "inefficiency_lower", "inefficiency_upper"]]
    )
    return (
        f"{value} ({lower} to {upper})"
        if math.isfinite(row["inefficiency_upper"])
        else f"> {lower}"
    )


class Mixing(Generic[FitT]):
    """What `compare_mixing` found. A run is known by its (sampler, parameterisation).

    Attributes
    ----------
    table : DataFrame
        A row for each run and parameter.
    ranking : DataFrame
        A row for each run, best first. Forms that make the same chain share a run and a rank.
    agreement : DataFrame
        A row for each two runs that converged or, without two, that only diverged.
    fits, failures : dict
        Each run's `Fit`, or why it has none.
    """

    def __init__(self, schedule: Schedule, is_timed: bool) -> None:
        done, every, self._is_timed = schedule.done, schedule.runs, is_timed
        self.fits = {pair: cast(FitT, run.fit) for pair, run in every.items()}
        self.failures, self.seed = dict(schedule.failures), schedule.request.seed
        self.table = pd.concat({pair: run.table for pair, run in every.items()}, names=PAIR)
        # A run that was too short does not know its own Monte Carlo error. One that diverged does,
        # and is compared if no other can be, but a disagreement then counts against it alone.
        sound = [pair for pair, run in done.items() if not run.flaws]
        diverged = [x for x, run in done.items() if run.flaws == ["divergences"] and len(sound) < 2]
        compared = {pair: draws_of(done[pair].fit).thetas for pair in sound + diverged}
        self.agreement = agreement.compare(compared, list(self.table.index.unique("parameter")))
        odd, rows = agreement.outvoted(self.agreement) - set(sound if diverged else ()), []
        for pair, run in every.items():
            first = schedule.same_as.get(pair, pair)
            verdict = "disagrees" if first in odd else ", ".join(run.flaws) or "ok"
            rows.append(run.worst() | {"verdict": verdict, "same_as": first[1] * (first != pair)})
        table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(every), names=PAIR))
        # Those measured come first, then those that diverged, and then bounds, by their bounds.
        is_bound = np.isinf(table.inefficiency_upper)
        speed = np.array([run.speed for run in every.values()])
        tier = 1 * (table.verdict != "ok") + is_bound + 2 * (table.verdict == "disagrees")
        keys = pd.DataFrame({"tier": tier, "slowness": -speed, "alias": table.same_as != ""})
        keys = keys.sort_values(["tier", "slowness", "alias"])
        rank = (~keys.alias).cumsum().where(keys.tier < (3 if is_timed else 1))
        self.ranking = table.loc[keys.index]
        self.ranking.insert(0, "rank", rank.astype("Int64"))
        self._same_as = schedule.same_as
        self._runs = {pair: done[pair] for pair in self.ranking.index if pair in done}

    @property
    def best(self) -> Pair | None:
        """The run with the most effective draws a second, of those that can be trusted."""
        return self.ranking.index[0] if self.ranking.verdict.iloc[0] == "ok" else None

    @property
    def agree(self) -> bool | None:
        """Whether the runs in `agreement` found one posterior. None with fewer than two."""
        return bool(self.agreement.agree.all()) if len(self.agreement) else None

    def plot(self) -> "Figure":
        """Each parameter's effective draws a second and inefficiency factor, by run."""
        from bayes_ssm.workflow.mixing import plots

        return plots.efficiency(self.table, self.ranking[self.ranking.same_as == ""])

    def plot_autocorrelation(self, lags: int = 50) -> "Figure":
        """The stored draws' autocorrelation: a row for each form, a column for each parameter."""
        from bayes_ssm.workflow.mixing import plots

        draws = {pair: draws_of(run.fit).thetas for pair, run in self._runs.items()}
        return plots.autocorrelations(draws, self.table, whole_number(lags, "lags", 1))

    @property
    def findings(self) -> list[str]:
        """What won, by how much and why, and the call to make, in plain sentences."""
        runs, best = self._runs, self.best
        found = findings.winner(runs, best) if best else []
        if all(run.flaws for run in runs.values()):
            more = "a larger budget" if self._is_timed else "more draws"
            found.append(f"No run converged. Ask for {more}.")
        found += [*findings.reasons(runs), *findings.same(self._same_as), *findings.learnt(runs)]
        found += [
            *findings.shortfalls(runs, self._is_timed),
            findings.agreement(self.agreement, runs),
        ]
        notes = (text for run in runs.values() for text in draws_of(run.fit).record["notes"])
        found += [f"Warning: {text}" for text in dict.fromkeys(notes)]
        found += [f"{' '.join(pair)} failed: {why}" for pair, why in self.failures.items()]
        return found + ([findings.call(runs[best])] if best else [])

    def summary(self) -> pd.DataFrame:
        """The ranking as it is printed: text, with a row for each different chain."""
        rows = []
        for sampler, form in self._runs:
            row = self.ranking.loc[sampler, form]
            speed, is_bound = self._runs[sampler, form].speed, self._runs[sampler, form].is_bound
            shown = {
                "rank": "-" if pd.isna(row["rank"]) else str(row["rank"]),
                "sampler": sampler,
                "form": form,
                "ESS/s": f"{'< ' * is_bound}{speed:,.{int(speed < 10)}f}",
                "inefficiency": _factor(row),
                "draws": f"{row['draws']:,}",
                "R-hat": f"{row['r_hat']:.3f}",
            }
            rows.append(shown | row[["slowest", "verdict"]].to_dict())
        return pd.DataFrame(rows)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """One page of HTML: the findings, the ranking, ArviZ's plots of the chains, and the funnel.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        """
        return page.save(page.document("Mixing", report_of(self)), path)

    def __repr__(self) -> str:
        fit = next(iter(self.fits.values()))
        lines = [
            *heading_of(fit),
            f"{len(draws_of(fit).thetas)} chains; seed {self.seed}. Figures are for each run's "
            "slowest parameter, with 95% intervals.",
            "",
            self.summary().to_string(index=False),
            "",
        ]
        return "\n".join(lines + [textwrap.fill(text, 100) for text in self.findings])


def report_of(mixing: Mixing, spell: Callable[[str], str] = str) -> list[str]:
    """The parts of its page. `spell` rewrites the advice."""
    from bayes_ssm.workflow.mixing.report import body

    findings, runs = map(spell, mixing.findings), mixing._runs  # noqa: SLF001
    return body(findings, mixing.summary(), mixing.plot(), mixing.agreement, runs)


def compare_mixing(
    model: Model[FitT],
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    samplers: Samplers = None,
    parameterisations: Forms = None,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    progress: bool = True,
    coordinates: str = "auto",
    target_accept: float | None = None,
    absent: str = "auto",
    budget: float | None = None,
) -> Mixing[FitT]:
    """Fit a model with each sampler in each form, and measure which explores it best.

    A run that fails, or an interruption, loses no finished run.

    Parameters
    ----------
    model, y, X
        A model, and its data as `fit` takes them.
    samplers, parameterisations : str or list, optional
        Values of `fit`'s. Left out, they are all that the model accepts.
    draws : int, optional
        Fixes the length of each chain, which makes the comparison repeatable.
    tune, chains, seed, progress, coordinates, target_accept, absent
        As in `fit`. A slow run may get less tuning, to keep within the budget.
    budget : float, optional
        Without `draws`, runs grow until they are measured, within this many seconds in all,
        compiling aside. By default 60.

    Returns
    -------
    Mixing

    Examples
    --------
    >>> print(compare_mixing(StateSpace(Level()), y, samplers="gibbs"))
    """
    budget = runs.budget_for(draws, budget, BUDGET)
    request = Request(draws or 1, tune, chains, concrete_seed(seed), progress)
    problem = runs.bind(model, y, X, absent)
    methods = runs.choose(problem, samplers, parameterisations, coordinates, target_accept)
    schedule = Schedule(model, problem, methods, request)
    try:
        schedule.run(budget)
    except KeyboardInterrupt:
        if not schedule.done:
            raise
        for pair in schedule.methods:
            if pair not in schedule.done:
                schedule.failures.setdefault(pair, "The comparison was interrupted.")
    if not schedule.done:
        pair, why = next(iter(schedule.failures.items()))
        raise ValueError(f"Every run failed. The first was {' '.join(pair)}: {why}")
    for run in schedule.done.values():
        draws_of(run.fit).record["absent"] = absent
    return Mixing(schedule, budget is not None)
