"""GJR and Student-t GARCH, against the arch package and against weighted draws of the prior."""

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import GARCH, Normal, StudentsT
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

POUND = 100 * np.log(bs.datasets.load("usd_rates").bp).diff().dropna()
GJR = bs.GARCH(1, 1, leverage=True)
GJR_T = bs.StateSpace(family=bs.StudentT(variance=GJR))
TRUTH = {f"noise_garch_{k}": x for k, x in {"omega": 0.1, "alpha": 0.02, "leverage": 0.3}.items()}
TRUTH |= {"noise_garch_beta": 0.7, "noise_nu": 6.0}


def theirs(theta, y, p, q, leverage, tails):
    """The log likelihood and the variances, from the unconditional one."""
    own, nu = np.split(theta, [1 + p + p * leverage + q])
    persistence = own[1:].sum() - own[1 + p : 1 + p + p * leverage].sum() / 2
    h, bounds = np.empty(len(y)), np.tile([0.0, 1e9], (len(y), 1))
    GARCH(p, p * leverage, q).compute_variance(own, y, h, own[0] / (1 - persistence), bounds)
    return (StudentsT() if tails else Normal()).loglikelihood(nu, y, h), h


def in_their_order(params):
    return np.hstack(
        [x for k, x in params.items() if k != "noise_nu"] + [params.get("noise_nu", [])]
    )


@pytest.mark.parametrize(
    ("p", "leverage", "tails"), [(1, True, False), (1, False, True), (2, True, True)]
)
def test_the_likelihood_and_its_peak_are_those_of_arch(p, leverage, tails):
    y, family = POUND.to_numpy(), bs.StudentT if tails else bs.Normal
    found = bs.StateSpace(family=family(variance=bs.GARCH(p, 1, leverage=leverage))).mle(y)
    theta = in_their_order(found.params)
    loglike, h = theirs(theta, y, p, 1, leverage, tails)
    assert found.loglike == pytest.approx(loglike, abs=1e-7)
    assert_allclose(found.volatility().squeeze(), np.sqrt(h))
    peer = arch_model(y, mean="Zero", p=p, o=p * leverage, dist="t" if tails else "normal")
    peak = peer.fit(disp="off", backcast=h[0]).params.to_numpy()
    assert loglike > theirs(peak, y, p, 1, leverage, tails)[0] - 1e-6


def test_leverage_may_be_negative_with_alpha_and_beta_above_one():
    model = bs.StateSpace(family=bs.Normal(variance=GJR))
    given = dict(zip(TRUTH, [0.02, 0.25, -0.22, 0.83], strict=False))
    found = model.mle(model.simulate(4000, given, seed=1).y)
    assert found.params["noise_garch_alpha"] + found.params["noise_garch_beta"] > 1
    assert all(abs(found.params[k] - x) < LIMIT * found.se[k] for k, x in given.items())


def test_simulations_forecasts_and_residuals_follow_the_same_recursion():
    drawn = GJR_T.simulate(3000, TRUTH, seed=1)
    h = theirs(in_their_order(TRUTH), drawn.y.to_numpy(), 1, 1, True, True)[1]
    assert_allclose(drawn.noise_variance, h)
    assert stats.kstest(drawn.y / np.sqrt(h * 4 / 6), stats.t(6).cdf).pvalue > 1e-4
    found = GJR_T.mle(drawn.y)
    assert stats.kstest(found.residuals(), "norm").pvalue > 1e-4
    peer = arch_model(drawn.y, mean="Zero", o=1, dist="t").fix(in_their_order(found.params))
    expected = peer.forecast(horizon=5).variance.to_numpy()[-1]
    variances = found.forecast(5, draws=20_000).volatility.values[0] ** 2
    error = variances.std(axis=0) / np.sqrt(len(variances)) + 1e-9
    assert (np.abs(variances.mean(axis=0) - expected) < LIMIT * error).all()


def test_the_particle_filter_and_the_pointwise_densities_have_the_same_likelihood():
    y = POUND[:150]
    exact = GJR_T.loglike(y, TRUTH)
    assert GJR_T.loglike(y, TRUTH, method="particle", particles=5) == pytest.approx(exact)
    found = GJR_T.mle(POUND)
    assert bs.compare_models({"t": found})["log_score"].item() == pytest.approx(found.loglike)


