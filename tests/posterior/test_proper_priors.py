"""A proper prior needs no data: what has a posterior is fitted, and only the rest is refused."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.models.base import bind_data, read_data
from bayes_ssm.priors import HalfNormal, InverseGamma, Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

QUIET = {"seed": 3, "progress": False}
RNG = np.random.default_rng(11)
Y, X1 = RNG.normal(size=(2, 30))
KNOWN = bs.Normal(sigma=0.7)


def exact(y, X, mean, sd):
    """The coefficients' posterior beside Level(sigma=0.2), whose start differencing removes."""
    D = np.diff(np.eye(len(y)), axis=0)
    weights = D.T @ np.linalg.inv(0.2**2 * np.eye(len(D)) + 0.7**2 * D @ D.T) @ D
    covariance = np.linalg.inv(X.T @ weights @ X + np.eye(X.shape[1]) / sd**2)
    return covariance @ (X.T @ weights @ y + mean / sd**2), np.sqrt(np.diag(covariance))


def assert_posterior(table, mean, sd):
    assert (abs(table["mean"] - mean) < 4.5 * table.mcse_mean).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)


DESIGNS = {
    "zero": (np.c_[X1, 0 * X1], r"nothing about regression_beta\[x1\], whose regressor is zero"),
    "constant": (np.c_[X1, 0 * X1 + 2], r"beta\[x1\], which .* collinear with the level"),
    "twins": (np.c_[X1, 2 * X1, Y**2], r"of regression_beta\[x0\], regression_beta\[x1\], because"),
    "wide": (RNG.normal(size=(30, 36)), "30 observations are too few"),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_coefficients_that_the_data_do_not_settle_have_their_closed_form(name):
    design, said = DESIGNS[name]
    X = pd.DataFrame(design).add_prefix("x")
    model = bs.StateSpace(bs.Level(sigma=0.2) + bs.Regression(list(X), beta=Normal(1, 0.5)), KNOWN)
    with pytest.warns(bs.FitWarning, match=said):
        fit = model.fit(Y, X, **QUIET)
    assert_posterior(fit.summary(), *exact(Y, design, 1, 0.5))
    with pytest.raises(ValueError, match=r"say nothing|collinear|too short"):
        model.mle(Y, X)


def test_build_takes_a_regressor_that_is_zero_so_far():
    parts = bs.Level(sigma=0.2) + bs.Regression("x", beta=Normal(5, 1))
    built = bs.StateSpace(parts, KNOWN).build(Y, {"x": 0 * Y}, coordinates="natural")
    logp, (name,) = built.compile_logp(), built.initial_point()
    assert logp({name: np.array([5.0])}) - logp({name: np.array([7.0])}) == pytest.approx(2)


PROMOTION = bs.Regression("x", beta=Normal(0.5, 0.1))
COUNTS = RNG.poisson(6, 30)
KINDS = {
    "counts": (bs.StateSpace(bs.Level() + PROMOTION, bs.Poisson()), COUNTS),
    "heavy tails": (bs.StateSpace(bs.Level() + PROMOTION, bs.StudentT()), Y),
    "garch": (bs.StateSpace(PROMOTION, bs.Normal(variance=bs.ARCH())), Y),
    "score": (bs.ScoreDriven(bs.Level() + PROMOTION), Y),
    "several": (bs.StateSpace(bs.Level() + PROMOTION), np.c_[Y, X1]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_returns_the_prior_of_an_unseen_effect(kind):
    model, y = KINDS[kind]
    fit = model.fit(y, {"x": np.zeros(30)}, **QUIET)
    assert_posterior(fit.summary().filter(like="regression_beta", axis=0), 0.5, 0.1)
    assert any("nothing about regression_beta" in text for text in fit.warnings)


@pytest.mark.parametrize(
    "event",
    [
        bs.Intervention("2024-12-03", beta=Normal(5, 1)),
        bs.Holiday("12-03", beta=Normal(5, 1)),
    ],
)
def test_an_event_still_to_come_enters_the_forecast_and_is_then_learnt(event):
    y = pd.Series(Y, pd.date_range("2024-11-01", periods=30))
    fit = bs.StateSpace(bs.Level() + event).fit(y, **QUIET)
    effect = fit.forecast(3).components[event.label].mean(["chain", "draw"])
    np.testing.assert_allclose(effect, [0, 0, 5], atol=0.15)
    assert len(fit.warnings) == 1
    assert not fit.update([0.0, 0.0, 5.0], progress=False).warnings


def test_a_series_that_only_settles_the_start_returns_the_priors():
    model = bs.StateSpace(bs.Trend(level_sigma=0, slope_sigma=0), bs.Normal(HalfNormal(2)))
    with pytest.warns(bs.FitWarning, match="too short to inform noise_sigma"):
        fit = model.fit([1.0, 3.0], **QUIET)
    assert_posterior(fit.summary(), 2 * np.sqrt(2 / np.pi), 2 * np.sqrt(1 - 2 / np.pi))
    with pytest.raises(ValueError, match="too short"):
        model.fit([1.0], **QUIET)


def test_a_diffuse_coefficient_still_needs_data():
    with pytest.raises(ValueError, match="say nothing about regression_x"):
        bs.StateSpace(bs.Regression("x", varying=True)).fit(Y, {"x": 0 * Y})


def test_a_constant_series_with_known_variances():
    fit = bs.StateSpace(bs.Level(sigma=0), bs.Normal(2)).fit(np.full(16, 7.0), **QUIET)
    ahead = fit.forecast(1).summary().iloc[0]
    assert ahead["mean"] == pytest.approx(7, abs=0.13)
    assert ahead["sd"] == pytest.approx(2 * np.sqrt(1 + 1 / 16), rel=0.05)
    assert not fit.warnings


def test_a_constant_series_whose_prior_keeps_the_noise_from_zero():
    model = bs.StateSpace(bs.Level(sigma=0), bs.Normal(InverseGamma(3, 2)))
    table = model.fit(np.full(16, 7.0), **QUIET).summary()
    assert_posterior(table, 2 / 17, 2 / 17 / 4)  # InverseGamma(3 + 15, 2)
    with pytest.raises(ValueError, match="constant"):
        model.mle(np.full(16, 7.0))


@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.Level()),
        bs.StateSpace(bs.AR(1), bs.StudentT()),
        bs.StateSpace(bs.Level(), bs.Gamma()),
        bs.StateSpace(bs.Intercept(), bs.Normal(variance=bs.SV(sigma=0.2))),
        bs.StateSpace(bs.Intercept(), bs.Normal(variance=bs.GARCH())),
        bs.ScoreDriven(bs.Level()),
        bs.ScoreDriven(bs.Intercept(), scale=bs.AR(1, mean=True)),
        bs.HiddenMarkov(2),
        bs.RealisedVariance(48),
    ],
    ids=repr,
)
def test_a_constant_series_with_free_noise_is_refused(model):
    with pytest.raises(ValueError, match="y is constant"):
        model.fit(np.full(40, 3.0))


