"""How a `StateSpace` with `GARCH(exact=True)` is sampled, and what it returns."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.components.base import Frame
from bayes_ssm.inference import centring, metric
from bayes_ssm.inference.chains import Chains, Groups, Request, Stopwatch
from bayes_ssm.inference.laplace import Laplace, approximate, plain
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.paths import pilot
from bayes_ssm.linear_gaussian.augmented import chain_signature
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.layout import check_form, strengths
from bayes_ssm.linear_gaussian.pseudo import Pseudo
from bayes_ssm.models.state_space.bound import BoundStarch, by_particles
from bayes_ssm.models.state_space.non_gaussian.keeping import keep_states, kept_draws
from bayes_ssm.models.state_space.non_gaussian.results import LatentFit
from bayes_ssm.models.state_space.starch.exact import Exact, reference_of
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.results.draws import Draws, Record
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData

_NO_LIKELIHOOD = (
    "With exact=True the likelihood can only be estimated. Use `fit`, "
    "loglike(method='particle'), or the quasi-likelihood of exact=False."
)


class BoundExactStarch(BoundStarch):
    """The quasi-likelihood of its parent only finds a start. A fit keeps `Exact.described`."""

    fit_class = LatentFit
    has_likelihood, hides_volatility = False, True

    @functools.cached_property
    def reference(self) -> Pseudo:
        return reference_of(self)

    def check(self) -> None:
        if self.in_mean or is_number(self.family.sigma, 0):
            raise ValueError("exact=True needs some noise, and no variance in the mean. Drop it.")
        super().check()

    def choose(self, method: Method) -> Method:
        if (
            method.sampler not in ("auto", "nuts")
            or method.is_hybrid
            or method.parameterisation == "marginal"
        ):
            raise ValueError(
                "With exact=True no filter integrates the states out, and no smoother draws them. "
                "Use sampler='nuts' with a form such as 'centred', 'noncentred' or 'disturbance'."
            )
        if method.coordinates not in ("auto", "natural"):
            raise ValueError("Other coordinates are for Gaussian models. Leave coordinates out.")
        form = "learnt" if method.sampler == "auto" else "disturbance"
        check_form(self.reference, (method := method.tried().settled("nuts", form)).a_form)
        return method

    def retry(self, method: Method, draws: Draws) -> Method | None:
        return super().retry(method, draws) if draws.divergences else None

    def loglike(self, theta: np.ndarray) -> float:
        raise ValueError(_NO_LIKELIHOOD)

    def maximise(self) -> tuple[Groups, Record]:
        raise ValueError(_NO_LIKELIHOOD)

    def rough_states(self, theta: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the reference model's states, by the quasi-likelihood's smoother."""
        states = self._smoothed(theta, count, rng)[0][..., : self.m]
        return np.concatenate([states, rng.standard_normal((*states.shape[:2], 1))], axis=2)

    def _exact(self, form: Parameterisation) -> Exact:
        return Exact(self, self.reference, form, self.space.guess)

    def _learnt(self, laplace: Laplace, seed: int) -> centring.Forms:
        u = pilot(self, laplace, rng := np.random.default_rng([seed, 8]))
        states = [self.rough_states(theta, 1, rng)[0] for theta in laplace.transform.constrain(u)]
        return centring.learn(self._exact, laplace.transform, u, np.array(states), "nuts")

    def sample(self, method: Method, request: Request) -> Chains:
        laplace, k = approximate(self), self.space.size
        with Stopwatch() as learning:
            form = (
                self._learnt(laplace, request.seed) if method.is_learnt else method.parameterisation
            )
        exact, transform = self._exact(form), laplace.transform

        def xs_at(u: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
            theta = transform.constrain(u)
            return np.array(
                [exact.missing_data(theta, x) for x in self.rough_states(theta, count, rng)]
            )

        def typical(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            return (u := laplace.coordinates.origin), xs_at(u, metric.DRAWS, rng)

        def start(rng: np.random.Generator) -> np.ndarray:
            return np.r_[u := laplace.unwhiten(laplace.scatter(rng)), xs_at(u, 1, rng)[0]]

        density, accept = exact.log_density(plain(transform)), method.target_accept
        run = metric.sample(
            density, exact.previous, typical, start, request, accept, keeps_paths=True
        )
        xs, run.thetas = run.thetas[..., k:], transform.constrain(run.thetas[..., :k])
        run.groups, run.seconds = self._keep(exact, run.thetas, xs), run.seconds + laplace.seconds
        return centring.noted(run, form, learning.seconds) if method.is_learnt else run

    def _keep(self, exact: Exact, thetas: np.ndarray, xs: np.ndarray) -> Groups:
        n, width = exact.described(thetas[0, 0], xs[0, 0]).shape
        kept = kept_draws(n * width, *xs.shape[:2])
        paths, last = np.empty((len(xs), len(kept), n, width)), np.empty((*xs.shape[:2], width))
        slots = {draw: slot for slot, draw in enumerate(kept.tolist())}
        for chain, draw in np.ndindex(xs.shape[:2]):
            last[chain, draw] = (path := exact.described(thetas[chain, draw], xs[chain, draw]))[-1]
            if draw in slots:
                paths[chain, slots[draw]] = path
        return keep_states(paths, kept, last)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        forms, xs = found.paths(self.reference, parameterisation)
        return self._keep(self._exact(forms), thetas, xs)

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.state_space.graph import add_exact_starch

        guess = self.space.guess()
        states = np.zeros((len(self.data.y), self.m + 1))
        if not any(parameter.needs_build for parameter in self.space.free):
            states = self.rough_states(guess, 1, np.random.default_rng(0))[0]
        add_exact_starch(data, self._exact(method.parameterisation), states)

    def chain_signature(self, method: Method) -> np.ndarray | None:
        return chain_signature(self.reference, method.a_form, "nuts") if method.is_fixed else None

    def signals(self, theta: np.ndarray) -> dict[str, tuple[float, float]]:
        found = strengths(self.reference, theta)
        return {part.label: found[part.label] for part in self.components if part.label in found}

    def named(self, thetas: np.ndarray, states: np.ndarray) -> Paths:
        found = self.structure.paths(self._values(thetas.T[:, :, None]), self.frame, states)
        return found | {
            f"{s.owner}_variance": states[..., j] for j, s in enumerate(self.garch, self.m)
        }

    def disturbances(self, theta: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.where(self.data.seen, states[:, -1], np.nan)

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        return self._go_on(
            thetas, last[:, : self.m], last[:, self.m + len(self.garch) : -1], frame, rng
        )

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        return by_particles(self, thetas, self.regular, rng)

    def affordable_conditionals(self, form: Pointwise) -> int:
        return 200
