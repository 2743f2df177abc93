"""The cases with one series."""

import dataclasses

import numpy as np
import pandas as pd

import bayes_ssm as bs
from sbc import laws
from sbc.cases import arch, case, noisy, walk


def _stationary(t, owner, mean=0.5):
    return {
        "mean": t.normal(f"{owner}_mean", mean, 0.5),
        "phi": t.beta(f"{owner}_phi", 12, 2, -1, 1),
        "sigma": t.half_normal(f"{owner}_sigma", 0.4),
    }


def _student(t):
    return bs.StudentT(t.log_normal("noise_nu", 5, 0.5), sigma=t.log_normal("noise_sigma", 1, 0.5))


def _path(t, owner, n):
    t.paths[owner] = laws.ar1(t.rng, n, *t.of(owner, "mean", "phi", "sigma"))
    return t.paths[owner]


@case()
def level(t):
    part = bs.Level(sigma=t.half_normal("level_sigma", 0.5))
    model = bs.StateSpace(part, bs.Normal(t.half_normal("noise_sigma", 1)))
    t.paths["level"] = walk(t, 30)
    return model, noisy(t, t.paths["level"], gaps=0.1)


@case("wrong prior")
def level_with_wrong_prior(t):
    """The model's prior on level_sigma is half as wide as the one that the truth came from."""
    model, y = level(t)
    return bs.StateSpace(bs.Level(sigma=bs.priors.HalfNormal(0.25)), model.family), y


@case()
def structural(t):
    n, X = 36, {name: t.rng.standard_normal(36) for name in "ab"}
    sigmas = {"level_sigma": 0.3, "slope_sigma": 0.05}
    parts = bs.Trend(**{name: t.half_normal(name, x) for name, x in sigmas.items()})
    parts += bs.Seasonal(4, "dummy", sigma=t.half_normal("seasonal_sigma", 0.2))
    parts += bs.Cycle(
        period=t.beta("cycle_period", 4, 4, 6, 16),
        rho=t.beta("cycle_rho", 6, 2),
        sigma=t.half_normal("cycle_sigma", 0.5),
    )
    parts += bs.Regression(["a", "b"], beta=t.normal("regression_beta", 0, 1, 2))
    model = bs.StateSpace(parts, bs.Normal(t.half_normal("noise_sigma", 0.7)))
    signal = walk(t, n) + t.rng.normal(0, t["slope_sigma"], n).cumsum().cumsum()
    signal += laws.dummy_seasonal(t.rng, n, 4, t["seasonal_sigma"])
    signal += laws.cycle(t.rng, n, *t.of("cycle", "period", "rho", "sigma"))
    return model, noisy(t, signal + t["regression_beta"] @ [X["a"], X["b"]]), X


def _shrunk(t, shrink, sds, **options):
    X = pd.DataFrame(t.rng.normal(size=(30, len(sds))) + t.rng.normal(size=(30, 1))).add_prefix("x")
    parts = bs.Level(sigma=t.half_normal("level_sigma", 0.5))
    parts += bs.Regression(list(X), shrink=shrink, **options)
    model = bs.StateSpace(parts, bs.Normal(t.log_normal("noise_sigma", 1, 0.4)))
    t["regression_beta"] = t.rng.normal(0, sds)
    return model, noisy(t, walk(t, 30) + X.to_numpy() @ t["regression_beta"]), X


@case()
def spike_slab(t):
    t["regression_local"] = local = t.rng.random(5)
    sds = np.where(local < 0.4, 1.0, 1e-4)
    return _shrunk(t, "spike_slab", sds, beta=bs.priors.Normal(0, 1), expected=2)


@case()
def triple_gamma(t):
    X, n = pd.DataFrame(t.rng.normal(size=(40, 2)), columns=["a", "b"]), 40
    t["regression_local"] = local = t.rng.beta(1 / 6, 1 / 6, 2)
    t["regression_global"] = overall = abs(t.rng.standard_cauchy()) / n**0.5
    with np.errstate(divide="ignore"):
        t["regression_sigma"] = sigma = np.abs(
            t.rng.normal(0, overall * np.sqrt(local / (1 - local)))
        )
    part = bs.Regression(
        list(X), varying=True, shrink="triple_gamma", sigma=bs.priors.HalfNormal(1)
    )
    model = bs.StateSpace(part, bs.Normal(t.log_normal("noise_sigma", 1, 0.4)))
    y = noisy(t, (X.to_numpy() * t.rng.normal(0, sigma, (n, 2)).cumsum(axis=0)).sum(axis=1))
    return (model, y, X) if np.abs(y).max() < 1e4 else None


@case()
def arima(t):
    given = {key: t.beta(f"arima_{key}", 2, 2, -1, 1) for key in ("phi", "theta")}
    part = bs.ARIMA((1, 1, 1), sigma=t.half_normal("arima_sigma", 1), **given)
    y = laws.arma11(t.rng, 40, *t.of("arima", "phi", "theta", "sigma")).cumsum()
    return bs.StateSpace(part, bs.Normal(sigma=0)), y


