"""The Gaussian model inside a non-Gaussian one, whose variances its sampler sets at each sweep."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed, Structure, sample_frame
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.problem import batches
from bayes_ssm.posterior.space import Space


class Pseudo(GaussianProblem):
    """Components whose parameters are already settled. The noise is "noise_sigma", or else 1.

    The matrices in `varying` are laid out for every time, so that a `Weighting` can change them.
    """

    is_plain = False

    def __init__(
        self, structure: Structure, space: Space, data: Observations, varying: Sequence[str] = ()
    ) -> None:
        if all(parameter.name != "noise_sigma" for parameter in space.parameters):
            space = Space(space.parameters, space.derived | {"noise_sigma": _one})
        self.structure, self.space, self.varying = structure, space, varying
        self.data, self.y, self.frame = data, data.y.reshape(-1, 1).copy(), sample_frame(data)
        self.recorder, self.placed, matrices = self.record(self.frame)
        self.template, self.n_diffuse = matrices.template(self.recorder), len(matrices.diffuse)

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        recorder, placed, matrices = super().record(frame)
        matrices.varying |= set(self.varying)
        return recorder, placed, matrices


def _one(values: object) -> float:
    return 1.0


def at_one(names: Sequence[str]) -> dict[str, Callable[[Values], Scalar]]:
    """For `Space.derived`: sigmas whose variances come from a `Weighting` alone."""
    return dict.fromkeys(names, _one)


class Weighting:
    """Rescales a template in place, from the values that it has now.

    Multiplying y[t], Z[t] and d[t] by z[t] divides the noise variance by z[t]^2 and leaves h
    constant, which is what every form and the one-state filter need.
    """

    def __init__(self, template: Template, shocks: Sequence[int] = ()) -> None:
        self.template, layout = template, template.layout
        spans = dict(zip(System._fields, layout.shapes, strict=True))
        n = spans["d"][1]
        # For each cell of the buffer, its place in [1, z, each shock's multipliers].
        which = np.zeros(len(template.base), np.int64)
        for offset, rows, width in (spans["Z"], spans["d"]):
            which[offset : offset + rows * width] = 1 + np.repeat(np.arange(n), width)
        offset, _, width = spans["Q"]
        for i, j in enumerate(shocks, 1):
            which[offset + (np.arange(n) * layout.m + j) * width + j] = 1 + i * n + np.arange(n)
        self._cells = np.flatnonzero((which > 0) & (template.base != 0))
        self._base, self._of_cells = template.base[self._cells], which[self._cells]
        self._weights, self._of_links = template.weights.copy(), which[template.links[:, 0]]

    def apply(self, z: np.ndarray, multipliers: Sequence[np.ndarray] = ()) -> None:
        factors = np.concatenate([[1.0], z, *multipliers])
        self.template.base[self._cells] = self._base * factors[self._of_cells]
        self.template.weights[:] = self._weights * factors[self._of_links]


def starts_given_data(
    structure: Structure,
    space: Space,
    data: Observations,
    thetas: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """First states (draws, W). Diffuse ones are drawn as if y were the signal in normal noise."""
    noise = {"noise_sigma": lambda _: structure.units.step / 2}
    model = Pseudo(structure, Space(space.parameters, space.derived | noise), data)
    first, diffuse = model.draw_starts(thetas, rng), model.template.layout.diffuse
    if len(diffuse):
        parts = batches(thetas, len(data.y) * first.shape[1])
        first[:, diffuse] = np.vstack([model.draw_states(x, rng)[:, 0, diffuse] for x in parts])
    return first
