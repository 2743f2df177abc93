"""A fitted regression whose curves have a state at every row."""

import functools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed
from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.problem import CurveProblem, Values
from bayes_ssm.models.nonparametric.results.regression import GRID, Fitted, RegressionResult
from bayes_ssm.models.nonparametric.results.sensitivity import sensitivity, with_first
from bayes_ssm.models.nonparametric.samplers.conjugate import Conjugate
from bayes_ssm.posterior.problem import Paths, batches, joined
from bayes_ssm.results.draws import AtMost, stored_slots, stored_states
from bayes_ssm.results.result import PATH_NUMBERS, ModelT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WORK = 100_000_000  # rows times draws: some seconds of smoothing


class CurveResult(RegressionResult[ModelT]):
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
        term: str | None = None,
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
        given = noise.known(values.sigma[:, None], values.nu[:, None])
        paths["signal"] = noise.answer(problem.model.family, of, paths["signal"], given, rng)
        return self._draws.labelled(paths, kept, pd.RangeIndex(points))

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        return self._draw(self._problem.data.columns, "curve", draws, seed, quietly)

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray | None]:
        if self._curves is None:
            return super()._stored_states(most)
        return stored_states(self._curves, most)

    def _wanted(self, of: str, term: str | None) -> tuple[str, ...]:
        """The columns that this prediction reads."""
        model = self._problem.model
        if term is not None and term not in model.smooth:
            raise ValueError(f"term should be one of {list(model.smooth)}, not {term!r}.")
        noise.check_question(model.family, of)
        if of == "derivative":
            if model.order == 1:
                raise ValueError("A curve of order 1 has no derivative. Use order=2 or 'cubic'.")
            if term is None and len(model.smooth) > 1:
                raise ValueError(f"Say which derivative, with term= one of {list(model.smooth)}.")
            return (term or model.smooth[0],)
        if term is not None and of != "curve":
            raise ValueError(f"One term alone has no {of}. Leave out term=.")
        return model.columns if term is None else (term,)

    def _grid(self, names: Sequence[str], along: Sequence[str]) -> dict[str, np.ndarray]:
        columns = {name: self._problem.data.columns[name][self._problem.rows] for name in names}
        return {
            name: np.linspace(x.min(), x.max(), GRID) if name in along else np.full(GRID, x.mean())
            for name, x in columns.items()
        }

    @functools.cached_property
    def _fitted(self) -> Fitted:
        problem, values = self._problem, self._problem.values(self._draws.point[None])
        signal = self._paths(200, None, quietly=True)["signal"].mean(["chain", "draw"]).values
        return Fitted(signal[problem.rows], noise.known(values.sigma, values.nu), 0.0)

    def residuals(self) -> pd.Series:
        """Residuals that are about standard normal if the model is right, in order of x.

        For one curve in normal noise they are the errors in predicting each row from those of
        smaller x. Otherwise they are quantile residuals, randomised where y is discrete.
        """
        if not self._problem.is_conjugate:
            return self._quantile_residuals()
        found = self._problem.residuals(self._draws.point)
        return self._draws.series(found, "residual").iloc[self._problem.rows]

    def plot_residuals(self) -> "Figure":
        """The residuals along x, their correlogram and their normal plot."""
        return super().plot_residuals() if self._problem.is_conjugate else self._plot_residuals()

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
        exact = noise.censoring(self._problem.model.family, problem.data.y)[1] == 0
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
        if not (free := [p for p in problem.space.free if p.keyword == "eta"]):
            raise ValueError("eta is fixed in this model, so there is nothing to plot.")
        if not problem.is_conjugate:
            draws = dict(
                zip(problem.space.names, np.concatenate(self._draws.thetas).T, strict=True)
            )
            return plots.histograms({name: draws[name] for p in free for name in p.element_names})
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
    def _term_freedom(self) -> dict[str, float]:
        model = self._problem.model
        return {model.smooth[0]: self.edf - 1 - len(model.linear)} | dict.fromkeys(
            model.linear, 1.0
        )
