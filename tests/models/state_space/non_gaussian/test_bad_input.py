import numpy as np
import pytest
from brute_force import CASES, columns

import bayes_ssm as bs

COUNTS = bs.StateSpace(bs.Level(), bs.Poisson())


@pytest.mark.parametrize("verb", ["fit", "mle"])
@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        (bs.Poisson(), -1, "not negative.*Gamma"),
        (bs.NegativeBinomial(), 1.5, "whole.*Gamma"),
        (bs.Binomial(9), 10, "more than the trials.*trials="),
        (bs.Gamma(), 0, "positive"),
    ],
)
def test_impossible_values(verb, family, value, message):
    with pytest.raises(ValueError, match=f"(?s){message}"):
        getattr(bs.StateSpace(bs.Level(), family), verb)(np.array([3, 1, 4, 1, value, 9, 2, 6]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sv with leverage", {"sampler": "importance"}, "leverage.*sampler='auto'"),
        ("t shocks", {"sampler": "importance"}, "not Gaussian.*sampler='auto'"),
        ("poisson", {"sampler": "nuts", "parameterisation": "marginal"}, "sampler='gibbs'"),
        ("poisson", {"sampler": "importance", "parameterisation": "centred"}, "Leave param"),
    ],
)
def test_a_sampler_that_cannot_serve_names_one_that_can(name, options, message):
    with pytest.raises(ValueError, match=message):
        CASES[name].model.fit(CASES[name].y, columns(CASES[name].model), **options)


def test_the_quasi_likelihood_is_for_plain_volatility():
    with pytest.raises(ValueError, match="method='importance'"):
        COUNTS.mle(CASES["poisson"].y, method="quasi")


@pytest.mark.parametrize(
    ("parts", "family", "message"),
    [
        (None, bs.Normal(sigma=1, variance=bs.SV()), "drop noise_sigma"),
        (None, bs.StudentT(variance=bs.SV(leverage=True)), "Normal"),
        (bs.Level(variance=bs.SV(leverage=True)), None, "SV of the noise"),
        (bs.AR(1, variance=bs.SV()), None, "on a Level"),
    ],
)
def test_models_that_make_no_sense(parts, family, message):
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(parts, family).fit(CASES["sv"].y)
