"""One-step value at risk from parameters that had not seen the data, against what then happened."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.extension import head
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import Label, SeriesLike, TableLike
from bayes_ssm.models.base import Model, bind_data, read_data
from bayes_ssm.results import risk
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.result import draws_of
from bayes_ssm.stats.result import TestResult
from bayes_ssm.stats.risk import risk_tests, tail_of
from bayes_ssm.workflow.holdout import check_fit, check_one_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class RiskBacktest:
    """What `backtest_risk` returns.

    Attributes
    ----------
    risk : pandas.DataFrame
        For each time: the `loss`, its `value_at_risk` and `expected_shortfall`, and whether the
        first `exceeded` the second.
    level : float
    warnings : list of str
    name : str
        That of the series.
    """

    risk: pd.DataFrame
    level: float
    warnings: list[str]
    name: str

    @property
    def _tests(self) -> dict[str, TestResult]:
        return risk_tests(-self.risk["loss"], self.risk["value_at_risk"], self.level)

    def summary(self) -> pd.DataFrame:
        """The tests of `stats.risk_tests`, a row each. A small p-value speaks against the model."""
        rows = {name: [t.name, t.statistic, t.pvalue] for name, t in self._tests.items()}
        columns = ["test", "statistic", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def plot(self) -> "Figure":
        """The losses under their value at risk, with each exceedance marked."""
        from bayes_ssm.results import plots

        table, (fig, axes) = self.risk, plots.figure([["risk"]], (9, 3.8))
        ax, hits = axes["risk"], table["exceeded"].to_numpy()
        x, loss = plots.time_axis(ax, table.index), table["loss"].to_numpy()
        ax.plot(x[~hits], loss[~hits], ".", color=plots.INK, ms=2, alpha=0.5)
        ax.plot(x, table["value_at_risk"].to_numpy(), color=plots.BLUE, lw=1, label="value at risk")
        ax.plot(x[hits], loss[hits], "o", color=plots.RED, ms=4, label=self._count)
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9)
        plots.title(ax, f"Losses on {self.name}")
        return fig

    @property
    def _count(self) -> str:
        due = (1 - self.level) * len(self.risk)
        return f"exceeded {self.risk['exceeded'].sum()} times, where {due:.1f} were due"

    def __repr__(self) -> str:
        first, last = map(labels.show, self.risk.index[[0, -1]])
        lines = [
            f"The {100 * self.level:g}% value at risk of {self.name}, at {len(self.risk)} times "
            f"from {first} to {last}, was {self._count}."
        ]
        if len(beyond := self.risk[self.risk["exceeded"]]):
            lines += [
                f"The mean loss at those times was {beyond['loss'].mean():.4g}, against an "
                f"expected shortfall of {beyond['expected_shortfall'].mean():.4g}."
            ]
        lines += ["", self.summary().to_string(float_format="{:.3g}".format)]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def backtest_risk(
    model: Model,
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    level: float = 0.99,
    since: Label | None = None,
    step: int = 250,
    absent: str = "auto",
) -> RiskBacktest:
    """Test a model's one-step value at risk on data that its parameters had not seen.

    The parameters are estimated by `mle` from all the data before `since`, and again after every
    `step` steps. Between those times they are held, and the filter goes on.

    Parameters
    ----------
    model : Model
        One whose results have `risk`.
    y, X, absent
        As for `mle`. The loss is -y.
    level : float
        The chance of a loss that is smaller than the value at risk.
    since : label, optional
        The first time to test. By default the middle of the sample.
    step : int
        How many steps each estimate serves.

    Returns
    -------
    RiskBacktest

    Examples
    --------
    >>> print(backtest_risk(StateSpace(family=StudentT(variance=GARCH())), returns))
    """
    check_fit(model, {})
    check_one_series(model, y, "backtest_risk")
    tail_of(level)
    data, step = read_data(model, y, X, absent), whole_number(step, "step", 1)
    index = data.calendar.index
    first = len(index) // 2 if since is None else data.calendar.position(since)
    if min(data.seen[:first].sum(), data.seen[first:].sum()) < 2:
        raise ValueError(
            f"There must be observations both before the test and in it, but the series runs from "
            f"{labels.show(index[0])} to {labels.show(index[-1])}. Choose another since."
        )
    tables, doubts = [], list[str]()
    for n in range(first, len(index), step):
        past = pd.Series(data.as_given.y[:n], index[:n], name=data.name)
        columns = {name: np.nan_to_num(x[:n]) for name, x in data.columns.items()}
        with quiet():
            estimate = model.mle(past, columns or None, absent="skip")
        problem = bind_data(model, head(data, n + step), lambda name: True)
        tables.append(risk.of_sample(problem, draws_of(estimate).point, level)[n:])
        doubts += [f"{labels.show(index[n - 1])}: {text}" for text in estimate.warnings[:1]]
    table = pd.concat(tables)
    table.insert(0, "loss", -data.y[first:])
    table = table.dropna().assign(exceeded=lambda x: x["loss"] > x["value_at_risk"])
    found = [
        f"{len(doubts)} of the {len(tables)} estimates were doubtful. The first was at {text}"
        for text in doubts[:1]
    ]
    warn_of(found)
    return RiskBacktest(table, level, found, data.name)
