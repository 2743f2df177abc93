"""The Kalman filter, smoothers and gradient, for users with their own matrices.

`y` has shape (n,) or (n, p), with NaN for any missing cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_ssm.data.types import Seed
from bayes_ssm.kernels.gaussian import entries
from bayes_ssm.kernels.gaussian.moments import Passes, check
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import pack
from bayes_ssm.stats.system import RANKS, System, to_template

__all__ = [
    "Filtered",
    "Smoothed",
    "System",
    "filter",
    "gradient",
    "loglike",
    "simulate",
    "simulation_smoother",
    "smooth",
]


@dataclass(frozen=True)
class Filtered:
    """Moments given the data so far. What the diffuse start still leaves undefined is NaN."""

    loglike: float
    state: np.ndarray  # (n, m), given y up to and including t
    state_cov: np.ndarray  # (n, m, m)
    error: np.ndarray  # (n, p): each cell less its mean given all earlier cells
    error_var: np.ndarray  # (n, p)


@dataclass(frozen=True)
class Smoothed:
    """Moments given all the data."""

    loglike: float
    state: np.ndarray  # (n, m)
    state_cov: np.ndarray  # (n, m, m)
    noise: np.ndarray  # (n, p)
    noise_cov: np.ndarray  # (n, p, p)
    shock: np.ndarray  # (n, r): the shock between t and t + 1
    shock_cov: np.ndarray  # (n, r, r)


def _prepare(
    system: System, y: ArrayLike, *, every_gradient: bool = False
) -> tuple[Template, dict[str, np.ndarray], np.ndarray]:
    cells = np.array(y, dtype=float, order="C")
    if cells.ndim not in (1, 2) or cells.size == 0 or np.isinf(cells).any():
        raise ValueError("y should have shape (n,) or (n, p), with finite values or NaN for gaps.")
    cells = cells.reshape(len(cells), -1)
    template, given = to_template(system, len(cells), every_gradient=every_gradient)
    if cells.shape[1] != template.layout.p:
        raise ValueError(f"y has {cells.shape[1]} columns, but Z has {template.layout.p} rows.")
    return template, given, cells


def loglike(system: System, y: ArrayLike) -> float:
    """The exact log likelihood. A diffuse observation adds no 2 pi term."""
    template, _, cells = _prepare(system, y)
    return check(entries.likelihood(pack(template), cells, np.zeros(0), np.zeros(0)))


def gradient(system: System, y: ArrayLike) -> dict[str, np.ndarray]:
    """The log likelihood's gradient for each matrix that was given, in that matrix's shape.

    For a covariance it is the symmetric G with d loglike = sum(G * dS).
    """
    template, given, cells = _prepare(system, y, every_gradient=True)
    m, R, Q = given["T"].shape[1], given["R"], given["Q"]
    grad = Passes(template, cells, times=(), through_start=True).gradient
    out = {name: grad[name][:, :m, :m] for name in ("c", "T", "a1", "P1")}
    out |= {"Z": grad["Z"][:, :, :m], "d": grad["d"], "H": grad["h"]}
    shocks = grad["Q"][:, :m, :m]
    out |= {"Q": R.swapaxes(1, 2) @ shocks @ R, "R": 2 * shocks @ R @ Q}
    if template.layout.m > m:
        out["H"] = np.roll(grad["Q"][:, m:, m:], 1, axis=0)
        out["H"][0] += grad["P1"][0, m:, m:]
    result = {}
    for name in RANKS:
        if (value := getattr(system, name)) is not None:
            total = out[name].sum(axis=0) if len(given[name]) == 1 else out[name]
            result[name] = total.reshape(np.shape(value))
    return result


def filter(system: System, y: ArrayLike) -> Filtered:
    """Run the Kalman filter."""
    template, given, cells = _prepare(system, y)
    m = given["T"].shape[1]
    passes = Passes(template, cells, keep=True)
    state, covariance = passes.filtered()
    return Filtered(passes.loglike, state[:, :m], covariance[:, :m, :m], *passes.innovations())


def smooth(system: System, y: ArrayLike) -> Smoothed:
    """Run the state and disturbance smoothers."""
    template, given, cells = _prepare(system, y)
    m, Z, Q = given["T"].shape[1], given["Z"], given["Q"]
    passes = Passes(template, cells, times=("c", "Q"), keep=True)
    state, covariance = passes.smoothed()
    if template.layout.m > m:
        noise, noise_cov = state[:, m:], covariance[:, m:, m:]
    else:
        seen = ~np.isnan(cells)
        noise = np.where(seen, cells - given["d"][:, 0] - (Z @ state[:, :, None])[:, :, 0], 0.0)
        both = seen[:, :, None] & seen[:, None, :]
        noise_cov = np.where(both, Z @ covariance @ Z.swapaxes(1, 2), given["H"])
    r, N = passes.gradient["c"][:, :, :m], passes.gradient["Q"][:, :m, :m]
    RQ = given["R"] @ Q
    shock_cov = Q + RQ.swapaxes(1, 2) @ (2 * N - r.swapaxes(1, 2) @ r) @ RQ
    state, covariance = state[:, :m], covariance[:, :m, :m]
    return Smoothed(passes.loglike, state, covariance, noise, noise_cov, (r @ RQ)[:, 0], shock_cov)


def simulation_smoother(
    system: System, y: ArrayLike, draws: int = 1, *, seed: Seed = None
) -> np.ndarray:
    """Joint draws (draws, n, m) of the states given y, by Durbin and Koopman's (2002) method."""
    template, given, cells = _prepare(system, y)
    states = np.zeros((draws, len(cells), template.layout.width))
    rng = np.random.default_rng(seed)
    if not entries.smoothed_draws(pack(template), cells, np.zeros((draws, 0)), states, rng):
        Passes(template, cells)  # raises, with the reason
    return states[:, :, : given["T"].shape[1]]


def simulate(
    system: System, n: int, draws: int = 1, *, seed: Seed = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of y (draws, n, p) and the states (draws, n, m). Diffuse states start at a1."""
    template, given = to_template(system, n)
    y, states = np.zeros((draws, n, template.layout.p)), np.zeros((draws, n, template.layout.width))
    rng, nothing = np.random.default_rng(seed), np.zeros((0, 1))
    if not entries.forward_draws(pack(template), nothing, np.zeros((draws, 0)), states, y, rng):
        raise ValueError("The states that are not diffuse have no stationary law. Give P1.")
    return y, states[:, :, : given["T"].shape[1]]


def __dir__() -> list[str]:
    return list(__all__)
