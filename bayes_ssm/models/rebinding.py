"""A model on longer data, with the default priors that it was first given."""

import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from bayes_ssm.components.dating import check_seasons
from bayes_ssm.components.trend import former_slope_prior
from bayes_ssm.data.extension import head, with_values
from bayes_ssm.data.observations import Observations, transformed
from bayes_ssm.inference.chains import Groups
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.jacobian import has_power
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.draws import Record
from bayes_ssm.results.estimate import estimate_draws
from bayes_ssm.results.fit import posterior_draws
from bayes_ssm.results.result import Result, Specification

Bind = Callable[[Observations], BoundModel]
BindAny = Callable[[Observations, Integrate | None], BoundModel]
_FROM_THE_DATA = "default", "guess", "scale", "starts"
DEFAULTS = "defaults"  # in a record: the data that scaled a graph's priors, before any swap


def _with_defaults(
    model: Specification, problem: BoundModel, sources: Iterable[Parameter]
) -> BoundModel:
    """A copy of a problem just bound. Its parts share each parameter, so all must get the new."""
    fields = [x if isinstance(x, tuple) else (x,) for x in vars(model).values()]
    memo: dict[int, object] = {id(x): x for x in itertools.chain([problem.data, model], *fields)}
    for ours, theirs in zip(problem.space.parameters, sources, strict=True):
        first = {name: getattr(theirs, name) for name in _FROM_THE_DATA}
        memo[id(ours)] = dataclasses.replace(ours, **first)
    return copy.deepcopy(problem, memo)


def _as_recorded(parameter: Parameter, priors: Mapping[str, str]) -> Parameter:
    """With the default of the release that made the fit, which its priors in words tell."""
    if parameter.keyword != "slope_sigma" or parameter.given is not None:
        return parameter
    if not any(priors.get(name, "").startswith("HalfNormal") for name in parameter.element_names):
        return parameter
    former = tuple(map(former_slope_prior, parameter.each(parameter.default)))
    return dataclasses.replace(parameter, default=former)


def bind_with_first_priors(
    model: Specification, bind: Bind, data: Observations, record: Record
) -> BoundModel:
    """The problem of a saved fit, whose default priors were scaled from its first data alone."""
    first = problem = bind(data)
    if DEFAULTS in record:
        y, columns = record[DEFAULTS]["y"], record[DEFAULTS]["columns"]
        first = bind(
            with_values(data, np.array(y), {k: np.array(columns[k]) for k in data.columns})
        )
    elif "update" in record:
        seen = head(data, record["update"]["first_length"])
        seen.y.flat[record["update"].get("filled", [])] = float("nan")
        first = bind(seen)
    if has_power(first) and first is not problem:  # its centre is that of the first data too
        problem = bind(transformed(data, first.data.transformation))
    sources = tuple(_as_recorded(p, record.get("priors", {})) for p in first.space.parameters)
    if sources == problem.space.parameters:
        return problem
    return _with_defaults(model, problem, sources)


def restored(
    model: Specification, bind: BindAny, data: Observations, record: Record, groups: Groups
) -> Result:
    """A fit or an estimate from what is kept of it, in a file or a pickle."""
    if "estimates" in groups:
        problem = bind(data, lambda name: True)
        return problem.estimate_class(model, estimate_draws(problem, groups, record))
    problem = bind_with_first_priors(model, lambda each: bind(each, None), data, record)
    return problem.fit_class(model, posterior_draws(problem, groups, record))


def lengthened(
    model: Specification, bind: Bind, problem: BoundModel, data: Observations
) -> BoundModel:
    """`problem` on data that go on from its own. It raises if the model does not allow them."""
    check_seasons(problem.every_component, data, len(problem.data.y))
    if (longer := problem.continued(data)) is None:
        longer = _with_defaults(model, bind(data), problem.space.parameters)
        longer.check()
    return longer
