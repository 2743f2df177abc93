"""The estimated Box-Cox power, against answers that never bind it as a parameter."""

import dataclasses

import arviz as az
import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import special, stats

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

NILE = bs.datasets.load("nile").flow.astype(float)
BELTS = bs.datasets.load("seatbelts")
RNG = np.random.default_rng(3)
Y = pd.Series((8 + np.linspace(-5, 9, 50) + RNG.normal(0, 0.7, 50)) ** 2, name="y")
Y[7] = np.nan
PRIOR = stats.truncnorm(-3, 3, 0.5, 0.5)
LEVEL_SIGMA, NOISE = 0.06, bs.priors.HalfNormal(0.3)
MODEL = bs.StateSpace(bs.Level(sigma=LEVEL_SIGMA), bs.Normal(NOISE), transform="boxcox")
FEW = {"draws": 100, "tune": 200, "chains": 2, "seed": 1}


def by_hand(y, power, first=None):
    """The transformed series, and each value's log slope."""
    g = np.exp(np.log(y if first is None else first).mean(axis=0))
    return np.log(g) + special.boxcox(y / g, power), (power - 1) * np.log(y / g) - np.log(g)


def quadrature(y, first):
    """MODEL's posterior on a grid, by a local level filter of its own, and its next forecast."""
    power, sigma = np.meshgrid(np.linspace(-1, 2, 601), np.linspace(1e-3, 0.6, 150), indexing="ij")
    log = PRIOR.logpdf(power) + stats.halfnorm(scale=0.3).logpdf(sigma)
    a, P = by_hand(y.iloc[0], power, first)[0], sigma**2 + LEVEL_SIGMA**2
    for value in y.iloc[1:]:
        if not np.isnan(value):
            (z, slope), F = by_hand(value, power, first), P + sigma**2
            log += slope - 0.5 * (np.log(F) + (z - a) ** 2 / F)
            a, P = a + P / F * (z - a), P - P * P / F
        P = P + LEVEL_SIGMA**2
    weight = np.exp(log - special.logsumexp(log))

    def ahead(value):
        z = by_hand(value, power, first)[0]
        return (weight * special.ndtr((z - a) / np.sqrt(P + sigma**2))).sum()

    marginal = weight.sum(axis=1)
    return lambda x: np.interp(x, power[:, 0], marginal.cumsum() - marginal / 2), ahead


def assert_law(draws, cdf):
    size = min(float(az.ess(draws)), draws.size)
    for p in (0.01, 0.1, 0.5, 0.9, 0.99):
        assert abs(cdf(np.quantile(draws, p)) - p) < LIMIT * np.sqrt(p * (1 - p) / size)


