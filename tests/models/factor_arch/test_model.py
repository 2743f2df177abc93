import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs

LOADING, SIGMA = np.array([1.0, 0.7, -1.2]), np.array([0.5, 0.8, 0.6])
PARAMS = {"factor_garch_omega": 0.1, "factor_garch_alpha": 0.2, "factor_garch_beta": 0.7}
PARAMS |= {"factor_loading": LOADING, "noise_sigma": SIGMA}


def by_the_paper(y, naive, nu):
    """Equations (52) to (54), with dense matrices."""
    h, total, errors = 1.0, 0.0, np.full(y.shape, np.nan)
    H = SIGMA**2 * (nu / (nu - 2) if nu else 1)
    for t, row in enumerate(y):
        seen = np.isfinite(row)
        x, loading, square = row[seen], LOADING[seen], h
        if seen.any():
            F = h * np.outer(loading, loading) + np.diag(H[seen])
            gain = h * np.linalg.solve(F, loading)
            p = h - h * gain @ loading
            if nu:
                total += stats.multivariate_t(shape=F * (nu - 2) / nu, df=nu).logpdf(x)
                p *= (nu - 2 + x @ np.linalg.solve(F, x)) / (nu + len(x) - 2)
            else:
                total += stats.multivariate_normal(cov=F).logpdf(x)
                errors[t, seen] = np.linalg.solve(np.linalg.cholesky(F), x)
            square = (gain @ x) ** 2 + (0 if naive else p)
        h = 0.1 + 0.2 * square + 0.7 * h
    return total, errors


@pytest.mark.parametrize(("naive", "nu"), [(False, None), (True, None), (False, 5.0)])
def test_the_likelihood_is_the_papers(naive, nu):
    model = bs.FactorARCH(bs.GARCH(naive=naive), bs.StudentT(nu=nu) if nu else bs.Normal())
    y = model.simulate(60, PARAMS, series=3, seed=1).y.to_numpy(copy=True)
    y[5], y[9, 1], y[20, ::2] = np.nan, np.nan, np.nan
    expected, errors = by_the_paper(y, naive, nu)
    assert_allclose(model.loglike(y, PARAMS), expected, rtol=1e-10)
    if not nu:
        problem = model._bind(model._prepare(y, None, "auto"))
        assert_allclose(problem.residuals(problem.space.theta(PARAMS)), errors, rtol=1e-9)


def test_it_recovers_its_parameters_and_its_residuals_are_normal():
    model, truth = bs.FactorARCH(family=bs.StudentT()), PARAMS | {"noise_nu": 6.0}
    simulated = model.simulate(4000, truth, series=["a", "b", "c"], seed=2)
    estimate = model.mle(simulated.y)
    for name, value in truth.items():
        assert np.all(np.abs(estimate.params[name] - value) <= 4 * estimate.se[name]), name
    for _, residuals in estimate.residuals().items():
        assert stats.kstest(residuals, "norm").pvalue > 1e-4
    factor = estimate.components(draws=200, seed=1).factor[0]
    inside = np.abs(factor.mean("draw") - simulated.factor.values) < 2 * factor.std("draw")
    assert 0.93 < inside.mean() < 0.97

    found, ahead = estimate.params, estimate.forecast(30, seed=1)
    variance = ahead.components.factor_variance[0].values
    persistence = found["factor_garch_alpha"] + found["factor_garch_beta"]
    following = found["factor_garch_omega"] + persistence * variance[0, 0]
    assert abs(variance[:, 1].mean() - following) < 4.5 * stats.sem(variance[:, 1])
    assert ahead.draws.dims == ("chain", "draw", "time", "series")


@pytest.mark.slow
@pytest.mark.parametrize("family", [bs.Normal(), bs.StudentT()])
def test_defaults_converge_on_the_exchange_rates(reference, family):
    returns = 100 * np.log(reference("hrs_exchange_rates")).diff().iloc[1:]
    assert not bs.FactorARCH(family=family).fit(returns, seed=1, progress=False).warnings


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bs.FactorARCH(bs.SV()), "takes bs.GARCH"),
        (lambda: bs.FactorARCH(family=bs.Poisson()), "plain bs.Normal"),
        (lambda: bs.FactorARCH().fit(np.arange(50.0)), "two or more series"),
        (lambda: bs.FactorARCH(family=bs.Normal(0)).fit(np.eye(50)[:, :2]), "noise in every"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
