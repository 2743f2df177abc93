"""The forms as PyMC graphs, and the step methods."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference.laplace import plain
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import FORMS
from bayes_ssm.posterior.transform import ParameterTransform

P, N = bs.priors, 12
RNG = np.random.default_rng(3)
X = pd.DataFrame({"z": RNG.normal(size=N), "x": RNG.normal(size=N)})
Y = np.where(np.arange(N) == 4, np.nan, RNG.normal(size=N))
NILE = bs.datasets.load("nile").flow[:50]


def evaluate(graph, outputs, point):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)


@pytest.mark.parametrize("form", FORMS)
def test_the_free_variable_is_the_chapters_missing_data(form):
    """Its density and the signal, written out from (7.1) to (7.34)."""
    phi, mu, sigma, W, A = 0.6, 1.5, 0.4, np.linspace(0.2, 0.9, N), 0.3
    model = bs.StateSpace(bs.AR(1, mu, phi=phi, sigma=sigma, times="z"))
    graph = model.build(Y, X, parameterisation=bs.Partial(W, A) if form == "partial" else form)
    beta = RNG.normal(size=N)
    shocks = beta[1:] - phi * beta[:-1]
    x, power = {
        "centred": (beta, 0),
        "noncentred_location": (beta - mu, 0),
        "partial": ((beta - W * mu) / sigma**A, A),
        "noncentred": ((beta - mu) / sigma, 1),
        "centred_disturbance": (np.r_[beta[0], shocks], 0),
        "disturbance": (np.r_[beta[0] - mu, shocks - (1 - phi) * mu] / sigma, 1),
    }[form]
    name = "ar_shocks" if "disturbance" in form else "ar_path"
    assert [v.name for v in graph.free_RVs] == ["noise_sigma", name]
    outputs = [*graph.replace_rvs_by_values([graph["signal"]]), graph.logp(graph[name])]
    signal, logp = evaluate(graph, outputs, graph.initial_point() | {name: x})
    expected = stats.norm.logpdf(beta[0], mu, sigma / np.sqrt(1 - phi**2))
    expected += stats.norm.logpdf(shocks, (1 - phi) * mu, sigma).sum() + N * power * np.log(sigma)
    assert_allclose(signal, X.z * beta)
    assert logp == pytest.approx(expected)


def test_the_partial_form_follows_the_chapters_rules():
    model = bs.StateSpace(bs.AR(1, 1.0, phi=0.5, sigma=0.4, times="z"), bs.Normal(0.5))
    form = Augmented(model._bind(prepare(Y, X, ["z"])), "partial", lambda: np.zeros(0)).form
    assert_allclose(form.weights[:, 0], 1 / (1 + X.z**2 * 0.16 / 0.25))  # (7.17)
    assert_allclose(form.power, 0.25 / (0.25 + np.mean(X.z**2) * 0.16 / 2))  # (7.28)


@pytest.mark.parametrize("parts", [bs.AR(1, mean=True), bs.Trend()], ids=repr)
def test_the_default_partial_form_does_not_depend_on_where_zero_is(parts):
    """x is the same but for a diffuse start, and the graph reads it as the samplers do."""
    model, found = bs.StateSpace(parts), []
    for shift in (0, 1000):
        problem = model._bind(prepare(Y + shift, None, ()))
        augmented = Augmented(problem, "partial", problem.space.guess)
        found.append(augmented.draw(problem.space.guess(), np.random.default_rng(1)))
    assert_allclose(found[0][1:], found[1][1:], atol=1e-7)
    graph = model.build(Y + 1000, parameterisation="partial")
    (signal,) = evaluate(
        graph, graph.replace_rvs_by_values([graph["signal"]]), graph.initial_point()
    )
    assert np.abs(signal - 1000).max() < 10


def test_a_noncentred_trend_is_two_standard_random_walks():
    graph = bs.StateSpace(bs.Trend()).build(Y, parameterisation="noncentred")
    x = RNG.normal(size=2 * N)
    steps = np.diff(x[2:].reshape(-1, 2), axis=0, prepend=0)
    logp = evaluate(
        graph, graph.logp(graph["level_path"]), graph.initial_point() | {"level_path": x}
    )
    assert logp == pytest.approx(stats.norm.logpdf(steps).sum())


EVERYTHING = [
    bs.Trend(damped=True) + bs.Seasonal(4, "dummy") + bs.Regression(["x"]),
    bs.Level(drift=True) + bs.Seasonal(3) + bs.Cycle(2),
    bs.AR(2, mean=True, times="z") + bs.Regression(["x"], varying=True),
    bs.ARIMA((1, 1, 1), mean=True) + bs.Seasonal(4, "balanced", sigma=0),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("parts", EVERYTHING, ids=str)
def test_each_joint_density_integrates_to_the_marginal_and_has_its_gradient(parts, form):
    model = bs.StateSpace(parts)
    problem = model._bind(prepare(Y, X if model.columns else None, model.columns))
    coordinates, k = plain(ParameterTransform(problem.space)), problem.space.size
    augmented = Augmented(problem, form, problem.space.guess)
    joint, u = augmented.log_density(coordinates), np.random.default_rng(0).normal(0, 0.3, k)
    x = augmented.draw(ParameterTransform(problem.space).constrain(u), np.random.default_rng(1))
    point, eye = np.r_[u, x], np.eye(joint.size)
    value, slope = joint(point)
    numeric = [(joint(point + 1e-6 * e)[0] - joint(point - 1e-6 * e)[0]) / 2e-6 for e in eye]
    assert_allclose(slope, numeric, rtol=1e-5, atol=1e-5 * np.abs(slope).max())
    # The density is Gaussian in x, so this integral is exact.
    H = np.array([(slope - joint(point + e)[1])[k:] for e in eye[k:]])
    value += 0.5 * (slope[k:] @ np.linalg.solve(H, slope[k:]) - np.linalg.slogdet(H / 2 / np.pi)[1])
    assert value == pytest.approx(problem.log_density(coordinates)(u)[0], abs=1e-5)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_graphs_gradient(mode):
    graph = bs.StateSpace(bs.AR(1, True, times="z") + bs.Regression(["x"])).build(
        Y, X, parameterisation="disturbance"
    )
    start, logp = graph.initial_point(), graph.logp()
    both = graph.compile_fn(
        [logp, *pt.grad(logp, graph.value_vars)], mode=mode, inputs=graph.value_vars
    )
    for variable, slope in zip(graph.value_vars, both(start)[1:], strict=True):
        step = np.random.default_rng(0).normal(size=np.shape(slope)) * 1e-6
        up, down = (
            both(start | {variable.name: start[variable.name] + s})[0] for s in (step, -step)
        )
        assert np.sum(slope * step) == pytest.approx((up - down) / 2, rel=1e-5)


def test_a_path_can_be_drawn_from_its_prior():
    with bs.StateSpace(bs.AR(1, 2.0, phi=0.8, sigma=0.6)).build(Y, parameterisation="noncentred"):
        signal = pm.sample_prior_predictive(500, random_seed=1).prior["signal"].values[0]
    assert stats.kstest(signal[:, -1] - 2, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    ("form", "step", "takes"),
    [
        ("centred", bs.SimulationSmootherStep, ["level_path"]),
        ("centred", lambda: bs.GibbsStep("interweave"), ["level_sigma_raw_log__", "level_path"]),
        ("marginal", bs.GibbsStep, ["level_sigma_raw_log__"]),
    ],
    ids=["smoother", "gibbs", "collapsed"],
)
def test_steps_mix_with_nuts_in_several_processes(form, step, takes):
    level = bs.Level(sigma=P.OnVariance(P.InverseGamma(6, 15_000)))
    with pm.Model():
        bs.StateSpace(level, bs.Normal(pm.HalfNormal("noise", 200))).build(
            NILE, parameterisation=form
        )
        method = step()
        assert [variable.name for variable in method.vars] == takes
        context = "spawn" if len(takes) == 2 else None  # which pickles the step
        options = {"progressbar": False, "compute_convergence_checks": False, "mp_ctx": context}
        posterior = pm.sample(
            1000, tune=300, chains=2, cores=2, step=method, random_seed=1, **options
        ).posterior
    assert not np.array_equal(*posterior["level_sigma"].values)
    expected = bs.StateSpace(level, bs.Normal(P.HalfNormal(200))).fit(NILE, seed=1, progress=False)
    found = {"level_sigma": posterior["level_sigma"], "noise_sigma": posterior["noise"]}
    assert_same_means(found, expected.summary())


def test_steps_leave_alone_what_the_users_model_depends_on():
    with bs.StateSpace(bs.Level()).build(NILE, parameterisation="centred") as graph:
        pm.Normal("survey", graph["level_sigma"], 1, observed=40)
        assert [v.name for v in bs.GibbsStep().vars] == ["noise_sigma_log__", "level_path"]
        pm.Normal("gauge", graph["signal"][3], 1, observed=1100)
        with pytest.raises(ValueError, match="depend on level_path"):
            bs.SimulationSmootherStep()
    with (
        bs.StateSpace(bs.Level()).build(NILE),
        pytest.raises(ValueError, match="such as 'centred'"),
    ):
        bs.SimulationSmootherStep()
