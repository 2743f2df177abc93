"""What is measured of one run, and what is kept of it."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.inference.method import Method
from bayes_ssm.results import diagnostics
from bayes_ssm.results.fit import Fit, posterior_draws
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.mixing.inefficiency import Inefficiency, inefficiency

STORED = 2500  # draws of a chain, in a run whose length the laboratory chose


def _thinned(fit: Fit) -> Fit:
    draws = draws_of(fit)
    kept = next((x["kept"].values for x in draws.groups.values() if "kept" in x.dims), None)
    among = np.arange(draws.thetas.shape[1]) if kept is None else kept
    slots = np.arange(0, len(among), math.ceil(len(among) / STORED))
    picks, labels, groups = among[slots], np.arange(len(slots)), dict[str, xr.Dataset]()
    for name, group in draws.groups.items():
        chosen = {dim: x for dim, x in (("draw", picks), ("kept", slots)) if dim in group.dims}
        groups[name] = group.isel(chosen).assign_coords({x: labels for x in chosen if x in group})
    if "diverging" in (stats := draws.groups["sample_stats"]):  # thinning must not hide one
        groups["sample_stats"]["diverging"][:] = np.logical_or.reduceat(
            stats["diverging"].values, picks, 1
        )
    return type(fit)(fit.model, posterior_draws(draws.problem, groups, draws.record))


@dataclass
class Run:
    fit: Fit
    method: Method
    length: int  # of a chain, before any thinning
    divergences: int
    factors: list[Inefficiency]
    compile_seconds: float  # all that the fit's own clock leaves out

    @classmethod
    def of(cls, fit: Fit, method: Method, compile_seconds: float, thin: bool) -> "Run":
        thetas = draws_of(fit).thetas
        factors = [inefficiency(thetas[..., i]) for i in range(thetas.shape[2])]
        stored = _thinned(fit) if thin and thetas.shape[1] > STORED else fit
        return cls(stored, method, thetas.shape[1], fit.divergences, factors, compile_seconds)

    @functools.cached_property
    def flaws(self) -> list[str]:
        """Why it did not converge, in a word or two each."""
        fit = draws_of(self.fit)
        table, enough = fit.convergence, diagnostics.ESS_PER_CHAIN * max(len(fit.thetas), 2)
        found = ["R-hat"] * (not (table.r_hat <= diagnostics.R_HAT_LIMIT).all())
        found += ["ESS"] * bool(table[["ess_bulk", "ess_tail"]].to_numpy().min() < enough)
        return found + ["divergences"] * bool(self.divergences)

    @property
    def is_bound(self) -> bool:
        """Whether it was too short to tell, so that its factors are only lower bounds."""
        return bool(set(self.flaws) - {"divergences"})

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each parameter."""
        fit = self.fit
        thetas, table = draws_of(fit).thetas, draws_of(fit).convergence
        value, lower, upper = np.array(self.factors).T
        ess = len(thetas) * self.length / value
        columns = {
            "mean": thetas.mean(axis=(0, 1)),
            "sd": thetas.std(axis=(0, 1), ddof=1),
            "mcse_mean": table.mcse_mean,
            "ess_bulk": ess,
            # ArviZ gives a chain that never moved a full ESS, and no R-hat.
            "ess_tail": table.ess_tail.where(table.r_hat.notna()),
            "ess_per_second": ess / fit.seconds,
            "inefficiency": value,
            "r_hat": table.r_hat,
            "divergences": self.divergences,
            "inefficiency_lower": lower,
            "inefficiency_upper": math.inf if self.is_bound else upper,
        }
        return pd.DataFrame(columns, table.index).rename_axis("parameter")

    @property
    def slowest(self) -> str:
        return str(self.table.ess_bulk.fillna(0).idxmin())

    @property
    def row(self) -> dict[str, float]:
        """The slowest parameter's."""
        return {str(name): float(x[self.slowest]) for name, x in self.table.items()}

    @property
    def speed(self) -> float:
        """Its effective draws a second or, if it was too short to tell, the most they can be."""
        row = self.row
        most = row["inefficiency"] / row["inefficiency_lower"] if self.is_bound else 1.0
        return row["ess_per_second"] * most

    def worst(self) -> dict[str, object]:
        """The run as its slowest parameter sees it."""
        table, slowest = self.table, self.slowest
        own = ("ess_per_second", "inefficiency", "ess_bulk")
        return {
            "converged": not self.flaws,
            "slowest": slowest,
            **{name: table[name][slowest] for name in own},
            "ess_tail": table.ess_tail.min(skipna=False),
            "r_hat": table.r_hat.max(skipna=False),
            "divergences": self.divergences,
            "seconds": self.fit.seconds,
            "compile_seconds": self.compile_seconds,
            "inefficiency_lower": table.inefficiency_lower[slowest],
            "inefficiency_upper": table.inefficiency_upper[slowest],
            "draws": self.length,
        }
