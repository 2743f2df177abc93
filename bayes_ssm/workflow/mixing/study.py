"""Mixing on simulated series, over a grid of true parameters."""

import dataclasses
import itertools
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Params, Seed, TableLike
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.kernels.cores import cores
from bayes_ssm.models.base import Model
from bayes_ssm.parameters.parameter import normalise
from bayes_ssm.parameters.piece import Piece
from bayes_ssm.workflow.executors import DaskClient, Task, check_place, run_tasks, task_seed
from bayes_ssm.workflow.mixing import runs, theory
from bayes_ssm.workflow.mixing.runs import PAIR, Forms, Pair, Samplers
from bayes_ssm.workflow.mixing.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
Grid: TypeAlias = Mapping[str, Sequence[float | np.number] | np.ndarray | pd.Series | pd.Index]

BUDGET = 120.0
MEASURES = {"inefficiency": 1, "ess_per_second": -1}  # the sign that makes less better


class MixingStudy:
    """What `study_mixing` found.

    - `table`: a row for each point of the grid, replication and run, by its slowest parameter.
    - `failures`: a row for each run that gave no draws, with the reason.
    """

    def __init__(
        self, rows: list[dict[str, object]], predicted: pd.DataFrame, seed: int, is_timed: bool
    ) -> None:
        self._axes, self._predicted, self.seed = list(predicted.index.names), predicted, seed
        self._is_timed = is_timed
        self._all = pd.DataFrame(rows).set_index([*self._axes, "replication", *PAIR])
        failed = self._all.pop("error")
        self.table, self.failures = self._all[failed.isna()], failed.dropna().to_frame()

    def summary(self) -> pd.DataFrame:
        """Geometric means over the replications, and the share of them that converged."""
        by = [*self._axes, *PAIR]
        logs = self._all[list(MEASURES)].transform(np.log).groupby(by, sort=False).mean()
        share = self._all.converged.groupby(by, sort=False).mean()
        return logs.transform(np.exp).assign(converged=share)

    def winners(self, by: str = "inefficiency") -> pd.DataFrame:
        """The best run at each point of the grid, `by` "inefficiency" or "ess_per_second".

        A winner converged in more than half of the replications. `margin` is the factor by which
        it beat the next run, converged or not. Where a budget let none converge, the winner is
        the one that looked best, and is not `measured`. For an AR(1) the theory stands beside it.
        """
        if by not in MEASURES:
            raise ValueError(f"by should be 'inefficiency' or 'ess_per_second', not {by!r}.")
        rows = []
        summary, aliases = self.summary(), self._all.same_as.fillna("").droplevel("replication")
        summary = summary[~summary.index.isin(aliases.index[aliases != ""])]
        for _, cell in summary.groupby(self._axes, sort=False):
            cell = cell.droplevel(self._axes)
            cost, row = cell[by] ** MEASURES[by], [None, None, np.nan, np.nan]
            sound = cost[cell.converged > 0.5]
            if len(among := cost.dropna() if self._is_timed and sound.empty else sound):
                best: Any = among.idxmin()
                row = [*best, cell[by][best], cost[cost.index != best].min() / cost[best]]
            rows.append([*row, not sound.empty])
        found = pd.DataFrame(rows, self._predicted.index, [*PAIR, by, "margin", "measured"])
        return found.join(self._predicted)

    def plot(self, by: str = "inefficiency") -> "Figure":
        """The map of which run wins where and, for an AR(1), the theory's map beside it."""
        from bayes_ssm.workflow.mixing import plots

        return plots.winners(self.winners(by), by)

    def __repr__(self) -> str:
        table, count = self.winners(), len(self._all.index.unique("replication"))
        lines = [
            f"The lowest inefficiency factor over {count} replications; seed {self.seed}.",
            "",
            table.fillna(dict.fromkeys(PAIR, "-"))
            .reset_index()
            .to_string(index=False, float_format="{:.3g}".format, na_rep="-"),
        ]
        if not table.measured.all():
            lines += ["", "Where none is measured, no run converged. Raise budget or draws."]
        if len(self.failures):
            text = f"{len(self.failures)} runs failed. The first: {self.failures.error.iloc[0]}"
            lines += ["", textwrap.fill(text, 100)]
        return "\n".join(lines)


def _fixed(thing: T, values: Params) -> T:
    """A model, or any part of one, with these parameters fixed."""
    spec: Any = thing  # a tuple or a dataclass, which T cannot say
    if type(thing) is tuple:
        return cast(T, tuple(_fixed(each, values) for each in spec))
    if not isinstance(thing, Model | Piece):
        return thing
    changes = {f.name: _fixed(getattr(spec, f.name), values) for f in dataclasses.fields(spec)}
    for keyword in getattr(spec, "keywords", ()):
        if (name := spec.full_name(keyword)) in values:
            changes[keyword] = normalise(values[name], name)
    return dataclasses.replace(spec, **changes)


