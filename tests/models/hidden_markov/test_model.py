"""`HiddenMarkov`: its likelihood, its estimates and its verbs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayes_ssm as bs
from bayes_ssm.inference import likelihood
from bayes_ssm.inference.laplace import plain
from bayes_ssm.models.hidden_markov import samplers
from bayes_ssm.posterior.transform import ParameterTransform

P = np.array([[0.9, 0.08, 0.02], [0.05, 0.8, 0.15], [0.1, 0.03, 0.87]])
MEANS, SCALES = np.array([-1.0, 0.5, 2.0]), np.array([0.6, 0.3, 0.9])
SIZES = pd.DataFrame({"size": np.arange(300) % 5 + 3.0})
SIZE = SIZES.to_numpy()
CASES = {
    "normal": (bs.Normal(), ["location"], {"noise_sigma": 0.5}, stats.norm(MEANS, 0.5)),
    "t": (
        bs.StudentT(),
        ["location", "scale", "nu"],
        {"noise_sigma": SCALES, "noise_nu": [3, 5, 9]},
        stats.t([3, 5, 9], MEANS, SCALES),
    ),
    "poisson": (bs.Poisson(exposure="size"), ["location"], {}, stats.poisson(SIZE * np.exp(MEANS))),
    "binomial": (
        bs.Binomial("size"),
        ["location"],
        {},
        stats.binom(SIZE.astype(int), 1 / (1 + np.exp(-MEANS))),
    ),
    "gamma": (bs.Gamma(), ["location"], {"noise_shape": 4}, stats.gamma(4, scale=np.exp(MEANS))),
}


@pytest.mark.parametrize("name", CASES)
def test_each_family_has_its_own_density_and_an_exact_gradient(name):
    family, switching, params, law = CASES[name]
    model = bs.HiddenMarkov(3, family, switching=switching)
    params = params | {"regime_location": MEANS, "transition": P}
    X = SIZES if model.columns else None
    y = model.simulate(300, params, X, seed=1).y.to_numpy(copy=True)
    y[[0, 7, 8, 299]] = np.nan
    table = (law.logpmf if family.is_discrete else law.logpdf)(y[:, None])
    expected = bs.stats.HiddenChain(P).loglike(table)
    assert model.loglike(y, params, X) == pytest.approx(expected, rel=1e-11)

    problem = model._bind(model._prepare(y, X, "auto"))
    theta = problem.space.theta(model._with_transition(params))
    assert np.nansum(
        problem.conditionals(theta[None], "one_step", np.random.default_rng(0)).logpdf
    ) == pytest.approx(expected, rel=1e-11)
    residuals = problem.residuals(theta)  # normal only if `simulate` and the filter agree
    assert stats.kstest(residuals[np.isfinite(y)], "norm").pvalue > 1e-4

    transform = ParameterTransform(problem.space, with_prior=False)
    u = np.random.default_rng(0).normal(0, 0.2, len(theta))
    value, gradient = problem.log_density(plain(transform))(u)
    assert value == pytest.approx(problem.loglike(transform.constrain(u)), rel=1e-11)
    ups, downs = (
        np.array([problem.loglike(x) for x in transform.constrain(u + h * np.eye(len(u)))])
        for h in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(gradient, (ups - downs) / 2e-5, rtol=1e-6, atol=1e-6)


def test_a_wild_outlier_costs_the_traced_filter_no_digits():
    model, y = bs.HiddenMarkov(2, bs.Normal([1e-9, 1.0]), switching="scale"), [0.0, 1e3, 0.1, 2.0]
    problem = model._bind(model._prepare(y, None, "auto"))
    transform = ParameterTransform(problem.space, with_prior=False)
    expected = problem.loglike(transform.constrain(np.zeros(3)))
    assert problem.log_density(plain(transform))(np.zeros(3))[0] == pytest.approx(
        expected, rel=1e-12
    )


@pytest.fixture(scope="module")
def growth():
    return 100 * np.log(bs.datasets.load("us_macro").gdp).diff().dropna()


@pytest.fixture(scope="module")
def estimate(growth):
    return bs.HiddenMarkov(2, switching=["scale", "location"]).mle(growth)


def test_the_estimate_is_statsmodels_peak(growth, estimate):
    found, se = estimate.params, estimate.se
    (calm, wild), sigma = found["regime_stay"], found["noise_sigma"]
    peer = MarkovRegression(growth.to_numpy(), 2, switching_variance=True)
    theirs = peer.smooth(
        np.r_[calm, 1 - wild, found["regime_location"], sigma**2], cov_type="approx"
    )
    assert estimate.converged
    assert sigma[0] < sigma[1]
    assert estimate.loglike == pytest.approx(theirs.llf, rel=1e-11)
    assert estimate.loglike >= peer.fit(disp=False).llf - 1e-8
    ours = np.r_[se["regime_stay"], se["regime_location"], 2 * sigma * se["noise_sigma"]]
    np.testing.assert_allclose(ours, theirs.bse, rtol=1e-4)
    for filtered, expected in enumerate(["smoothed", "filtered"]):
        np.testing.assert_allclose(
            estimate.probabilities(filtered=bool(filtered)),
            getattr(theirs, f"{expected}_marginal_probabilities"),
            atol=1e-10,
        )


def test_paths_and_forecasts_have_the_laws_that_the_probabilities_imply(estimate):
    paths, smoothed = estimate.components(), estimate.probabilities()[1].to_numpy()
    np.testing.assert_allclose(paths["probability_1"][0, 0], smoothed)
    ones, law = (
        paths["regime"][0].sum("draw"),
        stats.binom(paths.sizes["draw"], smoothed.clip(0, 1)),
    )
    assert np.minimum(law.cdf(ones), law.sf(ones - 1)).min() > stats.norm.sf(LIMIT) / 100
    sigma, means = estimate.params["noise_sigma"], estimate.params["regime_location"]
    np.testing.assert_array_equal(paths["scale"], sigma[paths["regime"].values.astype(int)])

    matrix, last = estimate.transition().values[0, 0], estimate.probabilities().iloc[-1].to_numpy()
    laws = np.array([last @ np.linalg.matrix_power(matrix, h) for h in range(1, 9)])
    forecast = estimate.forecast(8)
    y, regime = forecast.draws.values[0], forecast.components["regime"].values[0]
    for draws, moment in ((regime, [0, 1]), (y, means), (y * y, means**2 + sigma**2)):
        error = draws.std(axis=0) / np.sqrt(len(draws))
        assert (np.abs(draws.mean(axis=0) - laws @ moment) < LIMIT * error).all()


def test_an_estimate_is_saved_and_loaded(estimate, tmp_path):
    estimate.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.model == estimate.model
    assert repr(again) == repr(estimate)
    assert again.viterbi().path.equals(estimate.viterbi().path)


def test_relabelling_changes_neither_the_likelihood_nor_the_prior():
    model = bs.HiddenMarkov(4, switching=["location", "scale"])
    problem = model._bind(model._prepare(np.random.default_rng(0).normal(size=30), None, "auto"))
    regimes, transform = problem.regimes, ParameterTransform(problem.space)
    theta = transform.constrain(np.random.default_rng(1).normal(size=problem.space.size))
    orders = np.array(list(itertools.permutations(range(4))))
    mirrors = regimes.relabelled(np.tile(theta, (24, 1)), orders)
    np.testing.assert_allclose([problem.loglike(x) for x in mirrors], problem.loglike(theta))
    back = regimes.relabelled(mirrors)
    np.testing.assert_allclose(back, np.tile(back[0], (24, 1)))
    assert (np.diff(back[0, :4]) > 0).all()

    # The density of the shares, over the Jacobian of the exits that they make, is flat.
    shares = problem.space.split(mirrors)["regime_move"]
    priors = zip(problem.space.free[-1].priors, shares.T, strict=True)
    flat = sum(prior.logpdf(x) for prior, x in priors) - np.log1p(-shares[:, ::2]).sum(axis=1)
    np.testing.assert_allclose(flat, 4 * np.log(2))


def test_standard_errors_follow_a_relabelling(monkeypatch):
    model = bs.HiddenMarkov(3)
    params = {"regime_location": MEANS, "noise_sigma": 0.4, "transition": 0.7 * P + 0.1}
    problem = model._bind(model._prepare(model.simulate(300, params, seed=1).y, None, "auto"))
    found = []
    for u in ([0, 0, 0], [4, -2, -2]):  # the second start has its means in another order
        monkeypatch.setattr(ParameterTransform, "starts", lambda *_, u=u: [np.r_[u, np.zeros(7)]])
        found.append((likelihood.maximise(problem), samplers.maximise(problem)))
    assert not np.allclose(found[0][0].theta, found[1][0].theta, atol=0.1)
    np.testing.assert_allclose(found[0][1].theta, found[1][1].theta, rtol=1e-5)
    np.testing.assert_allclose(found[0][1].se, found[1][1].se, rtol=1e-4)


def test_a_regime_that_collapses_is_reported():
    y = np.random.default_rng(0).normal(size=120)
    y[40:80] = 0.0
    with pytest.warns(bs.FitWarning) as caught:
        found = bs.HiddenMarkov(2, switching="scale", location=0).mle(y)
    assert not found.converged
    assert any("shrunk onto" in str(each.message) for each in caught)


TWO = {"regime_location": [0, 1], "noise_sigma": 1}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: bs.HiddenMarkov(1), "2 or more"),
        (lambda y: bs.HiddenMarkov(40), "at most 10"),
        (lambda y: bs.HiddenMarkov(2, bs.Probit()), "takes a family"),
        (lambda y: bs.HiddenMarkov(2, bs.Poisson(), switching="scale"), r"some of \['location'\]"),
        (lambda y: bs.HiddenMarkov(2, bs.Normal([1, 2])), "Add 'scale' to switching"),
        (lambda y: bs.HiddenMarkov(2, bs.Normal(0)), "some noise"),
        (lambda y: bs.HiddenMarkov(2, bs.Normal(variance=bs.SV())), "belongs to StateSpace"),
        (lambda y: bs.HiddenMarkov(2, stay=1), "strictly between"),
        (lambda y: bs.HiddenMarkov(2, location=0).fit(y), "nothing tells them apart"),
        (lambda y: bs.HiddenMarkov(3, location=[0, 1]).fit(y), "needs 3 values"),
        (lambda y: bs.HiddenMarkov(2, bs.Poisson()).fit(y), "needs counts"),
        (lambda y: bs.HiddenMarkov(2).fit(y, y.to_frame()), "takes no regressors"),
        (lambda y: bs.HiddenMarkov(2).mle(y[:4]), "too short"),
        (lambda y: bs.HiddenMarkov(2).fit(y, sampler="nuts", parameterisation="centred"), "summed"),
        (lambda y: bs.HiddenMarkov(2).loglike(y, TWO | {"transition": P}), r"shape \(2, 2\)"),
        (lambda y: bs.HiddenMarkov(2).loglike(y, TWO | {"regime_stay": [1, 1]}), "never meet"),
    ],
)
def test_bad_input(call, message, growth):
    with pytest.raises((ValueError, TypeError), match=message):
        call(growth)
