"""A model for whoever has a series and no model."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn, Self

import pandas as pd

from bayes_ssm.components import Regression
from bayes_ssm.components.base import Component, ComponentsLike, Sum, named_parts
from bayes_ssm.components.multivariate.base import Joint
from bayes_ssm.data import inputs
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Groups, Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.base import Model
from bayes_ssm.models.loading import restore
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Record
from bayes_ssm.results.result import Result
from bayes_ssm.results.storage import Saved
from bayes_ssm.workflow.auto import fitting
from bayes_ssm.workflow.auto.fit import AutoFit
from bayes_ssm.workflow.auto.packing import unpacked


@dataclass(frozen=True, repr=False)
class Auto(Model[AutoFit]):
    """A weighted average of structural models, which are chosen for the series.

    It finds the seasonal patterns, recognises counts and intermittent demand, and fits several
    trends, in levels and in logs. Its forecast combines theirs.

    Parameters
    ----------
    components : Component or sum of them, optional
        What every candidate should have besides its trend, such as a `Holiday`. A `Seasonal` among
        them takes the place of the search for seasons. Unless one of them reads X, every column of
        X is a regressor.

    Examples
    --------
    >>> fit = Auto().fit(y)
    >>> fit.weights
    >>> fit.forecast(12)
    >>> Auto(Seasonal(12) + Intervention("1983-02")).fit(y, X)

    References
    ----------
    Harvey (1989), Forecasting, Structural Time Series Models and the Kalman Filter, for the
    candidates. docs/automatic.md gives the rules, and the accuracy.
    """

    components: tuple[Component, ...] = None  # type: ignore[assignment]

    _instead_of_filter = "use the `model` of one of its `fits`"

    if TYPE_CHECKING:  # it takes more forms than the field keeps

        def __init__(self, components: ComponentsLike = None) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", named_parts(self.components))
        for part in self.components:
            if isinstance(part, Joint):
                raise ValueError(f"Auto takes one series, and {part!r} is for several. Drop it.")
            if part.has_level and part.multiplier is None:
                raise ValueError(
                    f"Auto chooses the level itself, so leave {part!r} out. To choose it "
                    "yourself, use StateSpace."
                )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.components for name in part.needs))

    def _reading(self, X: TableLike | None) -> Self:
        if X is None or self.columns:
            return self
        table = inputs.to_pandas(X, "X")
        if isinstance(table, pd.Series) and table.name is not None:
            table = table.to_frame()
        if not isinstance(table, pd.DataFrame | Mapping) or not len(names := [*map(str, table)]):
            raise TypeError(
                "X must have named columns. Pass a DataFrame, a named Series or a dict such as "
                "{'price': values}, or leave X out."
            )
        return dataclasses.replace(self, components=(*self.components, Regression(names)))

    def fit(
        self,
        y: SeriesLike,
        X: TableLike | None = None,
        *,
        sampler: str = "auto",
        parameterisation: Parameterisation = "auto",
        draws: int = 500,
        tune: int = 500,
        chains: int = 2,
        seed: Seed = None,
        progress: bool = True,
        coordinates: str = "auto",
        target_accept: float | None = None,
        absent: str = "auto",
    ) -> AutoFit:
        """Choose the candidates, fit each and weigh them.

        Parameters
        ----------
        y : Series, one-column DataFrame or array
            With dates, the calendar says which seasons to look for.
        X : DataFrame, optional
            Regressors, whose future values a forecast will need.
        sampler, parameterisation, draws, tune, chains, coordinates, target_accept
            For each candidate, as in `StateSpace.fit`.
        seed, progress, absent
            As in `StateSpace.fit`.

        Returns
        -------
        Fit
            With `weights` and `fits`, both by candidate. Its forecast is the average. Its
            parameters, components and residuals are those of the leading candidate, or of the
            best one that is not an ARIMA.
        """
        request = Request(draws, tune, chains, concrete_seed(seed), progress)
        method = Method.of(sampler, parameterisation, coordinates, target_accept)
        model = self._reading(X)
        data = model._prepare(y, X, absent)  # noqa: SLF001
        fit = AutoFit(model, fitting.fitted(model.components, data, method, request, absent))
        warn_of(fit.warnings)
        return fit

    def _update(
        self, fit: Result, new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
    ) -> AutoFit:
        assert isinstance(fit, AutoFit)
        average = fit._average  # noqa: SLF001
        updated = AutoFit(self, fitting.updated(self.components, average, new_y, X, seed, progress))
        warn_of(updated.warnings, 3)
        return updated

    def _restore(self, data: Observations, record: Record, groups: Groups) -> AutoFit:
        return AutoFit(self, unpacked(data, record, groups))

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> NoReturn:
        raise TypeError(
            "Auto averages several models, so it has no one likelihood, prior or graph. Fit it, "
            "and use the model of a candidate: fit.fits[fit.weights.idxmax()].model."
        )

    def __repr__(self) -> str:
        return f"Auto({Sum(self.components)!r})"


@restore.register
def _(model: Auto, saved: Saved) -> AutoFit:
    return model._restore(*saved[1:])  # noqa: SLF001
