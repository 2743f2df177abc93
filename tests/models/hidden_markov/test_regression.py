"""Lags, regressors, and transitions that X drives."""

import ast
import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from montecarlo import LIMIT, assert_same_means
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.tsa import regime_switching

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

QUIET = {"seed": 1, "progress": False}
PEER = Path(regime_switching.__file__).parent / "tests"


def kept(module, *names):
    """Lists of numbers in a module of statsmodels' tests, which cannot be imported under ours."""
    body = ast.parse((PEER / f"test_markov_{module}.py").read_text(encoding="utf-8")).body
    found = {x.targets[0].id: ast.unparse(x.value) for x in body if isinstance(x, ast.Assign)}
    return [np.array(eval(found[name], {"np": np})) for name in names]


GNP, *HAMILTONS = kept("autoregression", "rgnp", "hamilton_ar4_filtered", "hamilton_ar4_smoothed")


def flat(values):
    return np.hstack([np.ravel(each) for each in values.values()])


def test_hamiltons_model_of_gnp():
    """The figures are those of EViews, as statsmodels keeps them."""
    found = bs.HiddenMarkov(2, lags=4).mle(GNP)
    assert found.converged
    assert found.loglike == pytest.approx(-181.26339, abs=1e-5)
    phi, sigma = [0.013486, -0.057521, -0.246983, -0.212923], np.exp(-0.262658)
    assert_allclose(
        flat(found.params), [-0.358811, 1.163516, *phi, sigma, 0.754673, 0.904085], atol=1e-5
    )
    assert_allclose(found.se["regime_location"], [0.2645396, 0.0745187], atol=1e-5)
    assert_allclose(
        [found.probabilities(filtered=x)[1][4:] for x in (True, False)], HAMILTONS, atol=1e-5
    )


def test_filardos_model_of_production():
    table = pd.read_csv(PEER / "results/mar_filardo.csv")
    table = table.assign(leading=table.dmdlleading.shift())[1:]
    model = bs.HiddenMarkov(2, lags=4, stay_regressors=["leading"])
    theirs = {
        "regime_location": [-0.865888, 0.517298],
        "ar_phi": [0.189474, 0.079344, 0.110944, 0.122251],
        "noise_sigma": np.exp(-0.362469),
        "stay_intercept": [1.6493936, 4.35941747],
        "stay_beta": [[-0.9945672, 1.7702123]],
    }
    found = model.mle(table.dlip, table)
    assert found.converged
    assert found.loglike == pytest.approx(-586.5718, abs=1e-4)
    assert_allclose(flat(found.params), flat(theirs), atol=1e-4)

    location, phi, sigma, intercept, slopes = theirs.values()
    fixed = {"location": location, "phi": phi, "stay_intercept": intercept, "stay_beta": slopes}
    found = dataclasses.replace(model, family=bs.Normal(sigma), **fixed).mle(table.dlip, table)
    assert_allclose(found.probabilities()[1][4:], table.smoothed_0[4:], atol=1e-5)
    assert_allclose(found.transition()[0, 0, 4:, 1, 1], table.transition_00[4:], atol=1e-5)


def test_a_rule_for_the_federal_funds_rate():
    """The figures are Stata's, as statsmodels keeps them."""
    rate, gap, inflation = kept("regression", "fedfunds", "ogap", "inf")
    X = pd.DataFrame({"gap": gap, "inflation": inflation}).fillna(0)[3:]
    switching = ["location", "lags", "regressors"]
    model = bs.HiddenMarkov(2, switching=switching, lags=1, form="intercept", regressors=list(X))
    found = model.mle(pd.Series(rate)[3:], X)
    assert found.loglike == pytest.approx(-229.25614, abs=1e-5)
    assert_allclose(found.params["regime_phi"], [[0.9292574, 0.8314458]], atol=1e-5)