def _points(grid: Grid) -> list[tuple[float, ...]]:
    if not isinstance(grid, Mapping) or len(grid) not in (1, 2):
        raise ValueError("grid should list values for one or two parameters: {'ar_phi': [0, 0.9]}.")
    for name, values in grid.items():
        array = np.asarray(values)
        if (
            array.ndim != 1
            or array.dtype.kind not in "iuf"
            or not 0 < len(set(array)) == len(array)
        ):
            raise ValueError(f"grid[{name!r}] should list different numbers, not {values!r}.")
    return list(itertools.product(*(sorted(map(float, values)) for values in grid.values())))


def _replicate(
    model: Model,
    y: pd.Series,
    X: TableLike | None,
    methods: Mapping[Pair, Method],
    request: Request,
    budget: float | None,
) -> dict[Pair, dict[str, object]]:
    schedule = Schedule(model, runs.bind(model, y, X), methods, request)
    schedule.run(budget)
    found: dict[Pair, dict[str, object]] = {}
    for pair in methods:
        first = schedule.same_as.get(pair, pair)
        found[pair] = {"error": schedule.failures.get(first), "same_as": first[1] * (first != pair)}
        found[pair] |= schedule.done[first].worst() if first in schedule.done else {}
    return found


def study_mixing(
    model: Model,
    n: int,
    params: Params,
    X: TableLike | None = None,
    *,
    grid: Grid,
    known: Iterable[str] = (),
    replications: int = 5,
    samplers: Samplers = None,
    parameterisations: Forms = None,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    progress: bool = True,
    coordinates: str = "auto",
    workers: int | None = None,
    client: DaskClient | None = None,
    budget: float | None = None,
) -> MixingStudy:
    """Simulate series of length n at each point of a grid, and compare the mixing on each.

    `grid` lists the true values of one or two parameters, and `params` gives the others. Those
    named in `known` are held at their true values in the fits. The work runs on `workers` local
    processes or a Dask `client`, for about `budget` seconds in all, by default 120. `draws` fixes
    the length of each chain instead, and the draws then do not depend on where they run.
    """
    budget = runs.budget_for(draws, budget, BUDGET)
    request = Request(draws or 1, tune, chains, concrete_seed(seed), False)
    check_place(workers, client)
    whole_number(replications, "replications", 1)
    points, known = _points(grid), [known] if isinstance(known, str) else list(known)
    if unknown := [name for name in known if name not in params and name not in grid]:
        raise ValueError(f"known names {unknown}, to which neither params nor grid gives a value.")

    def case(point: tuple[float, ...], copy: int) -> tuple[dict[str, object], Model, pd.Series]:
        truth = {**params, **dict(zip(grid, point, strict=True))}
        y = model.simulate(n, truth, X, seed=task_seed(request.seed, ("y", point, copy))).y
        return truth, _fixed(model, {name: truth[name] for name in known}), y

    methods, predictions = {}, []
    for point in points:  # bad input is found here, before any sampling
        truth, fitted, y = case(point, 0)
        problem = runs.bind(fitted, y, X)
        if free := [p.name for p in problem.space.free if p.name in known]:
            raise ValueError(f"{free[0]} cannot be held by known. Fix it in the model instead.")
        methods[point] = runs.choose(problem, samplers, parameterisations, coordinates)
        predictions.append(theory.predict(runs.bind(model, y, X), truth))
    keys = list(itertools.product(points, range(replications)))
    if budget is not None:  # the first two series run here, and the rest side by side
        at_once = sum(client.nthreads().values()) if client else workers or cores()
        budget /= min(len(keys), 2 + math.ceil((len(keys) - 2) / at_once))

    def tasks() -> Iterator[Task[tuple[tuple[float, ...], int]]]:
        for key in keys:
            own = dataclasses.replace(request, seed=task_seed(request.seed, key))
            yield key, (*case(*key)[1:], X, methods[key[0]], own, budget)

    finished = run_tasks(
        _replicate, tasks(), len(keys), workers=workers, client=client, progress=progress
    )
    outcomes = {each.key: each for each in finished}
    rows = []
    for point, copy in keys:
        _, found, error = outcomes[point, copy]
        for pair in methods[point]:
            names = zip([*grid, "replication", *PAIR], [*point, copy, *pair], strict=True)
            rows.append(
                dict(names)
                | {"converged": False, "same_as": ""}
                | (found[pair] if found else {"error": error})
            )
    if all(row["error"] is not None for row in rows):
        raise ValueError(f"Every run failed. The first: {rows[0]['error']}")
    index = pd.MultiIndex.from_tuples(points, names=list(grid))
    return MixingStudy(rows, pd.DataFrame(predictions, index), request.seed, budget is not None)
