"""What ready-made models share: keywords that are parameters, and one likelihood to sample."""

from typing import ClassVar

from bayes_ssm.components.base import Component
from bayes_ssm.data.multivariate import prepare_multivariate
from bayes_ssm.data.observations import Observations, prepare
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.models.base import EstimateT, FitT, Model
from bayes_ssm.parameters.parameter import normalise
from bayes_ssm.parameters.piece import Piece


class MarginalModel(Model[FitT, EstimateT]):
    """A model with no regressors, whose states are always integrated out."""

    _keywords: ClassVar[tuple[str, ...]] = ()
    components: ClassVar[tuple[Component, ...]] = ()

    def __post_init__(self) -> None:
        for keyword in self._keywords:
            given = normalise(getattr(self, keyword), f"{type(self).__name__}'s {keyword}")
            object.__setattr__(self, keyword, given)

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
        if X is not None:
            raise ValueError(f"{type(self).__name__} takes no regressors, so leave X out.")
        read = prepare_multivariate if self._is_joint else prepare
        return read(y, None, (), absent=absent, allow_constant=True)

    def __repr__(self) -> str:
        return Piece.__repr__(self)  # type: ignore[arg-type]
