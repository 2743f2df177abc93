"""Every model against every verb. docs/choosing.md says which work and which refuse."""

import dataclasses
import functools
import re
from operator import methodcaller
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs
from bayes_ssm.cli import main, outputs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # fits this short are doubtful

PAGE = (Path(__file__).parents[1] / "docs" / "choosing.md").read_text(encoding="utf-8")
QUESTIONS, ABILITIES = PAGE.split("## What each model can do")
HEAD, _, *ROWS = (line.split("|")[1:-1] for line in ABILITIES.splitlines() if line[:1] == "|")
TABLE = {
    verb.strip(" `"): {name.strip() for name, x in zip(HEAD[1:], cells, strict=True) if x.strip()}
    for verb, *cells in ROWS
}
OF_EVERY_MODEL = re.findall("`(.+?)`", ABILITIES.split("The rest")[0])

N, STEPS = 48, np.arange(51)
NOISE = np.random.default_rng(1).normal(size=(6, len(STEPS)))
WALK, RETURNS = NOISE[0].cumsum(), NOISE[1] * np.exp(np.sin(STEPS / 4))
DATA = pd.DataFrame(
    {
        "a": WALK + NOISE[2] + np.cos(np.pi * STEPS),
        "b": WALK + NOISE[3],
        "quarterly": pd.Series(WALK + NOISE[3]).rolling(3).mean().where(STEPS % 3 == 2),
        "count": np.round(np.exp(2 + WALK / 8 + NOISE[2] / 3)),
        "regimes": NOISE[2] + 5 * (STEPS // 8 % 2),
        "r": RETURNS + NOISE[4] / 2,
        "s": RETURNS + NOISE[5] / 2,
        "variance": np.exp(np.sin(STEPS / 5) + NOISE[2] / 4),
        "x": STEPS**0.9,
    }
).set_axis(pd.date_range("2001", periods=len(STEPS), freq="MS", name="date"))
PARTS, FORMULA = bs.Level() + bs.Seasonal(2, sigma=0), "--model level+seasonal(2,sigma=0)"
SHORT = {"draws": 20, "tune": 20, "chains": 1, "seed": 1}
QUIET = SHORT | {"progress": False}
HERE = {"workers": 1, "progress": False}

# The model, its columns of DATA, and its options on the command line.
MODELS = {
    "Gaussian": (bs.StateSpace(PARTS), "a", FORMULA),
    "counts": (bs.StateSpace(PARTS, bs.Poisson()), "count", f"{FORMULA} --family poisson"),
    "SV": (
        bs.StateSpace(family=bs.Normal(variance=bs.SV())),
        "r",
        "--model none --family normal(variance=sv)",
    ),
    "STARCH": (
        bs.StateSpace(PARTS, bs.Normal(variance=bs.ARCH())),
        "a",
        f"{FORMULA} --family normal(variance=arch)",
    ),
    "several": (bs.StateSpace(PARTS), ["a", "b"], FORMULA),
    "aggregated": (
        bs.StateSpace(PARTS, aggregate={"quarterly": [1 / 3] * 3}),
        ["a", "quarterly"],
        f"{FORMULA} --aggregate quarterly=mean",
    ),
    "ScoreDriven": (bs.ScoreDriven(bs.Level() + bs.Seasonal(2)), "a", "--kind score-driven"),
    "regression": (bs.NonparametricRegression("x"), "a", "--kind nonparametric"),
    "HiddenMarkov": (bs.HiddenMarkov(2), "regimes", "--kind hidden-markov(2,switching=location)"),
    "MixtureSV": (bs.MixtureSV(), "r", "--kind mixture-sv"),
    "RealisedVariance": (bs.RealisedVariance(48, 1), "variance", "--kind realised-variance(48,1)"),
    "FactorARCH": (bs.FactorARCH(), ["r", "s"], "--kind factor-arch(arch(1)) --family t"),
}


class Case:
    def __init__(self, name):
        self.name, (self.model, columns, options) = name, MODELS[name]
        self.y, self.later = DATA[columns][:N], DATA[columns][N:]
        self.X = DATA[:N] if self.model.columns else None
        self.series = {"series": columns} if self.y.ndim > 1 else {}
        picked = f"--together {','.join(columns)}" if self.series else f"--column {columns}"
        self.options = f"{picked} {options} " + " ".join(f"--{k} {x}" for k, x in SHORT.items())
        self.fit = self.sample(draws=400)
        self.estimate = self.model.mle(self.y, self.X)
        self.given = self.y, self.estimate.params, self.X
        DATA.to_csv("data.csv")
        self.sample().save("fit.nc")

    def sample(self, **options):
        return self.model.fit(self.y, self.X, **QUIET | options)

    def made_of(self, components):
        """A fit with the components that a verb needs, if the model is a StateSpace."""
        if not isinstance(self.model, bs.StateSpace):
            return self.fit
        return dataclasses.replace(self.model, components=components).fit(self.y, **QUIET)

    @functools.cached_property
    def bootstrap(self):
        return bs.bootstrap(self.estimate, 3, seed=1, **HERE)

    @property
    def sigma(self):
        names = self.fit.summary().index
        return next((name for name in names if "sigma" in name and "noise" not in name), None)


def shown(result):
    """Whatever it has of a table, a text and a figure."""
    assert repr(result)
    if hasattr(result, "summary"):
        assert len(result.summary())
    assert result.plot().axes


def on_both(call):
    """The fit and the estimate must do alike."""
    return [lambda c: call(c.fit), lambda c: call(c.estimate)]


def saved_and_loaded(result):
    result.save("again.nc")
    pd.testing.assert_frame_equal(bs.load("again.nc").summary(), result.summary())


def command(words):
    def run(case):
        try:
            assert main([*words.format(case.options).split(), "--out", words.split()[0]]) == 0
        except SystemExit:  # argparse has said why
            raise ValueError("refused by the parser") from None

    return run


def same_likelihood(case):
    tolerance = 1e-6 if case.fit._problem.has_likelihood else 1.0
    assert case.model.loglike(*case.given) == pytest.approx(case.estimate.loglike, abs=tolerance)


TABLES = ("summary", "residuals", "auxiliary_residuals", "residual_tests")
VERBS = {
    **{verb: on_both(methodcaller(verb)) for verb in TABLES},
    **{x: on_both(methodcaller(x, draws=5)) for x in ("components", "signal", "imputed")},
    "plot": lambda c: c.fit.plot(),
    "fit": lambda c: c.fit,
    "mle": lambda c: c.estimate,
    "loglike": same_likelihood,
    "simulate": lambda c: c.model.simulate(N, *c.given[1:], seed=1, **c.series),
    "build": lambda c: c.model.build(c.y, c.X),
    "filter": lambda c: shown(c.model.filter(*c.given, particles=50, seed=1)),
    'loglike(method="particle")': lambda c: c.model.loglike(
        *c.given, method="particle", particles=50, seed=1
    ),
    **{
        f'sampler="{name}"': lambda c, name=name: c.sample(sampler=name)
        for name in ("nuts", "gibbs", "importance", "independent")
    },
    'parameterisation="centred"': lambda c: c.sample(parameterisation="centred"),
    "repr": on_both(repr),
    "save": on_both(saved_and_loaded),
    "idata": lambda c: c.fit.idata.posterior,
    "plot_residuals": lambda c: c.estimate.plot_residuals(),
    "forecast": [lambda c: shown(c.fit.forecast(2)), lambda c: c.estimate.forecast(2, draws=5)],
    "impulse_response": lambda c: shown(c.fit.impulse_response(2, draws=5)),
    "variance_decomposition": lambda c: repr(c.fit.variance_decomposition(2, draws=5)),
    "historical_decomposition": lambda c: repr(c.fit.historical_decomposition(draws=5)),
    "conditional_forecast": on_both(
        lambda r: r.conditional_forecast(2, {pd.DataFrame(r.y).columns[0]: [1.0]}, draws=5)
    ),
    "news": lambda c: repr(c.fit.news(c.estimate, pd.DataFrame(c.y).columns[0], draws=2)),
    "volatility": on_both(methodcaller("volatility", draws=5)),
    "risk": on_both(methodcaller("risk")),
    "seasonally_adjusted": lambda c: shown(c.made_of(PARTS).seasonally_adjusted()),
    "beveridge_nelson": lambda c: c.made_of(bs.Level()).beveridge_nelson(),
    "variation": lambda c: shown(c.fit.variation(c.sigma, draws=200)),
    "update": lambda c: repr(c.fit.update(c.later, progress=False)),
    "compare_models": lambda c: bs.compare_models({"fit": c.fit, "mle": c.estimate}, draws=5),
    "compare_mixing": lambda c: repr(
        bs.compare_mixing(c.model, c.y, c.X, samplers="auto", parameterisations="auto", **QUIET)
    ),
    "backtest": lambda c: bs.backtest(c.model, c.y, c.X, horizon=2, origins=1, **SHORT | HERE),
    "impact": lambda c: bs.impact(c.model, c.y, c.X, at="2004-11", **QUIET).summary(),
    "fit_many": lambda c: bs.fit_many(c.model, {"y": c.y}, c.X, **SHORT | HERE)["y"],
    "bootstrap": lambda c: shown(c.bootstrap),
    "forecast_errors": lambda c: shown(c.bootstrap.forecast_errors(2, **HERE)),
    "arch_tests": on_both(bs.arch_tests),
    "cycle_test": on_both(lambda r: bs.stats.cycle_test(r, 6)),
    "bayes-ssm fit": command("fit data.csv {} --forecast 2"),
    "bayes-ssm forecast": command("forecast fit.nc --steps 2"),
    "bayes-ssm update": command("update fit.nc data.csv"),
    "bayes-ssm news": command("news fit.nc fit.nc --series a"),
    "bayes-ssm backtest": command("backtest data.csv {} --horizon 1 --origins 1 --workers 1"),
    "bayes-ssm impact": command("impact data.csv {} --at 2005-02 --placebos 0"),
    "bayes-ssm shocks": command("shocks fit.nc --steps 2"),
    "bayes-ssm mixing": command("mixing data.csv {} --sampler auto --parameterisation auto"),
}


@pytest.fixture(scope="module", autouse=True)
def _small_and_unrendered(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("product"))
        patch.setenv("BAYES_SSM_DEBUG", "1")
        patch.setenv("MPLBACKEND", "agg")
        patch.setattr(outputs, "write_figure", lambda figure, path: path.touch())
        yield


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    return Case(request.param)


@pytest.mark.parametrize("verb", VERBS)
def test_a_cell_works_or_refuses_as_the_page_says(case, verb, monkeypatch):
    # A report's figures are still made. Drawing them is slow, and is tested in a browser.
    monkeypatch.setattr("bayes_ssm.results.report.pictures._svg", lambda _: b"<svg/>")
    for call in VERBS[verb] if isinstance(VERBS[verb], list) else [VERBS[verb]]:
        if case.name in TABLE.get(verb, MODELS):
            call(case)
            continue
        with pytest.raises((ValueError, TypeError)) as refusal:
            call(case)
        # It is ours and meant, and no accident in a library.
        last = refusal.traceback[-1]
        assert last.frame.f_globals["__name__"].startswith(("bayes_ssm", __name__))
        assert str(last.statement).lstrip().startswith("raise")
    plt.close("all")


def test_the_page_has_every_verb_and_model():
    assert sorted([*TABLE, *OF_EVERY_MODEL]) == sorted(VERBS)
    assert [name.strip() for name in HEAD[1:]] == list(MODELS)
    written = [
        eval(x, {k: getattr(bs, k) for k in dir(bs)})
        for x in re.findall(r"\| `(.+)` \|", QUESTIONS)
    ]
    kinds = {type(model).__name__ for model in written}
    assert kinds == {*bs.models.__all__, "Auto"} - {"load", "Nonlinear"}


def test_a_filter_says_what_stands_in_for_a_verb_that_it_lacks():
    model = bs.Nonlinear(abs, abs, start_mean=0, start_cov=1, shock_cov=1, noise_cov=1)
    for verb in (model.build, bs.OnlineSV(paths=2).fit):
        with pytest.raises(TypeError, match=r"`filter`|`update`"):
            verb(DATA.r)


def test_an_estimate_says_what_needs_a_posterior():
    found = bs.StateSpace(bs.Level()).mle(DATA.a)
    for verb in (found.update, found.variation):
        with pytest.raises(TypeError, match="`fit`"):
            verb()


@pytest.mark.parametrize("words", ["forecast online.nc", "update online.nc data.csv"])
def test_the_command_line_sends_an_online_filter_to_python(words):
    online = bs.OnlineSV(paths=2, seed=1)
    online.update(0.5)
    online.save("online.nc")
    with pytest.raises(ValueError, match="Resume it in Python"):
        main(words.split())


def test_unrelated_series_compare_as_they_do_apart():
    y = DATA[["a", "b"]].copy()
    y.iloc[9, 0] = np.nan
    model = bs.StateSpace(bs.Level(sigma=0.5), bs.Normal(1.0))
    together = {"ab": model.fit(y, **QUIET), "ba": model.fit(y[["b", "a"]], **QUIET)}
    apart = sum(model.loglike(y[name], {}) for name in y)
    assert_allclose(bs.compare_models(together)["log_score"], apart)
    with pytest.raises(ValueError, match="different values"):
        bs.compare_models(together | {"a": model.fit(y.a, **QUIET)})


def test_a_panel_of_one_is_forecast_by_period():
    y = DATA.a.to_period()
    table = bs.StateSpace(bs.Each(bs.Level())).fit(y, **QUIET).forecast(2).summary()
    assert list(table.index) == [("a", y.index[-1] + 1), ("a", y.index[-1] + 2)]


def test_a_peak_that_loses_its_observations_is_passed_over():
    model = bs.StateSpace(bs.AR(1), bs.Normal(0))
    problem = model._bind(model._prepare(DATA[["a", "b"]], None, "auto"))
    for phi, regular in ((1 - 1e-6, True), (1 - 1e-15, False)):
        theta = problem.space.theta({"ar_phi": phi, "ar_sigma": 1.0})
        assert (np.isfinite(problem.loglike(theta)) and problem.is_regular(theta)) == regular


def test_a_wide_model_is_refitted_to_each_new_series():
    y = pd.DataFrame(WALK[:, None] + np.random.default_rng(2).normal(size=(len(WALK), 12)))
    model = bs.StateSpace(
        bs.Common(bs.Level(), loading=[1] * 12), bs.Each(bs.Normal(), shared=True)
    )
    result = bs.bootstrap(model.mle(y), 2, seed=1, **HERE)
    new = result._job.series(result._job.bind(), range(1))[0]
    assert_allclose(result.refits.loc[0], model.mle(new).summary()["estimate"], rtol=1e-3)


def test_several_series_lose_their_seasonals_and_nothing_else():
    """With no noise and a known level, what is left is that level."""
    wave = np.cos(np.pi * STEPS / 2)
    summed = pd.Series(5 + 2 * wave).rolling(3).sum().where(STEPS % 3 == 2)
    y = pd.DataFrame({"plain": 1 + NOISE[0] / 1e3, "wavy": 3 + wave, "summed": summed})
    for seasonal in (
        bs.Each(bs.Seasonal(4, sigma=0), series=["summed", "wavy"]),
        bs.Common(bs.Seasonal(4, sigma=0), series=["wavy", "summed"], loading=[1, 2]),
    ):
        parts = bs.Level(sigma=0) + seasonal
        model = bs.StateSpace(parts, bs.Normal(1e-3), aggregate={"summed": "sum"})
        adjusted = model.fit(y, **QUIET).seasonally_adjusted().summary()["mean"].unstack("series")
        assert_allclose(adjusted[list(y)][2:], np.tile([1, 3, 15], (len(y) - 2, 1)), atol=0.01)
