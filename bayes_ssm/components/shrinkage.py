"""The parameters that a `Regression` has under each prior that shrinks."""

import dataclasses
import math
import numbers

import numpy as np

from bayes_ssm.parameters.hierarchy import Horseshoe, Shrunk, SpikeAndSlab, TripleGamma
from bayes_ssm.parameters.parameter import POSITIVE, UNIT, Parameter
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Beta, HalfCauchy, HalfNormal, Normal, Prior, Uniform

FOR_FIXED, FOR_VARYING = ("spike_slab", "horseshoe"), ("triple_gamma",)
SHAPE = 1 / 6  # the triple gamma's a and c, as in its authors' software


def check(shrink: object, expected: object, varying: bool) -> None:
    if shrink is None:
        if expected is not None:
            raise ValueError("expected belongs to a prior that shrinks. Add shrink='spike_slab'.")
    elif shrink not in (*FOR_FIXED, *FOR_VARYING):
        raise ValueError(f"shrink should be one of {[*FOR_FIXED, *FOR_VARYING]}, not {shrink!r}.")
    elif varying and (shrink in FOR_FIXED or expected is not None):
        raise ValueError("Coefficients that vary take shrink='triple_gamma', and no expected.")
    elif not varying and shrink in FOR_VARYING:
        raise ValueError("The triple gamma shrinks how fast coefficients move. Add varying=True.")
    elif expected is not None and not (isinstance(expected, numbers.Real) and float(expected) > 0):
        raise ValueError(f"expected counts the columns that matter, and cannot be {expected!r}.")


def _slabs(plain: Parameter, kind: type[Normal | HalfNormal]) -> tuple[float, ...]:
    priors = () if plain.is_fixed or plain.is_borrowed else plain.priors
    found = [x.sigma for x in priors if isinstance(x, kind) and not getattr(x, "mu", 0)]
    if len(found) < plain.size:
        example = "Normal(0, 2)" if kind is Normal else "HalfNormal(0.1)"
        raise ValueError(
            f"With shrink, the prior on {plain.name} only gives its size, as in {example}. Put any "
            "column that should not be shrunk in a Regression of its own."
        )
    return tuple(found)


def shrunk(plain: Parameter, shrink: str, expected: float | None, units: Units) -> list[Parameter]:
    """What stands for `plain`, which is the coefficients or their sigmas."""
    stem, count = plain.name.removesuffix(plain.keyword), plain.size
    if plain.keyword == "kappa":
        raise ValueError("The triple gamma is a prior on sigma, so it needs a StateSpace.")
    sizes, names = (
        _slabs(plain, HalfNormal if plain.role == "scale" else Normal),
        (
            f"{stem}local",
            f"{stem}global",
        ),
    )
    chance = min((expected or min(3, count / 2)) / count, 0.999)

    def above(local: Prior, guess: float, overall: float | None = None) -> list[Parameter]:
        bounds = UNIT if local.support == UNIT else POSITIVE
        each = {"role": "pooled", "dim": plain.dim, "labels": plain.labels}
        found = [Parameter(names[0], "local", None, local, guess, bounds, **each)]  # type: ignore[arg-type]
        if overall:
            prior = HalfCauchy(overall)
            found.append(
                Parameter(names[1], "global", None, prior, overall, POSITIVE, role="pooled")
            )
        return found

    through: Shrunk
    if shrink == "spike_slab":
        through, found = SpikeAndSlab(names[:1], sizes, chance), above(Uniform(0, 1), chance / 2)
    elif shrink == "horseshoe":
        # A coefficient's standard error, were the noise all that changes from step to step.
        errors = np.multiply(plain.scale, min(units.step / units.sd, 1.0) / math.sqrt(units.n))
        overall = chance / (1 - chance) * float(np.median(errors / sizes))
        through, found = Horseshoe(names, sizes), above(HalfCauchy(1), 1.0, overall)
    else:  # a usual coefficient moves by one step of y over the whole sample
        through, found = TripleGamma(names, sizes), above(Beta(SHAPE, SHAPE), 0.5, units.n**-0.5)
    stated, guess = (HalfNormal(1), 0.5) if plain.role == "scale" else (Normal(0, 1), 0.0)
    changes = {"given": None, "default": stated, "guess": guess, "scale": 1.0, "through": through}
    return [*found, dataclasses.replace(plain, role="pooled", integrable=False, **changes)]  # type: ignore[arg-type]
