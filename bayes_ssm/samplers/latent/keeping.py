"""The draws of the states that a non-Gaussian fit keeps, since it cannot draw them again."""

import numpy as np
import xarray as xr

from bayes_ssm.graph.latent.problem import LatentProblem

MOST_NUMBERS = 12_000_000  # 96 MB


def kept_draws(problem: LatentProblem, chains: int, draws: int) -> np.ndarray:
    """The draws of each chain whose whole paths are kept, evenly spaced."""
    affordable = MOST_NUMBERS // (chains * len(problem.data.y) * max(1, problem.m))
    return np.unique(np.linspace(0, draws - 1, min(draws, max(20, affordable))).round().astype(int))


def keep_states(paths: np.ndarray, kept: np.ndarray, last: np.ndarray) -> dict[str, xr.Dataset]:
    """Whole paths for the draws `kept`, and the last state, which forecasts need, for them all."""
    variables = {
        "path": (("chain", "kept", "step", "state"), paths),
        "last": (("chain", "draw", "state"), last),
    }
    return {"states": xr.Dataset(variables, {"kept": kept})}
