"""The mixing laboratory at its defaults, and whether its intervals cover.

`defaults` times `compare_mixing` with no options on six models, so it needs a quiet machine.
`coverage` repeats short runs over seeds, against the factor from one very long run.
"""

import time
from pathlib import Path

import designs
import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def cases():
    nile, level = bs.datasets.load("nile"), bs.StateSpace(bs.Level())
    seasonal, airline = bs.Seasonal(12), np.log(bs.datasets.load("airline"))
    found = {
        "Nile": (level, nile),
        "airline": (bs.StateSpace(bs.Trend() + seasonal), airline),
        "AR(1)": (designs.MODEL, *designs.simulate(0.95, 0.05)),
        "score-driven": (bs.ScoreDriven(bs.AR(1, mean=True), bs.StudentT()), nile),
    }
    for name, file, model in (
        ("UK inflation", "uk_inflation_1950_2001", bs.StateSpace(bs.Level() + bs.Seasonal(4))),
        ("sterling", "pound_dollar", bs.StateSpace(family=bs.Normal(variance=bs.SV()))),
    ):
        if (path := SHARED / f"{file}.csv").exists():
            found[name] = model, pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
        else:
            print(f"{name} is left out, because {path.name} is absent.")
    return found


def defaults(quick, verbose):
    rows = []
    for name, (model, *data) in cases().items():
        began = time.perf_counter()
        mixing = bs.compare_mixing(
            model, *data, seed=1, progress=False, budget=2 if quick else None
        )
        seconds, table = time.perf_counter() - began, mixing.ranking.query("same_as == ''")
        bounded = np.isinf(table.inefficiency_upper)
        counts = [(table.verdict == "ok").sum(), (table.verdict == "divergences").sum()]
        counts += [bounded.sum(), len(mixing.failures)]
        rows.append(
            [name, seconds, *map(int, counts), str(mixing.agree), " ".join(mixing.best or "")]
        )
        if verbose:
            print(mixing, "\n", flush=True)
    header = ["model", "seconds", "measured", "diverged", "bounded", "failed", "agree", "best"]
    harness.print_table(header, rows)


def coverage(quick):
    chosen = [
        ("Nile", "gibbs", "centred", (1000, 20_000)),
        ("Nile", "gibbs", "noncentred", (1000, 20_000)),
        ("Nile", "gibbs", "interweave", (1000, 20_000)),
        ("Nile", "nuts", "marginal", (1000,)),
        ("AR(1)", "gibbs", "centred", (300, 3000)),
    ]
    rows, found, seeds = [], cases(), range(2 if quick else 60)
    for name, sampler, form, lengths in chosen:

        def run(draws, seed, case=found[name], pair=(sampler, form)):
            options = {"samplers": pair[0], "parameterisations": pair[1], "progress": False}
            return bs.compare_mixing(*case, draws=draws, seed=seed, **options).table.loc[pair]

        long = run(lengths[-1] * (1 if quick else 50), 1000).inefficiency
        for draws in lengths:
            short = pd.DataFrame([run(draws, seed).loc[long.idxmax()] for seed in seeds])
            held = (short.inefficiency_lower < long.max()) & (long.max() < short.inefficiency_upper)
            shares = [f"{x.mean():.0%}" for x in (np.isinf(short.inefficiency_upper), held)]
            rows.append([name, f"{sampler}, {form}", long.max(), draws, *shares])
    header = ["model", "run", "long-run factor", "draws", "only bounded", "covered"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("table", choices=("defaults", "coverage"))
    parser.add_argument("--verbose", action="store_true", help="print each comparison")
    arguments = parser.parse_args()
    harness.print_machine()
    if arguments.table == "defaults":
        defaults(arguments.quick, arguments.verbose)
    else:
        coverage(arguments.quick)
