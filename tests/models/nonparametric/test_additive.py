"""What a user does with an additive model."""

import functools
import pickle
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from additive_examples import examples, table
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import linalg, special, stats
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Model
from bayes_ssm import Smooth, Surface
from bayes_ssm.cli import main
from bayes_ssm.models.nonparametric.additive.chain import AdditiveChain

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
QUICK = {"seed": 1, "progress": False, "draws": 250, "tune": 400, "chains": 2}
CASES = examples(300)
X = table(300)


@functools.cache
def fitted(name):
    model, X, _, y = CASES[name]
    return model.fit(y, X, **QUICK)


@pytest.mark.parametrize("name", CASES)
def test_the_truth_is_found_and_the_residuals_are_normal(name):
    (_, X, signal, y), fit = CASES[name], fitted(name)
    band = fit.predict(X).summary()
    errors = band["mean"].to_numpy() - signal
    assert np.mean(abs(errors) < 3 * band.sd.to_numpy()) > 0.95
    assert errors.std() < signal.std() / 3
    assert stats.kstest(fit.residuals(), "norm").pvalue > 1e-3
    parts = fit.components(draws=20)
    assert_allclose(parts.to_dataarray().sum("variable"), fit.signal(draws=20), atol=1e-9)
    new = fit.predict(X, of="observation").draws.values
    assert (
        np.mean((np.quantile(new, 0.025, (0, 1)) <= y) & (y <= np.quantile(new, 0.975, (0, 1))))
        > 0.93
    )
    if name != "own family":
        gap = (new - fit.predict(X, of="mean").draws.values).ravel()
        assert abs(gap.mean()) < LIMIT * gap.std() / len(gap) ** 0.5


