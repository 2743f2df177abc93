"""The test problems of `additive.py`, and mgcv's fits of them."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_ssm as bs

FOUR = ["x0", "x1", "x2", "x3"]
SCRIPT = """
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
data <- read.csv(given[1])
fits <- lapply(split(data, data$set), function(d) {
  seconds <- system.time(fit <- eval(parse(text = given[3])))[["elapsed"]]
  found <- predict(fit, d[seq_len(min(nrow(d), 5000)), ], se.fit = TRUE)
  data.frame(set = d$set[1], mean = found$fit, sd = found$se.fit, seconds = seconds)
})
write.csv(do.call(rbind, fits), given[2], row.names = FALSE)
"""


def mgcv(rscript, call, tables):
    """For each table, the signal's estimate and standard error at its first 5,000 rows."""
    with tempfile.TemporaryDirectory() as folder:
        script, data, out = (Path(folder, name) for name in ("fit.R", "data.csv", "out.csv"))
        script.write_text(SCRIPT)
        pd.concat(t.assign(set=i) for i, t in enumerate(tables)).to_csv(data, index=False)
        subprocess.run([rscript, script, data, out, call], check=True)
        return [each for _, each in pd.read_csv(out).groupby("set")]


def gu_wahba(family, n, rng, columns=FOUR):
    """Gu and Wahba's four terms, of which the last is zero. A fifth column is a sine wave."""
    d = pd.DataFrame(rng.random((n, len(columns))), columns=columns)
    f = 2 * np.sin(np.pi * d.x0) + np.exp(2 * d.x1) + np.sin(4 * np.pi * d.get("x4", 0.0))
    f += 0.2 * d.x2**11 * (10 * (1 - d.x2)) ** 6 + 10 * (10 * d.x2) ** 3 * (1 - d.x2) ** 10
    if family == "poisson":
        return d.assign(truth=0.2 * f, y=rng.poisson(np.exp(0.2 * f)))
    if family == "binomial":
        return d.assign(truth=(f - 5) / 3, y=1 * (rng.logistic(size=n) < (f - 5) / 3))
    return d.assign(truth=f, y=rng.normal(f, 2))


def cyclic(rng, n=300):
    """A day with a morning and an evening peak."""
    x = 24 * rng.random(n)
    f = sum(
        h * np.exp(k * (np.cos((x - at) * np.pi / 12) - 1)) for h, k, at in [(2, 5, 8), (3, 2, 18)]
    )
    return pd.DataFrame({"x": x, "truth": f, "y": rng.normal(f, 0.5)})


def surface(rng, n=500):
    """The two bumps of Wood (2003)."""
    x, z = rng.random((2, n))
    bumps = (1.2, 0.2, 0.3), (0.8, 0.7, 0.8)
    f = sum(h * np.exp(-((x - a) ** 2) / 0.09 - (z - b) ** 2 / 0.16) for h, a, b in bumps)
    f *= np.pi**0.3 * 0.4
    return pd.DataFrame({"x": x, "z": z, "truth": f, "y": rng.normal(f, 0.1)})


def donoho_johnstone(name, rng, n=1024):
    """With a standard deviation of 7, in noise of 1."""
    x = np.arange(1, n + 1) / n
    at = [0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81]
    heights = [4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2]
    f = (x[:, None] > at) @ heights
    if name == "doppler":
        f = np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05))
    f = 7 * f / f.std()
    return pd.DataFrame({"x": x, "truth": f, "y": rng.normal(f, 1)})


class Case(NamedTuple):
    data: object  # makes a table from a random generator
    model: bs.NonparametricRegression
    peers: dict  # mgcv's calls, by name


def _four_terms(name, family):
    call = f"gam(y ~ s(x0) + s(x1) + s(x2) + s(x3), {name}, d, method = 'REML')"
    model = bs.NonparametricRegression(FOUR, family=family)
    return Case(lambda rng: gu_wahba(name, 400, rng), model, {"s": call})


def _reml(*terms, more=""):
    return {term: f"gam(y ~ {term}, data = d, method = 'REML'{more})" for term in terms}


SMOOTH = {
    "normal": _four_terms("gaussian", bs.Normal()),
    "poisson": _four_terms("poisson", bs.Poisson()),
    "binary": _four_terms("binomial", bs.Binomial()),
    "cyclic": Case(
        cyclic,
        bs.NonparametricRegression(bs.Smooth("x", period=24)),
        _reml("s(x, bs='cc')", "s(x, bs='cc', k=30)", more=", knots = list(x = c(0, 24))"),
    ),
    "surface": Case(
        surface, bs.NonparametricRegression(bs.Surface("x", "z")), _reml("s(x, z)", "te(x, z)")
    ),
}
ROUGH = {
    name: Case(
        lambda rng, name=name: donoho_johnstone(name, rng),
        bs.NonparametricRegression(bs.Smooth("x", adaptive=True)),
        _reml("s(x, bs='ad')", "s(x, bs='ad', k=200, m=10)"),
    )
    for name in ("blocks", "doppler")
}
