"""The joint density of a non-Gaussian model's parameters and missing data, for NUTS."""

import numpy as np

from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.law import family_values
from bayes_ssm.families.student_t import t_logpdf
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.paths import non_gaussian
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.state_space.non_gaussian.observer import filled
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.log_density import LogDensity


class Joint(Augmented):
    """The reference model in one form, with the factor that makes it the true one."""

    def __init__(self, problem: NonGaussianProblem, parameterisation: Parameterisation) -> None:
        super().__init__(problem.reference, parameterisation, problem.space.guess)
        y, n = problem.y, len(problem.y)
        logs = {
            s.owner: problem.m - len(problem.volatile) + i for i, s in enumerate(problem.volatile)
        }
        taps = [(0, j) for j in logs.values()] + [(1, s.state) for s in problem.sources[1:]]
        taps += [(1, logs["noise"])] if problem.has_leverage else []
        recursion = Recursion(problem.space.size)
        signal, *tapped = (recursion.series(np.zeros(n)) for _ in range(1 + len(taps)))
        observed, seen, inner = map(
            recursion.series, (filled(y), np.isfinite(y), np.arange(n) < n - 1)
        )
        tap, values = dict(zip(taps, tapped, strict=True)), problem.space.values(recursion.theta)
        columns = {
            x: recursion.series(np.nan_to_num(problem.data.columns[x], nan=1.0))
            for x in problem.family.roles.values()
        }
        given = family_values(problem.family, values, columns)
        if "noise" in logs:
            given["log_scale"] = 0.5 * tap[0, logs["noise"]]
        if problem.has_leverage:
            rho = values["noise_sv_leverage"]
            signal += np.exp(given["log_scale"]) * rho * inner * tap[1, logs["noise"]]
            given["log_scale"] += inner * (0.5 * np.log(1 - rho * rho))
        value = seen * problem.family.logpdf(observed, signal, given)
        for source in problem.sources[1:]:  # the shock's true density, over its Gaussian one
            w, excess = tap[1, source.state], 0.0
            if source.variance is not None:
                excess = 0.5 * (tap[0, logs[source.owner]] - values[f"{source.owner}_sv_mean"])
            z = w * np.exp(-excess)
            true = t_logpdf(z, values[source.nu.name]) + LOG_ROOT_2PI if source.nu else -0.5 * z * z
            value += inner * (true - excess + 0.5 * w * w)
        self.program = recursion.compile([], Step([], value), gradient=True, series=1 + len(taps))
        self._series, self._taps = recursion.table(), np.array(taps, np.int64).reshape(-1, 2)

    def record(self) -> non_gaussian.Factor:
        return non_gaussian.Factor(
            self.program.address, self.program.width, self._series, self._taps, self.walker
        )

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        record = non_gaussian.Posterior(coordinates, self.record())
        return LogDensity(non_gaussian.density, record, self.problem.space.size + self.form.size)

    def states(self, thetas: np.ndarray, xs: np.ndarray, m: int) -> np.ndarray:
        out = np.zeros((len(thetas), self.walker.n, m))
        non_gaussian.states_of(
            self.packed, np.array(thetas, order="C"), np.array(xs, order="C"), out
        )
        return out
