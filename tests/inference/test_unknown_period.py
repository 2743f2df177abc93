"""A cycle's likelihood has a peak near every bump of the periodogram. The highest must be found."""

import numpy as np
import pytest

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import find_peaks
from bayes_ssm.posterior.transform import ParameterTransform

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")  # rho is at its edge


def hidden(seed, n, amplitudes):
    rng = np.random.default_rng(seed)
    periods, t = 1 / rng.uniform(0.03, 0.48, 2), np.arange(n)
    pairs = zip(amplitudes, periods, strict=True)
    y = sum(a * np.cos(2 * np.pi * t / period + rng.uniform(0, 6)) for a, period in pairs)
    return y + rng.normal(size=n), periods


def test_a_narrow_peak_between_the_fixed_starts():
    y, (period, _) = hidden(6, 1000, (0.25, 0))
    model = bs.StateSpace(bs.Intercept() + bs.Cycle())
    found = model.mle(y)
    assert 1 / found.params["cycle_period"] == pytest.approx(1 / period, abs=0.5 / len(y))
    transform = ParameterTransform(found._problem.space, with_prior=False)
    from_starts = find_peaks(found._problem.log_density(plain(transform)), transform.starts(5))[0]
    assert found.loglike > from_starts.value + 10
    fit = model.fit(y, draws=150, tune=150, chains=2, seed=1, progress=False, sampler="gibbs")
    middle = float(fit.idata.posterior["cycle_period"].median())
    assert 1 / middle == pytest.approx(1 / period, abs=1 / len(y))


@pytest.mark.slow
def test_two_cycles():
    y, periods = hidden(1, 300, (0.8, 0.5))
    found = bs.StateSpace(bs.Cycle() + bs.Cycle()).mle(y).params
    frequencies = sorted([1 / found["cycle_period"], 1 / found["cycle_2_period"]])
    assert frequencies == pytest.approx(sorted(1 / periods), abs=0.5 / len(y))


def test_the_mink_cycle_is_not_at_the_largest_ordinate(reference):
    y = np.log(reference("mink").mink["1854":"1907"])
    found = bs.StateSpace(bs.Intercept() + bs.Cycle()).mle(y)
    assert found.params["cycle_period"] == pytest.approx(9.56, abs=0.005)
    assert found.params["cycle_rho"] == pytest.approx(0.98, abs=0.005)
    for period in (7.71, 9.0):
        assert (
            bs.StateSpace(bs.Intercept() + bs.Cycle(period=period)).mle(y).loglike < found.loglike
        )
    test = bs.stats.cycle_test(found, 9.56)
    assert test.pvalue == pytest.approx(bs.stats.cycle_test(y, 9.56, lags=0).pvalue)
    with pytest.raises(ValueError, match="harmonics=1"):
        bs.stats.cycle_test(found, 9.56, against="permanent")
