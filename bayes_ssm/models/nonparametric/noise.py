"""How each family turns a signal into an observation."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.base import Family
from bayes_ssm.families.binomial import Binomial
from bayes_ssm.families.exponential import Exponential
from bayes_ssm.families.gamma import Gamma
from bayes_ssm.families.law import DensityFamily, LocationScale, draw_observations
from bayes_ssm.families.negative_binomial import NegativeBinomial
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.poisson import Poisson
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.families.weibull import Weibull

FAMILIES = (Normal, StudentT, Probit, Tobit)  # those that are normal, given some latent values
Arrays = Mapping[str, np.ndarray]  # what a family's functions are given


def censoring(family: Family, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row, and whether its latent value is above (1), below (-1) or at it."""
    if isinstance(family, Probit):
        return np.zeros(len(y)), np.where(y == 1, 1, -1)
    lower, upper = family.limits if isinstance(family, Tobit) else (-np.inf, np.inf)
    return y, (y >= upper).astype(int) - (y <= lower)


def check_response(family: Family, y: np.ndarray) -> None:
    if isinstance(family, Probit) and len(bad := np.flatnonzero((y != 0) & (y != 1) & (y == y))):
        raise ValueError(
            f"A probit response must be 0 or 1, but y is {y[bad[0]]:g} at row {bad[0]}. Recode it, "
            "as in y > 0, or choose another family."
        )
    if isinstance(family, Tobit):
        lower, upper = family.limits
        if len(bad := np.flatnonzero((y < lower) | (y > upper))):
            raise ValueError(
                f"y is {y[bad[0]]:g} at row {bad[0]}, beyond the limits of {family}. Record a "
                "censored value as its limit, or correct `lower` and `upper`."
            )


def observe(
    family: Family, signal: np.ndarray, sigma: np.ndarray, nu: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Observations for signals (draws, rows), with a sigma and nu for each draw."""
    return draw(family, signal, known(sigma[:, None], nu[:, None]), rng)


def known(sigma: np.ndarray, nu: np.ndarray) -> Arrays:
    return {"sigma": sigma, "nu": nu, "log_scale": np.log(sigma)}


def draw(family: Family, signal: np.ndarray, given: Arrays, rng: np.random.Generator) -> np.ndarray:
    """Observations for signals (draws, rows), against which each of `given` broadcasts."""
    if isinstance(family, DensityFamily) and type(family) not in FAMILIES:
        return draw_observations(family, signal, given, rng)
    if isinstance(family, StudentT):
        return signal + np.exp(given["log_scale"]) * rng.standard_t(given["nu"], signal.shape)
    latent = signal + np.exp(given["log_scale"]) * rng.standard_normal(signal.shape)
    if isinstance(family, Probit):
        return (latent > 0).astype(float)
    return np.clip(latent, *family.limits) if isinstance(family, Tobit) else latent


def check_question(family: Family, of: str) -> None:
    if of == "probability" and not isinstance(family, Probit | Binomial):
        raise ValueError("Only family=Probit() or Binomial() has a probability. Use of='curve'.")
    if of == "scale" and not isinstance(family, LocationScale | Tobit):
        raise ValueError(f"In {family} the signal sets the spread. Use of='observation'.")


def _mean(family: Family, signal: np.ndarray, given: Arrays) -> np.ndarray:
    kind = type(family)
    if kind in (Normal, StudentT):
        return signal
    if kind is Probit:
        return special.ndtr(signal)
    if isinstance(family, Binomial) and kind is Binomial:
        return given.get("trials", family.trials) * special.expit(signal)
    if kind in (Poisson, NegativeBinomial):
        return np.exp(signal) * given.get("exposure", 1.0)
    if kind in (Exponential, Gamma):
        return np.exp(signal) * given.get("shape", 1.0)
    if kind is Weibull:
        return np.exp(signal) * special.gamma(1 + 1 / given["shape"])
    if isinstance(family, Tobit):
        sigma, found = np.exp(given["log_scale"]), signal
        for side, limit in zip((1, -1), family.limits, strict=True):
            if np.isfinite(limit):
                z = side * (limit - signal) / sigma
                found = found + side * sigma * (
                    z * special.ndtr(z) + np.exp(-z * z / 2 - LOG_ROOT_2PI)
                )
        return found
    raise ValueError(
        f"There is no formula for the mean of {family}. Use the mean of predict(of='observation')."
    )


def answer(
    family: Family, of: str, signal: np.ndarray, given: Arrays, rng: np.random.Generator
) -> np.ndarray:
    """What `predict` gives for this signal."""
    if of == "observation":
        return draw(family, signal, given, rng)
    if of == "probability":
        return special.ndtr(signal) if isinstance(family, Probit) else special.expit(signal)
    if of == "scale":
        return np.exp(given["log_scale"]) + 0 * signal
    return _mean(family, signal, given) if of == "mean" else signal


def residuals(
    family: Family, y: np.ndarray, signal: np.ndarray, given: Arrays, rng: np.random.Generator
) -> np.ndarray:
    """The randomised quantile residuals of Dunn and Smyth (1996)."""
    if type(family) is Normal:
        return (y - signal) * np.exp(-given["log_scale"])
    if isinstance(family, DensityFamily):
        places = family.pit(y, signal, given, rng)
    else:
        (limit, side), u = censoring(family, y), rng.random(len(y))
        below = special.ndtr((limit - signal) * np.exp(-given["log_scale"]))
        places = np.select([side < 0, side > 0], [u * below, below + u * (1 - below)], below)
    return special.ndtri(np.clip(places, 1e-15, 1 - 1e-15))


def working_residuals(
    family: Family, y: np.ndarray, signal: np.ndarray, given: Arrays
) -> np.ndarray:
    """Residuals in the signal's units. NaN for a 0 or 1, or a censored value, which has none."""
    if isinstance(family, LocationScale) or not isinstance(family, DensityFamily):
        return np.where(censoring(family, y)[1] == 0, y - signal, np.nan)
    if isinstance(family, Binomial) and family.trials == 1:
        return np.full(len(y), np.nan)
    behind, ahead = (np.asarray(family.logpdf(y, signal + step, given)) for step in (-1e-4, 1e-4))
    information = family.information(signal, given)
    with np.errstate(all="ignore"):
        return (ahead - behind) / 2e-4 / information
