"""Priors that arrive as PyMC distributions."""

import ctypes
import functools
import math
import threading
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pymc.printing import str_for_dist
from pytensor.compile import Function
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.kernels.tape import CALL
from bayes_ssm.parameters import prior as families
from bayes_ssm.parameters.prior import Described, Prior

# From the parameters of PyMC's random variables, which are not always those of its classes.
_KNOWN: dict[str, Callable[..., Prior]] = {
    "normal": families.Normal,
    "halfnormal": lambda loc, sigma: families.HalfNormal(sigma),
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


def _number(variable: TensorVariable) -> np.ndarray:
    data = getattr(variable, "data", None)
    return np.asarray(variable.eval(mode="FAST_COMPILE") if data is None else data, dtype=float)


class General(Prior):
    """Any continuous PyMC distribution for one number. The kernels call back for its density."""

    def __init__(self, distribution: TensorVariable) -> None:
        self.distribution = distribution

    def __reduce__(self) -> tuple[type, tuple[TensorVariable]]:
        return General, (self.distribution,)

    @functools.cached_property
    def support(self) -> tuple[float, float]:  # type: ignore[override]

        node = self.distribution.owner
        transform = _default_transform(node.op, self.distribution)
        if transform is None:
            return -math.inf, math.inf
        ends = _number(transform.backward(pt.constant(np.array([-1e300, 1e300])), *node.inputs))
        low, high = sorted(math.copysign(math.inf, x) if abs(x) > 1e299 else x for x in ends)
        return float(low), float(high)

    @functools.cached_property
    def _density(self) -> Function:

        x = pt.dscalar()
        logp = pm.logp(self.distribution, x)
        return pm.compile([x], [logp, pt.grad(logp, x, disconnected_inputs="ignore")])

    @functools.cached_property
    def _callback(self) -> "ctypes._CFunctionType":
        density, lock = self._density, threading.Lock()

        def evaluate(cell: "ctypes._Pointer[ctypes.c_double]") -> None:
            with lock:  # chains are threads, and a PyTensor function has one set of buffers
                x, cell[0] = cell[0], math.nan
                cell[0], cell[1] = map(float, density(x))

        return ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double))(evaluate)

    def logpdf(self, x: Scalar) -> Scalar:
        if isinstance(x, Expression):
            address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
            return x.recorder.apply(CALL, x, address=address)
        return np.vectorize(lambda point: float(self._density(point)[0]))(x)

    def stand_in(self) -> Described:
        return Described(repr(self), *self.support)

    def __repr__(self) -> str:

        return str_for_dist(self.distribution).split("~")[-1].strip()


def _is_distribution(variable: TensorVariable) -> bool:
    """Whether this came straight from `.dist`, with nothing in it from the user's own model."""

    if variable.owner is None or not isinstance(variable.owner.op, MeasurableOp):
        return False
    return not any(isinstance(v, TensorVariable) and v.name for v in ancestors([variable]))


def convert(variable: TensorVariable) -> Prior | tuple[Prior, ...] | TensorVariable:
    """See `parameters.foreign.from_pymc`."""
    if not _is_distribution(variable):
        return variable
    op = variable.owner.op
    if not variable.dtype.startswith("float"):
        raise ValueError(f"A prior should be continuous, and {op.name} is discrete.")
    if (family := _KNOWN.get(op.name)) and variable.ndim <= 1:
        arguments = [_number(argument) for argument in op.dist_params(variable.owner)]
        if variable.ndim == 0:
            return family(*map(float, arguments))
        size = int(_number(variable.shape[0]))
        columns = [np.broadcast_to(argument, size) for argument in arguments]
        return tuple(family(*map(float, row)) for row in zip(*columns, strict=True))
    if variable.ndim:
        raise ValueError(
            f"A {op.name} prior should be for one number, and is then used for each element. For "
            "a joint prior, register it in your own PyMC model and pass it to `build`."
        )
    return General(variable)
