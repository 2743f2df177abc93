"""The draws of the states that a non-Gaussian fit keeps, since it cannot draw them again."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem

MOST_NUMBERS = 12_000_000  # 96 MB


def kept_draws(size: int, chains: int, draws: int) -> np.ndarray:
    """The draws of each chain whose whole paths, of `size` numbers, are kept, evenly spaced."""
    affordable = MOST_NUMBERS // (chains * max(1, size))
    return np.unique(np.linspace(0, draws - 1, min(draws, max(20, affordable))).round().astype(int))


def keep_states(paths: np.ndarray, kept: np.ndarray, last: np.ndarray) -> dict[str, xr.Dataset]:
    """Whole paths for the draws `kept`, and the last state, which forecasts need, for them all."""
    variables = {
        "path": (("chain", "kept", "step", "state"), paths),
        "last": (("chain", "draw", "state"), last),
    }
    return {"states": xr.Dataset(variables, {"kept": kept})}


class Keeper:
    """Takes the states of each chain's draws as they are made."""

    def __init__(self, problem: NonGaussianProblem, request: Request) -> None:
        self._kept = kept_draws(len(problem.y) * problem.m, request.chains, request.draws)
        self._paths = np.empty((request.chains, len(self._kept), len(problem.data.y), problem.m))
        self._last = np.full((request.chains, request.draws, problem.m), np.nan)
        self._done: list[int] = []

    def new_chain(self) -> Callable[[np.ndarray], None]:
        """The function to which the next chain gives its states (n, m)."""
        c, slots = len(self._done), {draw: slot for slot, draw in enumerate(self._kept.tolist())}
        self._done.append(0)

        def keep(states: np.ndarray) -> None:
            draw = self._done[c]
            self._last[c, draw] = states[-1]
            if draw in slots:
                self._paths[c, slots[draw]] = states
            self._done[c] += 1

        return keep

    def chains(self, run: Chains) -> list[int]:
        """Those that the run holds, which are not all if it was interrupted."""
        count, length, _ = run.thetas.shape
        return [c for c, done in enumerate(self._done) if done >= length][:count]

    def groups(self, run: Chains) -> dict[str, xr.Dataset]:
        chains, length = self.chains(run), run.thetas.shape[1]
        kept = self._kept[self._kept < length]
        paths = self._paths if len(chains) == len(self._done) else self._paths[chains]
        return keep_states(paths[:, : len(kept)], kept, self._last[chains, :length])
