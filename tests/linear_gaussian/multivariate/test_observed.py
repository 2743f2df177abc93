"""A VAR with no noise skips most of the filter, and must keep the filter's density."""

import numpy as np
import pytest

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.linear_gaussian.multivariate.observed import steps_to_filter
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.workflow.mixing.runs import bind

EXACT = bs.Normal(0)


@pytest.mark.parametrize(
    ("part", "family", "shape", "gap", "filtered"),
    [
        (bs.VAR(2, mean=True), EXACT, (40, 3), None, 2),
        (bs.VAR(2, mean=[1.0, 2.0], sigma=[1.0, 0.5]), EXACT, (40, 2), 10, 13),
        (bs.VAR(1, phi=bs.priors.Normal(0, 0.5)), EXACT, (40, 2), 36, 38),
        (bs.VAR(1, mean=True, series=["y2", "y0", "y1"]), EXACT, (40, 3), None, 1),
        (bs.VAR(3, mean=True), EXACT, (40, 1), None, 3),
        (bs.VAR(1), EXACT, (40, 2), 39, 40),
        (bs.VAR(1), bs.Normal(), (40, 2), None, 40),
        (bs.VAR(1), bs.Each(bs.Normal(), correlated=True), (40, 2), None, 40),
    ],
)
def test_the_regression_has_the_density_of_the_filter(part, family, shape, gap, filtered):
    rng = np.random.default_rng(1)
    y = 3 + rng.normal(size=shape)
    if gap:
        y[gap, 0] = np.nan
    problem = bind(bs.StateSpace(part, family), {f"y{i}": x for i, x in enumerate(y.T)}, None)
    assert steps_to_filter(problem.system, problem.y, part.p) == filtered
    for with_prior in (True, False):
        coordinates = plain(ParameterTransform(problem.space, with_prior=with_prior))
        x = rng.normal(0, 0.1, problem.space.size)
        found, wanted = (
            problem.log_density(coordinates),
            GaussianProblem.log_density(problem, coordinates),
        )
        assert np.isfinite(wanted(x)[0])
        np.testing.assert_allclose(np.hstack(found(x)), np.hstack(wanted(x)), 1e-9, 1e-9)
