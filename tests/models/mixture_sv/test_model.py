import numpy as np
import pytest
from montecarlo import LIMIT
from scipy.stats import kstest, norm

import bayes_ssm as bs

TRUE = {"sv_mean": -1.0, "sv_phi": 0.95, "sv_sigma": 0.3}
TRUE |= {"sv_core_sigma": 1.1, "sv_tail_shift": 2.5, "sv_tail_sigma": 2.6}


@pytest.fixture(scope="module")
def drawn():
    return bs.MixtureSV().simulate(1500, TRUE, seed=1)


@pytest.fixture(scope="module")
def estimate(drawn):
    return bs.MixtureSV().mle(drawn.y)


def test_the_filter_is_the_papers(drawn):
    y = drawn.y[:200].mask(lambda y: y.index.isin([0, 50, 51]))
    alpha, phi, sigma, sigma0, shift, sigma1 = TRUE.values()
    prior, h, P, total = np.array([0.7, 0.3]), 0.0, sigma**2 / (1 - phi**2), 0.0
    for r in y:
        errors, variances = np.log(r * r) - alpha - h + [0, shift], P + np.square([sigma0, sigma1])
        gains, joint = phi * P / variances, prior * norm.pdf(errors, 0, np.sqrt(variances))
        h, P = phi * h, phi**2 * P + sigma**2
        if not np.isnan(r):
            h += joint / joint.sum() @ (gains * errors)
            P -= joint / joint.sum() @ (gains**2 * variances)
            total += np.log(joint.sum() / abs(r))
    assert bs.MixtureSV(tail_weight=0.3).loglike(y, TRUE) == pytest.approx(total, abs=1e-9)


def test_a_far_tail_leaves_the_core_its_digits(drawn):
    near, far = (bs.MixtureSV().loglike(drawn.y, TRUE | {"sv_tail_shift": x}) for x in (1e3, 1e20))
    assert far == pytest.approx(near, abs=1e-8)


def test_parameters_and_the_path_are_recovered(drawn, estimate):
    table = estimate.summary()
    assert estimate.converged
    assert (abs(table.estimate - list(TRUE.values())) < LIMIT * table.se).all()
    assert kstest(estimate.residuals(), "norm").pvalue > 0.001
    path = estimate.components(draws=200)["sv"]
    z = (drawn.sv - path.mean(("chain", "draw"))) / path.std(("chain", "draw"))
    blocks = (z**2).to_numpy().reshape(15, -1).mean(axis=1)
    assert abs(blocks.mean() - 1) < LIMIT * blocks.std() / np.sqrt(15)


def test_its_own_innovations_give_the_series_back(drawn, estimate):
    problem, theta = estimate._problem, estimate._draws.point
    again = problem.from_innovations(theta, problem.innovations(theta)[None], problem.y[:3])
    np.testing.assert_allclose(again[0, :, 0], abs(drawn.y), rtol=1e-6)


def test_the_bootstrap_is_centred(estimate):
    result = bs.bootstrap(estimate, 39, seed=1, workers=1)
    table = result.summary()
    assert (table.bias.abs() < LIMIT * table.se / np.sqrt(39)).all()
    with pytest.raises(TypeError, match="reverse-time"):
        result.forecast_errors(3)


@pytest.mark.slow
def test_the_bootstrap_has_the_true_spread(estimate):
    result = bs.bootstrap(estimate, 100, seed=1, workers=1)
    truth = []
    for seed in range(30):
        y = estimate.model.simulate(1500, estimate.params, seed=seed).y
        truth.append(estimate.model.mle(y).summary().estimate)
    table, truth = result.summary(), np.array(truth)
    error = truth.std(axis=0) * np.sqrt(1 / 30 + 1 / 100)
    assert (abs(result.refits.mean() - truth.mean(axis=0)) < LIMIT * error).all()
    true_se = np.sqrt(np.mean((truth - table.estimate.values) ** 2, axis=0))
    assert (abs(table.se - true_se) < LIMIT * table.mcse * np.sqrt(1 + 100 / 30)).all()


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_other_verbs(drawn, estimate, tmp_path):
    fit = bs.MixtureSV().fit(drawn.y[:200], draws=50, tune=50, chains=2, seed=1)
    for result in (fit.update(drawn.y[200:201]), estimate):
        result.save(tmp_path / "sv.nc")
        assert bs.load(tmp_path / "sv.nc").forecast(2).draws.equals(result.forecast(2).draws)
    far, found = estimate.forecast(300).components["sv"][..., -1], estimate.params
    sd = found["sv_sigma"] / np.sqrt(1 - found["sv_phi"] ** 2)
    assert abs(far.mean() - found["sv_mean"]) < LIMIT * sd / np.sqrt(4000)
    assert abs(far.std() - sd) < LIMIT * sd / np.sqrt(8000)


def test_bad_input(drawn):
    with pytest.raises(ValueError, match="zero at 3"):
        bs.MixtureSV().mle(drawn.y.mask(drawn.index == 3, 0))
    with pytest.raises(ValueError, match="stationary"):
        bs.MixtureSV(phi=1)
    with pytest.raises(ValueError, match="strictly between"):
        bs.MixtureSV(tail_weight=0)
