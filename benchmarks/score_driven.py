"""Beta-t-EGARCH on daily Nasdaq returns, against the same model written with `pytensor.scan`.

Both have the same priors, chains, draws and cores, and both are sampled by nutpie. The scan's
gradient is timed on PyTensor's Numba and C backends, and the faster one counts.
"""

import os
import time
from pathlib import Path

import harness
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "nasdaq.csv"
CHAINS = CORES = 2
NAMES = ["scale_ar_phi", "scale_ar_mean", "scale_ar_kappa", "noise_nu"]
P = bs.priors
MODEL = bs.ScoreDriven(
    scale=bs.AR(1, mean=P.Normal(0, 2.5), phi=P.Beta(8, 1), kappa=P.HalfNormal(0.15)),
    family=bs.StudentT(P.Gamma(2, 0.1)),
)


def with_scan(y):
    def step(y, log_scale, phi, mean, kappa, nu):
        u = (nu + 1) * y**2 / (nu * pt.exp(2 * log_scale) + y**2) - 1
        return mean + phi * (log_scale - mean) + kappa * u

    with pm.Model() as model:
        phi, mean = pm.Beta(NAMES[0], 8, 1), pm.Normal(NAMES[1], 0, 2.5)
        kappa, nu = pm.HalfNormal(NAMES[2], 0.15, initval=0.04), pm.Gamma(NAMES[3], 2, 0.1)
        later = pytensor.scan(
            step, [pt.as_tensor(y[:-1])], [mean], [phi, mean, kappa, nu], return_updates=False
        )
        pm.StudentT("y", nu, sigma=pt.exp(pt.concatenate([mean[None], later])), observed=y)
    return model


def gradient(y, fit, repeats):
    start = with_scan(y).initial_point()

    def timed(model, mode):
        logp, inputs = model.logp(), model.value_vars
        function = pytensor.function(inputs, [logp, *pt.grad(logp, inputs)], mode=mode)
        function.trust_input, point = True, [start[x.name] for x in inputs]
        return function(*point), 1e6 * harness.seconds_a_call(lambda: function(*point), repeats)

    values, graph = timed(MODEL.build(y), "NUMBA")
    scans = [timed(with_scan(y), mode) for mode in ["NUMBA"] + ["CVM"] * bool(pytensor.config.cxx)]
    np.testing.assert_allclose(values, scans[0][0], rtol=1e-6)
    scan, log_density = (
        min(x for _, x in scans),
        fit._problem.log_density(plain(ParameterTransform(fit._problem.space))),
    )
    kernel = 1e6 * harness.seconds_a_call(lambda: log_density(np.zeros(4)), repeats)
    return [
        ["likelihood and gradient in `fit` (microseconds)", kernel, scan, scan / kernel],
        ["the same through `build`", graph, scan, scan / graph],
    ]


def main(y, quick):
    size = 20 if quick else 1000
    options = {"draws": size, "tune": size, "chains": CHAINS, "seed": 1}
    fit = MODEL.fit(y, progress=False, **options)
    rows = gradient(y, fit, 1 if quick else 7)
    compiled = nutpie.compile_pymc_model(with_scan(y))
    began = time.perf_counter()
    trace = nutpie.sample(compiled, cores=CORES, progress_bar=False, **options)
    seconds = time.perf_counter() - began
    draws = [{name: each.posterior[name] for name in NAMES} for each in (fit.idata, trace)]
    a, b = harness.smallest_ess(draws[0]) / fit.seconds, harness.smallest_ess(draws[1]) / seconds
    print(f"{len(y)} returns; {CHAINS} chains of {size} draws after {size} of tuning.\n")
    rows.append(["ESS a second of sampling", a, b, a / b])
    harness.print_table(["measure", "bayes_ssm", "scan", "times better"], rows)
    means = [[name, *(float(each[name].mean()) for each in draws)] for name in NAMES]
    harness.print_table(["posterior mean", "bayes_ssm", "scan"], means)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument(
        "--data", default=DATA, help="the nasdaq set of R's betategarch, as a CSV with a column ret"
    )
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # fit uses a core a chain, of those that it may
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    harness.print_machine()
    returns = pd.read_csv(arguments.data)["ret"].to_numpy()
    main(returns[:300] if arguments.quick else returns, arguments.quick)
