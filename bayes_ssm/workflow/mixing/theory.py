"""Where centring should win, by Fruehwirth-Schnatter (2004). It is known only for an AR(1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_ssm.components import AR
from bayes_ssm.families import Normal
from bayes_ssm.models.state_space.model import StateSpace
from bayes_ssm.posterior.problem import Problem


def predict(model: Any, problem: Problem, truth: Mapping[str, Any]) -> dict[str, Any]:
    """D of (7.7), the ratio of the two sides of (7.10), and the form that the ratio favours.

    (7.10) is stated for Z = 1. It compares the precisions of the mean given each form's path,
    so a varying Z enters through its mean square, as in (7.7).
    """
    if not isinstance(model, StateSpace) or len(model.components) != 1:
        return {}
    part, values = model.components[0], problem.space.values(problem.space.theta(truth))
    if not (isinstance(part, AR) and part.p == 1 and isinstance(model.family, Normal)):
        return {}
    names = [part.full_name("phi"), part.full_name("sigma"), "noise_sigma"]
    if not all(name in values for name in names):  # a variance has dynamics of its own
        return {}
    phi, sigma, noise = (np.float64(values[name]) for name in names)
    signal = sigma**2 * (np.nanmean(problem.data.columns[part.times] ** 2) if part.times else 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        share, ratio = signal / (signal + noise**2), signal / ((1 - phi) * noise) ** 2
    return {"D": share, "ratio": ratio, "theory": "centred" if ratio > 1 else "noncentred"}
