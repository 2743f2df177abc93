"""Learning how far to centre each component, from a few draws of the posterior.

For each coordinate, the variance of its score times its own variance is at least one. For a
parameter it is the information in y and x over that in y alone, which sets the rate of a Gibbs
sampler (Meng and van Dyk 1997). NUTS moves x too, with a diagonal mass matrix, so for it the mean
ratio over x counts as well.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import xarray as xr

from bayes_ssm.inference.chains import Chains
from bayes_ssm.inference.laplace import plain
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import FORMS, Choice
from bayes_ssm.posterior.transform import ParameterTransform

Forms: TypeAlias = dict[str, Choice]

DRAWS = 100
GROUP = "centring"
_STARTS = [FORMS[name] for name in ("centred", "noncentred", "disturbance")]
_POWERS = 0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0


def _neighbours(choice: Choice, by_time: bool) -> Iterator[list[Choice]]:
    change = functools.partial(dataclasses.replace, choice)
    weights = [change(weights=x, trust=1.0) for x in (0.0, 0.5, 0.9, 1.0)]
    weights += [change(weights=None, trust=x) for x in (0.3, 1.0, 10.0, 100.0, 1000.0) if by_time]
    yield [change(power=x) for x in _POWERS]
    yield weights
    yield [change(is_path=not choice.is_path)]


def learn(
    augment: Callable[[Forms], Augmented],
    transform: ParameterTransform,
    u: np.ndarray,
    states: np.ndarray,
    sampler: str,
) -> Forms:
    """`u` and `states` are the draws, a row each. The search moves one setting at a time."""
    thetas, k, coordinates = transform.constrain(u), u.shape[1], plain(transform)

    @functools.cache
    def cost(*pairs: tuple[str, Choice]) -> float:
        augmented = augment(dict(pairs))
        xs = [
            augmented.missing_data(*pair)[augmented.free]
            for pair in zip(thetas, states, strict=True)
        ]
        points, log_density = np.hstack([u, xs]), augmented.log_density(coordinates)
        ratios = points.var(axis=0) * np.mean([log_density(x)[1] ** 2 for x in points], axis=0)
        if sampler == "nuts":  # the few parameters must count as much as the many states
            ratios = np.r_[ratios[:k], ratios[k:].mean() if len(xs[0]) else 0.0]
        return float(np.nan_to_num(ratios[: k + (sampler == "nuts")].sum(), nan=np.inf))

    first = augment({})
    labels, by_time = list(first.places), first.problem.is_plain and first.is_simple
    forms = min((dict.fromkeys(labels, x) for x in _STARTS), key=lambda x: cost(*x.items()))
    for label in labels * 2:
        for step in range(4):
            options = [_STARTS, *_neighbours(forms[label], by_time)][step]
            trials = (forms | {label: option} for option in [forms[label], *options])
            forms = min(trials, key=lambda x: cost(*x.items()))
    return forms


def noted(run: Chains, forms: object, seconds: float) -> Chains:
    """With what was learnt, and the time that it took. A weight that follows time is NaN."""
    assert isinstance(forms, dict)
    columns = {"weight": "weights", "power": "power", "is_path": "is_path"}
    found = {
        name: ("component", np.array([getattr(x, key) for x in forms.values()], float))
        for name, key in columns.items()
    }
    run.groups |= {GROUP: xr.Dataset(found, {"component": list(forms)})}
    run.seconds += seconds
    return run
