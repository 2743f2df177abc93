import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from montecarlo import assert_same_means

import bayes_ssm as bs
from bayes_ssm.components import trend
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference import predictive

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

LEVEL = bs.StateSpace(bs.Level())
QUICK = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "progress": False}
NILE = bs.datasets.load("nile").flow
BELTS = bs.datasets.load("seatbelts")


def with_priors_of(y):
    """The level model, with the default priors for y written out."""
    step = np.sqrt(np.mean(np.diff(y) ** 2))
    level = bs.Level(sigma=bs.priors.HalfNormal(step))
    return bs.StateSpace(level, bs.Normal(sigma=bs.priors.HalfNormal(np.std(y))))


def test_reweighting_agrees_with_a_refit_and_the_old_fit_does_not():
    y = NILE.copy()
    y.iloc[-1] = 1150  # a surprise, so that the posterior moves
    old = LEVEL.fit(y[:-3], draws=4000, seed=1, progress=False)
    updated = old.update(y[-3:-1]).update(y[-1:])
    refit = with_priors_of(y[:-3]).fit(y, draws=4000, seed=2, progress=False)
    assert (old.updated_by, updated.updated_by) == (None, "reweighting")
    assert "Updated by reweighting" in repr(updated)
    assert len(old.y) == 97
    assert updated.priors.equals(refit.priors)
    assert_same_means(updated.summary(), refit.summary())
    assert_same_means(*({"next": fit.forecast(1).draws[..., 0]} for fit in (updated, refit)))
    with pytest.raises(AssertionError):
        assert_same_means(old.summary(), refit.summary())


def test_a_shock_leads_to_a_refit_with_the_first_priors_even_after_saving(tmp_path):
    first = LEVEL.fit(NILE[:20], seed=1, progress=False)
    first.update(NILE[20:21]).save(tmp_path / "fit.nc")
    y = pd.concat([NILE[:21], 3 * NILE[21:30]])
    updated = bs.load(tmp_path / "fit.nc").update(y[21:], progress=False)
    assert updated.updated_by == "refitting"
    assert updated.priors.equals(first.priors)
    refit = with_priors_of(y[:20]).fit(y, seed=2, progress=False)
    assert_same_means(updated.summary(), refit.summary())


def test_a_saved_fit_keeps_a_default_that_has_since_changed(tmp_path, monkeypatch):
    model, step = bs.StateSpace(bs.Trend()), np.sqrt(np.mean(np.diff(NILE[:-1]) ** 2))
    today = model.fit(NILE[:-1], **QUICK)
    with monkeypatch.context() as patch:  # as the first release made it
        patch.setattr(trend, "HalfStudentT", lambda *_: bs.priors.HalfNormal(step / 5))
        then = model.fit(NILE[:-1], **QUICK)
    assert today._problem.space.parameters[1].priors == (bs.priors.HalfStudentT(3, step / 50),)
    monkeypatch.setattr("bayes_ssm.models.updating.LEAST_SHARE", 2)
    for fit in (then, today):
        fit.save(tmp_path / "fit.nc")
        refit = bs.load(tmp_path / "fit.nc").update(NILE[-1:], progress=False)
        assert refit.updated_by == "refitting"
        assert refit.priors.equals(fit.priors)


def test_a_score_driven_update_agrees_with_a_refit():
    model = bs.ScoreDriven(bs.Level(), family=bs.Poisson())
    old = model.fit(BELTS.VanKilled[:-6], seed=1, progress=False)
    updated = old.update(BELTS.VanKilled[-6:])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayes_ssm.models.updating.LEAST_SHARE", 2)
        refit = old.update(BELTS.VanKilled[-6:], seed=2, progress=False)
    assert (updated.updated_by, refit.updated_by) == ("reweighting", "refitting")
    assert refit.priors.equals(old.priors)
    assert_same_means(updated.summary(), refit.summary())
    with pytest.raises(ValueError, match="counts"):
        old.update([-1.5])


def test_steps_and_saving_do_not_change_the_weights(tmp_path):
    fit = LEVEL.fit(NILE[:-4], **QUICK)
    fit.update(NILE[-4:-3]).update(NILE[-3:-1]).save(tmp_path / "fit.nc")
    stepwise, at_once = bs.load(tmp_path / "fit.nc").update(NILE[-1:]), fit.update(NILE)
    pd.testing.assert_frame_equal(stepwise.summary(), at_once.summary())


@pytest.mark.parametrize("kind", [predictive.Predictive, predictive.KalmanPredictive])
def test_the_weights_are_ratios_of_likelihoods(kind):
    parts = bs.Trend() + bs.Seasonal(12) + bs.AR(2, times="law") + bs.Regression(["PetrolPrice"])
    model, y = bs.StateSpace(parts + bs.Intervention("1983-02")), np.log(BELTS.drivers)
    y.iloc[-3] = np.nan
    problems = [model._bind(prepare(y[:n], BELTS, model.columns)) for n in (185, 186, 192)]
    guess = problems[0].space.guess() + 0.05
    thetas = guess * np.random.default_rng(0).uniform(0.5, 1.5, (5, len(guess)))
    state, total = kind(problems[0], thetas), 0
    for problem in problems[1:]:
        densities, state = state.to(problem)
        total += densities
    expected = [problems[2].loglike(theta) - problems[0].loglike(theta) for theta in thetas]
    np.testing.assert_allclose(total, expected, atol=1e-8)


