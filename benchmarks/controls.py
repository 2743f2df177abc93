"""An effect's interval with 3 true controls among 50, beside that with the true 3 alone.

The controls share two trends, and each has a random walk and noise of its own. There are 100 times
before the event and 20 after it, and the model has a level too.
"""

import warnings

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs

BEFORE, AFTER, EFFECT = 100, 20, 2.0


def data(seed):
    rng, n = np.random.default_rng(seed), BEFORE + AFTER
    shared = rng.normal(0, 0.3, (n, 2)).cumsum(axis=0) @ rng.normal(size=(2, 50))
    own = rng.normal(0, 0.3, (n, 50)).cumsum(axis=0) + rng.normal(size=(n, 50))
    X = pd.DataFrame(50 + shared + own).add_prefix("x")
    y = X.iloc[:, :3] @ [1.0, 0.7, 0.5] + rng.normal(0, 0.1, n).cumsum() + rng.normal(size=n)
    return y + EFFECT * (np.arange(n) >= BEFORE), X


def interval(seed, columns, shrink, draws):
    y, X = data(seed)
    model = bs.StateSpace(bs.Level() + bs.Regression(list(X)[:columns], shrink=shrink))
    size = {"draws": draws, "tune": 100, "chains": 1, "sampler": "gibbs"}
    effect = bs.impact(model, y, X, at=BEFORE, seed=seed, progress=False, **size)
    return np.quantile(effect.pointwise.mean("time"), [0.025, 0.975])


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="the number of data sets")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bs.FitWarning)
    sets, draws = (2, 40) if arguments.quick else (arguments.sets, 500)
    for columns, shrink in ((3, None), (50, None), (50, "spike_slab"), (50, "horseshoe")):
        lower, upper = np.transpose([interval(i, columns, shrink, draws) for i in range(sets)])
        covered = f"{np.mean((lower < EFFECT) & (upper > EFFECT)):.0%}"
        rows.append([columns, shrink, width := float(np.mean(upper - lower)), covered])
        rows[-1].append(width / rows[0][2])
    header = ["controls", "shrink", "mean width", "95% intervals that cover", "ratio (target 1.3)"]
    harness.print_table(header, rows)
