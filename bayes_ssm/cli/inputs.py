"""From files and options to the y and X that models take."""

import argparse
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import recover
from bayes_ssm.data import clock_changes, datasets, labels
from bayes_ssm.data.observations import Observations, future_columns
from bayes_ssm.data.reader import inspect_table
from bayes_ssm.data.reader.reading import ReadOptions
from bayes_ssm.data.reader.table import read_noting
from bayes_ssm.data.types import TableLike
from bayes_ssm.results.report.words import unlogged
from bayes_ssm.workflow.panel import Series, split

if TYPE_CHECKING:
    from bayes_ssm.models.base import Model
    from bayes_ssm.results.estimate import Estimate
    from bayes_ssm.results.fit import Fit

MAX_LENGTH = 1_000_000


def locate(file: str) -> Path:
    """A file, or else the bundled data set of that name."""
    path = Path(file).expanduser()
    if path.exists() and not path.is_dir():
        return path
    if file.lower() in datasets.names():
        return Path(str(resources.files("bayes_ssm.data") / "bundled" / f"{file.lower()}.csv"))
    if path.is_dir():
        raise ValueError(f"{file} is a folder. Name a file in it.")
    raise ValueError(
        f"There is no file {file!r} in {os.getcwd()}, and no bundled data set of that name. "
        f"Those are {', '.join(datasets.names())}."
    )


def saved_result(path: Path) -> "Fit[Model] | Estimate[Model]":
    """A saved fit or estimate of a time series."""
    import bayes_ssm as bs
    from bayes_ssm.models.base import has_future

    recover(path.expanduser().parent)
    found = bs.load(path)
    if isinstance(found, bs.OnlineSV):
        raise ValueError(f"{path} holds an OnlineSV. Resume it in Python, with bs.load and update.")
    if not has_future(found.model):
        raise ValueError(
            "A regression has no next steps. Use `bayes-ssm smooth` on all the rows, with "
            "--predict FILE."
        )
    return found


def take_log(values: pd.Series) -> pd.Series:
    if len(bad := values[values <= 0]):
        raise ValueError(
            f"The log of {values.name!r} is undefined: it is {bad.iloc[0]:g} at "
            f"{labels.show(bad.index[0])}. Model it without the log, or correct the value."
        )
    return values.transform(np.log).rename(f"log({values.name})")


