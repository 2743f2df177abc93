"""Checking the pieces of a nonlinear model against each other and against the data."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from bayes_ssm.data.types import Numeric, Params
from bayes_ssm.models.nonlinear.filters import Bound
from bayes_ssm.models.nonlinear.functions import Function, arguments


def numbers(name: str, value: object) -> np.ndarray:
    """A copy that cannot be changed."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} should be numbers, or a function of params.") from None
    if not array.size or not np.isfinite(array).all():
        raise ValueError(
            f"{name} should be finite numbers. For a vague start, use a large variance."
        )
    array.flags.writeable = False
    return array


def covariance(name: str, given: np.ndarray, size: int, of: str) -> np.ndarray:
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{name} has shape {given.shape}, but the model has {size} {of}. Give a {size} by "
            f"{size} matrix, its diagonal, or one variance."
        )
    matrix = given if given.ndim == 2 else np.eye(size) * given
    sd = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(*[np.where(sd > 0, sd, 1.0)] * 2)
    least = np.linalg.eigvalsh(scaled).min()
    if np.abs(scaled - scaled.T).max() > 1e-10 or least < -1e-10:
        raise ValueError(f"{name} is a covariance: make it symmetric and not negative.")
    if name == "noise_cov" and least < 1e-14:
        raise ValueError("noise_cov is singular. Give every series some noise of its own.")
    return np.ascontiguousarray(0.5 * (matrix + matrix.T))


def bind(
    functions: Mapping[str, Callable[..., Numeric]],
    matrices: Mapping[str, np.ndarray | Callable[..., Numeric]],
    states: Collection[str] | None,
    y: np.ndarray,
    params: Params,
    columns: Mapping[str, np.ndarray],
) -> Bound:
    """y is (n, p), or has no columns if it is yet to be simulated."""
    given = {
        name: numbers(name, x(**{k: params[k] for k in arguments(x, 0) if k in params}))
        if callable(x)
        else x
        for name, x in matrices.items()
    }
    a1, (n, p) = given["start_mean"].ravel().copy(), y.shape
    m = len(a1)
    names = tuple(states or (["x"] if m == 1 else [f"x{j}" for j in range(m)]))
    if len(names) != m:
        raise ValueError(f"states has {len(names)} names, but start_mean has {m} values.")
    P1, Q = (
        covariance(k, given[k], m, "states (from start_mean)") for k in ("start_cov", "shock_cov")
    )
    known = {"t": np.arange(n), **columns, **{k: np.full(n, x) for k, x in params.items()}}
    spread = np.sqrt(
        np.where(np.diag(Q) > 0, np.diag(Q), np.where(np.diag(P1) > 0, np.diag(P1), 1))
    )

    def compiled(name: str) -> Function:
        takes = arguments(functions[name], 1 + (name == "logpdf"))
        named = {key: known[key] for key in takes if key in known}
        return Function(
            name, functions[name], named, n, a1, spread, y if name == "logpdf" else None
        )

    transition, observation = map(compiled, functions)
    if transition.size != m:
        raise ValueError(f"transition returns {transition.size} values, but start_mean has {m}.")
    if "logpdf" in functions:
        if (partly := np.isnan(y).any(axis=1) & ~np.isnan(y).all(axis=1)).any():
            raise ValueError(
                f"Row {np.argmax(partly)} of y is partly missing, which logpdf cannot take. Set "
                "the whole row to NaN."
            )
        return Bound(names, transition, observation, a1, P1, Q, None, y)
    if p and observation.size != p:
        raise ValueError(f"observation returns {observation.size} values, but y has {p} series.")
    H = covariance("noise_cov", given["noise_cov"], observation.size, "series")
    return Bound(names, transition, observation, a1, P1, Q, H, y)
