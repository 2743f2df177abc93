"""The size of every test for cycles, and Anderson and Stephens' (2004) Table 5.1.

python benchmarks/cycle_tests.py [--replications 5000] [--fits 400] [--quick]
"""

import time
import warnings

import numpy as np
from harness import options, print_table

import bayes_ssm as bs
from bayes_ssm.stats import spectral
from bayes_ssm.stats.cycles.hypotheses import TESTS, TRADING_DAYS
from bayes_ssm.stats.cycles.sample import waves_at
from bayes_ssm.stats.cycles.setup import Options, nonparametric

N = 200
SEASON = list(np.arange(1, 7) / 12)
# The tested frequencies, and what else is removed.
CASES = {
    "period 10": ([0.1], {}),
    "periods 7.3 and 20": ([1 / 7.3, 0.05], {}),
    "season of 4": ([0.25, 0.5], {}),
    "season of 12": (SEASON, {}),
    "trading days": (list(TRADING_DAYS), {"fixed": SEASON}),
    "level": ([0.0], {}),
    "level, with trend": ([0.0], {"trend": True}),
}
SIGMAS = [0.5, 1.0, 1.5, 2.0, 3.0, 4.0]
POWERS = {
    -0.8: [0.104, 0.355, 0.503, 0.469, 0.277, 0.158],
    -0.6: [0.073, 0.140, 0.140, 0.116, 0.071, 0.057],
    -0.4: [0.056, 0.061, 0.056, 0.054, 0.053, 0.051],
    0.4: [0.046, 0.053, 0.050, 0.046, 0.046, 0.047],
    0.6: [0.047, 0.096, 0.103, 0.087, 0.057, 0.048],
    0.8: [0.059, 0.260, 0.391, 0.361, 0.211, 0.119],
}
PUBLISHED_REPLICATIONS = 5000


def ar1(rho, n, count, rng):
    """Stationary series, (time, series)."""
    shocks = rng.standard_normal((n, count))
    shocks[0] /= np.sqrt(1 - rho**2)
    return spectral.autoregress(shocks, rho)


def wandering(frequencies, count, rng):
    """Nonstationary cycles, (series, time)."""
    waves = waves_at(frequencies, N)[0]
    return sum(wave * rng.standard_normal((count, N)).cumsum(axis=1) for wave in waves.T)


def percent(pvalues):
    return f"{100 * np.mean(np.array(pvalues) <= 0.05):.1f}"


def nonparametric_sizes(count, rng):
    for name, (frequencies, removed) in CASES.items():
        white, red = ar1(0, N, count, rng).T, ar1(0.5, N, count, rng).T

        def size(y, against, frequencies=frequencies, removed=removed, **more):
            if 0 in frequencies and against not in ("nonstationary", "stationary"):
                return "-"
            chosen = Options(against, **removed, **more)
            return percent(TESTS[against][0](nonparametric(y, np.array(frequencies), chosen))[1])

        cells = []
        for against in ("deterministic", "permanent", "nonstationary"):
            found = [size(white, against, lags=0), size(white, against), size(red, against)]
            cells.append("-" if "-" in found else ", ".join(found))
        y = white + wandering(frequencies, count, rng)
        yield [name, *cells, size(y, "transitory"), size(y, "stationary")]


def parametric_sizes(count, rng):
    """A random walk with a third of the noise's sigma lies under each cycle."""
    wave, season = bs.Seasonal(10, harmonics=1), bs.Seasonal(4)
    for name, part, frequencies in (
        ("period 10", wave, [0.1]),
        ("season of 4", season, [0.25, 0.5]),
    ):
        model, periods = bs.StateSpace(bs.Level() + part), 1 / np.array(frequencies)
        y = ar1(0, N, count, rng).T + wandering([0.0], count, rng) / 3
        still = [model.mle(each) for each in y]
        moving = [model.mle(each) for each in y + wandering(frequencies, count, rng) / 2]
        cells = [
            percent([bs.stats.cycle_test(fit, periods, against=against).pvalue for fit in fits])
            for against, fits in zip(TESTS, [still, still, still, [], moving], strict=True)
            if fits
        ]
        yield [name, *cells[:3], "-", cells[3]]
    for name, drift in (("level", False), ("level, with trend", True)):
        model, y = bs.StateSpace(bs.Level(drift)), ar1(0, N, count, rng).T
        still = [bs.stats.level_test(model.mle(each)).pvalue for each in y]
        fits = (model.mle(each) for each in y + wandering([0.0], count, rng) / 2)
        moving = [bs.stats.level_test(fit, against="stationary").pvalue for fit in fits]
        yield [name, "-", "-", percent(still), "-", percent(moving)]


def table_5_1(count, rng):
    """The test's 5% points are drawn once, on a grid of first autocorrelations."""
    grid = np.linspace(-0.96, 0.96, 49)
    points = [np.quantile(spectral.null_statistics(r, 100, 2 * count, rng), 0.95) for r in grid]

    def rejected(x):
        return np.mean(
            spectral.distance(x) > np.interp(spectral.first_correlation(x), grid, points)
        )

    for rho, printed in POWERS.items():
        cells = [f"{rho:g}", f"{rejected(ar1(rho, 100, count, rng)):.3f}"]
        for sigma, paper in zip(SIGMAS, printed, strict=True):
            power = rejected(ar1(rho, 100, count, rng) + sigma * ar1(0, 100, count, rng))
            se = np.sqrt(paper * (1 - paper) * (1 / count + 1 / PUBLISHED_REPLICATIONS))
            cells.append(f"{power:.3f} ({(power - paper) / se:.1f})")
        yield cells


def main():
    parser = options(__doc__)
    parser.add_argument("--replications", type=int, default=5000)
    parser.add_argument("--fits", type=int, default=400, help="replications that need a fit")
    given = parser.parse_args()
    count, fits = (20, 2) if given.quick else (given.replications, given.fits)
    began, rngs = time.process_time(), np.random.default_rng(1).spawn(4)
    warnings.simplefilter("ignore")  # every fit counts, doubtful or not

    print("5% points:", *(f"{bs.stats.cramer_von_mises(k).ppf(0.95):.5f}" for k in (0, 1, 2)))
    print(f"\nTable 5.1: power (z from the printed power), {count} replications\n")
    print_table(["rho", "size", *(f"sigma {s:g}" for s in SIGMAS)], list(table_5_1(count, rngs[0])))
    for n in (20, 100):
        white = rngs[1].standard_normal((count, n))
        size = percent([bs.stats.cumulated_periodogram(x).pvalue for x in white])
        print(f"Cumulated periodogram, n = {n}: {size}% rejected")
    print(f"\nPercent rejected at 5%, n = {N}. Nonparametric, {count} replications.")
    print("Three figures: white noise with lags=0, white noise, and an AR(1) of 0.5.\n")
    print_table(["against", *TESTS], list(nonparametric_sizes(count, rngs[2])))
    print(f"Parametric, {fits} replications\n")
    print_table(["against", *TESTS], list(parametric_sizes(fits, rngs[3])))
    print(f"{time.process_time() - began:.0f} CPU-seconds")


if __name__ == "__main__":
    main()
