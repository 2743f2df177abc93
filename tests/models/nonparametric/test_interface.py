"""The usual verbs, bad input, the PyMC graph and the command."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from dense_curves import chapter, covariance
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Smooth
from bayes_ssm.cli import main
from bayes_ssm.priors import Gamma, HalfNormal, LogNormal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
DATA = chapter(60, even=False)
QUICK = {"seed": 1, "progress": False, "draws": 50, "tune": 50, "chains": 2}
SAVED = Path(__file__).parents[2] / "saved"
RESULTS = {
    "fit": lambda y, X: Smooth("x", "cubic", ["z"]).fit(y, X, **QUICK),
    "estimate": lambda y, X: Smooth("x", 2, ["z"], first=(0, 10)).empirical_bayes(y, X),
    "curves": lambda y, X: Smooth(["x", "z"], family=bs.Tobit(lower=-2)).fit(y, X, **QUICK),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_loaded_result_is_the_saved_one(kind, tmp_path):
    saved = RESULTS[kind](DATA.y, DATA)
    saved.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, repr(loaded)) == (type(saved), saved.model, repr(saved))
    assert loaded.predict(of="observation").draws.equals(saved.predict(of="observation").draws)
    assert loaded.components(draws=8).equals(saved.components(draws=8))
    with pytest.raises(TypeError, match="predict"):
        loaded.forecast(3)


@pytest.mark.parametrize("kind", RESULTS)
def test_format_one_still_loads(kind):
    loaded = bs.load(SAVED / f"format-1-regression-{kind}.nc")
    found = loaded.predict({"x": [-0.1, 0.5, 1.2], "z": [0, 1, 0.5]}).summary()
    expected = pd.read_csv(SAVED / f"format-1-regression-{kind}-prediction.csv")
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("kind", RESULTS)
def test_the_order_and_labels_of_rows_do_not_matter(kind):
    data = DATA.round({"x": 1})
    plain, mixed = RESULTS[kind](data.y, data), data.sample(frac=1, random_state=0)
    repeated = mixed.set_axis(["a", "b"] * 30)
    gap = pd.concat([data, pd.DataFrame({"x": [7.0], "z": [0.0]})], ignore_index=True)
    for y, X in ((mixed.y, mixed), (mixed.y, data), (repeated.y, repeated), (gap.y, gap)):
        assert RESULTS[kind](y, X).predict(DATA).draws.equals(plain.predict(DATA).draws)
    assert_allclose(RESULTS[kind](mixed.y, mixed).signal(), plain.signal()[..., mixed.index])


@pytest.mark.parametrize("family", [None, bs.StudentT()])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_other_units_give_the_same_fit(family, scale):
    model, other = Smooth("x", 2, ["z"], family), DATA.assign(x=DATA.x / scale, z=DATA.z * scale)
    plain = model.fit(DATA.y, DATA, **QUICK).predict(DATA).draws
    scaled = model.fit(scale * (DATA.y + 100), other, **QUICK).predict(other).draws
    assert_allclose(scaled / scale - 100, plain, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 4, "cubic"])
@pytest.mark.parametrize("far", [-1e3, 1e3])
def test_one_far_row_leaves_the_rest_of_the_curve(order, far):
    data = chapter(200, even=False)
    wide = pd.concat([data, pd.DataFrame({"x": [far], "y": [0.0]})], ignore_index=True)
    near = Smooth("x", order).mle(data.y, data).predict(data).summary()
    for found in (
        Smooth("x", order).mle(wide.y, wide),
        Smooth("x", order).fit(wide.y, wide, **QUICK),
    ):
        assert (abs(found.predict(data).summary()["mean"] - near["mean"]) < near.sd).all()


def test_fixed_parameters():
    model = Smooth("x", family=bs.Normal(0.3), eta=0.01)
    exact = model.empirical_bayes(DATA.y, DATA).predict().summary()
    drawn = model.fit(DATA.y, DATA, seed=1).predict().summary()
    assert (abs(drawn["mean"] - exact["mean"]) < 4.5 * exact.sd / 4000**0.5).all()
    probit = Smooth("x", family=bs.Probit(), eta=0.01).fit(DATA.y > 0, DATA, **QUICK)
    assert probit.predict().draws.std("draw").min() > 0
    line = Smooth("x", eta=0).fit(DATA.y, DATA, **QUICK)
    assert_allclose(np.diff(line.predict().draws, 2), 0, atol=1e-12)
    assert_allclose(line.edf, 2)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_simulated_differences_are_white_noise(order):
    X, params = {"x": np.arange(400.0) * 3}, {"eta": 4.0, "noise_sigma": 0.5}
    data = Smooth("x", order).simulate(400, params, X, seed=1, start={"smooth": 7})
    shocks = np.diff(data.smooth, order)
    assert data.smooth[0] == 7
    assert stats.kstest(shocks, "norm").pvalue > 1e-4
    assert abs(np.corrcoef(shocks[1:], shocks[:-1])[0, 1]) < 4.5 / 20
    assert stats.kstest((data.y - data.smooth) / 0.5, "norm").pvalue > 1e-4


BAD = [
    (Smooth("x", 3), DATA.y, {"x": np.arange(60) % 3}, "3 distinct values.*at least 4"),
    (Smooth("x"), DATA.y, {"x": np.ones(60)}, "1 distinct value,"),
    (Smooth("x"), DATA.y, {"x": DATA.x.where(DATA.index != 7)}, r"'x'.*\(NaN\) at row 7"),
    (Smooth("x", linear="x"), DATA.y, DATA, "already spans the linear term 'x'"),
    (Smooth("x", 3, "z"), DATA.y, DATA.assign(z=DATA.x**2), "already spans.*quadratic"),
    (Smooth("x", 1, "z"), DATA.y, DATA.assign(z=2), "already spans.*level"),
    (Smooth("x", 1, "z", bs.Probit()), DATA.y > 0, DATA.assign(z=0), "already spans"),
    (Smooth(["x", "z"], 1), DATA.y, DATA.assign(z=-DATA.x), "collinear"),
    (Smooth("x", family=bs.Probit()), DATA.y, DATA, "must be 0 or 1"),
    (Smooth("x", family=bs.Tobit()), DATA.y, DATA, "beyond the limits"),
    (Smooth("x", family=bs.Tobit()), np.r_[1, 2, np.zeros(58)], DATA, "not censored"),
    (Smooth("x", family=bs.Normal(0)), DATA.y, DATA, "needs noise"),
    (Smooth("x", 4, eta=1e30), DATA.y, DATA, "too large"),
    (Smooth("x", eta=-1), DATA.y, DATA, "eta should lie"),
    (Smooth("x"), 2 * DATA.x, DATA, "exactly on a straight line"),
    (Smooth("x"), DATA.y[:3], DATA[:3], "too short"),
    (Smooth("x"), DATA.y.to_numpy()[:9], DATA, "does not line up"),
    (Smooth("x"), DATA.y[5:25], DATA[10:30], "no row for"),
    (Smooth("w"), DATA.y, DATA, "no column 'w'"),
    (Smooth("x"), DATA.y, None, "no X was given"),
]


@pytest.mark.parametrize(("model", "y", "X", "message"), BAD, ids=[case[-1] for case in BAD])
def test_bad_data(model, y, X, message, monkeypatch):
    monkeypatch.setattr(
        "bayes_ssm.models.sampling._draws", lambda *_: pytest.fail("It began to fit.")
    )
    with pytest.raises(ValueError, match=message):
        model.fit(y, X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order should be"),
        ({"order": "quintic"}, "order should be"),
        ({"family": "poisson"}, "family should be"),
        ({"first": (0, -1)}, r"\(mean, ratio\)"),
        ({"linear": [1]}, "names of columns"),
        ({"eta": {"w": 1}}, "not in"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Smooth("x", **options)


def test_refusals_say_what_would_work():
    with pytest.raises(ValueError, match=r"(?s)without bound.*on eta.*first value.*noise variance"):
        Smooth("x").empirical_bayes(DATA.y, DATA)
    with pytest.raises(ValueError, match="conjugate prior"):
        Smooth("x", family=bs.Normal(HalfNormal(1))).empirical_bayes(DATA.y, DATA)
    with pytest.raises(ValueError, match="use `fit`"):
        Smooth(["x", "z"]).mle(DATA.y, DATA)
    with pytest.raises(ValueError, match="These work: 'gibbs' with marginal"):
        Smooth("x", family=bs.StudentT()).fit(DATA.y, DATA, sampler="independent")
    with pytest.raises(ValueError, match="These work"):
        Smooth("x").fit(DATA.y, DATA, parameterisation="partial")
    with pytest.raises(ValueError, match="These work"):
        Smooth("x").fit(DATA.y, DATA, sampler="importance")
    with pytest.raises(ValueError, match="gibbs"):
        bs.StateSpace(bs.Level()).fit(DATA.y, sampler="independent")
    with pytest.raises(ValueError, match="no derivative"):
        Smooth("x", 1).mle(DATA.y, DATA).predict(of="derivative")
    with pytest.raises(ValueError, match="NaN"):
        Smooth("x").mle(DATA.y, DATA).predict({"x": [np.nan]})


def test_doubtful_estimates_say_so():
    walk = np.sin(np.arange(60) / 9)
    with pytest.warns(bs.FitWarning, match="passes through every"):
        Smooth("x", 1).mle(walk, {"x": np.arange(60)})
    with pytest.warns(bs.FitWarning, match="no interior mode"):
        Smooth("x", eta=Gamma(0.5, 0.5)).empirical_bayes(np.arange(60) % 2, {"x": np.arange(60)})
    with pytest.warns(bs.FitWarning, match="bound of its prior"):
        assert_allclose(Smooth("x", eta=Uniform(5, 6)).empirical_bayes(DATA.y, DATA).eta, 5)


def test_compare_mixing_finds_the_pairs():
    data, model = DATA.sample(frac=1, random_state=0), Smooth("x", 1)
    mixing = bs.compare_mixing(model, data.y, data, samplers=["independent", "gibbs"], **QUICK)
    forms = ["marginal", "centred", "noncentred", "random", "interweave"]
    assert set(mixing.ranking.index) == {
        ("independent", "marginal"),
        *(("gibbs", f) for f in forms),
    }


@pytest.mark.parametrize("kind", RESULTS)
def test_plots(kind):
    found = RESULTS[kind](DATA.y, DATA)
    curve = found.predict(term="x", draws=100)
    assert_allclose(
        curve.plot(simultaneous=True).axes[0].lines[0].get_ydata(), curve.summary()["mean"]
    )
    assert len(found.plot().axes) == len(found.plot_eta().axes) == len(found.model.smooth)
    if kind == "estimate":
        eta, height = found.plot_eta().axes[0].lines[0].get_data()
        assert_allclose(eta[height.argmax()], found.eta)
        assert len(found.plot_sensitivity().axes) == 3
        assert found.plot_residuals().axes
    plt.close("all")


def evaluate(graph, outputs, point):
    outputs = graph.replace_rvs_by_values(outputs)
    options = {"inputs": graph.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    return graph.compile_fn(outputs, **options)(point)


def test_the_marginal_graph_holds_the_likelihood():
    import pymc as pm

    y, params = (
        DATA.y.where(DATA.index != 3),
        {"eta": 0.02, "noise_sigma": 0.4, "regression_beta": [0.1]},
    )
    with pm.Model() as graph:
        eta = pm.Gamma("mine", 2, 1)
        Smooth("x", "cubic", ["z"], eta=eta).build(y, DATA)
    point = {"mine_log__": np.log(0.02), "noise_sigma_log__": np.log(0.4), "regression_beta": [0.1]}
    (value,) = evaluate(graph, [graph.logp([graph["y"]])], point)
    assert_allclose(value, Smooth("x", "cubic", ["z"]).loglike(y, params, DATA))
    given = pm.do(graph, {"mine": 1e-12, "noise_sigma": 1e-6, "regression_beta": np.zeros(1)})
    line = np.polyval(np.polyfit(DATA.x.drop(3), y.dropna(), 1), DATA.x.drop(3))
    assert_allclose(pm.draw(given["y"], mode="FAST_COMPILE"), line, atol=1e-4)


@pytest.mark.parametrize(("form", "order"), [("centred", 1), ("disturbance", 2)])
def test_a_graph_with_the_curve_holds_its_prior(form, order):
    """Between two points, its log density changes as the dense Gaussian's does."""
    data, rng = DATA[:12].sort_values("x"), np.random.default_rng(0)
    family = bs.StudentT(sigma=0.5, nu=4)
    graph = Smooth("x", order, family=family, eta=0.3).build(data.y, data, parameterisation=form)
    u = ((data.x - data.x.min()) / np.ptp(data.x) * 11).to_numpy()
    contrasts = np.linalg.svd(np.vander(u, order))[0][:, order:]
    prior = stats.multivariate_normal(cov=0.075 * contrasts.T @ covariance(u, order) @ contrasts)
    gaps = []
    for _ in range(2):
        point = {v.name: rng.normal(size=v.type.shape) for v in graph.value_vars}
        if order == 2:
            point["smooth_shocks"][0, -1] = 0  # it moves only the slope beyond the data
        value, signal = evaluate(graph, [graph.logp(), graph["signal"]], point)
        gaps.append(
            value - prior.logpdf(signal @ contrasts) - stats.t(4, signal, 0.5).logpdf(data.y).sum()
        )
    assert_allclose(*gaps, atol=1e-7)


