"""A fitted Gaussian model as it would be under the null hypothesis of a test for cycles."""

import dataclasses
import math
import warnings
from collections.abc import Callable

import numpy as np

from bayes_ssm.components import Cycle, Level, Seasonal, Trend
from bayes_ssm.components.base import Component
from bayes_ssm.families import Normal
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.checks import mean_columns
from bayes_ssm.linear_gaussian.problem import GaussianProblem, plain_gaussian
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.stats.cycles.sample import waves_at
from bayes_ssm.stats.cycles.setup import NullModel

FAINT = 1e-4  # as a share of y's usual step, below which a standard deviation is as good as zero


def null_model(
    result: Problem, point: np.ndarray, frequencies: np.ndarray, against: str
) -> NullModel:
    """The model less its components at these frequencies, and with the rest as estimated.

    A unit root is the model as it stands.
    """
    if (fitted := plain_gaussian(result)) is None or not isinstance(fitted.family, Normal):
        raise TypeError(
            "A parametric test needs the mle or fit of a Gaussian StateSpace of one series, with "
            "constant variances. For another model, pass its series or its residuals."
        )
    data, step = fitted.data, fitted.structure.units.step
    n, values = len(data.y), fitted.space.values(point)
    parts = [_reduced(part, values, frequencies, against) for part in fitted.components]
    tested = [old for old, new in zip(fitted.components, parts, strict=True) if new is not old]
    sloped = any(isinstance(p, Level) and f"{p.label}_drift" in values for p in tested)
    trends = [part for part in tested if isinstance(part, Trend)]
    if against == "stationary":
        if trends:
            raise ValueError("A test of a unit root needs Level() or Level(drift=True), not Trend.")
        problem, theta = fitted, point
        sloped = sloped and not isinstance(getattr(tested[0], "drift", None), float)
        if any(values.get(f"{part.label}_sigma", step) < FAINT * step for part in tested):
            warnings.warn(
                "The tested component's sigma is about zero, so the fit has no unit root to "
                "test, and the p-value means little. Test against='nonstationary' instead.",
                stacklevel=7,
            )
    else:
        kept = [part for part in parts if part is not None]
        # The tested component may have taken all the noise, and the null must have some.
        family = dataclasses.replace(fitted.family, sigma=max(values["noise_sigma"], FAINT * step))
        problem = GaussianProblem(kept, family, data, lambda name: True)
        theta = np.hstack([[], *(values[p.name] for p in problem.space.free)])
        sloped = sloped or any(not part.damped for part in trends)

    def errors(column: np.ndarray) -> np.ndarray:
        y = np.where(np.isnan(data.y), np.nan, column)[:, None]
        error, variance = Passes(problem.template, y, theta).innovations()
        return (error / np.sqrt(variance))[:, 0]

    at_zero = errors(np.zeros(n))

    def whiten(columns: np.ndarray) -> np.ndarray:
        """Only the first column, y, has the model's mean in it."""
        found = np.column_stack([errors(column) for column in columns.T])
        found[:, 1:] -= at_zero[:, None]
        return found

    _check_roots(errors, at_zero, frequencies, step, wanted=against == "stationary")
    named = mean_columns(problem.structure, problem.space, problem.frame)
    controls = [column for name, column in named if name in problem.space.names]
    if 0 in frequencies and against != "stationary":
        controls += [np.arange(n)] * sloped
        controls = [
            column for column in controls if np.nanstd(column) > 1e-9 * np.nanmax(np.abs(column))
        ]
    return NullModel(data.y, np.reshape(controls, (len(controls), n)).T, whiten, int(sloped))


def _reduced(
    part: Component, values: Values, frequencies: np.ndarray, against: str
) -> Component | None:
    """The component without what it has at these frequencies, or None if that is all of it."""

    def is_tested(frequency: float, tolerance: float = 1e-9) -> bool:
        return any(math.isclose(frequency, each, rel_tol=tolerance) for each in frequencies)

    if part.multiplier is not None:
        return part
    if isinstance(part, Level | Trend) and is_tested(0.0):
        return None
    if isinstance(part, Cycle) and is_tested(1 / values[f"{part.label}_period"], 0.02):
        if against != "nonstationary":
            raise ValueError(
                f"The fit's {part.label} is stationary, and can stand in for the noise, so it does "
                f"not serve against={against!r}. Fit Seasonal(period, harmonics=1) in its place."
            )
        return None
    if isinstance(part, Seasonal):
        others = [j for j in part.kept_harmonics if not is_tested(j / part.steps)]
        if len(others) == len(part.kept_harmonics):
            return part
        if others and part.form != "trig":
            raise ValueError("To test only some harmonics of a Seasonal, fit it with form='trig'.")
        return dataclasses.replace(part, harmonics=others) if others else None
    return part


def _check_roots(
    errors: Callable[[np.ndarray], np.ndarray],
    at_zero: np.ndarray,
    frequencies: np.ndarray,
    step: float,
    *,
    wanted: bool,
) -> None:
    """A model has a unit root, or a diffuse wave, where a wave leaves no trace in its errors."""
    waves, each = waves_at(list(frequencies), len(at_zero))
    for wave, frequency in zip(waves.T, each, strict=True):
        if (np.nanmax(np.abs(errors(step * wave) - at_zero)) < 1e-7) == wanted:
            continue
        where = f"period {1 / frequency:g}" if frequency else "frequency zero"
        if wanted:
            piece = f"Seasonal({1 / frequency:g}, harmonics=1)" if frequency else "Level()"
            raise ValueError(f"The fitted model has no unit root at {where}. Fit it with {piece}.")
        raise ValueError(
            f"The model has a root at {where} that the test cannot take out, such as an ARIMA's "
            "differences or a regressor. State it with Level, Trend or Seasonal."
        )
