import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayes_ssm as bs

YEARS = np.array([0.25, 1, 2, 5, 10])
TRUTH = {
    "nelson_siegel_phi": np.array([0.95, 0.8, 0.6]),
    "nelson_siegel_mean": np.array([5.0, -1.0, 0.5]),
    "nelson_siegel_sigma": np.array([0.3, 0.5, 0.8]),
    "nelson_siegel_decay": 1.1,
    "noise_sigma": 0.05,
}
MODEL = bs.StateSpace(bs.NelsonSiegel(YEARS))


def test_the_likelihood_is_that_of_the_dense_normal():
    phi, mean, sigma, decay, noise = TRUTH.values()
    slope = -np.expm1(-decay * YEARS) / (decay * YEARS)
    Z = np.column_stack([np.ones(5), slope, slope - np.exp(-decay * YEARS)])
    covariance = noise**2 * np.eye(40) + sum(
        np.kron(linalg.toeplitz(p ** np.arange(8)) * s * s / (1 - p * p), np.outer(z, z))
        for p, s, z in zip(phi, sigma, Z.T, strict=True)
    )
    law = stats.multivariate_normal(np.tile(Z @ mean, 8), covariance)
    y = law.rvs(random_state=0)
    assert MODEL.loglike(y.reshape(8, 5), TRUTH) == pytest.approx(law.logpdf(y), rel=1e-9)


def test_a_fit_finds_the_decay_and_the_factors_and_saves(tmp_path):
    drawn = MODEL.simulate(120, TRUTH, series=5, seed=1)
    y = drawn["y"].mask(np.random.default_rng(0).random((120, 5)) < 0.05)
    with pytest.warns(bs.FitWarning):  # it is kept short
        fit = MODEL.fit(y, draws=100, tune=100, chains=1, sampler="nuts", seed=1, progress=False)
    decay = fit.summary().loc["nelson_siegel_decay"]
    assert abs(decay["mean"] - 1.1) < 4 * decay["sd"] < 0.3
    fit.save(tmp_path / "fit.nc")
    slope = bs.load(tmp_path / "fit.nc").components()["nelson_siegel"].mean(("chain", "draw"))[:, 1]
    assert np.corrcoef(slope, drawn["nelson_siegel"]["slope"])[0, 1] > 0.98


def test_the_factors_may_move_each_other_and_bad_input_is_refused():
    y = MODEL.simulate(30, TRUTH, series=5, seed=1)["y"]
    joint = bs.StateSpace(bs.NelsonSiegel(YEARS, bs.VAR(1, mean=True)))
    more = {"nelson_siegel_phi": np.diag(TRUTH["nelson_siegel_phi"])[None]}
    more["nelson_siegel_correlation"] = np.eye(3)
    assert joint.loglike(y, TRUTH | more) == pytest.approx(MODEL.loglike(y, TRUTH))
    with pytest.raises(ValueError, match="three or more"):
        bs.NelsonSiegel([1, 2])
    with pytest.raises(ValueError, match="divide them by 12"):
        bs.StateSpace(bs.NelsonSiegel(12 * YEARS)).fit(y)
    with pytest.raises(ValueError, match="a maturity for each"):
        MODEL.fit(pd.DataFrame(y).iloc[:, :4])
