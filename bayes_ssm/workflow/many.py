"""One model fitted to many series."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Generic, Unpack, cast

import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.observations import future_columns, prepare
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import (
    Seed,
    SeriesLike,
    SupportsArray,
    SupportsCollect,
    SupportsDataVars,
    TableLike,
)
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.kernels.cores import cores_limited
from bayes_ssm.models.base import Model, reading
from bayes_ssm.parameters.stored import encode
from bayes_ssm.results.absurdities import explosion
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.report import page
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.executors import DaskClient, check_place, run_tasks, task_seed
from bayes_ssm.workflow.holdout import check_fit, check_one_series
from bayes_ssm.workflow.loading import load
from bayes_ssm.workflow.panel import Panel, Series
from bayes_ssm.workflow.reports import many as reports
from bayes_ssm.workflow.store import Store
from bayes_ssm.workflow.types import FitT, NameT, SeriesOptions


@dataclass(frozen=True)
class _Job(Generic[FitT]):
    """What is done to each series."""

    model: Model[FitT]
    steps: int
    seed: int
    options: SeriesOptions

    def fit(self, name: Hashable, series: Series) -> FitT:
        seed = task_seed(self.seed, name)
        return self.model.fit(series.y, series.X, seed=seed, progress=False, **self.options)

    def fingerprint(self, series: Series) -> str:
        """A digest of all that the results depend on. It raises for data that cannot be used."""
        absent = self.options.get("absent", "auto")
        data = prepare(series.y, series.X, self.model.columns, absent=absent, allow_constant=True)
        later = future_columns(data, self.steps, series.later)[1] if self.steps else {}
        job = [encode(self.model), self.steps, self.seed, self.options, data.calendar.to_dict()]
        digest = hashlib.sha256(
            json.dumps([*job, data.name], sort_keys=True, default=repr).encode()
        )
        for values in (data.y, *data.columns.values(), *later.values()):
            digest.update(values.tobytes())
        return digest.hexdigest()

    def run(self, name: Hashable, series: Series, keep: bool) -> tuple[dict[str, Any], bytes]:
        """The tables as JSON, and the saved fit: a cluster need not share a disk with its user."""
        fit = self.fit(name, series)
        record = {"summary": fit.summary().to_dict("split"), "warnings": fit.warnings}
        record["tests"] = reports.pvalues(fit)
        if fit.calendar.startswith("Irregular") and self.options.get("absent") != "skip":
            record["warnings"] = [*fit.warnings, fit.calendar]
        if self.steps:
            forecast = fit.forecast(self.steps, series.later)
            record["warnings"] = [*record["warnings"], *explosion(draws_of(fit).problem, forecast)]
            table = forecast.summary()
            times = [labels.numbers(table.index).tolist(), labels.describe_type(table.index)]
            record["forecast"] = table.to_dict("split") | {"index": times}
        if not keep:
            return record, b""
        with tempfile.TemporaryDirectory() as folder:
            fit.save(path := Path(folder, "fit.nc"))
            return record, path.read_bytes()


class ManyFits(Generic[FitT]):
    """What `fit_many` returns. It holds tables and no draws: `many[name]` gets a series' `Fit`."""

    def __init__(
        self,
        job: _Job[FitT],
        panel: Panel,
        store: Store | None,
        records: dict[Hashable, dict[str, Any]],
        failures: dict[Hashable, str],
        resumed: set[Hashable],
    ) -> None:
        self._job, self._panel, self._store, self._resumed = job, panel, store, resumed
        self._records = {name: records[name] for name in panel.names if name in records}
        self.failures = {name: failures[name] for name in panel.names if name in failures}
        self.seed = job.seed

    def _stacked(self, tables: dict[Hashable, pd.DataFrame], inner: str) -> pd.DataFrame:
        if not tables:
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["series", inner]))
        keys = pd.Index(list(tables), tupleize_cols=False)
        return pd.concat(list(tables.values()), keys=keys, names=["series", inner])

    def summary(self) -> pd.DataFrame:
        """Each fit's `summary`, by series and parameter."""
        tables = {name: pd.DataFrame(**each["summary"]) for name, each in self._records.items()}
        return self._stacked(tables, "parameter")

    def forecasts(self) -> pd.DataFrame:
        """Each forecast's `summary`, by series and time."""
        if not self._job.steps:
            raise ValueError("Nothing was forecast. Pass steps= to fit_many.")
        return self._stacked({name: self._forecast(name) for name in self}, "time")

    def _forecast(self, name: Hashable) -> pd.DataFrame:
        stored = self._records[name]["forecast"]
        return pd.DataFrame(stored["data"], labels.build(*stored["index"]), stored["columns"])

    def status(self) -> pd.DataFrame:
        """For each series: "fitted", "resumed" or "failed", and its error or warnings."""
        rows = [
            ("failed", self.failures[name])
            if name in self.failures
            else (
                "resumed" if name in self._resumed else "fitted",
                " ".join(self._records[name]["warnings"]),
            )
            for name in self._panel.names
        ]
        index = pd.Index(self._panel.names, name="series", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["status", "message"])

    def overview(self) -> pd.DataFrame:
        """A row for each series, the worst fit first.

        Returns
        -------
        pandas.DataFrame
            The `verdict`, the p-values of the tests of the residuals, the worst R-hat and ESS, and
            any error or warnings.
        """
        tests = {  # an earlier release's records have none
            name: record["tests"] if "tests" in record else reports.pvalues(self[name])
            for name, record in self._records.items()
        }
        return reports.overview(self.status(), self.summary(), tests)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """One page of HTML: the `overview`, which a reader can sort, and the worst fits.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        """
        return page.save(page.document("Many series", page_body(self)), path)

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Hashable]:
        """The names of the series that have a fit."""
        return iter(self._records)

    def __getitem__(self, name: Hashable) -> FitT:
        """The fit, read from `out` or, if there was none, made again from the same seed."""
        if name not in self._records:
            raise KeyError(f"{name!r} has no fit. {self.failures.get(name, 'It is not a series.')}")
        series = self._panel[name]
        if self._store and self._store.get(name, self._job.fingerprint(series)):
            return cast(FitT, load(self._store.fit_path(name)))
        return self._job.fit(name, series)

    def _doubts(self) -> list[str]:
        shaky = {name: r["warnings"][0] for name, r in self._records.items() if r["warnings"]}
        return [
            f"{len(found):,} of {len(self._panel.names):,} series {verb}. The first was "
            "{!r}: {}".format(*next(iter(found.items())))
            for verb, found in (("failed", self.failures), ("had doubtful fits", shaky))
            if found
        ]

    def __repr__(self) -> str:
        resumed = f", {len(self._resumed):,} of them by an earlier run" if self._resumed else ""
        lines = [repr(self._job.model), f"{len(self):,} series fitted{resumed}; seed {self.seed}."]
        return "\n".join(lines + [f"Warning: {text}" for text in self._doubts()])


