"""The components' joint blocks as one system."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Frame, State
from bayes_ssm.components.multivariate.base import JointBlock, Load, Path, Row
from bayes_ssm.linear_gaussian.matrices import Matrices


def _moved(row: Row, top: int) -> Row:
    return [x if x.state is None else x._replace(state=x.state + top) for x in row]


def _scaled(row: Row, factor: float) -> Row:
    return [x._replace(series=x.series * factor) for x in row]


class System:
    """`joint_blocks` make the signal. Noise that is independent across series needs no states."""

    def __init__(
        self,
        joint_blocks: Sequence[JointBlock],
        noise: JointBlock,
        names: tuple[str, ...],
        weights: Mapping[str, np.ndarray],
        frame: Frame,
    ) -> None:
        self.matrices = matrices = Matrices([], len(frame.steps), len(names))
        self.paths: dict[str, Path] = {}
        self.independent: dict[int, Scalar] = {}  # the sd of the noise that is in no state
        self.coefficients: dict[str, np.ndarray] = {}
        self.joint_blocks: list[
            tuple[JointBlock, int]
        ] = []  # each joint block, with the place of its first state
        signal: dict[str, Row] = {name: [] for name in names}
        for joint_block in joint_blocks:
            top = self._add(joint_block)
            for name, row in joint_block.rows.items():
                signal[name] += _moved(row, top)
            for name, (coords, rows) in joint_block.paths.items():
                self.paths[name] = Path(coords, [_moved(row, top) for row in rows])
            self.coefficients |= {
                name: np.add(x, top) for name, x in joint_block.coefficients.items()
            }
            self.joint_blocks.append((joint_block, top))
        if weights:
            self.paths["disaggregated"] = Path({"series": names}, list(signal.values()))
            signal |= {name: self._aggregated(signal[name], w) for name, w in weights.items()}
        self.paths["signal"] = Path({"series": names}, list(signal.values()))

        self.observed = {name: list(row) for name, row in signal.items()}
        self.noise_block: list[tuple[JointBlock, int]] = []  # if it has states
        if noise.correlations:
            self.noise_block = [(noise, top := self._add(noise))]
            for name, row in noise.rows.items():
                self.observed[name] += _moved(row, top)
        else:
            for name, state in zip(noise.rows, noise.states, strict=True):
                self.independent[names.index(name)] = state.drive
                matrices.put("h", 0, names.index(name), state.drive * state.drive)
        for i, row in enumerate(self.observed.values()):
            self._put(row, ("Z", i), ("d", 0, i))

    def _add(self, joint_block: JointBlock) -> int:
        top = self.matrices.size
        self.matrices.add_states(joint_block.states, joint_block.transition)
        for (i, j), correlation in joint_block.correlations.items():
            covariance = correlation * joint_block.states[i].drive * joint_block.states[j].drive
            self.matrices.put("Q", top + i, top + j, covariance)
            self.matrices.put("Q", top + j, top + i, covariance)
        return top

    def _put(self, row: Row, loadings: tuple[str, int], constant: tuple[str, int, int]) -> None:
        for state, coefficient, series in row:
            matrix, i, j = constant if state is None else (*loadings, state)
            self.matrices.put(matrix, i, j, coefficient, series)

    def _aggregated(self, row: Row, weights: np.ndarray) -> Row:
        """New states remember the signal. They start at zero, and are not read until filled."""
        matrices, count = self.matrices, len(weights) - 1
        top = matrices.size
        if count:
            lags = {(0, 0): 0.0} | {(j, j - 1): 1.0 for j in range(1, count)}
            matrices.add_states([State()] * count, lags)
            del matrices.stationary[-count:]
            self._put(row, ("T", top), ("c", 0, top))
        return _scaled(row, weights[0]) + [Load(j, 1.0, w) for j, w in enumerate(weights[1:], top)]


def evaluate(path: Path, states: np.ndarray) -> np.ndarray:
    """A path (draws, time[, label]) from states (draws, time, state), for values (draws, 1)."""
    found = np.zeros((len(path.rows), *states.shape[:2]))
    for total, row in zip(found, path.rows, strict=True):
        for state, coefficient, series in row:
            total += coefficient * series * (1.0 if state is None else states[:, :, state])
    return np.moveaxis(found, 0, -1) if path.coords else found[0]
