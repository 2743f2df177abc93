"""Seasonal ARIMA."""

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.autoregression import coefficients, companion, polynomial
from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    drive_of,
    is_on,
    whole_number,
)
from bayes_ssm.components.compact import Cell, Compactable, CompactBlock
from bayes_ssm.data import labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.plain import Ordered
from bayes_ssm.parameters.polynomials import lags, multiply


def _unit_roots(given: Ordered[float]) -> tuple[float, ...]:
    """A polynomial's coefficients, checked to be those of a differencing operator."""
    try:
        c = np.array(given, dtype=float)
    except (TypeError, ValueError):
        c = np.zeros(0)
    valid = c.ndim == 1 and len(c) > 1 and c[0] == 1 and np.isfinite(c).all()
    # Repeated roots are found only roughly, but roots on the circle also make it a palindrome.
    if not (valid and np.allclose(c[::-1], c * c[-1]) and np.allclose(abs(np.roots(c)), 1, 1e-3)):
        raise ValueError(
            "differencing should be the coefficients, from the 1 on, of a polynomial with every "
            f"root on the unit circle, such as [1, 1, 1, 1] for 1 + L + L^2 + L^3, not {given!r}."
        )
    return tuple(c.tolist())


@dataclass(frozen=True, repr=False)
class ARIMA(Dynamic, Compactable):
    """ARIMA `order` (p, d, q) by `seasonal_order` (P, D, Q, period), stationary and invertible.

    The MA polynomial is 1 + theta L + ... . `mean` is that of the differenced series. For a pure
    ARIMA model, switch the noise off with `family=Normal(sigma=0)`.

    `differencing` is one more factor with unit roots: [1, 1, 1, 1] is 1 + L + L^2 + L^3.
    """

    order: Ordered[int]
    seasonal_order: Ordered[int] | None = None
    mean: PriorLike = False
    _: KW_ONLY
    phi: PriorLike = None
    theta: PriorLike = None
    seasonal_phi: PriorLike = None
    seasonal_theta: PriorLike = None
    sigma: PriorLike = None
    kappa: PriorLike = None
    differencing: Ordered[float] | None = None

    default_name = "arima"
    keywords = ("mean", "phi", "theta", "seasonal_phi", "seasonal_theta", "sigma", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, form in (("order", "p, d, q"), ("seasonal_order", "P, D, Q, period")):
            given = getattr(self, name)
            if given is None and name == "seasonal_order":
                continue
            if not isinstance(given, tuple) or len(given) != form.count(",") + 1:
                raise ValueError(f"ARIMA's {name} should be ({form}), not {given!r}.")
            checked = tuple(whole_number(item, f"Each of ({form})", 0) for item in given)
            object.__setattr__(self, name, checked)
        if any(self.seasonal_part[:3]):
            whole_number(self.seasonal_part[3], "ARIMA's seasonal period", 2)
        if self.differencing is not None:
            object.__setattr__(self, "differencing", _unit_roots(self.differencing))
            if is_on(self.mean) and not self.is_integrated:
                raise ValueError("A purely seasonal ARIMA has no mean. Add an Intercept instead.")

    @property
    def seasonal_part(self) -> tuple[int, int, int, int]:
        return cast("tuple[int, int, int, int] | None", self.seasonal_order) or (0, 0, 0, 1)

    @property
    def differences(self) -> dict[int, float]:
        (_, d, _), (_, D, _, s) = self.order, self.seasonal_part
        other = dict(enumerate(self.differencing or [1.0]))
        return multiply(*[lags([1.0], -1)] * d, *[lags([1.0], -1, s)] * D, other)

    @property
    def is_integrated(self) -> bool:
        """Whether it has a unit root at frequency zero."""
        return abs(sum(self.differences.values())) < 1e-9

    def polynomials(self, values: Values) -> list[dict[int, Scalar]]:
        """The AR and MA polynomials, with their seasonal factors."""
        return [
            multiply(
                lags(coefficients(values, keyword), sign),
                lags(coefficients(values, f"seasonal_{keyword}"), sign, self.seasonal_part[3]),
            )
            for keyword, sign in (("phi", -1), ("theta", 1))
        ]

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of stationary states and of lagged values."""
        (p, d, q), (P, D, Q, s) = self.order, self.seasonal_part
        return max(p + P * s, q + Q * s + 1), d + D * s + len(self.differencing or [1]) - 1

    @property
    def size(self) -> int:
        return sum(self._sizes)

    @property
    def has_level(self) -> bool:
        return is_on(self.mean) or self.is_integrated

    def parameters(self, units: Units) -> list[Parameter]:
        (p, _, q), (P, _, Q, _) = self.order, self.seasonal_part
        found = polynomial(self, "phi", p, "ar") + polynomial(self, "theta", q, "ma")
        found += polynomial(self, "seasonal_phi", P, "ar")
        found += polynomial(self, "seasonal_theta", Q, "ma")
        if is_on(self.mean) and self._sizes[1]:
            found.append(self.location("mean", 0.0, units.step * self.seasonal_part[3]))
        elif is_on(self.mean):
            found.append(self.mean_parameter("mean", units))
        return [*found, self.drive(units, 2 * units.step if self._sizes[1] else units.reach)]

    def _slipped(self, calendar: Calendar, steps: np.ndarray) -> list[str]:
        """Lags count rows, so a skipped date or a change of the clocks pairs the wrong seasons."""
        *orders, period = self.seasonal_part
        cycle = calendar.cycle_for(period, np.zeros(len(calendar), bool)) if any(orders) else None
        if cycle is None or cycle.measure in ("smooth", "day", "week"):
            return []
        steps = steps[steps >= period]
        dates, earlier = calendar.at(steps), calendar.at(steps - period)
        if not len(slipped := dates[cycle.positions(dates) != cycle.positions(earlier)]):
            return []
        mend = "Pass absent='gaps' to keep a row for every absent date"
        if period != cycle.period:
            mend = f"A {cycle.name} has {cycle.period:g} steps here: give that as the period"
        elif not calendar.skips:
            mend = "Put the dates on the local clock with .tz_localize(None), one row for each"
        return [
            f"The seasonal lags of {self.label} count {period} rows, which at "
            f"{labels.show_some(slipped)} is another time of the {cycle.name}, so the seasonal "
            f"pattern slips. {mend}, or use Seasonal({cycle.name!r}), which follows the calendar."
        ]

    def doubts(self, data: Observations) -> list[str]:
        return self._slipped(data.calendar, np.arange(len(data.y)))

    def forecast_doubts(self, frame: Frame) -> list[str]:
        return self._slipped(frame.calendar, frame.steps)

    def block(self, values: Values, frame: Frame) -> Block:
        # The states are a pure autoregression x and its lags, then the lags of the component.
        (size, lagged), (ar, ma) = self._sizes, self.polynomials(values)
        loadings = ma | {size + lag - 1: -value for lag, value in self.differences.items() if lag}
        mean = values.get("mean", 0.0)
        states = [
            State(
                Term(loadings[j]) if j in loadings else None,
                drive=drive_of(values) if j == 0 else 0.0,
                constant=mean if j == size else 0.0,
                diffuse=j >= size,
            )
            for j in range(size + lagged)
        ]
        transition = companion({lag - 1: -value for lag, value in ar.items() if lag}, size)
        if lagged:
            transition |= companion(loadings, lagged, top=size)
        return Block(states, transition, [Term(mean)] if "mean" in values else [])

    @property
    def _compact_sizes(self) -> tuple[int, int]:
        (p, _, q), (P, _, Q, s) = self.order, self.seasonal_part
        return max(self._sizes[1], q + Q * s + 1), p + P * s

    @property
    def is_compactable(self) -> bool:
        return sum(self._compact_sizes) < self.size - 1

    def compact_block(self, values: Values, frame: Frame) -> CompactBlock:
        # State j is what the past has added to the value j steps ahead (Bell 2004, 12.9), and the
        # lags of x follow. With no AR part only Q has parameters, and its gradient is the cheapest.
        (ahead, past), (ar, ma) = self._compact_sizes, self.polynomials(values)
        states = [State(diffuse=j < self._sizes[1]) for j in range(ahead + past)]
        states[0] = states[0]._replace(loading=Term(1.0), constant=values.get("mean", 0.0))
        transition: dict[tuple[int, int], Scalar] = {(j, j): 0.0 for j in range(ahead + past)}
        transition |= {(j - 1, j): 1.0 for j in range(1, ahead)}
        transition |= {(lag - 1, 0): -value for lag, value in self.differences.items() if lag}
        transition |= {(j, j - 1): 1.0 for j in range(ahead + 1, ahead + past)}
        takes = ma | ({ahead: 1.0} if past else {})  # each state's share of the next x
        for j, share in takes.items():
            transition |= {(j, ahead + lag - 1): -share * c for lag, c in ar.items() if lag}
        shocks = {j: share * values["sigma"] for j, share in takes.items()}
        cells = [Cell("Q", i, j, a * b) for i, a in shocks.items() for j, b in shocks.items()]
        return CompactBlock(states, transition, cells=cells)
