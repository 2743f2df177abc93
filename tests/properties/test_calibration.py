"""The calibration's own test is exact and can fail. With `-m slow`, every sampler passes it."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    calibration = importlib.import_module("calibration")
CASES, ranks = calibration.CASES, calibration.ranks


def test_the_p_value_is_that_of_enumeration():
    every = np.array([*map(ranks.counts, itertools.product(range(ranks.KEPT + 1), repeat=2))])
    least = ranks._tails(2)[np.arange(ranks.KEPT), every].min(axis=1)
    for first, second in [(0, 1), (3, 20), (45, 47), (10, 35)]:
        own = least[first * (ranks.KEPT + 1) + second]
        assert ranks.p_value([first, second]) == pytest.approx(np.mean(least <= own * (1 + 1e-9)))


def test_the_band_has_its_level():
    assert ranks.power(100, 0.1) == pytest.approx(0.1, abs=4.5 * np.sqrt(0.1 * 0.9 / 1000))


def test_short_tails_are_caught():
    rng = np.random.default_rng(0)
    uniform = rng.integers(ranks.KEPT + 1, size=(5, 250))
    assert ranks.tails(uniform)[1] > 0.01
    assert ranks.tails(np.where(uniform < 5, 0, uniform))[1] < 1e-6


def verdict(name, count, folder):
    return calibration.row(name, calibration.replications(CASES[name], count, folder))[-1]


@pytest.mark.parametrize(
    ("name", "expected"), [("level", "passes"), ("level_with_wrong_prior", "fails")]
)
def test_a_wrong_prior_is_caught(name, expected, tmp_path):
    assert verdict(name, 60, tmp_path) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].expected == "uniform"])
def test_ranks_are_uniform(name, tmp_path):
    assert verdict(name, calibration.FITS, tmp_path) == "passes"