@pytest.fixture(scope="module")
def exact():
    return quadrature(Y, Y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampler": "nuts"},
        pytest.param({"parameterisation": "centred"}, marks=pytest.mark.slow),
        pytest.param({"parameterisation": "noncentred"}, marks=pytest.mark.slow),
        pytest.param(
            {"parameterisation": "disturbance", "sampler": "nuts"}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_the_posterior_and_the_forecast_are_those_of_quadrature(exact, options):
    fit = MODEL.fit(Y, draws=5000 if "parameterisation" in options else 2000, seed=1, **options)
    assert_law(fit.idata.posterior["boxcox_power"].values, exact[0])
    assert_law(fit.forecast(1).draws.values[..., 0], exact[1])


@pytest.mark.slow
def test_the_sampler_for_heavy_tails_has_it_too(exact):
    model = dataclasses.replace(MODEL, family=bs.StudentT(sigma=NOISE, nu=1e5))
    assert_law(model.fit(Y, draws=4000, seed=1).idata.posterior["boxcox_power"].values, exact[0])


@pytest.mark.parametrize(("seen", "how"), [(47, "reweighting"), (12, "refitting")])
def test_an_update_has_the_jacobian_of_the_new_values(seen, how, tmp_path):
    fit = MODEL.fit(Y[:seen], draws=2000, seed=1).update(Y[seen:].to_numpy())
    assert fit.updated_by == how
    assert_law(fit.idata.posterior["boxcox_power"].values, quadrature(Y, Y[:seen])[0])
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").forecast(2).draws.equals(fit.forecast(2).draws)


@pytest.mark.parametrize(
    "plain",
    [
        bs.StateSpace(bs.Level(drift=True)),
        bs.ScoreDriven(bs.Level(drift=True), start="first"),
    ],
    ids=repr,
)
def test_the_likelihood_is_that_of_the_series_transformed_by_hand(plain):
    model = dataclasses.replace(plain, transform="boxcox")
    estimate = model.mle(Y)
    params = estimate.params
    power = params.pop("boxcox_power")

    def profile(power):
        z, slopes = by_hand(Y, power)
        return plain.loglike(z, params) + slopes[1:].sum()

    for each in (-1, 0, 2, power):
        assert model.loglike(Y, params | {"boxcox_power": each}) == pytest.approx(profile(each))
    assert estimate.loglike == pytest.approx(profile(power))
    assert profile(power) > max(profile(power - 0.002), profile(power + 0.002))
    assert bs.compare_models([estimate]).log_score.item() == pytest.approx(estimate.loglike)

    z, g = by_hand(Y, power)[0], np.exp(np.log(Y).mean())
    other = plain.mle(z)
    assert set(estimate.components(draws=2)) == {"level"}
    np.testing.assert_allclose(estimate.signal(draws=2), other.signal(draws=2), atol=1e-3)
    back = g * special.inv_boxcox(other.forecast(2, draws=5).draws - np.log(g), power)
    np.testing.assert_allclose(estimate.forecast(2, draws=5).draws, back, rtol=1e-3)


def test_each_of_several_series_has_its_own_power():
    y = pd.DataFrame({"a": Y, "b": NILE.to_numpy()[:50]})
    params = {"noise_sigma": [0.1, 0.2], "boxcox_power": [0.3, 1.2]}
    apart = [{k: x[j] for k, x in params.items()} for j in range(2)]
    expected = MODEL.loglike(y.a, apart[0]) + MODEL.loglike(y.b, apart[1])
    assert MODEL.loglike(y, params) == pytest.approx(expected)
    filtered = MODEL.filter(y, params).mean
    assert list(filtered) == ["level[a]", "level[b]", "signal[a]", "signal[b]"]
    np.testing.assert_allclose(filtered["signal[b]"], filtered["level[b]"])
    fit = MODEL.fit(y, draws=2000, seed=1)
    cdf, ahead = quadrature(Y, Y)
    assert_law(fit.idata.posterior["boxcox_power"].values[..., 0], cdf)
    assert_law(fit.forecast(1).draws.values[:, :, 0, 0], ahead)
    assert Y[:7].min() < fit.imputed(draws=200)[:, :, 7, 0].median() < Y[8:15].max()
    assert sum("Box-Cox power" in text for text in fit.findings()) == 2


def test_a_simulated_series_has_the_parameters_that_made_it():
    params = {"noise_sigma": 0.05, "boxcox_power": 0.4}
    made = MODEL.simulate(2000, params, seed=1, start={"level": 5})
    assert list(made) == ["y", "level"]
    noise = (by_hand(made.y, 0.4)[0] - made.level)[made.y > 0]
    assert stats.kstest(noise, stats.norm(0, 0.05).cdf).pvalue > 0.001


def test_each_draw_is_adjusted_and_predicted_with_its_own_power():
    y = bs.datasets.load("airline").passengers.astype(float)
    parts = bs.Level(drift=True) + bs.Seasonal(12, sigma=0)
    fit = bs.StateSpace(parts, transform="boxcox").fit(y, **FEW)
    paths = fit.components()
    power = paths["boxcox_power"].values[..., None]
    np.testing.assert_array_equal(power[..., 0], fit.idata.posterior["boxcox_power"])
    adjusted = by_hand(fit.seasonally_adjusted().draws.values, power, y)[0]
    np.testing.assert_allclose(adjusted, by_hand(y.to_numpy(), power)[0] - paths["seasonal"])
    tree = fit.to_arviz(pointwise="one_step")
    ranks = (tree["posterior_predictive"]["y"] < tree["observed_data"]["y"]).mean(["chain", "draw"])
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_a_backtest_scores_the_exact_density():
    scores = bs.backtest(MODEL, Y, horizon=1, origins=1, workers=1, seed=1).scores.loc["model"]
    ahead, last = quadrature(Y[:-1], Y[:-1])[1], Y.iloc[-1]
    exact = (ahead(last + 0.01) - ahead(last - 0.01)) / 0.02
    # The density's sd over the draws is under half of its mean, and 1,000 are used.
    assert scores.log_score.item() == pytest.approx(-np.log(exact), abs=LIMIT * 0.5 / 1000**0.5)


def test_the_graph_has_the_same_likelihood():
    graph = MODEL.build(Y)
    point = graph.initial_point() | {"noise_sigma_log__": np.log(0.1)}
    point["boxcox_power_interval__"] = np.array(special.logit(0.6))
    logp = graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")(point)
    assert logp == pytest.approx(MODEL.loglike(Y, {"noise_sigma": 0.1, "boxcox_power": 0.8}))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["marginal", "disturbance"])
def test_pymc_samples_the_same_posterior(exact, form):
    import pymc as pm

    with MODEL.build(Y, parameterisation=form):
        idata = pm.sample(1000, chains=2, cores=1, random_seed=1, progressbar=False)
        ahead = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert_law(idata.posterior["boxcox_power"].values, exact[0])
    fit = MODEL.from_idata(idata, Y, parameterisation=form)
    assert_law(fit.forecast(1).draws.values[..., 0], exact[1])
    if form != "marginal":
        theirs, ours = (
            x.mean(["chain", "draw"]) for x in (idata.posterior["signal"], fit.signal())
        )
        # The signal's sd is under 0.1, and each mean rests on over 400 effective draws.
        np.testing.assert_allclose(theirs, ours, atol=LIMIT * 0.1 * np.sqrt(2 / 400))
        low, high = ahead.posterior_predictive["y"].quantile([0.01, 0.99], ["chain", "draw"])
        assert Y.dropna().between(low[Y.notna().values], high[Y.notna().values]).mean() > 0.9


def test_what_needs_a_given_power_says_so():
    with pytest.raises(ValueError, match="y is 0 at 3"):
        MODEL.fit(Y.mask(Y.index == 3, 0.0))
    estimate = MODEL.mle(Y)
    with pytest.raises(TypeError, match="Give it"):
        bs.bootstrap(estimate)
    for call in (
        estimate.historical_decomposition,
        lambda: estimate.news(estimate, "y"),
        lambda: estimate.conditional_forecast(2, {"y": [300.0]}),
    ):
        with pytest.raises(ValueError, match="the power as a number"):
            call()
    with pytest.raises(ValueError, match="cannot be estimated"):
        bs.StateSpace(bs.Level(), aggregate={"a": "mean"}, transform="boxcox")
