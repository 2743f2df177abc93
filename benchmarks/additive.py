"""Additive models, beside mgcv's REML fit and PyMC's HSGP. mgcv needs Rscript."""

import shutil
import time
import warnings

import harness
import numpy as np
import pandas as pd
from additive_cases import FOUR, ROUGH, SMOOTH, gu_wahba, mgcv

import bayes_ssm as bs

FIVE = [*FOUR, "x4"]
FAMILIES = {"gaussian": bs.Normal(), "poisson": bs.Poisson()}


def scores(truth, mean, lower, upper):
    truth, mean, lower, upper = map(np.asarray, (truth, mean, lower, upper))
    return np.sqrt(np.mean((mean - truth) ** 2)), np.mean((lower < truth) & (truth < upper))


def against_mgcv(cases, sets, given):
    """The root mean square error of the signal at the rows, and the coverage of its 95% band."""
    rows = []
    for name, case in cases.items():
        tables, ours, doubtful = [case.data(np.random.default_rng(i)) for i in range(sets)], [], 0
        for i, d in enumerate(tables):
            fit = case.model.fit(d.y, d, seed=i, progress=False, **given.sampling)
            band = fit.predict(d).summary()
            ours.append(scores(d.truth, band["mean"], band.lower, band.upper))
            doubtful += bool(fit.warnings)
        error, covers = np.transpose(ours)
        row = [name, sets, doubtful, error.mean(), f"{covers.mean():.1%}"]
        for peer, call in case.peers.items() if given.rscript else ():
            pairs = zip(tables, mgcv(given.rscript, call, tables), strict=True)
            theirs = [
                scores(d.truth, x["mean"], x["mean"] - 1.96 * x.sd, x["mean"] + 1.96 * x.sd)
                for d, x in pairs
            ]
            other, covered = np.transpose(theirs)
            ratio = error.mean() / other.mean()
            se = np.std(error - ratio * other) / sets**0.5 / other.mean()
            rows.append([*row, peer, f"{ratio:.3f} ({se:.3f})", f"{covered.mean():.1%}"])
        rows += [[*row, "", "", ""]] * (not given.rscript)
    header = ["case", "data sets", "that warn", "error", "coverage"]
    harness.print_table([*header, "mgcv's term", "error over mgcv's (se)", "its coverage"], rows)


def accuracy(given):
    against_mgcv(SMOOTH, 1 if given.quick else given.sets or 100, given)


def adaptive(given):
    against_mgcv(ROUGH, 1 if given.quick else given.sets or 10, given)


def _hsgp(d, family, sampling):
    """Draws of the signal at 20 rows, and nutpie's seconds without compiling."""
    import nutpie
    import pymc as pm

    size = d.y.std() if family == "gaussian" else 1.0
    with pm.Model() as graph:
        signal = pm.Normal("level", d.y.mean() if family == "gaussian" else 0, 5 * size)
        for x in FOUR:
            length = pm.LogNormal(f"{x}_length", np.log(0.3), 0.7)
            kernel = pm.HalfNormal(f"{x}_sd", size) ** 2 * pm.gp.cov.Matern52(1, length)
            signal += pm.gp.HSGP([30], c=2.0, cov_func=kernel).prior(x, d[[x]].to_numpy())
        pm.Deterministic("signal", signal[:20])
        if family == "gaussian":
            pm.Normal("y", signal, pm.HalfNormal("sigma", size), observed=d.y)
        else:
            pm.Poisson("y", pm.math.exp(signal), observed=d.y)
    kept = ["signal", *(f"{x}_sd" for x in FOUR), *["sigma"] * (family == "gaussian")]
    compiled, began = nutpie.compile_pymc_model(graph, var_names=kept), time.perf_counter()
    options = {"draws": 1000, "tune": 1000, "chains": 4} | sampling
    trace = nutpie.sample(compiled, seed=1, progress_bar=False, **options)
    return {name: trace.posterior[name] for name in kept}, time.perf_counter() - began


def hsgp(given):
    """The smallest ESS over the scales and the signal at 20 rows, on Gu and Wahba's test."""
    rows = []
    for name, family in FAMILIES.items():
        d = gu_wahba(name, 400, np.random.default_rng(0))
        model = bs.NonparametricRegression(FOUR, family=family)
        model.fit(d.y, d, draws=10, tune=10, progress=False)  # loads the kernels
        fit = model.fit(d.y, d, seed=1, progress=False, **given.sampling)
        ours = harness.smallest_ess(
            {"signal": fit.predict(d[:20]).draws, **fit.idata.posterior.data_vars}
        )
        draws, seconds = _hsgp(d, name, given.sampling)
        theirs = harness.smallest_ess(draws)
        rows.append(
            [name, ours, fit.seconds, theirs, seconds, ours / fit.seconds * seconds / theirs]
        )
    harness.print_table(
        ["family", "ESS", "seconds", "HSGP's ESS", "its seconds", "ratio of ESS/s"], rows
    )


