"""How far STARCH's quasi-posterior is from the true one, on the designs of the paper's Table 1."""

import warnings

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs

NAMES = ["noise_arch_omega", "noise_arch_alpha", "level_arch_omega", "level_arch_alpha"]
DESIGNS = [(1, 0.3, 1, 0.5), (1, 0.3, 1, 0.8), (1, 0.5, 1, 0.3)]


def model(exact):
    variance = bs.ARCH(1, exact=exact)
    return bs.StateSpace(bs.Level(variance=variance), bs.Normal(variance=variance))


def compare(design, n, seed, draws):
    y = model(False).simulate(n, dict(zip(NAMES, design, strict=True)), seed=seed).y
    quasi, exact = (
        model(x).fit(y, draws=draws, tune=draws // 2, chains=2, seed=seed, progress=False).summary()
        for x in (False, True)
    )
    shift = (quasi["mean"] - exact["mean"]) / exact["sd"]
    return pd.DataFrame({"shift": shift, "width": quasi["sd"] / exact["sd"], "ess": exact.ess_bulk})


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--length", type=int, default=500)
    parser.add_argument("--series", type=int, default=8)
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bs.FitWarning)
    for design in DESIGNS:
        seeds, draws = (range(1), 40) if options.quick else (range(options.series), 1000)
        found = pd.concat(compare(design, options.length, seed, draws) for seed in seeds)
        shift = np.sqrt((found["shift"] ** 2).groupby(level=0).mean())
        width = found.width.groupby(level=0).median()
        cells = [f"{shift[name]:.2f}, {width[name]:.2f}" for name in NAMES]
        rows.append([", ".join(map(str, design)), *cells, found.ess.median()])
    print("The root mean square gap between means, in true sds, and the quasi sd over the true.")
    harness.print_table(["true values", *NAMES, "median ESS"], rows)
