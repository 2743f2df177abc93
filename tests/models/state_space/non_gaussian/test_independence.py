"""The batched sampler for counts: exact whatever it proposes, and given up where it is poor."""

import functools

import numpy as np
import pytest
from brute_force import CASES, columns, features, posterior
from montecarlo import assert_same_means

import bayes_ssm as bs
from bayes_ssm.inference.chains import Request
from bayes_ssm.models.state_space.non_gaussian import independence
from bayes_ssm.models.state_space.non_gaussian.proposals import Proposal, inefficiency
from bayes_ssm.models.state_space.non_gaussian.setup import Setup

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

exact = functools.cache(posterior)


def tuned(model, y, X=None):
    setup = Setup(model._bind(model._prepare(y, X, "auto")), "marginal")
    return independence.tune(setup, Request(100, 500, 1, 1, False))


def crooked(setup, request):
    """Off centre in the parameter and in the path, with a ceiling that most draws pass."""
    match = setup.match._replace(y=setup.match.y + 0.25, z=0.8 * setup.match.z)
    proposal = Proposal(setup.model, setup.observer, setup.laplace, match)
    proposal.centre, proposal.root = proposal.centre + 1, 1.5 * proposal.root
    proposal._ceiling = np.median(proposal._points(100, np.random.default_rng(0))[1])
    return independence.Tuned(proposal, 2.0)


@pytest.mark.parametrize("tune", [crooked, lambda *_: None], ids=["a poor proposal", "sweeps"])
def test_the_posterior_does_not_depend_on_the_tuning(tune, monkeypatch):
    monkeypatch.setattr(independence, "tune", tune)
    (model, y, _), (names, expected) = CASES["poisson"], exact("poisson")
    draws = 4000 if tune is crooked else 400
    size = {"draws": draws, "tune": 200, "chains": 2, "seed": 1, "progress": False}
    fit = model.fit(y, columns(model), sampler="gibbs", **size)
    found = dict(fit.idata.posterior) | dict(fit.components())
    drawn = {key: np.atleast_3d(found[key].values) for key in names}
    assert_same_means(features(drawn), expected)


def test_it_serves_the_vans_and_gives_up_on_a_long_rough_series():
    belts = bs.datasets.load("seatbelts")
    parts = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression(["law"])
    assert tuned(bs.StateSpace(parts, bs.Poisson()), belts.VanKilled, belts).inefficiency < 2
    model = bs.StateSpace(bs.AR(1, phi=0.3), bs.Poisson())
    assert tuned(model, model.simulate(2000, {"ar_sigma": 1.5}, seed=1).y) is None


def test_the_inefficiency_is_that_of_the_chain():
    """With weights 1 and 3, equally often, the chances of moving are 1 and 2/3."""
    assert inefficiency(np.log([1, 3] * 50)) == pytest.approx(1 / 4 * 1 + 3 / 4 * 2)
    assert inefficiency(np.full(3, -np.inf)) == np.inf


@pytest.mark.parametrize("parts", [bs.Level(sigma=0.1), bs.Intercept()], ids=repr)
def test_it_needs_neither_parameters_nor_states(parts):
    model, y = bs.StateSpace(parts, bs.Poisson()), [3, 5, np.nan, 2, 6, 4, 7, 3]
    assert tuned(model, y) is not None
    first, second = (model.fit(y, draws=200, seed=1, progress=False).signal() for _ in range(2))
    assert first.equals(second)
    assert np.exp(first).mean() == pytest.approx(30 / 7, rel=0.1)
