"""A posterior in ArviZ's container, with every group that its diagnostics read."""

from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
import xarray as xr

from bayes_ssm.data.observations import Observations
from bayes_ssm.inference.chains import Groups
from bayes_ssm.posterior import priors
from bayes_ssm.posterior.conditional import Conditional
from bayes_ssm.posterior.jacobian import in_place_of_y
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.storage import data_groups

DRAWS = ("chain", "draw")


def container(groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """A DataTree from ArviZ 1 on, and an InferenceData before."""
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    import arviz as az

    return az.InferenceData(**groups)


def dated_data(data: Observations) -> Groups:
    time = {"time": data.calendar.index.rename("time")}
    return {name: each.assign_coords(time) for name, each in data_groups(data).items()}


def by_parameter(space: Space, thetas: np.ndarray, fixed: float | None = None) -> xr.Dataset:
    """From an array (chain, draw, parameter). `fixed` stands in for the fixed cells of a table."""
    layouts, arrays = space.layouts, space.split(thetas, fixed)
    coords: dict[str, object] = dict(zip(DRAWS, map(np.arange, thetas.shape), strict=False))
    coords |= {
        dim: list(each) for layout in layouts.values() for dim, each in layout.coords.items()
    }
    return xr.Dataset({k: ((*DRAWS, *layouts[k].coords), x) for k, x in arrays.items()}, coords)


def _known(group: xr.Dataset) -> xr.Dataset:
    return group[[name for name, x in group.items() if not x.isnull().any()]]


def _log_prior(space: Space, thetas: np.ndarray) -> xr.Dataset:
    logs = priors.log_prior(space, np.concatenate(list(thetas)))
    for parameter, place in space:
        if parameter.table and parameter.table.is_correlation:  # each cell is shown twice
            logs[:, place] /= 2
    return _known(by_parameter(space, logs.reshape(thetas.shape), 0.0))


def prior_groups(problem: Problem, count: int, rng: np.random.Generator) -> Groups:
    """One chain of draws of the parameters, and a new series for each."""
    for parameter in priors.unknown(problem.space)[:1]:
        raise ValueError(
            f"Only PyMC knows the prior on {parameter.name}. To draw from it, call `build` and "
            "then pm.sample_prior_predictive."
        )
    thetas, y = problem.prior_draws(count, rng), dated_data(problem.data)["observed_data"]["y"]
    with np.errstate(all="ignore"):
        series = in_place_of_y(problem, problem.replicates(thetas, rng), thetas)
    prior = _known(by_parameter(problem.space, thetas[None]))
    coords = {"chain": [0], "draw": np.arange(count), **y.coords}
    return {
        "prior": prior,
        "prior_predictive": xr.Dataset({"y": ((*DRAWS, *y.dims), series[None])}, coords),
    }


def _scored(group: xr.Dataset, scored: np.ndarray) -> xr.Dataset:
    """Only the values that have a density, since ArviZ takes no NaN."""
    times = scored.reshape(len(scored), -1)
    group = group.isel(time=times.any(axis=1))
    if (times := times[times.any(axis=1)]).all():
        return group
    rows, columns = (xr.DataArray(x, dims="cell") for x in np.nonzero(times))
    return group.isel(time=rows, series=columns).assign_coords(cell=np.arange(len(rows)))


def every_group(
    draws: Draws, kept: np.ndarray, law: Conditional, rng: np.random.Generator
) -> Groups:
    """For the draws `kept` of each chain, whose pointwise laws are `law`."""
    problem, thetas = draws.problem, draws.thetas[:, kept]
    groups = {name: draws.groups[name].isel(draw=kept) for name in ("posterior", "sample_stats")}
    groups |= dated_data(problem.data)
    y, labels = groups["observed_data"]["y"], {x: groups["posterior"][x].values for x in DRAWS}

    def like_y(values: np.ndarray) -> xr.Dataset:
        array = (*DRAWS, *y.dims), values.reshape(*thetas.shape[:2], *y.shape)
        said = {"pointwise": law.form, "method": law.method}
        return xr.Dataset({"y": (*array, said)}, labels | dict(y.coords), said)

    groups["log_likelihood"] = like_y(law.logpdf)
    groups["log_prior"] = _log_prior(problem.space, thetas).assign_coords(labels)
    if law.draw is not None:
        with np.errstate(all="ignore"):
            groups["posterior_predictive"] = like_y(law.draw(rng))
    try:
        groups |= prior_groups(problem, min(len(law.logpdf), 1000), rng)
    except ValueError as reason:
        warn_of([f"The groups prior and prior_predictive are left out. {reason}"], 4)
    scored = ~np.isnan(law.logpdf).any(axis=0)
    for name in {
        "log_likelihood",
        "observed_data",
        "posterior_predictive",
        "prior_predictive",
    } & set(groups):
        groups[name] = _scored(groups[name], scored)
    if getattr(problem.family, "is_discrete", False):  # ArviZ picks its plots by the type
        for name in {"observed_data", "posterior_predictive", "prior_predictive"} & set(groups):
            groups[name] = groups[name].clip(max=2.0**62).fillna(0).astype(np.int64)
    return {name: each.copy(deep=True) for name, each in groups.items() if each.data_vars}
