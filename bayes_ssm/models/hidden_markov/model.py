"""Regime switching."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import items_of, whole_number
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params, Seed, SeriesLike, TableLike
from bayes_ssm.families import Normal
from bayes_ssm.families.law import DensityFamily, rough_signal
from bayes_ssm.models.base import Model
from bayes_ssm.models.hidden_markov.bound import BoundMarkov
from bayes_ssm.models.hidden_markov.regimes import MOVE, STAY, Regimes
from bayes_ssm.models.hidden_markov.results import MarkovEstimate, MarkovFit
from bayes_ssm.models.hidden_markov.transitions import from_matrix
from bayes_ssm.parameters.parameter import PriorLike, normalise
from bayes_ssm.parameters.piece import Units
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.stats.markov.moves import probabilities

MOST_REGIMES = 10


def _numbers(given: PriorLike) -> list[float]:
    return [x for x in (given if isinstance(given, tuple) else [given]) if isinstance(x, float)]


@dataclass(frozen=True, repr=False)
class HiddenMarkov(Model[MarkovFit["HiddenMarkov"], MarkovEstimate["HiddenMarkov"]]):
    """A hidden chain over some `regimes` picks the parameters of the `family`.

    `switching` names what differs between regimes: "location", "scale", or a shape of the family.
    Regimes with the same priors are numbered in increasing order of the first that it names.
    `location` is the family's signal, such as the log mean of a count, and `stay` the probability
    that a regime lasts another step. Each takes one value or prior, or a list by regime.
    In `params`, the matrix "transition" may stand in for `regime_stay` and `regime_move`.

    >>> growth = HiddenMarkov(2)
    >>> returns = HiddenMarkov(3, StudentT(), switching=["scale", "location"])
    """

    regimes: int = 2
    family: DensityFamily | None = dataclasses.field(default_factory=Normal)
    _: KW_ONLY
    switching: str | Sequence[str] = "location"
    location: PriorLike = None
    stay: PriorLike = None

    _instead_of_filter = "use probabilities(filtered=True) of its fit, or bs.stats.HiddenChain"

    def __post_init__(self) -> None:
        named = items_of(self.switching)
        checked = {
            "regimes": whole_number(self.regimes, "regimes", 2),
            "family": Normal() if self.family is None else self.family,
            "switching": tuple(dict.fromkeys("scale" if x == "sigma" else x for x in named)),
            "location": normalise(self.location, "location"),
            "stay": normalise(self.stay, "stay"),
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
        self._check_family()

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
        if not self.switching or not set(self.switching) <= set(given):
            raise ValueError(
                f"With {family}, switching should name some of {list(given)}, not "
                f"{list(self.switching)}."
            )
        for name, value in given.items():
            if isinstance(value, tuple) and name not in self.switching:
                raise ValueError(f"The {name} is given by regime. Add {name!r} to switching.")

    @property
    def _family(self) -> DensityFamily:
        return cast(DensityFamily, self.family)  # None has become Normal()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._family.roles.values())

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
        if X is not None and not self.columns:
            raise ValueError(
                "HiddenMarkov takes no regressors, so leave X out. For a switching regression, "
                "write its densities in PyMC and sum the regimes out with bs.markov_loglike."
            )
        return super()._prepare(y, X, absent)

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundMarkov:
        self._family.check(data)
        keywords = ["sigma" if name == "scale" else name for name in self.switching]
        rough = rough_signal(self._family, data)
        regimes = Regimes(self.regimes, self._family, keywords, self.location, self.stay, rough)
        return BoundMarkov(regimes, data)

    def _with_transition(self, params: Params) -> Params:
        if not hasattr(params, "keys") or "transition" not in params:
            return params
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
        """
        found = super().simulate(n, self._with_transition(params), X, seed=seed, start=start)
        return found.astype({"regime": np.int64})

    def mle(
        self, y: SeriesLike, X: TableLike | None = None, *, absent: str = "auto"
    ) -> MarkovEstimate["HiddenMarkov"]:
        """The highest peak of the likelihood, from many starts, at which no regime collapses."""
        return super().mle(y, X, absent=absent)

    def __repr__(self) -> str:
        usual = {"family": Normal(), "switching": ("location",), "location": None, "stay": None}
        shown = [f"{k}={getattr(self, k)!r}" for k, v in usual.items() if getattr(self, k) != v]
        return f"HiddenMarkov({', '.join([str(self.regimes), *shown])})"
