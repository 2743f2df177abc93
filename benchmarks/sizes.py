"""Default fits at the sizes that people bring, beside a peer's point estimate or the last release.

Each side runs in its own process with warm caches, and has every core. The release is taken from
this repository's history, and Prophet is installed on first use.
"""

import sys
import time
import warnings

import harness

# The peers of each piece of work, and the most that our time may be over theirs.
TARGETS = {
    "daily": {"statsmodels": 1 / 12, "Prophet": 4},
    "hourly": {"statsmodels": 1 / 4},
    "var": {"statsmodels": 1 / 3},
    "weekly": {"release": 1 / 10},
    "regressors": {"release": 1 / 10},
    "factor": {"release": 1 / 10},
    "airline": {"release": 1 / 5},
    "dummy": {"release": 1 / 3},
}
LENGTHS = {"daily": 2500, "hourly": 8760, "weekly": 400, "regressors": 200, "factor": 480}


def data(name, scale):
    """y and X. X runs 14 steps further, for the forecast."""
    import numpy as np
    import pandas as pd

    rng, n = np.random.default_rng(0), round(LENGTHS.get(name, 0) * scale)
    t, noise = np.arange(n), rng.normal(size=n)
    level = rng.normal(0, 0.05, n).cumsum()

    def waves(period, count, size):
        angles = 2 * np.pi * np.outer(t, np.arange(1, count + 1)) / period
        heights = (
            size / np.arange(1, count + 1) * (1 + 0.002 * rng.normal(size=angles.shape).cumsum(0))
        )
        return (heights * np.cos(angles + rng.uniform(0, 7, count))).sum(axis=1)

    def autoregression(phi):
        from scipy.signal import lfilter

        return lfilter([1], [1, -phi], rng.normal(size=n))

    if name == "daily":
        dates = pd.date_range("1960-01-01", periods=n + 14)
        days = rng.choice(365, 20, replace=False) + 1
        X = pd.DataFrame({f"holiday_{i}": dates.dayofyear == i for i in days}, dates, dtype=float)
        y = level + waves(7, 3, 2) + waves(365.25, 10, 3) + X[:n] @ rng.normal(0, 3, 20) + noise
        return 50 + y, X
    if name == "hourly":
        y = level / 2 + waves(24, 11, 4) + waves(168, 6, 2) + 0.5 * autoregression(0.8) + noise / 2
        return pd.Series(50 + y, pd.date_range("2010-01-01", periods=n, freq="h")), None
    if name == "weekly":
        return pd.Series(50 + 4 * level + 0.02 * t + waves(52, 25, 3) + noise), None
    if name == "regressors":
        X = pd.DataFrame(rng.normal(size=(n + 14, 100))).add_prefix("x")
        return 4 * level + X[:n] @ rng.normal(0, 0.5, 100) + noise, X
    if name == "factor":
        y = np.outer(autoregression(0.7), rng.uniform(0.5, 1.5, 24)) + rng.normal(size=(n, 24))
        return pd.DataFrame(y, pd.period_range("1980-01", periods=n, freq="M")).add_prefix(
            "y"
        ), None
    if name == "var":
        from statsmodels.datasets import macrodata

        table = macrodata.load_pandas().data
        growth = 100 * np.log(table[["realgdp", "realcons", "realinv", "cpi"]]).diff()
        y = growth.join(table[["tbilrate", "unemp"]].diff())[1:]
        return (y - y.mean()).set_axis(pd.period_range("1959Q2", periods=202, freq="Q")), None
    import bayes_ssm as bs

    if name == "airline":
        return np.log(bs.datasets.load("airline").squeeze()), None
    return np.log(bs.datasets.load("seatbelts")["drivers"]), None


