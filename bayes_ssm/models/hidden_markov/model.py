"""Regime switching."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import items_of, whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params, Seed, SeriesLike, TableLike
from bayes_ssm.families import Normal
from bayes_ssm.families.law import DensityFamily, LocationScale, rough_signal
from bayes_ssm.inference.method import choice
from bayes_ssm.models.base import Model
from bayes_ssm.models.hidden_markov.bound import BoundMarkov
from bayes_ssm.models.hidden_markov.regimes import MOVE, STAY, Regimes
from bayes_ssm.models.hidden_markov.results import MarkovEstimate, MarkovFit
from bayes_ssm.models.hidden_markov.terms import Terms
from bayes_ssm.models.hidden_markov.transitions import from_matrix
from bayes_ssm.parameters.parameter import PriorLike, normalise
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.plain import by_name, plain
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.stats.markov.moves import probabilities

MOST_REGIMES = 10
MOST_HISTORIES = 256  # the filter's code has a line for each
_OTHER_NAMES = {"sigma": "scale", "phi": "lags", "beta": "regressors"}

# One for all, or an item for each lag or column. An item may be a list by regime.
PerTerm: TypeAlias = PriorLike | Sequence[PriorLike] | Mapping[str, PriorLike]


def _numbers(given: PriorLike) -> list[float]:
    return [x for x in (given if isinstance(given, tuple) else [given]) if isinstance(x, float)]


def _column_names(given: object, keyword: str) -> tuple[str, ...]:
    names = items_of(() if given is None else given)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{keyword} takes different names of columns of X, not {given!r}.")
    return cast("tuple[str, ...]", names)


def _per_term(given: object, keyword: str, terms: Sequence[object], of: str) -> PerTerm:
    """One value or prior, or a tuple with an item for each of `terms`."""
    if given is not None and not terms:
        raise ValueError(f"{keyword} has the coefficients of {of}=, and there are none.")
    if isinstance(given := by_name(given), Mapping):
        if unknown := set(given) - set(terms):
            raise ValueError(f"{keyword} names {unknown}, which is not in {list(terms)}.")
        given = [given.get(term) for term in terms]
    if not isinstance(given := plain(given), tuple):
        return normalise(given, keyword)
    if len(given) != len(terms):
        raise ValueError(
            f"{keyword} needs an item for each of the {of} {list(terms)}, not {len(given)}. For "
            "values by regime, make that item a list."
        )
    return tuple(normalise(item, keyword) for item in given)


def _each(given: PerTerm, count: int) -> tuple[PriorLike, ...]:
    return given if isinstance(given, tuple) else (cast(PriorLike, given),) * count


@dataclass(frozen=True, repr=False)
class HiddenMarkov(Model[MarkovFit["HiddenMarkov"], MarkovEstimate["HiddenMarkov"]]):
    """A hidden chain picks the parameters of a family, a regression or an autoregression.

    Parameters
    ----------
    regimes : int
        Their number.
    family : Family
        The law of y in a regime.
    switching : str or list of str
        What differs between regimes: "location", "scale", a shape of the family, "lags",
        "regressors", or single columns among them. Regimes with the same priors are numbered in
        increasing order of the first.
    location, stay : number, prior or list by regime, optional
        The constant in the family's signal, and the probability that a regime lasts another step.
        In `params`, the matrix "transition" may stand in for `regime_stay` and `regime_move`.
    lags : int
        The order of the autoregression. The likelihood conditions on so many first values.
    form : {"mean", "intercept"}
        Whether the lags are of y less the mean of its regime at the time, so that a switch moves
        y at once, or of y itself, so that y moves gradually.
    regressors : list of str
        Columns of X in the signal.
    stay_regressors : list of str
        Columns of X in the log odds that a regime lasts into their row's time.
    phi, beta, stay_beta : number, prior, list or dict, optional
        The coefficients of those three: one for all, or an item for each lag or column. Where they
        switch, an item may be a list by regime.
    stay_intercept : number, prior or list by regime, optional
        The constant in those log odds, which takes the place of `stay`.

    Examples
    --------
    >>> returns = HiddenMarkov(3, StudentT(), switching=["scale", "location"])
    >>> hamilton = HiddenMarkov(2, lags=4)
    >>> filardo = HiddenMarkov(2, lags=4, stay_regressors=["leading"])
    >>> rule = HiddenMarkov(2, regressors=["inflation"], switching=["regressors", "location"])

    References
    ----------
    Hamilton (1989), Econometrica 57, 357-384. Filardo (1994), Journal of Business and Economic
    Statistics 12, 299-308.
    """

    regimes: int = 2
    family: DensityFamily | None = dataclasses.field(default_factory=Normal)
    _: KW_ONLY
    switching: str | Sequence[str] = "location"
    location: PriorLike = None
    stay: PriorLike = None
    lags: int = 0
    form: str = "mean"
    regressors: Sequence[str] = ()
    stay_regressors: Sequence[str] = ()
    phi: PerTerm = None
    beta: PerTerm = None
    stay_intercept: PriorLike = None
    stay_beta: PerTerm = None

    _instead_of_filter = "use probabilities(filtered=True) of its fit, or bs.stats.HiddenChain"

    def __post_init__(self) -> None:
        lags, columns = (
            whole_number(self.lags, "lags", 0),
            _column_names(self.regressors, "regressors"),
        )
        drivers = _column_names(self.stay_regressors, "stay_regressors")
        named = [
            x if x in columns else _OTHER_NAMES.get(str(x), x) for x in items_of(self.switching)
        ]
        checked = {
            "regimes": whole_number(self.regimes, "regimes", 2),
            "family": Normal() if self.family is None else self.family,
            "switching": tuple(dict.fromkeys(named)),
            "location": normalise(self.location, "location"),
            "stay": normalise(self.stay, "stay"),
            "lags": lags,
            "form": choice(self.form, ("mean", "intercept"), "form"),
            "regressors": columns,
            "stay_regressors": drivers,
            "phi": _per_term(self.phi, "phi", range(1, lags + 1), "lags"),
            "beta": _per_term(self.beta, "beta", columns, "regressors"),
            "stay_intercept": normalise(self.stay_intercept, "stay_intercept"),
            "stay_beta": _per_term(self.stay_beta, "stay_beta", drivers, "stay_regressors"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.regimes > MOST_REGIMES:
            raise ValueError(
                f"HiddenMarkov estimates every transition, and takes at most {MOST_REGIMES} "
                "regimes. For a large or sparse chain, use bs.stats.HiddenChain or "
                "bs.markov_loglike."
            )
        if not all(0 < x < 1 for x in _numbers(self.stay)):
            raise ValueError(
                f"stay should lie strictly between 0 and 1, not at {self.stay}. For a chain with "
                "impossible moves, use bs.stats.HiddenChain or bs.markov_loglike."
            )
        if (self.stay if drivers else self.stay_intercept) is not None:
            raise ValueError(
                "With stay_regressors give stay_intercept, the log odds of staying where they are "
                "zero. With none give stay, the probability."
            )
        self._check_family()
        self._check_lags()

    def _check_lags(self) -> None:
        if self.lags and not isinstance(self.family, LocationScale):
            raise ValueError(
                f"lags needs noise that adds to y, which {self.family} is not. Put a function of "
                "the earlier values, such as log(1 + y), in X and name it in regressors."
            )
        moves_mean = {"location", *self.regressors} & set(self._switches)
        if self.form == "mean" and moves_mean and self.regimes ** (self.lags + 1) > MOST_HISTORIES:
            raise ValueError(
                f"About a switching mean, {self.lags} lags make y depend on "
                f"{self.regimes}^{self.lags + 1} histories of regimes, and the most is "
                f"{MOST_HISTORIES}. Use form='intercept', which has no such limit, or fewer lags."
            )

    def _check_family(self) -> None:
        family = self.family
        if not isinstance(family, DensityFamily):
            raise TypeError(f"HiddenMarkov takes a family such as bs.StudentT(), not {family!r}.")
        if getattr(family, "variance", None) is not None:
            raise ValueError("variance= belongs to StateSpace. Here, give switching='scale'.")
        if 0 in _numbers(getattr(family, "sigma", None)):
            raise ValueError("Every regime needs some noise. Free sigma, or fix it above zero.")
        blank: Any = dict.fromkeys(family.keywords)
        own = dataclasses.replace(family, **blank).parameters(Units(0.0, 1.0, 1.0, 1, {}))
        given = {"location": self.location}
        given |= {p.keyword.replace("sigma", "scale"): getattr(family, p.keyword) for p in own}
        if clash := set(self.regressors) & set(self.switching) & {*given, "lags", "regressors"}:
            raise ValueError(f"In switching, {clash.pop()!r} has two meanings. Rename that column.")
        by_regime = [name for name, value in given.items() if isinstance(value, tuple)]
        if any(isinstance(value, tuple) for value in _each(self.phi, self.lags)):
            by_regime.append("lags")
        pairs = zip(self.regressors, _each(self.beta, len(self.regressors)), strict=True)
        by_regime += [name for name, value in pairs if isinstance(value, tuple)]
        given |= dict.fromkeys(["lags"] * bool(self.lags) + ["regressors"] * bool(self.regressors))
        given |= dict.fromkeys(self.regressors)
        if not self.switching or not set(self.switching) <= set(given):
            raise ValueError(
                f"With {family}, switching should name some of {list(given)}, not "
                f"{list(self.switching)}."
            )
        for name in by_regime:
            if name not in self._switches:
                raise ValueError(f"{name!r} has values by regime. Add {name!r} to switching.")

    @property
    def _switches(self) -> tuple[str, ...]:
        """`switching`, with each column by name."""
        each = (self.regressors if name == "regressors" else [name] for name in self.switching)
        return tuple(dict.fromkeys(name for names in each for name in names))

    @property
    def _family(self) -> DensityFamily:
        return cast(DensityFamily, self.family)  # None has become Normal()

    @property
    def columns(self) -> tuple[str, ...]:
        named = *self._family.roles.values(), *self.regressors, *self.stay_regressors
        return tuple(dict.fromkeys(named))

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
        if X is not None and not self.columns:
            raise ValueError(
                "This HiddenMarkov takes no regressors. Name columns of X in regressors= or "
                "stay_regressors=, or leave X out."
            )
        return super()._prepare(y, X, absent)

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundMarkov:
        self._family.check(data)
        for name in self.stay_regressors:
            if (unknown := np.isnan(data.columns[name])).any():
                raise ValueError(
                    f"The chain moves on through gaps, so it needs {name!r} at "
                    f"{labels.show_some(data.calendar.index[unknown])}. Add those rows to X, or "
                    "use absent='skip'."
                )
        terms = Terms(
            self.lags,
            self.form == "mean",
            self.regressors,
            self.stay_regressors,
            cast(PriorLike, self.phi),
            _each(self.beta, len(self.regressors)),
            self.stay_intercept,
            _each(self.stay_beta, len(self.stay_regressors)),
        )
        keywords = [
            f"beta_{x}" if x in self.regressors else {"scale": "sigma", "lags": "phi"}.get(x, x)
            for x in self._switches
        ]
        given = self.location, self.stay, terms, rough_signal(self._family, data), data.columns
        regimes = Regimes(self.regimes, self._family, keywords, *given)
        return BoundMarkov(regimes, data)

    def _with_transition(self, params: Params) -> Params:
        if not hasattr(params, "keys") or "transition" not in params:
            return params
        if self.stay_regressors:
            raise ValueError(
                "With stay_regressors, give stay_intercept and stay_beta, not a matrix."
            )
        if STAY in params or MOVE in params or _numbers(self.stay):
            raise ValueError(f"transition stands in for {STAY} and {MOVE}. Give one or the other.")
        matrix, k = probabilities(params["transition"], "transition"), self.regimes
        if matrix.shape != (k, k):
            raise ValueError(f"transition should have shape {(k, k)}, not {matrix.shape}.")
        stay, move = from_matrix(matrix)
        rest = {name: value for name, value in params.items() if name != "transition"}
        return rest | {STAY: stay} | ({MOVE: move} if k > 2 else {})

    def _loglike(self, data: Observations, params: Params) -> float:
        problem = self._bind(data)
        theta = problem.space.theta(self._with_transition(params))
        problem.regimes.check_start(theta)
        return problem.loglike(theta)

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
    ) -> pd.DataFrame:
        """A new series `y`, its `regime`, and what switches.

        The first regime is drawn from the stationary law, unless `start` is like `{"regime": 0}`.
        Before the start, the lags are at that regime's mean.
        """
        found = super().simulate(n, self._with_transition(params), X, seed=seed, start=start)
        return found.astype({"regime": np.int64})

    def mle(
        self, y: SeriesLike, X: TableLike | None = None, *, absent: str = "auto"
    ) -> MarkovEstimate["HiddenMarkov"]:
        """The highest peak of the likelihood, from many starts, at which no regime collapses."""
        return super().mle(y, X, absent=absent)

    def __repr__(self) -> str:
        usual = {field.name: field.default for field in dataclasses.fields(self)[1:]}
        usual |= {"family": Normal(), "switching": ("location",)}
        shown = [f"{k}={getattr(self, k)!r}" for k, v in usual.items() if getattr(self, k) != v]
        return f"HiddenMarkov({', '.join([str(self.regimes), *shown])})"
