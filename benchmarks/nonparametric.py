"""Nonparametric regression over length, and against the dense formulas and PyMC's HSGP.

The data are x cos(4 pi x) in noise with sd 0.3. `--part` runs one of the three tables.
"""

import functools
import time
import warnings

import harness


def truth(x):
    import numpy as np

    return x * np.cos(4 * np.pi * x)


def data(n, seed=1, even=False):
    import numpy as np

    rng = np.random.default_rng(seed)
    x = np.arange(1, n + 1) / n if even else rng.random(n)
    return truth(x) + 0.3 * rng.standard_normal(n), {"x": x}


def rmse(fitted, x):
    return float(((fitted - truth(x)) ** 2).mean() ** 0.5)


def length(n):
    """Empirical Bayes on unsorted x, and then the curve and its band at every row."""
    import bayes_ssm as bs

    model = bs.NonparametricRegression("x", first=(0, 10))
    model.empirical_bayes(*data(100)).predict().summary()  # loads the kernels
    before, (y, X), began = harness.peak_megabytes(), data(n), time.perf_counter()
    found = model.empirical_bayes(y, X)
    middle = time.perf_counter()
    curve = found.predict(X).summary()["mean"].to_numpy()
    times = [middle - began, time.perf_counter() - middle]
    harness.report(row=[n, *times, before, harness.peak_megabytes(), rmse(curve, X["x"])])


def dense(n):
    """(8.9) to (8.13) by Cholesky, with W'W formed beforehand, against our public calls."""
    import numpy as np
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize_scalar

    import bayes_ssm as bs

    (y, X), W = data(n, even=True), np.tril(np.ones((n, n)))
    cross = W.T @ W

    def solve(eta):
        precision = np.r_[0.1, np.full(n - 1, 1 / eta)]
        factor = cho_factor(cross + np.diag(precision), check_finite=False)
        theta = cho_solve(factor, W.T @ y, check_finite=False)
        squares = np.sum((y - W @ theta) ** 2) + precision @ theta**2
        logs = np.log(precision).sum() / 2 - np.log(np.diag(factor[0])).sum()
        return logs - n / 2 * np.log(squares), factor, theta

    def theirs(eta):
        if eta is None:
            eta = np.exp(minimize_scalar(lambda x: -solve(np.exp(x))[0], bounds=(-12, 2)).x)
        _, factor, theta = solve(eta)
        return W @ theta, (W * cho_solve(factor, W.T, check_finite=False).T).sum(axis=1)

    def ours(eta):
        found = bs.NonparametricRegression("x", 1, eta=eta, first=(0, 10)).empirical_bayes(y, X)
        return found.predict(X).summary()["mean"].to_numpy()

    assert np.abs(ours(0.01) - theirs(0.01)[0]).max() < 1e-8
    rows = []
    for name, eta in (("empirical Bayes, curve and band", None), ("the same at a given eta", 0.01)):
        slow, fast = (harness.seconds_a_call(functools.partial(f, eta), 2) for f in (theirs, ours))
        rows.append([name, 1e3 * slow, 1e3 * fast, slow / fast])
    harness.report(rows=rows)


def _hsgp(y, x, points):
    """Matern 5/2, with the basis that PyMC recommends for length scales from 0.1 to 0.5."""
    import nutpie
    import pymc as pm

    m, c = pm.gp.hsgp_approx.approx_hsgp_hyperparams([0, 1], [0.1, 0.5], "matern52")
    with pm.Model() as model:
        scale, reach = pm.HalfNormal("scale", 1), pm.LogNormal("reach", -1.5, 0.5)
        kernel = scale**2 * pm.gp.cov.Matern52(1, reach)
        gp = pm.gp.HSGP(m=[m], c=c, cov_func=kernel)
        curve = gp.prior("f", X=x[:, None])
        pm.Normal("y", curve, pm.HalfNormal("sigma", y.std()), observed=y)
        pm.Deterministic("curve", curve[points])
    return nutpie.compile_pymc_model(model, var_names=["scale", "reach", "sigma", "curve"])


def sampling(method, n, draws, seed):
    """The time covers tuning, drawing and the curve at 200 of the rows, and not compiling."""
    import numpy as np

    import bayes_ssm as bs

    warnings.simplefilter("ignore")
    y, X = data(n, seed)
    points = np.argsort(X["x"])[np.linspace(0, n - 1, 200).astype(int)]
    at, sizes = {"x": X["x"][points]}, {"draws": draws, "tune": draws, "chains": 2, "seed": 1}
    if method == "HSGP":
        import nutpie

        compiled = _hsgp(y, X["x"], points)
        began = time.perf_counter()
        trace = nutpie.sample(compiled, **sizes, progress_bar=False, save_warmup=False)
        found = {k: trace.posterior[k].values for k in ("scale", "reach", "sigma", "curve")}
    else:
        model = bs.NonparametricRegression("x", method)
        model.fit(*data(50), progress=False).predict(at, draws=4).summary()
        began = time.perf_counter()
        fit = model.fit(y, X, **sizes, progress=False)
        curve = fit.predict(at).draws.values
        found = {k: fit.idata.posterior[k].values for k in ("eta", "noise_sigma")} | {
            "curve": curve
        }
    seconds, ess = time.perf_counter() - began, harness.smallest_ess(found)
    harness.report(seconds=seconds, ess=ess, rmse=rmse(found["curve"].mean(axis=(0, 1)), at["x"]))


def print_sampling(quick):
    seeds, rows = [1] if quick else [1, 2, 3], []
    job = {"part": "sampling", "n": 200 if quick else 2000, "draws": 50 if quick else 500}
    for method in ("HSGP", 3, 2):
        runs = [harness.in_process(__file__, job | {"method": method, "seed": s}) for s in seeds]
        seconds, ess, error = (
            sum(r[k] for r in runs) / len(runs) for k in ("seconds", "ess", "rmse")
        )
        name = method if method == "HSGP" else f"order={method!r}"
        rows.append([name, seconds, ess, ess / seconds, error])
    harness.print_table(["model", "seconds", "smallest ESS", "ESS a second", "error (rms)"], rows)


if __name__ == "__main__":
    parts = {"length": length, "dense": dense, "sampling": sampling}
    parser = harness.options(__doc__)
    parser.add_argument("--part", choices=list(parts))
    arguments = parser.parse_args()
    if job := arguments.worker:
        parts[job.pop("part")](**job)
        raise SystemExit
    harness.print_machine()
    if arguments.part in (None, "length"):
        sizes = (1000, 10_000) if arguments.quick else (10_000, 100_000, 1_000_000)
        harness.in_process(__file__, {"part": "length", "n": 100})  # so no row pays for compiling
        rows = [harness.in_process(__file__, {"part": "length", "n": n})["row"] for n in sizes]
        header = [
            "points",
            "empirical Bayes (s)",
            "band (s)",
            "MB before",
            "peak MB",
            "error (rms)",
        ]
        harness.print_table(header, rows)
    if arguments.part in (None, "dense"):
        found = harness.in_process(
            __file__, {"part": "dense", "n": 200 if arguments.quick else 2000}
        )
        harness.print_table(["work", "dense (ms)", "ours (ms)", "times faster"], found["rows"])
    if arguments.part in (None, "sampling"):
        print_sampling(arguments.quick)
