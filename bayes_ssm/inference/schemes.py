"""Which update each parameter gets in a Gibbs sweep."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.paths import gibbs
from bayes_ssm.kernels.paths.conditional import GENERAL, HELD, LINEAR, SCALE, SIGNED
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import HYBRIDS, Parameterisation
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.derived import OnPrecision, OnVariance
from bayes_ssm.posterior.transform import ParameterTransform

_MODES = {"random": gibbs.RANDOM, "interweave": gibbs.INTERWEAVE}


def _conjugate(kind: int, prior: Any) -> tuple[float, float] | None:
    if kind == LINEAR and isinstance(prior, priors.Normal):
        return prior.mu, prior.sigma
    if kind == SIGNED and isinstance(prior, priors.HalfNormal):
        return 0.0, prior.sigma
    inverse_gamma = {OnVariance: priors.InverseGamma, OnPrecision: priors.Gamma}.get(type(prior))
    if kind == SCALE and inverse_gamma and isinstance(prior.prior, inverse_gamma):
        return prior.prior.alpha, prior.prior.beta  # type: ignore[attr-defined]
    return None


def _sigma_update(augmented: Augmented, i: int) -> tuple[int, int]:
    """How the sigma at theta[i] enters, and the group that it drives."""
    problem, form = augmented.problem, augmented.form
    if problem.space.names[i] == "noise_sigma":
        return SCALE, -1
    drives = [state.drive for each in problem.stretches for state in each.states]
    group = next((j for j, drive in enumerate(drives) if drive is problem.recorder.inputs[i]), None)
    if group is None:
        return GENERAL, 0
    if form.power[group] == 0:
        return SCALE, group
    noncentred = form.power[group] == 1 and (form.weights[:, group] == 1).all()
    return (SIGNED if noncentred else GENERAL), group


def scheme(augmented: Augmented, held: Collection[str]) -> gibbs.Scheme:
    space = augmented.problem.space
    updates, hyper = np.zeros((space.size, 3), np.int64), np.zeros((space.size, 2))
    for parameter, place in space:
        if parameter.name in held:
            updates[place, gibbs.KIND] = HELD
            continue
        for i, prior in enumerate(parameter.priors, place.start):
            kind, group = (LINEAR if parameter.role == "location" else GENERAL), 0
            if not augmented.is_simple:  # nothing is then conjugate, or summed up in two numbers
                kind = GENERAL
            elif parameter.role == "scale":
                kind, group = _sigma_update(augmented, i)
            conjugate = _conjugate(kind, prior)
            updates[i], hyper[i] = (kind, group, conjugate is not None), conjugate or 0.0
    return gibbs.Scheme(augmented.form, updates, hyper)


def packed_sweep(
    problem: GaussianProblem,
    parameterisation: Parameterisation,
    transform: ParameterTransform,
    typical: Callable[[], np.ndarray],
    *,
    reversible: bool = False,
) -> np.ndarray:
    """What `kernels.paths.gibbs.sweeps` takes."""
    name = parameterisation if isinstance(parameterisation, str) else ""
    forms = HYBRIDS.get(name, [parameterisation])
    schemes = [scheme(Augmented(problem, form, typical), transform.held) for form in forms]
    mode = _MODES.get(name, gibbs.ONE_FORM)
    return pack(
        gibbs.Sweep(problem.template, transform.tape, mode, schemes[0], schemes[-1], reversible)
    )
