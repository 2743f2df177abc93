"""The verbs that ask what a linear Gaussian model's shocks do, and what values tell of others."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Label, Seed, TableLike
from bayes_ssm.linear_gaussian.multivariate.responses import Parts, Shocks
from bayes_ssm.linear_gaussian.multivariate.signs import OTHER, Signs, rotations
from bayes_ssm.posterior.problem import batches, joined
from bayes_ssm.results import conditional_forecast
from bayes_ssm.results.conditional_forecast import Given
from bayes_ssm.results.decomposition import Decomposition
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import PATH_NUMBERS, USUAL_DRAWS, AtMost, Draws, draw_labels
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.news import News, news
from bayes_ssm.results.responses import ImpulseResponse, as_multivariate

NEWS_DRAWS = AtMost(200)
MOST_FAILED = 0.01  # of the draws may have no rotation, before that is worth a warning


class Structural:
    """They serve a `StateSpace` with normal noise and shocks, of one series or several."""

    _draws: Draws

    def _by_shock(
        self,
        verb: str,
        make: Callable[[Shocks], Parts],
        index: pd.Index,
        chosen: tuple[np.ndarray, np.ndarray],
        signs: Signs | None,
        seed: Seed,
        orthogonal: bool = True,
    ) -> xr.DataArray:
        """What `make` gives at the `chosen` draws, as (chain, draw, index, series, shock)."""
        problem, (kept, thetas) = as_multivariate(self._draws.problem, verb), chosen
        rows, rotation = np.arange(len(thetas)), None
        if signs is not None:
            rng = self._draws.rng(seed, 8)
            rotation, found = rotations(problem, thetas, signs, rng)
            rows[~found] = rng.choice(rows[found], (~found).sum())
            kept = kept if found.all() else np.arange(len(kept))
            doubt = (
                f"For {1 - found.mean():.0%} of the draws no rotation of the shocks was found with "
                "these signs, so others stand in for them. Restrict fewer series or steps."
            )
            warn_of([doubt] if 1 - found.mean() > MOST_FAILED else [], 3)

        def one(batch: np.ndarray) -> Parts:
            own = batch.astype(int)
            turned = rotation.at(own) if rotation else None
            return make(Shocks(problem, thetas[own], turned, orthogonal=orthogonal))

        m, series = problem.template.layout.width, problem.data.series
        each = m * m + len(index) * (m + len(series) ** 2)
        parts = joined(map(one, batches(rows, each)), len(rows))
        coords = {
            "chain": np.arange(len(self._draws.thetas)),
            "draw": draw_labels(kept),
            index.name: index,
            "series": list(series),
            "shock": list(parts),
        }
        shape = len(self._draws.thetas), len(kept), len(index), len(series), len(parts)
        return xr.DataArray(np.stack(list(parts.values()), -1).reshape(shape), coords, list(coords))

    def _settled(self, draws: int | None, signs: Signs | None) -> tuple[np.ndarray, np.ndarray]:
        """Rotations differ even where the parameters do not."""
        return (self._draws.distinct if signs is None else self._draws.chosen)(draws)

    def impulse_response(
        self,
        steps: int = 20,
        *,
        orthogonal: bool = True,
        cumulative: bool = False,
        signs: Signs | None = None,
        draws: int | None = USUAL_DRAWS,
        seed: Seed = None,
    ) -> ImpulseResponse:
        """How each series follows each component's shocks, of one standard deviation.

        Parameters
        ----------
        steps : int
            How far to go after the impact, which is step 0.
        orthogonal : bool
            Whether a shock brings its correlation with the later series along, so that their
            order matters. Otherwise it comes alone.
        cumulative : bool
            Whether to sum the responses over the steps.
        signs : dict, optional
            Shocks that are known by their effects, in place of those that the order gives. For
            each shock and series it has "+", "-" or "." (free), a character for each step from
            the impact. They restrict the responses before any summing. Each draw of the parameters
            gets one rotation, uniform among those that have the signs.
        draws : int, optional
            How many draws to use. None is all.
        seed : int, optional
            For the rotations. By default the fit's own.

        Returns
        -------
        ImpulseResponse

        Examples
        --------
        >>> fit.impulse_response(12, signs={"supply": {"gdp": "++", "cpi": "--"}}).plot()

        References
        ----------
        Uhlig (2005), What are the effects of monetary policy on output? Journal of Monetary
        Economics 52.
        """
        if signs is not None and not orthogonal:
            raise ValueError("The shocks that signs picks are orthogonal. Drop orthogonal=False.")
        index = pd.RangeIndex(whole_number(steps, "steps", 0) + 1, name="step")
        chosen = self._settled(draws, signs)
        found = self._by_shock(
            "impulse_response", lambda x: x.responses(steps), index, chosen, signs, seed, orthogonal
        ).drop_sel(shock=[] if signs is None else OTHER, errors="ignore")
        return ImpulseResponse(found.copy(data=found.values.cumsum(2)) if cumulative else found)

    def variance_decomposition(
        self,
        steps: int = 20,
        *,
        signs: Signs | None = None,
        draws: int | None = USUAL_DRAWS,
        seed: Seed = None,
    ) -> Decomposition:
        """Each shock's share in the variance of each series' forecast errors.

        The errors are those that future shocks and noise cause, with the present state known.

        Parameters
        ----------
        steps : int
            The longest horizon. Step 1 has only the impact of each shock.
        signs, draws, seed
            As for `impulse_response`. The shocks that `signs` leaves unnamed are summed as "other".

        Returns
        -------
        Decomposition

        Examples
        --------
        >>> fit.variance_decomposition(12).summary().loc["gdp"]

        References
        ----------
        Lütkepohl (2005), New Introduction to Multiple Time Series Analysis.
        """
        index = pd.RangeIndex(1, whole_number(steps, "steps", 1) + 1, name="step")
        chosen, verb = self._settled(draws, signs), "variance_decomposition"
        return Decomposition(
            self._by_shock(verb, lambda x: x.variance_shares(steps), index, chosen, signs, seed)
        )

    def historical_decomposition(
        self, *, signs: Signs | None = None, draws: int | None = None, seed: Seed = None
    ) -> Decomposition:
        """What each shock has added to each series since the first time.

        With the "noise" and the "baseline", the parts add up to y, and at a gap to its signal. The
        baseline is the path with no shocks: means, regressors and what is left of the first state.
        A component whose shocks have no one response is a single part.

        Parameters
        ----------
        signs : dict, optional
            As for `impulse_response`. The shocks that it leaves unnamed are summed as "other".
        draws : int, optional
            How many draws to use. By default 1,000, or fewer to save memory.
        seed : int, optional
            For the states and the rotations. By default the fit's own.

        Returns
        -------
        Decomposition

        Examples
        --------
        >>> fit.historical_decomposition().plot()

        References
        ----------
        Kilian and Lütkepohl (2017), Structural Vector Autoregressive Analysis.
        """
        source, verb = self._draws, "historical_decomposition"
        source.require_one_dataset("A historical decomposition")
        source.require_one_scale("A historical decomposition")
        problem, rng = as_multivariate(source.problem, verb), source.rng(seed, 1)
        parts = 2 + sum(len(block.shocks) for block, _ in problem.system.joint_blocks)
        affordable = AtMost(min(USUAL_DRAWS, max(20, PATH_NUMBERS // (problem.y.size * parts))))
        chosen = source.chosen(affordable if draws is None else draws)
        index = problem.data.calendar.index.rename("time")
        return Decomposition(
            self._by_shock(verb, lambda x: x.history(rng), index, chosen, signs, seed)
        )

    def conditional_forecast(
        self,
        steps: int,
        given: Given,
        X: TableLike | None = None,
        *,
        draws: int | None = None,
        seed: Seed = None,
    ) -> Forecast:
        """Joint draws of the next `steps` observations, given that some take stated values.

        Every shock may help to meet the conditions, so this is what to expect on learning those
        values, and not the effect of setting them. The parameters keep their posterior.

        Parameters
        ----------
        steps : int
            How far ahead.
        given : DataFrame or dict
            By series, its values: labelled by date, a list from the first step on, or one number
            for every step. NaN leaves a value free. Dated values may also fill gaps in the sample.
        X : DataFrame, optional
            The regressors at those steps.
        draws, seed
            As for `forecast`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> fit.conditional_forecast(8, {"cpi": [4.0, 3.5, 3.0, 2.5]}).plot()

        References
        ----------
        Bańbura, Giannone and Lenza (2015), Conditional forecasts and scenario analysis with vector
        autoregressions for large cross-sections. International Journal of Forecasting 31.
        """
        return conditional_forecast.forecast(self._draws, steps, given, X, draws, seed)

    def news(
        self,
        old: "Structural",
        series: str,
        *,
        at: Label | None = None,
        X: TableLike | None = None,
        draws: int | None = NEWS_DRAWS,
    ) -> News:
        """Why this fit's nowcast differs from an older one's: each release, revision and the rest.

        Parameters
        ----------
        old : Fit or Estimate
            Of an earlier vintage of the same series.
        series : str
            The series that is nowcast.
        at : label, optional
            Its time. By default that of its next value after the last that this fit has seen.
        X : DataFrame, optional
            The regressors from the end of the sample to that time, if it is later.
        draws : int, optional
            How many draws of each fit's parameters to average over. None is all.

        Returns
        -------
        News

        Examples
        --------
        >>> print(fit.update(releases).news(fit, "gdp"))

        References
        ----------
        Bańbura and Modugno (2014), Maximum likelihood estimation of factor models on datasets with
        arbitrary pattern of missing data. Journal of Applied Econometrics 29.
        """
        if not isinstance(old, Structural):
            raise TypeError(f"old should be an earlier fit or estimate, not {type(old).__name__}.")
        return news(self._draws, old._draws, series, at, X, draws)  # noqa: SLF001