def test_a_shock_that_is_seen_exactly_has_the_leverage_of_its_differences():
    given = {k.replace("noise", "level"): x for k, x in TRUTH.items() if k != "noise_nu"}
    model = bs.StateSpace(bs.Level(variance=GJR), bs.Normal(sigma=0))
    drawn = model.simulate(200, given, seed=1)
    loglike, h = theirs(in_their_order(given), np.diff(drawn.y), 1, 1, True, False)
    assert model.loglike(drawn.y, given) == pytest.approx(loglike)
    assert_allclose(drawn.level_variance[:-1], h)


def test_the_posterior_is_the_prior_weighted_by_the_likelihood():
    """With its own recursion and region. Both tails are compared too."""
    rng, y = np.random.default_rng(1), GJR_T.simulate(60, TRUTH, seed=2).y
    alpha, gamma, beta = rng.uniform([0, -1, 0], [1, 2, 1], (1_000_000, 3)).T
    kept = (alpha + gamma > 0) & (alpha + gamma / 2 + beta < 1)
    alpha, gamma, beta = alpha[kept], gamma[kept], beta[kept]
    h, logs = 0.1 / (1 - alpha - gamma / 2 - beta), 0.0
    for x in y:
        logs += -0.5 * np.log(h) - 3.5 * np.log1p(x * x / (4 * h))
        h = 0.1 + (alpha + gamma * (x < 0)) * x * x + beta * h
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    model = bs.StateSpace(family=bs.StudentT(6, variance=bs.GARCH(omega=0.1, leverage=True)))
    fit = model.fit(y, seed=1, draws=4000, progress=False)
    ess = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None)
    error, shares = np.sqrt(1 / ess + weights @ weights), np.array([0.02, 0.5, 0.98])
    for ours, x in zip(np.concatenate(fit._draws.thetas).T, (alpha, gamma, beta), strict=True):
        below = (x < np.quantile(ours, shares)[:, None]) @ weights
        assert (np.abs(below - shares) < LIMIT * error * np.sqrt(shares * (1 - shares))).all()
    prior = fit._problem.prior_draws(5000, rng)
    assert stats.ks_2samp(prior, np.c_[alpha, gamma, beta][:5000], axis=0).pvalue.min() > 1e-4


@pytest.mark.parametrize("given", [{}, {"alpha": 0.1}, {"leverage": bs.priors.Normal(0, 0.2)}])
def test_the_graph_has_the_samplers_density(given):
    import pymc as pm

    variance = bs.GARCH(**{"omega": 0.1, "leverage": True} | given)
    model = bs.StateSpace(family=bs.StudentT(6, variance=variance))
    graph, problem = model.build(POUND[:50]), model._bind(model._prepare(POUND[:50], None, "auto"))
    transform, differences = ParameterTransform(problem.space), []
    logp = pm.pytensorf.compile(graph.value_vars, graph.logp(), mode="FAST_COMPILE")
    for u in np.random.default_rng(0).normal(size=(3, problem.space.size)):
        shares = [axis(x)[0] for axis, x in zip(transform.axes, u, strict=True)]
        ours = problem.log_density(plain(transform))(u)[0]
        differences.append(logp(*stats.logistic.ppf(shares)) - ours)
    assert_allclose(differences, differences[0], atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.StateSpace(bs.Level(), bs.StudentT(variance=GJR)), "has no states"),
        (lambda: GJR_T.loglike(POUND, TRUTH | {"noise_garch_leverage": 0.6}), "half of its lev"),
        (lambda: GJR_T.loglike(POUND, TRUTH | {"noise_garch_leverage": -0.1}), "at least minus"),
        (lambda: bs.GARCH(leverage=-0.1).parameters("noise", 1), "fix alpha"),
        (lambda: bs.GARCH(leverage=bs.priors.Beta(1, 2)).parameters("noise", 1), "as a Normal"),
        (lambda: bs.StateSpace(family=bs.StudentT(2, variance=GJR)).mle(POUND), "no variance"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()
