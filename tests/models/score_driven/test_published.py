"""Published estimates, the robustness that the papers promise, and convergence by default."""

import numpy as np
import pytest

import bayes_ssm as bs

AR, T = bs.AR(1, mean=True), bs.StudentT()
SKEWED = bs.ScoreDriven(scale=bs.AR(1, mean=True, leverage=True), family=bs.SkewT())


def assert_printed(estimate, **printed):
    """Each figure, to a unit in its last digit."""
    found = estimate.params | {"loglike": estimate.loglike}
    found["log_scale"] = np.log(found.get("noise_sigma", 1))
    assert estimate.warnings == []
    for name, text in printed.items():
        assert found[name] == pytest.approx(float(text), abs=0.1 ** len(text.split(".")[1])), name


def growth(reference, vintage):
    return np.log(reference(f"us_gdp_vintage_{vintage}").gdp).diff().dropna().to_numpy()[:263]


def hours(reference):
    return reference("us_awhman").hours["1992-02":"2010-05"]


def test_harvey_and_luatis_gdp(reference):
    estimate = bs.ScoreDriven(AR, T).mle(growth(reference, "2012q2"))
    assert_printed(estimate, ar_kappa="0.5212", ar_phi="0.4978", ar_mean="0.0079")
    assert_printed(estimate, log_scale="-4.8816", noise_nu="6.237", loglike="857.140")
    # Their own estimates differ in the third digit.
    numerical = {"ar_kappa": 0.098, "ar_phi": 0.102, "noise_nu": 2.31}
    assert {name: estimate.se[name] for name in numerical} == pytest.approx(numerical, rel=0.05)
    papers = estimate.analytic_se(feedback=False)
    assert (papers["ar_kappa"], papers["ar_phi"]) == pytest.approx((0.090, 0.140), abs=0.002)


@pytest.mark.parametrize(
    ("family", "printed", "b"),
    [
        (bs.Normal(), {"ar_kappa": "0.353", "loglike": "862.324"}, 0.020),
        (T, {"ar_kappa": "0.505", "noise_nu": "6.449", "loglike": "868.411"}, 0.049),
        (bs.EGB2(True), {"ar_kappa": "0.302", "noise_xi": "0.871", "loglike": "868.547"}, 0.054),
        (
            bs.EGB2(),
            {"ar_kappa": "0.304", "noise_xi": "0.818", "noise_zeta": "0.927", "loglike": "868.715"},
            0.053,
        ),
    ],
)
def test_caivano_and_harveys_gdp(reference, family, printed, b):
    estimate = bs.ScoreDriven(AR, family).mle(growth(reference, "2013q2"))
    assert_printed(estimate, **printed)
    assert estimate.stability()["b"] == pytest.approx(b, abs=0.002)


def test_likelihood_ratios_on_gdp(reference):
    y = growth(reference, "2013q2")
    skewed = bs.ScoreDriven(AR, bs.EGB2()).mle(y)
    tests = [skewed.symmetry_test(), skewed.normality_test()]
    tests.append(bs.ScoreDriven(AR, T).mle(y).normality_test())
    gains = [868.715 - 868.547, 868.715 - 862.324, 868.411 - 862.324]
    assert [test.statistic / 2 for test in tests] == pytest.approx(gains, abs=1e-3)
    assert [test.pvalue for test in tests] == pytest.approx([0.562, 0.001013, 0.000242], rel=0.01)


def test_hours(reference):
    estimate = bs.ScoreDriven(bs.Level(), T, start="first").mle(hours(reference))
    assert_printed(estimate, level_kappa="1.330", log_scale="-1.820", noise_nu="6.18")


def test_sucarrats_nasdaq(reference):
    estimate = SKEWED.mle(reference("nasdaq").ret)
    assert_printed(estimate, scale_ar_mean="1.04210", scale_ar_phi="0.996543", noise_nu="10.336")
    assert_printed(estimate, scale_ar_kappa="0.023509", scale_ar_leverage="0.032033")
    assert_printed(estimate, noise_skew="0.85670", loglike="-5586.666891")


def test_gasmodels_durations(reference):
    y = reference("bookshop_orders").duration_adj.to_numpy()[1:]
    estimate = bs.ScoreDriven(AR, bs.Exponential()).mle(y)
    assert_printed(estimate, ar_kappa="0.04993", ar_phi="0.96278", ar_mean="-0.0241")
    assert_printed(estimate, loglike="-5571.078")


def moved_by(family, change, baseline=0.0):
    """How far each path moves, in standard deviations, when `change` of them is added to y."""
    y = np.log(bs.datasets.load("seatbelts").drivers)
    model = bs.ScoreDriven(bs.Level() + bs.Seasonal(12, "balanced"), family)
    sd = bs.ScoreDriven(model.components).mle(y).params["noise_sigma"]
    fits = [model.fit(x, seed=1, chains=2, progress=False) for x in (y + baseline, y + sd * change)]
    before, after = (fit.components(draws=400).mean(["chain", "draw"]) for fit in fits)
    return (after - before) / sd


def test_an_outlier_of_twenty_standard_deviations_barely_moves_the_t_model():
    spike = 20.0 * (np.arange(192) == 100)
    gap = np.where(spike, np.nan, 0)  # what the month really held is lost to any model
    robust, gaussian = (abs(moved_by(family, spike, gap)).max() for family in (T, bs.Normal()))
    assert max(robust["level"], robust["seasonal"]) < 0.5
    assert min(gaussian["level"], gaussian["seasonal"]) > 1


def test_a_lasting_shift_is_still_followed():
    moved = moved_by(T, 5.0 * (np.arange(192) >= 100))
    assert abs(moved["level"][124:] - 5).mean() < 0.25


def case(name, reference):
    if name == "gdp":
        return bs.ScoreDriven(AR, T), growth(reference, "2012q2"), None
    if name == "hours":
        return bs.ScoreDriven(bs.Level(), T), hours(reference), None
    if name == "seat belts":
        data = reference("seatbelts")
        X = data.assign(petrol=np.log(data.PetrolPrice))
        parts = bs.Level() + bs.Seasonal(12) + bs.Regression(["petrol", "law"])
        return bs.ScoreDriven(parts, T), np.log(data.drivers), X
    if name == "franc":
        returns = np.log(reference("ecb_euro_rates").CHF).diff().dropna()
        return bs.ScoreDriven(scale=AR, family=T), returns, None
    return SKEWED, reference("nasdaq").ret / 100, None


@pytest.mark.parametrize("unit", [1, 100], ids=["raw", "percent"])
@pytest.mark.parametrize(
    "name",
    ["gdp", "hours", "seat belts"]
    + [pytest.param(name, marks=pytest.mark.slow) for name in ("franc", "nasdaq")],
)
def test_defaults_converge(reference, name, unit):
    model, y, X = case(name, reference)
    fit = model.fit(unit * y, X, seed=1, progress=False)
    assert fit.summary().r_hat.max() < 1.01
    assert (fit.divergences, fit.warnings) == (0, [])
