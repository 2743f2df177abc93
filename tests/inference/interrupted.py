"""A process that Ctrl-C reaches in the middle of each of several endless fits."""

import os
import signal
import threading
import time
import warnings

import numpy as np

import bayes_ssm as bs

Y = np.random.default_rng(0).normal(size=300).cumsum()
COUNTS = np.random.default_rng(0).poisson(5, 300)
LEVEL, POISSON = bs.StateSpace(bs.Level()), bs.StateSpace(bs.Level(), bs.Poisson())
CURVE = {"X": {"x": np.linspace(0, 1, 300)}, "sampler": "gibbs"}
CASES = {
    "gibbs": (LEVEL, Y, {"sampler": "gibbs"}),
    "nuts": (LEVEL, Y, {"sampler": "nuts"}),
    "paths": (LEVEL, Y, {"sampler": "gibbs", "parameterisation": "centred"}),
    "path-nuts": (LEVEL, Y, {"sampler": "nuts", "parameterisation": "noncentred"}),
    "counts": (POISSON, COUNTS, {}),
    "count-gibbs": (POISSON, COUNTS, {"sampler": "gibbs"}),
    "regimes": (bs.HiddenMarkov(), np.diff(Y), {}),
    "curve": (bs.NonparametricRegression("x"), Y, CURVE),
}


def send(sent):
    sent.append(time.perf_counter())
    os.kill(os.getpid(), signal.SIGINT)


def ending(fit, sent):
    """How the fit ended, and how many seconds after the signal."""
    try:
        fit()
    except BaseException as error:
        return type(error).__name__, time.perf_counter() - sent[0]
    return "nothing", 0.0


def in_tuning(model, y, options):
    model.fit(y, draws=10, tune=10, chains=1, seed=1, progress=False, **options)  # compiles
    threading.Timer(0.4, send, [sent := []]).start()
    return ending(lambda: model.fit(y, tune=1_000_000, seed=1, progress=False, **options), sent)


def in_a_priors_callback():
    """The search for the mode runs a PyMC prior on the main thread, from compiled code."""
    import pymc as pm

    model, sent = bs.StateSpace(bs.Level(sigma=pm.Weibull.dist(1, 20))), []
    prior = model.components[0].sigma
    density = prior._value_and_slope

    def signalling(x):
        if not sent:
            send(sent)
        return density(x)

    prior._value_and_slope = signalling
    return ending(lambda: model.fit(Y, draws=50, tune=50, seed=1, progress=False), sent)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        print(name, *in_tuning(*case), flush=True)
    print("prior", *in_a_priors_callback())
