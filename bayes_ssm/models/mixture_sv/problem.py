"""The mixture filter bound to a series of returns."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.models.bound import BoundTraced
from bayes_ssm.models.mixture_sv.filter import Mixture
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.conditional import Conditional, Pointwise, driven_by_data
from bayes_ssm.posterior.problem import Cdf, Paths, batches, joined
from bayes_ssm.posterior.space import Space

PREDICTED, FILTERED, LOGPDF = slice(0, 2), slice(2, 4), 4  # among the filter's outputs


class MixtureProblem(BoundTraced):
    """Its likelihood is that of the returns: a log square's density, over the return's size."""

    no_path = "MixtureSV has no path to sample."
    has_volatility = hides_volatility = True

    def __init__(self, parameters: Sequence[Parameter], data: Observations) -> None:
        self.data, self.space, self.y = data, Space(parameters), data.y[:, None]
        self.seen = np.isfinite(data.y)

    def _at(self, theta: np.ndarray | Sequence[Scalar]) -> Mixture:
        values = self.space.values(theta)
        return Mixture(*(values[f"sv_{name}"] for name in Mixture._fields))

    def _over_sample(self, recursion: Recursion) -> tuple[Sequence[Scalar], Step]:
        y, seen = map(recursion.series, (np.where(self.seen, self.data.y, 1.0), self.seen))
        mixture, state, x = self._at(recursion.theta), recursion.state(2), (y * y).log()
        h, P, logpdf = mixture.update(state[0], state[1], x, seen)
        logpdf -= 0.5 * seen * x
        return mixture.start(), Step(mixture.predict(h, P), logpdf, [*state, h, P, logpdf])

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        h, P, logpdf = np.array([self.run(x)[1][[0, 1, LOGPDF]] for x in thetas]).swapaxes(0, 1)

        def draw(rng: np.random.Generator) -> np.ndarray:
            logs = rng.normal(h, np.sqrt(P)) + self._at(thetas.T[:, :, None]).noise(h.shape, rng)
            return rng.choice([-1, 1], h.shape) * np.exp(logs / 2)

        return driven_by_data(Conditional(np.where(self.seen, logpdf, np.nan), draw, "one_step"))

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The normal quantile of each log square's place in its predicted law."""
        h, P = self.run(theta)[1][PREDICTED]
        below, above = self._sides(theta, h, P, self.data.y)
        return np.where(below < above, ndtri(below), -ndtri(above))

    def _sides(self, theta: np.ndarray, h: Scalar, P: Scalar, y: np.ndarray) -> list[np.ndarray]:
        """The chances of a return that is smaller in size than y, and of one that is larger."""
        mixture = self._at(theta)
        v, weight = np.log(y**2) - h, mixture.tail_weight
        core = v / np.sqrt(P + mixture.core_sigma**2)
        tail = (v + mixture.tail_shift) / np.sqrt(P + mixture.tail_sigma**2)
        return [(1 - weight) * ndtr(s * core) + weight * ndtr(s * tail) for s in (1, -1)]

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        h, P = self.run(theta)[1][PREDICTED]

        def cdf(x: np.ndarray) -> np.ndarray:
            beyond = self._sides(theta, h, P, x)[1] / 2
            return np.where(x < 0, beyond, 1 - beyond)

        return cdf

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        size = self._at(thetas.T[:, :, None]).mean_square()
        return {"noise": np.exp(paths["sv"] / 2) * np.sqrt(size)}

    def innovations(self, theta: np.ndarray) -> np.ndarray:
        """The log squares (n, 1), less their predicted means and over their predicted sds."""
        mean, sd = self._at(theta).moments(*self.run(theta)[1][PREDICTED])
        return ((np.log(self.data.y**2) - mean) / sd)[:, None]

    def from_innovations(
        self, theta: np.ndarray, errors: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """The sizes of returns (count, n, 1) with these `innovations`, after the rows `held`.

        The filter weighs each new value afresh. (9.28) keeps the data's weights instead, which
        lets a value from the wide normal move h as if it were from the narrow one.
        """
        mixture, x = self._at(theta), np.empty(errors.shape[:2])
        h, P = mixture.start()
        for t, seen in enumerate(self.seen.tolist()):
            mean, sd = mixture.moments(h, P)
            is_held = seen and t < len(held)
            x[:, t] = np.log(held[t, 0] ** 2) if is_held else mean + sd * errors[:, t, 0]
            h, P = mixture.predict(*mixture.update(h, P, x[:, t], seen)[:2])
        return np.where(self.seen, np.exp(x / 2), np.nan)[..., None]

    def _smoothed(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        """Backward sampling from the filter's normal laws."""
        means, variances = np.array([self.run(theta)[1][FILTERED] for theta in thetas]).swapaxes(
            0, 1
        )
        mixture, path = self._at(thetas.T), rng.standard_normal(means.shape)
        for t in reversed(range(len(self.seen))):
            h, P = means[:, t], variances[:, t]
            if t + 1 < len(self.seen):
                ahead, spread = mixture.predict(h, P)
                share = P / np.maximum(spread, 1e-300)
                h, P = h + mixture.phi * share * (path[:, t + 1] - ahead), share * mixture.sigma**2
            path[:, t] = h + np.sqrt(P) * path[:, t]
        return {"sv": path, "signal": np.zeros_like(path)}

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        parts = (self._smoothed(batch, rng) for batch in batches(thetas, 5 * len(self.seen)))
        return joined(parts, len(thetas))

    def _forward(
        self, thetas: np.ndarray, h: Scalar, P: Scalar, steps: int, rng: np.random.Generator
    ) -> Paths:
        mixture, path = self._at(thetas.T), rng.standard_normal((steps, len(thetas)))
        for t in range(steps):
            path[t] = h + np.sqrt(P) * path[t]
            h, P = mixture.predict(path[t], 0.0)
        y = rng.choice([-1, 1], path.shape) * np.exp((path + mixture.noise(path.shape, rng)) / 2)
        return {"y": y.T, "sv": path.T, "signal": np.zeros_like(path.T)}

    def _last_law(self, thetas: np.ndarray) -> np.ndarray:
        """The mean and variance (2, draws) of the last log variance."""
        distinct, place = np.unique(thetas, axis=0, return_inverse=True)
        last = np.array([self.run(theta)[1][FILTERED, -1].copy() for theta in distinct])
        return last[place.ravel()].T

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        h, P = self._at(thetas.T).predict(*self._last_law(thetas))
        return self._forward(thetas, h, P, len(frame.steps), rng)

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        (h, P), n = self._last_law(thetas), len(self.seen)
        return h + np.sqrt(P) * np.array([rng.standard_normal(n)[-1] for _ in thetas])

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        return self._forward(thetas, *self._at(thetas.T).predict(last, 0.0), len(frame.steps), rng)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        if start:
            raise ValueError("The volatility starts at its stationary law, so leave start out.")
        return self._forward(thetas, *self._at(thetas.T).start(), len(self.seen), rng)
