"""Simulation-based calibration of the default sampler of every kind of model.

Each replication is kept in `--cache` as it ends, so a run resumes, and a larger `--fits` adds
to it. After a change to a sampler, give `--fresh`. The exit status is 1 if a model fails.
"""

import json
import sys
import time
from collections import Counter
from pathlib import Path

import harness
from sbc import ranks
from sbc.cases import CASES

FITS = 250
LEVEL = 0.05  # the chance that any of the exact models fails by luck
EACH = LEVEL / sum(case.expected == "uniform" for case in CASES.values())


def replications(case, count, cache):
    """The first `count` replications, from the cache where it has them."""
    path = cache / f"{case.__name__}.jsonl"
    found = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for number in range(len(found), count):
        began = time.process_time()
        found.append(ranks.replicate(case, number) | {"seconds": time.process_time() - began})
        with path.open("a") as file:
            print(json.dumps(found[-1]), file=file)
    return found[:count]


def columns(runs):
    return {name: [run["ranks"][name] for run in runs] for name in runs[0]["ranks"]}


def row(name, runs):
    """A model's p is the least of its quantities' and its tails', times their number."""
    each = {quantity: ranks.p_value(x) for quantity, x in columns(runs).items()}
    worst = min(each, key=each.get)
    beyond, tails = ranks.tails(list(columns(runs).values()))
    p = min(1.0, min(each[worst], tails) * (len(each) + 1))
    sampler = Counter(run["sampler"] for run in runs).most_common(1)[0][0]
    diverged = sum(run["diverged"] for run in runs)
    shown, verdict = f"{p:.2g}" if p > 1e-6 else "< 1e-6", "passes" if p > EACH else "fails"
    counted = [len(runs), diverged, len(each), f"{beyond:.1%}"]
    return [f"`{name}`", sampler, *counted, f"`{worst}`", shown, verdict]


def print_power(n, quantities=5):
    faults = [{"shift": 0.2}, {"shift": 0.3}, {"shift": 0.4}, {"width": 0.75}, {"width": 1.5}]
    header = ["fault", *(f"{key} {x}" for fault in faults for key, x in fault.items())]
    chances = [f"{ranks.power(n, EACH / quantities, **fault):.0%}" for fault in faults]
    harness.print_table(header, [["power", *chances]])


def plot(results, path):
    from matplotlib.figure import Figure

    across = min(7, len(results))
    down = -(-len(results) // across)
    figure = Figure((1.5 * across, 1.15 * down), layout="constrained")
    axes = figure.subplots(down, across, squeeze=False).ravel()
    for ax, (name, runs) in zip(axes, results.items(), strict=False):
        n, each = len(runs), columns(runs)
        low, high = (x / n - ranks.GRID for x in ranks.band(n, EACH / len(each)))
        ax.fill_between(ranks.GRID, low, high, color="0.88", lw=0)
        for x in each.values():
            gap = ranks.counts(x) / n - ranks.GRID
            outside = ((gap < low) | (gap > high)).any()
            ax.plot(ranks.GRID, gap, color="C3" if outside else "C0", lw=0.7)
        ax.set_title(name, fontsize=8, pad=2)
        ax.set_ylim(-0.25, 0.25)
    for ax in axes:
        ax.set_axis_off()
    figure.savefig(path, dpi=90)


def main():
    parser = harness.options(__doc__)
    parser.add_argument("--only", action="append", choices=CASES, metavar="NAME", help="one model")
    parser.add_argument("--fits", type=int, default=FITS, help="replications of each model")
    parser.add_argument("--cache", type=Path, default=Path(__file__).parents[1] / "out/calibration")
    parser.add_argument("--fresh", action="store_true", help="forget these models' replications")
    parser.add_argument("--picture", type=Path, help="where to draw the ranks")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    results, count = {}, 3 if options.quick else options.fits
    for name in options.only or CASES:
        if options.fresh:
            (options.cache / f"{name}.jsonl").unlink(missing_ok=True)
        results[name] = replications(CASES[name], count, options.cache)
        seconds = sum(run["seconds"] for run in results[name])
        print(f"{name}: {seconds:.1f} CPU seconds", file=sys.stderr)
    rows = {name: row(name, runs) for name, runs in results.items()}
    header = ["model", "sampler", "fits", "diverged", "quantities", "in the tails", "least uniform"]
    header += ["p", "verdict"]
    harness.print_table(header, rows.values())
    if options.picture:
        plot(results, options.picture)
    if options.quick:
        return 0
    print_power(count)
    wanted = {"uniform": "passes", "wrong prior": "fails"}
    return int(any(x[-1] != wanted.get(CASES[name].expected, x[-1]) for name, x in rows.items()))


if __name__ == "__main__":
    sys.exit(main())
