"""The smooth terms that a regression can be given."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass

from bayes_ssm.components.base import whole_number
from bayes_ssm.parameters.piece import Piece

SHAPES = {"increasing": 1, "decreasing": -1}


def checked_order(order: object) -> int | str:
    if isinstance(order, bool) or order not in (1, 2, 3, 4, "cubic"):
        raise ValueError(f"order should be 1, 2, 3, 4 or 'cubic', not {order!r}.")
    return int(order) if isinstance(order, int | float) else "cubic"


def check_name(name: object, what: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f"{what} should be the name of a column of X, such as 'age', not {name!r}.")


@dataclass(frozen=True, repr=False)
class Smooth(Piece):
    """A smooth curve in one column, as a term of `NonparametricRegression`.

    Parameters
    ----------
    column : str
        The column of X.
    order : {1, 2, 3, 4, "cubic"}, optional
        The derivative that the prior keeps small. By default the model's, but 2 for a
        monotone curve, and 3 for a cyclic one, which has no ends to swing.
    period : float, optional
        Makes the curve cyclic, in the units of the column: 24 for the hour of the day.
    by : str, optional
        Another column. If it holds numbers, the curve is their coefficient. If it holds text,
        categories or booleans, each category has a curve, with its own level and smoothness.
    adaptive : bool, default False
        Gives each shock a horseshoe prior, for a curve with jumps and flat stretches. At order 2
        there are shocks to the level as well as the slope.
    shape : {"increasing", "decreasing"}, optional
        Makes every draw of the curve monotone.
    knots : int, optional
        The number of intervals between knots. By default there are enough not to matter.

    Examples
    --------
    >>> NonparametricRegression([Smooth("hour", period=24), Smooth("age", by="sex")])
    """

    column: str
    order: int | str | None = None
    _: KW_ONLY
    period: float | None = None
    by: str | None = None
    adaptive: bool = False
    shape: str | None = None
    knots: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.column, "A Smooth's column")
        if self.by is not None:
            check_name(self.by, "by")
        if self.by == self.column:
            raise ValueError(f"by should be another column than {self.column!r}.")
        if self.order is not None:
            object.__setattr__(self, "order", checked_order(self.order))
        if self.knots is not None:
            whole_number(self.knots, "knots", 4)
        period = self.period
        if period is not None and not (isinstance(period, numbers.Real) and 0 < period < math.inf):
            raise ValueError(
                f"period should be a positive number in the units of {self.column!r}, such as 24 "
                f"for hours, not {period!r}."
            )
        if self.shape is not None and self.shape not in list(SHAPES):
            raise ValueError(f"shape should be 'increasing' or 'decreasing', not {self.shape!r}.")
        if (period is not None) + bool(self.adaptive) + (self.shape is not None) > 1:
            raise ValueError("A curve can have only one of period, adaptive and shape.")

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns along which it is smooth."""
        return (self.column,)

    @property
    def label(self) -> str:
        """Its name in results: "age", or "age:sex" with `by`."""
        return self.column if self.by is None else f"{self.column}:{self.by}"


@dataclass(frozen=True, repr=False)
class Surface(Piece):
    """A smooth function of two columns, as a term of `NonparametricRegression`.

    It has its own smoothness along each column, so their units do not matter. It includes what each
    column does alone, so they need no `Smooth` beside it.

    Parameters
    ----------
    first, second : str
        The columns of X.
    knots : int, optional
        The number of intervals between knots along each. By default there are enough not to matter.

    Examples
    --------
    >>> NonparametricRegression(Surface("lon", "lat"), family=Poisson())
    """

    first: str
    second: str
    _: KW_ONLY
    knots: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.axes:
            check_name(name, "Each column of a Surface")
        if self.first == self.second:
            raise ValueError(f"A Surface needs two columns, but has {self.first!r} twice.")
        if self.knots is not None:
            whole_number(self.knots, "knots", 4)

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns along which it is smooth."""
        return self.first, self.second

    @property
    def label(self) -> str:
        """Its name in results: "lon,lat"."""
        return f"{self.first},{self.second}"
