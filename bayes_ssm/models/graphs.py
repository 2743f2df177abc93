"""A model's way into a PyMC graph, and the way back from that graph's draws."""

import dataclasses
import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from bayes_ssm.components.offset import OFFSET
from bayes_ssm.data import transforms
from bayes_ssm.data.observations import Observations, transformed
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.rebinding import DEFAULTS, bind_with_first_priors, restored
from bayes_ssm.parameters.foreign import is_symbolic
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.arviz_groups import DRAWS
from bayes_ssm.results.draws import CONTINUES, DRAWN, FOREIGN, Record
from bayes_ssm.results.fit import draw_groups
from bayes_ssm.results.foreign_draws import ForeignDraws
from bayes_ssm.results.result import Result, Specification

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.variables import PyMCModel

# Names in the PyMC model, beside those of the parameters.
FIRST_DATA, OFFSET_DRAWS, Y_DRAWS = "initial_data", "y_offset", "y_value"


class GraphModel(Specification):
    _has_future = True  # whether its rows are times, with more to come

    @abstractmethod
    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations: ...

    @abstractmethod
    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundModel:
        """The model on these data. `integrate` picks coefficients to integrate out, if it can."""

    def _transformed(self, data: Observations) -> Observations:
        """On the scale that the model describes, unless they are so already."""
        transform = getattr(self, "transform", None)
        if transform is None or data.transformation is not None:
            return data
        return transformed(data, transforms.named(transform, data.y))

    def _with_offset(self) -> Self | None:
        """Itself with the component `Offset`, if its signal is a sum of components."""
        return None

    def _offset_added(
        self, data: Observations, offset: np.ndarray
    ) -> tuple[Self, Observations] | None:
        if data.series or (model := self._with_offset()) is None:
            return None
        if OFFSET in data.columns:
            raise ValueError(f"offset= takes the name {OFFSET!r}. Rename that column of X.")
        return model, dataclasses.replace(data, columns=data.columns | {OFFSET: offset})

    def _build(
        self, y: object, X: object, offset: object, method: Method, absent: str
    ) -> "PyMCModel":
        from bayes_ssm.pymc_graph.data import GraphData
        from bayes_ssm.pymc_graph.evaluation import at_start
        from bayes_ssm.pymc_graph.inputs import Given
        from bayes_ssm.pymc_graph.variables import model_in_context

        model, given = self, Given(y, X, self.columns, at_start)
        whole = data = self._transformed(self._prepare(given.y, given.X, absent))
        if is_symbolic(y) and isinstance(data.transformation, transforms.ScaledBoxCox):
            raise ValueError("An estimated power needs y as numbers. Give those, or fix the power.")
        if offset is not None or given.columns or is_symbolic(y):
            given.lay_on(data, absent if self._has_future else None)
        if offset is not None:
            offset = given.offset(offset, data.y.shape)
            if added := self._offset_added(data, first := at_start(offset)):
                model, data = added
            elif self._bind(data).is_additive:
                data = dataclasses.replace(data, y=data.y - first)
            else:
                raise ValueError(f"{self} has no mean that an offset could add to. Leave it out.")
        problem = model._bind(data)  # noqa: SLF001
        problem.validate()
        if (method := problem.choose(method)).is_learnt:
            raise ValueError(
                "Only `fit` learns a form, so it has no graph. Name one, or a Partial."
            )
        with model_in_context() as graph:
            live = GraphData.of(problem, model._bind, given, whole.as_given.y, offset)  # noqa: SLF001
            problem.add_graph(method, live)
            live.leave_traces(FIRST_DATA, OFFSET_DRAWS, Y_DRAWS)
        return graph

    def _from_draws(
        self, found: ForeignDraws, y: object, X: object, method: Method, absent: str, seed: int
    ) -> Result:
        from bayes_ssm.pymc_graph.evaluation import at_draws
        from bayes_ssm.pymc_graph.inputs import Given
        from bayes_ssm.pymc_graph.reading import read_thetas, without_tensors

        def of_tensor(tensor: object) -> np.ndarray:
            rows = at_draws(tensor, found.has, found.rows)
            whole = np.broadcast_to(rows, (math.prod(found.shape), *rows.shape[1:]))
            return whole.reshape(*found.shape, *rows.shape[1:])

        if Y_DRAWS in found:
            raise ValueError(
                "This graph's y differs from draw to draw, and a fit has one y. Build it on the "
                "data themselves, with what you took from them as offset=."
            )
        given = Given(y, X, self.columns, lambda x: _typical(of_tensor(x)))
        if is_symbolic(y) and isinstance(given.y, np.ndarray):
            given.y = _labelled(given.y, found)
        model, data = self, self._prepare(given.y, given.X, absent)
        _check_same(data, found)
        if given.columns:
            given.lay_on(data, absent if self._has_future else None)
        columns = {name: of_tensor(given.column(name)) for name in given.columns}
        first = _first_data(data, found)
        if OFFSET_DRAWS in found or set(first.get("columns", ())) - set(data.columns):
            if not (added := self._offset_added(data, _typical(offset := found[OFFSET_DRAWS]))):
                raise ValueError(
                    "A fit of this kind has no place for an offset. If it is known, build the "
                    "graph on y less the offset."
                )
            (model, data), columns[OFFSET] = added, offset

        space = model._bind(data).space  # noqa: SLF001
        thetas = read_thetas(space, found.shape, found.__getitem__, of_tensor)
        model, record = without_tensors(model, space), Record({DEFAULTS: first} if first else {})
        problem = bind_with_first_priors(model, model._bind, data, record)  # noqa: SLF001
        groups = draw_groups(problem.space, thetas, found.stats)
        groups |= problem.groups_from(found, thetas, method.parameterisation)
        if drawn := {name: x for name, x in columns.items() if (x != x[0, 0]).any()}:
            if not isinstance(problem, GaussianProblem):
                raise ValueError(
                    f"{next(iter(drawn))!r} differs from draw to draw, which only a Gaussian "
                    "StateSpace can keep in a fit. Use pm.sample_posterior_predictive."
                )
            table = (*DRAWS, "column", "step"), np.stack(list(drawn.values()), axis=2)
            groups[DRAWN] = xr.Dataset({"X": table}, {"column": list(drawn)})
        record |= method.describe() | {"sampler": FOREIGN, "seed": seed, "tune": 1000}
        record |= {"seconds": found.seconds, "priors": problem.space.describe(), "notes": []}
        record |= {"absent": absent, CONTINUES: True}
        return restored(model, model._bind, data, record, groups)  # noqa: SLF001


