"""Random numbers for particles, most of whose time goes on normal draws."""

import math

import numpy as np

from bayes_ssm.kernels.sequential.normals import fill_normals


class Stream(np.random.Generator):
    """It makes normals for several steps at once, since passing a generator to Numba is slow."""

    def __init__(self, seed: list[int]) -> None:
        super().__init__(np.random.SFC64(seed))
        self._plain, self._spare = np.random.Generator(self.bit_generator), np.zeros(0)

    def standard_normal(self, size: int | tuple[int, ...]) -> np.ndarray:  # type: ignore[override]
        count = math.prod(size) if isinstance(size, tuple) else size
        if count > len(self._spare):
            self._spare = np.empty(count * max(1, min(16, 32_000 // count)))
            fill_normals(self._plain, self._spare)
        found, self._spare = self._spare[:count], self._spare[count:]
        return found.reshape(size)