def test_log_normal_defaults_leave_a_constant_series_a_posterior_and_a_warning():
    with pytest.warns(bs.FitWarning, match="y is constant"):
        fit = bs.MixtureSV().fit(np.full(40, 3.0), **QUIET)
    assert fit.summary()["mean"]["sv_mean"] == pytest.approx(np.log(9), abs=1e-3)


@pytest.mark.parametrize("value", [0, 4])
@pytest.mark.parametrize("family", [bs.Poisson(), bs.NegativeBinomial(), bs.Binomial(9)], ids=repr)
def test_constant_counts_pass_the_checks(family, value):
    for model in bs.StateSpace(bs.Level(), family), bs.ScoreDriven(bs.Level(), family):
        problem = bind_data(model, read_data(model, np.full(30, value), None, "auto"))
        problem.check()
        assert not problem.uninformed()


def test_one_constant_series_among_several():
    y = pd.DataFrame({"a": Y, "b": 2.0})
    with pytest.raises(ValueError, match=r"y\['b'\] is constant"):
        bs.StateSpace(bs.Level()).fit(y)
    fit = bs.StateSpace(bs.Level(), KNOWN).fit(y, **QUIET)
    assert float(fit.signal().sel(series="b").mean()) == pytest.approx(2, abs=0.02)
