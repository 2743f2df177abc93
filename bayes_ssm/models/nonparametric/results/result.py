"""The verbs that every fitted regression has."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.families.probit import Probit
from bayes_ssm.inference.method import choice
from bayes_ssm.models.nonparametric.noise import censoring, observe
from bayes_ssm.models.nonparametric.problem import NO_FUTURE, CurveProblem, Values
from bayes_ssm.models.nonparametric.results.prediction import Exact, Prediction
from bayes_ssm.models.nonparametric.results.sensitivity import sensitivity, with_first
from bayes_ssm.models.nonparametric.rows import read_columns
from bayes_ssm.models.nonparametric.samplers.conjugate import Conjugate
from bayes_ssm.posterior.problem import Paths, batches, joined
from bayes_ssm.results.draws import AtMost, stored_slots, stored_states
from bayes_ssm.results.result import PATH_NUMBERS, ModelT, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("curve", "observation", "derivative", "probability")
GRID = 200
WORK = 100_000_000  # rows times draws: some seconds of smoothing


class CurveResult(Result[ModelT]):
    """`_curves` holds stored states, where the parameters alone do not let them be drawn."""

    _problem: CurveProblem

    @property
    def _curves(self) -> xr.DataArray | None:
        groups = self._draws.groups
        return groups["curves"]["states"] if "curves" in groups else None

    def _draw(
        self,
        columns: Mapping[str, np.ndarray],
        of: str,
        draws: int | None,
        seed: Seed,
        quietly: bool = False,
    ) -> xr.Dataset:
        problem, rng, (chains, length, _) = (
            self._problem,
            self._draws.rng(seed, 1),
            self._draws.thetas.shape,
        )
        points, rows = len(next(iter(columns.values()))), len(problem.y) * len(problem.axes)
        affordable = max(20, min(PATH_NUMBERS // (points * (len(columns) + 1)), WORK // rows))
        if quietly and draws is not None:
            draws = AtMost(draws)
        elif draws is None and affordable < chains * length:
            draws = AtMost(affordable)
            if not quietly:
                warnings.warn(
                    f"To save memory and time, curves are drawn for about {draws} of the "
                    f"{chains * length} draws. Ask for more with draws=.",
                    stacklevel=4,
                )
        (kept, thetas), states = self._draws.chosen(draws), None
        if self._curves is not None:
            stored = self._curves["kept"].values
            picks = stored_slots(len(stored), chains, draws)
            kept, states = stored[picks], np.concatenate(self._curves.values[:, picks])
            thetas = np.concatenate(self._draws.thetas[:, kept])
        values = problem.values(thetas, rng)

        def parts() -> Iterator[Paths]:
            for batch in batches(np.arange(len(thetas)), (rows + points) * problem.m**2):
                at = batch.astype(int)
                some, known = (
                    Values(*(v[at] for v in values)),
                    None if states is None else states[at],
                )
                yield problem.evaluate(some, known, columns, rng, int(of == "derivative"))

        paths = joined(parts(), len(thetas))
        if of == "observation":
            paths["signal"] = observe(
                self._problem.model.family, paths["signal"], values.sigma, values.nu, rng
            )
        elif of == "probability":
            paths["signal"] = ndtr(paths["signal"])
        return self._draws.labelled(paths, kept, pd.RangeIndex(points))

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        return self._draw(self._problem.data.columns, "curve", draws, seed, quietly)

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray | None]:
        if self._curves is None:
            return super()._stored_states(most)
        return stored_states(self._curves, most)

    def _exact(self, columns: Mapping[str, np.ndarray], of: str) -> Exact | None:
        """The law at each point, where it has a closed form."""
        return None

    def _wanted(self, of: str, term: str | None) -> tuple[str, ...]:
        """The columns that this prediction reads."""
        model = self._problem.model
        if term is not None and term not in model.smooth:
            raise ValueError(f"term should be one of {list(model.smooth)}, not {term!r}.")
        if of == "probability" and not isinstance(model.family, Probit):
            raise ValueError("Only family=Probit() has a probability. Use of='curve'.")
        if of == "derivative":
            if model.order == 1:
                raise ValueError("A curve of order 1 has no derivative. Use order=2 or 'cubic'.")
            if term is None and len(model.smooth) > 1:
                raise ValueError(f"Say which derivative, with term= one of {list(model.smooth)}.")
            return (term or model.smooth[0],)
        if term is not None and of != "curve":
            raise ValueError(f"One term alone has no {of}. Leave out term=.")
        return model.columns if term is None else (term,)

    def _grid(self, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Along the first column, with any others at their means."""
        first, *others = (self._problem.data.columns[name][self._problem.rows] for name in names)
        held = [np.full(GRID, column.mean()) for column in others]
        return dict(zip(names, [np.linspace(first.min(), first.max(), GRID), *held], strict=True))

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

        `of` is "curve", "observation" (with noise), "derivative" or, for a probit, "probability".
        `term` names one smooth column to have its curve alone. With no X, the points are a grid
        across the first smooth column, and the other columns are at their means.
        """
        of, data = choice(of, KINDS, "of"), self._problem.data
        names = self._wanted(of, term)
        columns = self._grid(names) if X is None else read_columns(X, names)
        table = pd.DataFrame(columns)
        index = table.set_index(
            [name for name in names if name in self._problem.model.smooth]
        ).index
        whole = f"Regression of {data.name}" if term is None else f"Curve in {term}"
        name = {
            "curve": whole,
            "observation": f"New observations of {data.name}",
            "derivative": f"Derivative of {data.name} in {names[0]}",
            "probability": f"Probability that {data.name} is 1",
        }[of]

        def draw() -> xr.DataArray:
            found = self._draw(columns, of, draws, seed)["signal"].rename(time="point").rename(of)
            labels = {k: ("point", x) for k, x in columns.items() if k not in found.dims}
            return found.assign_coords(labels)

        is_latent = of == "derivative" or (
            of == "curve" and isinstance(self._problem.model.family, Probit)
        )
        seen = (
            None
            if is_latent or len(self._problem.model.columns) > 1
            else (data.columns[names[0]], data.y)
        )
        return Prediction(name, table, index, draw, self._exact(columns, of), seen)

    def forecast(self, *args: object, **options: object) -> NoReturn:
        """Refused: see `predict`."""
        raise TypeError(NO_FUTURE)

    def residuals(self) -> pd.Series:
        """Standardised errors in predicting each row from those of smaller x, in order of x."""
        return self._draws.series(self._problem.residuals(self._draws.point), "residual").iloc[
            self._problem.rows
        ]

    def _typical(self) -> tuple[float, float]:
        """Eta and sigma."""
        values = self._problem.values(self._draws.point[None])
        return float(values.eta[0, 0]), float(values.sigma[0])

    def sensitivity(self) -> pd.DataFrame:
        """The empirical Bayes eta and degrees of freedom, under each minimal prior and setting.

        The priors are wrong on purpose: their centres are three times this fit's eta, one sigma
        above its first value, and twice its noise variance.
        """
        self._problem.require_conjugate("Empirical Bayes")
        eta, sigma = self._typical()
        return sensitivity(
            self._problem, max(eta, math.exp(self._problem.axes[0].limits()[0])), sigma
        )

    def plot(self) -> "Figure":
        """Each curve with its 95% band, and the uncensored data less any other terms."""
        from bayes_ssm.models.nonparametric.results import plots

        problem, smooth = self._problem, self._problem.model.smooth
        fig, axes = plots.panels(len(smooth))
        is_probit = isinstance(self._problem.model.family, Probit)
        few = AtMost(max(20, min(1000, WORK // (4 * len(problem.y)))))
        if len(self._problem.model.columns) == 1:
            return self.predict(of="probability" if is_probit else "curve", draws=few).plot(
                ax=axes[0]
            )
        means = self._paths(min(few, 200), None, quietly=True).mean(["chain", "draw"])
        exact = censoring(self._problem.model.family, problem.data.y)[1] == 0
        for ax, column, name in zip(axes, smooth, problem.term_names(), strict=True):
            curve = self.predict(term=column, draws=few)
            partial = problem.data.y - (means["signal"] - means[name]).values
            seen = problem.data.columns[column][exact], partial[exact]
            plots.prediction(curve.name, curve.X, {"95% pointwise": curve.summary()}, seen, ax)
        return fig

    def _profile(self, logs: np.ndarray) -> tuple[str, np.ndarray]:
        """What chose eta, in words and at these values of its log."""
        raise NotImplementedError

    def plot_eta(self) -> "Figure":
        """log p(eta | y), or the criterion that chose eta, beside the case of no prior at all."""
        from bayes_ssm.models.nonparametric.results import plots

        problem = self._problem
        if problem.eta.is_fixed:
            raise ValueError("eta is fixed in this model, so there is nothing to plot.")
        if not problem.is_conjugate:
            etas = problem.values(np.concatenate(self._draws.thetas)).eta.T
            return plots.histograms(dict(zip(problem.eta.element_names, etas, strict=True)))
        eta, highest = self._typical()[0], problem.axes[0].limits()[1] - 5
        logs = np.union1d(np.linspace(math.log(eta) - 5 * problem.m, highest, 150), math.log(eta))
        label, values = self._profile(logs)
        bare = Conjugate(with_first(problem, None))
        curves = {label: values, "with no prior": np.array([*map(bare.log_marginal, np.exp(logs))])}
        return plots.profile(
            np.exp(logs), curves, eta, "log p(eta | y), less its value at the estimate"
        )

    def plot_sensitivity(self) -> "Figure":
        """The table of `sensitivity`, with this fit's eta as a line."""
        from bayes_ssm.models.nonparametric.results import plots

        return plots.sensitivity(self.sensitivity(), self._typical()[0])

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
