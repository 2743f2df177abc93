import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

Y = [0.5, 1.0, 0.2]


def model(transition=lambda x: x, observation=np.square, **changes):
    sizes = {"shock_cov": 1, "noise_cov": 1, "start_mean": 1, "start_cov": 1}
    return bs.Nonlinear(transition, observation, **sizes | changes)


def online(*updates):
    found = bs.OnlineSV(paths=2, iterations=1, seed=0)
    for y in updates:
        found.update(y)
    return found


DATED = pd.Series(Y, pd.date_range("2020-01-01", periods=3))
COUNTS = bs.StateSpace(bs.Level(sigma=0.1), family=bs.Poisson())
DENSITY = model(observation=None, noise_cov=None, logpdf=lambda y, x: -abs(y - x))
ERRORS = {
    "observation with noise_cov": lambda: model(noise_cov=None),
    "should be a function": lambda: model(np.eye(1)),
    "large variance": lambda: model(start_cov=np.inf),
    "different name": lambda: model(states=["a", "a"]),
    "2 names": lambda: model(states=["a", "b"]).filter(Y),
    "shock_cov has shape": lambda: model(shock_cov=[1, 2]).filter(Y),
    "not negative": lambda: model(shock_cov=-1).filter(Y),
    "singular": lambda: model(noise_cov=0).filter(Y),
    "transition returns 2": lambda: model(lambda x: [x, x]).filter(Y),
    "y has 2 series": lambda: model().filter(np.ones((3, 2))),
    "return statement": lambda: model(lambda x: None).filter(Y),
    "no random numbers": lambda: model(lambda x: x + np.random.default_rng().normal()).filter(Y),
    "in params, or in X": lambda: model(lambda x, phi: phi * x).filter(Y),
    "Did you mean 'phi'": lambda: model(lambda x, phi: phi * x).filter(Y, {"phii": 1}),
    "X was given": lambda: model().filter(Y, X={"u": Y}),
    "at the gaps": lambda: model(lambda x, u: x + u).filter(
        pd.Series(1.0, [1, 2, 4, 5]), X={"u": np.ones(4)}
    ),
    "method should be": lambda: model().filter(Y, method="ekf"),
    "for method='particle'": lambda: model().filter(Y, method="extended", auxiliary=True),
    "linear in the state": lambda: model().filter(Y, proposal="optimal"),
    "No state enters linearly": lambda: model().filter(Y, rao_blackwell=True),
    "not logpdf": lambda: DENSITY.filter(Y, method="unscented"),
    "partly missing": lambda: DENSITY.filter(np.array([[1, np.nan], [1, 1]])),
    "threshold is the share": lambda: model().filter(Y, threshold=500),
    "resampling should be": lambda: model().filter(Y, resampling="best"),
    "particles should be": lambda: COUNTS.loglike([1, 2], {}, method="particle", particles=0),
    "leave particles out": lambda: COUNTS.loglike([1, 2], {}, particles=10),
    "for Gaussian models": lambda: COUNTS.filter([1, 2], {}, method="kalman"),
    "0.005 to 0.995": lambda: model().filter(Y, seed=0).quantile(0.999),
    "no state 'z'": lambda: model().filter(Y, seed=0).summary(state="z"),
    "lag is not for": lambda: bs.OnlineSV("storvik", lag=5),
    "positive variance": lambda: bs.OnlineSV(start_cov=0),
    "make it NaN": lambda: online(np.inf),
    "only new observations": lambda: online(DATED, DATED[2:]),
    "had labels": lambda: online(DATED, 0.5),
    "Use one kind": lambda: online(0.5, DATED),
    "nothing to save": lambda: online().save("unused.nc"),
}


@pytest.mark.parametrize("message", ERRORS)
def test_it_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        ERRORS[message]()


BOUNDED = model(observation=None, noise_cov=None, logpdf=lambda y, x: np.log(abs(y - x[0]) < 9))
DOUBTS = {
    "degenerated at 2020-01-02": lambda: model().filter(DATED * [1, 900, 1], seed=0),
    "No particle could have produced y at 1": lambda: BOUNDED.filter([0, 99, 0], seed=0),
    "undefined for some particles": lambda: model(observation=np.sqrt).filter(Y, seed=0),
    "no shock to renew it": lambda: model(
        lambda x: [x[0], 0], np.sum, start_mean=[0, 0], shock_cov=[0, 1]
    ).filter(np.tile([2, -2], 60), particles=100, seed=0),
    "six standard deviations": lambda: model().filter([1, 900], method="extended"),
    "did not settle": lambda: model(noise_cov=0.01).filter([-3.0], method="iterated"),
    "stopped at 0": lambda: model(observation=np.log, start_mean=-1).filter(Y, method="extended"),
    "in percent": lambda: online(np.full(25, 0.01)),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_a_doubtful_result_says_so(message):
    with pytest.warns(bs.FitWarning) as caught:
        found = DOUBTS[message]()
    assert any(message in str(each.message) for each in caught)
    assert message in repr(found)


def test_results_are_labelled_and_drawn():
    found = model(states="size").filter(DATED, seed=0)
    assert found.ess.index.equals(DATED.index)
    assert (
        found.quantiles["size"].sel(time="2020-01-03", probability=0.5)
        == found.summary().loc["size", "median"]
    )
    assert [len(found.plot(cloud=flag).axes) for flag in (False, True)] == [2, 2]
    plt.close("all")
