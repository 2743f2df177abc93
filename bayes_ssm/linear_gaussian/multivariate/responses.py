"""How each series follows each shock."""

import numpy as np

from bayes_ssm.components.multivariate.base import Path, Web
from bayes_ssm.linear_gaussian.multivariate.problem import SeveralProblem
from bayes_ssm.linear_gaussian.multivariate.system import evaluate


def _impacts(web: Web, count: int, orthogonal: bool) -> np.ndarray:
    """Column k (draws, state, shock) is the state after shock k, of one standard deviation."""
    driven = list(web.shocks)
    related = np.tile(np.eye(len(web.states)), (count, 1, 1))
    for (i, j), value in web.correlations.items() if orthogonal else ():
        related[:, i, j] = related[:, j, i] = np.ravel(value)
    sizes = np.hstack([np.broadcast_to(state.drive, (count, 1)) for state in web.states])
    return (sizes[:, :, None] * np.linalg.cholesky(related))[:, :, driven]


def responses(
    problem: SeveralProblem, thetas: np.ndarray, steps: int, orthogonal: bool
) -> tuple[np.ndarray, list[str]]:
    """Responses (draws, step, series, shock) from the impact on, and the names of the shocks.

    A component that enters through a column of X or the calendar has no one response. It is left
    out. An aggregated series is reported step by step.
    """
    system = problem.system_at(thetas.T[:, :, None], problem.frame)
    found: list[np.ndarray] = []
    names: list[str] = []
    for web, _ in system.webs:
        rows = [
            [x for x in web.rows.get(name, []) if x.state is not None]
            for name in problem.data.series
        ]
        if not web.shocks or any(np.ndim(x.series) for row in rows for x in row):
            continue
        if any(np.shape(value)[-1:] not in ((), (1,)) for value in web.transition.values()):
            continue
        T = np.tile(np.eye(len(web.states)), (len(thetas), 1, 1))
        T[:, [i for i, _ in web.transition]] = 0.0
        for (i, j), value in web.transition.items():
            T[:, i, j] = np.ravel(value)
        states = [_impacts(web, len(thetas), orthogonal)]
        for _ in range(steps):
            states.append(T @ states[-1])
        path = Path({"series": problem.data.series}, rows)
        found += [evaluate(path, each) for each in np.moveaxis(np.stack(states, 1), -1, 0)]
        names += web.shocks.values()
    if not found:
        raise ValueError("No component has a shock with one response at all times.")
    return np.stack(found, -1), names
