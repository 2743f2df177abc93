"""The linear model of section 10.5.2, bound to a series of realised variances."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.normal import Normal
from bayes_ssm.inference import likelihood
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.kernels.gaussian.filled import filled
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.realised.spot import Spot, by_keyword, error_variance, moving_average, rates
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Record
from bayes_ssm.results.estimate import estimate_groups, estimate_record
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData


class RealisedProblem(GaussianProblem, BoundModel):
    """The noise has no parameter of its own: the spot variance and `intraday` settle its size."""

    no_path = "RealisedVariance has no path to sample."
    is_plain = is_additive = False
    hides_volatility = True

    def __init__(self, spot: Spot, intraday: int, data: Observations) -> None:
        super().__init__((spot,), Normal(sigma=0), data)
        self.intraday = intraday
        self.space = Space(self.structure.parameters, {"noise_sigma": self._noise_sigma})
        self.recorder, self.placed, matrices = self.record(self.frame)
        self.template = matrices.template(self.recorder)

    def effects(self) -> list[Effect]:
        return []

    def _check_shocks(self) -> None:
        """There is always the error of measurement."""

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.pymc_graph.gaussian import add_model

        add_model(data, "marginal", method.coordinates, self.space.guess)

    def sample(self, method: Method, request: Request) -> Chains:
        from bayes_ssm.models.realised.sandwich import widened_draws

        run = super().sample(method, request)
        run.thetas = widened_draws(self, self.intraday, run.thetas, request.seed)
        run.stats.pop("lp", None)  # it was that of the draws before they moved
        return run

    def maximise(self) -> tuple[Groups, Record]:
        from bayes_ssm.models.realised.sandwich import widened_errors

        maximum = widened_errors(self, self.intraday, likelihood.maximise(self))
        return estimate_groups(self, maximum), estimate_record(maximum)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        text = (
            "The graph has the Gaussian quasi-likelihood alone, so these draws of the parameters "
            "are too narrow. Use `fit`, which widens them."
        )
        warn_of([text], 5)
        return {}

    def _noise_sigma(self, values: Values) -> Scalar:
        return np.sqrt(error_variance(by_keyword(values), self.intraday))

    def named(self, thetas: np.ndarray, frame: Frame, states: np.ndarray) -> Paths:
        values = by_keyword(self.space.values(thetas.T[:, :, None]))
        parts = {}
        for j, rate in enumerate(rates(values)):
            now, before = moving_average(rate)
            parts[f"process_{j + 1}"] = now * states[..., 2 * j] + before * states[..., 2 * j + 1]
        actual = values["mean"] + sum(parts.values())
        return {"actual_variance": actual, **parts, "signal": actual}

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        """That of each day's return. The Gaussian stand-in can draw a variance below zero."""
        return {"return": np.sqrt(np.maximum(paths["actual_variance"], 0.0))}

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """From the true model, whose variances are positive, and not from its Gaussian stand-in."""
        if start:
            raise ValueError("The variance starts at its stationary law, so leave start out.")
        draws = [self.intraday_returns(theta, rng)[1] for theta in thetas]
        return {name: np.array([each[name] for each in draws]) for name in draws[0]}

    def intraday_returns(
        self, theta: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Paths]:
        """New returns (days, intraday), and the daily paths that go with them."""
        from bayes_ssm.models.realised.simulation import intraday_variances

        values = by_keyword(self.space.values(theta))
        parts = intraday_variances(values, len(self.y), self.intraday, rng)
        returns = rng.normal(0, np.sqrt(parts.sum(axis=0)))
        daily, shares = parts.sum(axis=2), np.square(values["sigma"])
        shares = shares if shares.any() else shares + 1
        deviations = daily - values["mean"] * shares[:, None] / shares.sum()
        paths = {"y": np.square(returns).sum(axis=1), "actual_variance": daily.sum(axis=0)}
        paths |= {f"process_{j}": path for j, path in enumerate(deviations, 1)}
        return returns, paths | {"signal": paths["actual_variance"]}

    def moments(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The actual variance's best linear estimates, and the roots of their squared errors."""
        system = {name: stack[0] for name, stack in filled(self.template, theta).items()}
        z, T = system["Z"][0], system["T"]
        passes = Passes(self.template, self.y, theta, times=(), keep=True)
        a, P = passes.filtered()
        predicted = (
            np.vstack([system["a1"], a[:-1] @ T.T]),
            np.concatenate([system["P1"][None], T @ P[:-1] @ T.T + system["Q"]]),
        )
        states = {"predicted": predicted, "filtered": (a, P), "smoothed": passes.smoothed()}
        found = {}
        for name, (mean, covariance) in states.items():
            found[name] = system["d"][0, 0] + mean @ z
            found[f"{name}_sd"] = np.sqrt(np.maximum(covariance @ z @ z, 0.0))
        return found | {"realised_sd": np.full(len(a), np.sqrt(system["h"][0, 0]))}
