"""A disturbance that is normal given its variances: Student's t, stochastic volatility, or both."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_ssm.families.student_t import StudentT
from bayes_ssm.inference.laplace import Laplace, approximate
from bayes_ssm.kernels import mixture
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.pseudo import Pseudo, Weighting
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.models.state_space.non_gaussian.blocks import Block, FamilyBlock, GaussianBlock
from bayes_ssm.models.state_space.non_gaussian.leverage import (
    LeverageBlock,
    LogVarianceBlock,
    widened,
)
from bayes_ssm.models.state_space.non_gaussian.observer import LOG_SCALE, Observer, Y
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.volatility import WhitenedBlock
from bayes_ssm.posterior.space import Space

LOG_CHI_SQUARE = -1.2703628454614782, np.pi**2 / 2  # its mean and variance


def first_approximation(
    model: Pseudo,
    y: np.ndarray,
    z: np.ndarray,
    soft: bool,
    multipliers: Mapping[Any, np.ndarray] | None = None,
) -> Laplace:
    """Where the parameters of a Gaussian block lie, given a first guess at its data."""
    weighting, model.y = Weighting(model.template, list(multipliers or ())), (y * z)[:, None]
    weighting.apply(z, list((multipliers or {}).values()))
    laplace = approximate(model, soft=soft)
    weighting.apply(np.ones(len(z)), [np.ones(len(z))] * len(multipliers or ()))
    return laplace


class Mixing:
    """What the chains share for one source. `errors` are a first guess, with NaN at gaps."""

    def __init__(
        self,
        problem: NonGaussianProblem,
        source: Source,
        errors: np.ndarray,
        form: Parameterisation,
        whitens: bool = False,
    ) -> None:
        self.source, self.form, self.seen = source, form, np.isfinite(errors)
        self.errors, self.whitens, nu = errors, whitens, None if whitens else source.nu
        self.observer = nu and Observer(StudentT(), [nu], errors, {})
        self.model = problem.volatility(problem.volatile.index(source)) if source.variance else None
        if self.model is not None:
            # An offset keeps a zero's log finite. It shapes the proposals, not the posterior.
            self.offset = 1e-5 * np.nanmedian(errors[errors != 0] ** 2)
            mean, variance = LOG_CHI_SQUARE
            logs = np.log(errors**2 + 1e3 * self.offset) - mean
            self.laplace = first_approximation(
                self.model, logs, np.full(len(logs), variance**-0.5), form == "marginal"
            )
        self.has_leverage = problem.has_leverage and source.state is None
        if self.has_leverage or whitens:
            self.laplace = widened(problem, self.laplace, ["noise_sv_leverage", "noise_nu"])

    @property
    def spaces(self) -> list[Space]:
        """Those of its blocks."""
        tails = [self.observer.space] if self.observer else []
        return tails + ([self.laplace.transform.space] if self.model else [])


class Mixture:
    """One chain's variances for one source."""

    def __init__(self, mixing: Mixing, rng: np.random.Generator) -> None:
        n, self.mixing, self.rng = len(mixing.seen), mixing, rng
        self.tails = mixing.observer and FamilyBlock(mixing.observer, rng)
        self.h = np.full(n, 2 * np.log(mixing.source.size))
        self.volatility: GaussianBlock | LogVarianceBlock | None = None
        if mixing.whitens:
            self.volatility = WhitenedBlock(mixing.laplace, mixing.errors, rng)
        elif mixing.has_leverage:
            self.volatility = LeverageBlock(mixing.laplace, self.h, mixing.form == "marginal", rng)
        elif mixing.model:
            model, laplace = mixing.model, mixing.laplace
            self.volatility = GaussianBlock(model, laplace, mixing.form, rng, corrected=True)
        self.blocks: list[Block] = [block for block in (self.tails, self.volatility) if block]
        self._tables, self._y, self._z = np.zeros((2, 11, n)), np.empty(n), np.empty(n)
        self._errors: np.ndarray | None = None
        self._stretch: float | np.ndarray = 1.0

    def _update_volatility(self, block: GaussianBlock, errors: np.ndarray, tuning: bool) -> None:
        current, proposed = self._tables
        if errors is not self._errors:  # else the last sweep's weight still holds
            self._errors, self._squares = errors, errors * errors
            self._logs = np.log(self._squares + self.mixing.offset)
            self._weight = mixture.weigh(self._squares, self._logs, self.h, current)
        mixture.choose(self._logs, current, self.rng.random(len(errors)), self._y, self._z)
        weight = self._weight

        def gain(h: np.ndarray) -> float:
            nonlocal weight
            weight = mixture.weigh(self._squares, self._logs, h, proposed)
            return weight - self._weight

        if block.update(self._y, self._z, (), tuning, gain):
            self.h, self._weight, self._tables = block.draw.signal, weight, self._tables[::-1]

    def _stretches(self, nu: float, z: np.ndarray) -> np.ndarray:
        return np.where(self.mixing.seen, (nu + z * z) / self.rng.chisquare(nu + 1, len(z)), 1.0)

    def update(self, errors: np.ndarray, sigma: float, tuning: bool) -> None:
        """Given the disturbances."""
        if self.tails:
            log_scale = 0.5 * self.h if self.volatility else np.log(sigma)
            self.tails.series[:, Y], self.tails.series[:, LOG_SCALE] = (
                np.nan_to_num(errors),
                log_scale,
            )
            self.tails.update(tuning)  # with the stretches integrated out, so they come next
            self._stretch = self._stretches(self.tails.value("nu"), errors * np.exp(-log_scale))
            errors = errors / np.sqrt(self._stretch)
        if isinstance(self.volatility, LogVarianceBlock):
            self.volatility.update(errors, self.mixing.offset, tuning)
            self.h = self.volatility.h
        elif self.volatility:
            self._update_volatility(self.volatility, errors, tuning)

    def variances(self, errors: np.ndarray) -> np.ndarray:
        """Each time's over sigma squared, after an `update` by these errors."""
        if isinstance(self.volatility, WhitenedBlock) and self.mixing.source.nu:
            self._stretch = self._stretches(self.volatility.nu, errors * np.exp(-0.5 * self.h))
        return self._stretch * (np.exp(self.h) if self.volatility else np.ones(len(errors)))
