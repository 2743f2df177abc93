"""Every model against all that PyMC and ArviZ do with it. docs/arviz.md says which work."""

import functools
import importlib.util
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from few_draws import sample
from numpy.testing import assert_allclose
from test_product import DATA, MODELS, QUIET, N

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")

PAGE = (Path(__file__).parents[2] / "docs" / "arviz.md").read_text(encoding="utf-8")
LINES = [x for x in PAGE.split("## What works for each model")[1].splitlines() if x[:1] == "|"]
HEAD, _, *ROWS = (line.split("|")[1:-1] for line in LINES)
TABLE = {
    item.strip(" `"): {name.strip() for name, x in zip(HEAD[1:], cells, strict=True) if x.strip()}
    for item, *cells in ROWS
}
WAVE = np.sin(np.arange(N) / 3) / 10


class Case:
    def __init__(self, name):
        self.name, (self.model, columns, _) = name, MODELS[name]
        self.y, self.X = DATA[columns][:N], DATA[:N] if self.model.columns else None
        self.other = self.y + (self.y.shift(1, fill_value=0).fillna(0) > self.y.mean())
        self.graph = self.model.build(self.y, self.X)
        rng, start = np.random.default_rng(0), self.graph.initial_point()
        self.point = {k: x + rng.normal(0, 0.02, np.shape(x)) for k, x in start.items()}

    @functools.cached_property
    def idata(self):
        with self.graph:
            return sample()

    @functools.cached_property
    def fit(self):
        return self.model.fit(self.y, self.X, **QUIET | {"draws": 100, "chains": 2})

    def loglike(self, graph, **more):
        """That of y alone, since default priors follow the data."""
        return float(
            graph.compile_fn(graph.datalogp, inputs=graph.value_vars, on_unused_input="ignore")(
                self.point | more
            )
        )

    def with_offset(self, offset):
        with pm.Model() as graph:
            self.model.build(self.y, self.X, offset=offset())
        return graph


def from_idata(c):
    fit = c.model.from_idata(c.idata, c.y, c.X)
    for name, x in fit.idata["posterior"].data_vars.items():
        assert_allclose(x, c.idata["posterior"][name])
    assert list(fit.summary().index) == list(c.fit.summary().index)
    if "signal" in c.idata["posterior"]:
        assert_allclose(fit.signal(), c.idata["posterior"]["signal"], atol=1e-9)
    fit.save("fit.nc")
    ahead = (x.predict(c.X) if c.X is not None else x.forecast(2) for x in (fit, bs.load("fit.nc")))
    assert_allclose(*(x.draws for x in ahead), equal_nan=False)
    assert fit.plot().axes


def to_arviz(c):
    tree = c.fit.to_arviz()
    for group in (
        "log_likelihood",
        "log_prior",
        "prior",
        "prior_predictive",
        "posterior_predictive",
    ):
        assert all(x.notnull().all() for x in tree[group].data_vars.values())
    assert len(az.compare({"one": tree, "other": c.fit.to_arviz(seed=2)})) == 2
    if az.__version__.startswith("0."):
        assert az.psens(tree).data_vars
        assert np.size(az.plot_ppc(tree, num_pp_samples=3))
        pit = az.loo_pit(tree, y="y")
    else:
        assert az.psense(tree).data_vars
        assert az.plot_ppc_dist(tree, num_samples=3).viz
        pit = az.loo_pit(tree)["y"]
    assert 0.25 < float(np.mean(pit)) < 0.75


def log_likelihood(c):
    found = pm.compute_log_likelihood(
        c.idata, model=c.graph, extend_inferencedata=False, progressbar=False
    )
    assert found["y"].shape == (2, 6, N)
    assert found["y"].dims[2] in ("time", "row")
    if "signal" not in c.idata["posterior"]:
        draws = c.model.from_idata(c.idata, c.y, c.X).idata["posterior"].data_vars
        params = {name: x.values[1, 3] for name, x in draws.items()}
        assert_allclose(found["y"][1, 3].sum(), c.model.loglike(c.y, params, c.X))


def posterior_predictive(c):
    graph = c.model.build(c.y, c.X)  # PyMC 5.28.0 spoils the one that it is given
    found = pm.sample_posterior_predictive(c.idata, graph, random_seed=1, progressbar=False)
    y = found["posterior_predictive"]["y"]
    assert y.shape == (2, 6, *c.y.shape)
    assert (y.std("draw") > 0).mean() > 0.9


def do(c):
    variable = c.graph.free_RVs[0]
    (value,) = c.graph.replace_rvs_by_values([variable])
    known = c.graph.compile_fn(value, inputs=c.graph.value_vars, on_unused_input="ignore")(c.point)
    graph = pm.do(c.graph, {variable: known})
    point = {x.name: c.point[x.name] for x in graph.value_vars}
    assert len(point) == len(c.point) - 1
    assert_allclose(graph.compile_logp(graph.observed_RVs)(point), c.loglike(c.graph))


def fresh(c):
    """The log likelihood of the other series, from a graph that was built on it."""
    expected = c.loglike(c.model.build(c.other, c.X))
    assert abs(expected - c.loglike(c.graph)) > 1e-3
    return expected


def observe(c):
    assert_allclose(
        c.loglike(pm.observe(c.graph, {"y": pt.constant(c.other.to_numpy())})), fresh(c)
    )


