"""One function for each kind of model. It draws a truth `t`, and returns the model, y and any X.

It returns None to draw again, which it may do for the sake of a truncated prior or of the data
alone: neither disturbs the ranks. Nonstationary states start anywhere, since their prior is flat.
"""

import numpy as np

import bayes_ssm as bs
from sbc import laws

CASES = {}


def case(expected="uniform", replications=250):
    def register(function):
        function.replications, function.expected = replications, expected
        CASES[function.__name__] = function
        return function

    return register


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


def _walk(t, shape):
    return t.rng.normal(0, t["level_sigma"], shape).cumsum(axis=0)


def _noisy(t, signal, gaps=0.0):
    nu, shape = t.get("noise_nu"), signal.shape
    noise = t.rng.standard_t(nu, shape) if nu else t.rng.standard_normal(shape)
    return np.where(t.rng.random(shape) < gaps, np.nan, signal + t["noise_sigma"] * noise)


@case()
def level(t):
    part = bs.Level(sigma=t.half_normal("level_sigma", 0.5))
    model = bs.StateSpace(part, bs.Normal(t.half_normal("noise_sigma", 1)))
    t.paths["level"] = _walk(t, 30)
    return model, _noisy(t, t.paths["level"], gaps=0.1)


@case("wrong prior")
def level_with_wrong_prior(t):
    """The model's prior on level_sigma is half as wide as the one that the truth came from."""
    model, y = level(t)
    return bs.StateSpace(bs.Level(sigma=bs.priors.HalfNormal(0.25)), model.family), y


@case(replications=100)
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
    signal = _walk(t, n) + t.rng.normal(0, t["slope_sigma"], n).cumsum().cumsum()
    signal += laws.dummy_seasonal(t.rng, n, 4, t["seasonal_sigma"])
    signal += laws.cycle(t.rng, n, *t.of("cycle", "period", "rho", "sigma"))
    return model, _noisy(t, signal + t["regression_beta"] @ [X["a"], X["b"]]), X


@case()
def arima(t):
    given = {key: t.beta(f"arima_{key}", 2, 2, -1, 1) for key in ("phi", "theta")}
    part = bs.ARIMA((1, 1, 1), sigma=t.half_normal("arima_sigma", 1), **given)
    y = laws.arma11(t.rng, 40, *t.of("arima", "phi", "theta", "sigma")).cumsum()
    return bs.StateSpace(part, bs.Normal(sigma=0)), y


@case()
def poisson(t):
    model = bs.StateSpace(bs.AR(1, **_stationary(t, "ar")), bs.Poisson())
    y = t.rng.poisson(np.exp(_path(t, "ar", 30)))
    return (model, y) if np.ptp(y) else None


@case()
def negative_binomial(t):
    family = bs.NegativeBinomial(t.log_normal("noise_shape", 5, 0.7))
    model = bs.StateSpace(bs.AR(1, **_stationary(t, "ar", 1.5)), family)
    shape = t["noise_shape"]
    y = t.rng.poisson(t.rng.gamma(shape, np.exp(_path(t, "ar", 30)) / shape))
    return (model, y) if np.ptp(y) else None


@case()
def t_noise(t):
    model = bs.StateSpace(bs.Level(sigma=t.half_normal("level_sigma", 0.5)), _student(t))
    t.paths["level"] = _walk(t, 30)
    return model, _noisy(t, t.paths["level"], gaps=0.1)


@case()
def sv(t):
    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(**_stationary(t, "noise_sv"))))
    return model, t.rng.normal(0, np.exp(_path(t, "noise_sv", 40) / 2))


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


def _arch(t, owner):
    omega, alpha = t.log_normal(f"{owner}_arch_omega", 1, 0.7), t.beta(f"{owner}_arch_alpha", 2, 3)
    return bs.ARCH(1, omega=omega, alpha=alpha)


@case()
def starch(t):
    noise = bs.Normal(variance=_arch(t, "noise"))
    model = bs.StateSpace(bs.Level(variance=_arch(t, "level")), noise)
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
    return model, _noisy(t, curve), {"x": np.linspace(0, 1, 30)}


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
    return model, _noisy(t, t["regime_location"][laws.two_regimes(t.rng, 50, t["regime_stay"])])


@case()
def mixture_sv(t):
    given = _stationary(t, "sv")
    for key, median in {"core_sigma": 1.1, "tail_shift": 2.0, "tail_sigma": 2.6}.items():
        given[key] = t.log_normal(f"sv_{key}", median, 0.3)
    return bs.MixtureSV(**given), laws.merged_mixture(t.rng, 60, *t.of("sv", *given))


