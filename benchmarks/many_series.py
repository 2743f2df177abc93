"""1,000 series of 120 points: series a second, memory, and the same numbers wherever they run.

Each worker uses one core. Times include starting the workers and saving every fit.
"""

import hashlib
import os
import tempfile
import threading
import time
import warnings

import harness


def table(count):
    import numpy as np
    import pandas as pd

    rng, shape = np.random.default_rng(0), (120, count)
    season = np.tile(rng.normal(size=(12, count)), (10, 1))
    values = rng.normal(0, 0.3, shape).cumsum(axis=0) + season + rng.normal(size=shape)
    return pd.DataFrame(values, pd.date_range("2010-01", periods=120, freq="MS"))


def watch_memory(samples, stop):
    """Megabytes in this process and its workers, twice a second."""
    import psutil

    me = psutil.Process()
    while not stop.wait(0.5):
        try:
            samples.append(sum(p.memory_info().rss for p in [me, *me.children(True)]) / 1e6)
        except psutil.NoSuchProcess:
            continue


def work(count, workers, dask, draws):
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    import bayes_ssm as bs

    warnings.simplefilter("ignore")
    model, data = bs.StateSpace(bs.Level() + bs.Seasonal(12)), table(count)
    options = {"steps": 12, "seed": 1, "draws": draws, "tune": draws}
    bs.fit_many(model, data[[0]], **options)  # so that the caches are warm
    samples, stop, began = [], threading.Event(), time.perf_counter()
    threading.Thread(target=watch_memory, args=(samples, stop), daemon=True).start()
    place = {"workers": workers}
    if dask:
        from distributed import Client

        cluster = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
        place = {"client": Client(host="127.0.0.1", **cluster)}
    with tempfile.TemporaryDirectory() as out:
        many = bs.fit_many(model, data, out=out, **place, **options)
        seconds = time.perf_counter() - began
        stop.set()
    assert len(many) == count, many
    numbers = many.summary().to_numpy().tobytes() + many.forecasts().to_numpy().tobytes()
    harness.report(
        rate=count / seconds,
        early=max(samples[: len(samples) // 4 + 1], default=0.0),
        peak=max(samples, default=0.0),
        digest=hashlib.sha256(numbers).hexdigest()[:10],
    )
    if dask:
        place["client"].shutdown()


def by_default(count):
    """Default fits on one core, so that starting workers does not count."""
    import bayes_ssm as bs

    warnings.simplefilter("ignore")
    model, data, rates = bs.StateSpace(bs.Level() + bs.Seasonal(12)), table(count), {}
    bs.fit_many(model, data[[0]], steps=12, seed=1)
    for name, steps in (("fit", 0), ("fit and forecast", 12)):
        began = time.perf_counter()
        summary = bs.fit_many(model, data, steps=steps, seed=1, workers=1).summary()
        rates[name] = count / (time.perf_counter() - began)
    harness.report(rates=rates, ess=summary.ess_bulk.min(), r_hat=summary.r_hat.max())


def beside_release(count):
    now, then = (
        harness.in_process(__file__, {"count": count}, source=source)
        for source in (None, harness.source(harness.RELEASE))
    )
    rows = [[k, x, then["rates"][k], x / then["rates"][k]] for k, x in now["rates"].items()]
    harness.print_table(["work", "series a second", "the release's", "ratio (target 5)"], rows)
    print(f"The least ESS was {now['ess']:.0f}, and the largest R-hat {now['r_hat']:.3f}.\n")


def main():
    parser = harness.options(__doc__)
    parser.add_argument("--release", action="store_true", help="only compare with the release")
    if (args := parser.parse_args()).worker:
        return (work if "workers" in args.worker else by_default)(**args.worker)
    if not args.quick:
        beside_release(30)
    if args.release:
        return None
    size = {"count": 6, "draws": 100} if args.quick else {"count": 1000, "draws": 250}
    places = {"1 worker": (1, False), "2 workers": (2, False), "Dask, 2 workers": (2, True)}
    found = {
        name: harness.in_process(__file__, size | {"workers": workers, "dask": dask})
        for name, (workers, dask) in places.items()
    }
    harness.print_machine()
    print("{count:,} series, level and seasonal, 4 chains of {draws} draws.\n".format(**size))
    base = found["1 worker"]["rate"]
    harness.print_table(
        [
            "where",
            "series a second",
            "speed-up (target 1.7)",
            "MB, first quarter",
            "MB, peak",
            "digest",
        ],
        [
            [k, r["rate"], r["rate"] / base, r["early"], r["peak"], r["digest"]]
            for k, r in found.items()
        ],
    )
    assert len({run["digest"] for run in found.values()}) == 1, "the numbers differ"


if __name__ == "__main__":
    main()
