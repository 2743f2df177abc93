"""`from_idata`, on the draws of PyMC's own samplers."""

import importlib.util

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from few_draws import sample
from numpy.testing import assert_allclose

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
uncompiled = pytest.mark.usefixtures("_uncompiled")

NILE = bs.datasets.load("nile")
LEVEL = bs.StateSpace(bs.Level())
Y = NILE.iloc[:30].squeeze() / 100
COUNTS, SPEND = Y.round(), 1 + np.sin(np.arange(30))
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def exact():
    return LEVEL.fit(NILE, draws=4000, seed=1, progress=False)


def numpyro():
    if importlib.util.find_spec("numpyro") is None:
        pytest.skip("JAX is an optional extra, and is not installed.")
    return pm.sample(chains=1, draws=2000, nuts_sampler="numpyro", **QUIET)


SAMPLERS = {
    "NUTS": lambda: pm.sample(chains=2, cores=1, nuts_sampler="pymc", **QUIET),
    "nutpie": lambda: pm.sample(chains=2, cores=1, nuts_sampler="nutpie", **QUIET),
    "numpyro": numpyro,
    "SMC": lambda: pm.sample_smc(1000, chains=2, cores=1, **QUIET),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_sampler_leads_back_to_the_same_posterior(name, exact):
    with LEVEL.build(NILE):
        fit = LEVEL.from_idata(SAMPLERS[name](), NILE)
    ours, theirs = fit.summary(), exact.summary()
    assert ((ours["mean"] - theirs["mean"]).abs() < 0.25 * theirs["sd"]).all()
    bands = (x.forecast(5, draws=20_000).summary()[["lower", "upper"]] for x in (fit, exact))
    assert_allclose(*bands, rtol=0.06)
    pd.testing.assert_series_equal(fit.priors, exact.priors)
    assert fit.sampler == "pymc"


def test_advi_and_a_laplace_approximation_find_the_posteriors_centre(exact):
    logs = {name: np.log(x) for name, x in exact.idata["posterior"].data_vars.items()}
    with LEVEL.build(NILE) as graph:
        fit = LEVEL.from_idata(pm.fit(40_000, **QUIET).sample(500, random_seed=1), NILE)
        median = {f"{name}_log__": x.median().values for name, x in logs.items()}
        sd = np.diag(np.linalg.inv(-graph.compile_d2logp(negate_output=False)(median))) ** 0.5
    assert_allclose(fit.summary()["median"], exact.summary()["median"], rtol=0.2)
    assert_allclose(sd, [x.std() for x in logs.values()], rtol=0.2)


@uncompiled
def test_named_submodels_that_share_a_variable(tmp_path):
    with pm.Model():
        variance = pm.HalfNormal("variance", 0.2)
        model = bs.StateSpace(bs.Level(sigma=variance**0.5) + bs.AR(2), bs.Normal(variance))
        for name, y in {"front": Y, "rear": Y + SPEND}.items():
            with pm.Model(name):
                model.build(y)
        idata = sample()
    fit = model.from_idata(idata, Y + SPEND, name="rear")
    ours, theirs = fit.idata["posterior"], idata["posterior"]
    assert_allclose(ours["level_sigma"] ** 2, theirs["variance"])
    assert_allclose(ours["noise_sigma"], theirs["variance"])
    assert_allclose(ours["ar_phi"], theirs["rear::ar_phi"])
    assert fit.priors["noise_sigma"] == "the PyMC model's variance"
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bs.load(tmp_path / "fit.nc").forecast(2).draws, fit.forecast(2).draws)
    with pytest.warns(bs.FitWarning, match="prior_predictive are left out"):
        assert "log_likelihood" in fit.to_arviz()
    with pytest.raises(ValueError, match=r"no variable 'ar_phi'.*name='front'"):
        model.from_idata(idata, Y)
    with pytest.raises(ValueError, match="other values than this y"):
        model.from_idata(idata, Y, name="rear")
    with pytest.raises(ValueError, match="no variable 'variance'"):
        model.from_idata(az.extract(idata).drop_vars("variance"), Y, name="front")
    with pytest.raises(TypeError, match="chain and draw"):
        model.from_idata({"variance": 1}, Y)