# A short series, whose every path of regimes can be listed. Two more times are to come.
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(11, 3)), columns=["a", "b", "z"])
Y = np.where(np.arange(9) == 4, np.nan, RNG.normal(size=9))
PARAMS = {
    "regime_location": np.array([-0.5, 0.8]),
    "regime_beta": np.array([[0.3, -0.6]]),
    "regression_beta": np.array([0.4]),
    "regime_phi": np.array([[0.5, -0.2], [0.1, 0.3]]),
    "noise_sigma": np.array([0.7, 1.1]),
    "stay_intercept": np.array([1.0, 0.4]),
    "stay_beta": np.array([[0.9, -1.2]]),
}


def rich(form, lags=2, **priors):
    switching = ["location", "scale", "a", *["lags"] * bool(lags)]
    terms = {"lags": lags, "form": form, "regressors": ["a", "b"], "stay_regressors": "z"}
    params = {name: x for name, x in PARAMS.items() if lags or name != "regime_phi"}
    return bs.HiddenMarkov(2, switching=switching, **terms, **priors), params


def enumerated(y, form, lags=2):
    """Every path, with its prior and the density and signal at each time (1 and NaN if none)."""
    n, (a, b, z) = len(y), X[: len(y)].to_numpy().T
    paths = np.array(list(itertools.product((0, 1), repeat=n)))
    stay = expit(PARAMS["stay_intercept"] + z[:, None] * PARAMS["stay_beta"])
    stays = stay[np.arange(1, n), paths[:, :-1]]
    prior = np.where(np.diff(paths) == 0, stays, 1 - stays).prod(axis=1)
    prior *= (1 - stay[0, 1 - paths[:, 0]]) / (2 - stay[0].sum())
    mean = PARAMS["regime_location"][paths] + PARAMS["regime_beta"][0, paths] * a + 0.4 * b
    past, signal = y - mean * (form == "mean"), mean.copy()
    for j in range(1, lags + 1):
        signal[:, j:] += PARAMS["regime_phi"][j - 1, paths[:, j:]] * past[:, :-j]
    signal[:, :lags] = np.nan
    density = np.nan_to_num(stats.norm.pdf(y, signal, PARAMS["noise_sigma"][paths]), nan=1.0)
    return paths, prior, density, signal


def bound(model, params, y=Y):
    problem = model._bind(model._prepare(y, X[: len(y)], "auto"))
    return problem, problem.space.theta(params)


