"""A linear Gaussian model given by the user's own matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np

from bayes_ssm.data.types import Numeric, SupportsArray
from bayes_ssm.kernels.gaussian.assemble import assemble
from bayes_ssm.kernels.gaussian.template import Template

RANKS = {"Z": 2, "T": 2, "Q": 2, "H": 2, "R": 2, "d": 1, "c": 1, "a1": 1, "P1": 2}


class Symbolic(Protocol):
    """A PyTensor variable, which a system may hold inside a PyMC model."""

    def eval(self) -> object: ...
    def dimshuffle(self) -> object: ...


Entries: TypeAlias = float | np.number | SupportsArray | Symbolic | Sequence["Entries"]


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The model y[t] = d + Z a[t] + N(0, H), a[t + 1] = c + T a[t] + R N(0, Q).

    A matrix that varies has time as an extra first axis. A number stands for a 1 by 1 matrix and
    a vector Z for one row. H and Q may be singular.

    With no `P1`, states that have a stationary law start at it and the others start exactly
    diffuse. With `P1`, the start is N(a1, P1). `diffuse`, True or a flag for each state, overrides
    which states are diffuse in either case.
    """

    Z: Entries
    T: Entries
    Q: Entries
    H: Entries | None = None
    R: Entries | None = None
    d: Entries | None = None
    c: Entries | None = None
    a1: Entries | None = None
    P1: Entries | None = None
    diffuse: Numeric | None = None


def stacked_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The (times, rows, columns) of a matrix as the user gave it. Vectors are one row."""
    if len(shape) > RANKS[name] + (name not in ("a1", "P1")):
        raise ValueError(f"{name} has shape {shape}, which is too many axes.")
    if RANKS[name] == 1 and len(shape) == 2:
        return shape[0], 1, shape[1]
    times, rows, columns = (1,) * (3 - len(shape)) + shape
    return times, rows, columns


def stack(system: System, n: int) -> dict[str, np.ndarray]:
    """Every matrix as a checked (times, rows, columns) array."""
    given = {}
    for name in RANKS:
        if (value := getattr(system, name)) is not None:
            array = np.asarray(value, dtype=float)
            if not np.isfinite(array).all():
                raise ValueError(f"{name} holds a NaN or an infinity. Only y may have gaps.")
            given[name] = array.reshape(stacked_shape(name, array.shape))
    _, p, m = given["Z"].shape
    r = given["R"].shape[2] if "R" in given else m
    shapes = {"Z": (p, m), "T": (m, m), "Q": (r, r), "H": (p, p), "R": (m, r)}
    shapes |= {"d": (1, p), "c": (1, m), "a1": (1, m), "P1": (m, m)}
    for name, shape in shapes.items():
        array = given.setdefault(name, (np.eye(m) if name == "R" else np.zeros(shape))[None])
        if array.shape[1:] != shape or len(array) not in (1, n):
            single = shape[-RANKS[name] :]
            raise ValueError(
                f"{name} has shape {np.shape(getattr(system, name))}. With {p} series and {m} "
                f"states (from Z) it should be {single}, or {(n, *single)} to vary in time."
            )
        if name in ("H", "Q", "P1"):
            size = np.abs(array).max()
            lopsided = np.abs(array - array.swapaxes(1, 2)).max() > 1e-10 * size
            if lopsided or np.linalg.eigvalsh(array).min() < -1e-10 * size:
                raise ValueError(f"{name} is a covariance: make it symmetric and not negative.")
    return given


def _without_stationary_law(T: np.ndarray) -> np.ndarray:
    """The states that are, or are fed by, a block with a root on or outside the unit circle."""
    from scipy.sparse.csgraph import connected_components, shortest_path

    count, labels = connected_components(T != 0, connection="strong")
    unstable = np.zeros(len(T), bool)
    for block in (labels == label for label in range(count)):
        unstable[block] = np.abs(np.linalg.eigvals(T[block][:, block])).max() > 1 - 1e-9
    return np.isfinite(shortest_path(T != 0))[:, unstable].any(axis=1)


def starts(system: System, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which states are diffuse, and which start at their stationary law."""
    m = len(T)
    if system.diffuse is not None:
        flags = np.asarray(system.diffuse)
        if flags.dtype != bool or flags.shape not in ((), (m,)):
            raise ValueError(f"diffuse should be True, False, or {m} such flags, one a state.")
        diffuse = np.broadcast_to(flags, m)
    else:
        diffuse = _without_stationary_law(T) if system.P1 is None else np.zeros(m, bool)
    stationary = ~diffuse & (system.P1 is None)
    if T[stationary][:, diffuse].any():
        raise ValueError("A state that a diffuse one feeds has no stationary law. Mark it diffuse.")
    if system.a1 is not None and np.asarray(system.a1).ravel()[stationary].any():
        raise ValueError("a1 needs P1: without it, stationary states start at their own mean.")
    return np.flatnonzero(diffuse), np.flatnonzero(stationary)


def is_correlated(H: np.ndarray) -> bool:
    return bool((H * (1 - np.eye(H.shape[1]))).any())


def kernel_form(given: dict[str, Any], noise_in_state: bool, xp: ModuleType = np) -> dict[str, Any]:
    """The kernels' matrices. `xp` is NumPy or PyTensor.

    Correlated noise becomes p more states, which is exact for any pattern of gaps.
    """
    R, H = given["R"], given["H"]
    out = {name: given[name] for name in ("Z", "c", "T", "a1", "P1", "d")}
    out["Q"] = R @ given["Q"] @ R.swapaxes(1, 2)
    if not noise_in_state:
        return out | {"h": xp.diagonal(H, axis1=1, axis2=2)[:, None, :]}
    _, p, m = getattr(given["Z"], "type", given["Z"]).shape
    own, noise = np.eye(m, m + p), np.eye(p, m + p, m)
    return {
        "Z": out["Z"] @ own + noise,
        "c": out["c"] @ own,
        "T": own.T @ out["T"] @ own,
        "Q": own.T @ out["Q"] @ own + noise.T @ xp.roll(H, -1, axis=0) @ noise,
        "a1": out["a1"] @ own,
        "P1": own.T @ out["P1"] @ own + noise.T @ H[:1] @ noise,
        "d": out["d"],
        "h": np.zeros((1, 1, p)),
    }


def to_template(
    system: System, n: int, *, every_gradient: bool = False
) -> tuple[Template, dict[str, np.ndarray]]:
    """The template for n times, and the stacked matrices."""
    given = stack(system, n)
    H = given["H"]
    # Off the diagonal, H has a gradient even where it is zero.
    noise_in_state = H.shape[1] > 1 if every_gradient else is_correlated(H)
    known = kernel_form(given, noise_in_state)
    return assemble(known, *starts(system, given["T"][0]), every_gradient=every_gradient), given
