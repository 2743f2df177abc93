"""Whether draws can be trusted, by ArviZ's measures and in plain words."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayes_ssm.data.quiet import is_quiet
from bayes_ssm.stats.convergence import measures

R_HAT_LIMIT = 1.01
ESS_PER_CHAIN = 100


class FitWarning(UserWarning):
    """A fit whose numbers should not be trusted as they are."""


class ForecastWarning(FitWarning):
    """A doubt that no result prints, so that the commands must."""


def warn_of(
    doubts: Iterable[str], stacklevel: int = 2, kind: type[FitWarning] = FitWarning
) -> None:
    """`stacklevel` is counted from the caller, as `warnings.warn` counts it."""
    if is_quiet():
        return
    for text in doubts:
        warnings.warn(text, kind, stacklevel=stacklevel + 1)


def convergence(thetas: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """ArviZ's diagnostics for draws (chain, draw, parameter), a row a parameter."""
    columns = ["mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    if thetas.shape[1] < 8 or not len(names):
        return pd.DataFrame(np.nan, index=list(names), columns=columns)
    # Rounding here settles ties about the median, and so the fourth decimal of a saved R-hat.
    size = thetas.std(axis=(0, 1))
    standard = (thetas - thetas.mean(axis=(0, 1))) / np.where(size > 0, size, 1.0)
    table = pd.DataFrame(measures(np.ascontiguousarray(np.moveaxis(standard, 2, 0))), list(names))
    return table.assign(mcse_mean=table["mcse_mean"] * size)


def _listed(values: pd.Series, form: str) -> str:
    shown = [f"{name} ({value:{form}})" for name, value in values.head(3).items()]
    return ", ".join(shown) + (f" and {len(values) - 3} more" if len(values) > 3 else "")


def doubts(table: pd.DataFrame, divergences: int, chains: int) -> list[str]:
    """A sentence for each reason not to trust the draws, with what to try."""
    found = []
    if divergences:
        found.append(
            f"{divergences} draws followed a divergence, so the sampler may have missed part of "
            "the posterior. Try target_accept=0.99, or tighter priors."
        )
    if table.r_hat.isna().any():
        found.append("There are too few distinct draws to judge convergence. Ask for more.")
    if len(high := table.r_hat[table.r_hat > R_HAT_LIMIT].sort_values(ascending=False)):
        found.append(
            f"The chains disagree: R-hat is above {R_HAT_LIMIT} for {_listed(high, '.3f')}. Ask "
            "for more draws, or check whether two components explain the same thing."
        )
    ess, enough = table[["ess_bulk", "ess_tail"]].min(axis=1), ESS_PER_CHAIN * max(chains, 2)
    if len(low := ess[ess < enough].sort_values()):
        found.append(
            f"The effective sample size (ESS) is under {enough} for {_listed(low, '.0f')}, so "
            "means and intervals are rough. Ask for more draws."
        )
    return found
