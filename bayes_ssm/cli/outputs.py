"""The tables, figures and text that commands give."""

import argparse
import contextlib
import textwrap
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayes_ssm.cli import inputs, messages, report
from bayes_ssm.cli.folder import Folder
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import TableLike
from bayes_ssm.results import fonts
from bayes_ssm.results.adjustment import SeasonalAdjustment
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import by_time, describe
from bayes_ssm.results.report import checks
from bayes_ssm.results.result import Result, draws_of

ADJUSTED = "seasonally_adjusted.csv"
FIT_FILES = (
    report.REPORT,
    "summary.csv",
    "components.csv",
    ADJUSTED,
    "fit.nc",
    "components.png",
    "residuals.png",
)
FORECAST_FILES = ("forecast.csv", "forecast.png")

_FORECAST_NUMBERS = 10_000_000  # of one path's draws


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
    lacking = "".join(map(fonts.cover, figure.findobj(Text)))
    if lacking:
        warnings.warn(
            "No font here has every character of the names, so the PNG files show boxes for some. "
            "Install one that has, such as Noto Sans CJK. A report uses the browser's fonts.",
            stacklevel=2,
        )
    with quiet() if lacking else contextlib.nullcontext():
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


def _in_original_units(table: pd.DataFrame, y: pd.Series | pd.DataFrame) -> pd.DataFrame:
    if isinstance(y, pd.Series):
        return with_original_units(table, y.name)
    groups = table.groupby("series", sort=False)
    return pd.concat([with_original_units(rows, name) for name, rows in groups])


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    return _in_original_units(forecast.summary(), forecast.history)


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


def fit_folder(path: str | Path, steps: int) -> Folder:
    names = FIT_FILES + FORECAST_FILES * bool(steps)
    return Folder(path, names, outdated=(*FORECAST_FILES, ADJUSTED))


def adjusted_table(adjusted: SeasonalAdjustment) -> pd.DataFrame:
    y, table = adjusted.y, adjusted.summary()
    table.insert(0, "observed", y.to_numpy().T.ravel())
    return _in_original_units(table, y)


def _paragraphs(heading: str, texts: Iterable[str]) -> str:
    filled = (textwrap.fill(x, 100, initial_indent="  ", subsequent_indent="    ") for x in texts)
    return "\n".join([f"\n{heading}", *filled])


def publish_fit(
    fit: Fit, steps: int, X: TableLike | None, folder: Folder, args: argparse.Namespace
) -> None:
    """Write every result of a fit, and then print the main ones."""
    forecast, imputed = make_forecast(fit, steps, X) if steps else None, _imputed(fit)
    nowcast = None if imputed is None else nowcast_table(fit, imputed)
    page = report.shell_page(fit, forecast.summary() if forecast else None, nowcast, args.warnings)
    with folder.writing() as draft:
        summary = fit.summary().assign(prior=fit.priors)
        write_csv(summary.rename_axis("parameter"), draft / "summary.csv")
        write_csv(components_table(fit, imputed), draft / "components.csv")
        if page.story.adjusted:
            write_csv(adjusted_table(page.story.adjusted), draft / ADJUSTED)
        fit.save(draft / "fit.nc")
        write_figure(page.components, draft / "components.png")
        write_figure(page.residuals, draft / "residuals.png")
        if forecast:
            write_forecast(forecast, draft)
        command = report.command_of(args, fit.seed)
        report.write_page(draft / report.REPORT, page.title, page.body(), command, args.reading)
    print(messages.for_shell(repr(fit)))
    print(_paragraphs("Residuals", checks.sentences(page.story.tests)))
    if nowcast is not None:
        print(f"\nNowcast, with 95% intervals\n{show(nowcast)}")
    if forecast:
        print("\n" + forecast_text(forecast))
    print(_paragraphs("Findings, with 95% intervals", page.findings))
    if page.next.reasons:
        print(_paragraphs("To try next", page.next.reasons), f"  {page.next.options}", sep="\n")
    print(f"\n{folder}")