def _large(family, n):
    return gu_wahba(family, n, np.random.default_rng(0), FIVE)


def worker(family, n, sampling):
    model, small = bs.NonparametricRegression(FIVE, family=FAMILIES[family]), _large(family, 200)
    model.fit(small.y, small, draws=10, tune=10, progress=False)  # loads the kernels
    d, began, cpu = _large(family, n), time.perf_counter(), time.process_time()
    fit = model.fit(d.y, d, seed=1, progress=False, **sampling)
    seconds, cpu, table = time.perf_counter() - began, time.process_time() - cpu, fit.summary()
    figures = {"ess": table.ess_bulk.min(), "r_hat": table.r_hat.max(), "cpu": cpu}
    harness.report(seconds=seconds, megabytes=harness.peak_megabytes(), **figures)


def size(given):
    """The whole of `fit` for five smooths, each in a process of its own."""
    rows = []
    for family in [given.family] if given.family else FAMILIES:
        call = f"bam(y ~ {' + '.join(f's({x})' for x in FIVE)}, {family}, d)"
        for n in [2000] if given.quick else [25_000, 50_000, 100_000]:
            job = {"family": family, "n": n, "sampling": given.sampling}
            ours, theirs = harness.in_process(__file__, job), np.nan
            if given.rscript:
                theirs = mgcv(given.rscript, call, [_large(family, n)])[0].seconds.iloc[0]
            figures = [ours[key] for key in ("seconds", "cpu", "megabytes", "ess")]
            rows.append(
                [family, n, *figures, f"{ours['r_hat']:.3f}", theirs, ours["seconds"] / theirs]
            )
    header = ["family", "rows", "seconds", "CPU seconds", "MB", "ESS", "R-hat"]
    harness.print_table([*header, "bam's seconds", "ratio"], rows)


def motorcycle(given):
    """The 90% band for a new value, and the gain in elpd by `az.loo`."""
    import arviz as az

    data, rows, elpds = bs.datasets.load("mcycle"), [], []
    for scale in (None, "times"):
        model = bs.NonparametricRegression("times", scale=scale)
        fit = model.fit(data.accel, data, seed=1, progress=False, **given.sampling)
        band = fit.predict(data, of="observation").summary(0.9).set_axis(data.index)
        loo = az.loo(fit.to_arviz(), pointwise=True)
        elpds.append(pd.Series(np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)))
        gain, width = elpds[-1] - elpds[0], (band.upper - band.lower)[data.times < 14].mean()
        covers = f"{data.accel.between(band.lower, band.upper).mean():.1%}"
        inside, folds = [], np.arange(len(data)) % (2 if given.quick else 10)
        for k in np.unique(folds):
            rest, held = data[folds != k], data[folds == k]
            other = model.fit(rest.accel, rest, seed=1, progress=False, **given.sampling)
            new = other.predict(held, of="observation").summary(0.9).set_axis(held.index)
            inside += list(held.accel.between(new.lower, new.upper))
        covers += f" and {np.mean(inside):.1%}"
        won = f"{gain.sum():.1f} ({gain.std() * len(gain) ** 0.5:.1f})"
        rows.append([scale, width, covers, elpds[-1].sum(), won, int((loo.pareto_k > 0.7).sum())])
    header = [
        "scale",
        "width before 14 ms",
        "covered, in sample and held out",
        "elpd",
        "gain (se)",
        "Pareto k over 0.7",
    ]
    harness.print_table(header, rows)


PARTS = {part.__name__: part for part in (accuracy, adaptive, motorcycle, hsgp, size)}

if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="by default all")
    parser.add_argument("--rscript", default=shutil.which("Rscript"), help="an R that has mgcv")
    parser.add_argument("--sets", type=int, help="the number of data sets for each case")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--family", choices=FAMILIES, help="for the part size; by default both")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.FitWarning)
    if arguments.worker:
        worker(**arguments.worker)
        raise SystemExit
    arguments.sampling = {"chains": arguments.chains}
    if arguments.quick:
        arguments.sampling = {"draws": 50, "tune": 50, "chains": 2}
    harness.print_machine()
    if not arguments.rscript:
        print("There is no Rscript, so mgcv's columns are empty. Name one with --rscript.\n")
    for part in arguments.part or PARTS:
        PARTS[part](arguments)