@pytest.mark.parametrize("name", CASES)
def test_it_is_saved_and_goes_to_arviz(name, tmp_path):
    (model, X, _, y), fit = CASES[name], fitted(name)
    fit.save(tmp_path / "fit.nc")
    for other in (bs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (other.model, repr(other)) == (model, repr(fit))
        assert other.predict(X[:9], of="observation").draws.equals(
            fit.predict(X[:9], of="observation").draws
        )
    tree = fit.to_arviz()
    assert tree["prior_predictive"]["y"].shape == (1, 500, len(y))
    loo = az.loo(tree, pointwise=True)
    assert np.mean(loo.pareto_k.values < 0.7) > 0.97


def test_integrated_errors_against_dense_algebra():
    y, phi = CASES["errors"][3].where(X.index != 9), [0.9, -0.3]
    fit = Model("a", family=bs.Normal(0.3), errors=bs.AR(2, phi=phi, sigma=0.3)).fit(y, X, **QUICK)
    response = lfilter([0.3], [1, -0.9, 0.3], np.arange(600) == 0)
    covariance = linalg.toeplitz(np.correlate(response, response, "full")[599:899])
    P = np.linalg.inv((covariance + 0.09 * np.eye(300))[np.ix_(y.notna(), y.notna())])
    left = (y.values - fit.predict(X).draws.values)[..., y.notna()]
    exact = stats.norm.logpdf(left @ P / np.diag(P), 0, np.diag(P) ** -0.5)
    assert_allclose(fit.to_arviz()["log_likelihood"]["y"], exact, atol=1e-8)


def test_the_draws_do_not_depend_on_how_they_are_batched(monkeypatch):
    (model, X, _, y), whole, advance = CASES["poisson"], fitted("poisson"), AdditiveChain.advance

    def singly(chain, out, tuning):
        return all(advance(chain, row[None], tuning) for row in out)

    monkeypatch.setattr(AdditiveChain, "advance", singly)
    assert model.fit(y, X, **QUICK).signal().equals(whole.signal())


def test_a_cyclic_curve_joins_up():
    for of in ("curve", "derivative"):
        draws = fitted("cyclic").predict({"a": [0, 1 - 1e-9, 0.3, -4.7]}, term="a", of=of).draws
        assert_allclose(draws[..., 0::2], draws[..., 1::2], atol=1e-6)


def test_every_draw_of_a_monotone_curve_is_monotone():
    draws = fitted("monotone").predict({"a": np.linspace(-1, 2, 500)}, term="a").draws
    assert np.diff(draws).max() <= 1e-12


def test_an_adaptive_curve_keeps_a_jump():
    curve = fitted("adaptive").predict({"t": [0.1, 0.39, 0.41, 0.9]}, term="t").summary()["mean"]
    assert_allclose(curve, [0, 0, 2, 2], atol=0.2)


def test_a_difference_between_categories():
    fit = fitted("by category")
    band = fit.difference({"sex": "M"}, {"sex": "F"}).summary(0.99, simultaneous=True)
    assert ((band.lower < 2 * band.index**2) & (2 * band.index**2 < band.upper)).all()
    assert (band.lower[0.7:] > 0).all()
    each = [fit.predict(term=f"a:sex={x}").summary()["mean"] for x in "MF"]
    assert_allclose(band["mean"], each[0] - each[1], atol=1e-9)
    assert_allclose(fit.predict(term="a:sex").summary()["mean"], np.r_[each[1], each[0]])
    with pytest.raises(ValueError, match="one value for the same"):
        fit.difference({"sex": "M"}, {"a": 1})


def test_a_difference_on_the_exact_route():
    fit = Model("a", linear="z").fit(CASES["cyclic"][3], X, **QUICK)
    found = fit.difference({"z": 1}, {"z": 0}).draws[..., 7]
    assert_allclose(found, fit.idata.posterior["regression_beta"][..., 0], atol=1e-9)
    assert_allclose(fit.term_summary().edf.sum() + 1, fit.edf)


def test_unseen_categories():
    fit, new = fitted("groups"), X.iloc[[0] * 4].assign(school=[X.school[0], 98, 99, 99])
    effects = fit.predict(new, term="school").draws.values
    assert_allclose(effects[..., 2], effects[..., 3])
    scaled = effects[..., 1:3] / fit.idata.posterior["group_sigma"].values
    assert stats.kstest(scaled.ravel(), "norm").pvalue > 1e-3
    assert effects[..., 0].std() < effects[..., 1].std()
    with pytest.raises(ValueError, match=r"'X', which the fit never saw.*groups="):
        fit.predict(new.assign(sex="X"))


def test_a_categorical_sets_the_baseline_and_rows_with_no_y_are_left_out():
    y = CASES["by category"][3].where(X.index > 4)
    data = X.assign(sex=pd.Categorical(X.sex.where(X.index > 0, "?"), ["M", "?", "F"]))
    fit = Model("a", linear="sex").fit(y, data, **QUICK)
    assert [x for x in fit.summary().index if "beta" in x] == ["regression_beta[sex=F]"]
    assert len(fit.residuals()) == 295
    with pytest.raises(ValueError, match="never saw"):
        fit.predict(data)


def test_selection():
    y = np.sin(6 * X.a) + X.b + np.random.default_rng(0).normal(0, 0.4, 300)
    chances = Model(["a", "b", "z"]).fit(y, X, **QUICK).selection()
    assert chances.idxmax(axis=1).to_dict() == {"a": "curved", "b": "linear", "z": "absent"}
    assert_allclose(chances.sum(axis=1), 1)


def test_errors_follow_the_dates():
    e = lfilter([0.3], [1, -0.8], np.random.default_rng(0).normal(size=300))
    data = X.assign(y=np.sin(4 * X.t) + e).set_axis(pd.date_range("2020", periods=300))
    with pytest.warns(bs.FitWarning, match=r"errors=AR\(1\)"):
        naive = Model("t", linear="sex").fit(data.y, data, **QUICK)
    mixed = data.drop(data.index[100:120]).sample(frac=1, random_state=0)
    fit = Model(["t", bs.AR(1)]).fit(mixed.y, mixed, **QUICK)
    phi = fit.summary().loc["ar_phi"]
    assert abs(phi["mean"] - 0.8) < 3 * phi.sd < 0.3
    assert fit.edf < 10 < 30 < naive.edf
    assert fit.residual_tests().pvalue["serial correlation"] > 0.01


def test_the_motorcycle_band_narrows_and_wins():
    data = bs.datasets.load("mcycle")
    moving = Model("times", scale="times").fit(data.accel, data, seed=1)
    constant = Model("times").fit(data.accel, data, seed=1)
    band = moving.predict(data, of="observation").summary(0.9).reset_index()
    assert (band.upper - band.lower)[band.times < 14].mean() < 10
    assert 0.87 < data.accel.reset_index(drop=True).between(band.lower, band.upper).mean() < 0.97
    ranking = az.compare({"moving": moving.to_arviz(), "constant": constant.to_arviz()})
    assert ranking.index[0] == "moving"
    assert abs(ranking.elpd_diff).max() > 3 * ranking.dse.max()
    assert not moving.warnings


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    model, _, _, y = CASES["groups"]
    other = X.assign(a=X.a / scale, z=X.z * scale)
    theirs = model.fit(scale * (y + 100), other, **QUICK).predict(other).summary()
    ours = fitted("groups").predict(X).summary()
    gap = (theirs["mean"].values / scale - 100 - ours["mean"].values) / ours.sd.values
    assert abs(gap).max() < LIMIT * (2 / 500) ** 0.5


def test_simulate():
    model = Model(Smooth("a", by="sex"), family=bs.Binomial(50), groups="school")
    params = {"eta": [1e-5, 1e-20], "group_sigma": 0.5, "regression_beta": 1.0}
    data = model.simulate(300, params, X, seed=1, start={"intercept": -1})
    assert_allclose(data.regression + data.intercept, (X.sex == "M") - 1.0, atol=1e-9)
    assert abs(data.smooth[X.sex == "M"]).max() < 1e-4 < abs(data.smooth).max()
    p = special.expit(data.drop(columns="y").sum(axis=1))
    assert abs(np.std((data.y - 50 * p) / np.sqrt(50 * p * (1 - p))) - 1) < 0.15


def test_the_way_back_from_the_graph():
    import pymc as pm

    model, _, _, y = CASES["binomial"]
    with model.build(y, X, offset=X["shift"]) as graph:
        prior = pm.sample_prior_predictive(
            20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    idata = type("Draws", (), {"posterior": prior.prior, "constant_data": prior.constant_data})
    fit = model.from_idata(idata, y, X)
    assert_allclose(fit.signal(), prior.prior["signal"], atol=1e-8)
    assert graph["y"].owner.op.name == "binomial"
    with pm.Model(), pytest.raises(ValueError, match="cannot be a tensor"):
        model.build(y, {**X, "a": pm.Data("a", X.a)})


@pytest.mark.parametrize(
    ("model", "y", "doubt"),
    [
        (Model("a", family=bs.Poisson()), np.random.default_rng(0).geometric(0.1, 300), "overdisp"),
        (Model(Smooth("a", period=24)), X.z, "covers only"),
        (Model("a", family=bs.Poisson()), np.round(1e3 + 500 * X.z), "overdisp"),
        (Model("trials", family=bs.Binomial()), X.trials > 4, "perfectly"),
        (Model("a", linear="sex", family=bs.Binomial()), (X.sex == "M") & (X.z > 0.5), "'F'"),
        (Model(Smooth("a", knots=8)), np.sin(20 * X.a) + 0.01 * X.z, "finer detail"),
    ],
)
def test_doubts(model, y, doubt):
    with pytest.warns(bs.FitWarning, match=doubt):
        model.fit(y, X, **QUICK)


BAD = [
    (lambda: Smooth("a", period=0), "period should be"),
    (lambda: Smooth("a", shape="convex"), "'increasing' or"),
    (lambda: Smooth("a", period=1, adaptive=True), "only one of"),
    (lambda: Surface("a", "a"), "two columns"),
    (lambda: Model(Smooth("a", 3, adaptive=True)), "order 1 or 2"),
    (lambda: Model("a", scale="a", family=bs.Poisson()), "needs a family with a sigma"),
    (lambda: Model("a", errors=bs.Level()), "autoregression"),
    (lambda: Model("a", linear="sex", groups="sex"), "in groups and in another"),
    (lambda: Model("a", groups="sex", first=(0, 1)), "one plain curve"),
    (lambda: Model("a", family=bs.Poisson()).fit(X.z, X), "needs counts"),
    (lambda: Model("sex").fit(X.z, X), "'sex'"),
    (
        lambda: Model("a", groups="sex").fit(X.z, X.assign(sex=X.sex.shift())),
        "no category at row 0",
    ),
    (lambda: Model("a", linear="w").fit(X.z, X.assign(w="same")), "only one value"),
    (lambda: Model("a", linear=["sex", "w"]).fit(X.z, X.assign(w=X.sex)), "collinear"),
    (lambda: Model("a", groups="sex").mle(X.z, X), "use `fit`"),
    (lambda: Model("a", groups="sex").fit(X.z, X, sampler="independent"), "These work"),
    (lambda: Model("a", offset="w").fit(X.z, X.assign(w=-np.inf)), "'w'"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[case[1] for case in BAD])
def test_bad_input(call, message, monkeypatch):
    monkeypatch.setattr("bayes_ssm.models.sampling._draws", lambda *_: pytest.fail("It began."))
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_plots():
    fit = fitted("groups")
    curve, line, *_ = axes = fit.plot().axes
    assert [ax.get_title("left").split(",")[0] for ax in axes] == ["a", "z", "sex", "school"]
    mean, dots, rug = curve.lines
    partial = dots.get_ydata() - np.interp(dots.get_xdata(), *mean.get_data())
    assert abs(partial.std() - 0.4) < 0.05
    assert_allclose(rug.get_xdata(), np.sort(X.a))
    assert np.ptp(line.lines[0].get_ydata()) == pytest.approx(1, abs=0.25)
    assert fitted("surface").predict().plot().axes[0].get_ylabel() == "b"
    assert len(fitted("by category").predict().plot().axes[0].lines) == 2
    assert len(fitted("poisson").plot_residuals().axes) == 4
    assert len(fitted("scale").plot_eta().axes) == 2
    assert "group_sigma" in fit._repr_html_()
    plt.close("all")


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt.Figure, "savefig", lambda _, path, **__: path.write_bytes(b"picture"))
    X.assign(y=CASES["poisson"][3]).to_csv("rows.csv", index=False)
    X[:3].assign(school=99).to_csv("new.csv", index=False)
    words = "smooth rows.csv --y y --x smooth(a,period=1,by=sex) --x surface(b,z) --groups school"
    words += " --family poisson --offset shift --seed 1 --draws 100 --tune 100 --chains 1"
    assert main([*words.split(), "--predict", "new.csv", "--out", "here"]) == 0, capsys.readouterr()
    terms = [Smooth("a", period=1, by="sex"), Surface("b", "z")]
    model = Model(terms, family=bs.Poisson(), groups="school", offset="shift")
    assert bs.load("here/fit.nc").model == model
    assert set(pd.read_csv("here/curve.csv").column) == {"a:sex=F", "a:sex=M"}
    assert len(pd.read_csv("here/surface.csv")) == 1600
    assert len(pd.read_csv("here/predictions.csv")) == 3
    assert all(
        term in Path("here/report.html").read_text() for term in pd.read_csv("here/terms.csv").term
    )
    words = "smooth rows.csv --y b --x t --linear school --category school --scale a --errors ar(1)"
    assert main([*words.split(), "--select", "--draws", "50", "--tune", "50", "--out", "here"]) == 0
    assert "regression_beta[school=7]" in capsys.readouterr().out
    assert list(pd.read_csv("here/terms.csv")) == ["term", "edf", "absent", "linear", "curved"]
    assert not Path("here/surface.csv").exists()
