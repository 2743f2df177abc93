"""Score-driven models as their papers write them, sharing no code with the package."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats


class Frozen(NamedTuple):
    logpdf: Callable
    gain: float  # u over the score for the signal
    kink: float = 0.0
    exact_cdf: Callable | None = None

    def _integral(self, power, low, high):
        return integrate.quad(lambda y: y**power * np.exp(self.logpdf(y)), low, high)[0]

    def cdf(self, y):
        if self.exact_cdf:
            return self.exact_cdf(y)
        left = self._integral(0, -np.inf, self.kink)
        return np.array([left + self._integral(0, self.kink, x) for x in y])

    def moment(self, power):
        return self._integral(power, -np.inf, self.kink) + self._integral(power, self.kink, np.inf)


def _scipy(distribution, *arguments, gain=1.0, kink=0.0):
    density = getattr(distribution, "logpmf", None) or distribution.logpdf
    return Frozen(
        lambda y: density(y, *arguments), gain, kink, lambda y: distribution.cdf(y, *arguments)
    )


def law(family, shapes, signal, log_scale):
    name, scale, nu = type(family).__name__, np.exp(log_scale), shapes.get("nu")
    mean, shape = np.exp(signal) * shapes.get("exposure", 1), shapes.get("shape")
    match name:
        case "Normal":
            return _scipy(stats.norm, signal, scale, gain=scale**2)
        case "StudentT":
            return _scipy(stats.t, nu, signal, scale, gain=scale**2 * nu / (nu + 1))
        case "GED":
            width = scale * 2 ** (1 / nu)
            return _scipy(stats.gennorm, nu, signal, width, gain=2 * scale**2 / nu, kink=signal)
        case "Poisson":
            return _scipy(stats.poisson, mean)
        case "NegativeBinomial":
            return _scipy(stats.nbinom, shape, shape / (shape + mean))
        case "Binomial":
            return _scipy(stats.binom, shapes.get("trials", 1), special.expit(signal))
        case "Exponential":
            return _scipy(stats.expon, 0, mean)
        case "Gamma":
            return _scipy(stats.gamma, shape, 0, mean)
        case "Weibull":
            return _scipy(stats.weibull_min, shape, 0, mean)
        case "Burr":
            return _scipy(stats.burr12, shape, shapes["zeta"], 0, mean)
        case "GB2":  # a power of a beta prime
            prime = stats.betaprime(shapes["xi"], shapes["zeta"])
            return SimpleNamespace(
                logpdf=lambda y: (
                    prime.logpdf((y / mean) ** shape) + np.log(shape * (y / mean) ** shape / y)
                ),
                cdf=lambda y: prime.cdf((y / mean) ** shape),
                gain=1.0,
            )
        case "ZeroInflatedPoisson" | "ZeroInflatedNegativeBinomial":
            plain = stats.nbinom(shape, shape / (shape + mean)) if shape else stats.poisson(mean)
            zeros = shapes["zeros"]
            return SimpleNamespace(
                logpdf=lambda y: np.log(zeros * (y == 0) + (1 - zeros) * plain.pmf(y)),
                cdf=lambda y: zeros + (1 - zeros) * plain.cdf(y),
                gain=1.0,
            )
        case "SkewT":  # Harvey and Sucarrat
            skew = shapes["skew"]
            size = 2 * np.sqrt(nu) / (nu - 1) / special.beta(nu / 2, 0.5)
            mode = signal - family.zero_mean * scale * size * (skew - 1 / skew)

            def skewed(y):
                z = (y - mode) / scale
                factor = 2 / (skew + 1 / skew) / scale
                return stats.t.logpdf(z / skew ** np.sign(z), nu) + np.log(factor)

            return Frozen(skewed, scale**2 * nu / (nu + 1), mode)
    xi, zeta = shapes["xi"], shapes.get("zeta", shapes["xi"])  # Caivano and Harvey (22) and (27)
    rate = np.sqrt(special.polygamma(1, [xi, zeta]).sum()) / scale
    mu = signal - family.zero_mean * (special.digamma(xi) - special.digamma(zeta)) / rate

    def egb2(y):
        x = (y - mu) * rate
        return np.log(rate) + xi * x - (xi + zeta) * np.logaddexp(0, x) - special.betaln(xi, zeta)

    return Frozen(egb2, scale**2, mu)


# Each part is a generator: it yields its value at the next time, and is sent the two drives.


def known(series):
    for value in series:  # noqa: UP028 (an array cannot be sent to)
        yield value


def qarma(phi, kappa, mean=0.0, leverage=0.0, times=None):
    """Harvey and Luati (6) and (7), with the intercept delta."""
    past, scores, t = [mean] * len(phi), [0.0] * len(kappa), 0
    while True:
        z = 1.0 if times is None else times[t]
        u, sign_term = yield z * past[0]
        scores, t = [z * u, *scores[:-1]], t + 1
        value = mean * (1 - sum(phi)) + np.dot(phi, past) + np.dot(kappa, scores)
        past = [value + leverage * sign_term, *past[:-1]]


def trend(level, kappa, slope=0.0, slope_kappa=0.0, damping=1.0):
    """Their (18) and (19)."""
    while True:
        u, _ = yield level
        level, slope = level + slope + kappa * u, damping * slope + slope_kappa * u


def seasonal(effects, kappa):
    """Their (21)."""
    effects, s = np.array(effects, dtype=float), len(effects)
    while True:
        u, _ = yield effects[0]
        effects = np.roll(effects + kappa * u * np.r_[1, np.full(s - 1, -1 / (s - 1))], -1)


def wave(period, kappa, start=(0.0, 0.0), rho=1.0):
    """A pair of states that a score corrects, and that then turns."""
    cos, sin, state = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period), np.array(start)
    while True:
        u, _ = yield state[0]
        state = rho * np.array([[cos, sin], [-sin, cos]]) @ (state + np.array([kappa * u, 0]))


def coefficient(x, beta, kappa):
    for value in x:
        u, _ = yield value * beta
        beta += kappa * value * u


def run(y, family, shapes, location=(), scale=(), power=0.0):
    """The log density, signal and log scale at each time. Scores come from differences."""
    values, rows = [[next(part) for part in parts] for parts in (location, scale)], []
    for t, observed in enumerate(y):
        now = {key: x[t] if np.ndim(x) else x for key, x in shapes.items()}
        signal, log_scale = sum(values[0]), sum(values[1]) + np.log(now.get("sigma", 1.0))
        logpdf = u = u_scale = sign_term = 0.0
        if not np.isnan(observed):
            shifts = 1e-5 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
            here = law(family, now, signal + shifts[0], log_scale + shifts[1])
            logpdf, *around = here.logpdf(observed)
            u = np.ravel(here.gain)[0] * (around[0] - around[1]) / 2e-5
            u_scale = (around[2] - around[3]) / 2e-5
            u /= np.exp(signal) ** power  # the information, for a Poisson
            sign_term = np.sign(signal - observed) * (u_scale + 1)
        rows.append((logpdf, signal, log_scale))
        if t + 1 < len(y):
            values = [
                [part.send(drives) for part in parts]
                for parts, drives in ((location, (u, 0.0)), (scale, (u_scale, sign_term)))
            ]
    return np.array(rows).T
