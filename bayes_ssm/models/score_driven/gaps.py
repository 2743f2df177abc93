"""A score-driven model whose missing values are unknowns, and move the filter as any others do."""

import dataclasses
from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.families import Exponential, Gamma, Weibull
from bayes_ssm.families.law import LocationScale
from bayes_ssm.inference import marginal, nuts
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.laplace import approximate
from bayes_ssm.inference.method import Method
from bayes_ssm.kernels.traced import entries, missing
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.score_driven.bound import BoundScoreDriven
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.traced import Compiled
from bayes_ssm.results.draws import MISSING, Record
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData

UNKNOWN = 1  # the column of the series that is sampled
_NO_LIKELIHOOD = "With gaps='sample' the likelihood is an integral. Use `fit`, or gaps='predict'."


def graph_name(by_errors: bool) -> str:
    return "missing_errors" if by_errors else "missing_values"


class BoundWithGaps(BoundScoreDriven):
    """A row of `thetas` may go on with the missing values. Without them, a gap has no score."""

    has_likelihood = False
    usual_form = "disturbance"

    @property
    def gaps(self) -> np.ndarray:
        return np.flatnonzero(~self.data.seen)

    def check(self) -> None:
        if not isinstance(self.family, LocationScale | Exponential | Gamma | Weibull):
            raise ValueError(
                f"NUTS cannot sample the missing values of {self.family}, which are not on the "
                "line or the half line. Use gaps='predict'."
            )
        if self.from_first:
            raise ValueError("gaps='sample' needs start='estimate', since a gap may come first.")
        super().check()

    def loglike(self, theta: np.ndarray) -> float:
        raise ValueError(_NO_LIKELIHOOD)

    def maximise(self) -> tuple[Groups, Record]:
        raise ValueError(_NO_LIKELIHOOD)

    def _given(self, compiled: Compiled, theta: np.ndarray) -> Compiled:
        if len(theta) == self.space.size:
            return compiled
        series = compiled.series.copy()
        series[self.gaps, 0], series[self.gaps, 1] = theta[self.space.size :], 1.0
        return compiled._replace(series=series)

    def trace_with_gaps(self, by_errors: bool) -> tuple[Recursion, list[Scalar], Step]:
        """Its series are y and the unknown, and its output is y with the gaps filled.

        The unknown is a standardised error or else the value itself, in the data's units. For a
        positive family, either is on the log scale.
        """
        recursion, is_seen, n = Recursion(self.space.size), self.data.seen, len(self.data.y)
        near = np.interp(np.arange(n), np.flatnonzero(is_seen), self.rough[is_seen])
        observed, unknown, seen, centre = map(
            recursion.series, (self.filled, np.zeros(n), is_seen, near)
        )
        dynamics, first = self.trace(recursion, self.frame)
        origin, log_size = (dynamics.signal if by_errors else centre), cast(Scalar, 0.0)
        if isinstance(self.family, LocationScale):
            step = float(np.log(self.structures[0].units.step))
            log_size = dynamics.given["log_scale"] if by_errors else step
            value = origin + np.exp(log_size) * unknown
        else:
            value = cast(Expression, np.exp(log_size := origin + unknown))
        y = seen * observed + (1 - seen) * value
        following, scores = dynamics.move(cast(Expression, y), 1.0)
        return recursion, first, Step(following, scores.logpdf + (1 - seen) * log_size, [y])

    def _groups(self, thetas: np.ndarray, unknowns: np.ndarray, by_errors: bool) -> Groups:
        recursion, first, step = self.trace_with_gaps(by_errors)
        run = Compiled(recursion.compile(first, step), recursion.table(), len(first))
        values, gaps = np.empty(unknowns.shape), self.gaps
        for draw in np.ndindex(thetas.shape[:2]):
            run.series[gaps, UNKNOWN] = unknowns[draw]
            values[draw] = run(thetas[draw])[1][0, gaps]
        return {MISSING: xr.Dataset({"y": (("chain", "draw", "step"), values)}, {"step": gaps})}

    def sample(self, method: Method, request: Request) -> Chains:
        by_errors, k, gaps = method.parameterisation == "disturbance", self.space.size, self.gaps
        laplace = approximate(self, method.coordinates, soft=True)._replace(peaks=None)
        recursion, first, step = self.trace_with_gaps(by_errors)
        program = recursion.compile(first, step, gradient=True, series=[UNKNOWN])
        filter_ = entries.Filter(program.address, program.width, len(first), recursion.table())
        record = missing.Posterior(laplace.coordinates, filter_, UNKNOWN, gaps)
        log_density = LogDensity(missing.density, record, k + len(gaps))

        def start(rng: np.random.Generator) -> np.ndarray:
            return np.r_[laplace.scatter(rng), rng.normal(0, 0.3, len(gaps))]

        accept = method.target_accept or marginal.acceptances(self)[0]
        whole = nuts.sample(log_density, log_density.size, start, request, accept)
        run = laplace.finish(dataclasses.replace(whole, thetas=whole.thetas[..., :k]))
        run.groups = self._groups(run.thetas, whole.thetas[..., k:], by_errors)
        return run

    def chain_signature(self, method: Method) -> np.ndarray:
        return np.r_[super().chain_signature(method), method.parameterisation == "disturbance"]

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.score_driven.graph import add_with_gaps

        by_errors = method.parameterisation == "disturbance"
        traced = self.trace_with_gaps(by_errors)
        add_with_gaps(data, traced, graph_name(by_errors), method.coordinates)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        by_errors = graph_name(False) not in found
        return self._groups(thetas, found[graph_name(by_errors)], by_errors)
