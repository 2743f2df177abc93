"""Whether independent runs found the same posterior, within Monte Carlo error."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_ssm.data.quiet import quiet
from bayes_ssm.workflow.mixing.runs import Pair

FALSE_ALARM = 0.01  # the chance that right samplers fail any of the comparisons
STATISTICS = ("mean", "lower tail", "upper tail")
COLUMNS = ["first", "second", "parameter", "statistic", "z", "limit", "agree"]


def _estimates(thetas: np.ndarray, pooled: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each statistic and parameter: the estimate, its variance, and the ESS behind it."""
    import arviz as az

    low, high = np.quantile(pooled, [0.1, 0.9], axis=0)
    standard = (thetas - pooled.mean(axis=0)) / pooled.std(axis=0)
    x = np.concatenate([standard, thetas < low, thetas > high], axis=2)
    with quiet():
        ess = az.ess(xr.Dataset({"x": (("chain", "draw", "k"), x)}), method="mean").x.values
    ess = np.nan_to_num(ess, nan=x[..., 0].size)  # a tail that the run never entered
    return x.mean(axis=(0, 1)), x.var(axis=(0, 1)) / ess, ess


def compare(draws: Mapping[Pair, np.ndarray], names: Sequence[str]) -> pd.DataFrame:
    """For each two runs (chain, draw, parameter), the comparison that came nearest its limit.

    The limit is Bonferroni's over all pairs, parameters and statistics. It is from a t, because
    a standard error is itself estimated, from about one batch for every ten effective draws.
    """
    if len(draws) < 2:
        return pd.DataFrame(columns=COLUMNS).astype({"agree": bool})
    pooled = np.concatenate([each.reshape(-1, len(names)) for each in draws.values()])
    found = {pair: _estimates(thetas, pooled) for pair, thetas in draws.items()}
    couples, rows = list(itertools.combinations(found, 2)), []
    tail = FALSE_ALARM / (2 * len(couples) * len(STATISTICS) * len(names))
    for first, second in couples:
        (a, var_a, ess_a), (b, var_b, ess_b) = found[first], found[second]
        z = (a - b) / np.sqrt(var_a + var_b + 1e-300)
        limit = stats.t.isf(tail, np.minimum(ess_a, ess_b) / 10)
        k = int(np.argmax(np.abs(z) / limit))
        where = names[k % len(names)], STATISTICS[k // len(names)]
        rows.append([first, second, *where, z[k], limit[k], abs(z[k]) <= limit[k]])
    return pd.DataFrame(rows, columns=COLUMNS)


def outvoted(table: pd.DataFrame) -> set[Pair]:
    """The runs that disagree with more than half of the others."""
    votes: dict[Pair, list[bool]] = {}
    for first, second, agree in zip(table["first"], table["second"], table["agree"], strict=True):
        for pair in (first, second):
            votes.setdefault(pair, []).append(agree)
    return {pair for pair, each in votes.items() if np.mean(each) < 0.5}
