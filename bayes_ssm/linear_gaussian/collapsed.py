"""The posterior of a Gaussian model with its states and its linear coefficients integrated out.

Given the other parameters, coefficients with normal priors have a normal posterior, and the filter
draws from it as it goes.
"""

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.linear_gaussian.batched import Batched, can_batch, linear_inputs
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.parameters.hierarchy import GivenOthers, Shrunk
from bayes_ssm.parameters.parameter import REAL, Parameter, Values
from bayes_ssm.parameters.prior import Normal
from bayes_ssm.posterior.space import Space

STEP = 1e-5  # of a central difference
_NO_ROOTS = np.zeros((0, 1, 1))


def normal_priors(parameter: Parameter) -> list[Normal]:
    """Those of a location, if they are all normal."""
    found = [prior for prior in parameter.priors if isinstance(prior, Normal)]
    is_plain = parameter.role == "location" and not (parameter.through or parameter.precision)
    return found if is_plain and len(found) == parameter.size else []


def _normal_laws(parameter: Parameter, values: Values) -> list[tuple[Scalar, Scalar]]:
    """Each element's mean and standard deviation, if given the others it is normal."""
    if isinstance(parameter.through, GivenOthers) and parameter.bounds == REAL:
        return parameter.through.law(values)
    return [(prior.mu, prior.sigma) for prior in normal_priors(parameter)]


class CollapsedProblem:
    """Its `space` holds the parameters that are left. Those of `whole` make a full theta.

    Those of a shrinkage prior are in neither: they are `held`, in a full theta, for another move.
    """

    def __init__(self, whole: GaussianProblem, recorder: Recorder, matrices: Matrices) -> None:
        linear, values = linear_inputs(matrices, recorder), whole.space.values(recorder.inputs)
        places = {p: range(place.start, place.stop) for p, place in whole.space}
        laws = {p: _normal_laws(p, values) for p in places if linear.issuperset(places[p])}
        chosen = [p for p in laws if laws[p]]
        shrunk = {p.name: p.through.reads for p in places if isinstance(p.through, Shrunk)}
        held = {name for own, reads in shrunk.items() for name in (own, *reads)}
        self.whole, self.data, self.is_shrunk = whole, whole.data, bool(shrunk)
        self.space = Space(
            [p for p in whole.space.parameters if p not in chosen and p.name not in held]
        )
        self._left = [i for p in self.space.free for i in places[p]]
        self.linear = [i for p in chosen for i in places[p]]
        self.held = whole.space.guess() if shrunk else np.zeros(whole.space.size)
        self.held[self.linear] = 0.0
        priors = [law for p in chosen for law in laws[p]]
        self.batched = Batched(matrices, recorder, whole.y[:, 0], self.linear, priors)

    def completed(
        self,
        thetas: np.ndarray,
        rng: np.random.Generator | None = None,
        held: np.ndarray | None = None,
        roots: np.ndarray = _NO_ROOTS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log likelihoods, and full rows of theta: with coefficients drawn, or else their means."""
        full = np.tile(self.held if held is None else held, (len(thetas), 1))
        full[:, self._left], shape = thetas, (len(thetas), len(self.linear))
        coefficients = np.zeros(shape) if rng is None else rng.standard_normal(shape)
        values = self.batched.filter(full, coefficients=coefficients, roots=roots)
        full[:, self.linear] = coefficients
        return values, full

    @property
    def is_regular(self) -> bool:
        """Whether every value is uncertain given the past. Only the general filter allows less."""
        return bool(np.isfinite(self.completed(self.space.guess()[None])[0][0]))

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        return self.whole.residuals(self.completed(theta[None])[1][0])

    def log_density(self, coordinates: Coordinates) -> "BatchedDensity":
        return BatchedDensity(self, coordinates)


class BatchedDensity:
    """The log likelihood plus the log density of `coordinates`, for many points at once."""

    def __init__(self, problem: CollapsedProblem, coordinates: Coordinates) -> None:
        self.problem, self.coordinates, self.size = problem, coordinates, problem.space.size
        self._prior, eye = pack(coordinates.prior), np.eye(self.size)
        self._steps = STEP * np.vstack([np.zeros(self.size), eye, -eye])

    def at(
        self,
        x: np.ndarray,
        rng: np.random.Generator | None = None,
        held: np.ndarray | None = None,
        roots: np.ndarray = _NO_ROOTS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its value at each row, -inf where that fails, and each row's full theta."""
        _, origin, basis = self.coordinates
        out = np.empty((len(x), self.size + 1))
        evaluate(self._prior, origin + x @ basis.T, out)
        values, full = self.problem.completed(out[:, :-1], rng, held, roots)
        values += np.where(np.isfinite(out[:, -1]), out[:, -1], -np.inf)
        return values, full

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient. One batch of differences costs less than a backward pass."""
        values = self.at(x + self._steps)[0]
        if not np.isfinite(values).all():
            return -np.inf, np.zeros(self.size)
        return float(values[0]), (values[1 : self.size + 1] - values[self.size + 1 :]) / (2 * STEP)


def collapsed(problem: GaussianProblem) -> CollapsedProblem | None:
    """None if the batched filter cannot serve."""
    for form in (problem.compact, problem):
        if form is not None:
            recorder, _, matrices = form.record(problem.frame)
            if can_batch(matrices):
                return CollapsedProblem(problem, recorder, matrices)
    return None
