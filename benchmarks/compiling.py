"""The CPU seconds of the first fit after installing, less the second's, for each kind of model."""

import tempfile
import time
import warnings

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs


def cases():
    """A model of each kind that has a default sampler of its own."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 9)) + rng.normal(size=(60, 1))).add_prefix("x")
    y, counts, exact = table["x0"].rename("y"), pd.Series(rng.poisson(4, 60)), bs.Normal(sigma=0)
    parts, t = bs.Level() + bs.Seasonal(4), bs.StudentT()
    return {
        "structural": (bs.StateSpace(parts), y),
        "several series": (bs.StateSpace(bs.Each(bs.Level(), correlated=True)), table.iloc[:, :3]),
        "factor": (bs.StateSpace(bs.Common(bs.AR(1))), table),
        "VAR": (bs.StateSpace(bs.VAR(2), exact), table.iloc[:, :3]),
        "counts": (bs.StateSpace(parts, bs.Poisson()), counts),
        "overdispersed counts": (bs.StateSpace(parts, bs.NegativeBinomial()), counts),
        "heavy tails": (bs.StateSpace(parts, t), y),
        "volatility": (bs.StateSpace(family=bs.Normal(variance=bs.SV())), y),
        "level and volatility": (
            bs.StateSpace(bs.Level(), bs.Normal(variance=bs.SV(leverage=True))),
            y,
        ),
        "shrinkage": (
            bs.StateSpace(parts + bs.Regression(["x1", "x2"], shrink="spike_slab")),
            y,
            table,
        ),
        "GARCH": (bs.StateSpace(bs.Level(variance=bs.GARCH())), y),
        "score-driven": (bs.ScoreDriven(parts, t), y),
        "regimes": (bs.HiddenMarkov(2), y),
        "mixture volatility": (bs.MixtureSV(), y),
        "curve": (bs.NonparametricRegression("x1"), y, table),
        "curves": (bs.NonparametricRegression(["x1", "x2"], family=t), y, table),
        "additive": (bs.NonparametricRegression(["x1", "x2"], family=bs.Poisson()), counts, table),
    }


def work(name):

    warnings.simplefilter("ignore")
    model, *data = cases()[name]
    times = [time.process_time()]
    for _ in range(2):
        model.fit(*data, seed=1, draws=200, tune=200, chains=2, progress=False)
        times.append(time.process_time())
    harness.report(compiling=2 * times[1] - times[0] - times[2])


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("names", nargs="*", help="some kinds; by default all")
    arguments, rows = parser.parse_args(), []
    if arguments.worker:
        work(**arguments.worker)
        raise SystemExit

    for name in arguments.names or (["score-driven"] if arguments.quick else cases()):
        with tempfile.TemporaryDirectory() as caches:
            rows.append(
                [name, harness.in_process(__file__, {"name": name}, caches=caches)["compiling"]]
            )
    harness.print_machine()
    harness.print_table(["kind", "seconds of compiling (target 20)"], rows)
