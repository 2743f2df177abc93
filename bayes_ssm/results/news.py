"""Why a nowcast moved between two fits (Bańbura and Modugno 2014).

The old parameters meet first the revised data and then the releases. What is left is the change of
parameters. So a release's surprise is against what the old fit expected of it.
"""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssm.data import alignment, labels
from bayes_ssm.data.inputs import suggest
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Label, TableLike
from bayes_ssm.linear_gaussian.multivariate.nowcast import Cell, expected, nowcast
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.results.conditional_forecast import modelled, spacing, with_future
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.responses import as_multivariate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RELEASE, REVISION, SAMPLE, PARAMETERS = "release", "revision", "sample", "parameters"
MOST_ROWS = 20  # in print


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """What `news` returns: how the expected value of `series` at `time` went from `before` to
    `after`.

    Attributes
    ----------
    series, time
        The value that is nowcast. With a `transform`, all is on its scale.
    before, after : float
        Its mean under the old fit, and under the new one.
    mcse : float
        The Monte Carlo error of the part that is put down to the parameters, if the draws are
        independent. Zero between estimates.
    """

    series: str
    time: Label
    before: float
    after: float
    mcse: float
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """A row for each cause. The column `impact` adds up to `after` less `before`.

        A "release" or a "revision" has its `series`, `time` and `value`, the value that was
        `expected` or first published, and the nowcast's `weight` on the difference. "sample" is for
        values that were dropped and regressors that were revised, and "parameters" for the rest.
        """
        return self._table.copy()

    @property
    def _by_series(self) -> pd.Series:
        table = self._table
        names = (table["series"].fillna("") + " " + table["cause"]).str.strip()
        return table["impact"].groupby(names, sort=False).sum()

    @property
    def _heading(self) -> str:
        return f"The nowcast of {self.series} at {labels.show(self.time)}"

    def plot(self) -> "Figure":
        """A waterfall from the old nowcast to the new, by series and cause."""
        from bayes_ssm.results.stacked_plots import waterfall

        return waterfall(self.before, self._by_series, self._heading)

    def __repr__(self) -> str:
        table, shown = self._table, self._table.copy()
        shown["time"] = ["" if pd.isna(x) else labels.show(x) for x in table["time"]]
        if len(table) > MOST_ROWS:
            shown = self._by_series.rename_axis("cause").reset_index()
        lines = [f"{self._heading} went from {self.before:.5g} to {self.after:.5g}."]
        lines += [shown.to_string(float_format="{:.4g}".format, na_rep="", index=False)]
        if self.mcse:
            lines += [f"The parameters' part has a Monte Carlo error of about {self.mcse:.2g}."]
        return "\n".join(lines)


def _first_step(old: Observations, new: Observations) -> int:
    """Where the new data start on the old calendar. It raises unless they go on from the old."""
    if set(old.series) != set(new.series) or set(old.columns) - set(new.columns):
        raise ValueError(
            f"news compares fits to the same series and regressors, but the old one has "
            f"{[*old.series, *old.columns]} and the new one {[*new.series, *new.columns]}."
        )
    if old.transformation != new.transformation:
        raise ValueError("news compares fits on one scale. Give both models the same transform.")
    ours, theirs = old.calendar.index, new.calendar.index
    rows = alignment.find_rows(ours, theirs[: len(ours)])
    shared = np.arange(rows[0], len(ours))
    if rows[0] < 0 or not np.array_equal(rows[: len(shared)], shared):
        spans = (" to ".join(map(labels.show, index[[0, -1]])) for index in (ours, theirs))
        raise ValueError(
            "The new fit should start within the old one, have its steps, and end no sooner. The "
            "old runs from {} and the new from {}. It is new.news(old).".format(*spans)
        )
    return int(rows[0])


def _target(problem: MultivariateProblem, series: str, at: Label | None) -> Cell:
    names = problem.data.series
    if series not in names:
        raise ValueError(f"The fit has no series {series!r}. {suggest(str(series), names)}")
    last, apart = spacing(problem.y[:, names.index(series)])
    step = last + apart if at is None else problem.data.calendar.position(at)
    if series in problem.weights:  # it is dated at the end of its period
        step += (last - step) % apart
    return step, names.index(series)


