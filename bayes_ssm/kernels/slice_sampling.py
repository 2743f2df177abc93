"""Neal's (2003) slice sampler for one number, which is exact for any density."""

import math
from collections.abc import Callable

import numpy as np

from bayes_ssm.kernels.jit import kernel

ATTEMPTS = 200  # to shrink the interval, after which it has closed on the origin


def slice_sampler(density: Callable[..., float], steps: int) -> Callable[..., float]:
    """A kernel that samples `density(x, *arguments)`, stepping out by at most `steps` widths.

    It is made for each density, because a kernel that takes another as an argument is not cached.
    The density's last call is at the point that is returned.
    """

    @kernel
    def draw(
        origin: float, width: float, arguments: tuple[object, ...], rng: np.random.Generator
    ) -> float:
        height = density(origin, *arguments) + math.log(1.0 - rng.random())
        low = origin - width * rng.random()
        high, leftward = low + width, int(steps * rng.random())
        for side in range(2):
            for _ in range(steps - 1 - leftward if side else leftward):
                if not density(high if side else low, *arguments) > height:
                    break
                low, high = (low, high + width) if side else (low - width, high)
        for attempt in range(ATTEMPTS):
            x = origin if attempt == ATTEMPTS - 1 else low + (high - low) * rng.random()
            if density(x, *arguments) > height:
                break
            low, high = (x, high) if x < origin else (low, x)
        return x

    return draw
