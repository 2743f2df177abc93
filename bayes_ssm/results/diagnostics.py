"""Whether draws can be trusted, by ArviZ's measures and in plain words."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

R_HAT_LIMIT = 1.01
ESS_PER_CHAIN = 100


class FitWarning(UserWarning):
    """A fit whose numbers should not be trusted as they are."""


def convergence(thetas: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """ArviZ's diagnostics for draws (chain, draw, parameter), a row a parameter."""
    columns = ["mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    if thetas.shape[1] < 8 or not len(names):
        return pd.DataFrame(np.nan, index=list(names), columns=columns)
    import arviz as az

    # Standardised, because ArviZ takes draws in very small units for a constant.
    sd = thetas.std(axis=(0, 1))
    standard = (thetas - thetas.mean(axis=(0, 1))) / np.where(sd > 0, sd, 1.0)
    draws = xr.Dataset({"x": (("chain", "draw", "parameter"), standard)})
    halves = draws
    if len(thetas) == 1:  # R-hat needs two chains, and one chain's halves will do
        half = thetas.shape[1] // 2
        halves = xr.Dataset({"x": (draws.x.dims, standard[0, : 2 * half].reshape(2, half, -1))})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [
            az.mcse(draws, method="mean").x.values * sd,
            az.ess(draws, method="bulk").x.values,
            az.ess(draws, method="tail", prob=(0.05, 0.95)).x.values,
            az.rhat(halves).x.values,
        ]
    return pd.DataFrame(dict(zip(columns, found, strict=True)), index=list(names))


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
