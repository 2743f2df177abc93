"""What ready-made models share: keywords that are parameters, and one likelihood to sample."""

from typing import Any, ClassVar

from bayes_ssm.data.multivariate import prepare_multivariate
from bayes_ssm.data.observations import Observations, prepare
from bayes_ssm.inference import marginal
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.base import Model
from bayes_ssm.parameters.parameter import normalise
from bayes_ssm.parameters.piece import Piece


class MarginalModel(Model):
    """A model with no regressors, whose states are always integrated out."""

    _keywords: ClassVar[tuple[str, ...]] = ()
    components: ClassVar[tuple[Any, ...]] = ()

    def __post_init__(self) -> None:
        for keyword in self._keywords:
            given = normalise(getattr(self, keyword), f"{type(self).__name__}'s {keyword}")
            object.__setattr__(self, keyword, given)

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    def _prepare(self, y: Any, X: Any, absent: str, allow_constant: bool = False) -> Observations:
        if X is not None:
            raise ValueError(f"{type(self).__name__} takes no regressors, so leave X out.")
        read = prepare_multivariate if self._is_joint else prepare
        return read(y, None, (), absent=absent, allow_constant=allow_constant)

    def _choose(self, problem: Any, method: Method) -> Method:
        if method.sampler not in ("auto", "nuts", "gibbs"):
            raise ValueError(f"sampler={method.sampler!r} cannot serve. Use 'nuts' or 'gibbs'.")
        if method.parameterisation not in ("auto", "marginal"):
            raise ValueError(
                f"{type(self).__name__} has no path to sample. Use parameterisation='marginal'."
            )
        return marginal.choose(problem, method)

    def _sample(self, problem: Any, method: Method, request: Request) -> Chains:
        return marginal.sample(problem, method, request)

    def __repr__(self) -> str:
        return Piece.__repr__(self)  # type: ignore[arg-type]
