"""The linear Gaussian part of a `StateSpace` as plain matrices, with its start and its paths."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.filled import at, filled
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.parameters.table import Labels
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.stats import kalman

_WIDE = 1e7  # its inverse is the error that it makes, and it costs as many digits


@dataclass(frozen=True)
class Linear:
    """Time is the first axis of all but the start, and has length one if nothing varies."""

    Z: np.ndarray
    d: np.ndarray
    h: np.ndarray
    c: np.ndarray
    T: np.ndarray
    Q: np.ndarray
    a1: np.ndarray
    P1: np.ndarray
    diffuse: np.ndarray  # a flag for each state

    @classmethod
    def of(cls, template: Template, theta: np.ndarray) -> "Linear":
        found = filled(template, theta)
        found |= {name: found[name][:, 0] for name in "dhc"}
        found |= {"a1": found["a1"][0, 0], "P1": found["P1"][0]}
        flags = np.isin(np.arange(template.layout.m), template.layout.diffuse)
        return cls(**{name: x.copy() for name, x in found.items()}, diffuse=flags)

    def only(self, j: slice) -> "Linear":
        """Some states, which move apart from the others."""
        rows = {name: getattr(self, name)[..., j].copy() for name in ("Z", "c", "a1", "diffuse")}
        squares = {name: getattr(self, name)[..., j, j].copy() for name in ("T", "Q", "P1")}
        return dataclasses.replace(self, **rows, **squares)

    def system(self, h: np.ndarray | None = None) -> kalman.System:
        H = (self.h if h is None else h)[:, :, None] * np.eye(self.d.shape[1])
        same = {name: getattr(self, name) for name in ("Z", "d", "c", "T", "Q", "a1", "P1")}
        return kalman.System(H=H, diffuse=self.diffuse, **same)

    def signal(self, states: np.ndarray) -> np.ndarray:
        """(n, p), from states (n, m)."""
        return self.d + (self.Z @ states[:, :, None])[:, :, 0]


class Start(NamedTuple):
    """A proper law for the first state. Adding `correction` gives the diffuse likelihood."""

    a: np.ndarray
    P: np.ndarray
    correction: float
    unknown: np.ndarray  # (n, m): the states that are still diffuse after each observation
    settling: np.ndarray  # the times whose observations each settle one


def _first_responses(linear: Linear, weights: np.ndarray) -> np.ndarray:
    """How strongly the first observations that see each diffuse state respond to it."""
    A, k = np.eye(len(linear.a1))[:, linear.diffuse], int(linear.diffuse.sum())
    sizes, sights = np.zeros(k), np.zeros(k)
    for t, weight in enumerate(weights):
        response = np.abs(weight[:, None] * (at(linear.Z, t) @ A)).max(axis=0)
        sizes = np.maximum(sizes, response * (sights <= k))
        sights += response > 0
        if sights.min() > k:
            break
        A = at(linear.T, t) @ A
    return sizes


def widen(linear: Linear, y: np.ndarray, h: np.ndarray) -> Start:
    """Give the diffuse states a normal law that is flat wherever the data could put them.

    It is placed and scaled by a Gaussian model for y, with noise variances h, that need only be
    roughly right. Particles could not share the exact diffuse filter, since their variances differ.
    """
    flags = linear.diffuse
    if not flags.any():
        return Start(linear.a1, linear.P1, 0.0, np.zeros((len(y), len(flags)), bool), np.zeros(0))
    filtered, smoothed = kalman.filter(linear.system(h), y), kalman.smooth(linear.system(h), y)
    seen, regular = np.isfinite(y), np.isfinite(filtered.error_var)
    usual = [
        np.median(F[own]) if own.any() else 1.0
        for F, own in zip(filtered.error_var.T, regular.T, strict=True)
    ]
    sizes = _first_responses(linear, seen / np.sqrt(usual))
    block, a, P = np.ix_(flags, flags), linear.a1.copy(), linear.P1.copy()
    a[flags] = smoothed.state[0, flags]
    P[block] = _WIDE * (smoothed.state_cov[0][block] + np.diag(1 / sizes**2))
    correction = 0.5 * np.linalg.slogdet(2 * np.pi * P[block])[1]
    settling = np.flatnonzero((seen & ~regular).any(axis=1))
    return Start(a, P, float(correction), np.isnan(filtered.state), settling)


class Readings(NamedTuple):
    """Named paths, each an offset (n, paths) plus loadings (n, paths, m) times the state."""

    names: list[str]
    offsets: np.ndarray
    loadings: np.ndarray

    @classmethod
    def of(
        cls,
        paths: Callable[..., Paths],
        n: int,
        m: int,
        coords: Callable[[str], Mapping[str, Labels]] = lambda name: {},
    ) -> "Readings":
        """Found by asking for the paths of unit states. `coords` labels a path's further axes."""
        found = paths(np.broadcast_to(np.eye(m + 1, m, -1)[:, None], (m + 1, n, m)))
        table = np.concatenate([x.reshape(m + 1, n, -1) for x in found.values()], axis=2)
        names = [
            f"{name}[{', '.join(map(str, labels))}]" if labels else name
            for name in found
            for labels in itertools.product(*coords(name).values())
        ]
        return cls(names, table[0], np.moveaxis(table[1:] - table[0], 0, 2))

    def unknown(self, states: np.ndarray) -> np.ndarray:
        """(n, paths): those that rest on a state that is flagged in `states` (n, m)."""
        return ((self.loadings != 0) & states[:, None, :]).any(axis=2)