@pytest.mark.slow
def test_pymc_samples_the_marginal_graph():
    import pymc as pm
    from montecarlo import assert_same_means

    model = Smooth("x", 2, ["z"], bs.Normal(Gamma(2, 4)), eta=LogNormal(-4, 2))
    theirs = pm.sample(model=model.build(DATA.y, DATA), chains=2, cores=1, random_seed=1).posterior
    ours = model.fit(DATA.y, DATA, seed=1).idata.posterior
    assert_same_means(
        *({k: each[k].values.squeeze() for k in ours.data_vars} for each in (ours, theirs))
    )


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("new.csv").write_text("times\n10\n70\n")
    words = "smooth mcycle --x times --y accel --seed 1 --draws 200 --predict new.csv --out here"
    assert main(words.split()) == 0
    assert "Effective degrees of freedom" in capsys.readouterr().out
    fit, curve = bs.load("here/fit.nc"), pd.read_csv("here/curve.csv")
    assert_allclose(curve["mean"], fit.predict().summary()["mean"])
    assert (curve.simultaneous_upper > curve.upper).all()
    assert list(pd.read_csv("here/predictions.csv").times) == [10, 70]
    assert main(["forecast", "here"]) == 2
    assert "predict" in capsys.readouterr().err

    monkeypatch.setattr(plt.Figure, "savefig", lambda _, path, **__: path.write_bytes(b"picture"))
    dated = DATA.assign(day=pd.date_range("2020-01-01", periods=60, freq="MS"))
    dated.to_csv("dated.csv", index=False)
    assert main(["smooth", "dated.csv", "--x", "day", "--y", "y", "--method", "gcv"]) == 0
    assert_allclose(pd.read_csv("out/dated-y-smooth/curve.csv").x[0], 2020, atol=0.01)
    assert main(["smooth", "dated.csv", "--x", "x", "--y", "y", "--family", "probit"]) == 2
    assert "must be 0 or 1" in capsys.readouterr().err
