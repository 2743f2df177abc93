"""One new observation: `update` against a full refit.

The first update of a fit filters the old data for all its draws. Later ones go on from there.
"""

import statistics
import time
import warnings

import harness
import numpy as np

import bayes_ssm as bs


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), 1000 * (time.perf_counter() - began)


def times(model, y, options):
    fit = model.fit(y[:-2], **options)
    once, first = timed(fit.update, y[-2:-1])
    twice, later = timed(once.update, y[-1:])
    assert twice.updated_by == "reweighting"
    return timed(model.fit, y, **options)[1], first, later


def main():
    quick = harness.options(__doc__).parse_args().quick
    warnings.simplefilter("ignore")
    belts = np.log(bs.datasets.load("seatbelts").drivers)
    cases = {
        "Nile, level": (bs.Level(), bs.datasets.load("nile").flow),
        "seat belts, trend and seasonal": (bs.Trend() + bs.Seasonal(12), belts),
    }
    rows = []
    for name, (parts, y) in cases.items():
        seeds = range(2 if quick else 8)
        runs = [times(bs.StateSpace(parts), y, {"seed": k, "progress": False}) for k in seeds]
        refit, first, later = map(statistics.median, zip(*runs[1:], strict=True))  # 0 compiles
        rows.append([name, refit, first, refit / first, later, refit / later])
    harness.print_machine()
    header = ["model", "refit, ms", "first update, ms", "speed-up (target 20)"]
    header += ["later update, ms", "speed-up (target 20)"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    main()
