"""A traced likelihood as an Op, and a model that has one as a PyMC graph."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
import pytensor.tensor as pt
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.kernels.traced.machine import Program, linked_address
from bayes_ssm.kernels.traced.terms import Table, terms
from bayes_ssm.posterior.traced import TracedProblem
from bayes_ssm.pymc_graph.budgets import within_budgets
from bayes_ssm.pymc_graph.data import GraphData, spread
from bayes_ssm.pymc_graph.ops import Terms, shared_record
from bayes_ssm.pymc_graph.variables import add_parameters

# From theta and the live series, to a term for each time.
Evaluate = Callable[[TensorVariable, Sequence[TensorVariable]], TensorVariable]


def traced_terms(
    recursion: Recursion,
    first: Sequence[Scalar],
    step: Step,
    live: Mapping[int, np.ndarray],
    held: np.ndarray,
    floors: Sequence[float],
) -> Evaluate:
    """`live` gives usual values of the columns that the graph supplies. See `Table` for `held`."""
    step = step._replace(outputs=[step.value])
    program = recursion.compile(first, step, gradient=True, series=list(live))
    series, places = recursion.table(), np.array(list(live), np.int64)
    if (
        not np.ptp(np.delete(series[min(1, len(series) - 1) :], places, 1), axis=0).any()
        and np.isinf(held).all()
    ):
        series, held = series[:2], held[:2]
    packed = shared_record(Table(0, program.width, len(first), series, places, held), "filter")
    op, sizes = TracedTerms(program), [*floors, *map(spread, live.values())]
    return lambda theta, columns: op(packed, sizes, theta, pt.stack(columns, axis=1))[0]


def _probed(data: GraphData) -> tuple[TracedProblem, dict[int, str]]:
    """The problem on other values of the symbolic columns, and where its table holds each."""
    own, rng = data.problem.data, np.random.default_rng(0)
    assert isinstance(data.problem, TracedProblem)
    if not data.columns:
        return data.problem, {}
    tables, problem = [], data.problem
    for _ in range(2):  # whole and larger numbers, which every family allows
        probes = {x: own.columns[x] + rng.integers(1, 1000, len(own.y)) for x in data.columns}
        other = dataclasses.replace(own, columns=own.columns | probes)
        problem = cast(TracedProblem, data.bind(other))
        tables.append(problem.trace_sample()[0].table())
    places = {}
    for j in np.flatnonzero((tables[0] != tables[1]).any(axis=0)).tolist():
        names = [k for k, x in probes.items() if ((tables[1][:, j] == x) | np.isnan(x)).all()]
        if not names:
            raise ValueError(
                f"This model works on the values of {list(probes)} before it filters, so they "
                "cannot be tensors. Give X as numbers, or put their effect in offset=."
            )
        places[j] = names[0]
    return problem, places


def add_likelihood(data: GraphData, theta: TensorVariable) -> None:
    (problem, places), own = _probed(data), data.problem.data
    recursion, first, step = problem.trace_sample()
    y = own.y.reshape(len(own.y), -1)
    live = {2 * i: x for i, x in enumerate(y.T)} | {j: own.columns[x] for j, x in places.items()}
    held = np.where(recursion.table()[:, 1 : 2 * y.shape[1] : 2], np.inf, y)
    evaluate = traced_terms(recursion, first, step, live, held, data.floors())

    def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
        theta, columns = data.split(point)
        series = [value[:, i] for i in range(y.shape[1])] if value.ndim > 1 else [value]
        return evaluate(theta, [*series, *(columns[name] for name in places.values())])

    data.observe(data.point(theta), logp)


def add_model(data: GraphData, coordinates: str) -> None:
    add_likelihood(data, add_parameters(within_budgets(data.problem.space), coordinates))


class TracedTerms(Terms):
    """It carries the program's source, because an address means nothing in another process."""

    __props__ = (*Terms.__props__, "program")  # type: ignore[assignment]

    def __init__(self, program: Program) -> None:
        super().__init__(terms)
        self.program = program

    def __str__(self) -> str:
        return "TracedTerms"

    def wrap(
        self, kernel: Callable[..., float], address: Callable[[], int] | None = None
    ) -> Callable[..., tuple[np.ndarray, ...]]:
        return super().wrap(kernel, address or (lambda: self.program.address))


@register_funcify_default_op_cache_key(TracedTerms)
def _compile(op: TracedTerms, **_: object) -> Callable[..., object]:
    return numba_njit(op.wrap(op.kernel, linked_address(op.program)))