@pytest.mark.parametrize(
    "parts",
    [
        bs.Level(drift=True),
        bs.Trend(damped=True) + bs.Seasonal(4, "dummy") + bs.Cycle(),
        bs.AR(1, mean=True),
        bs.Level() + bs.Seasonal(2000, harmonics=2),  # whose start is ill conditioned
        bs.ARIMA((1, 1, 1)),
    ],
    ids=repr,
)
def test_draws_are_filtered_in_batches_exactly(parts, monkeypatch):
    read, usual = [], predictive.Batched.filter

    def watched(self, *args, **options):
        read.append(self.n)
        return usual(self, *args, **options)

    monkeypatch.setattr(predictive.Batched, "filter", watched)
    monkeypatch.delattr(predictive, "filter_resumed")
    model, y = bs.StateSpace(parts), np.log(BELTS.drivers)
    y.iloc[[1, 50, -2]] = np.nan
    old, new = (model._bind(prepare(y[:n], None, ())) for n in (189, 192))
    guess = old.space.guess() + 0.05
    thetas = guess * np.random.default_rng(0).uniform(0.5, 1.0, (37, len(guess)))
    expected = [new.loglike(theta) - old.loglike(theta) for theta in thetas]
    np.testing.assert_allclose(
        predictive.KalmanPredictive(old, thetas).to(new)[0], expected, atol=1e-8
    )
    assert read == [189, 3]  # the old points are read once


def test_an_estimated_likelihood_leads_to_a_refit_with_the_first_priors():
    model, y = bs.StateSpace(bs.Level() + bs.Regression(["law"]), bs.Poisson()), BELTS.VanKilled
    first = model.fit(y[:175], BELTS, **QUICK)
    updated = first.update(y[175:], BELTS, progress=False)
    assert updated.updated_by == "refitting"
    assert updated.priors.equals(first.priors)
    problem = updated._problem
    assert problem.structure.parameters == list(problem.space.parameters)


def test_an_updated_fit_can_be_pickled_before_its_draws_are_labelled():
    updated = LEVEL.fit(NILE[:-1], **QUICK).update(NILE[-1:])
    assert pickle.loads(pickle.dumps(updated)).idata.posterior.equals(updated.idata.posterior)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-31", periods=40, freq="ME"),
        pd.period_range("2000Q1", periods=40, freq="Q"),
        pd.date_range("2024-03-29 14:00", periods=40, freq="h", tz="Europe/London"),
        pd.date_range("2000-01-01", periods=42, freq="MS").delete([5, 38]),
        pd.bdate_range("2024-01-01", periods=42).delete([7, 38]),
        pd.Index(range(1901, 1941)),
        pd.RangeIndex(40),
    ],
    ids=["month ends", "periods", "clock change", "gaps", "holidays", "years", "rows"],
)
def test_the_updated_series_is_the_one_a_refit_would_see(index):
    y = pd.Series(NILE.to_numpy()[:40], index, name="flow")
    fit, whole = LEVEL.fit(y[:-4], **QUICK), LEVEL.fit(y, **QUICK)
    for new in (y[-4:], y[-4:][::-1], y):
        updated = fit.update(new, progress=False)
        pd.testing.assert_series_equal(updated.y, whole.y)
        assert updated.forecast(3).summary().index.equals(whole.forecast(3).summary().index)


@pytest.mark.parametrize("new", [740, [740], np.array([740.0]), pl.Series([740]), pd.Series([740])])
def test_values_with_no_dates_are_the_next_steps(new):
    assert LEVEL.fit(NILE[:-1], **QUICK).update(new).y.to_dict() == NILE.to_dict()


@pytest.mark.parametrize(
    ("new", "X", "message"),
    [
        (BELTS.drivers[-5:-2], BELTS, "no new observations"),
        ([], BELTS, "empty"),
        (BELTS.drivers[-3:] + 1, BELTS, "change drivers at 1984-10-01"),
        (BELTS.drivers[-3:], BELTS + 1, "change law at 1969-01-01"),
        (BELTS.drivers[-2:], None, "no X was given"),
        (BELTS.drivers[-2:], BELTS[:-1], "no row for 1984-12-01"),
        (BELTS.drivers[-2:].shift(9, "D"), BELTS, "do not continue"),
        (BELTS.drivers[-2:].tz_localize("UTC"), BELTS, "Label it the same way"),
        (BELTS.drivers.iloc[[-2, -2]], BELTS, "repeated dates"),
        ([np.inf], BELTS, "infinite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_new_data_are_refused(new, X, message):
    model = bs.StateSpace(bs.Level() + bs.Regression(["law"]))
    with pytest.raises(ValueError, match=message):
        model.fit(BELTS.drivers[:-2], BELTS, **QUICK).update(new, X)
