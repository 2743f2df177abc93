"""Unconstrained coordinates for the parameters, and their prior density in them."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar, softplus
from bayes_ssm.autodiff.matrices import inverse_of_lower, product
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.parameters.parameter import CORRELATION, POSITIVE, REAL, Parameter
from bayes_ssm.parameters.polynomials import from_partials, partials_jacobian, to_partials
from bayes_ssm.parameters.prior import HalfNormal
from bayes_ssm.posterior.space import Space

COORDINATES = ("natural", "conditional", "unconditional")
_KNEE = math.log(math.e - 1)  # where softplus is one


@dataclass(frozen=True)
class Axis:
    """A map from the real line onto an interval. Zero goes to `guess`, so units drop out."""

    low: float
    high: float
    guess: float
    scale: float
    link: str = "exp"  # how a half line is reached: by "exp", "softplus" or "abs"

    @classmethod
    def within(cls, bounds: tuple[float, float], guess: float, scale: float) -> "Axis":
        low, high = bounds
        if not low < guess < high:
            middle, step = (low + high) / 2, abs(guess) or scale
            guess = middle if math.isfinite(middle) else low + step if guess <= low else high - step
        return cls(low, high, guess, scale)

    @property
    def _end(self) -> float:
        return self.low if math.isfinite(self.low) else self.high

    def __call__(self, u: Scalar) -> tuple[Scalar, Scalar]:
        """The value, and the log of its derivative."""
        width = self.high - self.low
        if math.isinf(self._end):
            return self.guess + self.scale * u, math.log(self.scale)
        if math.isinf(width):
            reach = self.guess - self._end
            if self.link == "abs":
                return self._end + reach * cast(Scalar, abs(1 + u)), math.log(abs(reach) / 2)
            if self.link == "softplus":
                size = softplus(u + _KNEE)
                return self._end + reach * size, u + _KNEE - size + math.log(abs(reach))
            return self._end + reach * np.exp(u), u + math.log(abs(reach))
        z = u + math.log((self.guess - self.low) / (self.high - self.guess))
        log_share = -softplus(-z)
        return self.low + width * np.exp(log_share), 2 * log_share - z + math.log(width)

    def inverse(self, x: float) -> float:
        """For any link but "abs"."""
        if math.isinf(self._end):
            return (x - self.guess) / self.scale
        size = (x - self._end) / (self.guess - self._end)
        if self.link == "softplus":
            return size + math.log(-math.expm1(-size)) - _KNEE
        u = math.log(size)
        if math.isinf(self.high - self.low):
            return u
        return u - math.log((self.high - x) / (self.high - self.guess))


def _axes(parameter: Parameter, with_prior: bool) -> list[Axis]:
    if parameter.is_polynomial:
        guess = cast(float, parameter.guess)
        return [Axis(*CORRELATION, guess * (k == 0), 1.0) for k in range(parameter.size)]
    each = parameter.each
    bounds = [parameter.bounds] * parameter.size
    if with_prior or parameter.through:
        bounds = [prior.support for prior in parameter.priors]
    if parameter.budget:  # a share of what is left
        bounds = [(0.0, 1.0)] * parameter.size
    rows = zip(bounds, each(parameter.guess), each(parameter.scale), strict=True)
    return [Axis.within(*row) for row in rows]


def _open_funnels(space: Space, theta: list[Scalar], stated: list[Scalar]) -> Scalar:
    """Let means range more widely where the rest say less of them. It gives the log Jacobian."""
    density: Scalar = 0.0
    for name, precision in {p.title: p.precision for p in space.free if p.precision}.items():
        root, cells = precision(space.values(theta)), [x for x in space if x[0].title == name]
        steps = [
            [(theta[place.start] - p.each(p.guess)[0]) / p.each(p.scale)[0] for p, place in cells]
        ]
        for (p, place), step in zip(cells, product(steps, inverse_of_lower(root))[0], strict=True):
            stated[place.start] = theta[place.start] = (
                p.each(p.guess)[0] + p.each(p.scale)[0] * step
            )
        density -= sum(np.log(row[i]) for i, row in enumerate(root))
    return density


class ParameterTransform:
    """A tape from u to theta and the log prior of u.

    Without `with_prior` the density is flat in u, so the peak is the likelihood's. A standard
    deviation is then |guess * (1 + u)|, and a gain a square, which makes a peak at zero an
    ordinary one.
    `coordinates` picks among those of Fruehwirth-Schnatter (2004, 7.5.4). Parameters named in
    `held` are someone else's to sample, and pass through as they are.
    """

    def __init__(
        self,
        space: Space,
        *,
        with_prior: bool = True,
        coordinates: str = "natural",
        held: Collection[str] = (),
        axes: Sequence[Axis] = (),
    ) -> None:
        self.space, self.held, self.coordinates = space, held, coordinates
        self.axes = list(axes) or [
            axis
            for p in space.free
            for axis in ([Axis(*REAL, 0, 1)] * p.size if p.name in held else _axes(p, with_prior))
        ]
        recorder = Recorder(space.size)
        pairs = [axis(u) for axis, u in zip(self.axes, recorder.inputs, strict=True)]
        theta, density = [x for x, _ in pairs], sum(slope for _, slope in pairs)
        stated = list(theta)  # what each prior is stated on
        for parameter, place in space:
            if parameter.is_polynomial and parameter.name not in held:
                partials = theta[place]
                theta[place] = [parameter.sign * phi for phi in from_partials(partials)]
                if not parameter.on_partials:
                    stated[place] = theta[place]
                    density += np.log(partials_jacobian(partials))
            elif parameter.role == "scale" and not with_prior:
                for i in range(place.start, place.stop):
                    theta[i] = abs(self.axes[i].guess * (1 + recorder.inputs[i]))
            elif parameter.role == "gain" and parameter.bounds == POSITIVE and not with_prior:
                for i in range(place.start, place.stop):
                    theta[i] = self.axes[i].guess * (1 + recorder.inputs[i] / 2) ** 2
        left: dict[str | None, Scalar] = {}
        for parameter in space.parameters:
            spent = parameter.cost * sum(parameter.fixed_values) if parameter.is_fixed else 0.0
            left[parameter.budget] = left.get(parameter.budget, 1.0) - spent
        for parameter, place in space:
            floors = parameter.floors(space.values(theta)) if parameter.budget else ()
            for i, floor in enumerate(floors, place.start):
                density += np.log(room := left[parameter.budget] / parameter.cost - floor)
                stated[i] = theta[i] = floor + theta[i] * room
                left[parameter.budget] -= parameter.cost * theta[i]
            if coordinates in parameter.factors:
                i, factor = place.start, parameter.factors[coordinates](space.values(theta))
                centre = rescaling_centre(parameter, coordinates)
                stated[i] = theta[i] = centre + factor * (theta[i] - centre)
                density += np.log(factor)
        space.apply_transforms(theta, held)
        if with_prior:
            density += _open_funnels(space, theta, stated)
            for parameter, place in space:
                if parameter.name not in held:
                    for prior, x in zip(parameter.priors, stated[place], strict=True):
                        density += prior.logpdf(x)
        density = density if with_prior else 0.0
        for parameter, place in space:
            if parameter.tilt and parameter.name not in held:
                density += parameter.tilt * sum(theta[place])
        self.tape = recorder.tape([*theta, density])
        self._packed = pack(self.tape)

    def softened(self, u: np.ndarray, signed: bool) -> tuple["ParameterTransform", np.ndarray]:
        """A transform in which sigmas and gains are linear above their values at u, and u in it.

        On the log scale, one that may be zero has a long tail on the left and a wall on the right,
        where NUTS diverges. With `signed`, a half normal one is the size of a signed number, which
        also opens the corner between two that can stand in for each other.
        """
        axes, moved = list(self.axes), u.copy()
        for parameter, place in self.space:
            for i in range(place.start, place.stop):
                if parameter.role in ("scale", "gain") and (axes[i].low, axes[i].high) == POSITIVE:
                    even = isinstance(parameter.priors[i - place.start], HalfNormal)
                    link = "abs" if signed and even and parameter.role == "scale" else "softplus"
                    axes[i] = dataclasses.replace(
                        axes[i], guess=cast(float, axes[i](u[i])[0]), link=link
                    )
                    moved[i] = 0.0
        return ParameterTransform(self.space, coordinates=self.coordinates, axes=axes), moved

    def constrain(self, u: np.ndarray) -> np.ndarray:
        """theta for each u along the last axis."""
        rows = np.array(u, dtype=float, order="C").reshape(math.prod(u.shape[:-1]), self.space.size)
        out = np.empty((len(rows), self.space.size + 1))
        evaluate(self._packed, rows, out)
        return out[:, :-1].reshape(u.shape)

    def unconstrain(self, theta: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`, for a transform with a prior and in natural coordinates."""
        values = list(theta)
        for parameter, place in self.space:
            if parameter.is_polynomial and parameter.name not in self.held:
                values[place] = to_partials(list(parameter.sign * theta[place]))
        return np.array([axis.inverse(x) for axis, x in zip(self.axes, values, strict=True)])

    def starts(self, scattered: int) -> list[np.ndarray]:
        """Points from which to look for peaks. They are the same on every call."""
        moved: dict[object, np.ndarray] = {None: np.zeros(self.space.size)}
        for parameter, place in self.space:
            axis = self.axes[place.start]
            for value in parameter.starts:
                if axis.low < value < axis.high:  # the cells of a table move together
                    point = moved.setdefault((parameter.title, value), np.zeros(self.space.size))
                    point[place.start] = axis.inverse(value)
        found = moved.values()
        spread = [
            0.0 if p.role == "location" else 0.8 for p in self.space.free for _ in range(p.size)
        ]
        return [*found, *np.random.default_rng(0).normal(0, spread, (scattered, self.space.size))]


def rescaling_centre(parameter: Parameter, coordinates: str) -> float:
    """The point about which other coordinates stretch a parameter."""
    if parameter.is_borrowed or parameter.priors[0].support not in (REAL, POSITIVE):
        raise ValueError(
            f"coordinates={coordinates!r} needs a prior on {parameter.name} with no bounds of its "
            "own. Use such a prior, or the natural coordinates."
        )
    return cast(float, parameter.guess) if parameter.priors[0].support == REAL else 0.0
