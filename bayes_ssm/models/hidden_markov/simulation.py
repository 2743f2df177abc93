"""Drawing regimes, and a series along them."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from bayes_ssm.families.law import draw_observations
from bayes_ssm.kernels.markov.walk import walk
from bayes_ssm.models.hidden_markov.regimes import Regimes
from bayes_ssm.posterior.problem import Paths


def pick(laws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw from each row."""
    return (rng.random((len(laws), 1)) > laws.cumsum(axis=1)[:, :-1]).sum(axis=1)


def chains(
    first: np.ndarray, matrices: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Regimes (draws, time), from the laws of the first and as `Regimes.matrices` has them."""
    draws, times, k, _ = matrices.shape
    # Each time has nodes of its own, which lead to those of the next.
    following = (np.arange(times) + 1) % times
    starts = k * np.arange(times * k + 1)
    targets = np.repeat(k * following, k * k) + np.tile(np.arange(k), times * k)
    paths = np.empty((draws, steps), np.int64)
    for own, node, path in zip(matrices, pick(first, rng), paths, strict=True):
        walk(starts, targets, own[following].ravel(), node, rng.random(steps), path)
    return paths % k


def _from_lags(
    phi: np.ndarray, known: np.ndarray, shocks: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """The sum of phi[j] u[t - 1 - j], where u is `known`, or failing that the sum plus `shocks`.

    phi is (lag, draws, time). `before` is the value (draws, 1) of u before the start.
    """
    p, draws, n = phi.shape
    u = np.hstack([np.broadcast_to(before, (draws, p)), np.broadcast_to(known, (draws, n))])
    for t in np.flatnonzero(np.isnan(u[:, p:]).any(axis=0)).tolist():
        u[:, p + t] = np.einsum("jd,dj->d", phi[::-1, :, t], u[:, t : t + p]) + shocks[:, t]
    return np.sum([phi[j] * u[:, p - 1 - j : p - 1 - j + n] for j in range(p)], axis=0)


def along(
    regimes: Regimes,
    thetas: np.ndarray,
    regime: np.ndarray,
    columns: Mapping[str, np.ndarray],
    y: np.ndarray,
    rng: np.random.Generator,
    *,
    with_y: bool = True,
) -> Paths:
    """The signal and what switches, given the regimes (draws, time). y is drawn where it is NaN."""
    values, zeros = regimes.space.values(thetas.T[:, :, None]), np.zeros(regime.shape)
    if regimes.terms.lags:  # they carry on across a gap for which X has no row
        columns = {k: np.where(np.isnan(x), np.nanmean(x), x) for k, x in columns.items()}
    mean, given = regimes.within(regime, values, columns)
    signal, own = cast(np.ndarray, mean) + zeros, regimes.chosen(regime, values)
    found = {"regime": regime.astype(float), "signal": signal}
    for p in regimes.switching:
        found["scale" if p.keyword == "sigma" else p.keyword] = own[p.name]
    if not regimes.terms.lags:
        if with_y:
            found = {"y": draw_observations(regimes.family, signal, given, rng)} | found
        return found

    phi = np.array([each + zeros for each in regimes.phi(regime, values)])
    noise = draw_observations(regimes.family, zeros, given, rng) if np.isnan(y).any() else zeros
    if regimes.terms.is_about_mean:
        signal += _from_lags(phi, y - signal, noise, zeros[:, :1])
    else:
        pull = 1 - phi[:, :, :1].sum(axis=0)  # towards the first regime's own mean
        before = y[:1] if np.isfinite(y[0]) else signal[:, :1] / np.where(pull > 0, pull, np.inf)
        signal += _from_lags(phi, y, signal + noise, before)
    return {"y": np.where(np.isnan(y), signal + noise, y)} | found if with_y else found
