"""The cases with several series."""

import numpy as np

import bayes_ssm as bs
from bayes_ssm.components.multivariate.stationary import Stationary
from sbc import laws
from sbc.cases import arch, case, noisy, walk


@case()
def correlated_levels(t):
    part = bs.Level(sigma=t.log_normal("level_sigma", 0.7, 0.4, 3))
    part = bs.Each(part, correlated=True, eta=t.lkj("level_correlation", 2.0, 3))
    model = bs.StateSpace(part, bs.Normal(t.half_normal("noise_sigma", 0.7, 3)))
    shocks = t.rng.multivariate_normal(np.zeros(3), t["level_correlation"], 20) * t["level_sigma"]
    return model, noisy(t, shocks.cumsum(axis=0), gaps=0.1)


@case()
def pooled_panel(t):
    part = bs.Level(sigma=t.log_normal("level_sigma_centre", 0.5, 0.5))
    part = bs.Each(part, pooled="sigma", spread=t.half_normal("level_sigma_spread", 0.6))
    noise = bs.Each(bs.Normal(t.log_normal("noise_sigma", 0.5, 0.5)), shared=True)
    centre, spread = t.of("level_sigma", "centre", "spread")
    t["level_sigma"] = centre * t.rng.lognormal(0, spread, 3)
    return bs.StateSpace(part, noise), noisy(t, walk(t, (20, 3)))


def _loadings(t, name, series):
    prior = t.normal(name, 0.7, 0.5, series)
    t[name][0] = 1.0
    return prior


@case()
def wide_factor(t, count=6):
    phi, sigma = t.beta("common_phi", 6, 2, -1, 1), t.log_normal("common_sigma", 1, 0.3)
    part = bs.Common(bs.AR(1, phi=phi, sigma=sigma), loading=_loadings(t, "common_loading", count))
    model = bs.StateSpace(part, bs.Normal(t.log_normal("noise_sigma", 0.7, 0.4, count)))
    factor = laws.ar1(t.rng, 25, 0.0, *t.of("common", "phi", "sigma"))
    return model, noisy(t, np.outer(factor, t["common_loading"]), gaps=0.03)


@case()
def var(t):
    """The prior on phi is the default, which has no units: see `components.multivariate.var`."""
    given = {"mean": t.normal("var_mean", 0, 1, 2), "sigma": t.log_normal("var_sigma", 1, 0.4, 2)}
    model = bs.StateSpace(bs.VAR(1, eta=t.lkj("var_correlation", 2.0, 2), **given), bs.Normal(0))
    covariance = t["var_correlation"] * np.outer(t["var_sigma"], t["var_sigma"])
    A = np.sinh(t.rng.normal(0, 1 + np.eye(2) / 2))
    root, other = np.linalg.cholesky([covariance, np.eye(2) + A @ A.T])
    t["var_phi"] = (root @ A @ np.linalg.inv(root @ other))[None]
    return model, t["var_mean"] + laws.autoregression(t.rng, 25, t["var_phi"][0], covariance)


@case()
def many_factor_series(t):
    """Enough parameters for Hamiltonian moves."""
    return wide_factor(t, 9)


@case()
def var_with_gaps(t):
    """Three series and two lags. The truth's phi is made by the package's own transform."""
    given = {"mean": t.normal("var_mean", 0, 1, 3), "sigma": t.log_normal("var_sigma", 1, 0.4, 3)}
    model = bs.StateSpace(bs.VAR(2, eta=t.lkj("var_correlation", 2.0, 3), **given), bs.Normal(0))
    values = dict(zip("abc", t["var_sigma"], strict=True))
    values["r"] = t["var_correlation"][np.tril_indices(3, -1)]
    stated = t.rng.normal(0, [1 + np.eye(3) / 2, (1 + np.eye(3) / 2) / 2]).ravel()
    t["var_phi"] = phi = np.reshape(Stationary(tuple("abc"), "r")(list(stated), values), (2, 3, 3))
    companion = np.vstack([np.hstack(phi), np.eye(3, 6)])
    shocks = np.pad(t["var_correlation"] * np.outer(t["var_sigma"], t["var_sigma"]), (0, 3))
    y = t["var_mean"] + laws.autoregression(t.rng, 40, companion, shocks)[:, :3]
    y[-1, 0] = y[17, 2] = np.nan
    return model, y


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
    return model, noisy(t, 100 * laws.vasicek(t.rng, 24, 1 / 12, years, *fractions))


@case()
def factor_arch(t):
    noise = bs.Normal(t.log_normal("noise_sigma", 0.7, 0.4, 3))
    model = bs.FactorARCH(arch(t, "factor"), noise, loading=_loadings(t, "factor_loading", 3))
    values = *t.of("factor", "arch_omega", "arch_alpha", "loading"), t["noise_sigma"]
    return model, laws.factor_arch(t.rng, 50, *values)
