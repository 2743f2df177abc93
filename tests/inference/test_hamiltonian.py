"""Hamiltonian moves, on densities whose laws are known and far from normal."""

import numpy as np
import pytest
from montecarlo import assert_same_means
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.autodiff.squares import MatrixRecorder
from bayes_ssm.inference import hamiltonian
from bayes_ssm.inference.chains import Request
from bayes_ssm.kernels import matrix_tape
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.posterior.log_density import LogDensity

SIZE = 10


class Start:
    def scatter(self, rng):
        return rng.uniform(-2, 2, SIZE)


def sampled(log_density, draws):
    scalars, matrices = Recorder(SIZE), MatrixRecorder(1)
    matrices.add_squares(0.0, matrices.matrix())
    coordinates = Coordinates(
        scalars.tape([log_density(scalars.inputs)]), np.zeros(SIZE), np.eye(SIZE)
    )
    density = LogDensity(
        matrix_tape.density, matrix_tape.Posterior(coordinates, matrices.tape()), SIZE
    )
    return hamiltonian.sample(Start(), density, 1, Request(draws, 1000, 4, 1, False))


def assert_follows(x, law):
    shares = (0.005, 0.05, 0.5, 0.95, 0.995)
    assert_same_means({q: x < law.ppf(q) for q in shares}, {q: q for q in shares})


def test_it_enters_the_neck_of_a_funnel_by_halving_its_steps():
    def funnel(x):
        return -x[0] * x[0] / 2 - sum(z * z * np.exp(-2 * x[0]) / 2 + x[0] for z in x[1:])

    run = sampled(funnel, 50_000)
    assert run.stats["step_size"].min() < np.median(run.stats["step_size"]) / 8
    assert_follows(run.thetas[..., 0], stats.norm)
    assert_follows(run.thetas[..., 1] * np.exp(-run.thetas[..., 0]), stats.norm)


def test_it_has_the_long_tail_and_the_wall_of_a_log_gamma():
    run = sampled(lambda x: sum(0.5 * z - np.exp(z) for z in x), 20_000)
    for i in (0, 1):
        assert_follows(run.thetas[..., i], stats.loggamma(0.5))


def test_a_cliff_that_no_step_can_cross_is_a_divergence():
    run = sampled(lambda x: -sum(z * z for z in x) / 2 - 30 * abs(x[0] - 1) / (x[0] - 1), 200)
    assert run.stats["diverging"].any()


@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_a_factor_in_many_series_has_the_posterior_and_the_paths_that_nuts_gives(gaps):
    rng, model = np.random.default_rng(0), bs.StateSpace(bs.Common(bs.AR(1)))
    y = rng.normal(size=(80, 1)).cumsum(0) % 3 * rng.uniform(0.5, 1.5, 9) + rng.normal(size=(80, 9))
    y = np.where(rng.random(y.shape) < gaps, np.nan, y - y.mean(axis=0))
    fit, other = (model.fit(y, sampler=x, seed=1, progress=False) for x in ("auto", "nuts"))
    assert (fit.sampler, fit.warnings) == ("gibbs", [])
    del other._record["continues_paths"]  # so that the whole filter draws its paths
    edges = np.quantile(other._draws.thetas, [0.02, 0.98], axis=(0, 1))

    def features(each):
        x, path = each._draws.thetas, each.components()["common"].values[..., ::20]
        ahead = each.forecast(1).draws.values[:, :, 0, :2]
        stack = np.concatenate([x, x < edges[0], x > edges[1], path, path**2, ahead, ahead**2], 2)
        return dict(enumerate(np.moveaxis(stack, 2, 0)))

    assert_same_means(features(fit), features(other))
