"""A latent factor ARCH model bound to its data."""

import functools

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.components.base import Frame, is_on
from bayes_ssm.components.intercept import Intercept
from bayes_ssm.components.multivariate.base import Coords, MatrixLike
from bayes_ssm.components.multivariate.common import Common
from bayes_ssm.components.variance import GARCH
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families import Normal, StudentT
from bayes_ssm.families.student_t import t_logpdf
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.linear_gaussian.garch import check_persistence, memory_size, unconditional_sd
from bayes_ssm.linear_gaussian.multivariate.binding import Noise, bind
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.models.bound import BoundTraced
from bayes_ssm.models.factor_arch.filter import KEPT, Parts, draw_step, filter_step
from bayes_ssm.parameters.parameter import PriorLike, Values
from bayes_ssm.posterior.conditional import Conditional, Pointwise, driven_by_data, normal
from bayes_ssm.posterior.problem import Cdf, Paths, joined, runs
from bayes_ssm.posterior.space import Space


class FactorARCHProblem(BoundTraced):
    """Its likelihood is a quasi-likelihood, since the past factors are only estimated."""

    no_path = "FactorARCH has no path to sample."
    has_volatility = True

    def __init__(
        self,
        variance: GARCH,
        family: Normal | StudentT,
        loading: MatrixLike,
        mean: PriorLike,
        data: Observations,
    ) -> None:
        self.data, self.prefix = data, variance.prefix("factor")
        factor = Common(Noise(), loading=loading, name="factor")
        parts = [factor, Intercept(mean if is_on(mean) else 0.0)]
        common, means, noise = bind(parts, Normal(sigma=family.sigma), data, {}, None)
        size, *self.loadings = common.parameters
        self.means, self.sigmas = means.parameters, noise.parameters
        if any(p.is_fixed and not p.given for p in self.sigmas):
            raise ValueError("FactorARCH needs noise in every series. Free each sigma.")
        self.source = Source("factor", None, None, None, variance)
        self.space = Space(
            [
                *variance.parameters("factor", 2 * size.each(size.guess)[0]),
                *self.loadings,
                *(self.means if is_on(mean) else []),
                *self.sigmas,
                *([family.nu_above_two()] if isinstance(family, StudentT) else []),
            ]
        )

    def parts(self, values: Values) -> Parts:
        nu = values.get("noise_nu")
        means, loadings, scales = (
            [values.get(p.name, 0.0) for p in each]
            for each in (self.means, self.loadings, self.sigmas)
        )
        inflation = 1.0 if nu is None else nu / (nu - 2)
        return Parts(means, loadings, [x * x * inflation for x in scales], nu)

    def _arrays(self, theta: np.ndarray) -> Parts:
        *vectors, nu = self.parts(self.space.values(theta))
        return Parts._make([*map(np.array, vectors), nu])

    def _over_sample(self, recursion: Recursion) -> tuple[list[Scalar], Step]:
        values = self.space.values(recursion.theta)
        return filter_step(recursion, self.source, self.parts(values), values, self.data.y)

    def _kept(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(KEPT, self.run(theta)[1], strict=False))

    def loglike(self, theta: np.ndarray) -> float:
        check_persistence(self.prefix, self.space.values(theta))
        return super().loglike(theta)

    def _cells(self, theta: np.ndarray) -> np.ndarray:
        """Each value's error, scale and degrees of freedom, given the past and earlier series."""
        means, loadings, variances, nu = map(np.asarray, self._arrays(theta))
        seen, error = np.isfinite(self.data.y), self.data.y - means

        def before(x: np.ndarray) -> np.ndarray:
            return np.cumsum(x := np.where(seen, x, 0.0), axis=1) - x

        prior = self._kept(theta)["variance"][:, None]
        spread = 1 / (1 / prior + before(loadings**2 / variances))
        error = error - loadings * spread * before(error * loadings / variances)
        sd = np.sqrt(loadings**2 * spread + variances)
        if nu.item() is None:
            return np.array([error, sd, np.full(sd.shape, np.inf)])
        df = nu + before(1.0 * seen)
        return np.array([error, sd * np.sqrt((nu - 2 + before((error / sd) ** 2)) / df), df])

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        error, scale, df = np.array([self._cells(theta) for theta in thetas]).swapaxes(0, 1)
        if np.isinf(df).all():
            return driven_by_data(normal(self.data.y, error, scale * scale, "one_step"))

        def draw(rng: np.random.Generator) -> np.ndarray:
            return self.data.y - error + scale * rng.standard_t(df)

        logpdf = np.asarray(t_logpdf(error / scale, df)) - np.log(scale)
        return driven_by_data(Conditional(logpdf, draw, "one_step"))

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        error, scale, df = self._cells(theta)
        z = error / scale
        return z if np.isinf(df).all() else -np.sign(z) * special.ndtri(special.stdtr(df, -abs(z)))

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        """The first is that of each series, factor and noise together."""
        _, loadings, noise = map(np.array, zip(*(self._arrays(x)[:3] for x in thetas), strict=True))
        factor = paths["factor_variance"]
        each = factor[..., None] * loadings[:, None] ** 2 + noise[:, None]
        return {"series": np.sqrt(each), "factor": np.sqrt(factor)}

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        (means, *_, nu), factor = self._arrays(theta), self._kept(theta)["variance"]
        sd = self.volatilities(theta[None], {"factor_variance": factor[None]})["series"][0]
        if nu is None:
            return lambda x: special.ndtr((x - means) / sd)
        return lambda x: special.stdtr(nu, (x - means) / sd * np.sqrt(nu / (nu - 2)))

    def path_coords(self, name: str) -> Coords:
        return {} if name in ("factor", "factor_variance") else super().path_coords(name)

    def _named(self, theta: np.ndarray, factor: np.ndarray, variance: np.ndarray) -> Paths:
        means, loadings, *_ = self._arrays(theta)
        effect = factor[..., None] * np.asarray(loadings)
        own = {"factor": factor, "factor_variance": np.broadcast_to(variance, factor.shape)}
        return own | {"factor_effect": effect, "signal": effect + means}

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        counts = np.isfinite(self.data.y).sum(axis=1)

        def one(theta: np.ndarray, count: int) -> Paths:
            kept, nu = self._kept(theta), self._arrays(theta).nu
            shocks = _shocks(rng, None if nu is None else nu + counts, (count, len(counts)), 1)[
                ..., 0
            ]
            factor = kept["mean"] + np.sqrt(kept["spread"]) * shocks
            return self._named(theta, factor, kept["variance"])

        return joined((one(*run) for run in runs(thetas)), len(thetas))

    @functools.cached_property
    def _simulator(self) -> Program:
        """Its inputs are theta and then the memory at the start."""
        recursion = Recursion(self.space.size + memory_size(self.source.variance))
        step = draw_step(recursion, self.source, self.space.values(recursion.theta))
        return recursion.compile(recursion.theta[self.space.size :], step)

    def _draw(
        self,
        theta: np.ndarray,
        memory: np.ndarray,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Paths:
        parts, program = self._arrays(theta), self._simulator
        shocks = _shocks(rng, parts.nu, shape, 1 + len(parts.means))
        out, inputs = np.empty((*shape, program.width)), np.r_[theta, memory]
        for row, given in zip(out, shocks[..., :1].copy(), strict=True):
            program(inputs, given, row, np.zeros(1 + len(memory)), None)
        paths = self._named(theta, out[..., 0], out[..., 1])
        return {
            "y": paths["signal"] + np.sqrt(np.asarray(parts.variances)) * shocks[..., 1:]
        } | paths

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        parts = (
            self._draw(theta, self.run(theta)[0][1:], (count, len(frame.steps)), rng)
            for theta, count in runs(thetas)
        )
        return joined(parts, len(thetas))

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        if start:
            raise ValueError("FactorARCH starts at its unconditional variance. Leave start out.")

        def one(theta: np.ndarray) -> Paths:
            check_persistence(self.prefix, values := self.space.values(theta))
            memory = [unconditional_sd(self.prefix, values) ** 2] * memory_size(
                self.source.variance
            )
            return self._draw(theta, np.array(memory), (1, len(self.data.y)), rng)

        return joined(map(one, thetas), len(thetas))


def _shocks(
    rng: np.random.Generator, nu: Scalar | None, shape: tuple[int, int], width: int
) -> np.ndarray:
    """Unit variances. The t's of one time share their denominator."""
    normals = rng.standard_normal((*shape, width))
    if nu is None:
        return normals
    return normals * np.sqrt((nu - 2) / rng.chisquare(nu, shape))[..., None]
