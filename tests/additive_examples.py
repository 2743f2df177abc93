"""A small additive model of each kind, with data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Model
from bayes_ssm import Smooth, Surface
from bayes_ssm.families.law import LocationScale


@dataclass(frozen=True, repr=False)
class Logistic(LocationScale):
    """A family of the user's own."""

    def standard_logpdf(self, z, given):
        return -z - 2 * np.log(1 + np.exp(-z))

    def standard_cdf(self, z, given):
        return special.expit(z)

    def standard_draws(self, rng, given, size):
        return rng.logistic(size=size)

    def standard_variance(self, given):
        return np.pi**2 / 3


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "z"])
    X = X.assign(t=np.arange(n) / n, trials=rng.integers(1, 9, n), shift=rng.normal(0, 0.3, n))
    return X.assign(sex=rng.choice(["F", "M"], n), school=rng.integers(0, 8, n))


def examples(n, seed=0, **options):
    """By name: a model, X, its true signal, and y."""
    X, rng = table(n, seed), np.random.default_rng([seed, 1])
    f, e = np.sin(2 * np.pi * X.a) + X.z, rng.normal(size=n)
    found = {}

    def add(name, signal, y, *arguments, **more):
        y = signal + 0.4 * e if y is None else y
        model = Model(*arguments, **{"linear": "z"} | more | options)
        found[name] = model, X, np.asarray(signal), pd.Series(np.asarray(y, float), name="y")

    counts = rng.poisson(np.exp(f + X["shift"]))
    add("poisson", f + X["shift"], counts, ["a", "b"], family=bs.Poisson(), offset="shift")
    counts = rng.negative_binomial(3, 3 / (3 + np.exp(f)))
    add("negative binomial", f, counts, "a", family=bs.NegativeBinomial())
    successes = rng.binomial(X.trials, special.expit(f))
    add("binomial", f, successes, "a", family=bs.Binomial("trials"))
    add("gamma", f, rng.gamma(3, np.exp(f)), "a", family=bs.Gamma())
    add("probit", f - 1, f - 1 + e > 0, Smooth("a", knots=12), family=bs.Probit())
    add("tobit", f, (f + 0.4 * e).clip(0), Smooth("a", 3, knots=12), family=bs.Tobit())
    add("own family", f, rng.logistic(f, 0.3), "a", family=Logistic())
    add("cyclic", f, None, Smooth("a", period=1))
    add("by category", f + (X.sex == "M") * 2 * X.a**2, None, Smooth("a", by="sex"))
    add("by number", X.z * np.cos(4 * X.a), None, Smooth("a", by="z"), linear=None)
    add("surface", np.sin(4 * X.a * X.b), None, Surface("a", "b"))
    add(
        "groups",
        f + rng.normal(0, 0.5, 8)[X.school],
        None,
        "a",
        groups="school",
        linear=["z", "sex"],
    )
    add("scale", f, f + 0.4 * np.exp(np.cos(5 * X.b)) * e, "a", scale="b")
    add("adaptive", X.z + 2.0 * (X.t > 0.4), None, Smooth("t", adaptive=True))
    add("monotone", X.z - np.tanh(4 * X.a - 2), None, Smooth("a", shape="decreasing"))
    add(
        "errors",
        f,
        f + lfilter([0.3], [1, -0.9, 0.3], e) + rng.normal(0, 0.3, n),
        "a",
        errors=bs.AR(2),
    )
    add("select", f, None, ["a", "b"], select=True)
    return found
