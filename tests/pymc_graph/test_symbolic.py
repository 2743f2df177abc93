"""Graphs whose data are tensors, against graphs and likelihoods of plain numbers."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import hessian_vector_product
from scipy import stats

import bayes_ssm as bs

pytestmark = [
    pytest.mark.usefixtures("_uncompiled"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

N = 24
NOISE = np.random.default_rng(5).normal(size=(5, N))
DATES = pd.date_range("2001", periods=N, freq="MS")
Y = pd.Series(NOISE[0].cumsum() + NOISE[1], DATES)
COUNTS = np.round(np.exp(1.5 + Y / 4))
X = pd.DataFrame({"x": 2 + NOISE[2] / 2, "z": 2 + NOISE[3] / 2}, DATES)
LEVEL = bs.StateSpace(bs.Level())


def at(graph, point):
    inputs = graph.value_vars
    function = graph.compile_fn(graph.datalogp, inputs=inputs, on_unused_input="ignore")
    return float(function({x.name: point[x.name] for x in inputs}))


def near_start(graph):
    rng = np.random.default_rng(0)
    return {k: x + rng.normal(0, 0.1, np.shape(x)) for k, x in graph.initial_point().items()}


MOVING = bs.Level() + bs.Regression("x", varying=True) + bs.Regression("z", name="fixed")
WITH_COLUMNS = {
    "fixed": (bs.StateSpace(bs.Level() + bs.Regression(["x", "z"])), Y, "auto"),
    "varying": (bs.StateSpace(MOVING), Y, "auto"),
    "paths": (bs.StateSpace(MOVING), Y, "centred"),
    "times": (bs.StateSpace(bs.AR(1, times="x") + bs.Regression("z")), Y, "auto"),
    "several": (bs.StateSpace(MOVING), pd.DataFrame({"a": Y, "b": Y + NOISE[4]}), "auto"),
    "counts": (
        bs.StateSpace(bs.Regression("z") + bs.Level(), bs.Poisson(exposure="x")),
        COUNTS,
        "auto",
    ),
    "score-driven": (bs.ScoreDriven(MOVING, bs.StudentT()), Y, "auto"),
    "STARCH": (bs.StateSpace(bs.Regression(["x", "z"]), bs.Normal(variance=bs.ARCH())), Y, "auto"),
    "regimes": (bs.HiddenMarkov(2, bs.Poisson(exposure="x")), COUNTS, "auto"),
    "smooth": (bs.NonparametricRegression("z", linear="x"), Y, "auto"),
    "smooth's path": (bs.NonparametricRegression("z", linear="x"), Y, "disturbance"),
}


@pytest.mark.parametrize("name", WITH_COLUMNS)
@pytest.mark.parametrize("absent", [[], [5, 6]])
def test_a_column_may_be_a_function_of_variables(name, absent):
    model, y, form = WITH_COLUMNS[name]
    y, table = y.drop(DATES[absent]), X.drop(DATES[absent])
    x, z = table.x.to_numpy(), table.z.to_numpy()
    with pm.Model() as graph:
        model.build(y, {"x": x ** pm.Normal("power", 1), "z": z}, parameterisation=form)
    point = near_start(graph) | {"power": 1.3}

    def plain(power):
        return at(model.build(y, table.assign(x=x**power), parameterisation=form), point)

    assert_allclose(at(graph, point), plain(1.3))
    slope = graph.compile_fn(
        pt.grad(graph.datalogp, graph.rvs_to_values[graph["power"]]),
        inputs=graph.value_vars,
        on_unused_input="ignore",
    )
    assert_allclose(slope(point), (plain(1.30001) - plain(1.29999)) / 2e-5, rtol=1e-5)
    if "smooth" not in name:  # whose linear terms have flat priors
        assert len(pm.draw(graph["y"], random_seed=1)) >= len(y)


@pytest.mark.parametrize("form", ["marginal", "noncentred"])
def test_y_may_be_a_function_of_variables(form):
    with pm.Model() as graph:
        LEVEL.build(Y.to_numpy() - pm.Normal("b") * X.x.to_numpy(), parameterisation=form)
    point = near_start(graph) | {"b": 0.7}
    assert_allclose(at(graph, point), at(LEVEL.build(Y - 0.7 * X.x, parameterisation=form), point))


@pytest.mark.parametrize("how", ["y", "offset", "offset of several"])
def test_a_nan_that_turns_up_in_sampling_is_impossible_and_no_gap(how):
    with pm.Model() as graph:
        mean = pt.sqrt(pm.Normal("b", 3) - np.arange(N) / N)
        if how == "y":
            LEVEL.build(Y.to_numpy() - mean)
        else:
            LEVEL.build(Y if how == "offset" else X, offset=mean)
    assert np.isfinite(at(graph, point := graph.initial_point()))
    assert at(graph, point | {"b": 0.5}) == -np.inf


@pytest.mark.parametrize("model", [LEVEL, bs.StateSpace(family=bs.Normal(variance=bs.GARCH()))])
def test_set_data_takes_a_series_of_another_length(model):
    with pm.Model() as graph:
        model.build(pm.Data("series", Y.to_numpy()[:15]))
        logp, point = graph.compile_logp(graph.observed_RVs), near_start(graph)
        pm.set_data({"series": Y.to_numpy() + 100})
    assert_allclose(logp(point), at(model.build(Y + 100), point))
    drawn = pm.draw(graph["y"], 20, random_seed=1)
    assert drawn.shape == (20, N)
    assert (np.median(drawn) > 80) == (model is LEVEL)  # a level starts where the new data do


@pytest.mark.parametrize("kind", [bs.StateSpace, bs.ScoreDriven])
def test_data_that_a_graph_cannot_take_are_refused(kind):
    with pm.Model() as graph:
        kind(bs.Level() + bs.Regression("x")).build(
            pm.Data("series", Y.to_numpy()), X.reset_index()
        )
        pm.set_data({"series": np.tile(Y, 2)})
    with pytest.raises(ValueError, match="Call `build` again"):
        at(graph, graph.initial_point())


def test_a_filter_that_was_traced_for_some_gaps_refuses_others():
    gappy = Y.mask(np.arange(N) == 4)
    for old, new in ((Y, gappy), (gappy, Y)):
        graph = pm.observe(
            bs.ScoreDriven(bs.Level()).build(old), {"y": pt.constant(new.to_numpy())}
        )
        with pytest.raises(ValueError, match="gaps in other places"):
            at(graph, graph.initial_point())


def test_data_take_their_dates_and_column_names_from_their_dims():
    model = bs.StateSpace(bs.Regression(["z", "x"]) + bs.Intervention("2001-06"))
    with pm.Model(coords={"month": DATES, "column": list(X)}) as graph:
        model.build(pm.Data("y", Y, dims="month"), pm.Data("X", X, dims=("month", "column")))
    assert graph.named_vars_to_dims["y_observed"] == ("month",)
    point = near_start(graph)
    assert_allclose(graph.compile_logp()(point), model.build(Y, X).compile_logp()(point))


def test_default_priors_are_those_of_y_less_the_offset():
    point = near_start(plain := LEVEL.build(Y))
    shifted = LEVEL.build(Y + 50 * X.x, offset=(50 * X.x)[::-1])
    assert_allclose(shifted.compile_logp()(point), plain.compile_logp()(point))


def test_what_cannot_be_a_tensor_says_so():
    refused = {
        "laid out along 'x'": (bs.NonparametricRegression("x"), Y, "x"),
        "start='first'": (bs.ScoreDriven(MOVING, start="first"), Y, "x"),
    }
    for message, (model, y, name) in refused.items():
        with pm.Model(), pytest.raises(ValueError, match=message):
            model.build(y, dict(X) | {name: pm.Data(name, X[name])})
    with pm.Model(), pytest.raises(ValueError, match="a column for each"):
        bs.StateSpace(MOVING).build(Y, pt.ones((N, 3)))
    for offset, message in ((np.ones(N + 1), "one value a row"), (Y[1:], "NaN or infinite")):
        with pytest.raises(ValueError, match=message):
            LEVEL.build(Y, offset=offset)
    with (
        LEVEL.build(Y, offset=pt.ones(N) * 2.0),
        pytest.raises(ValueError, match="copy of the data"),
    ):
        bs.GibbsStep()


def test_only_the_sum_of_the_terms_has_a_gradient():
    graph = LEVEL.build(Y)
    (terms,) = graph.logp(graph.observed_RVs, sum=False)
    slopes = [pt.grad(x, graph.value_vars[0]) for x in (terms.sum(), 3 * terms.sum(), terms[5])]
    whole, tripled, one = graph.compile_fn(slopes, inputs=graph.value_vars)(graph.initial_point())
    assert_allclose(tripled, 3 * whole)
    assert np.isnan(one)


def test_the_terms_are_the_one_step_densities():
    graph, params = LEVEL.build(Y), {"level_sigma": 0.7, "noise_sigma": 1.2}
    point = {f"{name}_log__": np.log(x) for name, x in params.items()}
    (terms,) = graph.compile_logp(graph.observed_RVs, sum=False)(point)
    assert_allclose(terms.cumsum()[1:], [LEVEL.loglike(Y[:t], params) for t in range(2, N + 1)])


@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.AR(2)),
        bs.StateSpace(bs.AR(2, phi=bs.priors.Normal(0.6, 0.5))),
        bs.StateSpace(bs.Level(sigma=pm.Weibull.dist(2, 1))),
        bs.StateSpace(bs.AR(1, phi=pm.Truncated.dist(pm.Laplace.dist(2, 1), -1, 1))),
        bs.HiddenMarkov(3),
        bs.NonparametricRegression("x"),
    ],
    ids=repr,
)
def test_no_graph_has_an_initval_and_each_starts_well(model):
    graph = model.build(Y, X if model.columns else None)
    assert set(graph.rvs_to_initial_values.values()) == {None}
    copy = pm.observe(graph, {"y": Y.to_numpy()})
    assert copy.compile_logp()(copy.initial_point()) > -150


def test_a_path_is_drawn_given_its_log_variance_and_has_that_density():
    level = bs.Level(variance=bs.SV(mean=0.3, phi=0.5, sigma=1.0), nu=5.0)
    graph = bs.StateSpace(level, bs.Normal(1.0)).build(Y, parameterisation="centred")
    h, x = graph.free_RVs
    logs, path, y = pm.draw([h, x, graph["y"]], 100, random_seed=1)
    shocks = np.diff(path) / np.exp(logs[:, :-1] / 2)
    assert stats.kstest(shocks.ravel(), stats.t(5).cdf).pvalue > 0.001
    assert stats.kstest((y - path).ravel(), "norm").pvalue > 0.001
    found = graph.compile_logp([x])({h.name: logs[0], x.name: path[0]})
    assert_allclose(found, (stats.t(5).logpdf(shocks[0]) - logs[0, :-1] / 2).sum())


def test_the_hessian_of_a_hidden_chain_is_that_of_its_gradient():
    with pm.Model() as graph:
        means, stay = pm.Normal("means", [-1, 1]), pm.Beta("stay", 2, 2)
        table = pm.logp(pm.Normal.dist(means), Y.to_numpy()[:, None])
        moves = pt.stacklists([[stay, 1 - stay], [0.2, 0.8]])
        pm.Potential("y", bs.markov_loglike(table, moves))
    point, slope = near_start(graph), graph.compile_dlogp()
    v = {"means": np.array([0.3, -1.0]), "stay_logodds__": np.array(0.8)}
    up, down = (slope({k: x + h * v[k] for k, x in point.items()}) for h in (1e-4, -1e-4))
    products = hessian_vector_product(
        graph.logp(), graph.value_vars, list(map(pt.constant, v.values()))
    )
    assert_allclose(np.hstack(graph.compile_fn(products)(point)), (up - down) / 2e-4, rtol=1e-5)