def _typical(draws: np.ndarray) -> np.ndarray:
    """Their mean, and exactly their value if they do not vary."""
    first = draws[0, 0]
    return first.copy() if (np.isnan(first) | (draws == first)).all() else draws.mean(axis=(0, 1))


def _observed(found: ForeignDraws) -> xr.DataArray | None:
    names = (found.prefix + name for name in ("y_observed", "y"))
    return next((found.observed[name] for name in names if name in found.observed), None)


def _labelled(y: np.ndarray, found: ForeignDraws) -> object:
    """A `pm.Data` has its labels from its model, which the draws remember."""
    observed = _observed(found)
    if observed is None or observed.shape != y.shape or "_dim_" in str(observed.dims[0]):
        return y
    return observed.copy(data=y).rename(None).to_pandas()


def _check_same(data: Observations, found: ForeignDraws) -> None:
    if (observed := _observed(found)) is None:
        return
    ours, theirs = (x[~np.isnan(x)] for x in (data.y, observed.values.astype(float)))
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0):
        raise ValueError(
            "These draws are for other values than this y. Give the series that the graph observed "
            "when it was sampled, in the same units."
        )


def _first_data(data: Observations, found: ForeignDraws) -> Record:
    """Those from which the graph's default priors were scaled, if they may be others."""
    if (table := found.constant.get(found.prefix + FIRST_DATA)) is None:
        return {}
    p, names = max(1, len(data.series)), map(str, table[table.dims[1]].values)
    y, columns = (
        table.values[:, :p],
        dict(list(zip(names, table.values.T.tolist(), strict=True))[p:]),
    )
    return {"y": (y if data.series else y[:, 0]).tolist(), "columns": columns}