def _vintages(old: MultivariateProblem, new: Observations, top: int) -> list[Observations]:
    """The old data and the new, both with the old one's first date and order of series."""
    data, n = modelled(old), len(old.y)
    later = alignment.comparable(new.calendar.index[n - top :], data.calendar.index)
    calendar = data.calendar.followed_by(later) if len(later) else data.calendar
    before, after = np.full((2, len(calendar), len(data.series)), np.nan)
    before[:n], after[top:] = old.y, new.y[:, [new.series.index(name) for name in data.series]]
    first = {k: np.r_[x, new.columns[k][n - top :]] for k, x in data.columns.items()}
    second = {k: np.r_[x[:top], new.columns[k]] for k, x in data.columns.items()}
    return [
        dataclasses.replace(data, y=y, columns=columns, calendar=calendar)
        for y, columns in ((before, first), (after, second))
    ]


def _rows(
    cause: str, data: Observations, cells: np.ndarray, priors: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    """For the `cells` of the new data, from what each draw expected of them, and its weights."""
    steps, places = np.nonzero(cells)
    table = {
        "cause": cause,
        "series": np.array(data.series, object)[places],
        "time": data.calendar.index[steps].astype(object),
        "value": data.y[cells],
        "expected": priors.mean(axis=0),
        "weight": weights.mean(axis=0),
        "impact": (weights * (data.y[cells] - priors)).mean(axis=0),
    }
    return pd.DataFrame(table).iloc[np.argsort(places, kind="stable")]


def _from_data(
    problem: MultivariateProblem, vintages: list[Observations], thetas: np.ndarray, cell: Cell
) -> tuple[np.ndarray, list[pd.DataFrame]]:
    """The nowcast from the old data and from the new (2, draws), and the causes of the change."""
    (old, new), (was, now) = vintages, map(problem.on, vintages)
    kept = np.where(np.isnan(new.y), np.nan, old.y)
    revised = np.where(np.isnan(kept), np.nan, new.y)
    is_revised, is_new = np.abs(revised - kept) > 0, np.isnan(kept) & np.isfinite(new.y)
    same_sample = np.array_equal(kept, old.y, equal_nan=True) and all(
        np.array_equal(x, new.columns[name], equal_nan=True) for name, x in old.columns.items()
    )
    found = []
    for theta in thetas:
        middle, on_old = nowcast(now, kept, theta, cell)
        first = middle if same_sample else nowcast(was, old.y, theta, cell)[0]
        last, on_new = nowcast(now, new.y, theta, cell)
        priors = expected(now, revised, theta)[is_new]
        found.append((first, middle, last, on_old[is_revised], on_new[is_new], priors))
    firsts, middles, lasts, on_old, on_new, priors = map(np.array, zip(*found, strict=True))
    tables = [
        _rows(RELEASE, new, is_new, priors, on_new),
        _rows(REVISION, new, is_revised, kept[is_revised][None], on_old),
    ]
    if not same_sample:
        tables += [pd.DataFrame({"cause": [SAMPLE], "impact": (middles - firsts).mean()})]
    return np.array([firsts, lasts]), tables


def news(
    new: Draws, old: Draws, series: str, at: Label | None, X: TableLike | None, draws: int | None
) -> News:
    """See `Structural.news`."""
    for source in (new, old):
        source.require_one_dataset("News")
        source.require_one_scale("News")
    ours, theirs = as_multivariate(new.problem, "news"), as_multivariate(old.problem, "news")
    top, cell = _first_step(theirs.data, ours.data), _target(ours, series, at)
    data = modelled(ours)
    if (ahead := cell[0] + 1 - len(ours.y)) > 0:
        ours = ours.on(data := with_future(ours, ahead, X))
    vintages = _vintages(theirs, data, top)
    seen = [np.isfinite(each.y) for each in vintages]
    if (seen[0] & ~seen[1])[top:].any() and not (seen[1] & ~seen[0]).any():
        raise ValueError("The new fit has seen less than the old one. It is new.news(old).")
    there = cell[0] + top, theirs.data.series.index(series)
    (before, middle), tables = _from_data(theirs, vintages, old.distinct(draws)[1], there)
    after = np.array([nowcast(ours, ours.y, x, cell)[0] for x in new.distinct(draws)[1]])
    tables += [pd.DataFrame({"cause": [PARAMETERS], "impact": after.mean() - middle.mean()})]
    table = pd.concat([x for x in tables if len(x)], ignore_index=True)
    table = table.reindex(columns=tables[0].columns).astype({"series": object, "time": object})
    mcse = np.sqrt(sum(x.var() / len(x) for x in (middle, after)))
    time = data.calendar.index[cell[0]]
    way = new.problem.data.transformation
    name = way.of(series) if way else series
    return News(name, time, float(before.mean()), float(after.mean()), float(mcse), table)
