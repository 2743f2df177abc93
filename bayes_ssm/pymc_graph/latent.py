"""Components as a tensor, for a likelihood of the user's own."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.components.base import Frame, named_parts, whole_number
from bayes_ssm.data.observations import future_columns, prepare
from bayes_ssm.inference.method import Method
from bayes_ssm.kernels.paths.entries import Tapped, tapped
from bayes_ssm.kernels.paths.form import START
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import FORMS, Parameterisation
from bayes_ssm.linear_gaussian.latent import ahead, latent_problem, start_priors
from bayes_ssm.linear_gaussian.layout import check_form
from bayes_ssm.linear_gaussian.pseudo import Pseudo
from bayes_ssm.linear_gaussian.structure import from_last_time
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.evaluation import at_start
from bayes_ssm.pymc_graph.inputs import Given
from bayes_ssm.pymc_graph.ops import shared_record
from bayes_ssm.pymc_graph.path_ops import Walk
from bayes_ssm.pymc_graph.paths import Path
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, floors

Tensor: TypeAlias = TensorVariable


class _Added(NamedTuple):
    problem: Pseudo
    theta: TensorVariable
    last: TensorVariable  # the states at the last time


def _added_to(model: pm.Model) -> dict[str, _Added]:
    return vars(model.root).setdefault("_bayes_ssm_latents", {})


def _register(path: Path, theta: TensorVariable, means: np.ndarray, sds: np.ndarray) -> None:
    whole, problem = path.augmented, path.augmented.problem
    diffuse = problem.template.layout.diffuse
    own = [j for j in diffuse.tolist() if j in path.states]

    def source(
        thetas: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Mapping[int, np.ndarray]]:
        first = problem.draw_starts(thetas, rng)
        first[:, diffuse] = rng.normal(means[diffuse], sds[diffuse], (len(thetas), len(diffuse)))
        return first, {}

    def more(x: TensorVariable, _: TensorVariable) -> TensorVariable:
        starts = x[np.array(own) - path.states.start]
        return pm.logp(pm.Normal.dist(means[own], sds[own]), starts).sum()

    start = whole.missing_data(problem.space.guess(), np.tile(means, (len(problem.y), 1)))
    path.register(theta, start, source, more if own else None)


def add_latent(
    components: Any,
    name: str,
    index: Any,
    X: object,
    parameterisation: Parameterisation,
    scale: float,
    mean: float,
    absent: str,
) -> TensorVariable:
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError("`latent` adds variables to a PyMC model. Call it in `with pm.Model():`.")
    form = (
        Method.of("nuts", parameterisation, "auto").settled("nuts", "noncentred").parameterisation
    )
    if isinstance(form, str) and form not in FORMS:
        raise ValueError(f"A latent is a path, so it has one of the forms {list(FORMS)}.")
    if not np.iterable(index):
        index = pd.RangeIndex(whole_number(index, "index, as a number of steps,", 1))
    parts, blank = named_parts(components), pd.Series(0.0, pd.Index(index))
    needs = list(dict.fromkeys(column for part in parts for column in part.needs))
    given = Given(blank, X, needs, at_start)
    given.lay_on(data := prepare(blank, given.X, needs, absent=absent, allow_constant=True), absent)
    check_form(problem := latent_problem(parts, data, scale, mean), form)
    columns = {column: given.column(column) for column in given.columns}
    live = dataclasses.replace(GraphData.fixed(problem), columns=columns)
    whole, time = Augmented(problem, form, problem.space.guess), add_dim("time", blank.index)
    taps = [(0, j) for each in problem.placed for j in each.states]
    rows = slice(None) if given.is_in_place else given.steps
    with pm.Model(name):
        theta, effects, last = add_parameters(problem.space, "natural"), [], [pt.zeros(0)]
        for place in range(len(parts)):
            _register(path := Path(whole, place, live), theta, *start_priors(problem))
            label = path.label + "_effect" * (path.label in problem.space.layouts)  # an intercept
            effects.append(pm.Deterministic(label, path.effect(theta)[rows], dims=time))
            if path.states:  # a graph of its own, so that sampling taps nothing
                last.append(Path(whole, place, live, taps).walk(theta, path.x)[0][-1, 1:])
    _added_to(model)[model.name_for(name)] = _Added(problem, theta, pt.concatenate(last))
    return pm.Deterministic(name, sum(effects, pt.zeros(len(blank))), dims=time)


def add_forecast(name: str, steps: int, X: object) -> TensorVariable:
    model = pm.modelcontext(None)
    if model.name_for(name) not in _added_to(model):
        raise ValueError(f"This model has no latent {name!r}. It has {list(_added_to(model))}.")
    problem, theta, last = _added_to(model)[model.name_for(name)]
    data = problem.data
    index, columns = future_columns(data, steps, X)
    frame = Frame(len(data.y) + np.arange(steps), columns, data.calendar.followed_by(index))
    walker = ahead(problem, from_last_time(frame, data))
    is_start = np.zeros(walker.form.size, bool)
    is_start[walker.form.states[: min(walker.form.size, walker.template.layout.m), START]] = True
    x = pt.set_subtensor(pt.zeros(len(is_start))[is_start], last)
    if count := int((~is_start).sum()):
        x = pt.set_subtensor(x[~is_start], pm.Normal(f"{name}_forecast_shocks", shape=count))
    packed = shared_record(Tapped(np.zeros((0, 2), np.int64), walker), f"{name}_forecast_template")
    path = Walk(tapped)(packed, floors(problem.space), theta, x, pt.zeros((steps + 1, 1)))[0]
    return pm.Deterministic(f"{name}_forecast", path[1:, 0], dims=add_dim("forecast_time", index))
