"""Fitting the candidates, weighing them, and carrying both forward over new observations."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from bayes_ssm.components import Seasonal
from bayes_ssm.components.base import Component
from bayes_ssm.data.extension import extend
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import INTERRUPTED, Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.result import conditionals_of, draws_of
from bayes_ssm.workflow.auto import pool, seasons

TEMPER, AMPLE = 0.25, 200  # the power of a likelihood, and the values from which it falls
SCORED_DRAWS = 24
OUTLIER = 4.5  # a residual, in the standard deviations of the normal with the same quartiles
LONGER = 3  # times the draws, for the candidate that is shown, if its first run was doubtful


@dataclass(frozen=True)
class Average:
    """Each dict is by candidate. `weights` has the largest first."""

    fits: dict[str, Fit[Model]]
    priors: dict[str, float]
    weights: dict[str, float]
    found: Sequence[str | float] | None  # the seasonal periods, unless the user gave them
    notes: list[str]  # doubts about the whole
    updated_by: str | None = None

    @property
    def leader(self) -> Fit[Model]:
        return self.fits[next(iter(self.weights))]

    @property
    def shown(self) -> str:
        """The heaviest that has a level and a seasonal to show, as an ARIMA has not."""
        return min(self.weights, key=lambda name: "ARIMA" in name)

    @property
    def data(self) -> Observations:
        return draws_of(self.leader).problem.data.as_given


def densities(fit: Fit[Model]) -> np.ndarray:
    """Each value's log density given the past, less WAIC's penalty. NaN where it has none."""
    logs = conditionals_of(fit, "one_step", SCORED_DRAWS).logpdf
    with np.errstate(all="ignore"):
        penalty = logs.var(axis=0, ddof=min(1, len(logs) - 1))
        return special.logsumexp(logs, axis=0) - np.log(len(logs)) - penalty


def weigh(scores: Mapping[str, np.ndarray], priors: Mapping[str, float]) -> dict[str, float]:
    """Bayes' rule would soon give one candidate all, so the likelihoods are tempered."""
    table = np.array(list(scores.values()))
    table = table[:, np.isfinite(table).all(axis=0)]
    logs = TEMPER * table.sum(axis=1) / np.sqrt(max(table.shape[1] / AMPLE, 1))
    weights = special.softmax(logs + np.log([priors[name] for name in scores]))
    return dict(sorted(zip(scores, weights.tolist(), strict=True), key=lambda pair: -pair[1]))


def _has_outliers(fit: Fit[Model]) -> bool:
    errors = fit.residuals().dropna().to_numpy()
    if len(errors) < 12:
        return False
    sizes = np.abs(errors - np.median(errors))
    return bool(sizes.max() > OUTLIER * 1.4826 * np.median(sizes) > 0)


class _Run:
    """The candidates fitted so far."""

    def __init__(self, data: Observations, method: Method, request: Request, absent: str) -> None:
        self.data, self.method, self.request, self.absent = data, method, request, absent
        self.fits: dict[str, Fit[Model]] = {}
        self.scores: dict[str, np.ndarray] = {}
        self.priors: dict[str, float] = {}
        self.errors: list[Exception] = []

    def sample(self, model: Model, times: int = 1, *, careful: bool = False) -> Fit[Model]:
        request = self.request
        problem = bind_data(model, self.data)
        problem.space.check_own()
        problem.validate()
        # A retry with NUTS costs ten times the first run, and a forecast gains little by it.
        method = problem.choose(self.method)
        method = dataclasses.replace(method, on_trial=method.on_trial and careful)
        request = dataclasses.replace(request, draws=times * request.draws, progress=False)
        fit = sample_posterior(model, problem, method, request)
        if INTERRUPTED in draws_of(fit).record["notes"]:
            raise KeyboardInterrupt
        draws_of(fit).record["absent"] = self.absent
        return cast("Fit[Model]", fit)

    def add(self, candidates: Sequence[pool.Candidate]) -> None:
        """One that these data cannot settle, as when they are too few, is left out."""
        with progress_bar(len(candidates), "Fitting", self.request.progress) as show:
            for done, (name, model, prior) in enumerate(candidates):
                show(done, f"Fitting {name}")
                try:
                    self.scores[name] = densities(fit := self.sample(model))
                except (ValueError, RuntimeError) as error:
                    self.errors.append(error)
                else:
                    self.fits[name], self.priors[name] = fit, prior

    def best(self) -> str:
        if not self.fits:
            raise self.errors[0]
        return next(iter(weigh(self.scores, self.priors)))


def _notes(data: Observations) -> Iterable[str]:
    y = data.y[data.seen]
    if y.min() == y.max() != 0:
        yield (
            f"{data.name} is always {y[0]:g}, so nothing shows how far it may move. The intervals "
            "suppose changes of 1% a step."
        )


def fitted(
    given: Sequence[Component], data: Observations, method: Method, request: Request, absent: str
) -> Average:
    searches = not any(
        isinstance(x, Seasonal) or any(getattr(x, "seasonal_part", [0])[:3]) for x in given
    )
    run = _Run(data, method, request, absent)
    with quiet():
        found = seasons.seasonals(data) if searches else []
        run.add(pool.candidates(data, parts := [*found, *given]))
        if _has_outliers(leader := run.fits[run.best()]):
            run.add(pool.robust(leader.model, data, parts))
        periods = [part.period for part in found] if searches else None
        weights = weigh(run.scores, run.priors)
        average = Average(run.fits, run.priors, weights, periods, [*_notes(data)])
        if sampling_doubts(shown := run.fits[average.shown]) and not pool.is_huge(data, parts):
            diverged = bool(shown.divergences)
            average.fits[average.shown] = run.sample(shown.model, LONGER, careful=diverged)
    return average


def updated(
    given: Sequence[Component],
    old: Average,
    new_y: SeriesLike,
    X: TableLike | None,
    seed: Seed,
    progress: bool,
) -> Average:
    """The same candidates, weighed again. If the new values rule one out, all are chosen afresh."""
    record = draws_of(old.leader).record
    data = extend(old.data, new_y, X, record["absent"])
    seed = old.leader.seed if seed is None else concrete_seed(seed)
    try:
        with quiet():
            fits = {
                name: fit.update(new_y, X, seed=seed, progress=False)
                for name, fit in old.fits.items()
            }
            weights = weigh({name: densities(fit) for name, fit in fits.items()}, old.priors)
    except ValueError:  # such as a zero under a log
        fits = {}
    if fits and not old.notes:
        ways = {fit.updated_by for fit in fits.values()}
        way = "reweighting" if ways == {"reweighting"} else "refitting"
        return dataclasses.replace(old, fits=fits, weights=weights, updated_by=way)
    least = min((draws_of(fit) for fit in old.fits.values()), key=lambda draws: draws.count)
    chains, draws, _ = least.thetas.shape
    request = Request(draws, least.record["tune"], chains, seed, progress)
    note = data.calendar.note
    for cycle in data.calendar.cycles or ():
        note = note.replace(f" {cycle}", "")
    calendar = dataclasses.replace(data.calendar, cycles=None, note=note)
    data, method = dataclasses.replace(data, calendar=calendar), Method.of("auto", "auto", "auto")
    fresh = fitted(given, data, method, request, record["absent"])
    return dataclasses.replace(fresh, updated_by="refitting")
