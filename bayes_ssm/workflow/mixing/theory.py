"""Where centring should win, by Fruehwirth-Schnatter (2004). It is known only for an AR(1)."""

import numpy as np

from bayes_ssm.components import AR
from bayes_ssm.data.types import Params
from bayes_ssm.linear_gaussian.problem import plain_gaussian
from bayes_ssm.posterior.problem import Problem


def predict(problem: Problem, truth: Params) -> dict[str, object]:
    """D of (7.7), the ratio of the two sides of (7.10), and the form that the ratio favours.

    (7.10) is stated for Z = 1. It compares the precisions of the mean given each form's path,
    so a varying Z enters through its mean square, as in (7.7).
    """
    if plain_gaussian(problem) is None or len(problem.components) != 1:
        return {}
    part, values = problem.components[0], problem.space.values(problem.space.theta(truth))
    if not (isinstance(part, AR) and part.p == 1):
        return {}
    names = [part.full_name("phi"), part.full_name("sigma"), "noise_sigma"]
    phi, sigma, noise = (np.float64(values[name]) for name in names)
    signal = sigma**2 * (np.nanmean(problem.data.columns[part.times] ** 2) if part.times else 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        share, ratio = signal / (signal + noise**2), signal / ((1 - phi) * noise) ** 2
    return {"D": share, "ratio": ratio, "theory": "centred" if ratio > 1 else "noncentred"}
