"""The blocks of a non-Gaussian model's Gibbs sweep. Each owns some parameters, and one chain."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.laplace import Laplace, plain
from bayes_ssm.inference.paths import Gibbs
from bayes_ssm.inference.schemes import packed_sweep
from bayes_ssm.kernels.gaussian import conditional
from bayes_ssm.kernels.gaussian.entries import likelihood
from bayes_ssm.kernels.gaussian.posterior import Marginal
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import opened, pack
from bayes_ssm.kernels.paths.gibbs import Sweep
from bayes_ssm.kernels.traced import entries
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.pseudo import Pseudo, Weighting
from bayes_ssm.models.state_space.non_gaussian.observer import SIGNAL, Observer
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.transform import ParameterTransform

_NO_ROWS = np.zeros((0, 1))


class Block:
    """Parameters in the coordinates of a chain, with the tuning draws that it learns from."""

    chain: Any
    theta: np.ndarray

    def __init__(self, size: int) -> None:
        self._row, self._history = np.zeros((1, size)), list[np.ndarray]()

    def _advance(self, tuning: bool) -> None:
        if self._row.size and not self.chain.advance(self._row, tuning):
            raise RuntimeError("A Gibbs sweep failed numerically. Try sampler='nuts'.")

    def _propose_reversibly(self, tuning: bool) -> None:
        """Repeats of one reversible step are reversible, as a sequence of different ones is not."""
        chain, jumps = self.chain, self.chain.jumps
        walking = chain.rng.random() < (0.5 if tuning else 0.1)
        chain.jumps, chain.walks = min(jumps, 3) * (not walking), int(walking)
        for _ in range(len(chain.point) if walking else 1):
            self._advance(tuning)
        chain.jumps = jumps

    def _remember(self, tuning: bool) -> None:
        if tuning:
            self._history.append(self.chain.point.copy())

    def learn(self) -> None:
        if self._row.size:
            self.chain.learn(np.array(self._history[len(self._history) // 4 :]))


class Draw(NamedTuple):
    theta: np.ndarray
    states: np.ndarray  # (n, W)
    signal: np.ndarray
    shocks: np.ndarray  # (n, W), if any are wanted


class GaussianBlock(Block):
    """The parameters and states of a Gaussian model whose data and variances keep changing.

    If that model only approximates the true one, `corrected` makes the move a reversible proposal,
    which `update` accepts by the ratio of weights.
    """

    def __init__(
        self,
        model: Pseudo,
        laplace: Laplace,
        form: Parameterisation,
        rng: np.random.Generator,
        *,
        corrected: bool,
        shocks: Sequence[int] = (),
    ) -> None:
        super().__init__(model.space.size)
        self.laplace, self.rng, self.corrected, self.has_shocks = (
            laplace,
            rng,
            corrected,
            bool(shocks),
        )
        self._packed, start = pack(model.template), laplace.scatter(rng) / 2
        if form == "marginal":
            self.chain = Collapsed(
                model.log_density(laplace.coordinates), start, rng, peaks=laplace.peaks
            )
            _, template, self._y = opened(self.chain.log_density.data, Marginal)
        else:
            packed = packed_sweep(
                model, form, laplace.transform, laplace.mode, reversible=corrected
            )
            template, self._y = opened(packed, Sweep).template, model.y.copy()
            self.chain = Gibbs(packed, self._y, laplace.unwhiten(start), rng)
            self.laplace = laplace._replace(coordinates=plain(laplace.transform))
        self._weightings = [
            Weighting(each, shocks) for each in (template, opened(self._packed, Template))
        ]
        self.theta = self.laplace.transform.constrain(self.laplace.unwhiten(self.chain.point))
        self._shape = len(model.y), model.template.layout.width
        self.draw: Draw = None  # type: ignore[assignment]

    def observe(self, y: np.ndarray, z: np.ndarray, multipliers: Sequence[np.ndarray]) -> None:
        """Take the data to be y = signal + N(0, 1 / z^2)."""
        self._y[:, 0] = y * z
        for weighting in self._weightings:
            weighting.apply(z, multipliers)

    def loglike(self, z: np.ndarray) -> float:
        """Of the data last observed, with that z, at the present theta."""
        value = likelihood(self._packed, self._y, self.theta, np.zeros(0))
        return value + float(np.log(z[np.isfinite(self._y[:, 0])]).sum())

    def new_draw(self, theta: np.ndarray, z: np.ndarray) -> Draw | None:
        """The states given the data last observed. None if the filter fails."""
        states, signal = np.zeros(self._shape), np.empty(len(z))
        shocks = np.zeros(self._shape) if self.has_shocks else _NO_ROWS
        drawn = conditional.draw(self._packed, self._y, theta, states, signal, shocks, self.rng)
        return Draw(theta, states, signal / z, shocks) if drawn else None

    def update(
        self,
        y: np.ndarray,
        z: np.ndarray,
        multipliers: Sequence[np.ndarray],
        tuning: bool,
        gain: Callable[[np.ndarray], float] | None = None,
    ) -> bool:
        """Move, given y = signal + N(0, 1 / z^2). `gain` is a new signal's rise in log weight."""
        self.observe(y, z, multipliers)
        before = self.chain.point.copy()
        if self.corrected and isinstance(self.chain, Collapsed) and self._row.size:
            self._propose_reversibly(tuning)
        else:
            self._advance(tuning)
        theta = self.laplace.transform.constrain(self.laplace.unwhiten(self.chain.point)).copy()
        draw = self.new_draw(theta, z)
        change = gain(draw.signal) if gain and draw else 0.0
        accepted = False
        if draw and (self.draw is None or change > -self.rng.standard_exponential()):
            self.draw, self.theta, accepted = draw, theta, True
        else:
            self.chain.point[:] = before
        self._remember(tuning)
        return accepted


class FamilyBlock(Block):
    """A family's own parameters given the states, by Metropolis steps. Write to `series` first."""

    def __init__(self, observer: Observer, rng: np.random.Generator) -> None:
        super().__init__(observer.space.size)
        self.observer, self._transform = observer, ParameterTransform(observer.space)
        record = entries.Posterior(plain(self._transform), observer.record())
        log_density = LogDensity(entries.density, record, observer.space.size)
        self.series = opened(log_density.data, entries.Posterior).filter.series
        self.chain = Collapsed(log_density, rng.uniform(-0.5, 0.5, log_density.size), rng)
        self.theta = self.constrain(self.chain.point)
        self._stride = 3 / np.sqrt(len(self.series))

    def constrain(self, point: np.ndarray) -> np.ndarray:
        return self._transform.constrain(point).copy()

    def update(self, tuning: bool) -> None:
        if self._row.size:
            self._advance(tuning)
            self.theta = self.constrain(self.chain.point)
            self._remember(tuning)

    def slide(self, tuning: bool) -> float:
        """Move a gamma's shape with its mean held. The result is the signal's change."""
        chain, signal = self.chain, self.series[:, SIGNAL]
        point = chain.point + self._stride * chain.rng.standard_normal()
        theta, before = self.constrain(point), chain.log_density(chain.point)[0]
        shift = float(np.log(self.theta[0] / theta[0]))
        signal += shift
        accepted = chain.log_density(point)[0] - before > -chain.rng.standard_exponential()
        self._stride *= np.exp(0.1 * tuning * (accepted - 0.44))
        if not accepted:
            signal -= shift
            return 0.0
        chain.point[:], self.theta = point, theta
        return shift

    def value(self, keyword: str) -> float:
        space = self.observer.space
        return next(
            space.values(self.theta)[p.name] for p in space.parameters if p.keyword == keyword
        )
