"""The bootstrap filter for stochastic volatility, against the `particles` package.

Both use 1,000 particles, and resample systematically when half of them are effective.
"""

import statistics
import time

import harness

MEAN, PHI, SIGMA, PARTICLES, TARGET = -1.0, 0.97, 0.18, 1000, 3


def ours(y, moments):
    import bayes_ssm as bs

    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(mean=MEAN, phi=PHI, sigma=SIGMA)))
    options = {"method": "particle", "particles": PARTICLES}
    if moments:
        return lambda seed: model.filter(y, {}, seed=seed, **options).loglike
    return lambda seed: model.loglike(y, {}, seed=seed, **options)


def theirs(y, moments):
    import numpy as np
    import particles
    from particles import collectors, state_space_models

    def run(seed):
        np.random.seed(seed)
        model = state_space_models.StochVol(mu=MEAN, rho=PHI, sigma=SIGMA)
        bootstrap = state_space_models.Bootstrap(ssm=model, data=np.array(y))
        smc = particles.SMC(
            fk=bootstrap, N=PARTICLES, collect=[collectors.Moments()] if moments else "off"
        )
        smc.run()
        return float(smc.logLt)

    return run


def work(job):
    found = {}
    for moments in (False, True):
        run = (theirs if job["peer"] else ours)(job["y"], moments)
        run(0)
        seconds, estimates = [], []
        for seed in range(job["runs"]):
            began = time.process_time()
            estimates.append(run(seed))
            seconds.append(time.process_time() - began)
        found["moments" if moments else "likelihood"] = min(seconds)
    harness.report(mean=statistics.mean(estimates), sd=statistics.stdev(estimates), **found)


def main():
    args = harness.options(__doc__, peer=True).parse_args()
    if args.worker:
        return work(args.worker)
    import bayes_ssm as bs

    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(mean=MEAN, phi=PHI, sigma=SIGMA)))
    job = {"y": model.simulate(1000, {}, seed=0).y.tolist(), "runs": 3 if args.quick else 30}
    python = harness.peer_python(args.peer, "particles==0.4")  # it needs NumPy 1
    own = harness.in_process(__file__, job | {"peer": False})
    peer = harness.in_process(__file__, job | {"peer": True}, python=python)
    harness.print_machine()
    harness.print_table(
        ["1,000 times, 1,000 particles", "bayes_ssm, ms", "particles, ms", "ratio", "target"],
        [
            [label, 1e3 * own[key], 1e3 * peer[key], peer[key] / own[key], TARGET]
            for key, label in (
                ("likelihood", "likelihood"),
                ("moments", "with moments (and our quantiles)"),
            )
        ],
    )
    for name, found in (("bayes_ssm", own), ("particles", peer)):
        print(f"{name}: log likelihood {found['mean']:.2f}, sd {found['sd']:.2f} over seeds")


if __name__ == "__main__":
    main()
