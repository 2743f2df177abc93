import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

NILE = bs.datasets.load("nile").flow.astype(float)
GAPPY = NILE.where(NILE.index.year % 17 > 0)
X = {"x": np.sin(np.arange(100)), "z": np.cos(np.arange(100) / 7)}
P = bs.priors

MODELS = {
    "derived priors": bs.StateSpace(
        bs.Level(drift=True, sigma=P.OnVariance(pm.InverseGamma.dist(3, 3000)))
        + bs.Regression(["x", "z"], beta={"x": P.Laplace(0, 30)}),
        bs.Normal(pm.Weibull.dist(2, 150)),
    ),
    "polynomials": bs.StateSpace(bs.ARIMA((2, 0, 2), mean=True, theta=P.Normal(0, 0.5))),
    "ar": bs.StateSpace(bs.AR(1, mean=True, phi=P.Stretched(P.Beta(3, 2)))),
}


@pytest.mark.parametrize(
    ("name", "coordinates"),
    [*((name, "natural") for name in MODELS), ("ar", "conditional"), ("ar", "unconditional")],
)
def test_the_graph_is_the_posterior_that_fit_samples(name, coordinates):
    """Both densities, carried to theta by numerical Jacobians, differ by a constant."""
    model, columns = MODELS[name], X if MODELS[name].columns else None
    graph = model.build(GAPPY, columns, coordinates=coordinates)
    problem = model._bind(bs.data.observations.prepare(GAPPY, columns, model.columns))
    transform = ParameterTransform(problem.space, coordinates=coordinates)
    log_density = problem.log_density(plain(transform))
    values = graph.replace_rvs_by_values([graph[p.name] for p in problem.space.free])
    theta = pt.concatenate([pt.atleast_1d(value) for value in values])
    function = graph.compile_fn([theta, graph.logp()], inputs=graph.value_vars, mode="FAST_COMPILE")
    start = pm.blocking.DictToArrayBijection.map(graph.initial_point())

    def on_graph(v):
        return function(pm.blocking.DictToArrayBijection.rmap(start._replace(data=v)))

    def jacobian(f, v):
        return np.array([f(v + h) - f(v - h) for h in 1e-5 * np.eye(len(v))]).T / 2e-5

    gaps = []
    for seed in range(3):
        v = start.data + np.random.default_rng(seed).normal(0, 0.2, len(start.data))
        wanted, logp = on_graph(v)
        u = np.zeros(len(v))
        for _ in range(200):
            step = np.linalg.solve(
                jacobian(transform.constrain, u), wanted - transform.constrain(u)
            )
            u += step / max(1, 2 * np.abs(step).max())
        logp -= np.linalg.slogdet(jacobian(lambda v: on_graph(v)[0], v))[1]
        gaps.append(
            logp - log_density(u)[0] + np.linalg.slogdet(jacobian(transform.constrain, u))[1]
        )
    assert_allclose(gaps, 0, atol=1e-5)


@pytest.mark.parametrize(
    "distribution",
    [
        pm.Normal.dist(0.2, 2),
        pm.HalfNormal.dist(2),
        pm.TruncatedNormal.dist(0.2, 2, lower=0.1, upper=3),
        pm.TruncatedNormal.dist(-9, 1, lower=0),
        pm.LogNormal.dist(0.2, 2),
        pm.StudentT.dist(4, mu=0.2, sigma=2),
        pm.HalfStudentT.dist(4, sigma=2),
        pm.Cauchy.dist(0.2, 2),
        pm.HalfCauchy.dist(2),
        pm.Laplace.dist(0.2, 2),
        pm.Exponential.dist(3),
        pm.Gamma.dist(2, 3),
        pm.InverseGamma.dist(2, 3),
        pm.Beta.dist(2, 3),
        pm.Uniform.dist(0.1, 3),
    ],
    ids=lambda distribution: distribution.owner.op.name,
)
def test_known_priors_have_pymcs_density(distribution):
    prior = bs.Level(sigma=distribution).sigma
    assert type(prior).__name__ in P.__all__
    expected = pm.logp(distribution, np.float64(0.7)).eval(mode="FAST_COMPILE")
    assert prior.logpdf(0.7) == pytest.approx(expected, rel=1e-6)


