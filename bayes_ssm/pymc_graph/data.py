"""The data of a graph, any of which may be tensors of the user's own."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from bayes_ssm.components.offset import OFFSET, Offset
from bayes_ssm.data.extension import with_values
from bayes_ssm.data.observations import Observations
from bayes_ssm.posterior.jacobian import has_power
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.pymc_graph.evaluation import varies
from bayes_ssm.pymc_graph.inputs import Given
from bayes_ssm.pymc_graph.jacobian import density_of_y, draw_of_y, power_term
from bayes_ssm.pymc_graph.series import Logp, add_series
from bayes_ssm.pymc_graph.variables import add_dim, floors

Y_NAMES = "y", "y_observed"


def spread(values: np.ndarray) -> float:
    return float(np.nanstd(values)) or 1.0 if np.isfinite(values).any() else 1.0


def less(y: TensorVariable, shift: TensorVariable) -> TensorVariable:
    """A NaN in `shift` must make the data impossible, and not pass for a gap."""
    return y - pt.switch(pt.isnan(shift), np.inf, shift)


@dataclass(frozen=True)
class GraphData:
    """Each tensor lies on the calendar of `problem`, which is bound to their first values."""

    problem: Problem
    bind: Callable[[Observations], Problem]
    y: TensorVariable
    columns: Mapping[str, TensorVariable] = dataclasses.field(default_factory=dict)  # if symbolic
    offset: TensorVariable | None = None
    y_dims: tuple[str, ...] | None = None  # those of the user's `pm.Data`, which may be none

    @classmethod
    def fixed(cls, problem: Problem) -> "GraphData":
        # A constant, because PyMC would make each NaN in an array a parameter.
        return cls(problem, lambda _: problem, pt.constant(problem.data.as_given.y))

    @property
    def shift(self) -> TensorVariable | None:
        """The offset, if no component adds it, so that it is taken off y."""
        is_added = any(isinstance(part, Offset) for part in self.problem.components)
        return None if is_added else self.offset

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.y, Constant) and not self.columns and self.shift is None

    def time(self) -> str:
        return self.y_dims[0] if self.y_dims else add_dim("time", self.problem.data.calendar.index)

    def dims(self) -> tuple[str, ...] | None:
        if self.y_dims is not None:
            return self.y_dims or None
        series = self.problem.data.series
        return (self.time(), add_dim("series", series)) if series else (self.time(),)

    @property
    def name(self) -> str:
        """That of the observed variable. The user's data may have taken the usual one."""
        model = pm.modelcontext(None)
        taken = model.named_vars.get(model.name_for(Y_NAMES[0]))
        return Y_NAMES[taken is not None and taken not in model.basic_RVs]

    @classmethod
    def of(
        cls,
        problem: Problem,
        bind: Callable[[Observations], Problem],
        given: Given,
        y: np.ndarray,
        offset: TensorVariable | None,
    ) -> "GraphData":
        """`y` is on the calendar, untransformed and with no offset taken off."""
        tensor, dims = pt.constant(y), given.dims if given.is_in_place else None
        if given.tensor is not None:
            tensor = given.on_calendar(given.tensor, np.nan)
            tensor = tensor[:, 0] if tensor.ndim > y.ndim else tensor
            if varies(tensor):  # a NaN that turns up in sampling is no gap
                tensor = pt.switch(pt.isnan(tensor) & ~np.isnan(y), np.inf, tensor)
        columns = {name: given.column(name) for name in given.columns}
        data = cls(problem, bind, tensor, columns, offset, dims and dims[: y.ndim])
        if not (offset is None or isinstance(offset, Constant)) and data.shift is None:
            columns[OFFSET] = offset
        return data

    def point(self, theta: TensorVariable, names: Sequence[str] | None = None) -> TensorVariable:
        """theta, and then the values of each symbolic column, or of those named."""
        columns = [self.columns[x] for x in (self.columns if names is None else names)]
        return pt.concatenate([theta, *columns]) if columns else theta

    def floors(self, names: Sequence[str] = ()) -> list[float]:
        """For such a point. See `ops.Terms`."""
        columns = (self.problem.data.columns[name] for name in names)
        return floors(self.problem.space) + [s for x in columns for s in [spread(x)] * len(x)]

    def split(self, point: TensorVariable) -> tuple[TensorVariable, dict[str, TensorVariable]]:
        if not self.columns:
            return point, {}
        k = self.problem.space.size
        table = point[k:].reshape((len(self.columns), -1))
        return point[:k], {name: table[j] for j, name in enumerate(self.columns)}

    def record_signal(self, signal: TensorVariable, theta: TensorVariable) -> TensorVariable:
        """Register the "signal", less any term for an estimated power. It is returned whole."""
        if not has_power(self.problem):
            return pm.Deterministic("signal", signal, dims=self.time())
        pm.Deterministic("signal", signal - power_term(self.problem, theta), dims=self.time())
        return signal

    def observe(
        self,
        point: TensorVariable,
        logp: Logp,
        draw: Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray] | None = None,
        dims: tuple[str, ...] | None = None,
    ) -> TensorVariable:
        """Register y. By default `point` is as `point` makes it, and y is drawn by `replicates`."""
        ndim, has_shift = self.y.ndim, self.shift is not None
        draw = draw or _Replicates(self.problem, self.bind, list(self.columns))

        def shifted_logp(value: TensorVariable, whole: TensorVariable) -> TensorVariable:
            if not has_shift:
                return logp(value, whole)
            k = whole.shape[0] - value.size
            return logp(less(value, whole[k:].reshape(value.shape, ndim=ndim)), whole[:k])

        def shifted_draw(rows: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            if not has_shift:
                return draw(rows, y, rng)
            shifts = rows[:, -y.size :].reshape(-1, *y.shape)
            pairs = zip(rows[:, None, : -y.size].copy(), shifts, strict=True)
            return np.array([draw(row, y - x, rng).reshape(y.shape) + x for row, x in pairs])

        if self.shift is not None:
            point = pt.concatenate([point, pt.broadcast_to(self.shift, self.y.shape).ravel()])
        logp_y, draw_y = (
            density_of_y(self.problem, shifted_logp),
            draw_of_y(self.problem, shifted_draw),
        )
        if varies(self.y):
            return pm.Potential(self.name, logp_y(self.y, point))
        options = {"observed": self.y, "dims": dims or self.dims()}
        return add_series(self.name, point, self.y, logp_y, draw_y, **options)

    def observe_each(self, law: TensorVariable, seen: np.ndarray, dim: str) -> TensorVariable:
        """Register the values `seen` of y, as independent draws of one of PyMC's distributions."""
        y = self.y if len(seen) == len(self.problem.data.y) else self.y[seen]
        if varies(y):
            return pm.Potential(self.name, pm.logp(law, y))
        y = self.y.data[seen].astype(law.dtype) if isinstance(self.y, Constant) else y
        return pm.modelcontext(None).register_rv(law, self.name, observed=y, dims=(dim,))

    def leave_traces(self, first_data: str, offset: str, y: str) -> None:
        """Register, under these names, what `from_idata` could not work out from y and X."""
        data, model = self.problem.data, pm.modelcontext(None)
        if self.is_fixed and self.offset is None:
            return
        table = pd.DataFrame(data.as_given.y).add_prefix("y ").join(pd.DataFrame(data.columns))
        first = pt.constant(table.to_numpy(), name=model.name_for(first_data))
        dims = add_dim("initial_step", table.index), add_dim("initial_column", table.columns)
        model.register_data_var(first, dims=dims)
        if isinstance(self.offset, Constant):
            model.register_data_var(pt.constant(self.offset.data, name=model.name_for(offset)))
        elif self.offset is not None:
            pm.Deterministic(offset, self.offset)
        if varies(self.y):
            pm.Deterministic(y, self.y)


class _Replicates:
    """New series from whichever data the graph holds by now."""

    def __init__(
        self, problem: Problem, bind: Callable[[Observations], Problem], names: Sequence[str]
    ) -> None:
        self.problem, self.bind, self.names = problem, bind, names

    def __call__(self, rows: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        k, found = self.problem.space.size, []
        for batch in rows[:, None] if self.names else [rows]:
            old, values = self.problem.data, batch[0, k:].reshape(len(self.names), len(y))
            columns = old.columns | dict(zip(self.names, values.copy(), strict=True))
            pairs = zip([y, *columns.values()], [old.y, *old.columns.values()], strict=True)
            if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
                self.problem = self.bind(with_values(old, np.array(y), columns))
            found.append(self.problem.replicates(batch[:, :k].copy(), rng))
        return np.concatenate(found)
