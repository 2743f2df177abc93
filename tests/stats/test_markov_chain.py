"""`HiddenChain` against the enumeration of every path, and against hmmlearn."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM
from montecarlo import LIMIT
from scipy import sparse, stats
from scipy.special import logsumexp

from bayes_ssm.stats import HiddenChain
from bayes_ssm.stats.markov import passes

STICKY = [[0.9, 0.1], [0.2, 0.8]]
COINS = [[0.5, 0.5], [0.1, 0.9]]


def log(x):
    with np.errstate(divide="ignore"):
        return np.log(x)


def path_prior(path, P, initial, durations):
    """A stay at a time. The last one is cut short by the end of the data."""
    stays = [(state, len(list(run))) for state, run in itertools.groupby(path)]
    total = log(initial[path[0]])
    for (i, length), following in itertools.zip_longest(stays, stays[1:]):
        if i in durations:
            total += log(durations[i][length - 1 : length if following else None].sum())
        elif length > 1:
            total += (length - 1) * log(P[i, i])
        total += log(P[i, following[0]]) if following else 0.0
    return total


def enumerated(table, P, initial, durations):
    n, k = table.shape
    paths = np.array(list(itertools.product(range(k), repeat=n)))
    priors = np.array([path_prior(path, P, initial, durations) for path in paths.tolist()])
    return paths, priors + table[np.arange(n), paths].sum(axis=1)


def marginals(paths, joint):
    weights = np.exp(joint - logsumexp(joint))
    return np.array([np.bincount(column, weights, 3) for column in paths.T])


def design(kind):
    """A chain, its data, and the arguments of `enumerated`."""
    rng = np.random.default_rng(list(kind.encode()))
    P, initial, durations = rng.dirichlet([1] * 3, 3), rng.dirichlet([1] * 3), {}
    y = table = rng.normal(0, 1.5, (6, 3))
    options = {}
    if kind in ("sparse", "extreme"):
        P, initial = np.array([[0.6, 0.4, 0], [0, 0.7, 0.3], [0, 0, 1]]), np.array([1.0, 0, 0])
    if kind == "extreme":  # state 0 is all but ruled out, and then it is all that is left
        table[1:3, 0] -= 900
        table[4, 1:] -= 3000
    if kind == "durations":
        durations = {0: np.array([0, 0.3, 0.7]), 2: rng.dirichlet([1] * 8)}
        P[0], P[2] = [0, 0.4, 0.6], [0.8, 0.2, 0]
    if kind == "gap":
        y = table.copy()
        y[2], table[2] = np.nan, 0.0
    if kind == "orders":
        tables = [rng.dirichlet([1, 1], (2,) * order) for order in (0, 2, 1)]
        x, y = [0, 1, 1, 0, 1, 0], "abbaba"
        table = np.zeros((6, 3))
        for t in range(2, 6):
            table[t] = [np.log(each[tuple(x[t + 1 - each.ndim : t + 1])]) for each in tables]
        options = {"emission": tables, "symbols": "ab"}
    given = sparse.csr_array(P) if kind == "sparse" else P
    chain = HiddenChain(given, start=initial, durations=durations, **options)
    return chain, y, (table, P, initial, durations)


@pytest.mark.parametrize("block", [passes.BLOCK, 13])
@pytest.mark.parametrize("kind", ["dense", "sparse", "extreme", "durations", "gap", "orders"])
def test_every_pass_agrees_with_enumeration(kind, block, monkeypatch):
    monkeypatch.setattr(passes, "BLOCK", block)
    chain, y, (table, *moves) = design(kind)
    paths, joint = enumerated(table, *moves)
    smoothed, best, filtered = chain.smooth(y), chain.viterbi(y), chain.filter(y)
    for found in (chain.loglike(y), smoothed.loglike, filtered.loglike):
        assert found == pytest.approx(logsumexp(joint), rel=1e-12)
    np.testing.assert_allclose(smoothed.probabilities, marginals(paths, joint), atol=1e-12)
    assert best.path.tolist() == paths[joint.argmax()].tolist()
    assert best.logp == pytest.approx(joint.max(), rel=1e-12)

    stream = chain.stream()
    for t in range(6):
        expected = marginals(*enumerated(table[: t + 1], *moves))[-1]
        np.testing.assert_allclose(filtered.probabilities.iloc[t], expected, atol=1e-12)
        np.testing.assert_allclose(stream.update(y[t : t + 1]).probabilities, expected, atol=1e-12)
    assert (stream.n, stream.loglike) == (6, pytest.approx(logsumexp(joint), rel=1e-12))

    drawn = chain.draw_paths(y, 20_000, seed=1).to_numpy().T @ 3 ** np.arange(5, -1, -1)
    assert_frequencies(np.bincount(drawn, minlength=len(paths)), np.exp(joint - logsumexp(joint)))


def assert_frequencies(counts, law):
    tails = stats.binom(counts.sum(), law)
    assert np.minimum(tails.cdf(counts), tails.sf(counts - 1)).min() > stats.norm.sf(LIMIT) / 100


def test_a_state_that_fades_slowly_can_come_back():
    table = np.r_[np.tile([-5.0, 0.0], (400, 1)), np.tile([0.0, -5.0], (500, 1))]
    chain = HiddenChain(np.eye(2), start=[0.5, 0.5])
    assert chain.loglike(table) == pytest.approx(-2000 + np.log(0.5), rel=1e-12)
    np.testing.assert_allclose(chain.smooth(table).probabilities[0], 1.0)


def test_the_lambda_phage_agrees_with_hmmlearn(reference):
    bases = reference("lambda_phage")["base"]
    codes = pd.Index(list("ACGT")).get_indexer(bases)[:, None]
    P = np.array([[0.999, 0.001], [0.002, 0.998]])
    emission = np.array([[0.3, 0.2, 0.2, 0.3], [0.2, 0.3, 0.3, 0.2]])
    chain = HiddenChain(P, emission, symbols="ACGT")
    peer = CategoricalHMM(2, init_params="", n_iter=5, tol=0, implementation="scaling")
    peer.startprob_, peer.transmat_, peer.emissionprob_ = np.array([2, 1]) / 3, P, emission
    loglike, probabilities = peer.score_samples(codes)
    for y in (bases, "".join(bases)):
        assert chain.loglike(y) == pytest.approx(loglike, rel=1e-12)
    np.testing.assert_allclose(chain.smooth(bases).probabilities, probabilities, atol=1e-10)
    assert chain.viterbi(bases).logp == pytest.approx(peer.decode(codes)[0], rel=1e-11)

    peer.fit(codes, [20_000, len(codes) - 20_000])
    with pytest.warns(UserWarning, match="not converged"):
        found = chain.baum_welch(bases[:20_000], bases[20_000:], iterations=5)
    np.testing.assert_allclose(found.loglikes[:5], peer.monitor_.history, rtol=1e-11)
    np.testing.assert_allclose(found.chain.transition, peer.transmat_, rtol=1e-8)
    np.testing.assert_allclose(found.chain.emission, peer.emissionprob_, rtol=1e-8)
    np.testing.assert_allclose(found.chain.start, peer.startprob_, atol=1e-9)


def semi_markov(law, after, plain):
    return HiddenChain(
        [[0, 1], [0.3, 0.7]], [after, plain], durations={0: law}, start=[0.5, 0.5], symbols="ab"
    )


def test_simulation_follows_the_durations_and_the_contexts():
    law, after = np.array([0, 0.2, 0.5, 0.3]), np.array([[0.9, 0.1], [0.6, 0.4]])
    run = semi_markov(law, after, [0.1, 0.9]).simulate(40_000, seed=1)
    state, y = run.state.to_numpy(int), run.y.cat.codes.to_numpy()
    stays = [len(list(stay)) for i, stay in itertools.groupby(state) if i == 0][:-1]
    assert_frequencies(np.bincount(stays)[1:], law)
    for before in (0, 1):
        assert_frequencies(np.bincount(y[1:][(state[1:] == 0) & (y[:-1] == before)]), after[before])


def test_baum_welch_with_durations_and_contexts_ends_at_a_peak():
    start = semi_markov([0, 0.2, 0.5, 0.3], [[0.95, 0.05], [0.8, 0.2]], [0.05, 0.95])
    y = start.simulate(600, seed=1).y
    found = start.baum_welch(y, fixed="start", tolerance=1e-7)
    chain = found.chain
    assert found.converged
    assert (found.loglikes.diff()[1:] > 0).all()
    assert found.loglike == pytest.approx(chain.loglike(y), rel=1e-12)
    assert chain.durations[0][1] == 0

    parts = [chain.transition.to_numpy(), chain.durations[0].to_numpy(), *chain.emission.values()]
    for i, part in enumerate(parts):
        for cell, factor in itertools.product(np.argwhere(part > 0.01), (0.98, 1.02)):
            moved = [each.copy() for each in parts]
            moved[i][tuple(cell)] *= factor
            moved[i] /= moved[i].sum(axis=-1, keepdims=True)
            P, law, *tables = moved
            other = HiddenChain(P, tables, durations={0: law}, start=[0.5, 0.5], symbols="ab")
            assert other.loglike(y) <= found.loglike + 1e-9


def test_the_default_start_is_the_long_run_share_of_time():
    np.testing.assert_allclose(HiddenChain(STICKY).start, [2 / 3, 1 / 3])
    chain = HiddenChain([[0, 1], [0.5, 0.5]], durations={0: [0, 0, 1]})
    np.testing.assert_allclose(chain.start, [3 / 5, 2 / 5])


def test_a_stream_keeps_nothing():
    stream, piece = HiddenChain(STICKY, COINS, symbols="HT").stream(), "HTTHT" * 1000
    stream.update(piece)
    tracemalloc.start()
    for _ in range(100):
        stream.update(piece)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stream.n  # less than a byte a symbol


def test_labels_and_gaps():
    P = pd.DataFrame([[0.1, 0.9], [0.8, 0.2]], ["fair", "bent"], ["bent", "fair"])
    emission = {"bent": COINS[1], "fair": COINS[0]}
    chain = HiddenChain(P, emission, symbols="HT", missing="?", start={"fair": 1})
    y = pd.Series([*"HH?", *"T" * 9], pd.date_range("2020", periods=12))
    plain = HiddenChain(STICKY, COINS, start=[1, 0])
    for gap in (None, np.nan):
        assert chain.loglike(y) == plain.loglike([0, 0, gap, *[1] * 9])
    assert chain.loglike(y) == plain.loglike(np.array([0, 0, np.nan, *[1] * 9]))
    assert chain.smooth(y).probabilities.index.equals(y.index)
    segments = chain.viterbi(y).segments()
    assert segments.state.tolist() == ["fair", "bent"]
    assert (segments["last"].iloc[-1], segments.length.sum()) == (y.index[-1], 12)
    assert "2 states, 4 transitions" in repr(chain)


def test_impossible_data_are_located_and_leave_a_stream_as_it_was():
    chain = HiddenChain([[0.5, 0.5], [0, 1]], np.eye(2), start=[1, 0])
    assert chain.loglike([0, 1, 0]) == -np.inf
    with pytest.raises(ValueError, match=r"impossible .* position 2"):
        chain.viterbi([0, 1, 0])
    stream = chain.stream().update([0, 0])
    with pytest.raises(ValueError, match="position 3"):
        stream.update([1, 0])
    assert stream.update([]).update([0]).loglike == pytest.approx(np.log(0.25))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HiddenChain([[0.9, 0.2], [0.1, 0.8]]), "row of transition should sum to 1"),
        (lambda: HiddenChain([[1.1, -0.1], [0, 1]]), "negative"),
        (lambda: HiddenChain([[0.5, 0.5]]), "square"),
        (lambda: HiddenChain(np.eye(2)), "start="),
        (lambda: HiddenChain(STICKY, start=[1]), "needs 2 probabilities"),
        (lambda: HiddenChain(STICKY, durations={0: [1]}), "own entry zero"),
        (lambda: HiddenChain(STICKY, durations={"exon": [1]}), "names 'exon'"),
        (lambda: HiddenChain(STICKY, COINS[:1]), "2 rows"),
        (lambda: HiddenChain(STICKY, COINS, symbols="ACGT"), "length 4"),
        (lambda: HiddenChain(STICKY, COINS, symbols="HT").loglike("HX"), "holds 'X'"),
        (lambda: HiddenChain(STICKY, COINS).loglike([0, 2]), "holds 2"),
        (lambda: HiddenChain(STICKY, COINS).loglike(""), "empty"),
        (lambda: HiddenChain(STICKY).loglike([0, 1]), "log densities"),
        (lambda: HiddenChain(STICKY).loglike([[0, np.nan]]), "all NaN"),
        (lambda: HiddenChain(STICKY, COINS).baum_welch([0], fixed="initial"), "fixed should"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
