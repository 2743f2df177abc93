"""The density of a series given its signal and its log scale, which a sampler keeps changing."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step, slope
from bayes_ssm.families.law import DensityFamily
from bayes_ssm.kernels.batches import program_values
from bayes_ssm.kernels.traced.entries import Filter
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.space import Space

Y, SEEN, SIGNAL, LOG_SCALE = range(4)  # columns of the series


def filled(y: np.ndarray) -> np.ndarray:
    """y with a value that the family allows at each gap, where it is multiplied by zero."""
    return np.nan_to_num(y, nan=np.nanmin(y) if np.isfinite(y).any() else 1.0)


class Observer:
    """A family with its `parameters`. LOG_SCALE is added to the log of any sigma among them."""

    def __init__(
        self,
        family: DensityFamily,
        parameters: Sequence[Parameter],
        y: np.ndarray,
        columns: Mapping[str, np.ndarray],
    ) -> None:
        self.family, self.space, self._y, self._columns = family, Space(parameters), y, columns
        self._program, self.series = self._compile(None)
        self._address = self._program.address
        self._expansions: dict[int, Program] = {}

    def _compile(self, along: int | None) -> tuple[Program, np.ndarray]:
        recursion, blank = Recursion(self.space.size), np.zeros(len(self._y))
        row = [recursion.series(x) for x in (filled(self._y), np.isfinite(self._y), blank, blank)]
        values = self.space.values(recursion.theta)
        given = {p.keyword: values[p.name] for p in self.space.parameters}
        for role, name in self.family.roles.items():
            given[role] = recursion.series(np.nan_to_num(self._columns[name], nan=1.0))

        def logpdf(x: Expression) -> Scalar:
            signal, log_scale = (x if along == j else row[j] for j in (SIGNAL, LOG_SCALE))
            log_scale += np.log(given["sigma"]) if "sigma" in given else 0.0
            return self.family.logpdf(row[Y], signal, given | {"log_scale": log_scale}) * row[SEEN]

        value, outputs = logpdf(row[along or SIGNAL]), list[Scalar]()
        if along is not None:
            outputs = [*slope(lambda x: slope(logpdf, x)[1], row[along]), value]
        return recursion.compile([], Step([], value, outputs)), recursion.table()

    def record(self) -> Filter:
        """For a Metropolis step. It has no gradient."""
        return Filter(self._address, 0, 0, self.series)

    def loglike(self, theta: np.ndarray, series: np.ndarray) -> float:
        result = np.zeros(1)
        self._program(theta, series, result, result, None)
        return float(result[0])

    def loglikes(self, theta: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """`loglike` for each row of `signals`."""
        out = np.empty(len(signals))
        program_values(self._address, theta, self.series.copy(), SIGNAL, signals, out)
        return out

    def densities(self, theta: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Each time's log density, for each row of `signals`."""
        series = np.tile(self.series, (len(signals), 1))
        series[:, SIGNAL] = signals.ravel()
        return self._outputs(theta, series, SIGNAL)[2].reshape(signals.shape)

    def expand(self, theta: np.ndarray, series: np.ndarray, along: int) -> np.ndarray:
        """The first and second derivatives of each time's log density, for one of the columns."""
        return self._outputs(theta, series, along)[:2]

    def _outputs(self, theta: np.ndarray, series: np.ndarray, along: int) -> np.ndarray:
        if along not in self._expansions:
            self._expansions[along] = self._compile(along)[0]
        out = np.empty((len(series), 3))
        self._expansions[along](theta, series, out, np.zeros(1), None)
        return out.T
