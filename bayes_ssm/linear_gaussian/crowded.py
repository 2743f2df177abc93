"""A regression with about as many coefficients as observations, or more.

The noise can then all but vanish, and the coefficients' spread with it: a funnel that NUTS cannot
enter. So those with normal priors become states, and are drawn after the other parameters.
"""

from collections.abc import Collection

import numpy as np

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.components.base import Frame
from bayes_ssm.linear_gaussian.collapsed import normal_priors
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.prior import Normal

FEWEST = 8  # coefficients. Fewer make a shallow funnel.
SPARE = 20  # degrees of freedom, which are enough to hold the noise away from zero


def _normals(parameter: Parameter) -> list[Normal]:
    """Its priors, if it can be a state and they are all normal."""
    return normal_priors(parameter) if parameter.integrable else []


class CrowdedProblem(GaussianProblem):
    """The coefficients that are integrated out start at their priors, and are not diffuse."""

    def __init__(self, whole: GaussianProblem, chosen: Collection[str]) -> None:
        # Not bound afresh: after an update, the default priors are those of the first data.
        self.data, self.y, self.frame = whole.data, whole.y, whole.frame
        self.components, self.family = whole.components, whole.family
        self.structure, self._whole = whole.structure, whole.space
        self._assemble(list(whole.space.parameters), chosen.__contains__)

    def _coefficients(self, placed: list[Placed]) -> list[tuple[Parameter, range]]:
        pairs = zip(placed, self.structure.owned, strict=True)
        return [(p, each.states) for each, owned in pairs for p in owned if p in self.integrated]

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        recorder, placed, matrices = super().record(frame)
        for parameter, states in self._coefficients(placed):
            for j, prior in zip(states, _normals(parameter), strict=True):
                matrices.diffuse.remove(j)
                matrices.put("a1", 0, j, prior.mu)
                matrices.put("P1", j, j, prior.sigma**2)
        return recorder, placed, matrices

    def completed(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws (chain, draw, parameter) of the whole model, coefficients and all."""
        shape = thetas.shape[:2]
        flat = np.ascontiguousarray(thetas.reshape(shape[0] * shape[1], -1))
        last = self.next_states(flat, rng)
        drawn = {p.name: last[:, states] for p, states in self._coefficients(self.placed)}
        return self._whole.join(self.space.split(flat) | drawn, (len(flat),)).reshape(*shape, -1)


def crowded(problem: GaussianProblem) -> CrowdedProblem | None:
    """The same posterior without its coefficients, if they leave few degrees of freedom."""
    chosen = {p.title: p.size for p in problem.space.free if _normals(p)}
    count, seen = sum(chosen.values()), np.isfinite(problem.y).sum()
    if count < FEWEST or seen - problem.n_diffuse - count >= SPARE:
        return None
    return CrowdedProblem(problem, chosen)
