"""Several returns whose volatility moves with one unobserved factor."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import pandas as pd

from bayes_ssm.components.multivariate.base import MatrixLike, flattened
from bayes_ssm.components.variance import GARCH
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params, Seed, TableLike
from bayes_ssm.families import Normal, StudentT
from bayes_ssm.models import multivariate
from bayes_ssm.models.factor_arch.problem import FactorARCHProblem
from bayes_ssm.models.marginal import MarginalModel
from bayes_ssm.parameters.parameter import PriorLike
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit


@dataclass(frozen=True, repr=False)
class FactorARCH(MarginalModel[Fit["FactorARCH"], Estimate["FactorARCH"]]):
    """y = `mean` + `loading` * factor + noise, where the factor's `variance` is a GARCH or ARCH.

    The first series loads by one. `GARCH(naive=True)` leaves out the correction for the factor
    being an estimate. With `family=StudentT()` the factor and the noise are jointly t.

    >>> fit = FactorARCH(GARCH(1, 1), StudentT()).fit(returns)
    """

    variance: GARCH = field(default_factory=GARCH)
    family: Normal | StudentT = field(default_factory=Normal)
    _: KW_ONLY
    mean: PriorLike = False
    loading: MatrixLike = None

    _keywords = ("mean", "loading")
    _instead_of_filter = "the `components` of its fit are filtered already"

    @property
    def _is_joint(self) -> bool:
        return True

    def __post_init__(self) -> None:
        object.__setattr__(self, "loading", flattened(self.loading))
        super().__post_init__()
        if not isinstance(self.variance, GARCH):
            raise TypeError(f"variance takes bs.GARCH() or bs.ARCH(), not {self.variance!r}.")
        if self.variance.exact:
            raise ValueError("exact=True belongs to StateSpace. FactorARCH has only its filter.")
        if type(self.family) not in (Normal, StudentT) or self.family.variance is not None:
            raise TypeError(
                f"family takes a plain bs.Normal() or bs.StudentT(), not {self.family}."
            )

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> FactorARCHProblem:
        if len(data.series) < 2:
            raise ValueError(
                "FactorARCH needs two or more series. For one, use "
                "bs.StateSpace(family=bs.Normal(variance=bs.GARCH()))."
            )
        return FactorARCHProblem(self.variance, self.family, self.loading, self.mean, data)

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
        series: int | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """New returns `y`, the factor and its variance. `series` names or counts the returns."""
        return multivariate.simulate(self, n, params, X, seed, start or {}, series)
