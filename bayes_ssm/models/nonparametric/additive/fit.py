"""The posterior of an additive model."""

import functools
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.models.nonparametric.additive import categories, diagnosis, questions
from bayes_ssm.models.nonparametric.additive.blocks import Block
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.problem import AdditiveProblem
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.results.regression import Fitted
from bayes_ssm.posterior.problem import batches, joined
from bayes_ssm.results.draws import AtMost, Draws, stored_slots
from bayes_ssm.results.result import PATH_NUMBERS, ModelT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = "levels"  # in the record


class AdditiveFit(CurveFit[ModelT]):
    """Its group "coefficients" holds the curves, which the parameters alone do not give."""

    _problem: AdditiveProblem  # type: ignore[assignment]

    def __init__(self, model: ModelT, draws: Draws) -> None:
        super().__init__(model, draws)
        self._record[LEVELS] = self._problem.levels

    @property
    def _stored(self) -> xr.Dataset:
        return self._draws.groups["coefficients"]

    @functools.cached_property
    def _layout(self) -> Layout:
        return self._problem.layout(self._stored["knots"].values.tolist())

    def _array(self, name: str, slots: np.ndarray) -> np.ndarray:
        if name not in self._stored:
            return np.zeros((self._stored.sizes["chain"] * len(slots), 0))
        return np.concatenate(self._stored[name].values[:, slots])

    def _slots(self, draws: int | None) -> np.ndarray:
        return stored_slots(self._stored.sizes["kept"], self._stored.sizes["chain"], draws)

    def _sample(self, draws: int | None) -> tuple[np.ndarray, Sample]:
        """The draws of each chain that were picked, and their coefficients."""
        kept = self._stored["kept"].values[slots := self._slots(draws)]
        arrays = self._draws.at(kept), self._array("beta", slots), self._array("off", slots)
        return kept, Sample(self._layout, *arrays)

    def _draw(
        self,
        columns: Mapping[str, np.ndarray],
        of: str,
        draws: int | None,
        seed: Seed,
        quietly: bool = False,
        term: str | None = None,
    ) -> xr.Dataset:
        points, rng = len(next(iter(columns.values()))), self._draws.rng(seed, 1)
        width = points * (len(self._layout.blocks) + 2)
        affordable = AtMost(max(20, PATH_NUMBERS // (width if of == "paths" else 2 * points)))
        stored = self._stored.sizes["chain"] * self._stored.sizes["kept"]
        if quietly:
            draws = AtMost(min(draws or stored, affordable))
        elif draws is None and affordable < stored:
            draws = affordable
            warnings.warn(
                f"To save memory and time, curves are drawn for about {draws} of the {stored} "
                "draws. Ask for more with draws=.",
                stacklevel=4,
            )
        kept, sample = self._sample(draws)
        parts = (
            questions.answer(sample[at.astype(int)], columns, of, term, rng)
            for at in batches(np.arange(len(sample.beta)), width // 4)
        )
        return self._draws.labelled(joined(parts, len(sample.beta)), kept, pd.RangeIndex(points))

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        return self._draw(self._problem.every_row, "paths", draws, seed, quietly)

    def _wanted(self, of: str, term: str | None) -> tuple[str, ...]:
        return questions.columns_for(self._layout, of, term)

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row has the coefficients, and first the knots that they are for."""
        kept, sample = self._sample(AtMost(most))
        return kept, np.c_[np.tile(self._layout.knots, (len(sample.beta), 1)), sample.beta]

    def _along(self, names: Sequence[str], prefer: Collection[str] = ()) -> list[str]:
        return questions.axes_for(self._problem, names, prefer)

    def _labels(self, names: Sequence[str]) -> list[str]:
        specification = self._problem.specification
        smooth = {x for t in (*specification.terms, *specification.scale) for x in t.axes}
        return [x for x in names if x in smooth or x in specification.by] or list(names)

    def _grid(self, names: Sequence[str], along: Sequence[str]) -> dict[str, np.ndarray]:
        return questions.grid(self._problem, names, along)

    def _read(
        self, X: TableLike, names: Sequence[str]
    ) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
        problem, groups = self._problem, self._problem.specification.groups
        seen = {k: x[: int(problem.columns[k].max()) + 1] for k, x in problem.levels.items()}
        columns, levels = categories.read_new(X, names, seen, groups)
        return columns, categories.decoded(columns, levels)

    def _shown(self, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        return categories.decoded(columns, self._problem.levels)

    @functools.cached_property
    def _fitted(self) -> Fitted:
        return diagnosis.fitted(self._sample(AtMost(400))[1], self._draws.point)

    def residuals(self) -> pd.Series:
        """Quantile residuals, which are about standard normal if the model is right.

        They are in the order of the first smooth column. With `errors` they are in that of time,
        and in normal noise they are then the errors of one-step forecasts.
        """
        problem = self._problem
        if problem.specification.errors is None:
            return self._quantile_residuals()
        found = diagnosis.innovations(
            problem, self._fitted, self._draws.point, self._draws.rng(None, 2)
        )
        return self._draws.series(found, "residual").iloc[problem.in_time]

    @functools.cached_property
    def _freedom(self) -> dict[Block, np.ndarray]:
        """In a few of the draws."""
        few = AtMost(min(200, max(8, 20_000 // self._layout.size)))
        local = self._array("local", self._slots(few))
        return diagnosis.freedom(self._problem, self._sample(few)[1], local)

    @functools.cached_property
    def _term_freedom(self) -> dict[str, float]:  # type: ignore[override]
        return diagnosis.by_term(self._layout, self._freedom)

    @functools.cached_property
    def edf(self) -> float:  # type: ignore[override]
        """The posterior mean of the signal's effective degrees of freedom, with no `errors`."""
        layout = self._layout
        blocks = [layout.blocks[0], *layout.curves, *layout.groups]
        return float(sum(self._freedom[block].mean() for block in blocks))

    def selection(self, *, seed: Seed = None) -> pd.DataFrame:
        if not self._problem.specification.select:
            return super().selection(seed=seed)
        return diagnosis.selection(self._layout, self._array("off", self._slots(None)))

    def term_summary(self) -> pd.DataFrame:
        table = super().term_summary()
        return table.join(self.selection()) if self._problem.specification.select else table

    @functools.cached_property
    def _model_doubts(self) -> list[str]:
        residuals = self.residuals().sort_index().to_numpy()
        misfits = diagnosis.misfits(self._layout, self._freedom, residuals)
        return [
            *super()._model_doubts,
            *misfits,
            *diagnosis.separation(self._problem, self._fitted),
        ]

    def plot(self) -> "Figure":
        """A panel for each term, with its 95% band, the partial residuals and a rug."""
        from bayes_ssm.models.nonparametric.additive import panels

        return panels.draw(self._sample(AtMost(1000))[1], self._fitted, self._term_freedom)

    def __repr__(self) -> str:
        table = self.term_summary().rename_axis(None)
        formats = {"edf": "{:.1f}".format}
        text = table.to_string(float_format="{:.2f}".format, formatters=formats, na_rep="")
        return super().__repr__().replace("\n\n", f"\n\n{text}\n\n", 1)