@pytest.mark.parametrize(("form", "lags"), [("mean", 2), ("intercept", 2), ("mean", 0)])
def test_against_every_path(form, lags):
    paths, prior, density, signal = enumerated(Y, form, lags)
    joint, (problem, theta) = prior * density.prod(axis=1), bound(*rich(form, lags))
    assert problem.loglike(theta) == pytest.approx(np.log(joint.sum()), rel=1e-12)
    smoothed = problem.probabilities(theta[None], smoothed=True)[:, 1]
    assert_allclose(smoothed, joint @ paths / joint.sum())
    best = problem.histories.regime(problem.passes(theta).paths(1, None)[0])
    assert (best == paths[joint.argmax()]).all()

    counted, so_far = np.isfinite(Y + signal[0]), prior[:, None] * density.cumprod(axis=1)
    steps = np.diff(np.log(so_far.sum(axis=0)), prepend=0)
    left_out = np.log(joint.sum() / (joint @ (1 / density)))
    for asked, expected in (("one_step", steps), ("loo", steps if lags else left_out)):
        found = problem.conditionals(theta[None], asked, RNG).logpdf[0]
        assert_allclose(found, np.where(counted, expected, np.nan))
    before, places = so_far / density, stats.norm.cdf(Y, signal, PARAMS["noise_sigma"][paths])
    assert_allclose(problem.residuals(theta), stats.norm.ppf(np.average(places, 0, before)))

    transform = ParameterTransform(problem.space)
    u, prior_too = transform.unconstrain(theta), problem.log_density(plain(transform))
    slopes = [(prior_too(u + h)[0] - prior_too(u - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(u))]
    assert_allclose(prior_too(u)[1], slopes, atol=1e-6)
    assert problem.likelihood(theta)[0][0] == pytest.approx(np.log(joint.sum()), rel=1e-12)
    problem._complete.series[:, -2:] = np.eye(2)[paths[77]]
    assert problem._complete(theta)[0][0] == pytest.approx(np.log(joint[77]), rel=1e-12)


@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize("ends_in_gap", [False, True])
def test_a_forecast_has_the_mean_that_every_path_gives(form, ends_in_gap):
    y = np.r_[Y, np.nan, np.nan]
    paths, prior, density, _ = enumerated(y, form)
    weights = prior * density.prod(axis=1)
    filled = np.tile(y, (len(paths), 1))
    for t in (9, 10):  # given the path, each value's mean follows from those before
        filled[:, t] = enumerated_signal(filled, form, t)
    fixed = {name.removeprefix("regime_"): x for name, x in PARAMS.items()}
    fixed["beta"] = [fixed["beta"][0], fixed.pop("regression_beta")[0]]
    model = rich(form, family=bs.Normal(fixed.pop("noise_sigma")), **fixed)[0]
    n = 9 + ends_in_gap
    found = model.mle(y[:n], X[:n]).forecast(11 - n, X[n:], draws=40_000)
    for draws, exact in ((found.draws, filled), (found.components["regime"], paths)):
        draws, exact = draws.values[0], np.average(exact[:, n:], 0, weights)
        assert (np.abs(draws.mean(axis=0) - exact) < LIMIT * draws.std(axis=0) / 200).all()


def enumerated_signal(filled, form, t):
    paths = np.array(list(itertools.product((0, 1), repeat=11)))
    mean = PARAMS["regime_location"][paths] + PARAMS["regime_beta"][0, paths] * X.a.to_numpy()
    mean += 0.4 * X.b.to_numpy()
    past = (filled - mean * (form == "mean"))[:, [t - 1, t - 2]]
    return mean[:, t] + (PARAMS["regime_phi"][:, paths[:, t]].T * past).sum(axis=1)


@pytest.mark.parametrize("form", ["mean", "intercept"])
def test_a_simulation_has_normal_residuals(form):
    model, params = rich(form)
    columns = pd.DataFrame(np.random.default_rng(1).normal(size=(5000, 3)), columns=X.columns)
    drawn = model.simulate(5000, params, columns, seed=1)
    problem = model._bind(model._prepare(drawn.y, columns, "auto"))
    residuals = problem.residuals(problem.space.theta(params))[2:]
    assert stats.kstest(residuals, "norm").pvalue > 1e-4
    regime, z = drawn.regime.to_numpy(), columns.z.to_numpy()[1:]
    chance = expit(PARAMS["stay_intercept"][regime[:-1]] + PARAMS["stay_beta"][0, regime[:-1]] * z)
    for x in (
        residuals[1:] * residuals[:-1],
        ((np.diff(regime) == 0) - chance) * z * (regime[:-1] - 0.5),
    ):
        assert abs(x.mean()) < LIMIT * x.std() / np.sqrt(len(x))


def test_the_graph_follows_new_data():
    model = rich("mean")[0]
    with pm.Model() as graph:
        model.build(
            pm.Data("data", np.nan_to_num(Y)), {name: pm.Data(name, x[:9]) for name, x in X.items()}
        )
        other, columns = np.linspace(2, -1, 9) ** 2, X[2:].reset_index(drop=True)
        pm.set_data({"data": other, **{name: x.to_numpy() for name, x in columns.items()}})
    outputs = graph.replace_rvs_by_values([graph[name] for name in PARAMS])
    mode = pytensor.compile.mode.Mode("py", None)
    evaluate = pytensor.function(graph.value_vars, [graph.observedlogp, *outputs], mode=mode)
    rng = np.random.default_rng(2)
    found, *values = evaluate(
        *(
            rng.normal(size=(2,) * x.ndim if x.name != "regression_beta" else 1)
            for x in graph.value_vars
        )
    )
    assert found == pytest.approx(
        model.loglike(other, dict(zip(PARAMS, values, strict=True)), columns)
    )


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_other_verbs(tmp_path):
    model, params = rich("mean", beta={"a": bs.priors.Normal(0, 1)})
    days = pd.date_range("2001", periods=122, freq="MS", name="date")
    columns = pd.DataFrame(np.random.default_rng(1).normal(size=(122, 3)), days, X.columns)
    y = model.simulate(122, params, columns, seed=1).y
    fit = model.fit(y[:119], columns, draws=60, tune=60, chains=1, sampler="nuts", **QUIET)
    fit.update(y[119:120], columns, progress=False).save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert (
        again.model
        == model
        == eval(repr(model), vars(bs.priors) | {"HiddenMarkov": bs.HiddenMarkov})
    )
    assert again.to_arviz()["posterior"]["regime_phi"].dims[2:] == ("lag", "regime")
    assert np.isfinite(again.forecast(2, columns).draws).all()
    noise = (y[:119].to_numpy() - fit.signal().values[0])[:, 2:] / fit.components()["scale"].values[
        0, :, 2:
    ]
    assert 0.8 < noise.std() < 1.2
    assert (model.prior_predictive(y, columns, draws=5).draws[..., :2] == y.to_numpy()[:2]).all()


@pytest.mark.slow
def test_the_command_line(tmp_path):
    days = pd.date_range("2001", periods=len(GNP), freq="MS", name="date")
    columns = pd.DataFrame(np.random.default_rng(1).normal(size=(len(GNP), 3)), days, X.columns)
    y = pd.Series(GNP, days)
    columns.assign(y=y.where(days < days[-2])).to_csv(tmp_path / "data.csv")
    kind = "hidden-markov(2, lags=1, regressors=[a], stay_regressors=z, switching=[location, a])"
    words = ["fit", str(tmp_path / "data.csv"), "--column", "y", "--kind", kind, "--forecast", "2"]
    short = ["--draws", "30", "--tune", "30", "--chains", "1", "--sampler", "nuts"]
    assert main([*words, *short, "--out", str(tmp_path / "out")]) == 0
    assert "stay_beta[z][1]" in bs.load(tmp_path / "out/fit.nc").summary().index


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_samplers_agree():
    model, params = rich("mean")
    columns = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 3)), columns=X.columns)
    y, found = model.simulate(60, params, columns, seed=1).y, []
    for sampler, form in (("nuts", "marginal"), ("gibbs", "centred")):
        options = {"sampler": sampler, "parameterisation": form, "draws": 4000, "chains": 2}
        thetas = model.fit(y, columns, **options, **QUIET)._draws.thetas
        found.append({(i, p): thetas[..., i] ** p for i in range(thetas.shape[2]) for p in (1, 2)})
    assert_same_means(*({str(key): x for key, x in each.items()} for each in found))


