"""The McLeod-Li and quasi-LM tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_ssm as bs

LEVEL = bs.StateSpace(bs.Level())


def simulated(noise, level, n=1000):
    parts = bs.Level(variance=bs.ARCH(omega=1, alpha=level))
    model = bs.StateSpace(parts, bs.Normal(variance=bs.ARCH(omega=1, alpha=noise)))
    return model.simulate(n, {}, seed=1).y.to_numpy()


def test_mcleod_li_is_ljung_box_on_the_squares():
    x = np.diff(simulated(0.1, 0.1, 200))
    test, expected = bs.stats.mcleod_li(x, 5), acorr_ljungbox(x**2, [5]).iloc[0]
    assert (test.statistic, test.pvalue) == pytest.approx(tuple(expected))
    assert test.name == "McLeod-Li Q2(5)"
    assert bs.stats.mcleod_li(np.r_[np.nan, 1e200 * x], 5).statistic == pytest.approx(
        test.statistic
    )
    with pytest.raises(ValueError, match="squares of x are constant"):
        bs.stats.mcleod_li([1, -1, 1, -1], 1)


def test_the_statistics_are_those_of_harveys_regression():
    y = simulated(0.3, 0.2, 300)
    estimate = LEVEL.mle(y)

    def filtered(a0, g0, a1, g1):
        h, q, rows = a0 / (1 - a1), g0 / (1 - g1), []
        level, p = y[0], h
        for value in y[1:]:
            v, F = value - level, p + q + h
            level, p = level + (p + q) * v / F, (p + q) * h / F
            h, q = a0 + a1 * ((value - level) ** 2 + p), g0 + g1 * (q + q * q * (v * v / F - 1) / F)
            rows.append((v, F))
        return np.transpose(rows)

    null = np.r_[estimate.params["noise_sigma"] ** 2, estimate.params["level_sigma"] ** 2, 0, 0]
    v, F = filtered(*null)
    dv, dF = np.stack([filtered(*null + 1e-20j * h).imag * 1e20 for h in np.eye(4)], axis=1)
    score = dF @ ((v * v / F - 1) / (2 * F)) - dv @ (v / F)
    information = (dF / F) @ (dF / F).T / 2 + (dv / F) @ dv.T
    dispersion = np.mean(v * v / F + (v * v / F - 1) ** 2 / 2) / 2
    tests = bs.arch_tests(estimate)
    for name, used in {"joint": [0, 1, 2, 3], "noise": [0, 1, 2], "level": [0, 1, 3]}.items():
        lm = (
            score[used] @ np.linalg.solve(information[np.ix_(used, used)], score[used]) / dispersion
        )
        assert tests[name].statistic == pytest.approx(lm, rel=1e-5)
        assert tests[name].pvalue == pytest.approx(stats.chi2.sf(lm, len(used) - 2), rel=1e-3)


@pytest.mark.parametrize(("alphas", "moving"), [((0.5, 0), "noise"), ((0, 0.5), "level")])
def test_the_disturbance_with_arch_stands_out(alphas, moving):
    tests = bs.arch_tests(LEVEL.mle(simulated(*alphas, 5000)))
    assert tests.pop("joint").pvalue < 1e-6
    assert max(tests, key=lambda name: tests[name].statistic) == moving


def test_larger_models_in_any_units_by_either_verb():
    x = pd.DataFrame({"x": np.random.default_rng(2).normal(size=400)})
    y = np.where(np.arange(400) % 50 == 7, np.nan, simulated(0.4, 0.3, 400) + x.x)
    model = bs.StateSpace(bs.Trend() + bs.Seasonal(4) + bs.Regression(["x"]))
    tests, scaled = (bs.arch_tests(model.mle(k * y, x)) for k in (1, 1e4))
    assert list(tests) == ["joint", "noise", "level"]
    for name, test in tests.items():
        assert scaled[name].statistic == pytest.approx(test.statistic, rel=1e-2)
    fit = model.fit(y, x, seed=1, progress=False)
    assert bs.arch_tests(fit)["joint"].pvalue < 0.05


def test_an_absent_disturbance_is_left_out():
    y = simulated(0, 0.4, 200)
    tests = bs.arch_tests(bs.StateSpace(bs.Level(sigma=1.5), bs.Normal(sigma=0)).mle(y))
    assert list(tests) == ["joint", "level"]
    assert tests["joint"].pvalue == tests["level"].pvalue


def test_another_model_is_refused():
    estimate = bs.StateSpace(bs.Level(variance=bs.ARCH())).mle(simulated(0, 0.4, 300))
    with pytest.raises(TypeError, match="mcleod_li"):
        bs.arch_tests(estimate)
