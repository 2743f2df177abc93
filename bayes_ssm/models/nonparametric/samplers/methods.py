"""Which samplers and parameterisations serve a regression, and the one that runs."""

import time

import numpy as np

from bayes_ssm.inference import marginal
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.samplers import chains, quadrature
from bayes_ssm.models.nonparametric.samplers.chains import GIBBS_FORMS, NUTS_FORMS

_WHY = {
    "independent": "Independent draws need the curve integrated out, with one smooth column and "
    "normal noise. ",
    "gibbs": "A curve has no mean to centre on, and to Gibbs its shocks are its path. ",
    "nuts": "A curve has no mean to centre on, NUTS needs one graph, and the marginal graph needs "
    "one smooth column and normal noise. ",
}


def choose(problem: CurveProblem, method: Method) -> Method:
    """`method` with each "auto" settled. Of each sampler's forms, the first is the best."""
    exact = ("marginal",) if problem.is_conjugate else ()
    forms = {"independent": exact, "gibbs": tuple(GIBBS_FORMS), "nuts": (*exact, *NUTS_FORMS[::-1])}
    if method.coordinates not in ("auto", "natural"):
        raise ValueError("A regression has only the natural coordinates. Leave out coordinates=.")
    samplers = [method.sampler]
    if method.sampler == "auto":
        samplers = list(forms) if method.target_accept is None else ["nuts", "gibbs"]
    for sampler in samplers:
        for form in forms.get(sampler, ()):
            if method.parameterisation in ("auto", form):
                if (
                    form != "marginal"
                    and problem.eta.is_fixed
                    and not all(problem.eta.fixed_values)
                ):
                    raise ValueError("With eta at zero there is no path. Use 'marginal'.")
                return method.settled(sampler, form)
    working = "; ".join(f"{k!r} with {', '.join(v)}" for k, v in forms.items() if v)
    raise ValueError(
        f"sampler={method.sampler!r} with parameterisation={method.parameterisation!r} cannot "
        f"serve this regression. {_WHY.get(method.sampler, '')}These work: {working}."
    )


def sample(problem: CurveProblem, method: Method, request: Request) -> Chains:
    if not (problem.is_conjugate and method.parameterisation == "marginal"):
        with_curves = chains.sample_gibbs if method.sampler == "gibbs" else chains.sample_graph
        return with_curves(problem, method, request)
    # The linear coefficients are integrated out too, and then drawn exactly.
    inner = (
        CurveProblem(problem.model, problem.data, lambda _: True)
        if problem.model.linear
        else problem
    )
    if method.sampler == "independent" or not inner.space.size:
        run = quadrature.sample(inner, request)
    else:
        run = marginal.sample(inner, method, request)
    if inner.integrated:
        began, rng = time.perf_counter(), np.random.default_rng([request.seed, 5])
        beta = inner.values(np.concatenate(run.thetas), rng).beta
        run.thetas = np.concatenate([run.thetas, beta.reshape(*run.thetas.shape[:2], -1)], axis=2)
        run.seconds += time.perf_counter() - began
    return run
