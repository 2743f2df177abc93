"""The parameters of a switching model, and the labels of its regimes."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar, softplus
from bayes_ssm.components.autoregression import coefficients
from bayes_ssm.families.law import DensityFamily, Known, family_values
from bayes_ssm.models.hidden_markov import terms as added
from bayes_ssm.models.hidden_markov import transitions
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import UNIT, Details, Parameter, PriorLike, Values
from bayes_ssm.parameters.piece import Units
from bayes_ssm.posterior.space import Space

LOCATION, STAY, MOVE = "regime_location", "regime_stay", "regime_move"


def _location(given: PriorLike, rough: np.ndarray, default: priors.Prior, k: int) -> Parameter:
    """With k of one, it does not switch."""
    units = Units.of(rough, {})
    details: Details = {"default": default, "guess": units.mean, "scale": units.sd / 2}
    if k > 1:
        seen, shares = rough[np.isfinite(rough)], (np.arange(k) + 0.5) / k
        guess = (np.quantile(seen, shares) if len(seen) else 0.0) + 0.2 * units.sd * (shares - 0.5)
        details |= {"guess": tuple(guess), "dim": "regime", "labels": tuple(range(k))}
    return Parameter(LOCATION, "location", given, **details)


def _noise(
    family: DensityFamily, keywords: Sequence[str], rest: Units, units: Units, k: int
) -> list[Parameter]:
    """The family's parameters, with a value in each regime for those of `keywords`.

    `units` are those of y, and `rest` those of what its regressors leave.
    """
    found, blank = [], dict.fromkeys(keywords)
    for p in dataclasses.replace(family, **blank).parameters(units):  # type: ignore[arg-type]
        if p.keyword == "sigma":
            p = dataclasses.replace(p, guess=min(rest.sd, rest.step / math.sqrt(2)))
        if p.keyword in keywords:
            usual = p.each(p.guess)[0]
            # A prior that reached zero would let a regime collapse onto one observation.
            default = priors.LogNormal(math.log(usual), 1) if p.keyword == "sigma" else p.default
            guess = tuple(usual * np.exp(np.linspace(-0.5, 0.3, k)))
            given, labels = getattr(family, p.keyword), tuple(range(k))
            p = dataclasses.replace(
                p, given=given, default=default, guess=guess, dim="regime", labels=labels
            )
        found.append(p)
    return found


def _stay(stay: PriorLike, k: int) -> Parameter:
    labels = tuple(range(k))
    return Parameter(STAY, "stay", stay, priors.Beta(8, 2), 0.9, UNIT, dim="regime", labels=labels)


def _moves(k: int) -> list[Parameter]:
    found = []
    if moves := transitions.moves(k):  # these priors make each regime's exits uniform
        default = tuple(priors.Beta(1, len(rest)) for *_, rest in moves)
        guess = tuple(1 / (1 + len(rest)) for *_, rest in moves)
        names = tuple(f"{i}>{j}" for i, j, _ in moves)
        found.append(Parameter(MOVE, "move", None, default, guess, UNIT, dim="move", labels=names))
    return found


class Regimes:
    """`switching` has "location", the family's keywords, "phi" and "beta_<column>".

    `rough` is y on the signal's scale.
    Regimes with the same priors and fixed values form a group, within which any labelling has the
    same posterior density. There they are numbered by the size of `key`.
    """

    def __init__(
        self,
        k: int,
        family: DensityFamily,
        switching: Sequence[str],
        location: PriorLike,
        stay: PriorLike,
        terms: added.Terms,
        rough: np.ndarray,
        columns: Mapping[str, np.ndarray],
    ) -> None:
        self.k, self.family, self.terms = k, family, terms
        self.units = units = Units.of(rough, columns)
        pilot = added.pilot(terms, rough, columns)
        default = priors.Normal(units.mean, 2.5 * (units.sd + family.slack + pilot.slack))
        own = [keyword for keyword in switching if keyword in family.keywords]
        emitting = [_location(location, pilot.rest, default, k if "location" in switching else 1)]
        if terms.lags and "location" in switching:
            # Lags can explain what persists, so other peaks keep a regime for the rare extremes.
            rest = Units.of(pilot.rest, {})
            extremes = tuple(rest.mean + x * rest.sd for x in (-3, -2, 2, 3))
            emitting = [dataclasses.replace(emitting[0], starts=extremes)]
        emitting += added.regression(terms, switching, pilot, units, k)
        emitting += added.autoregression(terms, "phi" in switching, pilot, units, k)
        emitting += _noise(family, own, Units.of(pilot.rest, {}), units, k)
        self.is_driven = bool(terms.stay_regressors)
        chain = added.odds_of_staying(terms, units, k) if self.is_driven else [_stay(stay, k)]
        self.space = Space([*emitting, *chain, *_moves(k)])
        self.switching = [
            p
            for name in switching
            for p in emitting
            if p.keyword == name or (name, p.title) == ("phi", added.PHI)
        ]
        # The number of earlier regimes on which an observation depends.
        moves_mean = any(p.title in (LOCATION, added.BETA) for p in self.switching)
        self.memory = terms.lags * (terms.is_about_mean and moves_mean)
        self.key = next((p for p in self.switching if not p.is_fixed), None)
        self.groups = self.alike(with_prior=True)
        if self.groups and self.key is None:
            raise ValueError(
                f"Regimes {self.groups[0]} are fixed at the same values, so nothing tells them "
                "apart. Give a list with a value for each regime, or leave the parameter free."
            )

    def alike(self, *, with_prior: bool) -> list[list[int]]:
        """The groups. To the likelihood, only fixed values tell regimes apart."""
        own = [p for p in self.space.parameters if p.dim == "regime" and (with_prior or p.is_fixed)]
        if any(p.is_borrowed for p in own):
            return []
        marks = [[p.priors[i] for p in own] for i in range(self.k)]  # or fixed values
        groups = [[j for j in range(self.k) if marks[j] == mark] for mark in marks]
        return [group for i, group in enumerate(groups) if group[0] == i and len(group) > 1]

    def matrix(self, values: Values, columns: Known) -> list[list[Scalar]]:
        """The transitions into the time at which the columns are taken."""
        if not self.is_driven:
            return transitions.to_matrix(values[STAY], values.get(MOVE, ()))
        odds = values[added.STAY_INTERCEPT]
        for name in self.terms.stay_regressors:
            slopes = values[f"{added.STAY_BETA}[{name}]"]
            odds = [x + slope * columns[name] for x, slope in zip(odds, slopes, strict=True)]
        stay, leave = ([np.exp(-softplus(side * x)) for x in odds] for side in (-1, 1))
        return transitions.to_matrix(stay, values.get(MOVE, ()), leave)

    def matrices(self, thetas: np.ndarray, columns: Known) -> np.ndarray:
        """The transitions (draws, time, from, to). They have one time unless X drives them."""
        rows = self.matrix(self.space.values(thetas.T[:, :, None]), columns)
        _, *cells = np.broadcast_arrays(np.zeros((len(thetas), 1)), *itertools.chain(*rows))
        return np.stack(cells, axis=2).reshape(len(thetas), -1, self.k, self.k)

    def check_start(self, theta: np.ndarray) -> None:
        """The stationary law is unique if some regime can be reached from every other."""
        at_zero = dict.fromkeys(self.terms.stay_regressors, 0.0)
        links = np.array(self.matrix(self.space.values(theta), at_zero)) + np.eye(self.k) > 0
        if not np.linalg.matrix_power(links, self.k).all(axis=0).any():
            raise ValueError(
                "With these transitions some regimes never meet, so there is no one stationary law "
                "to start from. Keep regime_stay below one, or use bs.stats.HiddenChain."
            )

    def chosen(self, regime: int | np.ndarray, values: Values) -> Values:
        """The values in one regime, or in an array of them."""
        own = dict(values)
        for p in self.switching:
            each = values[p.name]
            own[p.name] = each[regime] if isinstance(regime, int) else np.choose(regime, each)
        return own

    def within(
        self, regime: int | np.ndarray, values: Values, columns: Known
    ) -> tuple[Scalar, dict[str, Scalar]]:
        """The signal but for its lags, and what else the family takes."""
        own = self.chosen(regime, values)
        signal = own[LOCATION]
        for name in self.terms.regressors:
            beta = own.get(f"{added.BETA}[{name}]", own.get(f"{added.COMMON_BETA}[{name}]"))
            signal = signal + beta * columns[name]
        return signal, family_values(self.family, own, columns)

    def phi(self, regime: int | np.ndarray, values: Values) -> list[Scalar]:
        if added.COMMON_PHI in values:
            return coefficients(values, added.COMMON_PHI)
        own = self.chosen(regime, values)
        return [own[f"{added.PHI}[{lag + 1}]"] for lag in range(self.terms.lags)]

    def keys(self, thetas: np.ndarray) -> np.ndarray:
        """The values (draws, regime) of `key`."""
        return thetas[:, next(place for p, place in self.space if p is self.key)]

    def order(self, thetas: np.ndarray, *, with_prior: bool = True) -> np.ndarray:
        """For each draw, the regime that should take each label."""
        order = np.tile(np.arange(self.k), (len(thetas), 1))
        if self.key is None:
            return order
        key = self.keys(thetas)
        for group in self.groups if with_prior else self.alike(with_prior=False):
            order[:, group] = np.array(group)[np.argsort(key[:, group], axis=1)]
        return order

    def relabelled(self, thetas: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
        order = self.order(thetas) if order is None else order
        found, rows = thetas.copy(), np.arange(len(thetas))[:, None]
        for p, place in self.space:
            if p.dim == "regime":
                found[:, place] = thetas[:, place][rows, order]
            elif p.name == MOVE:  # with no stays, so that a regime never left keeps its shares
                exits = transitions.to_matrix([0 * thetas[:, 0]] * self.k, list(thetas.T[place]))
                matrices: np.ndarray = np.moveaxis(np.array(exits), 2, 0)
                moved = matrices[rows[:, :, None], order[:, :, None], order[:, None, :]]
                found[:, place] = transitions.from_matrix(moved)[1]
        return found
