"""The sampling distribution of maximum likelihood estimates."""

from typing import TYPE_CHECKING, Generic, cast

import numpy as np
import pandas as pd
import xarray as xr
from typing_extensions import TypeVar

from bayes_ssm.components.base import Frame, whole_number
from bayes_ssm.data.observations import future_columns
from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.base import Model
from bayes_ssm.models.bound import problem_of
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.estimate import Estimate, reported
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.result import heading_of
from bayes_ssm.workflow.bootstrap.forecasts import Conditional, ForecastErrors
from bayes_ssm.workflow.bootstrap.refits import BATCH, Refits, failures, replicate
from bayes_ssm.workflow.bootstrap.resampling import resampling_for
from bayes_ssm.workflow.executors import DaskClient, check_place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EstimateT = TypeVar("EstimateT", bound=Estimate[Model], default=Estimate[Model], covariant=True)
E = TypeVar("E", bound=Estimate[Model])


class Bootstrap(Generic[EstimateT]):
    """What `bootstrap` returns.

    Attributes:
        refits: The estimates, with a row for each refit that found a peak.
        failed: The number of refits that did not.
    """

    def __init__(self, estimate: EstimateT, job: Refits, refits: pd.DataFrame, failed: int):
        self.estimate, self.refits, self.failed, self.seed = estimate, refits, failed, job.seed
        self._job, self._notes = job, list[str]()
        self._look_further()

    def _look_further(self) -> None:
        """Search a few of the series for higher peaks than their refits found."""
        count = min(BATCH, (len(self.refits) + self.failed) // 20)
        if self._job.search or count < 2:
            return
        searched = pd.DataFrame(self._job.but(search=True).run(range(count)))
        moves = searched.set_axis(self.refits.columns, axis=1) - self.refits
        if (missed := int((moves.abs() > self.se).any(axis=1).sum())) > 1:
            self._notes.append(
                f"In {missed} of the first {count} series, the likelihood has a higher peak far "
                "from the one that the refit reached, so `mle` varies more than these refits do. "
                "To count such peaks, use search=True."
            )

    @property
    def _squares(self) -> pd.DataFrame:
        return (self.refits - self.estimate.summary()["estimate"]) ** 2

    @property
    def se(self) -> pd.Series:
        """The refits' root mean square distance from the estimate, which counts their bias."""
        return ((self._squares.sum() / (len(self.refits) - 1)) ** 0.5).rename("se")

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt these numbers, in plain words."""
        shaky = "The estimate itself had no clear peak, so the model that is resampled is doubtful."
        found = [] if self.estimate.converged else [shaky]
        return found + failures(self.failed, len(self.refits)) + self._notes

    def _at_edge(self) -> np.ndarray:
        values, shares = self.refits.to_numpy(), []
        for parameter, place in reported(problem_of(self.estimate)):
            room = np.abs(values[:, place, None] - parameter.bounds).min(axis=2)
            size = np.array(parameter.guess) if parameter.role == "scale" else 1.0
            shares += list((room < 1e-4 * size).mean(axis=0))
        return np.array(shares)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: both standard errors, the bias and a percentile interval.

        `mcse` is the Monte Carlo error of `se`, and `at_edge` is the share of refits at an end of
        the parameter's range.
        """
        table, se = self.estimate.summary(), self.se
        lower, upper = np.quantile(self.refits, tails(level), axis=0)
        columns = {
            "estimate": table["estimate"],
            "asymptotic_se": table["se"],
            "se": se,
            "mcse": (self._squares.std() / (2 * se * len(self.refits) ** 0.5)).fillna(0.0),
            "bias": self.refits.mean() - table["estimate"],
            "lower": lower,
            "upper": upper,
            "at_edge": self._at_edge(),
        }
        return pd.DataFrame(columns)

    def forecast_errors(
        self,
        steps: int,
        X: TableLike | None = None,
        *,
        replications: int | None = None,
        workers: int | None = None,
        client: DaskClient | None = None,
        progress: bool = True,
    ) -> ForecastErrors:
        """The errors of the next `steps` forecasts, given how the series ends.

        It refits new series, which the reverse-time model makes end as the data do. X holds the
        future regressors.
        """
        if (form := self._job.resampling.form) is None:
            raise TypeError("Only a linear Gaussian model has a reverse-time form. Use `forecast`.")
        count = len(self.refits) + self.failed if replications is None else replications
        count = whole_number(count, "replications", 2)
        check_place(workers, client)
        problem = cast(GaussianProblem, problem_of(self.estimate))
        index, columns = future_columns(problem.data, steps, X)
        calendar = problem.data.calendar.followed_by(index)
        frame = Frame(len(problem.y) + np.arange(steps), columns, calendar)
        job = Conditional(self._job.but(hold=0), form, problem, frame)
        numbers, errors = replicate(job.run, count, workers, client, progress)

        y = self.estimate.y
        coords = {"time": index.rename("time")}
        coords |= {"series": y.columns.rename("series")} if isinstance(y, pd.DataFrame) else {}
        shape = [len(labels) for labels in coords.values()]
        errors, mean, sd = (
            errors.reshape(-1, *shape),
            job.mean.reshape(shape),
            job.sd.reshape(shape),
        )
        if (way := problem.data.transformation) is not None:
            z, mean = mean, way.inverse(mean)
            errors, sd = way.inverse(z + errors) - mean, sd * np.exp(-way.log_slope(mean))
        found = ForecastErrors(
            xr.DataArray(errors, [("replication", numbers), *coords.items()]),
            xr.DataArray(mean, list(coords.items())),
            xr.DataArray(sd, list(coords.items())),
            count - len(numbers),
        )
        warn_of(found.warnings)
        return found

    def plot(self) -> "Figure":
        """A histogram of each parameter's refits, against its asymptotic normal law."""
        from bayes_ssm.workflow.bootstrap import plots

        return plots.estimates(self.refits, self.estimate.summary())

    def __repr__(self) -> str:
        count = f"Bootstrap: {len(self.refits):,} refits; {self.failed:,} more failed"
        table = self.summary().to_string(float_format="{:.4g}".format)
        lines = [*heading_of(self.estimate), f"{count}; seed {self.seed}.", "", table]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def bootstrap(
    estimate: E,
    replications: int = 500,
    *,
    search: bool = False,
    hold: int = 0,
    seed: Seed = None,
    workers: int | None = None,
    client: DaskClient | None = None,
    progress: bool = True,
) -> Bootstrap[E]:
    """Resample the innovations of a fit into new series, and estimate the parameters from each.

    The numbers depend on `seed`, and not on where the refits run.

    Args:
        estimate: What `mle` returned, for a linear Gaussian model or a `MixtureSV`.
        search: Climb from all the starts of `mle`, which takes several times as long. Without it
            a refit starts at the estimate, and a warning says if that misses many higher peaks.
        hold: The number of first times at which every series keeps the data's values.
        workers: Local processes. By default, one a core if the work is long enough.
        client: A Dask `Client` to run on instead.
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(
            f"bootstrap takes the result of `model.mle(y)`, not a {type(estimate).__name__}."
        )
    way = resampling_for(estimate)
    count = whole_number(replications, "replications", 2)
    check_place(workers, client)
    refits = Refits(estimate, way, concrete_seed(seed), whole_number(hold, "hold", 0), search)
    numbers, values = replicate(refits.run, count, workers, client, progress)
    index = pd.Index(numbers, name="replication")
    params = pd.DataFrame(values, index, reported(problem_of(estimate)).names)
    result = Bootstrap(estimate, refits, params, count - len(numbers))
    warn_of(result.warnings)
    return result
