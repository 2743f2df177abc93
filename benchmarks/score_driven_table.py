"""Table 1 of Harvey and Luati's "Filtering with heavy tails", for kappa of 0.5 or more.

Series come from the first-order t model with nu = 6 and omega = lambda = 0. Each z is our figure
less theirs, over the Monte Carlo error of that difference.
"""

import harness
import numpy as np

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import find_peaks
from bayes_ssm.models.score_driven.theory import information
from bayes_ssm.posterior.transform import ParameterTransform

NAMES = ("phi", "nu", "lambda", "kappa", "omega")
ORDER = [0, 4, 3, 2, 1]  # of those, in the model's parameters
THEIR_REPLICATIONS = 1000
# By (n, phi, kappa): the mean estimates, and then their root mean square errors.
PRINTED = {
    (500, 0.8, 0.5): "0.7843 6.3575 -0.0072 0.5013 0.0018  0.0550 1.8529 0.0495 0.0763 0.1279",
    (500, 0.8, 1.0): "0.7910 6.1534 -0.0085 1.0043 0.0031  0.0363 1.3053 0.0445 0.0923 0.1958",
    (500, 0.8, 1.3): "0.7924 6.1488 -0.0072 1.3010 0.0115  0.0314 1.2080 0.0408 0.1025 0.2281",
    (500, 0.95, 0.5): "0.9394 6.3371 -0.0072 0.5002 0.0022  0.0228 1.7966 0.0488 0.0696 0.3248",
    (500, 0.95, 1.0): "0.9423 6.2434 -0.0066 0.9944 0.0189  0.0188 1.3521 0.0449 0.0930 0.4861",
    (500, 0.95, 1.3): "0.9432 6.0804 -0.0085 1.3066 0.0141  0.0169 1.0811 0.0416 0.1072 0.5613",
    (1000, 0.8, 0.5): "0.7928 6.1643 -0.0046 0.4994 0.0002  0.0367 1.1613 0.0348 0.0530 0.0932",
    (1000, 0.8, 1.0): "0.7956 6.0877 -0.0051 1.0009 0.0000  0.0250 0.9203 0.0313 0.0673 0.1437",
    (1000, 0.8, 1.3): "0.7963 6.0538 -0.0051 1.3019 -0.0001  0.0217 0.7812 0.0292 0.0711 0.1670",
    (1000, 0.95, 0.5): "0.9450 6.1401 -0.0042 0.4990 0.0127  0.0146 1.1003 0.0348 0.0478 0.2443",
    (1000, 0.95, 1.0): "0.9459 6.0660 -0.0047 1.0012 0.0231  0.0121 0.8815 0.0311 0.0641 0.3870",
    (1000, 0.95, 1.3): "0.9470 6.0482 -0.0042 1.3030 -0.0045  0.0108 0.7399 0.0292 0.0710 0.4448",
}
MODEL = bs.ScoreDriven(bs.AR(1, mean=True), bs.StudentT())


def experiment(n, phi, kappa, replications, rng):
    """The estimates, and the analytic standard errors with and without the feedback."""
    params = {"ar_phi": phi, "ar_mean": 0, "ar_kappa": kappa, "noise_sigma": 1, "noise_nu": 6}
    problem = MODEL._bind(prepare(MODEL.simulate(n, params, seed=rng)["y"], None, ()))
    truth, transform = (
        problem.space.theta(params),
        ParameterTransform(problem.space, with_prior=False),
    )
    estimates = []
    # One traced filter and the first three of `mle`'s starts serve every series.
    for y in problem.simulate(np.tile(truth, (replications, 1)), {}, rng)["y"]:
        problem.likelihood[1][:, 0] = y
        best = find_peaks(problem.log_density(plain(transform)), transform.starts(scattered=0))[0]
        estimates.append(transform.constrain(best.point))
    found = np.array(estimates)[:, ORDER]
    found[:, 2] = np.log(found[:, 2])
    matrices = (information(problem, truth, feedback) for feedback in (True, False))
    return found, *(np.sqrt(np.diag(np.linalg.inv(matrix)))[ORDER] for matrix in matrices)


def main(replications):
    rng, rows = np.random.default_rng(1), []
    share = np.sqrt(1 / replications + 1 / THEIR_REPLICATIONS)
    for (n, phi, kappa), text in PRINTED.items():
        found, exact, papers = experiment(n, phi, kappa, replications, rng)
        their_mean, their_rmse = np.array(text.split(), float).reshape(2, 5)
        squares = (found - [phi, 6, 0, kappa, 0]) ** 2
        mean, rmse = found.mean(axis=0), np.sqrt(squares.mean(axis=0))
        z_mean = (mean - their_mean) / (found.std(axis=0) * share)
        z_rmse = (rmse - their_rmse) / (squares.std(axis=0) / (2 * rmse) * share)
        columns = (mean, their_mean, z_mean, rmse, their_rmse, z_rmse, exact, papers)
        rows += [[n, phi, kappa, *row] for row in zip(NAMES, *columns, strict=True)]
    header = ["n", "phi", "kappa", "of", "mean", "theirs", "z", "RMSE", "theirs", "z"]
    harness.print_table([*header, "analytic SE", "with no feedback"], rows)
    z = np.abs([[row[6], row[9]] for row in rows])
    print(
        f"{replications} replications. Of {z.size} z, {(z > 1.96).sum()} are beyond 1.96 ", end=""
    )
    print(f"and {(z > 3).sum()} beyond 3. The largest is {z.max():.1f}.")


if __name__ == "__main__":
    main(10 if harness.options(__doc__).parse_args().quick else 1000)
