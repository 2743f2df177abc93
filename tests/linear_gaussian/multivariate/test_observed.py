"""A VAR with no noise skips most of the filter, and must keep the filter's density."""

import numpy as np
import pytest
from montecarlo import assert_same_means

import bayes_ssm as bs
from bayes_ssm.components.base import Frame
from bayes_ssm.inference import marginal
from bayes_ssm.inference.chains import Request
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.peaks import curvature
from bayes_ssm.linear_gaussian.multivariate.observed import steps_to_filter
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.workflow.mixing.runs import bind

EXACT, REQUEST = bs.Normal(0), Request(500, 300, 2, 1, False)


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
    assert (steps_to_filter(problem.y, part.p) if problem._lags else len(y)) == filtered
    for with_prior in (True, False):
        coordinates = plain(ParameterTransform(problem.space, with_prior=with_prior))
        x = rng.normal(0, 0.1, problem.space.size)
        found, wanted = (
            problem.log_density(coordinates),
            GaussianProblem.log_density(problem, coordinates),
        )
        assert np.isfinite(wanted(x)[0])
        np.testing.assert_allclose(np.hstack(found(x)), np.hstack(wanted(x)), 1e-9, 1e-9)


def integrated(problem, shared):
    """Its log density at `shared`, by name, with the others integrated out. They are Gaussian."""
    transform = ParameterTransform(problem.space)
    density, names = problem.log_density(plain(transform)), problem.space.names
    x = np.array([shared.get(name, 0.0) for name in names])
    rest = [i for i, name in enumerate(names) if name not in shared]
    value, slope = density(x)
    bend = curvature(density, x)[np.ix_(rest, rest)]
    value += slope[rest] @ np.linalg.solve(bend, slope[rest]) / 2
    return value - np.linalg.slogdet(bend / (2 * np.pi))[1] / 2, density, x


@pytest.mark.parametrize(
    ("part", "shape", "gaps"),
    [
        (bs.VAR(4), (60, 5), []),
        (bs.VAR(2, mean=True), (40, 3), []),
        (bs.VAR(3, mean=True), (5, 2), []),
        (bs.VAR(2, mean=[1.0, 2.0], sigma=[1.0, 0.5]), (40, 2), [(10, 0)]),
        (bs.VAR(2, mean=bs.priors.Normal(-4, 2)), (40, 3), [(0, 1), (9, 0), (10, 2), (39, 0)]),
        (bs.VAR(1, mean=True, series=["y2", "y0", "y1"]), (40, 3), [(39, 2)]),
        (bs.VAR(3, mean=True), (40, 1), []),
    ],
)
def test_the_posterior_on_partials_is_that_of_the_filter(part, shape, gaps):
    rng = np.random.default_rng(1)
    y = 3 + rng.normal(size=shape)
    for gap in gaps:
        y[gap] = np.nan
    whole = bind(bs.StateSpace(part, EXACT), {f"y{i}": x for i, x in enumerate(y.T)}, None)
    fewer, gaps = whole.partials, []
    for _ in range(3):
        shared = {x: rng.normal(0, 0.2) for x in fewer.space.names if x in whole.space.names}
        (found, density, x), (wanted, *_) = (integrated(p, shared) for p in (fewer, whole))
        gaps.append(found - wanted)
    assert np.ptp(gaps) < 1e-6
    direction = 1e-6 * rng.normal(size=len(x))
    change = (density(x + direction)[0] - density(x - direction)[0]) / 2
    assert density(x)[1] @ direction == pytest.approx(change, rel=1e-5)


def test_a_default_fit_has_the_coefficients_means_and_paths_of_the_filter():
    y = 400 * bs.datasets.load("us_macro").apply(np.log).diff().dropna().iloc[:70]
    y = y.assign(lagged=y.iloc[:, 0].shift(7).fillna(0.0)).iloc[:, -3:]
    model = bs.StateSpace(bs.VAR(2, mean=True), EXACT)
    fit = model.fit(y, seed=1, progress=False)
    whole, draws = bind(model, y, None), fit._draws
    run = marginal.sample(whole, Method.of("nuts", "marginal", "natural"), REQUEST)
    edges = np.quantile(run.thetas, [0.02, 0.98], axis=(0, 1))

    def features(x):
        stack = np.concatenate([x, x < edges[0], x > edges[1]], axis=2)
        return dict(enumerate(np.moveaxis(stack, 2, 0)))

    assert_same_means(features(draws.thetas), features(run.thetas))
    np.testing.assert_allclose(fit.components()["var"][0, 0], y)
    frame = Frame(len(y) + np.arange(3), {}, whole.data.calendar)
    rows, rng = np.concatenate(draws.thetas), np.random.default_rng(0)
    by_filter = whole.forecast(rows, frame, rng)["y"].reshape(4, 1000, -1)
    found = fit.forecast(3).draws.values.reshape(by_filter.shape)
    assert_same_means(
        *(dict(enumerate(np.c_[x, x * x].T.swapaxes(1, 2))) for x in (found, by_filter))
    )
