import numpy as np

import bayes_ssm as bs
from bayes_ssm.inference.laplace import approximate


def test_a_factor_is_tried_on_a_close_pair_that_the_majority_hides():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 80, 1))
    loose = shared + 0.5 * rng.normal(size=(80, 5))
    pair = shared + 0.8 * own + 0.02 * rng.normal(size=(80, 2))
    y, model = np.hstack([loose, pair]), bs.StateSpace(bs.Common(bs.AR(1)) + bs.Intercept())
    problem = model._bind(model._prepare(y, None, "auto"))
    start = problem.space.split(approximate(problem).mode())["noise_sigma"]
    assert start[-2:].max() < 0.05  # at the majority's peak they are near 0.8
    assert np.asarray(model.mle(y).params["noise_sigma"])[-2:].max() < 0.05
