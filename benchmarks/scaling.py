"""Time and peak memory of the local level model as the series grows, each in a new process."""

import time
import warnings

import harness


def work(n, draws):
    import numpy as np

    import bayes_ssm as bs

    model = bs.StateSpace(bs.Level())
    y = model.simulate(n, {"level_sigma": 0.3, "noise_sigma": 1.0}, seed=1).y.to_numpy()
    with warnings.catch_warnings(action="ignore"):  # loads the kernels and libraries
        model.fit(y[:50], draws=10, tune=10, progress=False).forecast(1)
    before, clock = harness.peak_megabytes(), [time.perf_counter()]
    fit = model.fit(y, draws=draws, tune=draws, seed=1, progress=False)
    clock.append(time.perf_counter())
    fit.forecast(100).summary()
    clock.append(time.perf_counter())
    peak = harness.peak_megabytes()
    with warnings.catch_warnings(action="ignore"):  # that long paths are thinned
        fit.components()
    harness.report(row=[n, *np.diff(clock), before, peak, harness.peak_megabytes()])


if __name__ == "__main__":
    arguments = harness.options(__doc__).parse_args()
    if arguments.worker:
        work(**arguments.worker)
    else:
        harness.print_machine()
        sizes, draws = ((100, 1000), 100) if arguments.quick else ((10_000, 30_000, 100_000), 1000)
        harness.in_process(__file__, {"n": 100, "draws": 20})  # so that no row pays for compiling
        rows = [harness.in_process(__file__, {"n": n, "draws": draws})["row"] for n in sizes]
        header = ["points", "fit (s)", "forecast (s)", "MB before", "peak MB", "with components()"]
        harness.print_table(header, rows)
