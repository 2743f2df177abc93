"""The reverse-time model, which makes series that end as the data do.

The paper runs r[t] backward from the data's last predicted state, by (9.37) and (9.38). Less its
value in a forward series with the same innovations, r obeys r[t] = T' r[t + 1], and adds
Z V[t] r[t] to that series, V being the state's variance. This form inverts V only at the end,
and so bears the singular V of a lagged state or a vanished shock.
"""

import numpy as np

from bayes_ssm.kernels.gaussian.filled import at
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.workflow.bootstrap.innovations import InnovationsForm, centred_plan, variances


class ReverseTime:
    """Ties forward series to y's last observation, and to the state predicted for that time.

    A diffuse state has no variance to reverse. Its start is moved instead, which costs nothing
    under a flat prior, and leaves a random walk's steps as they were drawn.
    """

    def __init__(self, form: InnovationsForm, diffuse: np.ndarray, y: np.ndarray) -> None:
        system, self.y, self.plan = form.system, y, centred_plan(form.system, diffuse)
        self.end = int(np.flatnonzero(form.seen.any(axis=1))[-1])
        try:
            self._state(np.zeros_like(y))
        except ValueError:  # only the last observation settles a diffuse state
            self.end += 1
        Z, T, m = system["Z"], system["T"], self.plan.layout.m
        own = np.setdiff1d(np.arange(m), diffuse)

        moves, last = variances(system, self.end)  # how each element of the last r moves y
        back, start = np.eye(m), np.eye(m)[:, diffuse]
        for t in reversed(range(self.end)):
            back = at(T, t).T @ back
            moves[t] = moves[t] @ back
        for t in range(self.end):
            moves[t][:, diffuse] = at(Z, t) @ start
            start = at(T, t) @ start
        response = np.column_stack([self._state(moves[..., j]) for j in range(m)])

        size = np.sqrt(np.maximum(np.diag(last)[own], 1e-150))
        values, vectors = np.linalg.eigh(response[np.ix_(own, own)] / np.outer(size, size))
        known = values > 1e-10  # the data say nothing of the other directions
        root = vectors[:, known] / np.sqrt(values[known]) / size[:, None]
        solution = np.zeros((m, m))
        solution[np.ix_(own, own)] = root @ root.T
        left = (np.eye(m) - response @ solution)[diffuse]
        solution[diffuse] = np.linalg.solve(start[diffuse], left)
        self.weights = moves @ solution

    def _state(self, y: np.ndarray) -> np.ndarray:
        """What y adds to the predicted state at `end`."""
        cells = np.where(np.isnan(self.y[: self.end]), np.nan, y[: self.end])
        return Passes(self.plan, cells).last()[0]

    def tie(self, forward: np.ndarray) -> np.ndarray:
        """The reverse-time series (n, p) with the innovations of a forward one."""
        moved = forward[: self.end] + self.weights @ self._state(self.y - forward)
        return np.vstack([moved, self.y[self.end :]])
