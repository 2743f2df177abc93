"""Stochastic volatility beside R's stochvol: plain, with Student-t noise, and with leverage.

Both sides have stochvol's default priors, but that a gamma of the same mean and variance stands for
its prior on nu. The figure is the smallest bulk ESS of the parameters,
for each CPU second of the whole call, tuning included.
"""

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
TARGETS = {"plain": 5, "Student-t": 10, "leverage": 3}
R_CODE = """
arguments <- commandArgs(TRUE)
y <- scan(arguments[1], quiet = TRUE)
sampler <- getExportedValue("stochvol", arguments[2])
set.seed(1)
draws <- as.integer(arguments[3])
apart <- draws %/% 100
clock <- system.time(fit <- sampler(y, draws, draws %/% 10, thinlatent = apart, quiet = TRUE))
found <- as.data.frame(as.matrix(stochvol::para(fit)))
found$seconds <- clock[["user.self"]] + clock[["sys.self"]]
write.csv(found, arguments[4], row.names = FALSE)
"""
FUNCTIONS = {"plain": "svsample", "Student-t": "svtsample", "leverage": "svlsample"}


def series():
    files = {"sterling": "pound_dollar", "Nasdaq": "nasdaq"}
    found = {name: pd.read_csv(SHARED / f"{x}.csv").ret.to_numpy() for name, x in files.items()}
    return {name: y - y.mean() for name, y in found.items()}


def model(kind):
    P = bs.priors
    leverage = P.Stretched(P.Beta(4, 4)) if kind == "leverage" else False
    phi = P.Stretched(P.Beta(5, 1.5))
    sv = bs.SV(mean=P.Normal(0, 100), phi=phi, sigma=P.HalfNormal(1), leverage=leverage)
    if kind == "Student-t":
        return bs.StateSpace(family=bs.StudentT(nu=P.Gamma(1.44, 0.12), variance=sv))
    return bs.StateSpace(family=bs.Normal(variance=sv))


def ours(kind, y, draws):
    chosen = model(kind)
    chosen.fit(y[:100], draws=10, tune=10, chains=1, progress=False)  # loads the kernels
    began = time.process_time()
    fit = chosen.fit(y, draws=draws, tune=draws, seed=1, progress=False)
    seconds, posterior = time.process_time() - began, fit.idata.posterior
    return (
        harness.smallest_ess(posterior.data_vars),
        seconds,
        float(posterior.noise_sv_sigma.mean()),
    )


def theirs(kind, y, draws, rscript):
    with tempfile.TemporaryDirectory() as folder:
        code, data, out = (Path(folder, name) for name in ("run.R", "y.txt", "out.csv"))
        code.write_text(R_CODE)
        np.savetxt(data, y)
        subprocess.run([rscript, code, data, FUNCTIONS[kind], str(draws), out], check=True)
        table = pd.read_csv(out)
    free = {name: x.to_numpy()[None] for name, x in table.items() if x.nunique() > 1}
    return harness.smallest_ess(free), table.seconds[0], table.sigma.mean()


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--rscript", default=shutil.which("Rscript"), help="an R with stochvol")
    warnings.simplefilter("ignore", bs.FitWarning)
    arguments, rows = parser.parse_args(), []
    if not arguments.rscript or not SHARED.is_dir():
        parser.error("This needs Rscript, and the reference series beside the checkout.")
    for name, y in series().items():
        for kind, target in TARGETS.items():
            own = ours(kind, y, 50 if arguments.quick else 1000)
            peer = theirs(kind, y, 200 if arguments.quick else 20_000, arguments.rscript)
            ratio = own[0] / own[1] * peer[1] / peer[0]
            rows.append([name, kind, *own, *peer, ratio, target])
    harness.print_machine()
    sides = [f"{who}{x}" for who in ("", "its ") for x in ("ESS", "CPU seconds", "mean of sigma")]
    harness.print_table(["series", "model", *sides, "times its ESS a second", "target"], rows)
