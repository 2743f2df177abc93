"""A linear Gaussian model of several series, bound to its data."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.multivariate.base import JointBlock
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.components.multivariate.var import VAR
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.base import Family
from bayes_ssm.kernels.gaussian import posterior, wide
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.multivariate import aggregation, identification, observed
from bayes_ssm.linear_gaussian.multivariate.binding import bind
from bayes_ssm.linear_gaussian.multivariate.narrowing import narrowed
from bayes_ssm.linear_gaussian.multivariate.partials import PartialsProblem, on_partials
from bayes_ssm.linear_gaussian.multivariate.system import System, evaluate
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed, Stretch, sample_frame
from bayes_ssm.parameters.table import Labels
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Integrate, Paths, batches, joined


class MultivariateProblem(GaussianProblem):
    """It has the same template, kernels and samplers as one series has, and no `structure`."""

    is_plain = False

    def __init__(
        self,
        components: Sequence[Component],
        family: Family | Each,
        data: Observations,
        integrate: Integrate | None = None,
        aggregate: aggregation.Rules | None = None,
    ) -> None:
        self.components, self.family = components, family
        self.weights = aggregation.weights(aggregate, data)
        self.data, self.frame = data, sample_frame(data)
        self.y = aggregation.without_early(data, self.weights).y
        checks.check_size(components, len(data.y))  # before anything of that size is built
        self.bound = bind(components, family, data, self.weights, integrate)
        self._divide([p for each in self.bound for p in each.parameters], integrate)
        self.recorder = Recorder(self.space.size)
        self.system = self.system_at(self.recorder.inputs, self.frame)
        checks.check_size(components, len(data.y), self.system.matrices.m)
        self.template = self.system.matrices.template(self.recorder)
        self.n_diffuse = len(self.system.matrices.diffuse)
        lone = components[0] if len(components) == 1 and not self.weights else None
        p = lone.p if isinstance(lone, VAR) else 0
        self._lags = p if p and observed.is_exact(self.system, len(data.series), p) else 0

    def on(self, data: Observations) -> Self:
        """With the same parameters, on other values or more steps from the same first date."""
        twin, kind = copy.copy(self), type(self)
        for name in vars(self):
            if isinstance(getattr(kind, name, None), functools.cached_property):
                delattr(twin, name)
        twin.data, twin.frame, twin.y = data, sample_frame(data), data.y
        twin.recorder = Recorder(self.space.size)
        twin.system = twin.system_at(twin.recorder.inputs, twin.frame)
        twin.template = twin.system.matrices.template(twin.recorder)
        return twin

    def system_at(self, theta: Sequence[Scalar] | np.ndarray, frame: Frame) -> System:
        """theta is indexed on its first axis: expressions, numbers or columns of draws."""
        values = self.space.values(theta)
        *joint_blocks, noise = (each.joint_block(values, frame) for each in self.bound)
        return System(joint_blocks, noise, self.data.series, self.weights, frame)

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        recorder = self._recorder(frame)
        return recorder, [], self.system_at(recorder.inputs, frame).matrices

    @property
    def stretches(self) -> list[Stretch]:
        labels = [*(part.label for part in self.components), "noise"]
        blocks = self.system.joint_blocks + self.system.noise_block
        return [
            Stretch(label, x.states, x.transition, range(top, top + len(x.states)))
            for label, (x, top) in zip(labels, blocks, strict=False)
        ]

    @property
    def _modelled(self) -> np.ndarray:
        return self.y

    def effects(self) -> list[Effect]:
        return identification.effects(self.space, len(self.y), self._in_sample)

    def _check_shocks(self) -> None:
        identification.check_shocks(self._in_sample(self.space.guess()), self.y, self.data.series)

    def _in_sample(self, theta: Sequence[Scalar] | np.ndarray) -> System:
        return self.system_at(theta, self.frame)

    def _first_block(self, theta: Sequence[Scalar] | np.ndarray) -> JointBlock:
        return self.bound[0].joint_block(self.space.values(theta), self.frame)

    @functools.cached_property
    def _narrow(self) -> wide.Wide | None:
        found = narrowed(self.system, self.y, self.space.size, self._in_sample)
        return wide.Wide._make([self.packed, self.y, *found]) if found else None

    @property
    def _var_order(self) -> list[int]:
        return [self.data.series.index(name) for name in self.system.joint_blocks[0][0].rows]

    @functools.cached_property
    def partials(self) -> PartialsProblem | None:
        """The quickest form of the posterior of a VAR that is seen without noise."""
        return (
            on_partials(self.space, self.data, self.y[:, self._var_order]) if self._lags else None
        )

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        p, y = self._lags, self.y
        if p and (head := observed.steps_to_filter(y, p)) < len(y):
            rest = y[head - p :, self._var_order]
            coordinates = observed.with_regression(coordinates, self._first_block, rest, p)
            start = posterior.Marginal(coordinates, self.template, y[:head].copy())
            return LogDensity(posterior.density, start, self.space.size)
        if self._narrow is None:
            return super().log_density(coordinates)
        return LogDensity(wide.density, wide.Posterior(coordinates, self._narrow), self.space.size)

    def is_regular(self, theta: np.ndarray) -> bool:
        """Beside the vast start of a near unit root, the filter takes noiseless y for redundant."""
        found, usual = (np.isfinite(self.residuals(x)).sum() for x in (theta, self.space.guess()))
        return bool(found >= usual)

    def path_coords(self, name: str) -> Mapping[str, Labels]:
        return self.system.paths.get(name, self.system.paths["signal"]).coords

    def _unfilled(self, paths: Paths, frame: Frame) -> Paths:
        for name in {"signal", "y"} & set(paths):
            for series, weights in self.weights.items():
                early = frame.steps < len(weights) - 1
                paths[name][:, early, self.data.series.index(series)] = np.nan
        return paths

    def named(self, thetas: np.ndarray, frame: Frame, states: np.ndarray) -> Paths:
        paths = self.system_at(thetas.T[:, :, None], frame).paths
        return self._unfilled({name: evaluate(x, states) for name, x in paths.items()}, frame)

    def filled(
        self, thetas: np.ndarray, states: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """y (draws, time, series), with its gaps drawn given the states."""
        system = self.system_at(thetas.T[:, :, None], self._frame_at(thetas))
        rows = list(system.observed.values())
        y = evaluate(system.paths["signal"]._replace(rows=rows), states)
        for i, sigma in system.independent.items():
            y[:, :, i] += sigma * rng.standard_normal(y.shape[:2])
        y = self._unfilled({"y": y}, self.frame)["y"]
        return np.where(np.isnan(self.data.y), y, self.data.y)

    def completed(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        def one(batch: np.ndarray) -> Paths:
            return {"y": self.filled(batch, self.draw_states(batch, rng), rng)}

        each = len(self.y) * (self.template.layout.width + self.y.shape[1])
        return joined(map(one, batches(thetas, each)), len(thetas))["y"]

    def _starting_states(self, start: Params) -> np.ndarray:
        first, diffuse = np.zeros(self.template.layout.width), set(self.system.matrices.diffuse)
        places: dict[str, Any] = {
            name: [row[0].state for row in path.rows]
            for name, path in self.system.paths.items()
            if name != "signal"
            and all(len(row) == 1 and row[0].state in diffuse for row in path.rows)
        }
        for name, given in start.items():
            if name not in places or np.asarray(given).size not in (1, len(places[name])):
                counts = {label: len(states) for label, states in places.items()}
                raise ValueError(f"start takes one value or these numbers of values: {counts}.")
            first[places[name]] = np.asarray(given)
        return first

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        return self._unfilled(super().simulate(thetas, start, rng), self.frame)

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        outliers, jumps = self._t_values(theta)
        found = {f"noise[{name}]": x for name, x in zip(self.data.series, outliers, strict=True)}
        for joint_block, top in self.system.joint_blocks:
            steady = {
                x.state for row in joint_block.rows.values() for x in row if not np.ndim(x.series)
            }
            found |= {
                name: jumps[top + j]
                for j, name in joint_block.shocks.items()
                if j in steady or joint_block.states[j].path
            }
        return found

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        if not self.integrated:
            return {}
        mean, covariance = Passes(self.template, self.y, theta).last()
        places = {p.name: self.system.coefficients[p.name] for p in self.integrated}
        return {name: (mean[x], np.sqrt(np.diag(covariance))[x]) for name, x in places.items()}
