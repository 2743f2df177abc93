"""The parameters of a switching model, and the labels of its regimes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.matrices import long_run
from bayes_ssm.families.law import DensityFamily, Known, family_values
from bayes_ssm.models.hidden_markov import transitions
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import UNIT, Details, Parameter, PriorLike, Values
from bayes_ssm.parameters.piece import Units
from bayes_ssm.posterior.space import Space

LOCATION, STAY, MOVE = "regime_location", "regime_stay", "regime_move"


def _location(given: PriorLike, rough: np.ndarray, units: Units, slack: float, k: int) -> Parameter:
    """With k of one, it does not switch."""
    default = priors.Normal(units.mean, 2.5 * (units.sd + slack))
    details: Details = {"default": default, "guess": units.mean, "scale": units.sd / 2}
    if k > 1:
        seen, shares = rough[np.isfinite(rough)], (np.arange(k) + 0.5) / k
        guess = (np.quantile(seen, shares) if len(seen) else 0.0) + 0.2 * units.sd * (shares - 0.5)
        details |= {"guess": tuple(guess), "dim": "regime", "labels": tuple(range(k))}
    return Parameter(LOCATION, "location", given, **details)


def _noise(family: DensityFamily, keywords: Sequence[str], units: Units, k: int) -> list[Parameter]:
    """The family's parameters, with a value in each regime for those of `keywords`."""
    found, blank = [], dict.fromkeys(keywords)
    for p in dataclasses.replace(family, **blank).parameters(units):  # type: ignore[arg-type]
        if p.keyword == "sigma":
            p = dataclasses.replace(p, guess=min(units.sd, units.step / math.sqrt(2)))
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


def _chain(stay: PriorLike, k: int) -> list[Parameter]:
    labels = tuple(range(k))
    found = [
        Parameter(STAY, "stay", stay, priors.Beta(8, 2), 0.9, UNIT, dim="regime", labels=labels)
    ]
    if moves := transitions.moves(k):  # these priors make each regime's exits uniform
        default = tuple(priors.Beta(1, len(rest)) for *_, rest in moves)
        guess = tuple(1 / (1 + len(rest)) for *_, rest in moves)
        names = tuple(f"{i}>{j}" for i, j, _ in moves)
        found.append(Parameter(MOVE, "move", None, default, guess, UNIT, dim="move", labels=names))
    return found


class Regimes:
    """`switching` are keywords: "location", and the family's. `rough` is y on the signal's scale.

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
        rough: np.ndarray,
    ) -> None:
        self.k, self.family, self.units = k, family, Units.of(rough, {})
        own = [keyword for keyword in switching if keyword != "location"]
        each = k if "location" in switching else 1
        emitting = [_location(location, rough, self.units, family.slack, each)]
        emitting += _noise(family, own, self.units, k)
        self.space = Space([*emitting, *_chain(stay, k)])
        self.switching = [p for keyword in switching for p in emitting if p.keyword == keyword]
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

    def matrix(self, values: Values) -> list[list[Scalar]]:
        return transitions.to_matrix(values[STAY], values.get(MOVE, ()))

    def matrices(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's transitions (draws, from, to) and stationary law (draws, regime)."""
        rows, blank = self.matrix(self.space.values(thetas.T)), np.zeros(len(thetas))
        matrices = np.array([[cell + blank for cell in row] for row in rows])
        law = np.array([each + blank for each in long_run(rows)])
        return np.moveaxis(matrices, 2, 0).copy(), law.T.copy()

    def check_start(self, theta: np.ndarray) -> None:
        """The stationary law is unique if some regime can be reached from every other."""
        links = np.array(self.matrix(self.space.values(theta))) + np.eye(self.k) > 0
        if not np.linalg.matrix_power(links, self.k).all(axis=0).any():
            raise ValueError(
                "With these transitions some regimes never meet, so there is no one stationary law "
                "to start from. Keep regime_stay below one, or use bs.stats.HiddenChain."
            )

    def within(
        self, regime: int | np.ndarray, values: Values, columns: Known
    ) -> tuple[Scalar, dict[str, Scalar]]:
        """The signal and what else the family takes, in one regime or in an array of them."""
        own = dict(values)
        for p in self.switching:
            each = values[p.name]
            own[p.name] = each[regime] if isinstance(regime, int) else np.choose(regime, each)
        return own[LOCATION], family_values(self.family, own, columns)

    def order(self, thetas: np.ndarray, *, with_prior: bool = True) -> np.ndarray:
        """For each draw, the regime that should take each label."""
        order = np.tile(np.arange(self.k), (len(thetas), 1))
        if self.key is None:
            return order
        key = self.space.split(thetas)[self.key.name]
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
