"""Stochastic volatility and Poisson counts against hand-written noncentred PyMC models.

Both sides have the same priors and one core. The figure is the smallest bulk ESS of the parameters
a second of tuning and sampling, with compiling left out. The PyMC models are sampled by nutpie.
"""

import os
import time
from pathlib import Path

import harness

STERLING = Path(__file__).resolve().parents[2] / "shared" / "data" / "pound_dollar.csv"
SEEDS = {"sterling": [1], "vans": range(1, 11)}  # the peer's ESS on the vans varies widely
TARGETS = {"sterling": 60, "vans": 10}


def returns(path):
    import pandas as pd

    y = pd.read_csv(path).ret.values
    return y - y.mean()


def ours(name, path, size):
    import bayes_ssm as bs

    P = bs.priors
    if name == "sterling":
        sv = bs.SV(
            mean=P.Normal(0, 10**0.5), phi=P.Stretched(P.Beta(20, 1.5)), sigma=P.HalfNormal(1)
        )
        model, data = bs.StateSpace(family=bs.Normal(variance=sv)), [returns(path)]
    else:
        table = bs.datasets.load("seatbelts")
        parts = bs.Level(sigma=P.HalfNormal(0.1)) + bs.Seasonal(12, sigma=0)
        parts += bs.Regression(["law"], beta=P.Normal(0, 1))
        model, data = bs.StateSpace(parts, bs.Poisson()), [table.VanKilled, table]
    for seed in SEEDS[name]:
        fit = model.fit(*data, seed=seed, progress=False, **size)
        yield {key: x.values for key, x in fit.idata.posterior.data_vars.items()}, fit.seconds


def sterling_by_hand(path):
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    y = returns(path)
    mean, sigma = pm.Normal("noise_sv_mean", 0, 10**0.5), pm.HalfNormal("noise_sv_sigma", 1)
    phi = pm.Deterministic("noise_sv_phi", 2 * pm.Beta("share", 20, 1.5) - 1)
    z = pm.Normal("z", shape=len(y))
    first = z[0] / pt.sqrt(1 - phi**2)
    rest, _ = pytensor.scan(lambda e, x, a: a * x + e, z[1:], first, phi)
    h = mean + sigma * pt.concatenate([first[None], rest])
    pm.Normal("y", 0, pt.exp(h / 2), observed=y)
    return ["noise_sv_mean", "noise_sv_phi", "noise_sv_sigma"]


def vans_by_hand(_):
    import numpy as np
    import pymc as pm
    import pytensor.tensor as pt

    import bayes_ssm as bs

    table = bs.datasets.load("seatbelts")
    sigma, law = pm.HalfNormal("level_sigma", 0.1), pm.Normal("regression_beta", 0, 1)
    steps = pt.concatenate([[0.0], pm.Normal("z", shape=len(table) - 1)])
    months = pm.Flat("months", shape=12)  # the first level and a fixed seasonal, both diffuse
    signal = months[np.arange(len(table)) % 12] + sigma * steps.cumsum() + law * table.law.values
    pm.Poisson("y", pt.exp(signal), observed=table.VanKilled.values)
    return ["level_sigma", "regression_beta"]


def theirs(name, path, size):
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        names = (sterling_by_hand if name == "sterling" else vans_by_hand)(path)
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    for seed in SEEDS[name]:
        began = time.perf_counter()
        trace = nutpie.sample(compiled, cores=1, seed=seed, progress_bar=False, **size)
        yield {key: trace.posterior[key].values for key in names}, time.perf_counter() - began


def work(side, **job):
    runs, seconds = zip(*(ours if side == "ours" else theirs)(**job), strict=True)
    means = ", ".join(f"{runs[0][key].mean():.3f}" for key in sorted(runs[0]))
    harness.report(ess=sum(map(harness.smallest_ess, runs)), seconds=sum(seconds), means=means)


def compare(names, path, quick):
    if hasattr(os, "sched_setaffinity"):  # the workers inherit it
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    harness.print_machine()
    size = (
        {"draws": 20, "tune": 20, "chains": 1}
        if quick
        else {"draws": 1000, "tune": 1000, "chains": 2}
    )
    rows = []
    for name in names:
        job = {"name": name, "path": str(path), "size": size}
        runs = [harness.in_process(__file__, job | {"side": side}) for side in ("ours", "theirs")]
        rates = [run["ess"] / run["seconds"] for run in runs]
        ratios = [f"{rates[0] / rates[1]:.1f} ({TARGETS[name]})", "1"]
        for label, run, rate, ratio in zip(
            ("bayes_ssm", "PyMC, nutpie"), runs, rates, ratios, strict=True
        ):
            rows.append([name, label, run["ess"], run["seconds"], rate, ratio, run["means"]])
    header = ["series", "by", "ESS", "seconds", "ESS a second", "ratio (target)", "posterior means"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--series", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--sterling", type=Path, default=STERLING, help="a CSV with a column ret")
    arguments = parser.parse_args()
    if arguments.worker:
        work(**arguments.worker)
    elif "sterling" in arguments.series and not arguments.sterling.exists():
        parser.error("The sterling returns are not bundled. Give --sterling, or --series vans.")
    else:
        compare(arguments.series, arguments.sterling, arguments.quick)
