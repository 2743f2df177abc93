"""StateSpace against pymc-extras and statsmodels.

Both have the same priors, chains, draws and cores. pymc-extras is sampled by nutpie; bayes_ssm by
its default sampler, and by nutpie too. pymc-extras has no exact diffuse start, so it gets a fixed
wide one, which leaves it the same few parameters to sample.
"""

import csv
import math
import os
import tempfile
import time
from pathlib import Path

import harness

BUNDLED = Path(__file__).parents[1] / "bayes_ssm" / "data" / "bundled"
CHAINS = CORES = 2
PRIORS = {  # the sd of a half normal on each sigma
    "Nile": {"level": 100.0, "noise": 200.0},
    "seat belts": {"level": 0.1, "slope": 0.02, "seasonal": 0.02, "noise": 0.2},
}


def series(name):
    file, column = ("nile", "flow") if name == "Nile" else ("seatbelts", "drivers")
    with open(BUNDLED / f"{file}.csv") as lines:
        values = [float(row[column]) for row in csv.DictReader(lines)]
    return values if name == "Nile" else [math.log(value) for value in values]


def our_model(name):
    import bayes_ssm as bs

    prior = {part: bs.priors.HalfNormal(sd) for part, sd in PRIORS[name].items()}
    if name == "Nile":
        return bs.StateSpace(bs.Level(sigma=prior["level"]), bs.Normal(prior["noise"]))
    trend = bs.Trend(level_sigma=prior["level"], slope_sigma=prior["slope"])
    return bs.StateSpace(
        trend + bs.Seasonal(12, sigma=prior["seasonal"]), bs.Normal(prior["noise"])
    )


def ours(name, draws, tune, sampler):
    if hasattr(os, "sched_setaffinity"):  # fit uses a core a chain, of those that it may
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    fit = our_model(name).fit(
        series(name), sampler=sampler, draws=draws, tune=tune, chains=CHAINS, seed=1, progress=False
    )
    return {part: fit.idata.posterior[f"{part}_sigma"] for part in PRIORS[name]}, fit.seconds


def theirs(name, draws, tune):
    import numpy as np
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import structural as st

    y, order = np.array(series(name)), 1 if name == "Nile" else 2
    parts = st.LevelTrend(order=order, name="trend") + st.MeasurementError(name="noise")
    if name != "Nile":
        parts += st.FrequencySeasonality(12, name="seasonal")
    system = parts.build(verbose=False)
    with pm.Model(coords=system.coords) as model:
        sigma = {part: pm.HalfNormal(f"{part}_sigma", sd) for part, sd in PRIORS[name].items()}
        pm.Deterministic("sigma_trend", pt.stack([sigma[x] for x in ("level", "slope")[:order]]))
        pm.Deterministic("sigma_noise", sigma["noise"])
        pm.Data("initial_trend", np.array([y[0], 0.0][:order]))
        pm.Data("P0", 1e4 * y.var() * np.eye(system.k_states))
        if name != "Nile":
            pm.Deterministic("sigma_seasonal", sigma["seasonal"])
            pm.Data("params_seasonal", np.zeros(11))
        system.build_statespace_graph(y[:, None])
    compiled = nutpie.compile_pymc_model(model, var_names=[x.name for x in sigma.values()])
    began = time.perf_counter()
    trace = nutpie.sample(
        compiled, draws=draws, tune=tune, chains=CHAINS, cores=CORES, seed=1, progress_bar=False
    )
    return {part: trace.posterior[f"{part}_sigma"] for part in sigma}, time.perf_counter() - began


def work(side, **job):
    draws, seconds = theirs(**job) if side == "peer" else ours(sampler=side, **job)
    harness.report(
        finished=time.time(),
        rate=harness.smallest_ess(draws) / seconds,
        means={part: float(x.mean()) for part, x in draws.items()},
    )


def sampling(peer, names, quick):
    """Each side runs twice on one new cache folder: cold, then warm."""
    rows, means, size = [], [], 30 if quick else 500
    for name in names:
        cold, warm = {}, {}
        for side, python in (("auto", None), ("nuts", None), ("peer", peer)):
            job = {"side": side, "name": name, "draws": size, "tune": size}
            with tempfile.TemporaryDirectory() as caches:
                where = {"python": python, "caches": None if quick else caches}
                cold[side] = harness.in_process(__file__, job, **where)
                warm[side] = cold[side] if quick else harness.in_process(__file__, job, **where)
        for side in ("auto", "nuts"):
            a, b = warm[side]["rate"], warm["peer"]["rate"]
            rows.append([name, side, "ESS a second of sampling", a, b, a / b])
            for label, runs in (("warm", warm), ("cold", cold)):
                a, b = runs[side]["wall"], runs["peer"]["wall"]
                rows.append([name, side, f"start to posterior, {label} caches (s)", a, b, b / a])
        means += [[name, x, *(run["means"][x] for run in warm.values())] for x in PRIORS[name]]
    print(f"{CHAINS} chains of {size} draws after {size} of tuning, on {CORES} cores.\n")
    header = ["series", "sampler", "measure", "bayes_ssm", "pymc-extras", "times better"]
    harness.print_table(header, rows)
    harness.print_table(["series", "posterior mean of sigma", "auto", "nuts", "pymc-extras"], means)


def gradient(quick):
    import numpy as np
    import statsmodels.api as sm

    from bayes_ssm.data.observations import prepare
    from bayes_ssm.inference.laplace import plain
    from bayes_ssm.posterior.transform import ParameterTransform

    y = np.array(series("seat belts"))
    problem = our_model("seat belts")._bind(prepare(y, None, ()))
    transform, point = ParameterTransform(problem.space, with_prior=False), np.zeros(4)
    log_density = problem.log_density(plain(transform))
    variances = np.roll(transform.constrain(point), 1) ** 2
    # The dummy seasonal has our 11 states. statsmodels' trigonometric one has 12, and is slower.
    peer = sm.tsa.UnobservedComponents(y, "lltrend", seasonal=12)
    a = 1e6 * harness.seconds_a_call(lambda: log_density(point), 1 if quick else 7)
    b = 1e6 * harness.seconds_a_call(lambda: peer.score(variances), 1 if quick else 7)
    header = ["seat belts", "bayes_ssm", "statsmodels' score", "times better"]
    harness.print_table(header, [["likelihood and gradient (microseconds)", a, b, b / a]])


if __name__ == "__main__":
    parser = harness.options(__doc__, peer=True)
    parser.add_argument("--series", nargs="+", choices=list(PRIORS), default=list(PRIORS))
    arguments = parser.parse_args()
    if arguments.worker:
        work(**arguments.worker)
    else:
        harness.print_machine()
        gradient(arguments.quick)
        peer = harness.peer_python(arguments.peer, "pymc-extras", "nutpie")
        sampling(peer, arguments.series, arguments.quick)