@uncompiled
@pytest.mark.parametrize(
    "form",
    ["centred", "noncentred", "partial", {"level": "disturbance"}, bs.Partial(0.3, 0.6)],
    ids=str,
)
def test_a_non_gaussian_fit_has_the_graphs_paths_in_any_form(form):
    model = bs.StateSpace(bs.Level() + bs.AR(1), bs.Poisson())
    with model.build(COUNTS, parameterisation=form):
        idata = sample()
    if isinstance(form, bs.Partial):
        with pytest.raises(ValueError, match="Give parameterisation="):
            model.from_idata(idata, COUNTS)
    fit = model.from_idata(
        idata, COUNTS, parameterisation=form if isinstance(form, bs.Partial) else "auto"
    )
    assert_allclose(fit.signal(), idata["posterior"]["signal"])


@uncompiled
def test_a_smooth_that_is_not_normal_has_the_graphs_curves():
    X = pd.DataFrame({"x": SPEND, "z": np.cos(np.arange(30) / 2)})
    model = bs.NonparametricRegression(["x", "z"], family=bs.StudentT())
    with model.build(Y.to_numpy(), X):
        idata = sample()
    assert_allclose(model.from_idata(idata, Y.to_numpy(), X).signal(), idata["posterior"]["signal"])


@uncompiled
def test_a_parameter_that_do_has_fixed_is_read_too():
    with pm.do(LEVEL.build(Y), {"noise_sigma": 0.8}):
        fit = LEVEL.from_idata(sample(), Y)
    assert_allclose(fit.idata["posterior"]["noise_sigma"], 0.8)


@uncompiled
def test_after_set_data_a_fit_has_the_priors_that_were_sampled(tmp_path):
    with pm.Model(coords={"year": Y.index}):
        LEVEL.build(data := pm.Data("series", Y, dims="year"))
        pm.set_data(
            {"series": 2 * NILE.iloc[:40].squeeze() / 100}, coords={"year": NILE.index[:40]}
        )
        idata = sample()
    fit = LEVEL.from_idata(idata, data)
    assert fit.y.index.equals(NILE.index[:40])
    fit.save(tmp_path / "fit.nc")
    later = bs.load(tmp_path / "fit.nc").update([60.0], progress=False)
    first = LEVEL.fit(Y, draws=10, progress=False)
    assert later.updated_by == "refitting"
    for each in (fit, later):
        pd.testing.assert_series_equal(each.priors, first.priors)


@uncompiled
def test_each_draw_has_its_own_offset_and_columns():
    """With next to no noise, the components of each draw must add up to y."""
    model = bs.StateSpace(bs.Level() + bs.Regression("x"), bs.Normal(1e-5))
    with pm.Model():
        X = {"x": SPEND ** pm.Normal("power", 1, 0.2)}
        model.build(Y, X, offset=pm.Normal("size") * np.cos(np.arange(30)))
        idata = sample()
    fit, draws = model.from_idata(idata, Y, X), idata["posterior"]
    parts = fit.components()
    effect = draws["regression_beta"].values * SPEND ** draws["power"].values[..., None]
    assert_allclose(parts["regression"], effect)
    assert_allclose(parts["level"] + effect + draws["y_offset"].values - Y.to_numpy(), 0, atol=1e-4)
    ahead = fit.forecast(1, {"x": [0], "offset": [0]}, draws=4000).draws[..., 0]
    assert_allclose(ahead.mean(), parts["level"][..., -1].mean(), atol=0.15)
    terms = fit.to_arviz(pointwise="one_step")["log_likelihood"]["y"][1, 2]
    params = {name: draws[name].values[1, 2] for name in ("level_sigma", "regression_beta")}
    given = {"x": SPEND ** draws["power"].values[1, 2]}
    assert_allclose(terms.sum(), model.loglike(Y - draws["y_offset"].values[1, 2], params, given))
    for call in (lambda: fit.update([9.0], {"x": [0], "offset": [0]}), fit.variation):
        with pytest.raises(ValueError, match="in your PyMC model"):
            call()
    assert len(fit.residual_tests())
    del idata["posterior"]["y_offset"]
    with pytest.raises(ValueError, match="no variable 'y_offset'"):
        model.from_idata(idata, Y, X)


@uncompiled
def test_a_y_that_was_sampled_is_refused():
    with pm.Model():
        LEVEL.build(Y.to_numpy() - pm.Normal("size") * SPEND)
        idata = sample()
    with pytest.raises(ValueError, match="as offset="):
        LEVEL.from_idata(idata, Y)