def model(name, X):
    import bayes_ssm as bs

    exact = bs.Normal(sigma=0)
    parts = {
        "daily": lambda: [bs.Level() + bs.Seasonal(7) + bs.Seasonal(365.25, harmonics=10)],
        "hourly": lambda: [bs.Level() + bs.Seasonal(24) + bs.Seasonal(168, harmonics=6) + bs.AR(1)],
        "var": lambda: [bs.VAR(4), exact],
        "weekly": lambda: [bs.Trend() + bs.Seasonal(52)],
        "regressors": lambda: [bs.Level()],
        "factor": lambda: [bs.Common(bs.AR(1))],
        "airline": lambda: [bs.ARIMA((0, 1, 1), (0, 1, 1, 12)), exact],
        "dummy": lambda: [bs.Trend() + bs.Seasonal(12, "dummy")],
    }[name]()
    if X is not None:
        parts[0] += bs.Regression(list(X))
    return bs.StateSpace(*parts)


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def ours(name, scale, seeds, draws, paths):
    y, X = data(name, scale)
    chosen, n = model(name, X), len(y)
    past, future = (None, None) if X is None else (X[:n], X[n:])
    short = chosen.fit(y[:400], past, draws=20, tune=20, seed=0, progress=False)  # loads the caches
    short.components(), short.forecast(14, None if X is None else X[len(short.y) :])
    runs = []
    for seed in range(1, seeds + 1):
        options = {"seed": seed, "progress": False, "draws": draws, "tune": draws}
        began = time.process_time()
        fit, seconds = timed(lambda options=options: chosen.fit(y, past, **options))
        cpu, table = time.process_time() - began, fit.summary()
        runs.append(run := {"seconds": seconds, "cpu": cpu, "r_hat": table["r_hat"].max()})
        run["ess"] = table[["ess_bulk", "ess_tail"]].min(axis=None)
        if paths:
            run["paths"] = timed(lambda fit=fit: (fit.components(), fit.forecast(14, future)))[1]
    mean = {key: sum(run[key] for run in runs) / seeds for key in runs[0]}
    worst = {"r_hat": max(x["r_hat"] for x in runs), "ess": min(x["ess"] for x in runs)}
    harness.report(**mean | worst, megabytes=harness.peak_megabytes())


def statsmodels(name, scale):
    import statsmodels.api as sm

    y, X = data(name, scale)
    if name == "var":
        chosen = sm.tsa.VARMAX(y, order=(4, 0), trend="n")
    else:
        cycles = [(7, 3), (365.25, 10)] if name == "daily" else [(24, 12), (168, 6)]
        chosen = sm.tsa.UnobservedComponents(
            y,
            "llevel",
            freq_seasonal=[{"period": period, "harmonics": count} for period, count in cycles],
            autoregressive=int(name == "hourly"),
            exog=None if X is None else X[: len(y)],
        )
    harness.report(seconds=timed(lambda: chosen.fit(disp=False))[1])


def prophet(name, scale):
    import pandas as pd
    from prophet import Prophet

    y, X = data(name, scale)
    days = pd.concat(pd.DataFrame({"holiday": k, "ds": X.index[X[k] > 0]}) for k in X)
    table = pd.DataFrame({"ds": y.index, "y": y.to_numpy()})
    times = [timed(lambda: Prophet(holidays=days).fit(table))[1] for _ in range(4)]
    harness.report(seconds=sum(times[1:]) / 3)


def work(side, **job):
    warnings.simplefilter("ignore")
    {"statsmodels": statsmodels, "Prophet": prophet}.get(side, ours)(**job)


def growth(names, scale):
    rows = []
    for name in names:
        job = {"side": "ours", "name": name, "seeds": 1, "draws": 1000, "paths": True}
        small, large = (harness.in_process(__file__, job | {"scale": x}) for x in (1, scale))
        figures = [large["cpu"], large["cpu"] / small["cpu"], large["megabytes"], large["ess"]]
        rows.append([name, round(LENGTHS[name] * scale), *figures, f"{large['r_hat']:.3f}"])
    header = ["work", "length", "CPU seconds", "over the usual length's", "MB", "ESS", "R-hat"]
    harness.print_table(header, rows)


def main():
    parser = harness.options(__doc__, peer=True)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--scale", type=float, default=1, help="times the length, with no peers")
    args = parser.parse_args()
    if args.worker:
        return work(**args.worker)
    if args.scale != 1:
        return growth(args.names or LENGTHS, args.scale)
    rows, draws = [], 30 if args.quick else 1000
    for name in args.names or (["dummy"] if args.quick else TARGETS):
        job = {"name": name, "scale": 1}
        fit = job | {"seeds": 1 if args.quick else 3, "draws": draws}
        own = harness.in_process(__file__, fit | {"side": "ours", "paths": True})
        row = [name, *(own[key] for key in ("seconds", "paths", "megabytes", "ess"))]
        row.append(f"{own['r_hat']:.3f}")
        if args.quick:
            rows.append([*row, "", "", "", ""])
            continue
        for side, target in TARGETS[name].items():
            where = (
                {"python": harness.peer_python(args.peer, "prophet")} if side == "Prophet" else {}
            )
            if side == "release":
                job, where = (
                    fit | {"seeds": 1, "paths": False},
                    {"source": harness.source(harness.RELEASE)},
                )
            seconds = harness.in_process(__file__, job | {"side": side}, **where)["seconds"]
            rows.append([*row, side, seconds, own["seconds"] / seconds, float(target)])
            print(*rows[-1], file=sys.stderr)  # it takes ten minutes in all
    harness.print_machine()
    header = ["work", "fit, s", "components and forecast, s", "MB", "ESS", "R-hat"]
    harness.print_table([*header, "peer", "its seconds", "ours over theirs", "target"], rows)


if __name__ == "__main__":
    main()
