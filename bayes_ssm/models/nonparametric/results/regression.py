"""The verbs that every fitted regression has, however its curves are held."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.families.base import Family
from bayes_ssm.families.law import LocationScale
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.inference.method import choice
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.problem import NO_FUTURE, CurveProblem
from bayes_ssm.models.nonparametric.results.prediction import Exact, Prediction
from bayes_ssm.models.nonparametric.rows import read_columns
from bayes_ssm.results.result import ModelT, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("curve", "observation", "derivative", "probability", "mean", "scale")
GRID = 200
Columns = dict[str, np.ndarray]


class Fitted(NamedTuple):
    """At the observed rows, in the problem's order."""

    signal: np.ndarray  # its posterior mean, with no correlated errors
    given: noise.Arrays  # the family's other arguments, at typical values
    errors: np.ndarray | float


def _points(values: xr.DataArray, of: str, table: pd.DataFrame) -> xr.DataArray:
    found = values.rename(time="point").rename(of)
    labels = {k: ("point", table[k].to_numpy()) for k in table if k not in found.dims}
    return found.assign_coords(labels)


class RegressionResult(Result[ModelT]):
    _problem: CurveProblem

    @abstractmethod
    def _draw(
        self,
        columns: Mapping[str, np.ndarray],
        of: str,
        draws: int | None,
        seed: Seed,
        quietly: bool = False,
        term: str | None = None,
    ) -> xr.Dataset:
        """The answer is its "signal"."""

    @abstractmethod
    def _wanted(self, of: str, term: str | None) -> tuple[str, ...]:
        """The columns that this prediction reads."""

    @abstractmethod
    def _grid(self, names: Sequence[str], along: Sequence[str]) -> Columns:
        """Across the columns `along`, with the others at typical values."""

    @property
    @abstractmethod
    def _fitted(self) -> Fitted: ...

    @property
    @abstractmethod
    def _term_freedom(self) -> dict[str, float]: ...

    @property
    def _family(self) -> Family:
        return self.model.family  # type: ignore[attr-defined]

    def _exact(self, columns: Mapping[str, np.ndarray], of: str) -> Exact | None:
        """The law at each point, where it has a closed form."""
        return None

    def _along(self, names: Sequence[str], prefer: Collection[str] = ()) -> list[str]:
        """The columns that a grid runs along."""
        return [names[0]]

    def _labels(self, names: Sequence[str]) -> list[str]:
        """The columns that index a prediction."""
        return [name for name in names if name in self._problem.model.smooth]

    def _read(self, X: TableLike, names: Sequence[str]) -> tuple[Columns, pd.DataFrame]:
        """The columns as the model takes them, and as they are shown."""
        return (columns := read_columns(X, names)), self._shown(columns)

    def _shown(self, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(columns)

    def _seen(self, of: str, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """The data, where they belong on a prediction's plot."""
        data, family = self._problem.data, self._family
        if len(names) == 2 and self._along(names) == list(names):
            return data.columns[names[0]], data.columns[names[1]]
        is_latent = of == "curve" and not isinstance(family, LocationScale | Tobit)
        if is_latent or of in ("derivative", "scale") or len(self.model.columns) > 1:
            return None
        return data.columns[names[0]], data.y / (
            getattr(family, "trials", 1) if of == "probability" else 1
        )

    def _prediction(
        self,
        name: str,
        table: pd.DataFrame,
        draw: Callable[[], xr.DataArray],
        exact: Exact | None = None,
        seen: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Prediction:
        index = table.set_index(self._labels(list(table.columns)) or list(table.columns)).index
        return Prediction(name, table, index, draw, exact, seen)

    def predict(
        self,
        X: TableLike | None = None,
        *,
        of: str = "curve",
        term: str | None = None,
        draws: int | None = None,
        seed: Seed = None,
    ) -> Prediction:
        """The regression at the rows of X, between or beyond the data.

        Parameters
        ----------
        X : DataFrame or dict, optional
            By default a grid across the first smooth term, with other numbers at their means,
            categories at their commonest, and no group's effect. A new group gets a new draw.
        of : {"curve", "mean", "observation", "derivative", "probability", "scale"}
            The signal, the mean of y, new values of y, a curve's slope, the chance of a success,
            or the noise's scale.
        term : str, optional
            One term alone, as `term_summary` names it.
        draws, seed : int, optional
            As for `components`.

        Returns
        -------
        Prediction
        """
        of, y = choice(of, KINDS, "of"), self._problem.data.name
        names = self._wanted(of, term)
        if X is None:
            table = self._shown(columns := self._grid(names, self._along(names)))
        else:
            columns, table = self._read(X, names)
        name = {
            "curve": f"Regression of {y}" if term is None else f"Curve in {term}",
            "observation": f"New observations of {y}",
            "derivative": f"Derivative of {y} in {names[0]}",
            "probability": f"Probability that {y} is 1",
            "mean": f"Mean of {y}",
            "scale": f"Scale of the noise in {y}",
        }[of]

        def draw() -> xr.DataArray:
            return _points(self._draw(columns, of, draws, seed, term=term)["signal"], of, table)

        exact = None if of == "scale" else self._exact(columns, of.replace("mean", "curve"))
        return self._prediction(name, table, draw, exact, self._seen(of, names))

    def difference(
        self,
        first: Mapping[str, object],
        second: Mapping[str, object],
        X: TableLike | None = None,
        *,
        of: str = "curve",
        draws: int | None = None,
        seed: Seed = None,
    ) -> Prediction:
        """The regression with some columns set as in `first`, less that with them as in `second`.

        Parameters
        ----------
        first, second : dict
            One value for each of the same columns.
        X : DataFrame or dict, optional
            The other columns. By default a grid, across a curve that is `by` one of those set.
        of, draws, seed
            As for `predict`.

        Returns
        -------
        Prediction
            Its `summary(simultaneous=True)` shows where the two surely differ.

        Examples
        --------
        >>> fit.difference({"sex": "F"}, {"sex": "M"}).plot(simultaneous=True)
        """
        names = self._wanted(of := choice(of, KINDS, "of"), None)
        pair = first, second
        are_values = all(isinstance(x, Mapping) and all(map(np.isscalar, x.values())) for x in pair)
        if not (are_values and first and set(first) == set(second) <= set(names)):
            raise ValueError(
                f"first and second should each give one value for the same few of {list(names)}, "
                f"as in {{'sex': 'F'}} and {{'sex': 'M'}}. They are {first!r} and {second!r}."
            )
        ends, shown = self._read({k: [first[k], second[k]] for k in first}, list(first))  # type: ignore[list-item]
        if not (others := [name for name in names if name not in first]):
            rest, table = {}, shown[:1]
        elif X is None:
            table = self._shown(rest := self._grid(others, self._along(others, first)))
        else:
            rest, table = self._read(X, others)
        both = {k: np.tile(x, 2) for k, x in rest.items()}
        both |= {k: np.repeat(x, len(table)) for k, x in ends.items()}

        def draw() -> xr.DataArray:
            found = self._draw(both, of, draws, seed)["signal"]
            return _points(found[..., : len(table)] - found.values[..., len(table) :], of, table)

        words = [", ".join(f"{k}={x}" for k, x in each.items()) for each in pair]
        return self._prediction(f"{self._problem.data.name}: {' less '.join(words)}", table, draw)

    def term_summary(self) -> pd.DataFrame:
        """A row for each term, with its effective degrees of freedom apart from the level.

        With `select=True` it has the columns of `selection` too.
        """
        return pd.DataFrame({"edf": self._term_freedom}).rename_axis("term")

    def forecast(self, *args: object, **options: object) -> NoReturn:
        """Refused: see `predict`."""
        raise TypeError(NO_FUTURE)

    def _quantile_residuals(self) -> pd.Series:
        problem, (signal, given, _) = self._problem, self._fitted
        found = noise.residuals(self._family, problem.y, signal, given, self._draws.rng(None, 2))
        return pd.Series(found, problem.rows, name="residual")

    def _plot_residuals(self) -> "Figure":
        from bayes_ssm.models.nonparametric.results import plots

        problem, found, along = self._problem, self.residuals(), self.model.columns[0]
        assert isinstance(found, pd.Series)
        signal = pd.Series(self._fitted.signal, problem.rows)[found.index].to_numpy()
        x = problem.data.columns[along][found.index]
        if (np.diff(x) < 0).any():  # they follow the time of their errors
            x, along = np.arange(len(x)), "time"
        return plots.residuals(found, signal, x, along)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the hat matrix."""
        raise NotImplementedError

    @property
    def calendar(self) -> str:
        return "The rows are not times, and may come in any order."

    def _heading(self) -> list[str]:
        model, counts = super()._heading()[:2]
        return [
            model,
            counts.replace(self.calendar, f"Effective degrees of freedom {self.edf:.1f}."),
        ]
