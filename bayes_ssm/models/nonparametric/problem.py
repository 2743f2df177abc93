"""A nonparametric regression bound to its data."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.normal import Normal
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.nonparametric import likelihood
from bayes_ssm.models.nonparametric.checks import check_design
from bayes_ssm.models.nonparametric.design import Design, Terms
from bayes_ssm.models.nonparametric.dummies import beta_parameter, model_dummies
from bayes_ssm.models.nonparametric.noise import observe
from bayes_ssm.models.nonparametric.smoother import Smoother, log_volume
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Integrate, Paths, Problem
from bayes_ssm.posterior.space import Space

NO_FUTURE = "A regression has no next steps to forecast. Use predict(X), at any values of X."


def not_conjugate(what: str) -> ValueError:
    return ValueError(
        f"{what} needs the curve integrated out, which takes one plain smooth column, "
        "family=Normal() and numbers as any linear terms. For this model use `fit`, and its "
        "`predict`."
    )


class Values(NamedTuple):
    """Every parameter, fixed ones too, with draws on the first axis."""

    eta: np.ndarray  # (draws, curves)
    sigma: np.ndarray
    nu: np.ndarray
    beta: np.ndarray  # (draws, linear terms)


class CurveProblem(Design, Problem):
    def __init__(
        self, model: Terms, data: Observations, integrate: Integrate | None = None
    ) -> None:
        super().__init__(model, data)
        self.dummies, noise = model_dummies(self), self.noise.values()
        if any(p.is_fixed and p.given == 0 for p in noise):
            raise ValueError("A regression needs noise: its sigma and nu must be above zero.")
        beta = (beta_parameter(self),) if model.linear else ()
        self.integrated = beta if integrate and integrate("regression_beta") else ()
        self.space = Space([self.eta, *noise, *(() if self.integrated else beta)])
        self.has_likelihood = self.is_conjugate
        self.n_diffuse = self.m + sum(p.size for p in self.integrated) - len(self.dummies)

    @property
    def is_conjugate(self) -> bool:
        """Whether one pass of the filter integrates out all but eta and sigma."""
        return len(self.axes) == 1 and isinstance(self.model.family, Normal)

    def require_conjugate(self, what: str) -> None:
        if not self.is_conjugate:
            raise not_conjugate(what)

    @functools.cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.axes[0], self.linear, self.y, self.dummies)

    def check(self) -> None:
        self._check_constant(with_priors=True)
        check_design(self)

    def check_identified(self) -> None:
        self.check()

    def template(self) -> likelihood.Template:
        none, m = self.linear[:, :0], self.m
        if self.integrated:
            terms = self.linear, none, self.dummies
        else:
            terms = none, self.linear, self.dummies[:, [*range(m), -1]]
        eta, sigma = (
            p.fixed_values[0] if p.is_fixed else math.nan for p in (self.eta, self.noise["sigma"])
        )
        return likelihood.Template(self.axes[0].curve, *terms, log_volume(self.dummies), eta, sigma)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        record = likelihood.Marginal(coordinates, self.template(), self.y)
        return LogDensity(likelihood.density, record, self.space.size)

    def values(self, thetas: np.ndarray, rng: np.random.Generator | None = None) -> Values:
        """Coefficients that are integrated out are drawn with `rng`, and without it left out."""
        absent = {"noise_sigma": 1.0, "noise_nu": 1.0, "regression_beta": []}
        named = {**absent, **self.space.values(thetas.T)}

        def stacked(name: str) -> np.ndarray:
            items: Any = named[name] if isinstance(named[name], list) else [named[name]]
            rows = [np.broadcast_to(x, len(thetas)) for x in items]
            return np.array(rows).reshape(-1, len(thetas)).T

        eta, sigma, nu, beta = map(stacked, ("eta", "noise_sigma", "noise_nu", "regression_beta"))
        if self.integrated and rng is not None:
            beta = self.smoother.draw_beta(eta[:, 0], sigma[:, 0], rng)
        return Values(eta, sigma[:, 0], nu[:, 0], beta)

    def loglike(self, theta: np.ndarray) -> float:
        self.require_conjugate("The likelihood")
        self.check()
        eta, sigma, _, beta = (value[0] for value in self.values(theta[None]))
        if not sigma > 0:
            raise ValueError("A regression needs noise: its sigma must be above zero.")
        smoother = self.smoother
        if len(beta):
            dummies = np.ascontiguousarray(self.dummies[:, [*range(self.m), -1]])
            y = self.y - self.linear @ beta
            smoother = Smoother(self.axes[0], self.linear[:, :0], y, dummies)
        return smoother.loglike(smoother.regress(eta[0]), sigma)

    def term_names(self) -> list[str]:
        return [f"smooth_{x}" for x in self.model.smooth] if len(self.axes) > 1 else ["smooth"]

    def evaluate(
        self,
        values: Values,
        states: np.ndarray | None,
        columns: Mapping[str, np.ndarray],
        rng: np.random.Generator,
        derivative: int = 0,
    ) -> Paths:
        """Each term whose columns are given, and their sum. `states` is (draws, curves, n, m).

        Several curves share one level, so each is centred on the data beside an intercept.
        """
        if states is None:
            drawn = self.smoother.draw_states(values.eta[:, 0], values.sigma, values.beta, rng)
            states = drawn[:, None]
        terms, levels = {}, states[..., 0].mean(axis=2) * (len(self.axes) > 1 and not derivative)
        for j, (name, axis) in enumerate(zip(self.term_names(), self.axes, strict=True)):
            if axis.name in columns:
                scales = values.sigma * np.sqrt(values.eta[:, j])
                path = axis.bridge(states[:, j], scales, columns[axis.name], rng)[..., derivative]
                terms[name] = path / axis.unit**derivative - levels[:, j, None]
        if set(self.model.columns) <= set(columns) and not derivative:
            if len(self.axes) > 1:
                terms["intercept"] = levels.sum(axis=1, keepdims=True) + np.zeros(path.shape)
            if self.model.linear:
                terms["regression"] = values.beta @ self.linear_terms(columns).T
        return terms | {"signal": np.sum(list(terms.values()), axis=0)}

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        self.require_conjugate("Drawing a curve from parameters alone")
        return self.evaluate(self.values(thetas, rng), None, self.data.columns, rng)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        raise TypeError(NO_FUTURE)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """`start` gives a curve's value and derivatives at the least x."""
        values, names, m = self.values(thetas), self.term_names(), self.m
        if not all(name in names and np.asarray(given).size <= m for name, given in start.items()):
            raise ValueError(f"start takes at most {m} values for each of {names}.")
        terms = {name: np.zeros((len(thetas), len(self.y))) for name in names}
        for d, j in np.ndindex(len(thetas), len(names)):
            axis, given = self.axes[j], np.asarray(start.get(names[j], [])).ravel()
            first = np.r_[given, np.zeros(m - len(given))] * axis.unit ** np.arange(m)
            sizes = values.sigma[d] * np.sqrt(values.eta[d, j] * axis.curve.masses)
            shocks = sizes * rng.standard_normal((axis.curve.root.shape[1], len(sizes)))
            terms[names[j]][d, self.rows[axis.rows]] = axis.accumulate(first, list(shocks))[0]
        if self.model.linear:
            terms["regression"] = values.beta @ self.linear_terms(self.data.columns).T
        signal = np.sum(list(terms.values()), axis=0)
        y = observe(self.model.family, signal, values.sigma, values.nu, rng)
        return {"y": y} | terms | {"signal": signal}

    def _errors(self, theta: np.ndarray) -> np.ndarray:
        """`Smoother.errors` in the rows' given order, with the residuals over sigma."""
        self.require_conjugate("A standardised residual")
        values, found = self.values(theta[None]), np.full((3, len(self.data.y)), np.nan)
        found[:, self.rows] = self.smoother.errors(values.eta[0, 0])
        return found / [values.sigma, [1.0], values.sigma]

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        return self._errors(theta)[2]

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        residuals, rest, _ = self._errors(theta)
        return {"noise": residuals / np.sqrt(np.where(rest > 1e-12, rest, np.nan))}
