"""Both online SV filters against full MCMC, on the design of Stroud, Polson and Müller (2004).

With `--prices FILE` (columns date and close) they run through the crash of 1987 instead.
"""

import time
import warnings

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs
from bayes_ssm.kernels.sequential import volatility
from bayes_ssm.models.online_sv.filters import NAMES

LEVELS = [0.05, 0.5, 0.95]


def simulated(n):
    rng, x, y = np.random.default_rng(0), -0.42, np.empty(n)
    for t in range(n):
        x = -0.0084 + 0.98 * x + 0.2 * rng.standard_normal()
        y[t] = np.exp(x / 2) * rng.standard_normal()
    return pd.Series(y, np.arange(1, n + 1))


def full_mcmc(y, sweeps):
    """Draws of NAMES from eight Gibbs chains over the whole path, less their first fifth."""
    y, rng, draws = y.to_numpy(), np.random.default_rng(0), []
    sums = bs.OnlineSV(paths=8)._settings.sums()
    x, thetas = np.zeros((8, len(y) + 1)), np.tile([0.0, 0.95, 0.2], (8, 1))
    data = y * y, np.log(y * y + 1e-5), np.array([0.0, 1.0])
    for _ in range(sweeps // 5):
        volatility.sweep(x, thetas, sums, *data, rng.standard_gamma(2.25 + len(y) / 2, (8, 5)), rng)
        draws.append(np.column_stack([x[:, -1], thetas]))
    return pd.DataFrame(np.vstack(draws[len(draws) // 5 :]), columns=NAMES)


def run(y, **options):
    online, began = bs.OnlineSV(seed=0, **options), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.FitWarning)
        online.update(y)
    print(f"{options}: {1e3 * (time.process_time() - began) / len(y):.1f} ms an observation")
    return online


def design(quick):
    y = simulated(100 if quick else 500)
    filters = {
        "practical": run(y, refresh=125, paths=25 if quick else 250),
        "storvik": run(y, method="storvik", particles=1000 if quick else 100_000),
    }
    exact = {t: full_mcmc(y.loc[:t], 100 if quick else 5000) for t in y.index[99::100]}
    print("\nThe gap from MCMC's 5%, 50% and 95% points in posterior sds: mean (largest)\n")
    rows = []
    for method, online in filters.items():
        gaps = [
            ((online.quantiles.loc[t].unstack()[LEVELS].T - x.quantile(LEVELS)) / x.std()).abs()
            for t, x in exact.items()
        ]
        gaps = pd.concat(gaps)
        rows.append([method, *(f"{gaps[k].mean():.2f} ({gaps[k].max():.2f})" for k in NAMES)])
    harness.print_table(["filter", *NAMES], rows)


def crash(path, quick):
    prices = pd.read_csv(path, index_col="date", parse_dates=True).close
    y = 100 * np.log(prices).diff().dropna()[:"1988-10-19"]
    filters = {
        "practical": run(y, paths=10 if quick else 250),
        "storvik": run(y, method="storvik", particles=1000 if quick else 100_000),
    }
    rows = []
    for day in ("1987-10-16", "1987-10-19", "1987-11-19", "1988-10-19"):
        tables = {name: x.quantiles.loc[day].unstack()[LEVELS] for name, x in filters.items()}
        tables["MCMC"] = full_mcmc(y[:day], 100 if quick else 5000).quantile(LEVELS).T
        for name, table in tables.items():
            cells = (table.loc[key] for key in ("log_variance", "sigma"))
            rows.append([day, name, *(", ".join(f"{x:.2f}" for x in cell) for cell in cells)])
    harness.print_table(["day", "by", "log variance: 5%, 50%, 95%", "sigma"], rows)
    ess = filters["storvik"].ess
    print(f"Storvik's effective sample size is least on {ess.idxmin().date()}: {ess.min():.1f}")


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--prices", help="daily closes of the S&P 500 from 1984 to 1988")
    args = parser.parse_args()
    crash(args.prices, args.quick) if args.prices else design(args.quick)