DATED = pd.Series(GNP, pd.period_range("1951Q2", periods=len(GNP), freq="Q"), name="z")
HOLED = DATED.drop(DATED.index[9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bs.HiddenMarkov(3, lags=6), "form='intercept'"),
        (lambda: bs.HiddenMarkov(2, bs.Poisson(), lags=1), "name it in regressors"),
        (lambda: bs.HiddenMarkov(2, switching="lags"), "should name some of"),
        (lambda: bs.HiddenMarkov(2, phi=0.5), "there are none"),
        (lambda: bs.HiddenMarkov(2, lags=1, phi=[0.1, 0.5]), "make that item a list"),
        (lambda: bs.HiddenMarkov(2, lags=1, phi=[[0.1, 0.5]]), "Add 'lags' to switching"),
        (lambda: bs.HiddenMarkov(2, regressors="x", beta={"w": 1}), "not in"),
        (lambda: bs.HiddenMarkov(2, regressors=["x", "x"]), "different names"),
        (lambda: bs.HiddenMarkov(2, regressors="location"), "Rename that column"),
        (lambda: bs.HiddenMarkov(2, stay_regressors="z", stay=0.9), "give stay_intercept"),
        (lambda: bs.HiddenMarkov(2, lags=4).fit(GNP[:4]), "none does"),
        (lambda: bs.HiddenMarkov(2, stay_regressors="z").fit(HOLED, HOLED), "needs 'z' at 1953Q3"),
        (lambda: bs.HiddenMarkov(2, regressors="z").mle(DATED, 0 * DATED + 1), "collinear"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
