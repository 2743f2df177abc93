"""Gibbs sweeps against pybuc's, and the simulation smoother against statsmodels'.

The model is a trend plus a monthly trigonometric seasonal, on the log of the seat belt series.
Both sides run one chain with the same inverse gamma priors on the variances, and neither is
charged for compiling. pybuc does not start its states exactly diffuse, so the posteriors can
differ: their means are printed.
"""

import csv
import math
import time
from pathlib import Path

import harness

SEATBELTS = Path(__file__).parents[1] / "bayes_ssm" / "data" / "bundled" / "seatbelts.csv"
SHAPE, SCALES = 1.0, {"level": 1e-4, "slope": 1e-7, "seasonal": 1e-7, "noise": 1e-3}
FORMS = ("centred", "interweave", "marginal")  # pybuc's sweep is the centred one


def series():
    import numpy as np

    with open(SEATBELTS) as lines:
        return np.array([math.log(float(row["drivers"])) for row in csv.DictReader(lines)])


def ours(form, draws, tune):
    import bayes_ssm as bs

    prior = {k: bs.priors.OnVariance(bs.priors.InverseGamma(SHAPE, v)) for k, v in SCALES.items()}
    parts = bs.Trend(level_sigma=prior["level"], slope_sigma=prior["slope"])
    parts += bs.Seasonal(12, sigma=prior["seasonal"])
    options = {"draws": draws, "tune": tune, "chains": 1, "seed": 1, "progress": False}
    fit = bs.StateSpace(parts, bs.Normal(prior["noise"])).fit(
        series(), sampler="gibbs", parameterisation=form, **options
    )
    return [fit.idata.posterior[f"{part}_sigma"].values[0] for part in SCALES], fit.seconds


def theirs(draws, tune):
    from pybuc.buc import BayesianUnobservedComponents

    def sample(count):
        model = BayesianUnobservedComponents(
            series(), level=True, trend=True, trig_seasonal=((12, 6),), seed=1
        )
        return model.sample(
            count,
            level_var_shape_prior=SHAPE,
            level_var_scale_prior=SCALES["level"],
            trend_var_shape_prior=SHAPE,
            trend_var_scale_prior=SCALES["slope"],
            trig_season_var_shape_prior=(SHAPE,),
            trig_season_var_scale_prior=(11 * SCALES["seasonal"],),  # it divides by the 11 states
            response_var_shape_prior=SHAPE,
            response_var_scale_prior=SCALES["noise"],
        )

    sample(3)  # compiles
    began = time.perf_counter()
    posterior = sample(tune + draws)
    seconds = time.perf_counter() - began
    variances = [posterior.state_error_covariance[:, j, j] for j in range(3)]
    variances.append(posterior.response_error_variance[:, 0, 0])
    return [each[tune:] ** 0.5 for each in variances], seconds


def work(form, **size):
    sigmas, seconds = theirs(**size) if form == "pybuc" else ours(form, **size)
    harness.report(sigmas=[each.tolist() for each in sigmas], seconds=seconds)


def sweeps(peer, quick):
    import numpy as np

    rows, means = [], []
    for form in ("pybuc", *FORMS):
        # pybuc keeps every filtered covariance, a quarter of a megabyte a sweep.
        draws, tune = (40, 20) if quick else (3200, 400) if form == "pybuc" else (20_000, 2500)
        job = {"form": form, "draws": draws, "tune": tune}
        found = harness.in_process(__file__, job, python=peer if form == "pybuc" else None)
        sigmas = np.array(found["sigmas"])
        ess = harness.smallest_ess(dict(enumerate(sigmas[:, None])))
        sweep, rate = 1e6 * found["seconds"] / (draws + tune), ess / found["seconds"]
        slow, low = (rows[0][2], rows[0][5]) if rows else (sweep, rate)
        rows.append([form, draws, sweep, slow / sweep, ess, rate, rate / low])
        means.append([form, *sigmas.mean(axis=1).tolist()])
    header = ["sampler", "draws", "microseconds a sweep", "times faster", "smallest ESS"]
    harness.print_table([*header, "ESS a second", "times more"], rows)
    harness.print_table(["posterior mean of sigma", *SCALES], means)


def smoother(quick):
    """Each draw runs the filter afresh."""
    import numpy as np
    from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    import bayes_ssm as bs

    y, rng, rows = series(), np.random.default_rng(0), []
    variances = np.array([1e-3, 1e-6, 1e-5, 3e-3])  # level, slope, seasonal, noise

    def microseconds(function, *arguments):
        return 1e6 * harness.seconds_a_call(lambda: function(*arguments), 1 if quick else 5)

    # statsmodels' trigonometric seasonal has a twelfth state that is never observed. An exactly
    # diffuse start would then never end, so there it has its default, which is faster.
    seasonals = {"trig": {"freq_seasonal": [{"period": 12}]}, "dummy": {"seasonal": 12}}
    for form, seasonal in seasonals.items():
        peer = UnobservedComponents(y, "lltrend", use_exact_diffuse=form == "dummy", **seasonal)
        peer.update(np.roll(variances, 1))
        theirs = microseconds(peer.simulation_smoother(simulation_output=SIMULATION_STATE).simulate)
        model = bs.StateSpace(bs.Trend() + bs.Seasonal(12, form))
        problem = model._bind(model._prepare(y, None, "auto"))
        ours = microseconds(problem.draw_states, variances[None] ** 0.5, rng)
        rows.append([f"StateSpace, {form} seasonal", ours, theirs, theirs / ours])
    names = {"Z": "design", "T": "transition", "R": "selection", "Q": "state_cov", "H": "obs_cov"}
    matrices = {letter: np.array(peer[name]) for letter, name in names.items()}
    system = bs.kalman.System(**matrices, diffuse=True)
    for count in (1, 100):  # a call checks and packs the matrices once
        ours = microseconds(bs.kalman.simulation_smoother, system, y, count) / count
        rows.append([f"bs.kalman, dummy seasonal, {count} a call", ours, theirs, theirs / ours])
    harness.print_table(["one path", "microseconds", "statsmodels", "times faster"], rows)


if __name__ == "__main__":
    arguments = harness.options(__doc__, peer=True).parse_args()
    if arguments.worker:
        work(**arguments.worker)
    else:
        harness.print_machine()
        smoother(arguments.quick)
        sweeps(harness.peer_python(arguments.peer, "pybuc==0.56.2"), arguments.quick)
