"""500 bootstrap refits against statsmodels or, with --tables, Tables 9.1 and 9.2 of the paper.

Both packages refit the same series from the estimate, on one core. Our time includes making the
series. statsmodels is handed them, and is asked for the parameters alone.
"""

import time
import warnings

import harness
import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayes_ssm as bs

DATA = bs.datasets.load("newbold_bos")
MOVING = bs.StateSpace(bs.Intercept() + bs.AR(1, mean=True, times="tbill"))
NAMES = ["ar_phi", "intercept", "ar_mean", "ar_sigma", "noise_sigma"]
PRINTED = {50: [0.304, 0.645, 0.277, 0.182, 0.217], 110: [0.274, 0.538, 0.221, 0.122, 0.171]}


class Moving(sm.tsa.statespace.MLEModel):
    """`MOVING`, with its parameters in the same order."""

    def __init__(self, y):
        super().__init__(y, k_states=1, initialization="stationary")
        self["design"] = DATA.tbill.to_numpy()[None, None, : len(y)]
        self["selection", 0, 0] = 1.0

    def transform_params(self, x):
        return np.r_[x[0], x[1] / np.sqrt(1 + x[1] ** 2), x[2:]]

    def untransform_params(self, x):
        return np.r_[x[0], x[1] / np.sqrt(1 - x[1] ** 2), x[2:]]

    def update(self, params, **options):
        alpha, phi, mean, shock, noise = super().update(params, **options)
        self["obs_intercept", 0, 0], self["obs_cov", 0, 0] = alpha, noise**2
        self["transition", 0, 0], self["state_cov", 0, 0] = phi, shock**2
        self["state_intercept", 0, 0] = (1 - phi) * mean


def speed(count):
    def level(y):
        return sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True)

    nile = bs.datasets.load("nile").flow / 100  # in its own units, statsmodels stops early
    cases = {  # our estimate, their model, and their parameters from ours
        "Newbold-Bos, 50 points": (MOVING.mle(DATA.inflation[:50], DATA), Moving, np.array),
        "Nile, local level": (bs.StateSpace(bs.Level()).mle(nile), level, lambda x: x[::-1] ** 2),
    }
    rows = []
    for name, (estimate, peer, convert) in cases.items():
        bs.bootstrap(estimate, 2)  # compile
        began = time.process_time()
        result = bs.bootstrap(estimate, count, seed=1, workers=1, progress=False)
        ours = time.process_time() - began
        series = result._job.series(estimate._problem, range(count))[..., 0]
        start = convert(estimate.summary().estimate.to_numpy())
        peer(series[0]).fit(start, disp=False)
        began = time.process_time()
        found = [peer(y).fit(start, disp=False, return_params=True) for y in series]
        theirs = time.process_time() - began
        gains = np.array(
            [
                peer(series[i]).loglike(convert(row.to_numpy())) - peer(series[i]).loglike(found[i])
                for i, row in result.refits.iterrows()
            ]
        )
        higher = f"{(gains > 0.001).sum()}, {(gains < -0.001).sum()}"
        rows.append([name, ours, theirs, theirs / ours, 10, higher])
    header = [f"{count} refits", "bayes_ssm (s)", "statsmodels (s)", "times faster", "target"]
    harness.print_table([*header, "higher peak: ours, theirs"], rows)


def with_error(value, error):
    return f"{value:.3f} ({error:.3f})"


def spread(errors):
    """The root mean square of each column, and its Monte Carlo error."""
    se = (errors**2).mean() ** 0.5
    return se, (errors**2).std() / (2 * se * len(errors) ** 0.5)


def simulated_se(estimate, count):
    """With no resampling: Gaussian series from the fitted model, refitted by statsmodels."""
    n, start = len(estimate.y), estimate.summary().estimate
    series = (MOVING.simulate(n, estimate.params, DATA[:n], seed=i).y.values for i in range(count))
    fits = [Moving(y).fit(start.values, disp=False, return_params=True) for y in series]
    found = pd.DataFrame(fits, columns=start.index)
    found[NAMES[3:]] = found[NAMES[3:]].abs()
    return spread((found - start)[NAMES])


def table_9_1(count):
    for n, printed in PRINTED.items():
        estimate = MOVING.mle(DATA.inflation[:n], DATA)
        near, far = (
            bs.bootstrap(estimate, count, search=search, seed=1, workers=1)
            for search in (False, True)
        )
        a, b = near.summary().loc[NAMES], far.summary().loc[NAMES]
        # The paper's 500 refits have a Monte Carlo error of their own.
        z = (a.se - printed) / (a.mcse * np.sqrt(1 + count / 500))
        ours, searched = (map(with_error, each.se, each.mcse) for each in (a, b))
        true = map(with_error, *simulated_se(estimate, count // 10))
        rows = zip(NAMES, a.asymptotic_se, ours, printed, z, true, searched, strict=True)
        header = [f"n = {n}", "asymptotic", "bootstrap", "paper", "z", "simulated", "search=True"]
        harness.print_table(header, rows)
        quantiles = near.refits.ar_phi.quantile([0.025, 0.05, 0.1, 0.9, 0.95, 0.975])
        print(f"Quantiles of phi: {quantiles.round(2).to_dict()}")
        print(f"ar_sigma is zero in {a.at_edge['ar_sigma']:.1%}.", end=" ")
        print(f"{near.failed} refits failed, and {far.failed} with search=True.\n")


def table_9_2(count, samples):
    """The paper bootstraps one sample. Here that is done for several."""
    true, model = pd.Series({"sv_phi": 0.95, "sv_sigma": 1.0}), bs.MixtureSV()
    volatility = bs.StateSpace(family=bs.Normal(variance=bs.SV(mean=0, phi=0.95, sigma=1)))
    fits = [model.mle(volatility.simulate(200, {}, seed=seed).y) for seed in range(count)]
    errors = pd.DataFrame([fit.params for fit in fits])[true.index] - true
    each = [bs.bootstrap(fit, count, seed=1, workers=1).se for fit in fits[:samples]]
    found = pd.DataFrame(each)[true.index]
    rows = zip(
        true.index,
        map(with_error, *spread(errors)),
        [0.036, 0.252],
        map(with_error, found.mean(), found.sem()),
        [f"{low:.3f} to {high:.3f}" for low, high in zip(found.min(), found.max(), strict=True)],
        [0.032, 0.215],
        strict=True,
    )
    header = ["n = 200", "true se", "paper", f"bootstrap, mean of {samples}", "range", "paper"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("--tables", action="store_true", help="reproduce the tables instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.tables:
        table_9_1(50 if arguments.quick else 5000)
        table_9_2(*((5, 2) if arguments.quick else (300, 20)))
    else:
        harness.print_machine()
        speed(25 if arguments.quick else 500)
