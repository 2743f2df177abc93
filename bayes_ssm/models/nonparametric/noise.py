"""How each family turns a signal into an observation."""

import numpy as np

from bayes_ssm.families.base import Family
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.families.tobit import Tobit

FAMILIES = (Normal, StudentT, Probit, Tobit)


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
    if isinstance(family, StudentT):
        return signal + sigma[:, None] * rng.standard_t(nu[:, None], signal.shape)
    latent = signal + sigma[:, None] * rng.standard_normal(signal.shape)
    if isinstance(family, Probit):
        return (latent > 0).astype(float)
    return np.clip(latent, *family.limits) if isinstance(family, Tobit) else latent