def _realised(t):
    return bs.RealisedVariance(
        48,
        processes=1,
        mean=t.log_normal("spot_mean", 1, 0.2),
        sigma=t.log_normal("spot_sigma", 0.3, 0.4),
        rate=t.log_normal("spot_rate", 0.2, 0.7),
    )


@case()
def realised(t):
    model = _realised(t)
    y = laws.gaussian_realised(t.rng, 50, 48, *t.of("spot", "mean", "sigma", "rate"))
    return (model, y) if y.min() > 0 else None


@case("quasi")
def realised_from_true_law(t):
    model = _realised(t)
    return model, model.simulate(50, dict(t), seed=t.rng).y.to_numpy()


@case()
def correlated_levels(t):
    part = bs.Level(sigma=t.log_normal("level_sigma", 0.7, 0.4, 3))
    part = bs.Each(part, correlated=True, eta=t.lkj("level_correlation", 2.0, 3))
    model = bs.StateSpace(part, bs.Normal(t.half_normal("noise_sigma", 0.7, 3)))
    shocks = t.rng.multivariate_normal(np.zeros(3), t["level_correlation"], 20) * t["level_sigma"]
    return model, _noisy(t, shocks.cumsum(axis=0), gaps=0.1)


@case()
def pooled_panel(t):
    part = bs.Level(sigma=t.log_normal("level_sigma_centre", 0.5, 0.5))
    part = bs.Each(part, pooled="sigma", spread=t.half_normal("level_sigma_spread", 0.6))
    noise = bs.Each(bs.Normal(t.log_normal("noise_sigma", 0.5, 0.5)), shared=True)
    centre, spread = t.of("level_sigma", "centre", "spread")
    t["level_sigma"] = centre * t.rng.lognormal(0, spread, 3)
    return bs.StateSpace(part, noise), _noisy(t, _walk(t, (20, 3)))


def _loadings(t, name, series):
    prior = t.normal(name, 0.7, 0.5, series)
    t[name][0] = 1.0
    return prior


@case()
def wide_factor(t):
    phi, sigma = t.beta("common_phi", 6, 2, -1, 1), t.log_normal("common_sigma", 1, 0.3)
    part = bs.Common(bs.AR(1, phi=phi, sigma=sigma), loading=_loadings(t, "common_loading", 6))
    model = bs.StateSpace(part, bs.Normal(t.log_normal("noise_sigma", 0.7, 0.4, 6)))
    factor = laws.ar1(t.rng, 25, 0.0, *t.of("common", "phi", "sigma"))
    return model, _noisy(t, np.outer(factor, t["common_loading"]), gaps=0.03)


@case(replications=100)
def var(t):
    """The prior on phi is the default, which has no units: see `components.several.var`."""
    given = {"mean": t.normal("var_mean", 0, 1, 2), "sigma": t.log_normal("var_sigma", 1, 0.4, 2)}
    model = bs.StateSpace(bs.VAR(1, eta=t.lkj("var_correlation", 2.0, 2), **given), bs.Normal(0))
    covariance = t["var_correlation"] * np.outer(t["var_sigma"], t["var_sigma"])
    A = np.sinh(t.rng.normal(0, 1 + np.eye(2) / 2))
    root, other = np.linalg.cholesky([covariance, np.eye(2) + A @ A.T])
    t["var_phi"] = (root @ A @ np.linalg.inv(root @ other))[None]
    return model, t["var_mean"] + laws.autoregression(t.rng, 25, t["var_phi"][0], covariance)


@case()
def vasicek(t):
    years = np.array([0.25, 2, 10])
    given = {
        "speed": t.log_normal("vasicek_speed", 0.3, 0.5),
        "mean": t.normal("vasicek_mean", 5, 1),
        "sigma": t.log_normal("vasicek_sigma", 1.5, 0.3),
        "premium": t.normal("vasicek_premium", 0.2, 0.2),
    }
    noise = bs.Normal(t.log_normal("noise_sigma", 0.2, 0.4, 3))
    model = bs.StateSpace(bs.Vasicek(years, percent=True, step=1 / 12, **given), noise)
    fractions = np.divide(t.of("vasicek", *given), [1, 100, 100, 1])
    return model, _noisy(t, 100 * laws.vasicek(t.rng, 24, 1 / 12, years, *fractions))


@case()
def factor_arch(t):
    noise = bs.Normal(t.log_normal("noise_sigma", 0.7, 0.4, 3))
    model = bs.FactorARCH(_arch(t, "factor"), noise, loading=_loadings(t, "factor_loading", 3))
    values = *t.of("factor", "arch_omega", "arch_alpha", "loading"), t["noise_sigma"]
    return model, laws.factor_arch(t.rng, 50, *values)
