"""Priors that arrive as PyMC distributions."""

import ctypes
import functools
import math
import pickle
import threading
from collections.abc import Callable

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pytensor.compile import Function
from pytensor.gradient import NullTypeGradError
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.printing import pprint
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.data.quiet import quiet
from bayes_ssm.kernels.tape import CALL
from bayes_ssm.parameters import prior as families
from bayes_ssm.parameters.prior import Described, Prior
from bayes_ssm.pymc_graph import randomness
from bayes_ssm.pymc_graph.randomness import arguments, is_own, is_random, sources
from bayes_ssm.pymc_graph.support import find_support, number


def _half_normal(loc: float, sigma: float) -> Prior:
    return families.TruncatedNormal(loc, sigma, loc) if loc else families.HalfNormal(sigma)


# From the parameters of PyMC's random variables, which are not always those of its classes.
_KNOWN: dict[str, Callable[..., Prior]] = {
    "normal": families.Normal,
    "halfnormal": _half_normal,
    "truncated_normal": families.TruncatedNormal,
    "lognormal": families.LogNormal,
    "t": families.StudentT,
    "halfstudentt": families.HalfStudentT,
    "cauchy": families.Cauchy,
    "halfcauchy": families.HalfCauchy,
    "laplace": families.Laplace,
    "exponential": lambda scale: families.Exponential(1 / scale),
    "gamma": lambda shape, scale: families.Gamma(shape, 1 / scale),
    "invgamma": families.InverseGamma,
    "beta": families.Beta,
    "uniform": families.Uniform,
}


class Foreign(Prior):
    """A prior that only PyMC can state."""

    def __init__(self, distribution: TensorVariable) -> None:
        self.distribution, self._words = distribution, _in_words(distribution)

    def __getstate__(self) -> bytes:
        # A CustomDist's class and functions have no importable name, and compiled code no copy.
        kept = {key: x for key, x in vars(self).items() if key not in ("_density", "_callback")}
        return cloudpickle.dumps(kept)

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def stand_in(self) -> Described:
        return Described(repr(self), *self.support)

    def __repr__(self) -> str:
        return self._words


class General(Foreign):
    """Any continuous PyMC distribution for one number. The kernels call back for its density."""

    def __init__(self, distribution: TensorVariable) -> None:
        super().__init__(distribution)
        self._x, self._logp = _log_density(distribution)
        if (found := find_support(distribution, self._x, self._logp)) is None:
            raise ValueError(f"The prior {self} has no density anywhere. Check its arguments.")
        self._low, self._high, self.likely = found

    @property
    def support(self) -> tuple[float, float]:
        return self._low, self._high

    @functools.cached_property
    def _density(self) -> Function:
        try:
            slope = pt.grad(self._logp, self._x, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            slope = pt.constant(math.nan)
        with quiet():  # that Numba will use object mode
            return pm.compile([self._x], [self._logp, slope], on_unused_input="ignore")

    def _value_and_slope(self, x: float) -> tuple[float, float]:
        value, slope = map(float, self._density(x))
        if math.isfinite(value) and not math.isfinite(slope):  # PyMC has none, or gives 0 * inf
            step = 1e-6 * min(abs(x) or 1.0, x - self._low, self._high - x) or math.nan
            slope = float(self._density(x + step)[0] - self._density(x - step)[0]) / (2 * step)
        return value, slope

    @functools.cached_property
    def _callback(self) -> "ctypes._CFunctionType":
        self._density(self.likely)  # compiles here, where an error can be raised
        lock = threading.Lock()

        def evaluate(cell: "ctypes._Pointer[ctypes.c_double]") -> None:
            # Chains are threads, and a PyTensor function has one set of buffers.
            with lock, np.errstate(all="ignore"):
                x, cell[0] = cell[0], math.nan
                cell[0], cell[1] = self._value_and_slope(x)

        return ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double))(evaluate)

    def logpdf(self, x: Scalar) -> Scalar:
        if isinstance(x, Expression):
            address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
            return x.recorder.apply(CALL, x, address=address)
        return np.vectorize(lambda point: float(self._density(point)[0]))(x)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        try:
            return np.ravel(pm.draw(self.distribution, size, random_seed=rng, mode="FAST_COMPILE"))
        except NotImplementedError:
            raise ValueError(f"PyMC cannot draw from the prior {self}. Give it `random`.") from None


