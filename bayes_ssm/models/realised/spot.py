"""The spot variance, integrated over each day, as a component."""

import itertools
import operator
from dataclasses import dataclass, replace

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Block, Component, Frame, State, Term, Values
from bayes_ssm.parameters.derived import OnLog
from bayes_ssm.parameters.parameter import POSITIVE, Details, Parameter, PriorLike, Role
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Gamma, LogNormal

HALVINGS = 20  # enough for any rate below 1e9


def tanh_and_rest(x: Scalar) -> tuple[Scalar, Scalar]:
    """tanh x and x - tanh x, by doubling. The plain difference has no digits for a slow process."""
    x = x / 2**HALVINGS
    rest = x**3 / (3 + 1.2 * x * x)
    tanh = x - rest
    for _ in range(HALVINGS):
        square = tanh * tanh
        tanh = 2 * tanh / (1 + square)
        rest = 2 * rest + tanh * square
    return tanh, rest


def moving_average(rate: Scalar) -> tuple[Scalar, Scalar]:
    """A unit process summed over a day is ARMA(1, 1). These multiply its last two unit shocks.

    Their sum and difference are the roots of the moving average's spectrum at 0 and at pi.
    """
    tanh, rest = tanh_and_rest(rate / 2)
    total, difference = tanh * np.sqrt(2 / rate), 2 * np.sqrt(rest) / rate
    return (total + difference) / (1 + tanh), (total - difference) / (1 + tanh)


def averaged_variance(rate: Scalar) -> Scalar:
    """The variance of a unit process's mean over a unit of time: 2 (e^-x - 1 + x) / x^2."""
    tanh, rest = tanh_and_rest(rate / 2)
    return (4 * rest + 2 * rate * tanh) / ((1 + tanh) * rate * rate)


def by_keyword(values: Values) -> Values:
    return {name.removeprefix("spot_"): value for name, value in values.items()}


def rates(values: Values) -> list[Scalar]:
    """Each process's rate of decay, slowest first."""
    if isinstance(values["rate"], float) and values["rate"] == 0:
        raise ValueError("spot_rate must be above zero, since the variance is stationary.")
    return list(itertools.accumulate([values["rate"], *values.get("ratio", [])], operator.mul))


def error_variance(values: Values, intraday: int) -> Scalar:
    """That of realised less actual variance: exact, where the paper's text has its limit."""
    pairs = zip(values["sigma"], rates(values), strict=True)
    spread = sum(sigma * sigma * averaged_variance(rate / intraday) for sigma, rate in pairs)
    return 2 * (values["mean"] ** 2 + spread) / intraday


@dataclass(frozen=True, repr=False)
class Spot(Component):
    """See `RealisedVariance`. Process j has the states 2 j and 2 j + 1."""

    processes: int
    mean: PriorLike
    sigma: PriorLike
    rate: PriorLike
    ratio: PriorLike
    # Samplers do best in logs, where a fast process's sigma and rate trade off along a straight
    # line. A peak of the likelihood may be at zero, which only a "scale" can reach.
    in_logs: bool = False

    default_name = "spot"
    keywords = ("mean", "sigma", "rate", "ratio")
    has_level = True

    @property
    def size(self) -> int:
        return 2 * self.processes

    def parameters(self, units: Units) -> list[Parameter]:
        count, size = self.processes, units.mean or 1.0
        role: Role = "other" if self.in_logs else "scale"
        numbers = tuple(range(1, count + 1))
        level, slow = LogNormal(np.log(size), 1.0), LogNormal(np.log(0.05), 2.0)
        found = [
            self.parameter("mean", default=level, guess=size, bounds=POSITIVE, role=role),
            replace(self.scale("sigma", 2 * units.sd, dim="process", labels=numbers), role=role),
            self.parameter("rate", default=slow, guess=0.05, bounds=POSITIVE, starts=(0.005, 0.5)),
        ]
        if count > 1:
            # A process is told from the one before by being faster, so labels cannot switch.
            usual = 4.0 / (count - 1)  # of the log: about 50 from the slowest to the fastest
            faster: Details = {
                "dim": "faster_process",
                "labels": numbers[1:],
                "bounds": (1.0, np.inf),
            }
            faster |= {"default": OnLog(Gamma(4, 4 / usual)), "guess": float(np.exp(usual))}
            found.append(self.parameter("ratio", **faster))
        elif self.ratio is not None:
            raise ValueError("ratio is between the rates of two processes. With one, leave it out.")
        return found

    def block(self, values: Values, frame: Frame) -> Block:
        block = Block(offset=[Term(values["mean"])])
        for j, (sigma, rate) in enumerate(zip(values["sigma"], rates(values), strict=True)):
            now, before = moving_average(rate)
            block.states += [State(Term(now), sigma), State(Term(before))]
            block.transition |= {(2 * j, 2 * j): np.exp(-rate), (2 * j + 1, 2 * j): 1.0}
        return block
