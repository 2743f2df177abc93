"""An average as it is stored: all its draws in one array, since each variable is slow to write."""

import dataclasses
import math

import numpy as np
import xarray as xr

from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.inference.chains import Groups
from bayes_ssm.parameters.stored import decode, encode
from bayes_ssm.results.draws import Record
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.auto.fitting import Average

_OWN_CALENDAR = ("cycles", "note")  # what a candidate's seasonals add to the calendar


def _layout(group: xr.Dataset, values: list[np.ndarray]) -> Record:
    """Its variables are added to `values`."""
    variables = {}
    for name, x in group.data_vars.items():
        place = {"start": sum(map(len, values)), "shape": x.shape}
        variables[name] = place | {"dims": x.dims, "type": x.dtype.name}
        values.append(x.values.astype(float).ravel())
    labels = {name: x.values.tolist() for name, x in group.coords.items()}
    attrs = {name: np.asarray(x).tolist() for name, x in group.attrs.items()}
    return {"variables": variables, "labels": labels, "attrs": attrs}


def _group(layout: Record, values: np.ndarray) -> xr.Dataset:
    variables = {}
    for name, x in layout["variables"].items():
        flat = values[x["start"] :][: math.prod(x["shape"])]
        variables[name] = x["dims"], flat.reshape(x["shape"]).astype(x["type"])
    return xr.Dataset(variables, layout["labels"], layout["attrs"])


def packed(average: Average) -> tuple[Record, Groups]:
    entries, values = [], [np.zeros(0)]
    for name, weight in average.weights.items():
        own = draws_of(fit := average.fits[name])
        calendar = own.problem.data.calendar.to_dict()
        entry = {"name": name, "model": encode(fit.model), "record": own.record}
        entry |= {"weight": weight, "prior": average.priors[name]}
        entry["calendar"] = {key: calendar[key] for key in _OWN_CALENDAR}
        entry["groups"] = {key: _layout(group, values) for key, group in own.groups.items()}
        entries.append(entry)
    record: Record = {"seed": average.leader.seed, "candidates": entries, "found": average.found}
    record |= {"notes": average.notes, "updated_by": average.updated_by}
    return record, {"candidates": xr.Dataset({"values": ("place", np.concatenate(values))})}


def unpacked(data: Observations, record: Record, groups: Groups) -> Average:
    fits, entries, calendar = {}, record["candidates"], data.calendar.to_dict()
    values = groups["candidates"]["values"].values
    for entry in entries:
        own = {key: _group(layout, values) for key, layout in entry["groups"].items()}
        its = dataclasses.replace(data, calendar=Calendar.from_dict(calendar | entry["calendar"]))
        model = decode(entry["model"])
        fits[entry["name"]] = model._restore(its, entry["record"], own)  # noqa: SLF001
    priors, weights = ({x["name"]: x[key] for x in entries} for key in ("prior", "weight"))
    return Average(fits, priors, weights, record["found"], record["notes"], record["updated_by"])
