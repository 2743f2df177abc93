"""Every sampler and form on one data set."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic, cast

import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.models.base import Model
from bayes_ssm.results.result import draws_of, heading_of
from bayes_ssm.workflow.mixing import agreement, runs
from bayes_ssm.workflow.mixing.runs import PAIR, Forms, Pair, Run, Samplers
from bayes_ssm.workflow.types import FitT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {  # the printed columns of the ranking: heading and format
    "ess_per_second": ("ESS/s", "{:,.0f}"),
    "inefficiency": ("ineff.", "{:.1f}"),
    "r_hat": ("R-hat", "{:.3f}"),
    "seconds": ("time", "{:.2f}"),
    "compile_seconds": ("compile", "{:.2f}"),
    "slowest": ("slowest", "{}"),
    "verdict": ("verdict", "{}"),
}


class Mixing(Generic[FitT]):
    """What `compare_mixing` found. A run is known by its (sampler, parameterisation).

    - `table`: a row for each run and parameter.
    - `ranking`: a row for each run, best first. Only one that converged and agrees has a rank.
    - `agreement`: a row for each two runs that converged.
    - `fits` and `failures`: each run's `Fit`, or why it has none.
    """

    def __init__(self, done: Mapping[Pair, Run], failures: Mapping[Pair, str], seed: int) -> None:
        self.fits = {pair: cast(FitT, run.fit) for pair, run in done.items()}
        self.failures, self.seed = dict(failures), seed
        self.table = pd.concat({pair: run.measures() for pair, run in done.items()}, names=PAIR)
        # A run that did not converge does not know its own Monte Carlo error.
        sound = {pair: draws_of(run.fit).thetas for pair, run in done.items() if not run.flaws}
        self.agreement = agreement.compare(sound, list(self.table.index.unique("parameter")))
        odd, rows = agreement.outvoted(self.agreement), []
        for pair, run in done.items():
            verdict = "disagrees" if pair in odd else ", ".join(run.flaws) or "ok"
            rows.append(run.worst() | {"verdict": verdict})
        table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(done), names=PAIR))
        table.insert(0, "rank", table.ess_per_second[table.verdict == "ok"].rank(ascending=False))
        table = table.sort_values(["rank", "ess_per_second"], ascending=[True, False])
        self.ranking = table.assign(rank=table["rank"].round().astype("Int64"))

    @property
    def best(self) -> Pair | None:
        """The run with the most effective draws a second, of those that can be trusted."""
        return self.ranking.index[0] if self.ranking["rank"].notna().any() else None

    @property
    def agree(self) -> bool | None:
        """Whether the runs that converged found one posterior. None with fewer than two."""
        return bool(self.agreement.agree.all()) if len(self.agreement) else None

    def plot(self) -> "Figure":
        """Each parameter's effective draws a second and inefficiency factor, by run."""
        from bayes_ssm.workflow.mixing import plots

        return plots.efficiency(self.table, self.ranking)

    def plot_autocorrelation(self, lags: int = 50) -> "Figure":
        """The autocorrelation of the draws: a row for each form, a column for each parameter."""
        from bayes_ssm.workflow.mixing import plots

        draws = {pair: draws_of(fit).thetas for pair, fit in self.fits.items()}
        return plots.autocorrelations(draws, self.table, whole_number(lags, "lags", 1))

    def _findings(self) -> list[str]:
        found, sound = [], int(self.ranking.converged.sum())
        if self.best:
            fit = self.fits[self.best]
            found.append(f"Best: {fit.sampler}, {self.best[1]}.")
        elif not sound:
            found.append("No run converged, so none is ranked. Ask for more draws.")
        if 0 < sound < len(self.fits):
            found.append(
                "A run with no rank failed the checks in its verdict, and its figures are rough. "
                "More draws may mend R-hat and ESS, and a higher target_accept divergences."
            )
        if self.agree:
            found.append(f"The {sound} runs that converged agree within Monte Carlo error.")
        elif self.agree is None:
            found.append("Agreement was not checked: that takes two runs that converged.")
        else:
            worst = self.agreement.iloc[(self.agreement.z.abs() / self.agreement.limit).argmax()]
            found.append(
                f"Warning: the posteriors disagree. {' '.join(worst['first'])} and "
                f"{' '.join(worst['second'])} are {abs(worst.z):.1f} standard errors apart in the "
                f"{worst.statistic} of {worst.parameter}, where chance allows {worst.limit:.1f}. "
                "One has missed part of the posterior: ask for more draws."
            )
        notes = dict.fromkeys(
            text for fit in self.fits.values() for text in draws_of(fit).record["notes"]
        )
        found += [f"Warning: {text}" for text in notes]
        return found + [f"{' '.join(pair)} failed: {why}" for pair, why in self.failures.items()]

    def __repr__(self) -> str:
        fit = next(iter(self.fits.values()))
        chains, draws, _ = draws_of(fit).thetas.shape
        shown = self.ranking.index.to_frame(index=False).rename(columns={PAIR[1]: "form"})
        shown.insert(0, "rank", ["-" if pd.isna(k) else str(k) for k in self.ranking["rank"]])
        for name, (heading, form) in _SHOWN.items():
            shown[heading] = [form.format(value) for value in self.ranking[name]]
        lines = [
            *heading_of(fit),
            f"{chains} chains of {draws} draws; seed {self.seed}. Figures are for each run's "
            "slowest parameter, and times in seconds.",
            "",
            shown.to_string(index=False),
            "",
        ]
        return "\n".join(lines + [textwrap.fill(text, 100) for text in self._findings()])


def compare_mixing(
    model: Model[FitT],
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    samplers: Samplers = None,
    parameterisations: Forms = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    progress: bool = True,
    coordinates: str = "auto",
    target_accept: float | None = None,
    absent: str = "auto",
) -> Mixing[FitT]:
    """Fit a model with each sampler in each form, and measure which explores it best.

    `samplers` and `parameterisations` each take one value of `fit`'s, or a list. Left out, they
    are all that the model accepts. A run that fails, or an interruption, loses no finished run.

    >>> print(compare_mixing(StateSpace(Level()), y, samplers="gibbs"))
    """
    request = Request(draws, tune, chains, concrete_seed(seed), progress)
    runs.check_length(request)
    problem = runs.bind(model, y, X, absent)
    methods = runs.choose(problem, samplers, parameterisations, coordinates, target_accept)
    done, failures = {}, {}
    try:
        for pair, run, error in runs.run_each(model, problem, methods, request):
            if run is not None:
                draws_of(run.fit).record["absent"] = absent
                done[pair] = run
            else:
                failures[pair] = str(error)
    except KeyboardInterrupt:
        if not done:
            raise
        left = [pair for pair in methods if pair not in done and pair not in failures]
        failures |= dict.fromkeys(left, "The comparison was interrupted.")
    if not done:
        pair, why = next(iter(failures.items()))
        raise ValueError(f"Every run failed. The first was {' '.join(pair)}: {why}")
    return Mixing(done, failures, request.seed)
