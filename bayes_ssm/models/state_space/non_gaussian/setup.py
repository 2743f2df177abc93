"""What the chains of a non-Gaussian model share, found once before they start."""

import numpy as np

from bayes_ssm.components import Level, Trend
from bayes_ssm.families import Gamma
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.state_space.non_gaussian.approximation import Approximation, Match
from bayes_ssm.models.state_space.non_gaussian.blocks import FamilyBlock
from bayes_ssm.models.state_space.non_gaussian.mixtures import Mixing, first_approximation
from bayes_ssm.models.state_space.non_gaussian.observer import SIGNAL
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem

# Where observations are weak, approximating models whose shocks are this many times as large and
# whose weak precisions are multiplied by this, and the share of the proposals that each makes.
DEFENCES = {(1.0, 1.0): 0.4, (1.0, 0.3): 0.2, (1.0, 0.08): 0.1, (1.7, 1.0): 0.15, (2.5, 0.5): 0.15}


class Setup:
    """What the chains share: the Gaussian models, and where their parameters lie."""

    def __init__(
        self, problem: NonGaussianProblem, form: Parameterisation, whitens: bool = False
    ) -> None:
        self.problem, y, n = problem, problem.data.y, len(problem.data.y)
        noise, *shocks = problem.sources
        self.shocks = [source.state for source in shocks if source.state is not None]
        sigma = [p for p in problem.noise if p.keyword == "sigma"]
        self.model = problem.part(slice(problem.count), sigma, "ZdQ" if shocks else "Zd")
        self.has_mean = bool(problem.count or sigma)
        self.form = form if self.model.placed else "marginal"
        self.defences: list[Match] = []
        self.y, self.z = y, np.full(n, 1 / noise.size if noise.variance else 1.0)
        multipliers = {s.state: np.full(n, s.size**2 if s.variance else 1.0) for s in shocks}
        if not problem.is_mixture:
            self._match()
        # A gamma's shape trades off against its log scale, which a diffuse level moves at no cost.
        levels = [
            each.states[0]
            for each in self.model.placed
            if isinstance(each.component, Level | Trend) and each.component.times is None
        ]
        self.ridge = levels[:1] if isinstance(problem.family, Gamma) else []
        self.laplace = first_approximation(
            self.model, self.y, self.z, self.form == "marginal", multipliers
        )

        errors = y - np.nanmean(y) * self.has_mean
        if self.model.n_diffuse:
            errors = (
                np.where(
                    np.isfinite(y),
                    np.nan_to_num(np.diff(y, prepend=y[:2][-1]), nan=noise.size),
                    np.nan,
                )
                / 2
            )
        jumps = np.r_[np.nan_to_num(np.diff(problem.rough), nan=noise.size), np.nan] / 2
        self.mixings = [
            Mixing(problem, source, errors if source is noise else jumps, form, whitens)
            for source in problem.sources
            if problem.is_mixture or source is not noise
        ]

    def _match(self) -> None:
        """Fix the approximating model, by turns with the parameters at which it is matched."""
        problem = self.problem
        approximation, theta = Approximation(problem, rough=True), problem.space.guess()
        before = None
        for _ in range(4):
            self.match = approximation.match(theta)
            found = first_approximation(approximation.gaussian, self.match.y, self.match.z, False)
            theta[problem.places(approximation.gaussian.space)] = found.mode()
            if not approximation.observer.space.size:
                point, (_, origin, basis) = before, found.coordinates
                before = origin
                if point is not None and np.linalg.norm(np.linalg.solve(basis, origin - point)) < 1:
                    break
                continue
            family = FamilyBlock(approximation.observer, np.random.default_rng(0))
            family.series[:, SIGNAL] = approximation.signal(
                theta,
                approximation.draw_states(
                    theta, approximation.match(theta), 1, np.random.default_rng(0)
                ),
            )[0]
            for _ in range(30):
                family.update(tuning=True)
            theta[problem.places(approximation.observer.space)] = family.theta
        self.match = approximation.match(theta)
        self.weak = approximation.weak(theta, self.match)
        for round_ in range(3 if self.weak.any() else 0):
            if round_:
                found = first_approximation(
                    approximation.gaussian, self.match.y, self.match.z, False
                )
                theta[problem.places(approximation.gaussian.space)] = found.mode()
            self.match = approximation.match(theta)
            self.weak |= approximation.weak(theta, self.match)
            self.match = approximation.propagated(theta, self.match)
        self.defences = self._defences(approximation, theta) if self.weak.any() else []
        self.y, self.z, self.observer = self.match.y, self.match.z, approximation.observer
        self._slope = self._expand(theta[problem.places(self.observer.space)], 0.0)[0].sum()

    def _defences(self, approximation: Approximation, theta: np.ndarray) -> list[Match]:
        free = self.problem.space.free
        is_scale = np.array([p.role == "scale" for p in free for _ in range(p.size)], bool)
        wider = {1.0: self.match}
        for size in {size for size, _ in DEFENCES} - {1.0}:
            at = np.where(is_scale, size * theta, theta)
            wider[size] = approximation.propagated(at, approximation.match(at))
        return [wider[size].loosened(np.where(self.weak, x, 1.0)) for size, x in DEFENCES]

    def defended(self, match: Match, which: int | None) -> Match:
        """With the weak observations of one of the `defences`."""
        if which is None:
            return match
        y, z, *_ = self.defences[which]
        return match._replace(y=np.where(self.weak, y, match.y), z=np.where(self.weak, z, match.z))

    def _expand(self, theta: np.ndarray, shift: float) -> np.ndarray:
        series = self.observer.series.copy()
        series[:, SIGNAL] = self.match.mode + shift
        return self.observer.expand(theta, series, SIGNAL)

    def follow(self, theta: np.ndarray) -> Match:
        """The approximating model moved to these parameters of the family, with no smoothing.

        The mode shifts as a whole, as a gamma's log scale must when its shape changes.
        """
        shift = 0.0
        for _ in range(8):
            first, second = self._expand(theta, shift)
            step = (self._slope - first.sum()) / second.sum()
            if not abs(step) > 0.05:
                break
            shift += min(1.0, max(-1.0, step))
        else:
            return self.match
        curvature = np.maximum(-second, 1e-2 * self.z**2)
        y = np.where(np.isfinite(self.y), self.match.mode + shift + first / curvature, np.nan)
        return self.match._replace(y=y, z=np.sqrt(curvature))
