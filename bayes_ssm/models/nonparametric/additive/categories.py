"""Columns of categories, which are kept as codes beside their labels."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_ssm.data import inputs, labels
from bayes_ssm.data.layout import lay_out
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.models.nonparametric import rows
from bayes_ssm.models.nonparametric.additive.specification import Specification

Levels = dict[str, list[str]]  # by column. A code is a place in its list
Columns = Mapping[str, np.ndarray]
STEP = "(time step)"  # among the columns: each row's place in time


@dataclass(frozen=True, eq=False)
class CodedRows(Observations):
    levels: Levels = field(default_factory=dict)

    @classmethod
    def of(cls, data: Observations, levels: Levels) -> "CodedRows":
        return cls(data.y, data.columns, data.calendar, data.name, levels=levels)


def levels_of(data: Observations) -> Levels:
    return data.levels if isinstance(data, CodedRows) else {}


def _label(value: object) -> str:
    """3 and 3.0 are one category."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return f"{value:.0f}" if whole else str(value)


def _by_name(X: TableLike | None, names: Sequence[str]) -> dict[str, object] | None:
    """None for what the reader of numbers will refuse in its own words."""
    table = inputs.to_pandas(X, "X", names)
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame | Mapping) or len(set(map(str, table))) < len([*table]):
        return None
    return {str(key): table[key] for key in table}


def _series(column: object) -> pd.Series | None:
    column = inputs.to_pandas(column, "X")
    if isinstance(column, pd.Series):
        return column
    flat = isinstance(column, list | tuple | range) or getattr(column, "ndim", 0) == 1
    return pd.Series(column) if flat else None  # type: ignore[arg-type]


def _is_category(name: str, values: pd.Series, specification: Specification) -> bool:
    if name in specification.groups:
        return True
    if name in specification.numeric:
        return False
    kind = pd.api.types.infer_dtype(values)
    return kind in ("string", "categorical") or (kind == "boolean" and name in specification.by)


def _factorised(name: str, values: pd.Series) -> tuple[np.ndarray, list[str]]:
    if len(missing := np.flatnonzero(values.isna())):
        raise ValueError(
            f"Column {name!r} of X has no category at row {missing[0]}. Fill it in, with a "
            "category such as 'unknown' if need be, or drop the row."
        )
    found = pd.Categorical(values).remove_unused_categories()
    return found.codes, [_label(each) for each in found.categories]


def _like(codes: np.ndarray, column: object) -> pd.Series | np.ndarray:
    column = inputs.to_pandas(column, "X")
    return pd.Series(codes, column.index) if isinstance(column, pd.Series) else codes


def coded(X: TableLike | None, specification: Specification) -> tuple[TableLike | None, Levels]:
    """X with codes for its categories. The first is the least, or a Categorical's first."""
    table, levels = _by_name(X, specification.columns), Levels()
    for name in specification.columns:
        values = _series(table[name]) if table and name in table else None
        if table and values is not None and _is_category(name, values, specification):
            codes, levels[name] = _factorised(name, values)
            table[name] = _like(codes, table[name])
    return (table if levels else X), levels  # type: ignore[return-value]


def prepare_rows(
    y: SeriesLike, X: TableLike | None, specification: Specification, absent: str
) -> Observations:
    """Categories that only rows with no y have come last, so that they take no coefficient."""
    table, levels = coded(X, specification)
    data = rows.prepare_rows(y, table, specification.columns)
    columns = dict(data.columns)
    for name, every in levels.items():
        codes = columns[name].astype(int)
        seen, used = np.unique(codes[data.seen]), np.unique(codes)
        order = np.r_[seen, np.setdiff1d(used, seen)]
        places = np.zeros(len(every))
        places[order] = np.arange(len(order))
        columns[name], levels[name] = places[codes], [every[i] for i in order]
    index = inputs.read_series(y)[0].index if specification.errors else None
    if index is not None and labels.is_dated(index):
        columns[STEP] = 1.0 * lay_out(index, absent, "y")[1]
    data = dataclasses.replace(data, columns=columns)
    return CodedRows.of(data, levels) if levels else data


def read_new(
    X: TableLike, names: Sequence[str], levels: Levels, groups: Sequence[str]
) -> tuple[dict[str, np.ndarray], Levels]:
    """The columns of new rows, and the levels with any new groups after them."""
    table, extended = _by_name(X, names), dict(levels)
    for name in set(names) & set(levels):
        if not table or name not in table or (values := _series(table[name])) is None:
            continue
        codes, found = _factorised(name, values)
        known = set(levels[name])
        if (new := [each for each in found if each not in known]) and name not in groups:
            raise ValueError(
                f"Column {name!r} has the category {new[0]!r}, which the fit never saw, so it has "
                f"no coefficient. It knows {labels.show_some(levels[name], 8)}. Use one of those, "
                f"or fit with groups={name!r}, which can predict for a new one."
            )
        extended[name] = levels[name] + new
        table[name] = pd.Index(extended[name]).get_indexer(pd.Index(found))[codes]
    return rows.read_columns(X if table is None else table, names), extended  # type: ignore[arg-type]


def decoded(columns: Columns, levels: Levels) -> pd.DataFrame:
    """A group of -1, which has no effect, is "typical"."""
    names = {name: np.array([*each, "typical"], dtype=object) for name, each in levels.items()}
    return pd.DataFrame(
        {name: names[name][x.astype(int)] if name in names else x for name, x in columns.items()}
    )
