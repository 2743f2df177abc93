import numpy as np
import pytest

import bayes_ssm as bs

Y = bs.datasets.load("nile").flow.astype(float)
AR, LEVEL, SD = bs.AR(1, mean=True), bs.Level(), bs.ScoreDriven
MISTAKES = {
    "determine the states": lambda: SD(LEVEL).fit(Y, sampler="gibbs"),
    "none to sample": lambda: SD(LEVEL).build(Y, parameterisation="marginal"),
    "Give only one": lambda: SD(AR).fit(Y, parameterisation="centred", coordinates="natural"),
    "belongs to StateSpace": lambda: SD(bs.Level(sigma=1)).mle(Y),
    "belongs to ScoreDriven": lambda: bs.StateSpace(bs.Level(kappa=1)).mle(Y),
    "Put this AR in `scale=`": lambda: SD(bs.AR(1, leverage=True)).mle(Y),
    "no separate scale": lambda: SD(scale=AR, family=bs.Poisson()),
    "counts and durations": lambda: SD(LEVEL, scaling="inverse"),
    "start should be one of": lambda: SD(LEVEL, start="diffuse"),
    "takes no sigma": lambda: SD(scale=AR, family=bs.Normal(1)).mle(Y),
    "Free sigma": lambda: SD(LEVEL, bs.Normal(0)).mle(Y),
    "starts at its mean": lambda: SD(bs.AR(1, start=1)).mle(Y),
    "Drop the component's own": lambda: SD(bs.Level(start=1), start="first").mle(Y),
    "do not settle the start": lambda: SD(bs.Seasonal(2) + LEVEL, start="first").mle(
        Y.where(np.arange(100) != 1)
    ),
    "collinear": lambda: SD(LEVEL + bs.Intercept()).mle(Y),
    "too short": lambda: SD(LEVEL + bs.Seasonal(12)).mle(Y[:12]),
    "needs counts": lambda: SD(LEVEL, bs.Poisson()).mle(Y + 0.5),
    "more than the trials": lambda: SD(LEVEL, bs.Binomial(5)).mle(Y),
    "needs positive": lambda: SD(LEVEL, bs.Gamma()).mle(Y - 500),
    "one shape": lambda: bs.EGB2(True, zeta=1),
    "lacks .'level_start'": lambda: SD(LEVEL).loglike(Y, {"level_kappa": 1, "noise_sigma": 1}),
    "no free skewness": lambda: SD(LEVEL).mle(Y).symmetry_test(),
    "no free shape": lambda: SD(LEVEL, bs.StudentT(5)).mle(Y).normality_test(),
    "number of standard deviations": lambda: SD(LEVEL).mle(Y).outliers(threshold=-1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_error_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_a_family_must_be_one():
    with pytest.raises(TypeError, match="such as"):
        SD(LEVEL, "t")
