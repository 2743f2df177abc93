"""The lags and regressors of a switching model, and their coefficients."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.components.autoregression import AR, polynomial
from bayes_ssm.parameters.parameter import Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Normal
from bayes_ssm.parameters.table import Labels, Table

BETA, COMMON_BETA, PHI, COMMON_PHI = "regime_beta", "regression_beta", "regime_phi", "ar_phi"
STAY_INTERCEPT, STAY_BETA = "stay_intercept", "stay_beta"


class Terms(NamedTuple):
    """What `HiddenMarkov` was told of them. `beta` and `stay_beta` have an item for each column."""

    lags: int
    is_about_mean: bool  # whether the lags are of y less its regime's mean, as Hamilton's are
    regressors: Sequence[str]
    stay_regressors: Sequence[str]
    phi: PriorLike
    beta: Sequence[PriorLike]
    stay_intercept: PriorLike
    stay_beta: Sequence[PriorLike]


class Pilot(NamedTuple):
    """Least squares with one regime, which says where to search and how far."""

    rest: np.ndarray  # y less what the coefficients explain: the location and the noise
    beta: np.ndarray
    phi: np.ndarray
    slack: float  # how far the coefficients can move the location from the mean of y


def _least_squares(y: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The slopes beside a constant, or zeros if they would fit too well to say anything."""
    kept = np.isfinite(y + X.sum(axis=1))
    if not X.size or kept.sum() < 2 * X.shape[1] + 2:
        return np.zeros(X.shape[1])
    centred = X[kept] - X[kept].mean(axis=0)
    sizes = np.where(np.ptp(centred, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
    return np.linalg.lstsq(centred / sizes, y[kept], rcond=1e-9)[0] / sizes


def _lagged(y: np.ndarray, lags: int) -> np.ndarray:
    padded = np.r_[np.full(lags, np.nan), y]
    return padded[lags + np.arange(len(y))[:, None] - np.arange(1, lags + 1)]


def pilot(terms: Terms, rough: np.ndarray, columns: Mapping[str, np.ndarray]) -> Pilot:
    units, count = Units.of(rough, columns), len(terms.regressors)
    X = np.reshape([columns[name] for name in terms.regressors], (count, len(rough))).T
    own = (units.columns[name] for name in terms.regressors)
    slack = float(sum(abs(x.mean()) * units.coefficient(x) for x in own))
    if terms.is_about_mean:
        rest = rough - X @ (beta := _least_squares(rough, X))
        return Pilot(rest, beta, _least_squares(rest, _lagged(rest, terms.lags)), slack)
    slopes = _least_squares(rough, X := np.hstack([X, _lagged(rough, terms.lags)]))
    slack += abs(units.mean) * (terms.lags > 0)
    return Pilot(rough - X @ slopes, slopes[:count], slopes[count:], slack)


def _rows(
    name: str, dim: str, rows: Mapping[str | int, tuple[PriorLike, Details]], k: int | None
) -> list[Parameter]:
    """A table with a parameter for each row, which has a value in each of any k regimes."""
    coords: dict[str, Labels] = {dim: tuple(rows)} | ({"regime": tuple(range(k))} if k else {})
    table, found = Table(name, coords), []
    for j, (label, (given, details)) in enumerate(rows.items()):
        keyword = f"{name.removeprefix('regime_')}_{label}"
        if k:
            details = details | {"dim": "regime", "labels": coords["regime"]}
        cells = tuple(range(j * (k or 1), (j + 1) * (k or 1)))
        details = details | {"table": table, "cells": cells}
        found.append(Parameter(f"{name}[{label}]", keyword, given, **details))
    return found


def _switching(guess: float, step: float, sd: float, k: int) -> Details:
    """The guesses are in order, as the regimes are if this is what numbers them."""
    guesses = tuple(guess + step * np.linspace(-0.25, 0.25, k))
    return {"default": Normal(0, sd), "guess": guesses, "scale": step}


def _step(x: np.ndarray, first: Pilot) -> float:
    """The change in the coefficient of x that moves y by about half its unexplained spread."""
    size = math.sqrt(np.mean(np.square(x))) or 1.0
    return Units.of(first.rest, {}).sd / size / 2


def regression(
    terms: Terms, switching: Collection[str], first: Pilot, units: Units, k: int
) -> list[Parameter]:
    """`switching` has "beta_<column>" for each coefficient that switches."""
    own: dict[str | int, tuple[PriorLike, Details]] = {}
    common: dict[str | int, tuple[PriorLike, Details]] = {}
    for name, given, guess in zip(terms.regressors, terms.beta, first.beta.tolist(), strict=True):
        x = units.columns[name]
        sd, step = 2.5 * units.coefficient(x), _step(x, first)
        if f"beta_{name}" in switching:
            own[name] = given, _switching(guess, step, sd, k)
        else:
            usual: Details = {"default": Normal(0, sd), "guess": guess, "scale": step}
            common[name] = given, usual | {"role": "location"}
    return _rows(BETA, "switching_regressor", own, k) + _rows(
        COMMON_BETA, "regressor", common, None
    )


def autoregression(
    terms: Terms, switches: bool, first: Pilot, units: Units, k: int
) -> list[Parameter]:
    """Common coefficients are kept stationary. One regime among several need not be."""
    if not terms.lags:
        return []
    if not switches:
        (phi,) = polynomial(AR(terms.lags, phi=terms.phi), "phi", terms.lags, "ar")
        return [dataclasses.replace(phi, guess=float(np.clip(first.phi.sum(), -0.9, 0.9)))]
    step = 0.2 if terms.is_about_mean else _step(np.hypot([units.mean], units.sd), first)
    each = terms.phi if isinstance(terms.phi, tuple) else (terms.phi,) * terms.lags
    rows: dict[str | int, tuple[PriorLike, Details]] = {
        lag: (given, _switching(guess, step, 1 / lag, k))
        for lag, (given, guess) in enumerate(zip(each, first.phi.tolist(), strict=True), 1)
    }
    return _rows(PHI, "lag", rows, k)


def odds_of_staying(terms: Terms, units: Units, k: int) -> list[Parameter]:
    """At the means of the columns, the intercept's default prior is about that of `regime_stay`."""
    rows: dict[str | int, tuple[PriorLike, Details]] = {}
    variance = 1.0
    for name, given in zip(terms.stay_regressors, terms.stay_beta, strict=True):
        x = units.columns[name]
        size = math.sqrt(np.mean(np.square(x))) or 1.0
        spread = float(np.std(x)) if np.ptp(x) else size
        rows[name] = given, {"default": Normal(0, 1 / spread), "guess": 0.0, "scale": 0.5 / size}
        variance += (x.mean() / spread) ** 2
    usual = Normal(1.6, math.sqrt(variance))
    details: Details = {"default": usual, "guess": 2.2, "dim": "regime", "labels": tuple(range(k))}
    intercept = Parameter(STAY_INTERCEPT, STAY_INTERCEPT, terms.stay_intercept, **details)
    return [intercept, *_rows(STAY_BETA, "stay_regressor", rows, k)]
