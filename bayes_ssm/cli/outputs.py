"""The tables, figures and text that commands give."""

import argparse
import shlex
import textwrap
from collections.abc import Hashable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_ssm.cli import inputs, messages
from bayes_ssm.cli.folder import Folder
from bayes_ssm.cli.report import write_report
from bayes_ssm.data.types import TableLike
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import by_time, describe
from bayes_ssm.results.result import Result, draws_of

FIT_FILES = (
    "report.html",
    "summary.csv",
    "components.csv",
    "fit.nc",
    "components.png",
    "residuals.png",
)
FORECAST_FILES = ("forecast.csv", "forecast.png")

_FORECAST_NUMBERS = 10_000_000  # of one path's draws
_FAILURES = {
    "serial correlation": "They are serially correlated: the model misses some dynamics, such as "
    "a seasonal, a slope or an autoregression.",
    "normality": "They are not normal: look for outliers and breaks, or use a heavy-tailed family.",
    "changing variance": "Their variance changes over the sample: logs, or a model of the "
    "variance, may fit better.",
}


def _as_text(cell: Hashable) -> Hashable:
    """A spreadsheet runs text that starts as a formula does, unless an apostrophe comes first."""
    if isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r")):
        return "'" + cell
    return cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """The index is written as the first columns."""
    flat = table.reset_index(allow_duplicates=True)
    for j, dtype in enumerate(flat.dtypes):
        if dtype.kind in "OU":
            flat.isetitem(j, flat.iloc[:, j].map(_as_text).to_numpy())
    flat.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\r\n")


def write_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=110)
    plt.close(figure)


def show(table: pd.DataFrame, rows: int = 40) -> str:
    return table.to_string(float_format="{:.5g}".format, max_rows=rows, index_names=False)


