"""The models' laws, written again with NumPy and SciPy alone."""

import numpy as np
from scipy import linalg


def autoregression(rng, n, transition, covariance):
    """A stationary path (n, states) of x' = transition x + a shock with this covariance."""
    transition, covariance = np.atleast_2d(transition, covariance)
    zero, first = np.zeros(len(transition)), linalg.solve_discrete_lyapunov(transition, covariance)
    path = rng.multivariate_normal(zero, covariance, n, check_valid="ignore")
    path[0] = rng.multivariate_normal(zero, first, check_valid="ignore")
    for t in range(1, n):
        path[t] += transition @ path[t - 1]
    return path


def ar1(rng, n, mean, phi, sigma):
    return mean + autoregression(rng, n, phi, sigma**2)[:, 0]


def arma11(rng, n, phi, theta, sigma):
    loading = sigma * np.array([1, theta])
    return autoregression(rng, n, [[phi, 1], [0, 0]], np.outer(loading, loading))[:, 0]


def cycle(rng, n, period, rho, sigma):
    cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    turn = rho * np.array([[cos, sin], [-sin, cos]])
    return autoregression(rng, n, turn, sigma**2 * np.eye(2))[:, 0]


def dummy_seasonal(rng, n, period, sigma):
    path = rng.normal(0, sigma, n)
    for t in range(period - 1, n):
        path[t] -= path[t - period + 1 : t].sum()
    return path


def leveraged_returns(rng, n, mean, phi, sigma, leverage):
    """Returns and their log variance, whose next shock is correlated with the return."""
    z, other = rng.standard_normal((2, n))
    h = np.full(n, rng.normal(mean, sigma / np.sqrt(1 - phi**2)))
    shocks = sigma * (leverage * z + np.sqrt(1 - leverage**2) * other)
    for t in range(1, n):
        h[t] = mean + phi * (h[t - 1] - mean) + shocks[t - 1]
    return np.exp(h / 2) * z, h


def garch(rng, n, omega, alpha, beta):
    y, variance = rng.standard_normal(n), omega / (1 - alpha - beta)
    for t in range(n):
        y[t] *= np.sqrt(variance)
        variance = omega + alpha * y[t] ** 2 + beta * variance
    return y


def starch(rng, n, omega, alpha):
    """A walk plus noise whose ARCH variances (noise, level) follow the expected squares."""
    variances = omega / (1 - alpha)
    y, level, spread = np.zeros(n), 0.0, variances[0]
    for t in range(1, n):
        total = spread + variances.sum()
        error = rng.normal(0, np.sqrt(total))
        y[t], gain = level + error, (spread + variances[1]) / total
        level, spread = level + gain * error, gain * variances[0]
        squares = (variances * error / total) ** 2 + variances - variances**2 / total
        variances = omega + alpha * squares
    return y


def factor_arch(rng, n, omega, alpha, loading, sigma):
    """The factor's variance follows its expected square, given the series."""
    y, variance = np.zeros((n, len(loading))), omega / (1 - alpha)
    for t in range(n):
        y[t] = loading * rng.normal(0, np.sqrt(variance)) + rng.normal(0, sigma)
        spread = 1 / (1 / variance + np.sum((loading / sigma) ** 2))
        variance = omega + alpha * ((spread * (loading / sigma**2) @ y[t]) ** 2 + spread)
    return y


def score_location(rng, n, mean, phi, kappa, sigma, nu):
    y, location = sigma * rng.standard_t(nu, n), mean
    for t in range(n):
        u = y[t] / (1 + (y[t] / sigma) ** 2 / nu)
        y[t] += location
        location = mean + phi * (location - mean) + kappa * u
    return y


def score_scale(rng, n, mean, phi, kappa, nu):
    y, log_scale = rng.standard_t(nu, n), mean
    for t in range(n):
        u = (nu + 1) * y[t] ** 2 / (nu + y[t] ** 2) - 1
        y[t] *= np.exp(log_scale)
        log_scale = mean + phi * (log_scale - mean) + kappa * u
    return y


def two_regimes(rng, n, stay):
    path = [int(rng.random() < (1 - stay[0]) / (2 - stay.sum()))]
    for u in rng.random(n - 1):
        path.append(path[-1] if u < stay[path[-1]] else 1 - path[-1])
    return np.array(path)


def driven_regimes(rng, odds):
    """From the log odds (time, regime) of staying into each time."""
    stay = 1 / (1 + np.exp(-odds))
    path = [two_regimes(rng, 1, stay[0])[0]]
    for chances in stay[1:]:
        path.append(path[-1] if rng.random() < chances[path[-1]] else 1 - path[-1])
    return np.array(path)


def merged_mixture(rng, n, mean, phi, sigma, core_sigma, tail_shift, tail_sigma):
    """Returns whose log squares have the one-step laws of a filter that merges two normals."""
    x, h, spread = np.zeros(n), mean, sigma**2 / (1 - phi**2)
    for t in range(n):
        centres, totals = (
            h - np.array([0, tail_shift]),
            spread + np.square([core_sigma, tail_sigma]),
        )
        which = rng.integers(2)
        x[t] = rng.normal(centres[which], np.sqrt(totals[which]))
        weights = np.exp(-0.5 * (x[t] - centres) ** 2 / totals) / np.sqrt(totals)
        gains = weights / weights.sum() * spread / totals
        h = mean + phi * (h + gains @ (x[t] - centres) - mean)
        spread = phi**2 * spread * (1 - gains.sum()) + sigma**2
    return rng.choice([-1, 1], n) * np.exp(x / 2)


def vasicek(rng, n, step, years, speed, mean, sigma, premium):
    """Yields (n, maturity) as fractions, from the prices of bonds."""
    shock = sigma * np.sqrt(-np.expm1(-2 * speed * step) / (2 * speed))
    short = ar1(rng, n, mean, np.exp(-speed * step), shock)
    B = -np.expm1(-speed * years) / speed
    longest = mean + sigma * premium / speed - sigma**2 / (2 * speed**2)
    log_A = longest * (B - years) - (sigma * B) ** 2 / (4 * speed)
    return (np.outer(short, B) - log_A) / years
