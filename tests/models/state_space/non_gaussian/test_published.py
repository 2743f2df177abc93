"""The van drivers (Durbin 2004, Table 1.3, and KFAS) and sterling (R's stochvol)."""

import numpy as np
import pytest
from montecarlo import LIMIT

import bayes_ssm as bs

P, SEATBELTS = bs.priors, bs.datasets.load("seatbelts")
PARTS = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression(["law"])
PHI, SIZE = P.Stretched(P.Beta(20, 1.5)), {"draws": 500, "tune": 300, "chains": 2}


def volatility(**priors):
    return bs.StateSpace(family=bs.Normal(variance=bs.SV(**priors)))


@pytest.fixture
def sterling(reference):
    returns = reference("pound_dollar").ret.values
    return returns - returns.mean()


def test_the_vans_by_simulated_likelihood():
    found = bs.StateSpace(PARTS, bs.Poisson()).mle(SEATBELTS.VanKilled, SEATBELTS)
    assert found.converged
    assert found.pareto_k < 0.7
    assert np.ravel(found.params["regression_beta"]) == pytest.approx(-0.278, abs=0.002)
    assert np.ravel(found.se["regression_beta"]) == pytest.approx(0.147, abs=0.002)
    assert found.params["level_sigma"] ** 2 == pytest.approx(0.000595, abs=5e-6)


def test_sterling_as_by_stochvol(sterling):
    model = volatility(mean=P.Normal(0, 10**0.5), phi=PHI, sigma=P.HalfNormal(1))
    table = model.fit(sterling, seed=1, progress=False, **SIZE).summary()
    published = {
        "mean": (-0.90, 0.29, 5e-3),
        "phi": (0.971, 0.0136, 5e-4),
        "sigma": (0.186, 0.038, 5e-4),
    }
    for name, (mean, sd, rounding) in published.items():
        row = table.loc[f"noise_sv_{name}"]
        assert abs(row["mean"] - mean) < LIMIT * row.mcse_mean + rounding
        if name != "mean":  # whose tails, as phi nears one, are too heavy for a short run
            assert abs(row.sd / sd - 1) < LIMIT / np.sqrt(row.ess_bulk)


def test_sterling_as_by_kim_shephard_and_chib(sterling):
    sigma = P.OnVariance(P.InverseGamma(2.5, 0.025))
    model = volatility(mean=P.Normal(0, 10**0.5), phi=PHI, sigma=sigma)
    fit = model.fit(sterling, seed=1, progress=False, **SIZE)
    table = fit.summary()
    for name, mean in (("noise_sv_phi", 0.978), ("noise_sv_sigma", 0.158)):
        assert abs(table["mean"][name] - mean) < LIMIT * table.mcse_mean[name] + 5e-4
    size = np.exp(fit.idata.posterior["noise_sv_mean"].values / 2)
    assert abs(size.mean() - 0.65) < LIMIT * size.std() / table.ess_bulk.min() ** 0.5 + 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("series", ["vans", "overdispersed", "sterling", "sp500"])
def test_the_defaults_converge(series, reference, sterling):
    crash = 100 * np.diff(np.log(reference("sp500_1984_1990").close.values))
    model, *data = {
        "vans": (bs.StateSpace(PARTS, bs.Poisson()), SEATBELTS.VanKilled, SEATBELTS),
        "overdispersed": (
            bs.StateSpace(PARTS, bs.NegativeBinomial()),
            SEATBELTS.DriversKilled,
            SEATBELTS,
        ),
        "sterling": (volatility(), sterling),
        "sp500": (volatility(), crash),
    }[series]
    fit = model.fit(*data, seed=1, progress=False)
    assert (fit.sampler, fit.warnings) == ("gibbs", [])
