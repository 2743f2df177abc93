"""The components. A line here registers one with `bayes_ssm`, saved fits and the formula parser."""

from bayes_ssm.components.arima import ARIMA as ARIMA
from bayes_ssm.components.autoregression import AR as AR
from bayes_ssm.components.calendar_effects import Easter as Easter
from bayes_ssm.components.calendar_effects import LengthOfMonth as LengthOfMonth
from bayes_ssm.components.calendar_effects import TradingDay as TradingDay
from bayes_ssm.components.cycle import Cycle as Cycle
from bayes_ssm.components.holiday import Holiday as Holiday
from bayes_ssm.components.intercept import Intercept as Intercept
from bayes_ssm.components.intervention import Intervention as Intervention
from bayes_ssm.components.level import Level as Level
from bayes_ssm.components.multivariate.common import Common as Common
from bayes_ssm.components.multivariate.each import Each as Each
from bayes_ssm.components.multivariate.nelson_siegel import NelsonSiegel as NelsonSiegel
from bayes_ssm.components.multivariate.var import VAR as VAR
from bayes_ssm.components.multivariate.vasicek import Vasicek as Vasicek
from bayes_ssm.components.regression import Regression as Regression
from bayes_ssm.components.sampling_error import SamplingError as SamplingError
from bayes_ssm.components.seasonal import Seasonal as Seasonal
from bayes_ssm.components.seasonal_noise import SeasonalNoise as SeasonalNoise
from bayes_ssm.components.trend import Trend as Trend
from bayes_ssm.components.trend_cycle import TrendCycle as TrendCycle
from bayes_ssm.components.variance import ARCH as ARCH
from bayes_ssm.components.variance import GARCH as GARCH
from bayes_ssm.components.variance import SV as SV
