"""Seasonal ARIMA."""

from dataclasses import KW_ONLY, dataclass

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
from bayes_ssm.parameters.parameter import Given, Parameter
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.polynomials import lags, multiply


@dataclass(frozen=True, repr=False)
class ARIMA(Dynamic):
    """ARIMA `order` (p, d, q) by `seasonal_order` (P, D, Q, period), stationary and invertible.

    The MA polynomial is 1 + theta L + ... . `mean` is that of the differenced series. For a pure
    ARIMA model, switch the noise off with `family=Normal(sigma=0)`.
    """

    order: tuple[int, int, int]
    seasonal_order: tuple[int, int, int, int] | None = None
    mean: Given = False
    _: KW_ONLY
    phi: Given = None
    theta: Given = None
    seasonal_phi: Given = None
    seasonal_theta: Given = None
    sigma: Given = None
    kappa: Given = None

    default_name = "arima"
    keywords = ("mean", "phi", "theta", "seasonal_phi", "seasonal_theta", "sigma", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, form in (("order", "p, d, q"), ("seasonal_order", "P, D, Q, period")):
            given = getattr(self, name)
            if given is None and name == "seasonal_order":
                continue
            if not isinstance(given, tuple | list) or len(given) != form.count(",") + 1:
                raise ValueError(f"ARIMA's {name} should be ({form}), not {given!r}.")
            checked = tuple(whole_number(item, f"Each of ({form})", 0) for item in given)
            object.__setattr__(self, name, checked)
        if any(self._seasonal[:3]):
            whole_number(self._seasonal[3], "ARIMA's seasonal period", 2)

    @property
    def _seasonal(self) -> tuple[int, int, int, int]:
        return self.seasonal_order or (0, 0, 0, 1)

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of stationary states and of lagged values."""
        (p, d, q), (P, D, Q, s) = self.order, self._seasonal
        return max(p + P * s, q + Q * s + 1), d + D * s

    @property
    def size(self) -> int:
        return sum(self._sizes)

    @property
    def has_level(self) -> bool:
        return is_on(self.mean) or self._sizes[1] > 0

    def parameters(self, units: Units) -> list[Parameter]:
        (p, _, q), (P, _, Q, _) = self.order, self._seasonal
        found = polynomial(self, "phi", p, "ar") + polynomial(self, "theta", q, "ma")
        found += polynomial(self, "seasonal_phi", P, "ar")
        found += polynomial(self, "seasonal_theta", Q, "ma")
        if is_on(self.mean) and self._sizes[1]:
            found.append(self.location("mean", 0.0, units.step * self._seasonal[3]))
        elif is_on(self.mean):
            found.append(self.mean_parameter("mean", units))
        return [*found, self.drive(units, 2 * units.step if self._sizes[1] else units.reach)]

    def block(self, values: Values, frame: Frame) -> Block:
        # The states are a pure autoregression x and its lags, then the lags of the component.
        (_, d, _), (_, D, _, s), (size, lagged) = self.order, self._seasonal, self._sizes
        ar, ma = (
            multiply(
                lags(coefficients(values, keyword), sign),
                lags(coefficients(values, f"seasonal_{keyword}"), sign, s),
            )
            for keyword, sign in (("phi", -1), ("theta", 1))
        )
        differences = multiply(*[lags([1.0], -1)] * d, *[lags([1.0], -1, s)] * D)
        loadings = ma | {size + lag - 1: -value for lag, value in differences.items() if lag}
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
