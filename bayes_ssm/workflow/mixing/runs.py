"""Which pairs of sampler and form to run, and what is measured of each run."""

import dataclasses
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.inference.chains import INTERRUPTED, Request
from bayes_ssm.inference.method import PARAMETERISATIONS, SAMPLERS, Method
from bayes_ssm.linear_gaussian.forms import Parameterisation, Partial
from bayes_ssm.models.base import Model, bind_data, read_data
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.results import diagnostics
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.executors import Outcome, run_tasks, task_seed

Samplers: TypeAlias = str | Iterable[str] | None
Forms: TypeAlias = Parameterisation | Iterable[Parameterisation] | None
Pair = tuple[str, str]
PAIR = ["sampler", "parameterisation"]
FEWEST_DRAWS = 20  # of a chain, for an autocorrelation to mean anything


def label(form: Parameterisation) -> str:
    """A short name that tells this form from others."""
    if isinstance(form, Mapping):
        return ", ".join(f"{name}: {label(each)}" for name, each in form.items())
    if not isinstance(form, Partial):
        return form
    given = [
        f"{name}={np.mean(value):g}" + " on average" * np.ndim(value)
        for name, value in vars(form).items()
        if value is not None
    ]
    return f"partial({', '.join(given)})" if given else "partial"


def bind(model: Model, y: SeriesLike, X: TableLike | None, absent: str = "auto") -> BoundModel:
    if not isinstance(model, Model):
        raise TypeError(f"model should be one such as bs.StateSpace(bs.Level()), not {model!r}.")
    problem = bind_data(model, read_data(model, y, X, absent))
    problem.space.check_own()
    problem.check()
    if not problem.space.size:
        raise ValueError("Every parameter is fixed, so there is no mixing to compare. Free one.")
    return problem


def check_length(request: Request) -> None:
    if request.draws < FEWEST_DRAWS:
        raise ValueError(f"draws should be {FEWEST_DRAWS} or more to measure mixing.")


def _listed(given: Any, usual: tuple[str, ...], what: str) -> list[Any]:
    if given is None:
        return list(usual)
    found = [given] if isinstance(given, Mapping) or not pd.api.types.is_list_like(given) else given
    if not (found := list(found)):
        raise ValueError(f"{what} is empty. Name some, or leave it out to try them all.")
    return found


def choose(
    problem: BoundModel,
    samplers: Samplers,
    forms: Forms,
    coordinates: str,
    target_accept: float | None = None,
) -> dict[Pair, Method]:
    """The pairs that the model accepts. A refusal is an error if it loses something named."""
    asked: dict[Pair, Method] = {}
    for sampler in _listed(samplers, SAMPLERS, "samplers"):
        for form in _listed(forms, PARAMETERISATIONS, "parameterisations"):
            method = Method.of(sampler, form, coordinates, target_accept)
            pair = method.sampler, label(method.parameterisation)
            if asked.setdefault(pair, method) != method:
                raise ValueError(f"Two forms are both called {pair[1]}. Compare them in two calls.")
    chosen, refused = {}, {}
    for pair, method in asked.items():
        try:
            chosen[pair] = problem.choose(method)
        except ValueError as error:
            refused[pair] = error
    named = [i for i, given in enumerate((samplers, forms)) if given is not None]
    for pair, reason in refused.items():
        if not any(all(other[i] == pair[i] for i in named) for other in chosen):
            raise ValueError(f"{pair[0]} cannot run {pair[1]} for this model. {reason}")
    return chosen


class Run(NamedTuple):
    fit: Fit
    compile_seconds: float  # all that the fit's own clock leaves out

    @property
    def flaws(self) -> list[str]:
        """Why it did not converge, in a word or two each."""
        fit, found = draws_of(self.fit), []
        table, chains = fit.convergence, len(fit.thetas)
        if diagnostics.doubts(table, fit.divergences, chains):
            least = table[["ess_bulk", "ess_tail"]].to_numpy().min()
            found += ["R-hat"] * (not (table.r_hat <= diagnostics.R_HAT_LIMIT).all())
            found += ["ESS"] * bool(least < diagnostics.ESS_PER_CHAIN * max(chains, 2))
            found += ["divergences"] * bool(fit.divergences)
        return found

    def measures(self) -> pd.DataFrame:
        """A row for each parameter."""
        fit = self.fit
        thetas, table = draws_of(fit).thetas, draws_of(fit).convergence
        # ArviZ gives a chain that never moved a full ESS, and no R-hat.
        ess = table[["ess_bulk", "ess_tail"]].where(table.r_hat.notna(), axis=0)
        columns = {
            "mean": thetas.mean(axis=(0, 1)),
            "sd": thetas.std(axis=(0, 1), ddof=1),
            "mcse_mean": table.mcse_mean,
            "ess_bulk": ess.ess_bulk,
            "ess_tail": ess.ess_tail,
            "ess_per_second": ess.ess_bulk / fit.seconds,
            "inefficiency": thetas.shape[0] * thetas.shape[1] / ess.ess_bulk,
            "r_hat": table.r_hat,
            "divergences": fit.divergences,
        }
        return pd.DataFrame(columns, table.index).rename_axis("parameter")

    def worst(self) -> dict[str, object]:
        """The run as its slowest parameter sees it."""
        table = self.measures()
        slowest = str(table.ess_bulk.fillna(0).idxmin())
        return {
            "converged": not self.flaws,
            "slowest": slowest,
            "ess_per_second": table.ess_per_second[slowest],
            "inefficiency": table.inefficiency[slowest],
            "ess_bulk": table.ess_bulk[slowest],
            "ess_tail": table.ess_tail.min(skipna=False),
            "r_hat": table.r_hat.max(skipna=False),
            "divergences": self.fit.divergences,
            "seconds": self.fit.seconds,
            "compile_seconds": self.compile_seconds,
        }


def _run(model: Model, problem: BoundModel, method: Method, request: Request) -> Run:
    began = time.perf_counter()
    fit = sample_posterior(model, problem, method, request)
    if INTERRUPTED in draws_of(fit).record["notes"]:
        raise KeyboardInterrupt  # the sampler caught it, but it was meant for us too
    return Run(fit, max(0.0, time.perf_counter() - began - fit.seconds))


def run_each(
    model: Model, problem: BoundModel, methods: Mapping[Pair, Method], request: Request
) -> Iterator[Outcome[Pair, Run]]:
    """One run at a time, so that none slows another. Their seeds differ, as `agreement` needs."""

    def own(pair: Pair) -> Request:
        return dataclasses.replace(request, seed=task_seed(request.seed, pair), progress=False)

    tasks = [(pair, (model, problem, method, own(pair))) for pair, method in methods.items()]
    return run_tasks(_run, tasks, len(tasks), workers=1, progress=request.progress)
