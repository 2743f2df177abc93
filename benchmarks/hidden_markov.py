"""Forward-backward and Viterbi on a million symbols, against hmmlearn.

Both are given the symbols as integers. Of hmmlearn's two implementations, the faster counts.
"""

import time

import harness
import numpy as np
from hmmlearn.hmm import CategoricalHMM

import bayes_ssm as bs


def dense(k, rng):
    return 0.98 * np.eye(k) + 0.02 * rng.dirichlet(np.ones(k), k)


def ring(k, rng):
    return 0.9 * np.eye(k) + 0.1 * np.roll(np.eye(k), 1, axis=1)


def best(function, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = function()
        times.append(1e3 * (time.perf_counter() - began))
    return min(times), answer


def compare(name, transition, n, repeats, rng):
    chain = bs.stats.HiddenChain(transition, rng.dirichlet([5] * 4, len(transition)))
    y = chain.simulate(n, seed=rng).y.to_numpy(int)
    chain.smooth(y[:9]), chain.viterbi(y[:9])  # compile
    peer = CategoricalHMM(len(transition))
    peer.startprob_, peer.transmat_ = chain.start.to_numpy(), transition
    peer.emissionprob_ = chain.emission.to_numpy()

    ours, found = best(lambda: chain.smooth(y), repeats)
    theirs = np.inf
    for peer.implementation, count in (("log", 1), ("scaling", repeats)):
        taken, (loglike, smoothed) = best(lambda: peer.score_samples(y[:, None]), count)
        theirs = min(theirs, taken)
    np.testing.assert_allclose(found.loglike, loglike, rtol=1e-10)
    np.testing.assert_allclose(found.probabilities, smoothed, atol=1e-9)
    rows = [[f"forward-backward, {name}", ours, theirs, theirs / ours, "above 1"]]

    ours, found = best(lambda: chain.viterbi(y), repeats)
    theirs, (logp, _) = best(lambda: peer.decode(y[:, None]), repeats)
    np.testing.assert_allclose(found.logp, logp, rtol=1e-10)
    return [*rows, [f"Viterbi, {name}", ours, theirs, theirs / ours, "none"]]


def main(n, repeats):
    rng, rows = np.random.default_rng(1), []
    for name, shape, k in (
        ("3 states", dense, 3),
        ("8 states", dense, 8),
        ("a ring of 16", ring, 16),
    ):
        rows += compare(name, shape(k, rng), n, repeats, rng)
    print(f"{n:,} symbols of four kinds, in milliseconds.\n")
    harness.print_table(["work", "bayes_ssm", "hmmlearn", "times faster", "target"], rows)


if __name__ == "__main__":
    quick = harness.options(__doc__).parse_args().quick
    harness.print_machine()
    main(*((20_000, 1) if quick else (1_000_000, 3)))
