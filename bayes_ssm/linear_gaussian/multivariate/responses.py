"""How each series follows each shock."""

import numpy as np

from bayes_ssm.components.multivariate.base import JointBlock, Path
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.multivariate.system import evaluate


def _impacts(joint_block: JointBlock, count: int, orthogonal: bool) -> np.ndarray:
    """Column k (draws, state, shock) is the state after shock k, of one standard deviation."""
    driven = list(joint_block.shocks)
    related = np.tile(np.eye(len(joint_block.states)), (count, 1, 1))
    for (i, j), value in joint_block.correlations.items() if orthogonal else ():
        related[:, i, j] = related[:, j, i] = np.ravel(value)
    sizes = np.hstack([np.broadcast_to(state.drive, (count, 1)) for state in joint_block.states])
    return (sizes[:, :, None] * np.linalg.cholesky(related))[:, :, driven]


def responses(
    problem: MultivariateProblem, thetas: np.ndarray, steps: int, orthogonal: bool
) -> tuple[np.ndarray, list[str]]:
    """Responses (draws, step, series, shock) from the impact on, and the names of the shocks.

    A component that enters through a column of X or the calendar has no one response. It is left
    out. An aggregated series is reported step by step.
    """
    system = problem.system_at(thetas.T[:, :, None], problem.frame)
    found: list[np.ndarray] = []
    names: list[str] = []
    for joint_block, _ in system.joint_blocks:
        rows = [
            [x for x in joint_block.rows.get(name, []) if x.state is not None]
            for name in problem.data.series
        ]
        if not joint_block.shocks or any(np.ndim(x.series) for row in rows for x in row):
            continue
        if any(np.shape(value)[-1:] not in ((), (1,)) for value in joint_block.transition.values()):
            continue
        T = np.tile(np.eye(len(joint_block.states)), (len(thetas), 1, 1))
        T[:, [i for i, _ in joint_block.transition]] = 0.0
        for (i, j), value in joint_block.transition.items():
            T[:, i, j] = np.ravel(value)
        states = [_impacts(joint_block, len(thetas), orthogonal)]
        for _ in range(steps):
            states.append(T @ states[-1])
        path = Path({"series": problem.data.series}, rows)
        found += [evaluate(path, each) for each in np.moveaxis(np.stack(states, 1), -1, 0)]
        names += joint_block.shocks.values()
    if not found:
        raise ValueError("No component has a shock with one response at all times.")
    return np.stack(found, -1), names