def read_columns(
    file: str,
    names: Sequence[str],
    reader: ReadOptions,
    text: Sequence[str] = (),
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """Columns of numbers, and those in `text` as they are. "log(x)" is the log of the column x.

    How the file was understood is added to `notes`.
    """
    path, sources = locate(file), {name: unlogged(name) or name for name in names}

    def read(columns: Iterable[str]) -> pd.DataFrame:
        wanted: ReadOptions = {"columns": [*dict.fromkeys([*columns, *text])], "text": text}
        return read_noting(path, [] if notes is None else notes, reader | wanted)

    try:
        table = read(sources.values())
    except ValueError as error:
        if not any(map(unlogged, names)) or "has no column" not in str(error):
            raise
        try:  # the file may have taken the logs itself
            table = read(names)
        except ValueError:
            raise error from None
        sources = {name: name for name in names}
    for name, source in sources.items():
        if table[source].dtype.kind not in "ifb":
            raise ValueError(f"{file}: the column {source!r} holds text, not numbers.")
        if name != source:
            table[name] = take_log(table[source])
    return table[[*dict.fromkeys([*names, *text])]]


def without_repeated_hour(table: pd.DataFrame, file: str, keys: Sequence[str] = ()) -> pd.DataFrame:
    """With one row for each time that the clocks show twice. `keys` tell stacked series apart."""
    again = pd.MultiIndex.from_arrays([table.index, *(table[key] for key in keys)]).duplicated()
    repeats = table.index[again]
    if not clock_changes.is_clock_change(repeats.unique() if keys else repeats):
        return table
    warnings.warn(
        f"{file} has {labels.show_some(repeats.unique())} twice, because the clocks went back for "
        "the end of daylight saving. One row of each was left out. To keep both, write each time "
        "with its offset from UTC, as in 2024-10-27 02:00+01:00.",
        stacklevel=2,
    )
    return table[~again]


def number_columns(
    args: argparse.Namespace, besides: Sequence[str], *, empty: bool = True
) -> list[str]:
    """The columns that could be a series, with or without those that are `empty`."""
    keys = [args.by] if getattr(args, "by", None) else []
    table = inspect_table(locate(args.file), **options.reader(args) | {"text": keys}).table
    used = {(unlogged(name) or name).casefold() for name in besides}
    others = [name for name in table.columns if name.casefold() not in used]
    others = [name for name in others if empty or table[name].notna().any()] or others
    return [name for name in others if table[name].dtype.kind in "if"] or others


def series_name(args: argparse.Namespace, besides: Sequence[str]) -> str:
    """The name of y, by --column and --log."""
    found = number_columns(args, besides, empty=False) if args.column is None else [args.column]
    if len(found) != 1:
        listed = labels.show_some(found, 12) or "none"
        raise ValueError(f"Say which column to model with --column. {args.file} has: {listed}.")
    name = f"log({found[0]})" if args.log else found[0]
    if name.casefold() in map(str.casefold, besides):
        raise ValueError(f"{name!r} is the series to model, so it cannot be a regressor too.")
    return name


def read_series(args: argparse.Namespace, regressors: Sequence[str] = ()) -> Series:
    """What the options of `options.add_series` ask for."""
    together = getattr(args, "together", None)
    if together and args.column:
        raise ValueError("--together names the columns already. Drop --column.")
    names = [f"log({x})" if args.log else x for x in together or ()]
    name = names or series_name(args, regressors)
    wanted, notes = [*(names or [str(name)]), *regressors], getattr(args, "reading", None)
    table = read_columns(args.file, wanted, options.reader(args), notes=notes)
    table = without_repeated_hour(table, args.file)
    if table.index.has_duplicates:
        raise ValueError(
            f"{args.file} has repeated dates: "
            f"{labels.show_some(table.index[table.index.duplicated()].unique())}. Keep one row for "
            "each or, if several series are stacked, use `bayes-ssm fit --by COLUMN`."
        )
    series = split(table, name, regressors)
    if len(series.y) > MAX_LENGTH:
        raise ValueError(
            f"The series has {len(series.y):,} rows, and the limit is {MAX_LENGTH:,}. Aggregate "
            "it to a longer step, or keep the recent part."
        )
    if series.later is None and len(series.y) and series.y.index[-1] != table.index[-1]:
        warnings.warn(
            f"{name} is empty after {labels.show(series.y.index[-1])}, so the sample ends there.",
            stacklevel=2,
        )
    return series


def name_of(y: pd.Series | pd.DataFrame) -> str:
    """For a folder of results."""
    return str(y.name) if isinstance(y, pd.Series) else "together"


def read_future(
    args: argparse.Namespace, data: Observations, later: TableLike | None = None
) -> tuple[int, TableLike | None]:
    """The steps to forecast and their regressors, checked so that no fit is wasted."""
    steps, names = args.forecast or 0, list(data.columns)
    if args.future is not None:
        if not names:
            raise ValueError("The model has no regressors, so it has no use for --future.")
        later = future_file(args, names)
        if args.forecast is None:
            if labels.is_dated(later.index) and labels.is_dated(data.calendar.index):
                later = later[later.index > data.calendar.index[-1]]
            steps = max(1, min(len(later), options.MAX_STEPS))
    if not steps:
        return 0, None
    dates = data.calendar.future(steps)
    if names and later is None:
        raise ValueError(
            f"The forecast needs {', '.join(unlogged(name) or name for name in names)} for "
            f"{labels.show(dates[0])} to {labels.show(dates[-1])}. Give those {steps} rows in a "
            "file with --future FILE or, to `fit`, as last rows of the data with the series empty."
        )
    try:
        future_columns(data, steps, later)
    except ValueError as error:
        source = args.future or "the last rows of the data"
        text = re.sub(r", or drop its labels.*", ".", str(error))
        raise ValueError(re.sub(r"\bX\b", lambda _: source, text)) from None
    return steps, later


def read_given(args: argparse.Namespace, data: Observations) -> pd.DataFrame:
    """The columns of --given that are series of the fit, in logs where those are."""
    names = list(data.series or [data.name])
    present = set(inspect_table(locate(args.given), **options.reader(args)).table.columns)
    if not (found := [name for name in names if {name, unlogged(name)} & present]):
        raise ValueError(f"{args.given} has none of the series {labels.show_some(names, 12)}.")
    return read_columns(args.given, found, options.reader(args))


def future_file(
    args: argparse.Namespace, names: Sequence[str], text: Sequence[str] = ()
) -> pd.DataFrame:
    """The options that describe the data's file may not all suit this one."""
    try:
        table = read_columns(args.future, names, options.reader(args), text)
    except ValueError as error:
        try:
            table = read_columns(args.future, names, options.reader(args, general=True), text)
        except ValueError:
            raise error from None
    return without_repeated_hour(table, args.future, text)