def test_a_general_prior_is_sampled_like_its_known_twin(tmp_path):
    general = bs.StateSpace(bs.Level(sigma=pm.Weibull.dist(1, 20))).fit(
        NILE, seed=1, progress=False
    )
    known = bs.StateSpace(bs.Level(sigma=P.Exponential(1 / 20))).fit(NILE, seed=2, progress=False)
    assert_same_means(general.summary(), known.summary())
    general.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert "Weibull" in loaded.priors["level_sigma"]
    assert loaded.forecast(2).draws.equals(general.forecast(2).draws)
    with pytest.raises(ValueError, match="saved by name only"):
        loaded.model.fit(NILE)


@pytest.mark.parametrize("nuts_sampler", ["pymc", "nutpie"])
def test_a_component_in_the_users_own_model(nuts_sampler):
    with pm.Model() as own:
        sigma = pm.HalfNormal("sigma", 50)
        model = bs.StateSpace(bs.Level(sigma=sigma), bs.Normal(pm.HalfNormal.dist(200)))
        assert model.build(GAPPY) is own
        idata = pm.sample(
            600, chains=2, cores=1, random_seed=1, nuts_sampler=nuts_sampler, progressbar=False
        )
    twin = bs.StateSpace(bs.Level(sigma=P.HalfNormal(50)), model.family)
    expected = twin.fit(GAPPY, seed=1, progress=False).summary()
    assert_same_means(
        {"level_sigma": idata.posterior["sigma"], "noise_sigma": idata.posterior["noise_sigma"]},
        expected,
    )
    with pytest.raises(ValueError, match="only `build`"):
        model.fit(NILE)


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_predictive_draws_have_the_models_variance():
    model = bs.StateSpace(bs.Level(sigma=P.Uniform(29.9, 30.1)), bs.Normal(100))
    with model.build(GAPPY):
        prior = pm.sample_prior_predictive(400, random_seed=1)
        again = pm.sample_posterior_predictive(prior.prior, random_seed=2, progressbar=False)
    for y in (prior.prior_predictive["y"], again.posterior_predictive["y"]):
        assert y.dims == ("chain", "draw", "time")
        assert y.diff("time").var() == pytest.approx(
            30**2 + 2 * 100**2, rel=5 * np.sqrt(3 / y.size)
        )
        assert abs(y[..., 0].mean() - 1100) < 50


def test_two_models_share_one_graph():
    with pm.Model() as both:
        for name, y in (("early", NILE[:50]), ("late", NILE[50:])):
            with pm.Model(name):
                bs.StateSpace(bs.Level(), bs.Normal(100)).build(y)
    assert [v.name for v in both.free_RVs] == ["early::level_sigma", "late::level_sigma"]


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_own_matrices_give_the_plain_likelihood_and_gradient(mode):
    y = np.random.default_rng(0).normal(size=(20, 2))
    y[3, 0] = y[7] = np.nan

    def system(a):
        H = [[1 + a[0] ** 2, a[0]], [a[0], 2.0]]
        T = [[1.0, 0.0], [0.0, a[1]]]
        return bs.kalman.System(Z=[[1, 1], [1, a[2]]], T=T, Q=np.eye(2), H=H, diffuse=[True, False])

    with pm.Model() as model:
        bs.LinearGaussian("y", system(pm.Flat("a", shape=3)), observed=y)
    logp, point = model.logp(), np.array([0.3, 0.6, -0.8])
    (a,) = model.value_vars
    value, slope = pytensor.function([a], [logp, pt.grad(logp, a)], mode=mode)(point)
    assert value == pytest.approx(bs.kalman.loglike(system(point), y), rel=1e-12)
    steps = 1e-6 * np.eye(3)
    up, down = ([bs.kalman.loglike(system(p), y) for p in point + s] for s in (steps, -steps))
    assert_allclose(slope, np.subtract(up, down) / 2e-6, rtol=1e-5)


def test_own_matrices_can_be_drawn():
    with pm.Model():
        phi = pm.Uniform("phi", 0.799, 0.801)
        bs.LinearGaussian("y", bs.kalman.System(Z=1.0, T=phi, Q=0.36, diffuse=False), steps=4)
        y = pm.sample_prior_predictive(2000, random_seed=1).prior["y"].values[0]
    assert stats.kstest((y[:, 3] - 0.8 * y[:, 2]) / 0.6, "norm").pvalue > 1e-4
    assert stats.kstest(y[:, 0], "norm").pvalue > 1e-4
