"""Vasicek's (1977) term structure."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Frame, State, Values
from bayes_ssm.components.multivariate.base import Bound, Joint, JointBlock, Load, Panel, Path
from bayes_ssm.parameters.parameter import POSITIVE, PriorLike
from bayes_ssm.parameters.prior import LogNormal, Normal

_STEPS_A_YEAR = (1, 2, 4, 12, 52, 252, 365)


def in_years(given: Sequence[float]) -> tuple[float, ...]:
    try:
        years = tuple(map(float, np.ravel(given)))
    except (TypeError, ValueError):
        years = (math.nan,)
    if not all(0 < each < math.inf for each in years):
        raise ValueError("maturities and step are positive numbers of years, such as 0.25.")
    return years


@dataclass(frozen=True, repr=False)
class Vasicek(Joint):
    """Zero-coupon yields at `maturities` (in years, one a series), all set by one short rate.

    The short rate returns to `mean` at the rate `speed` a year, with volatility `sigma` over a
    year, and `premium` is the price of its risk. Yields are continuously compounded, as fractions
    unless `percent=True`. `step` is the time between rows in years, read from dates by default.
    """

    maturities: Sequence[float]
    _: KW_ONLY
    percent: bool = False
    step: float | None = None
    speed: PriorLike = None
    mean: PriorLike = None
    sigma: PriorLike = None
    premium: PriorLike = None

    default_name = "vasicek"
    keywords = ("speed", "mean", "sigma", "premium")
    size = 1
    has_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "maturities", in_years(self.maturities))
        in_years([1.0 if self.step is None else self.step])

    def _step(self, index: pd.Index) -> float:
        if self.step is not None:
            return self.step
        dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
            count = (len(dates) - 1) / ((dates[-1] - dates[0]) / pd.Timedelta(days=365.25))
            nearest = min(_STEPS_A_YEAR, key=lambda each: abs(math.log(each / count)))
            if abs(nearest / count - 1) < 0.06:
                return 1 / nearest
        raise ValueError("Vasicek needs the time between rows. Give step=1/12 for monthly yields.")

    def bind(self, panel: Panel) -> Bound:
        if len(self.maturities) != len(panel.names):
            raise ValueError(f"Vasicek needs a maturity for each of {list(panel.names)}.")
        short = list(panel.units.values())[int(np.argmin(self.maturities))]
        if not self.percent and abs(short.mean) + short.sd * np.isfinite(panel.y).any() > 0.5:
            raise ValueError(
                f"The shortest yield averages {short.mean:.3g}, which is too large for a fraction. "
                "If the yields are in percent, add percent=True."
            )
        step = self._step(panel.frame.calendar.index)
        parameters = [
            self.parameter("speed", default=LogNormal(-1.5, 1.5), guess=0.2, bounds=POSITIVE),
            self.mean_parameter("mean", short),
            self.scale("sigma", 2 * short.step / math.sqrt(step)),
            self.parameter("premium", default=Normal(0, 1), guess=0.0, scale=0.2),
        ]
        return Bound(parameters, functools.partial(self._joint_block, panel, step))

    def _joint_block(self, panel: Panel, step: float, values: Values, frame: Frame) -> JointBlock:
        speed, mean, sigma, premium = (values[self.full_name(key)] for key in self.keywords)
        decay = np.exp(-speed * step)
        shock = sigma * ((1 - decay * decay) / (2 * speed)) ** 0.5
        joint_block = JointBlock([State(None, shock, mean * (1 - decay))], {(0, 0): decay})
        # Convexity is the one term that is not linear in the units of a yield.
        variance = sigma * sigma / (100.0 if self.percent else 1.0)
        longest = mean + sigma * premium / speed - variance / (2 * speed * speed)
        for series, years in zip(panel.names, self.maturities, strict=True):
            slope = (1 - np.exp(-speed * years)) / (speed * years)
            constant = longest * (1 - slope) + variance * slope * slope * years / (4 * speed)
            joint_block.rows[series] = [Load(0, slope), Load(None, constant)]
        joint_block.paths[self.full_name("short_rate")] = Path({}, [[Load(0)]])
        joint_block.paths[self.label] = Path(panel.coords, list(joint_block.rows.values()))
        joint_block.shocks[0] = self.full_name("short_rate")
        return joint_block