def set_data(c):
    with pm.Model() as graph:  # pm.Data takes no NaN
        gaps = c.y.isna().to_numpy()
        data = pm.Data("y", c.y.fillna(0).to_numpy())
        y = pt.where(gaps, np.nan, data) if gaps.any() else data
        model = (
            c.model
            if c.name != "aggregated"
            else bs.StateSpace(c.model.components, aggregate={"y2": [1 / 3] * 3})
        )
        model.build(y, None if c.X is None else c.X.reset_index())
        logp = graph.compile_logp(graph.observed_RVs)
        point = dict(zip([x.name for x in graph.value_vars], c.point.values(), strict=True))
        assert_allclose(logp(point), c.loglike(c.graph))
        pm.set_data({"y": c.other.fillna(0).to_numpy()})
    assert_allclose(logp(point), fresh(c))


def offset(c):
    graph = c.with_offset(lambda: pm.Normal("size") * WAVE)
    at = functools.partial(c.loglike, graph)
    if c.name == "counts":
        other = bs.StateSpace(c.model.components, bs.Poisson(exposure="e"))
        expected = c.loglike(other.build(c.y, {"e": np.exp(2 * WAVE)}))
    else:
        expected = c.loglike(c.model.build(c.y.sub(2 * WAVE, axis=0), c.X))
    assert_allclose(at(size=2.0), expected)
    slope = graph.compile_dlogp([graph["size"]])(c.point | {"size": 2.0})
    assert_allclose(slope + 2, (at(size=2.0001) - at(size=1.9999)) / 2e-4, rtol=1e-5)


def offset_in_a_fit(c, make):
    with c.with_offset(make):
        idata = sample()
    fit = c.model.from_idata(idata, c.y, c.X)
    fit.save("fit.nc")
    size = idata["posterior"]["size"].values[..., None] if "size" in idata["posterior"] else 1
    assert_allclose(bs.load("fit.nc").components()["offset"] - size * WAVE, 0, atol=1e-12)
    low, high = (fit.forecast(1, {"offset": [x]}).components["offset"] for x in (0, 1))
    assert_allclose(high - low, 1)


def jax_form(c):
    if importlib.util.find_spec("jax") is None:
        pytest.skip("JAX is an optional extra, and is not installed.")
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    with pytensor.config.change_flags(mode="FAST_RUN"):
        logp = get_jaxified_logp(c.graph)
    value, slopes = jax.jit(jax.value_and_grad(logp))([c.point[x.name] for x in c.graph.value_vars])
    assert_allclose(value, c.graph.compile_logp()(c.point))
    slopes = np.concatenate(list(map(np.ravel, slopes)))
    assert_allclose(slopes, c.graph.compile_dlogp()(c.point), rtol=1e-7, atol=1e-9)


def hessian(c):
    """In one random direction, against a five-point difference of the log density itself."""
    rng, logp = np.random.default_rng(1), c.graph.compile_logp()
    v = {x.name: rng.normal(0, 1e-3, np.shape(c.point[x.name])) for x in c.graph.value_vars}
    f = [logp({k: x + i * v[k] for k, x in c.point.items()}) for i in range(-2, 3)]
    inputs, directions = c.graph.value_vars, list(v.values())
    products = pytensor.gradient.hessian_vector_product(
        c.graph.logp(), inputs, list(map(pt.constant, directions))
    )
    found = c.graph.compile_fn(products, inputs=inputs)(c.point)
    curvature = sum((a * b).sum() for a, b in zip(found, directions, strict=True))
    assert_allclose(curvature, np.dot([-1, 16, -30, 16, -1], f) / 12, rtol=1e-4)


def shown(figure):
    assert figure.axes


ITEMS = {
    "from_idata": from_idata,
    "to_arviz": to_arviz,
    'pointwise="one_step"': lambda c: az.loo(c.fit.to_arviz(pointwise="one_step")),
    "prior_predictive": lambda c: shown(c.model.prior_predictive(c.y, c.X, draws=20).plot()),
    "plot_priors": lambda c: shown(c.fit.plot_priors()),
    "pm.compute_log_likelihood": log_likelihood,
    "pm.sample_posterior_predictive": posterior_predictive,
    "pm.do": do,
    "pm.observe": observe,
    "pm.set_data": set_data,
    "offset=": offset,
    "a known offset in a fit": lambda c: offset_in_a_fit(c, lambda: pd.Series(WAVE, c.y.index)),
    "a sampled offset in a fit": lambda c: offset_in_a_fit(c, lambda: pm.Normal("size") * WAVE),
    "JAX": jax_form,
    "Hessian": hessian,
}


@pytest.fixture(scope="module", autouse=True)
def _uncompiled(tmp_path_factory):
    """The other tests of this folder compile their graphs."""
    with pytest.MonkeyPatch.context() as patch, pytensor.config.change_flags(mode="FAST_COMPILE"):
        patch.chdir(tmp_path_factory.mktemp("table"))
        yield


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    return Case(request.param)


@pytest.mark.parametrize("item", ITEMS)
def test_a_cell_works_or_refuses_as_the_page_says(case, item):
    if case.name in TABLE[item]:
        ITEMS[item](case)
    else:
        with pytest.raises(ValueError, match=r"no past|no mean|no place|only a Gaussian"):
            ITEMS[item](case)
    plt.close("all")


def test_the_page_has_every_item_and_model():
    assert (list(TABLE), [name.strip() for name in HEAD[1:]]) == (list(ITEMS), list(MODELS))
