"""The Box-Cox power as a parameter (Box and Cox 1964).

A model is bound to log y. The transformed series differs from that by a function of the power, so
that difference is one more term of the signal, and every filter and sampler serves as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Block, Component, Frame, Term
from bayes_ssm.components.multivariate.base import Bound, Joint, JointBlock, Load, Panel, Path
from bayes_ssm.data.transforms import ScaledBoxCox
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import TruncatedNormal
from bayes_ssm.posterior.jacobian import POWER, POWER_TERM
from bayes_ssm.posterior.problem import Problem

LOWEST, HIGHEST = -1.0, 2.0
WIDEST = 25.0  # of log y about its mean. Beyond, the series in `_terms` loses its digits.
P = TypeVar("P", bound=Problem)


def _terms(power: Scalar, logs: np.ndarray, frame: Frame) -> list[Term]:
    """u - (exp(power u) - 1) / power by its Taylor series, to rounding. It is zero after y ends."""
    u = np.append(logs, 0.0)[np.minimum(frame.steps, len(logs))]
    terms, coefficient, series = list[Term](), power, -u * u / 2
    while np.abs(series).max() * HIGHEST ** (len(terms) + 1) > 1e-13 * np.abs(u).max():
        terms.append(Term(coefficient, series))
        coefficient, series = coefficient * power, series * u / (len(terms) + 2)
    return terms


def _parameter(tilt: float) -> Parameter:
    prior = TruncatedNormal(0.5, 0.5, LOWEST, HIGHEST)
    return Parameter(POWER, "power", None, prior, 0.0, (LOWEST, HIGHEST), tilt=tilt)


@dataclass(frozen=True, repr=False, eq=False)
class PowerTerm(Component):
    """`logs` is log y about its centre, and zero at gaps. `tilt` is as in `Parameter`."""

    logs: np.ndarray
    tilt: np.ndarray

    default_name = POWER_TERM

    def __post_init__(self) -> None:
        """It is never saved, so its arrays stay as they are."""

    def __repr__(self) -> str:
        return "transform='boxcox'"

    def parameters(self, units: Units) -> list[Parameter]:
        return [_parameter(float(self.tilt))]

    def block(self, values: Values, frame: Frame) -> Block:
        return Block(offset=_terms(values["power"], self.logs, frame))


@dataclass(frozen=True, repr=False, eq=False)
class PowerTerms(PowerTerm, Joint):
    """For several series, each with its own power."""

    def bind(self, panel: Panel) -> Bound:
        powers = panel.tabled([_parameter(float(tilt)) for tilt in self.tilt])

        def joint_block(values: Values, frame: Frame) -> JointBlock:
            rows = [
                [Load(None, *term) for term in _terms(values[power.name], logs, frame)]
                for power, logs in zip(powers, self.logs.T, strict=True)
            ]
            by_name = dict(zip(panel.names, rows, strict=True))
            return JointBlock(rows=by_name, paths={POWER_TERM: Path(panel.coords, rows)})

        return Bound(powers, joint_block)


def with_power(bind: Callable[[tuple[Component, ...]], P], parts: tuple[Component, ...]) -> P:
    """`bind(parts)`, with the term for the power if its data's transformation estimates one."""
    problem = bind(parts)
    data = problem.data
    if not isinstance(data.transformation, ScaledBoxCox):
        return problem
    if any(part.label == POWER_TERM for part in parts):
        raise ValueError(
            f"transform='boxcox' takes the name {POWER_TERM!r}. Rename that component."
        )
    logs = np.nan_to_num(data.y - data.transformation.centre)
    if np.abs(logs).max() > WIDEST:
        raise ValueError(
            f"{data.name} spans too many orders of magnitude to estimate a power. Use "
            "transform='log'."
        )
    tilt = (logs * problem.predicted()).sum(axis=0)
    return bind((*parts, (PowerTerms if data.series else PowerTerm)(logs, tilt)))
