"""The reverse-time model, which makes series that end as the data do.

The paper runs r[t] backward from the data's last predicted state, by (9.37) and (9.38). Less its
value in a forward series with the same innovations, r obeys r[t] = T' r[t + 1], and adds
Z V[t] r[t] to that series, V being the state's variance. This form inverts V only at the end,
and so bears the singular V of a lagged state or a vanished shock.
"""

import numpy as np

from bayes_ssm.kernels.gaussian.filled import at
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.workflow.bootstrap.innovations import InnovationsForm, centred_template, variances


class ReverseTime:
    """Ties forward series to y's last observation, and to the state predicted for that time.

    A diffuse state has no variance to reverse. Its start is moved instead, which costs nothing
    under a flat prior, and leaves a random walk's steps as they were drawn.
    """

    def __init__(self, form: InnovationsForm, diffuse: np.ndarray, y: np.ndarray) -> None:
        system, self.y, self.template = form.system, y, centred_template(form.system, diffuse)
        self.end = int(np.flatnonzero(form.seen.any(axis=1))[-1])
        try:
            self._state(np.zeros_like(y))
        except ValueError:  # only the last observation settles a diffuse state
            self.end += 1
        Z, T, m = system["Z"], system["T"], self.template.layout.m

        crossed, last = variances(system, self.end)
        back, start, shifts = np.eye(m), np.eye(m)[:, diffuse], []
        for t in reversed(range(self.end)):
            back = at(T, t).T @ back
            crossed[t] = crossed[t] @ back  # y's covariance with the last state
        for t in range(self.end):
            shifts.append(at(Z, t) @ start)  # y's response to the diffuse start
            start = at(T, t) @ start

        # From the last state: the start that would explain its diffuse part, and what is left.
        to_start = np.linalg.solve(start[diffuse], np.eye(m)[diffuse])
        to_rest = np.delete(np.eye(m) - start @ to_start, diffuse, axis=0)
        moves, response = crossed @ to_rest.T, np.zeros((m, len(to_rest)))
        for j in range(len(to_rest)):
            response[:, j] = self._state(moves[..., j])
        size = np.sqrt(np.maximum(np.diag(to_rest @ last @ to_rest.T), 1e-150))
        values, vectors = np.linalg.eigh(to_rest @ response / np.outer(size, size))
        known = values > 1e-10  # the data say nothing of the other directions
        root = vectors[:, known] / np.sqrt(values[known]) / size[:, None]
        r = root @ root.T @ to_rest
        self.weights = moves @ r + np.array(shifts) @ to_start @ (np.eye(m) - response @ r)

    def _state(self, y: np.ndarray) -> np.ndarray:
        """What y adds to the predicted state at `end`."""
        cells = np.where(np.isnan(self.y[: self.end]), np.nan, y[: self.end])
        return Passes(self.template, cells).last()[0]

    def tie(self, forward: np.ndarray) -> np.ndarray:
        """The reverse-time series (n, p) with the innovations of a forward one."""
        moved = forward[: self.end] + self.weights @ self._state(self.y - forward)
        return np.vstack([moved, self.y[self.end :]])
