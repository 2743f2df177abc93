"""An additive model on its data, with the knots that they call for."""

import functools
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.models.nonparametric.additive import checks, pilot
from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.likelihood import Likelihood
from bayes_ssm.models.nonparametric.additive.pointwise import given_others
from bayes_ssm.models.nonparametric.additive.sample import Sample, from_prior
from bayes_ssm.models.nonparametric.additive.specification import Specification
from bayes_ssm.models.nonparametric.additive.system import System
from bayes_ssm.models.nonparametric.problem import NO_FUTURE, not_conjugate
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.problem import Paths, Problem


class AdditiveProblem(AdditiveDesign, Problem):
    has_likelihood = is_conjugate = False

    def __init__(self, specification: Specification, data: Observations) -> None:
        super().__init__(specification, data)
        self.family = specification.family

    @functools.cached_property
    def lines(self) -> dict[str, list[int]]:
        checks.check_columns(self)
        return checks.independent_lines(self)

    def check(self) -> None:
        if self.specification.has_sigma:
            self._check_constant(with_priors=True)
        _ = self.lines

    def check_identified(self) -> None:
        self.require_conjugate("Maximum likelihood")

    def doubts(self) -> list[str]:
        return checks.doubts(self)

    def uninformed(self) -> list[str]:
        return []

    def layout(self, knots: Sequence[int]) -> Layout:
        return Layout(self, knots, self.lines)

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        count = 1 + bool(self.specification.scale)
        shift = np.zeros(len(self.y)) + self.offset + self.centre
        return Likelihood(self.specification.family, self.noise, self.y, shift, self.roles, count)

    @functools.cached_property
    def peak(self) -> pilot.Peak:
        return pilot.choose_knots(self, lambda knots: System(self.layout(knots), self.likelihood))

    @functools.cached_property
    def chosen_layout(self) -> Layout:
        """With priors that only PyMC knows there can be no pilot, so the knots are generous."""
        if any(parameter.needs_build for parameter in self.hyper.parameters):
            return self.layout(pilot.first_knots(self))
        return self.peak.work.system.layout

    def __getstate__(self) -> dict[str, object]:
        """Without the addresses of compiled code."""
        return {name: x for name, x in vars(self).items() if name not in ("likelihood", "peak")}

    def _from_prior(self, thetas: np.ndarray, rng: np.random.Generator, level: bool) -> Sample:
        return from_prior(self.layout(pilot.first_knots(self)), thetas, rng, level)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """Each curve is centred, and `start` may give the intercept."""
        if set(start.keys()) - {"intercept"}:
            raise ValueError("This model's curves are centred, so start takes only 'intercept'.")
        sample = self._from_prior(thetas, rng, level=False)
        sample.beta[:, 0] += np.asarray(start.get("intercept", 0.0), float)
        paths = sample.paths(self.every_row, rng)
        return {"y": sample.observe(paths["signal"], self.every_row, rng)} | paths

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Lines and linear terms, whose priors are all but flat, are left out."""
        sample = self._from_prior(np.nan_to_num(thetas), rng, level=True)
        return sample.observe(sample.signal(self.every_row, rng), self.every_row, rng)

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        """Each row of `states` has the knots, and then the coefficients."""
        if form == "one_step":
            raise NotImplementedError("A regression's rows have no past. Use pointwise='loo'.")
        assert states is not None
        terms = len(self.specification.terms) + len(self.specification.scale)
        layout = self.layout(states[0, :terms].astype(int).tolist())
        sample = Sample(layout, thetas, states[:, terms:], np.zeros((len(thetas), self.switches)))
        return given_others(sample, rng)

    def affordable_conditionals(self, form: Pointwise) -> int:
        return max(100, 10_000_000 // self.data.y.size)

    def require_conjugate(self, what: str) -> NoReturn:
        raise not_conjugate(what)

    def log_density(self, coordinates: Coordinates) -> NoReturn:
        self.require_conjugate("The likelihood")

    def loglike(self, theta: np.ndarray) -> NoReturn:
        self.require_conjugate("The likelihood")

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> NoReturn:
        self.require_conjugate("Drawing a curve from parameters alone")

    def residuals(self, theta: np.ndarray) -> NoReturn:
        self.require_conjugate("A residual from parameters alone")

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> NoReturn:
        raise TypeError(NO_FUTURE)