class Nested(Foreign):
    """A distribution with a random argument, or a function of several. Only `build` can use it."""

    @functools.cached_property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        """An end that moves with the arguments, or cannot be found, is NaN."""
        if not is_random(self.distribution):
            return math.nan, math.nan
        try:
            one, other = (self.given_a_draw(seed).support for seed in (0, 1))
        except (NotImplementedError, ValueError):
            return math.nan, math.nan
        low, high = (a if a == b else math.nan for a, b in zip(one, other, strict=True))
        return low, high

    def given_a_draw(self, seed: int) -> General:
        """With its random arguments held at one draw. It shows the support, and is no prior."""
        random = arguments(self.distribution)
        drawn = pm.draw(random, random_seed=seed, mode="FAST_COMPILE")
        held = {x: pt.constant(each, dtype=x.dtype) for x, each in zip(random, drawn, strict=True)}
        return General(randomness.replaced(self.distribution, held))

    @property
    def is_nested(self) -> bool:
        return True

    def logpdf(self, x: Scalar) -> Scalar:
        raise self.refusal("a parameter")


def _in_words(variable: TensorVariable) -> str:
    if is_random(variable):
        return str_for_dist(variable).split("~", 1)[-1].strip()
    named = {x: x.type(x.name or _in_words(x)) for x in sources([variable])}
    return pprint(randomness.replaced(variable, named))


def _log_density(distribution: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """A value, and its log density."""
    x = pt.dscalar()
    try:
        logp = pm.logp(distribution, x, warn_rvs=False)
    except (NotImplementedError, RuntimeError):
        logp = None
    if logp is not None and sources([logp]):  # they may be there only for their shapes
        logp = rewrite_graph(logp, include=("ShapeOpt", "canonicalize"))
    if logp is None or sources([logp]):
        raise ValueError(
            f"PyMC has no density for the prior {_in_words(distribution)} on its own. Give it a "
            "`logp`, or register its random parts in your own PyMC model and call `build` there."
        )
    return x, logp


def _cuts(censored: TensorVariable) -> bool:
    inner, *bounds = censored.owner.inputs
    if sources(bounds) or inner.ndim:
        return True
    prior = Nested(inner) if arguments(inner) else General(inner)
    (low, high), (lower, upper) = prior.support, map(number, bounds)
    return not (lower <= low and high <= upper)


def _twin(variable: TensorVariable) -> Callable[..., Prior] | None:
    """Only for PyMC's and PyTensor's own classes, since a user's may take any name."""
    op = variable.owner.op
    is_theirs = type(op).__module__.startswith(("pymc.distributions.continuous", "pytensor."))
    is_plain = isinstance(op, RandomVariable | pm.SymbolicRandomVariable)
    return _KNOWN.get(op.name) if is_theirs and is_plain else None


def _one(variable: TensorVariable) -> Prior:
    if randomness.has_point_mass(variable, _cuts):
        raise ValueError(
            f"A prior needs a density, and {_in_words(variable)} puts weight on single values. "
            "Use pm.Truncated to bound a prior, or a number to fix the parameter."
        )
    first, *others = sources([variable])
    if others or arguments(first):
        return Nested(variable)
    if family := _twin(variable):
        return family(*(float(number(x)) for x in variable.owner.op.dist_params(variable.owner)))
    return General(variable)


def convert(variable: TensorVariable) -> Prior | tuple[Prior, ...] | TensorVariable:
    """See `parameters.foreign.from_pymc`."""
    if all(map(is_own, sources([variable]))):
        return variable
    if not variable.dtype.startswith("float"):
        raise ValueError(f"A prior should be continuous, and {_in_words(variable)} is discrete.")
    if variable.ndim == 0:
        return _one(variable)
    if variable.ndim == 1:
        size = variable.type.shape[0] or int(number(variable.shape[0]))
        if elements := randomness.elements(variable, size):
            return tuple(map(_one, elements))
    raise ValueError(
        f"The prior {_in_words(variable)} should be for one number, and is then used for each "
        "element. For a joint prior, register it in your own PyMC model and pass it to `build`."
    )