def page_body(
    many: ManyFits, spell: Callable[[str], str] = str, log: bool = False
) -> Sequence[str]:
    """With `log`, every series is a logarithm, whatever its name."""
    job, panel = many._job, many._panel  # noqa: SLF001

    def series(name: Hashable) -> tuple[pd.Series, pd.DataFrame | None]:
        with quiet():  # the fit's record has them
            absent = job.options.get("absent", "auto")
            data = prepare(panel[name].y, None, (), absent=absent, allow_constant=True)
        y = pd.Series(data.y, data.calendar.index, name=f"log({name})" if log else str(name))
        return y, many._forecast(name) if job.steps else None  # noqa: SLF001

    return reports.body(many.overview(), job.model, series, spell)


def fit_many(
    model: Model[FitT],
    data: pd.DataFrame
    | SupportsArray
    | SupportsCollect
    | SupportsDataVars
    | Mapping[NameT, SeriesLike],
    X: TableLike | None = None,
    *,
    by: Hashable | None = None,
    column: Hashable | None = None,
    time: Hashable | None = None,
    steps: int = 0,
    out: str | PathLike[str] | None = None,
    seed: Seed = None,
    workers: int | None = None,
    client: DaskClient | None = None,
    progress: bool = True,
    **options: Unpack[SeriesOptions],
) -> ManyFits[FitT]:
    """Fit the model to each series. One that fails is reported, and the others go on.

    A series' seed depends only on `seed` and its name.

    Args:
        data: A wide table with a column a series, a long table with `by`, or a dict of series.
        X: Regressors that all share. Without it, they are columns of `data`.
        by: The column of a long table that names each row's series.
        column: The column of a long table with the values, if there are several.
        time: The column of dates, if they are not the index.
        steps: To forecast. The regressors must run that far past each series' last value.
        out: A folder where each fit is saved as it finishes. A rerun fits only what is missing
            or has changed.
        workers: Local processes, each using one core. By default one a core, if the work is long.
        client: A Dask `Client` to run on instead.
        options: For `fit`, such as `draws`.
    """
    check_fit(model, options)
    check_one_series(model, None, "Each fit of fit_many", forecasts=bool(steps))
    check_place(workers, client)
    model = reading(model, X)
    steps, panel = whole_number(steps, "steps", 0), Panel(data, X, by, column, time, model.columns)
    if isinstance(data, Mapping):
        check_one_series(model, panel[panel.names[0]].y, "Each fit of fit_many", forecasts=False)
    store = None if out is None else Store(out)
    seed = concrete_seed(store.last_seed() if store and seed is None else seed)
    job = _Job(model, steps, seed, options)
    if store:
        store.begin(seed)

    records, failures, waiting = {}, {}, {}
    for name in panel.names:
        try:
            with quiet():  # the fit's record has them
                fingerprint = job.fingerprint(panel[name])
        except (ValueError, TypeError) as reason:
            failures[name] = str(reason)
            continue
        if store and (record := store.get(name, fingerprint)):
            records[name] = record
        else:
            waiting[name] = fingerprint
    resumed = set(records)

    tasks = ((name, (name, panel[name], out is not None)) for name in waiting)
    outcomes = run_tasks(
        job.run, tasks, len(waiting), workers=workers, client=client, progress=progress
    )
    with cores_limited(workers):  # one worker is this process
        for name, value, error in outcomes:
            if value is None:
                failures[name] = str(error)
                continue
            records[name], saved = value
            if store:
                store.put(name, waiting[name], records[name], saved)

    many = ManyFits(job, panel, store, records, failures, resumed)
    warn_of(many._doubts())  # noqa: SLF001
    return many