@case()
def poisson(t):
    model = bs.StateSpace(bs.AR(1, **_stationary(t, "ar")), bs.Poisson())
    return model, t.rng.poisson(np.exp(_path(t, "ar", 30)))


@case()
def sparse_counts(t):
    """Long runs of zeros, which leave the path a long lower tail."""
    given = _stationary(t, "ar", -2.0) | {"sigma": t.half_normal("ar_sigma", 1)}
    y = t.rng.poisson(np.exp(np.minimum(_path(t, "ar", 30), 20)))
    return bs.StateSpace(bs.AR(1, **given), bs.Poisson()), y


@case()
def faint_cycle(t):
    """Its period often has several peaks."""
    given = {"period": t.beta("cycle_period", 1, 1, 3, 20), "rho": t.beta("cycle_rho", 30, 1.5)}
    part = bs.Cycle(sigma=t.half_normal("cycle_sigma", 0.15), **given)
    model = bs.StateSpace(part, bs.Normal(t.log_normal("noise_sigma", 1, 0.2)))
    return model, noisy(t, laws.cycle(t.rng, 60, *t.of("cycle", "period", "rho", "sigma")))


@case()
def negative_binomial(t):
    family = bs.NegativeBinomial(t.log_normal("noise_shape", 5, 0.7))
    model = bs.StateSpace(bs.AR(1, **_stationary(t, "ar", 1.5)), family)
    shape = t["noise_shape"]
    return model, t.rng.poisson(t.rng.gamma(shape, np.exp(_path(t, "ar", 30)) / shape))


@case()
def t_noise(t):
    model = bs.StateSpace(bs.Level(sigma=t.half_normal("level_sigma", 0.5)), _student(t))
    t.paths["level"] = walk(t, 30)
    return model, noisy(t, t.paths["level"], gaps=0.1)


@case()
def sv(t):
    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(**_stationary(t, "noise_sv"))))
    return model, t.rng.normal(0, np.exp(_path(t, "noise_sv", 40) / 2))


@case()
def sv_t(t):
    given, nu = _stationary(t, "noise_sv"), t.log_normal("noise_nu", 6, 0.5)
    y = t.rng.standard_t(t["noise_nu"], 100) * np.exp(_path(t, "noise_sv", 100) / 2)
    y[t.rng.random(100) < 0.05] = np.nan
    return bs.StateSpace(family=bs.StudentT(nu=nu, variance=bs.SV(**given))), y


@case()
def sv_leverage(t):
    given = _stationary(t, "noise_sv") | {"leverage": t.beta("noise_sv_leverage", 3, 6, -1, 1)}
    y, t.paths["noise_sv"] = laws.leveraged_returns(t.rng, 30, *t.of("noise_sv", *given))
    return bs.StateSpace(family=bs.Normal(variance=bs.SV(**given))), y


@case()
def garch(t):
    variance = bs.GARCH(
        omega=t.half_normal("noise_garch_omega", 0.5),
        alpha=t.beta("noise_garch_alpha", 2, 6),
        beta=t.beta("noise_garch_beta", 4, 2),
    )
    omega, alpha, beta = t.of("noise_garch", "omega", "alpha", "beta")
    if alpha + beta >= 1:
        return None
    model = bs.StateSpace(family=bs.Normal(variance=variance))
    return model, laws.garch(t.rng, 100, omega, alpha, beta)


@case()
def starch(t):
    noise = bs.Normal(variance=arch(t, "noise"))
    model = bs.StateSpace(bs.Level(variance=arch(t, "level")), noise)
    omega, alpha = np.transpose([t.of(f"{x}_arch", "omega", "alpha") for x in ("noise", "level")])
    return model, laws.starch(t.rng, 80, omega, alpha)


@case("quasi")
def starch_from_true_law(t):
    model, _ = starch(t)
    noise, shocks = (
        laws.garch(t.rng, 80, *t.of(f"{x}_arch", "omega", "alpha"), 0) for x in ("noise", "level")
    )
    return model, shocks.cumsum() + noise


@case()
def starch_exact(t):
    noise, level = (dataclasses.replace(arch(t, x), exact=True) for x in ("noise", "level"))
    errors, shocks = (
        laws.garch(t.rng, 30, *t.of(f"{x}_arch", "omega", "alpha"), 0) for x in ("noise", "level")
    )
    t.paths["level"] = np.r_[0, shocks[:-1].cumsum()]
    y = np.where(np.arange(30) == 11, np.nan, t.paths["level"] + errors)
    return bs.StateSpace(bs.Level(variance=level), bs.Normal(variance=noise)), y


@case()
def score_location(t):
    part = bs.AR(
        1,
        mean=t.normal("ar_mean", 0, 1),
        phi=t.beta("ar_phi", 8, 3, -1, 1),
        kappa=t.gamma("ar_kappa", 5, 10),
    )
    family = _student(t)
    values = *t.of("ar", "mean", "phi", "kappa"), *t.of("noise", "sigma", "nu")
    return bs.ScoreDriven(part, family), laws.score_location(t.rng, 60, *values)


