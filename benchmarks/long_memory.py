"""Tanaka (2004), Tables 4.1 and 4.2: the mean and variance of each estimate of d, at T = 512.

python benchmarks/long_memory.py [--replications 1000] [--quick]

Each cell is fitted twice to the same series: with the package's estimator, and as the tables seem
to have been made. z is the distance of the second from the table, in the standard error of both.
"""

import time

import numpy as np
import pywt
from harness import options, print_table

from bayes_ssm.stats.memory.bands import Bands, simulate
from bayes_ssm.stats.memory.estimate import LIKELIHOODS, transform_for
from bayes_ssm.stats.memory.search import Criterion

T, PUBLISHED_REPLICATIONS = 512, 1000
# By column, the method and its differences. By (d, rho), the means and then the variances.
COLUMNS_1 = {
    "GPH": ("gph", 0),
    "F-ML": ("whittle", 0),
    "DWT": ("dwt", 0),
    "MODWT": ("modwt", 0),
    "W-ML": ("wavelet", 0),
}
TABLE_1 = {
    (0.1, 0): "0.091 0.092 0.072 0.086 0.083  0.0036 0.0014 0.0073 0.0029 0.0014",
    (0.3, 0): "0.289 0.292 0.263 0.277 0.283  0.0037 0.0014 0.0076 0.0034 0.0015",
    (0.45, 0): "0.439 0.443 0.411 0.427 0.452  0.0038 0.0014 0.0083 0.0037 0.0021",
    (0.6, 0): "0.591 0.595 0.560 0.582 0.596  0.0038 0.0014 0.0088 0.0043 0.0021",
    (0.8, 0): "0.794 0.798 0.759 0.788 0.803  0.0039 0.0015 0.0090 0.0048 0.0023",
    (1.0, 0): "0.985 0.990 0.955 0.955 1.024  0.0037 0.0014 0.0092 0.0036 0.0028",
}
COLUMNS_2 = {
    "GPH": ("gph", 0),
    "D-GPH": ("gph", 1),
    "F-ML": ("whittle", 0),
    "D-F-ML": ("whittle", 1),
    "W-ML": ("wavelet", 0),
}
TABLE_2 = {
    (0.1, 0.1): "0.161 0.923 0.158 0.719 0.218  0.2829 0.2302 0.0257 0.1006 0.1183",
    (0.3, 0.16): "0.340 0.555 0.310 0.465 0.342  0.0180 0.0574 0.0063 0.0187 0.0117",
    (0.45, 0.5): "0.451 0.570 0.432 0.521 0.527  0.0159 0.0264 0.0085 0.0127 0.0132",
    (0.6, 1.5): "0.574 0.660 0.568 0.629 0.622  0.0219 0.0274 0.0132 0.0136 0.0131",
    (0.8, 10): "0.750 0.846 0.748 0.814 0.790  0.0454 0.0530 0.0278 0.0259 0.0218",
    (1.0, 100): "0.923 1.075 0.895 1.070 0.952  0.1340 0.1363 0.0773 0.4700 0.0425",
}


def own_bands(y, method, differences, trend=False):
    return transform_for(method, T, differences, trend, 150 if method == "gph" else None)(y)


def papers_bands(y, method, differences):
    """Detrended periodograms, variances about a mean, a circular MODWT, and all of (4.27)."""
    if method in ("gph", "whittle"):
        return own_bands(y, method, differences, trend=True)
    if method == "modwt":
        levels, parts = np.arange(2, 7), [w for _, w in pywt.swt(y, "haar", 6)[-2::-1]]
    else:
        levels = np.arange(1, 11) if method == "wavelet" else np.arange(2, 7)
        parts = [pywt.wavedec(y, "haar")[-j] for j in levels]
    power = [w.var(axis=1, ddof=1) if method == "dwt" else (w**2).mean(axis=1) for w in parts]
    count = np.array([w.shape[1] for w in parts])
    if method != "wavelet":
        return Bands(np.stack(power, axis=1), count, -np.log(4) * levels[:, None], np.ones(1))
    nodes, weights = np.polynomial.legendre.leggauss(6)  # for the ideal filters of (4.26)
    log_gain = 2 * np.log(2 * np.sin(np.pi * 0.5 ** (levels[:, None] + 2) * (3 + nodes)))
    return Bands(np.stack(power, axis=1), count, log_gain, weights / 2)


def rows(columns, table, replications):
    for row, ((d, rho), printed) in enumerate(table.items()):
        y = simulate(T, d, rho, replications, np.random.default_rng([row, rho > 0]))
        figures = np.array(printed.split(), dtype=float).reshape(2, -1).T
        for (name, (method, taken)), (mean, variance) in zip(columns.items(), figures, strict=True):
            own, alike = (
                Criterion(bands(y, method, taken), rho > 0, method not in LIKELIHOODS).minimise()
                for bands in (own_bands, papers_bands)
            )
            own, alike = own[:, 0], alike[:, 0]
            share = 1 / replications + 1 / PUBLISHED_REPLICATIONS
            squares = (alike - alike.mean()) ** 2
            z_mean = (alike.mean() - mean) / np.sqrt(
                alike.var() / replications + variance / PUBLISHED_REPLICATIONS
            )
            z_variance = (alike.var() - variance) / np.sqrt(squares.var() * share)
            pairs = [(own.mean(), own.var()), (alike.mean(), alike.var()), (mean, variance)]
            cells = [f"{m:.3f} ({v:.4f})" for m, v in pairs]
            yield [f"{d:g}", name, *cells, f"{z_mean:.1f}", f"{z_variance:.1f}"]


def main():
    parser = options(__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    given = parser.parse_args()
    count, began = 10 if given.quick else given.replications, time.process_time()
    header = ["d", "estimator", "package", "as the paper", "printed", "z of mean", "z of variance"]
    for name, columns, table in (("4.1", COLUMNS_1, TABLE_1), ("4.2", COLUMNS_2, TABLE_2)):
        print(f"Table {name}: mean (variance)\n")
        print_table(header, list(rows(columns, table, count)))
    print(f"{count} replications, {time.process_time() - began:.0f} CPU-seconds")


if __name__ == "__main__":
    main()
