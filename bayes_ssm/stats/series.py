"""Reading one series for a statistic in which its spacing matters."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.data.observations import prepare
from bayes_ssm.data.types import ColumnLike

# Columns that need no names, since all of them are used.
Regressors: TypeAlias = ColumnLike | Sequence[ColumnLike] | Mapping[str, ColumnLike]


def read_series(
    y: object, fewest: int, X: Regressors | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """y and the columns (time, k) of X on y's calendar, less any gaps at the two ends."""
    if X is not None:
        table = X.to_pandas() if hasattr(X, "to_pandas") else X
        X = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)  # type: ignore[arg-type]
    names = [] if X is None else [f"{name}" for name in X.columns]
    data = prepare(y, None if X is None else X.set_axis(names, axis=1), names)
    seen = np.flatnonzero(~np.isnan(data.y))
    if len(seen) < fewest:
        raise ValueError(f"y is too short: it has {len(seen)} values, and {fewest} are needed.")
    rows = slice(seen[0], seen[-1] + 1)
    columns = np.reshape(list(data.columns.values()), (len(data.columns), len(data.y)))
    return data.y[rows], columns.T[rows]


def require_no_gaps(y: np.ndarray, way_out: str) -> None:
    if gaps := int(np.isnan(y).sum()):
        raise ValueError(f"y has {gaps} missing values between its first and last. {way_out}")
