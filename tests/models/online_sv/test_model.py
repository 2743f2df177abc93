"""Learning an SV model online, against its exact posterior at every time."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.kernels.sequential import volatility

SAVED = Path(__file__).parents[2] / "saved"
SMALL = {
    "practical": {"paths": 8, "iterations": 2, "lag": 5, "refresh": 12, "sweeps": 3},
    "storvik": {"particles": 60},
}


def simulated(n, seed=0):
    """The design of Stroud, Polson and Müller (2004, 11.3.3)."""
    rng, x, y = np.random.default_rng(seed), -0.42, np.empty(n)
    for t in range(n):
        x = -0.0084 + 0.98 * x + 0.2 * rng.standard_normal()
        y[t] = math.exp(x / 2) * rng.standard_normal()
    return y


@functools.cache
def exact_posterior():
    """Parameters from the prior, each weighted by its likelihood on a grid of log variances."""
    y, grid = simulated(60), np.linspace(-5, 4, 73)
    y[[7, 40]], y[20] = np.nan, 0.0
    u = stats.qmc.Sobol(3, seed=0).random(1024).T
    sigma = np.sqrt(stats.invgamma.ppf(u[0], 2.25, scale=0.0625))
    intercept, phi = stats.norm.ppf(u[1:], [[0], [0.95]], sigma / np.sqrt([[10], [100]]))
    means = intercept[:, None] + phi[:, None] * grid
    moves = np.exp(-0.5 * ((grid - means[:, :, None]) / sigma[:, None, None]) ** 2)
    moves /= moves.sum(axis=2, keepdims=True) + 1e-300
    mass, found = np.tile(stats.norm.pdf(grid), (1024, 1)), {}
    for t, value in enumerate(y):
        mass = (mass[:, None] @ moves)[:, 0]
        mass *= 1.0 if np.isnan(value) else stats.norm.pdf(value, 0, np.exp(grid / 2))
        mass /= mass.sum()
        found[t] = {"log_variance": (grid + 0.0625, mass.sum(axis=0).cumsum())}
        for name, x in {"intercept": intercept, "phi": phi, "sigma": sigma}.items():
            found[t][name] = np.sort(x), mass.sum(axis=1)[np.argsort(x)].cumsum()
    return y, found


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("practical", {"paths": 500, "iterations": 5, "lag": 20, "refresh": 25, "sweeps": 30}),
        ("storvik", {"particles": 20_000}),
    ],
)
def test_it_tracks_the_exact_quantiles(method, options):
    (y, exact), online = exact_posterior(), bs.OnlineSV(method, seed=0, **options)
    online.update(y)
    for t in (0, 7, 24, 45, 59):
        for (name, p), value in online.quantiles.iloc[t].items():
            # Each is held to the error of 500 independent draws.
            assert abs(np.interp(value, *exact[t][name]) - p) < LIMIT * math.sqrt(p * (1 - p) / 500)


def test_the_parameters_are_drawn_from_their_conjugate_posterior():
    rng, count = np.random.default_rng(0), 40_000
    x = rng.standard_normal(30).cumsum() / 3 + 2
    sums = bs.OnlineSV("storvik", particles=count, prior_mean=(0.1, 0.9))._settings.sums()
    volatility.absorb(sums, np.tile(x, (count, 1)))
    thetas = np.empty((count, 3))
    volatility.extend(np.zeros(count), sums, rng.standard_gamma(2.25 + 29 / 2, count), thetas, rng)
    H, A0, psi0 = np.column_stack([np.ones(29), x[:-1]]), np.diag([10, 100]), np.array([0.1, 0.9])
    A = A0 + H.T @ H
    psi = np.linalg.solve(A, A0 @ psi0 + H.T @ x[1:])
    shape, scale = 2.25 + 29 / 2, 0.0625 + (psi0 @ A0 @ psi0 + x[1:] @ x[1:] - psi @ A @ psi) / 2
    standard = (thetas[:, :2] - psi) @ np.linalg.cholesky(A) / thetas[:, 2:]
    for values, law in [
        (thetas[:, 2] ** 2, stats.invgamma(shape, scale=scale)),
        *((standard @ v, stats.norm) for v in ([1, 0], [0, 1], [0.6, 0.8])),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-5


def returns():
    y = pd.Series(simulated(30), pd.bdate_range("2024-01-01", periods=30, tz="Europe/London"))
    return y.where(y.index.day != 9)


@pytest.mark.filterwarnings("ignore:The particles degenerated")
@pytest.mark.parametrize("method", SMALL)
def test_a_resumed_run_equals_an_unbroken_one(method, tmp_path):
    y, (whole, broken) = returns(), (bs.OnlineSV(method, seed=3, **SMALL[method]) for _ in range(2))
    whole.update(y)
    for piece in (y[:2], y[2:17]):
        broken.update(piece)
        broken.save(tmp_path / "online.nc")
        broken = bs.load(tmp_path / "online.nc")
    for time, value in y[17:].items():
        now = broken.update(value, time=time)
    pd.testing.assert_frame_equal(broken.quantiles, whole.quantiles, check_exact=True)
    assert broken.quantiles.index.equals(y.index)
    assert now.loc["sigma", 0.5] == whole.quantiles["sigma"][0.5].iloc[-1]


@pytest.mark.filterwarnings("ignore:The particles degenerated")
@pytest.mark.parametrize("method", SMALL)
def test_a_file_from_an_earlier_version_resumes(method):
    online = bs.load(SAVED / f"format-2-online-{method}.nc")
    now = online.update(returns()[17:])
    stored = pd.read_csv(SAVED / "format-2-online.csv", index_col=[0, 1]).loc[method]
    np.testing.assert_allclose(now, stored, rtol=1e-6)


def test_between_refreshes_the_work_does_not_grow(monkeypatch):
    lengths, sweep = [], volatility.sweep
    monkeypatch.setattr(
        volatility, "sweep", lambda x, *rest: lengths.append(x.shape[1] - 1) or sweep(x, *rest)
    )
    bs.OnlineSV(seed=0, **SMALL["practical"]).update(simulated(30))
    assert [n for n in lengths if n > 5] == [12, 24]


def test_an_interrupt_leaves_no_half_step(monkeypatch):
    y, (whole, broken) = (
        simulated(30),
        (bs.OnlineSV(seed=0, **SMALL["practical"]) for _ in range(2)),
    )
    whole.update(y)
    broken.update(y[:23])

    def interrupted(*given, sweep=volatility.sweep):
        sweep(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(volatility, "sweep", interrupted)
        with pytest.raises(KeyboardInterrupt):
            broken.update(9.0)
    broken.update(y[23:])
    pd.testing.assert_frame_equal(broken.quantiles, whole.quantiles, check_exact=True)


def test_at_the_crash_of_1987_particles_degenerate_and_paths_do_not(reference):
    y = 100 * np.log(reference("sp500_1984_1990").close).diff()[1:][:"1987-10-19"]
    storvik, practical = (
        bs.OnlineSV("storvik", particles=2000, seed=0),
        bs.OnlineSV(paths=20, iterations=3, seed=0),
    )
    with pytest.warns(bs.FitWarning, match="degenerated at.*1987-10-19"):
        storvik.update(y)
    now = practical.update(y)
    # Full MCMC has 2.95 to 4.02, and 0.20 to 0.38, as its 90% intervals.
    assert 2.95 < now.loc["log_variance", 0.5] < 4.02
    assert 0.20 < now.loc["sigma", 0.5] < 0.38
    assert len(storvik.plot().axes) == 5
