"""The EGB2 as a PyMC distribution."""

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorLike, TensorVariable

from bayes_ssm.families.egb2 import egb2_logpdf, egb2_spread


def _checked(
    value: TensorVariable, sigma: TensorVariable, xi: TensorVariable, zeta: TensorVariable
) -> TensorVariable:
    return check_parameters(value, sigma > 0, xi > 0, zeta > 0, msg="sigma > 0, xi > 0, zeta > 0")


def _logp(
    value: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    xi: TensorVariable,
    zeta: TensorVariable,
) -> TensorVariable:
    density = egb2_logpdf((value - mu) / sigma, xi, zeta, pt.softplus) - pt.log(sigma)
    return _checked(density, sigma, xi, zeta)


def _logcdf(
    value: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    xi: TensorVariable,
    zeta: TensorVariable,
) -> TensorVariable:
    w = egb2_spread(xi, zeta) * (value - mu) / sigma
    left = w < 0
    a, b, w = pt.switch(left, xi, zeta), pt.switch(left, zeta, xi), -pt.abs(w)
    far = a * w - pt.log(a) - pt.gammaln(a) - pt.gammaln(b) + pt.gammaln(a + b)
    tail = pt.switch(w < -40, far, pt.log(pt.betainc(a, b, pt.sigmoid(pt.maximum(w, -40)))))
    return _checked(pt.switch(left, tail, pt.log1mexp(tail)), sigma, xi, zeta)


def _draw(
    mu: TensorVariable,
    sigma: TensorVariable,
    xi: TensorVariable,
    zeta: TensorVariable,
    size: TensorVariable,
) -> TensorVariable:
    mu, sigma, xi, zeta = pt.broadcast_arrays(mu, sigma, xi, zeta)
    # The log of a gamma draw, in a form that does not underflow for a small shape.
    logs = [
        pt.log(pm.Gamma.dist(a + 1, 1.0, size=size)) - pm.Exponential.dist(a, size=size)
        for a in (xi, zeta)
    ]
    return mu + sigma * (logs[0] - logs[1]) / egb2_spread(xi, zeta)


def _mode(
    rv: TensorVariable,
    size: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    xi: TensorVariable,
    zeta: TensorVariable,
) -> TensorVariable:
    return pt.full_like(rv, mu + sigma * pt.log(xi / zeta) / egb2_spread(xi, zeta))


_METHODS = {"dist": _draw, "logp": _logp, "logcdf": _logcdf, "support_point": _mode}


def _arguments(
    mu: TensorLike, sigma: TensorLike, xi: TensorLike, zeta: TensorLike | None
) -> list[TensorVariable]:
    given = (mu, sigma, xi, xi if zeta is None else zeta)
    # Copies, because PyMC needs distinct inputs even where the shapes are one variable.
    return [pt.as_tensor(x, dtype="float64").astype("float64").copy() for x in given]


class EGB2Distribution:
    """The law of the family `EGB2`, with location `mu` and standard deviation `sigma`.

    `xi` shapes the left tail and `zeta`, which defaults to `xi`, the right. Other options are
    those of any PyMC distribution.

    >>> EGB2Distribution("y", mu, sigma, xi=0.5, observed=y)
    """

    def __new__(
        cls,
        name: str,
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        xi: TensorLike = 1.0,
        zeta: TensorLike | None = None,
        **options: object,
    ) -> TensorVariable:
        arguments = _arguments(mu, sigma, xi, zeta)
        return pm.CustomDist(name, *arguments, class_name="EGB2", **_METHODS, **options)

    @staticmethod
    def dist(
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        xi: TensorLike = 1.0,
        zeta: TensorLike | None = None,
        **options: object,
    ) -> TensorVariable:
        """The same, registered in no model."""
        arguments = _arguments(mu, sigma, xi, zeta)
        return pm.CustomDist.dist(*arguments, class_name="EGB2", **_METHODS, **options)
