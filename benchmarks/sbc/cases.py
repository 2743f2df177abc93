"""A case is a function that draws a truth `t`, and returns a model, y and any X.

It returns None to draw again, which it may do for the sake of a truncated prior or of the data
alone: neither disturbs the ranks. Nonstationary states start anywhere, since their prior is flat.
"""

import numpy as np

import bayes_ssm as bs

CASES = {}


def case(expected="uniform"):
    """Ranks should be "uniform", should show a "wrong prior", or only describe a "quasi" one."""

    def register(function):
        function.expected = expected
        CASES[function.__name__] = function
        return function

    return register


def walk(t, shape):
    return t.rng.normal(0, t["level_sigma"], shape).cumsum(axis=0)


def noisy(t, signal, gaps=0.0):
    nu, shape = t.get("noise_nu"), signal.shape
    noise = t.rng.standard_t(nu, shape) if nu else t.rng.standard_normal(shape)
    return np.where(t.rng.random(shape) < gaps, np.nan, signal + t["noise_sigma"] * noise)


def arch(t, owner):
    omega, alpha = t.log_normal(f"{owner}_arch_omega", 1, 0.7), t.beta(f"{owner}_arch_alpha", 2, 3)
    return bs.ARCH(1, omega=omega, alpha=alpha)