@case()
def score_gaps(t):
    model, y = score_location(t)
    return dataclasses.replace(model, gaps="sample"), np.where(t.rng.random(60) < 0.3, np.nan, y)


@case()
def score_scale(t):
    part = bs.AR(
        1,
        mean=t.normal("scale_ar_mean", 0, 0.5),
        phi=t.beta("scale_ar_phi", 20, 2, -1, 1),
        kappa=t.gamma("scale_ar_kappa", 3, 30),
    )
    model = bs.ScoreDriven(scale=part, family=bs.StudentT(t.log_normal("noise_nu", 6, 0.4)))
    values = *t.of("scale_ar", "mean", "phi", "kappa"), t["noise_nu"]
    return model, laws.score_scale(t.rng, 80, *values)


def _curve(t, family):
    model = bs.NonparametricRegression("x", family=family, eta=t.log_normal("eta", 0.02, 1.5))
    curve = t.rng.normal(0, t["noise_sigma"] * np.sqrt(t["eta"]), 30).cumsum().cumsum()
    t.paths["smooth"] = curve
    return model, noisy(t, curve), {"x": np.linspace(0, 1, 30)}


@case()
def curve(t):
    return _curve(t, bs.Normal(t.half_normal("noise_sigma", 1)))


@case()
def curve_t_noise(t):
    return _curve(t, _student(t))


@case()
def hidden_markov(t):
    given = {"location": t.normal("regime_location", 0, 2, 2)}
    given["stay"] = t.beta("regime_stay", 8, 2, size=2)
    model = bs.HiddenMarkov(2, bs.Normal(t.log_normal("noise_sigma", 1, 0.4)), **given)
    t["regime_location"].sort()  # the regimes are numbered by it
    return model, noisy(t, t["regime_location"][laws.two_regimes(t.rng, 50, t["regime_stay"])])


@case()
def switching_ar(t):
    given = {"location": t.normal("regime_location", 0, 2, 2)}
    given["phi"] = t.normal("ar_phi", 0.2, 0.3, 2)
    given["beta"] = t.normal("regime_beta", 0, 1, (1, 2))
    given["stay_intercept"] = t.normal("stay_intercept", 1.5, 0.7, 2)
    given["stay_beta"] = t.normal("stay_beta", 0, 1, (1, 2))
    family = bs.Normal(t.log_normal("noise_sigma", 1, 0.4))
    if np.abs(np.roots([1, *-t["ar_phi"]])).max() >= 1:
        return None
    terms = {"lags": 2, "regressors": "x", "stay_regressors": "z"}
    model = bs.HiddenMarkov(2, family, switching=["location", "x"], **terms, **given)
    t["regime_location"].sort()
    x, z = t.rng.normal(size=(2, 50))
    path = laws.driven_regimes(t.rng, t["stay_intercept"] + z[:, None] * t["stay_beta"])
    mean = t["regime_location"][path] + t["regime_beta"][0, path] * x
    y = t.rng.normal(size=50)  # the first two are conditioned on, so must say nothing
    for i in range(2, 50):
        y[i] = mean[i] + t["ar_phi"] @ (y - mean)[[i - 1, i - 2]] + t["noise_sigma"] * y[i]
    return model, y, pd.DataFrame({"x": x, "z": z})


@case()
def nonlinear(t):
    given = {"pull": t.normal("pull", 1.5, 0.5), "sigma": t.log_normal("sigma", 0.6, 0.4)}
    model = bs.Nonlinear(
        lambda x, pull: pull * np.tanh(x),
        lambda x: x + x**2 / 2,
        start_mean=0,
        start_cov=1,
        shock_cov=lambda sigma: sigma**2,
        noise_cov=1,
    )
    t.paths["x"] = x = t.rng.normal(size=20)
    for i in range(1, 20):
        x[i] = t["pull"] * np.tanh(x[i - 1]) + t["sigma"] * x[i]
    return model, x + x**2 / 2 + t.rng.normal(size=20), given


@case()
def mixture_sv(t):
    given = _stationary(t, "sv")
    for key, median in {"core_sigma": 1.1, "tail_shift": 2.0, "tail_sigma": 2.6}.items():
        given[key] = t.log_normal(f"sv_{key}", median, 0.3)
    return bs.MixtureSV(**given), laws.merged_mixture(t.rng, 60, *t.of("sv", *given))


@case("quasi")
def realised_from_true_law(t):
    model = bs.RealisedVariance(
        48,
        processes=1,
        mean=t.log_normal("spot_mean", 1, 0.2),
        sigma=t.log_normal("spot_sigma", 0.3, 0.4),
        rate=t.log_normal("spot_rate", 0.2, 0.7),
    )
    return model, model.simulate(50, dict(t), seed=t.rng).y.to_numpy()