def make_forecast(
    fit: Result, steps: int, X: TableLike | None, seed: int | None = None
) -> Forecast:
    most = max(1000, _FORECAST_NUMBERS // steps)
    return fit.forecast(steps, X, draws=most if most < draws_of(fit).count else None, seed=seed)


def with_original_units(table: pd.DataFrame, name: object) -> pd.DataFrame:
    """A summary of a logged series, with its quantiles also in the units before the log."""
    if inputs.unlogged(str(name)) is None:
        return table
    with np.errstate(over="ignore"):
        return table.assign(**{f"exp_{k}": np.exp(table[k]) for k in ("lower", "median", "upper")})


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    table, history = forecast.summary(), forecast.history
    if isinstance(history, pd.Series):
        return with_original_units(table, history.name)
    groups = table.groupby("series", sort=False)
    return pd.concat([with_original_units(rows, name) for name, rows in groups])


def forecast_text(forecast: Forecast) -> str:
    name = ", ".join(map(str, pd.DataFrame(forecast.history).columns))
    raw = inputs.unlogged(name) if forecast.history.ndim == 1 else None
    units = f" (exp_ columns are in the units of {raw})" if raw else ""
    return f"Forecast of {name}, with 95% intervals{units}\n{show(forecast_table(forecast))}"


def write_forecast(forecast: Forecast, folder: Path) -> None:
    write_csv(forecast_table(forecast), folder / "forecast.csv")
    write_figure(forecast.plot(), folder / "forecast.png")


def _imputed(fit: Fit) -> xr.DataArray | None:
    """Draws of those of several series that have gaps."""
    y, fills = fit.y, draws_of(fit).problem.gaps_are_unknown
    if not (fills and isinstance(y, pd.DataFrame)) or y.notna().all(axis=None):
        return None
    return fit.imputed().sel(series=y.columns[y.isna().any()].tolist())


def nowcast_table(fit: Fit, imputed: xr.DataArray) -> pd.DataFrame | None:
    """The values that have fallen due since each series' last one, at its own spacing."""
    tables = {}
    for name in imputed["series"].values.tolist():
        seen = np.flatnonzero(fit.y[name].notna())
        apart = int(np.gcd.reduce(np.diff(seen))) or 1
        if len(seen) and seen[-1] + apart < len(fit.y):
            due = imputed.sel(series=name).isel(time=slice(seen[-1] + apart, None, apart))
            tables[name] = with_original_units(by_time(due, 0.95), name)
    return pd.concat(tables, names=["series"]) if tables else None


def components_table(fit: Fit, imputed: xr.DataArray | None = None) -> pd.DataFrame:
    """The data, then each component's mean and 95% interval."""
    y, paths = fit.y, {}
    columns = (
        {"observed": y} if isinstance(y, pd.Series) else {f"observed[{k}]": x for k, x in y.items()}
    )
    filled: dict[Hashable, xr.DataArray] = {} if imputed is None else {"imputed": imputed}
    for key, draws in {**fit.components().data_vars, **filled}.items():
        if draws.ndim == 3:
            paths[str(key)] = draws.values
        else:
            labels = enumerate(draws[draws.dims[3]].values)
            paths |= {f"{key}[{label}]": draws.values[..., i] for i, label in labels}
    for name, values in paths.items():
        table = describe(values, y.index, 0.95)
        columns[name] = table["mean"]
        columns |= {f"{name}_{end}": table[end] for end in ("lower", "upper")}
    return pd.DataFrame(columns).rename_axis("time")


def residual_checks(fit: Fit) -> list[str]:
    """What the tests of the one-step errors found, a sentence each."""
    try:
        tests = fit.residual_tests()
    except ValueError as error:
        return [f"They could not be tested. {error}"]
    found = []
    for key, test, pvalue in zip(tests.index, tests["test"], tests["pvalue"], strict=True):
        owner, name = (f"{key[0]}: ", key[1]) if isinstance(key, tuple) else ("", key)
        passed = f"No sign of {'non-' if name == 'normality' else ''}{name}."
        verdict = _FAILURES.get(name, f"The test of {name} fails.") if pvalue < 0.05 else passed
        if owner:  # several series have no such family
            verdict = verdict.replace(", or use a heavy-tailed family", "")
        figure = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        undefined = f"The test of {name} is undefined."
        found.append(
            owner + (undefined if np.isnan(pvalue) else f"{verdict[:-1]} ({test}, {figure}).")
        )
    return found


def fit_folder(path: str | Path, steps: int) -> Folder:
    return Folder(path, FIT_FILES + FORECAST_FILES * bool(steps), outdated=FORECAST_FILES)


def publish_fit(
    fit: Fit, steps: int, X: TableLike | None, folder: Folder, args: argparse.Namespace
) -> None:
    """Write every result of a fit, and then print the main ones."""
    forecast = make_forecast(fit, steps, X) if steps else None
    checks, imputed = residual_checks(fit), _imputed(fit)
    nowcast = None if imputed is None else nowcast_table(fit, imputed)
    with folder.writing() as draft:
        summary = fit.summary().assign(prior=fit.priors)
        write_csv(summary.rename_axis("parameter"), draft / "summary.csv")
        write_csv(components_table(fit, imputed), draft / "components.csv")
        fit.save(draft / "fit.nc")
        write_figure(fit.plot(), draft / "components.png")
        write_figure(fit.plot_residuals(), draft / "residuals.png")
        if forecast:
            write_forecast(forecast, draft)
        table = forecast_table(forecast) if forecast else None
        seed = ["--seed", str(fit.seed)] if args.seed is None else []
        command = shlex.join(["bayes-ssm", *args.words, *seed])
        write_report(draft, fit, table, checks, args.warnings, command, nowcast)
    print(messages.for_shell(repr(fit)), "\nResiduals", sep="\n")
    for check in checks:
        print(textwrap.fill(check, 100, initial_indent="  ", subsequent_indent="    "))
    if nowcast is not None:
        print(f"\nNowcast, with 95% intervals\n{show(nowcast)}")
    if forecast:
        print("\n" + forecast_text(forecast))
    print(f"\n{folder}")
