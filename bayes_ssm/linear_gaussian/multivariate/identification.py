"""Reasons why a model of several series cannot be estimated, found before any compiling."""

from collections.abc import Callable

import numpy as np

from bayes_ssm.linear_gaussian.multivariate.system import System
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.space import Space


def _at(matrix: np.ndarray, t: int) -> np.ndarray:
    return matrix[min(t, len(matrix) - 1)]


def _shifts(
    known: dict[str, np.ndarray], moved: list[dict[str, np.ndarray]], system: System, n: int
) -> np.ndarray:
    """With no shocks, how y (n, p, columns) follows each diffuse start and then each of `moved`."""
    diffuse, stationary = system.matrices.diffuse, system.matrices.stationary
    T, Z, k = known["T"], known["Z"], len(diffuse)
    a = np.zeros((T.shape[1], k + len(moved)))
    a[diffuse, range(k)] = 1.0
    # A matrix that varies with time may not do so at the guess, where a coefficient is zero.
    times = {name: max(len(each[name]) for each in (known, *moved)) for name in "cd"}
    c, d = (np.zeros((times[name], known[name].shape[2], a.shape[1])) for name in "cd")
    for j, other in enumerate(moved, k):
        c[..., j], d[..., j] = ((other[name] - known[name])[:, 0] for name in "cd")
    inner = np.eye(len(stationary)) - T[0][np.ix_(stationary, stationary)]
    a[stationary] = np.linalg.solve(inner, c[0, stationary])
    found = np.empty((n, Z.shape[1], a.shape[1]))
    for t in range(n if a.size else 0):
        found[t], a = _at(Z, t) @ a + _at(d, t), _at(T, t) @ a + _at(c, t)
    return found


def effects(space: Space, n: int, at: Callable[[np.ndarray], System]) -> list[Effect]:
    theta = space.guess()
    system = at(theta)
    owners = {
        load.state: f"{name}[{label}]" if path.coords else name
        for name, path in reversed(system.paths.items())
        for label, row in zip(next(iter(path.coords.values()), [""]), path.rows, strict=True)
        for load in row
    }
    for name, states in system.coefficients.items():
        owners |= {j: f"{name} (column {i} of its regressors)" for i, j in enumerate(states, 1)}
    names, moved = [owners.get(j, "a starting value") for j in system.matrices.diffuse], []
    for parameter, place in space:
        if parameter.role == "location" and not parameter.is_borrowed:
            for i, size in enumerate(parameter.each(parameter.scale), place.start):
                other = theta.copy()
                other[i] += size + abs(theta[i])
                moved.append(at(other).matrices.known())
                names.append(space.names[i])
    shifts = _shifts(system.matrices.known(), moved, system, n)
    # The centre of a pooled parameter acts through its prior alone.
    return [
        Effect(name, shifts[..., j].ravel(), j < len(system.matrices.diffuse))
        for j, name in enumerate(names)
        if "_centre" not in name
    ]


def check_shocks(system: System, y: np.ndarray, names: tuple[str, ...]) -> None:
    """Series with no noise that are seen together need as many shocks between them."""
    known = system.matrices.known()
    exact = np.flatnonzero(known["h"][-1, 0] == 0)
    if not len(exact):
        return
    P = Q = known["Q"][-1]
    for _ in range(len(Q)):
        P = known["T"][-1] @ P @ known["T"][-1].T + Q
    seen = np.isfinite(y[:, exact])
    t = len(y) - 1 - int(seen.sum(axis=1)[::-1].argmax())
    Z = _at(known["Z"], t)[exact[seen[t]]]
    size = np.sqrt(np.einsum("ij,jk,ik->i", Z, P, Z))
    Z = Z / np.where(size > 0, size, 1.0)[:, None]
    shocks = np.count_nonzero(np.diag(Q))
    if min(shocks, np.linalg.matrix_rank(Z @ P @ Z.T, 1e-10)) < len(Z):
        raise ValueError(
            f"{[names[i] for i in exact[seen[t]]]} have no noise and too few shocks between them, "
            "so the model says that some follow exactly from the others. Give them noise."
        )
