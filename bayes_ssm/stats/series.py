"""Reading one series for a statistic in which its spacing matters."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ssm.data.observations import prepare


def read_series(y: Any, fewest: int, X: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """y and the columns (time, k) of X on y's calendar, less any gaps at the two ends."""
    if X is not None:
        X = X.to_pandas() if hasattr(X, "to_pandas") else X
        X = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)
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
