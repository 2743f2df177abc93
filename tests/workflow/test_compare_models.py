import numpy as np
import pytest
from scipy import special, stats

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow.astype(float)
KALMAN, ROBUST = bs.StateSpace(bs.Level()), bs.ScoreDriven(bs.Level(), bs.StudentT(5))


def test_estimates_are_compared_on_the_observations_that_all_predict():
    kalman, robust = KALMAN.mle(NILE), ROBUST.mle(NILE)
    table = bs.compare_models({"kalman": kalman, "robust": robust})
    assert list(table["observations"]) == [99, 99]
    scores = [-632.5456, float(robust.log_likelihood()[0, 0, 1:].sum())]
    rows, k = table.loc[["kalman", "robust"]], np.array([2, 3])
    assert list(rows["log_score"]) == pytest.approx(scores, abs=1e-4)
    assert list(rows["aic"]) == pytest.approx(2 * k - 2 * np.array(scores), abs=1e-3)
    assert list(rows["bic"]) == pytest.approx(k * np.log(99) - 2 * np.array(scores), abs=1e-3)
    assert list(table["difference"]) == pytest.approx(
        list(table["aic"].min() / 2 - table["aic"] / 2)
    )
    assert table["difference"].iloc[1] < 0 < table["se"].iloc[1]


def test_a_posterior_pays_waics_penalty():
    y = NILE.where(NILE.index.year != 1900)
    fit = bs.StateSpace(bs.Intercept()).fit(y, seed=1, draws=500, progress=False)
    mean, sd = (fit.idata.posterior[x].values.reshape(-1, 1) for x in ("intercept", "noise_sigma"))
    densities = stats.norm.logpdf(y["1881":].dropna().to_numpy(), mean, sd)
    later = ROBUST.mle(NILE["1881":])
    row = bs.compare_models([fit, later], draws=2000).loc[repr(fit.model)]
    assert row["observations"] == 89
    assert row["log_score"] == pytest.approx(special.logsumexp(densities, 0, 1 / 2000).sum())
    assert row["penalty"] == pytest.approx(densities.var(axis=0, ddof=1).sum())
    assert np.isnan(row["aic"])


def test_one_overbearing_observation_is_named():
    fit = bs.ScoreDriven(bs.Intercept()).fit(
        NILE.mask(NILE.index.year == 1900, 5000), seed=1, progress=False
    )
    with pytest.warns(bs.FitWarning, match="1900"):
        bs.compare_models([fit])


def test_what_cannot_be_compared():
    kalman = KALMAN.mle(NILE)
    refused = {
        "different values": ROBUST.mle(np.log(NILE)),
        "too few times": ROBUST.mle(NILE.to_numpy()),
        "count's probability": bs.ScoreDriven(bs.Level(), bs.Poisson()).mle(NILE),
        "Name them": kalman,
    }
    for message, other in refused.items():
        with pytest.raises(ValueError, match=message):
            bs.compare_models([kalman, other])
    for wrong in (kalman, [], [KALMAN]):
        with pytest.raises(TypeError, match="a dict or a list"):
            bs.compare_models(wrong)
