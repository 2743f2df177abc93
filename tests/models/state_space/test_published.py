"""Published estimates, to their printed digits."""

import numpy as np
import pytest

import bayes_ssm as bs

NO_NOISE = bs.Normal(0)


def printed(values, text):
    """Assert that `values` round to the figures in `text`."""
    for value, figure in zip(np.hstack(values), text.split(), strict=True):
        assert f"{value:.{len(figure.partition('.')[2])}f}" == figure, value


def test_nile():
    found = bs.StateSpace(bs.Level()).mle(bs.datasets.load("nile").flow)
    p = found.params
    printed([p["noise_sigma"] ** 2, found.loglike], "15099 -632.5456")
    # The peak is at 1469.18. Durbin and Koopman print 15099 times their rounded ratio, 0.0973.
    printed([(p["level_sigma"] / p["noise_sigma"]) ** 2], "0.0973")
    assert p["level_sigma"] ** 2 == pytest.approx(1469.1, abs=0.1)
    assert found.converged


def seat_belts():
    data = bs.datasets.load("seatbelts")
    return np.log(data.drivers), data.assign(petrol=np.log(data.PetrolPrice))


def test_seat_belts_by_maximum_likelihood():
    """Table 1.1 of Harvey, Koopman and Shephard (2004)."""
    parts = bs.Level() + bs.Seasonal(12) + bs.Regression(["petrol", "law"])
    found = bs.StateSpace(parts).mle(*seat_belts())
    variances = [found.params[f"{name}_sigma"] ** 2 for name in ("noise", "level", "seasonal")]
    printed(variances, "0.003786 0.0002677 0.000001162")
    petrol, law = found.params["regression_beta"]
    printed([petrol, np.trunc(law * 1e5) / 1e5], "-0.29140 -0.23773")  # the peak is at -0.237737
    printed([found.se["regression_beta"]], "0.09832 0.04632")


def test_seat_belts_posterior():
    """Table 1.2, whose priors are not given: each figure lies within a posterior sd."""
    parts = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression("law")
    fit = bs.StateSpace(parts).fit(*seat_belts(), chains=2, tune=400, seed=1, progress=False)
    draws = fit.idata.posterior
    for ours, theirs in [
        (draws["noise_sigma"] ** 2, 0.0038),
        (draws["level_sigma"] ** 2, 0.00053),
        (draws["regression_beta"], -0.259),
    ]:
        assert abs(ours.mean() - theirs) < ours.std()


@pytest.mark.parametrize(
    ("rows", "figures"),
    [(50, "0.841 -0.771 0.858 0.127 1.131"), (110, "0.896 -0.970 1.090 0.117 1.191")],
)
def test_newbold_and_bos(reference, rows, figures):
    data = reference("newbold_bos")[:rows]
    model = bs.StateSpace(bs.Intercept() + bs.AR(1, mean=True, times="tbill"))
    p = model.mle(data.inflation, data).params
    names = ["ar_phi", "intercept", "ar_mean", "ar_sigma", "noise_sigma"]
    printed([p[name] for name in names], figures)


def test_clark(reference):
    y = 100 * np.log(reference("us_gdp_vintage_1998q4").gdp)
    model = bs.StateSpace(bs.Level(drift=True) + bs.AR(2), NO_NOISE)
    theirs = {"level_drift": 0.8119, "ar_phi": [1.5304, -0.6098]}
    theirs |= {"level_sigma": 0.6896, "ar_sigma": 0.6197}
    found = model.mle(y)
    # The listing stops just short of the peak, so its last digit may be out by one.
    assert 0 < found.loglike - model.loglike(y, theirs) < 1e-4
    for name, figure in theirs.items():
        assert found.params[name] == pytest.approx(figure, abs=1e-4)


def test_roots_too_near_one_to_compute_are_not_a_peak():
    """Beside a starting variance of 1e14, every later variance is lost to rounding."""
    y = 100 * np.log(bs.datasets.load("us_macro").gdp)
    model = bs.StateSpace(bs.Level(drift=True) + bs.AR(2), NO_NOISE)
    best, r = model.mle(y), 1 - 2e-8
    assert best.converged
    assert model.loglike(y, best.params | {"ar_phi": [r + r * r, -r]}) < best.loglike


def test_arma_for_gdp_growth(reference):
    y = 100 * np.log(reference("us_gdp_vintage_1998q4").gdp).diff().dropna()
    found = bs.StateSpace(bs.ARIMA((2, 0, 2), mean=True), NO_NOISE).mle(y)
    figures = [found.params["arima_phi"], found.params["arima_theta"], found.loglike]
    printed(figures, "1.3420 -0.7061 -1.0546 0.5191 -284.671")


def test_mink(reference):
    y = np.log(reference("mink").mink["1854":"1907"])
    p = bs.StateSpace(bs.Intercept() + bs.Cycle()).mle(y).params
    printed([p["cycle_period"], p["cycle_rho"]], "9.56 0.98")
