"""The whitened sampler of a log variance, against NUTS, at a real length."""

import numpy as np
import pytest
from montecarlo import assert_same_means

import bayes_ssm as bs
from bayes_ssm.inference.chains import Request
from bayes_ssm.inference.method import Method
from bayes_ssm.workflow.mixing.runs import bind

RETURNS = 100 * np.diff(np.log(bs.datasets.load("usd_rates").bp.values[-301:]))
RETURNS[[0, 50, 51, 299]], RETURNS[120] = np.nan, -6.0
MODELS = {
    "plain": bs.StateSpace(family=bs.Normal(variance=bs.SV())),
    "t": bs.StateSpace(bs.Intercept(), bs.StudentT(variance=bs.SV(phi=0.9))),
    "leverage": bs.StateSpace(bs.Intercept(), bs.Normal(variance=bs.SV(leverage=True))),
}


@pytest.mark.parametrize("draws", [500, pytest.param(12_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
def test_it_has_the_posterior_of_nuts_in_the_tails_too(name, draws):
    problem, stacks = bind(MODELS[name], RETURNS, None), []
    for sampler in ("gibbs", "nuts"):
        method = problem.choose(Method.of(sampler, "auto", "auto"))
        run = problem.sample(method, Request(draws, 250, 2, 1, False))
        states = run.groups["states"]
        h = states["path"].values[:, :, [0, 50, 120, 299], 0]
        stacks.append(np.concatenate([run.thetas[:, states["kept"].values], h], axis=2))
    share = 0.1 if draws == 500 else 0.01
    low, high = np.quantile(stacks, [share, 1 - share], axis=(0, 1, 2))
    features = (np.concatenate([x, x < low, x > high], axis=2) for x in stacks)
    assert_same_means(*(dict(enumerate(np.moveaxis(x, 2, 0))) for x in features))


def test_where_it_mixes_badly_the_mixture_takes_over():
    problem = bind(MODELS["plain"], RETURNS, None)
    method = problem.choose(Method.of("auto", "auto", "auto"))

    class Poor:
        mixed_badly = True

    again = problem.retry(method, Poor)
    assert problem._whitens(method)
    assert not problem._whitens(again)
    assert problem.retry(again, Poor) is None
