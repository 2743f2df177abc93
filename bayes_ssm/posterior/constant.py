"""A series that never moves, which has a posterior only if its noise cannot shrink to nothing."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.parameter import Parameter


def constant_series(data: Observations) -> Iterator[tuple[str | None, float, int]]:
    """The name (among several), the value and the number of observations of each."""
    columns = data.y.reshape(len(data.y), -1).T
    for name, column in zip(data.series or [None], columns, strict=True):
        if len(seen := column[np.isfinite(column)]) and seen.min() == seen.max():
            yield name, float(seen[0]), len(seen)


def sets_spread(parameter: Parameter) -> bool:
    if "_sv_" in parameter.name:
        return parameter.keyword == "mean"
    is_size = parameter.role == "scale" or parameter.keyword.endswith("sigma")
    return is_size or parameter.keyword in ("omega", "shape")


def _is_held(parameter: Parameter, count: int) -> bool:
    """Whether it keeps a spread from zero, against a likelihood like 1 / spread ** count."""
    if parameter.is_borrowed:
        return True
    if parameter.is_fixed:
        return parameter.keyword == "mean" or any(parameter.fixed_values)
    if parameter.through:
        return False
    if parameter.keyword == "shape":
        return all(math.isfinite(prior.support[1]) for prior in parameter.priors)
    if parameter.keyword == "mean":
        return all(math.isfinite(prior.support[0]) for prior in parameter.priors)
    # A prior that wins only below this would leave the posterior to rounding errors.
    small = 1e-10 * parameter.each(parameter.guess)[0]
    return all(
        prior.support[0] > 0
        or float(np.asarray(prior.logpdf(2 * small) - prior.logpdf(small))) > count * math.log(2)
        for prior in parameter.priors
    )


def check_noise(
    data: Observations, parameters: Sequence[Parameter], starts: int, *, with_priors: bool
) -> None:
    """Raise for a constant series whose spread is free to vanish."""
    spreads, constant = [p for p in parameters if sets_spread(p)], list(constant_series(data))
    for name, value, count in constant:
        own = [p for p in spreads if name is None or p.name.endswith(f"[{name}]")]
        shared = [p for p in spreads if name is not None and p.name == "noise_sigma"]
        if any(not p.is_fixed for p in shared) and len(constant) < len(data.series):
            continue  # the other series measure it
        if with_priors and count <= max(1, starts // max(1, len(data.series))):
            continue  # the likelihood is flat
        if not any(_is_held(p, count) for p in own + shared if with_priors or p.is_fixed):
            y = "y" if name is None else f"y[{name!r}]"
            raise ValueError(
                f"{y} is constant: every value is {value:g}, so the likelihood grows without bound "
                "as the noise shrinks. Check the column, or fix the size of the noise."
            )
