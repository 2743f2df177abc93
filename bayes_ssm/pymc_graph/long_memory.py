"""A posterior for the memory parameter d, as a PyMC graph."""

from typing import Literal

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayes_ssm.data.quiet import quiet
from bayes_ssm.parameters.foreign import is_symbolic
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike, normalise
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import HalfNormal, Uniform
from bayes_ssm.posterior.space import Space
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, model_in_context
from bayes_ssm.stats.memory import estimate


def long_memory_model(
    y: ArrayLike,
    method: Literal["whittle", "wavelet"] = "whittle",
    noise: bool = True,
    *,
    d: PriorLike = None,
    sigma: PriorLike = None,
    noise_sigma: PriorLike = None,
    trend: bool = False,
    differences: int | Literal["auto"] = "auto",
    wavelet: str = "haar",
) -> pm.Model:
    """The model of `stats.long_memory` as a plain PyMC model, or added to the one in context.

    Its likelihood is "whittle" or "wavelet", and what it observes is the "power" of y in each
    band of frequency. `d`, `sigma` and `noise_sigma` each take a number, a prior or a variable of
    your own model. To add two series, build each inside a named `pm.Model("name")`.

    >>> idata = pm.sample(model=long_memory_model(y))
    """
    if is_symbolic(y):
        raise TypeError("y should be data. Only d, sigma and noise_sigma can be PyMC variables.")
    values, unit = estimate.prepared(y, method, estimate.LIKELIHOODS)
    if not noise and noise_sigma is not None:
        raise ValueError("noise_sigma belongs to the noise. Drop it, or drop noise=False.")
    with quiet():  # the posterior shows its own doubts
        taken = estimate.long_memory(
            y, method, noise, trend=trend, differences=differences, wavelet=wavelet
        ).differences
    transform = estimate.transform_for(method, len(values), taken, trend, wavelet=wavelet)
    bands = estimate.checked(transform(values), method, noise)
    step = unit * Units.of(values, {}).step

    def scale(name: str, given: PriorLike) -> Parameter:
        given = normalise(given, name)
        return Parameter(name, name, given, HalfNormal(step), step / 3, POSITIVE, role="scale")

    memory = Parameter("d", "d", normalise(d, "d"), Uniform(-0.5, min(bands.highest, 2.0)), 0.4)
    noisy = scale("noise_sigma", noise_sigma if noise else 0.0)
    space = Space([memory, scale("sigma", sigma), noisy])
    with model_in_context() as model:
        at = space.values(add_parameters(space, "natural"))
        mean = at["sigma"] ** 2 * bands.signal(at["d"], pt.exp)
        mean += at["noise_sigma"] ** 2 * bands.noise
        half, band = bands.counts / 2, add_dim("band", range(1, len(bands.counts) + 1))
        pm.Gamma("power", half, half / mean, observed=unit**2 * bands.power, dims=band)
    return model
