"""Harvey, Ruiz and Sentana (1992): the first block of Table 1 at T = 3,000, and Table 2's sizes.

python benchmarks/starch_tables.py [--estimates 1000] [--tests 1000] [--quick]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayes_ssm as bs

TRUE = {
    "noise_arch_omega": 1.0,
    "noise_arch_alpha": 0.3,
    "level_arch_omega": 1.0,
    "level_arch_alpha": 0.5,
}
RMSE = {"corrected": [0.169, 0.123, 0.199, 0.103], "naive": [0.288, 0.192, 0.372, 0.191]}
SIZES = {"Q2(1)": 0.03, "LM*": 0.06, "LM(noise)": 0.06, "LM(level)": 0.06}
PUBLISHED_REPLICATIONS = 1000


def starch(naive: bool) -> bs.StateSpace:
    variance = bs.ARCH(1, naive=naive)
    return bs.StateSpace(bs.Level(variance=variance), bs.Normal(variance=variance))


def table_1(replications: int) -> pd.DataFrame:
    """Root mean squared errors. z allows for the paper's Monte Carlo error as well as ours."""
    series = [starch(False).simulate(3000, TRUE, seed=[1, i]).y for i in range(replications)]
    tables = {}
    for name, published in RMSE.items():
        fits = (starch(name == "naive").mle(y) for y in series)
        found = pd.DataFrame([fit.params | {"converged": fit.converged} for fit in fits])
        print(f"{name}: {found.pop('converged').sum()} of {replications} converged")
        errors = found[list(TRUE)] - pd.Series(TRUE)
        rmse = np.sqrt((errors**2).mean())
        se = (errors**2).sem() / (2 * rmse)
        z = (rmse - published) / (se * np.sqrt(1 + replications / PUBLISHED_REPLICATIONS))
        columns = {"bias": errors.mean(), "rmse": rmse, "se": se, "paper": published, "z": z}
        tables[name] = pd.DataFrame(columns)
    return pd.concat(tables)


def table_2(replications: int) -> pd.DataFrame:
    """Rejections at 5% with T = 1,000 and no ARCH. Both variances are one, as in Table 1."""
    model, pvalues = bs.StateSpace(bs.Level()), []
    for i in range(replications):
        fit = model.mle(model.simulate(1000, {"level_sigma": 1, "noise_sigma": 1}, seed=[2, i]).y)
        tests = {test.name: test.pvalue for test in bs.arch_tests(fit).values()}
        pvalues.append(tests | {"Q2(1)": bs.stats.mcleod_li(fit.residuals(), 1).pvalue})
    size, paper = (pd.DataFrame(pvalues)[list(SIZES)] < 0.05).mean(), pd.Series(SIZES)
    se = np.sqrt(size * (1 - size) / replications)
    z = (size - paper) / np.sqrt(
        paper * (1 - paper) * (1 / replications + 1 / PUBLISHED_REPLICATIONS)
    )
    return pd.DataFrame({"size": size, "se": se, "paper": paper, "z": z})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimates", type=int, default=1000, help="replications of Table 1")
    parser.add_argument("--tests", type=int, default=1000, help="replications of Table 2")
    parser.add_argument("--quick", action="store_true", help="five of each, to check that it runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.FitWarning)  # failures to converge are counted instead
    for table, count in ((table_1, options.estimates), (table_2, options.tests)):
        count, began = 5 if options.quick else count, time.process_time()
        print(table(count).round(3).to_string())
        print(f"{count} replications, {time.process_time() - began:.1f} CPU-seconds\n", flush=True)


if __name__ == "__main__":
    main()
