"""The joint density of a non-Gaussian model's parameters and missing data, for NUTS."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.law import family_values
from bayes_ssm.families.student_t import t_logpdf
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.paths import non_gaussian
from bayes_ssm.kernels.paths.entries import Tapped
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.models.state_space.non_gaussian.observer import filled
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.log_density import LogDensity


class Factors:
    """What turns the reference model's density into the true one, at each time.

    `taps` are the log variances and the standardised shocks that they read: see `Tapped`.
    """

    def __init__(self, problem: NonGaussianProblem) -> None:
        self.problem, n, top = problem, len(problem.y), problem.m - len(problem.volatile)
        self.logs = {source.owner: j for j, source in enumerate(problem.volatile, top)}
        self.inner = 1.0 * (np.arange(n) < n - 1)  # whether a shock leaves this time
        kinds = range(("noise" in self.logs) + problem.has_leverage)
        self.noise_taps = [(kind, self.logs["noise"]) for kind in kinds]
        self.taps = self.noise_taps + [(0, j) for name, j in self.logs.items() if name != "noise"]
        self.taps += [(1, s.state) for s in problem.sources[1:] if s.state is not None]
        self.columns = {
            name: np.nan_to_num(problem.data.columns[name], nan=1.0)
            for name in problem.family.roles.values()
        }

    def noise(
        self, values: Values, series: Sequence[Scalar], inner: Scalar
    ) -> tuple[Scalar, dict[str, Scalar]]:
        """What the family takes, from the signal, the `noise_taps` and the `columns`."""
        signal, *taps = series[: 1 + len(self.noise_taps)]
        columns = dict(zip(self.columns, series[1 + len(taps) :], strict=True))
        given = family_values(self.problem.family, values, columns)
        if taps:
            given["log_scale"] = 0.5 * taps[0]
        if self.problem.has_leverage:
            rho = values["noise_sv_leverage"]
            signal = signal + np.exp(given["log_scale"]) * rho * inner * taps[1]
            given["log_scale"] += inner * (0.5 * np.log(1 - rho * rho))
        return signal, given

    def excess(self, source: Source, values: Values, log_variance: Scalar) -> Scalar:
        """The log of a shock's scale, over the reference model's."""
        return 0.5 * (log_variance - values[f"{source.owner}_sv_mean"]) if source.variance else 0.0

    def shock(
        self, source: Source, values: Values, w: Scalar, log_variance: Scalar, inner: Scalar
    ) -> Scalar:
        """The log of a standardised shock's true density, over its Gaussian one."""
        z = w * np.exp(-(excess := self.excess(source, values, log_variance)))
        true = t_logpdf(z, values[source.nu.name]) + LOG_ROOT_2PI if source.nu else -0.5 * z * z
        return inner * (true - excess + 0.5 * w * w)


class Joint(Augmented):
    """The reference model in one form, with the factor that makes it the true one."""

    def __init__(self, problem: NonGaussianProblem, parameterisation: Parameterisation) -> None:
        super().__init__(problem.reference, parameterisation, problem.space.guess)
        self.factors = Factors(problem)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        factors, problem = self.factors, self.factors.problem
        recursion, y = Recursion(problem.space.size), problem.y
        live = [recursion.series(np.zeros(len(y))) for _ in range(1 + len(factors.taps))]
        known = filled(y), np.isfinite(y), factors.inner, *factors.columns.values()
        observed, seen, inner, *columns = map(recursion.series, known)
        tap: dict[tuple[int, int | None], Scalar] = dict(zip(factors.taps, live[1:], strict=True))
        values = problem.space.values(recursion.theta)
        law = factors.noise(values, [*live[: 1 + len(factors.noise_taps)], *columns], inner)
        value = seen * problem.family.logpdf(observed, *law)
        for source in problem.sources[1:]:
            h = tap.get((0, factors.logs.get(source.owner)), 0.0)
            value += factors.shock(source, values, tap[1, source.state], h, inner)
        program = recursion.compile([], Step([], value), gradient=True, series=range(len(live)))
        path = Tapped(np.array(factors.taps, np.int64).reshape(-1, 2), self.walker)
        factor = non_gaussian.Factor(program.address, program.width, 0, recursion.table(), path)
        record = non_gaussian.Posterior(coordinates, factor)
        return LogDensity(non_gaussian.density, record, problem.space.size + self.form.size)
