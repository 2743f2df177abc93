"""Runs whose length the laboratory chooses, on scripted chains and a scripted clock."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm.inference.chains import Chains, OutOfTime, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.state_space.bound import BoundGaussian
from bayes_ssm.workflow.mixing import schedule
from bayes_ssm.workflow.mixing.inefficiency import inefficiency
from bayes_ssm.workflow.mixing.measures import STORED, Run

LEVEL, NILE = bs.StateSpace(bs.Level()), bs.datasets.load("nile")
QUIET = {"seed": 1, "progress": False}


def ar1(rng, factor, shape):
    rho, shocks = (factor - 1) / (factor + 1), rng.standard_normal(shape)
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=1)


@pytest.mark.parametrize(
    ("parts", "length"), [((1,), 500), ((30,), 4000), ((3, 200), 20_000), ((400,), 100_000)]
)
def test_the_interval_covers_the_true_factor(parts, length):
    rng, count = np.random.default_rng(0), 100 if length < 10_000 else 30
    chains = (sum(ar1(rng, x, (4, length)) for x in parts) for _ in range(count))
    found = np.array([inefficiency(x) for x in chains])
    covered = np.mean((found[:, 1] < np.mean(parts)) & (np.mean(parts) < found[:, 2]))
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)
    assert np.median(found[:, 2] / found[:, 1]) < 2.2


@pytest.fixture
def scripted(monkeypatch):
    """Each form is (its factor, the seconds for an iteration, the target_accept that it needs)."""
    spent = []

    class Clock:
        def __enter__(self):
            return self

        def __exit__(self, *error):
            self.seconds = spent[-1]

    def compare(budget, **script):
        def sample(self, method, request):
            factor, pace, needs = script[method.parameterisation]
            done = min(request.tune + request.draws, int(request.seconds / pace))
            spent.append(max(done * pace, 1e-9))
            if done < request.tune + 20:
                raise OutOfTime(done)
            shape = request.chains, done - request.tune, 2
            stats = {"diverging": np.zeros(shape[:2], bool)}
            stats["diverging"][0, 1] = (method.target_accept or 0.85) < needs
            draws = 100 + ar1(np.random.default_rng(request.seed), factor, shape)
            return Chains(draws, stats, spent[-1])

        monkeypatch.setattr(BoundGaussian, "sample", sample)
        monkeypatch.setattr(schedule, "Stopwatch", Clock)
        options = {"samplers": "nuts", "parameterisations": list(script), "budget": budget}
        return bs.compare_mixing(LEVEL, NILE, **options, **QUIET), sum(spent)

    return compare


def test_runs_grow_until_they_are_measured_and_the_rest_are_bounded(scripted):
    mixing, spent = scripted(
        60,
        marginal=(1, 1e-4, 0),
        centred=(60, 1e-4, 0),
        noncentred=(1e5, 1e-3, 0),
        partial=(2, 9, 0),
    )
    table = mixing.ranking.loc["nuts"]
    assert spent <= 60
    assert list(table.index) == ["marginal", "centred", "noncentred"]
    assert list(table["rank"]) == [1, 2, 3]
    assert table.inefficiency_lower.centred < 60 < table.inefficiency_upper.centred < 85
    assert 500 < table.inefficiency_lower.noncentred < 1e5
    assert table.inefficiency_upper.noncentred == np.inf
    assert table.draws.centred > 10 * STORED
    assert mixing.fits["nuts", "centred"].idata["posterior"].sizes["draw"] <= STORED
    assert mixing.agree is True
    assert "too slow to measure" in mixing.failures["nuts", "partial"]
    text = " ".join(mixing.findings)
    assert "centred is at least" in text
    assert "signal-to-noise ratio of 1 and a persistence of 1" in text
    assert text.endswith("model.fit(y, sampler='nuts', parameterisation='marginal').")


def test_two_runs_converge_and_a_slow_one_is_bounded_before_the_rest_share_the_time(scripted):
    hopeless = dict.fromkeys(["partial", "noncentred_location", "disturbance"], (1e5, 1e-3, 0))
    mixing, spent = scripted(
        60, marginal=(1, 1e-4, 0), centred=(2, 5e-3, 0), noncentred=(50, 0.2, 0), **hopeless
    )
    assert spent <= 60
    assert (mixing.agree, mixing.failures) == (True, {})
    assert mixing.ranking["rank"].tolist() == [1, 2, 3, 4, 5, 6]


def test_it_stops_early_when_all_is_measured(scripted):
    assert scripted(60, marginal=(1, 1e-4, 0), centred=(5, 1e-4, 0))[1] < 3


def test_divergences_get_smaller_steps_and_are_else_the_finding(scripted):
    mixing, _ = scripted(60, centred=(1, 1e-4, 0.9), disturbance=(1, 1e-5, 2))
    assert list(mixing.ranking.verdict["nuts"].items()) == [
        ("centred", "ok"),
        ("disturbance", "divergences"),
    ]
    assert "NUTS diverged in disturbance. That is a finding" in " ".join(mixing.findings)
    assert "target_accept=0.99" in mixing.findings[-1]
    assert "The 2 runs that were long enough agree within Monte Carlo error." in mixing.findings


def test_forms_that_make_one_chain_share_a_run():
    size = {"draws": 20, "tune": 10, "chains": 1, **QUIET}
    mixing = bs.compare_mixing(LEVEL, NILE, **size)
    assert {pair: x for pair, x in mixing.ranking.same_as.items() if x} == {
        ("gibbs", "noncentred_location"): "centred",
        ("gibbs", "centred_disturbance"): "centred",
        ("gibbs", "disturbance"): "noncentred",
    }
    assert mixing.fits["gibbs", "disturbance"] is mixing.fits["gibbs", "noncentred"]
    assert len(mixing.summary()) == len(mixing.ranking) - 3
    stationary = bs.compare_mixing(
        bs.StateSpace(bs.AR(1, mean=True)), NILE, samplers="gibbs", **size
    )
    assert set(stationary.ranking.same_as) == {""}
    assert len(bs.compare_mixing(bs.ScoreDriven(bs.Level()), NILE, **size).summary()) == 1


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_a_real_sampler_stops_short_at_its_limit(sampler):
    problem = LEVEL._bind(LEVEL._prepare(NILE, None, "auto"))
    method = problem.choose(Method.of(sampler, "centred", "auto"))
    run = problem.sample(method, Request(10**6, 10, 2, 1, False, seconds=1.0))
    assert 20 <= run.thetas.shape[1] < 10**6
    assert (run.thetas.std(axis=1) > 0).all()
    assert not run.notes
    with pytest.raises(OutOfTime):
        problem.sample(method, Request(100, 10**6, 2, 1, False, seconds=0.2))


def test_thinning_keeps_each_path_with_its_parameters():
    model = bs.StateSpace(bs.Level() + bs.Regression("x"), bs.Poisson())
    y, X = np.arange(12.0) % 5, {"x": np.arange(12.0) % 3}
    fit = model.fit(y, X, draws=2 * STORED + 1, chains=1, **QUIET)
    thin = Run.of(fit, None, 0.0, thin=True).fit
    assert np.array_equal(thin.signal(), fit.signal()[:, ::3])
    assert np.isfinite(thin.forecast(1, {"x": [0]}).draws).all()


@pytest.mark.parametrize(("factor", "measured"), [(50, True), (5000, False)])
def test_a_study_with_unknown_parameters_has_a_winner_in_each_cell(scripted, factor, measured):
    scripted(1, centred=(factor, 1e-4, 0), noncentred=(1e6, 1e-4, 0))  # leaves its script in place
    options = {"samplers": "nuts", "parameterisations": ["centred", "noncentred"], "workers": 1}
    options |= {"grid": {"level_sigma": [0.1, 1]}, "replications": 1, "budget": 20}
    winners = bs.study_mixing(LEVEL, 30, {"noise_sigma": 1}, **options, **QUIET).winners()
    assert list(winners.parameterisation) == ["centred"] * 2
    assert list(winners.measured) == [measured] * 2


@pytest.mark.parametrize("options", [{"budget": 0}, {"budget": "1"}, {"budget": 5, "draws": 100}])
def test_a_bad_budget_is_refused(options):
    with pytest.raises(ValueError, match="budget"):
        bs.compare_mixing(LEVEL, NILE, **options)
