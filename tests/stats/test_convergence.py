import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayes_ssm.results.diagnostics import convergence
from bayes_ssm.stats.convergence import measures


@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (1, 200)])
def test_the_measures_are_arvizs(shape):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -phi], rng.normal(size=shape)) for phi in (-0.7, 0, 0.9, 1)]
    series += [series[2].round(), np.exp(series[1]) + np.arange(shape[0])[:, None]]
    for x, *row in zip(series, *measures(np.stack(series)).values(), strict=True):
        expected = [
            az.mcse(x, method="mean"),
            az.ess(x, method="bulk"),
            az.ess(x, method="tail", prob=(0.05, 0.95)),
            az.rhat(x if len(x) > 1 else x.reshape(2, -1)),
        ]
        assert_allclose(row, np.hstack(expected), rtol=1e-9)


def test_units_do_not_matter_and_a_stuck_chain_has_no_r_hat():
    x = np.random.default_rng(1).normal(size=(2, 100, 1))
    table = convergence(np.concatenate([x, 2.0**-200 * x, 0 * x + 0.1], axis=2), list("abc"))
    assert_allclose(table.loc["b"], table.loc["a"] * [2.0**-200, 1, 1, 1])
    assert np.isnan(table.r_hat["c"])
