"""Results can be pickled and copied, before and after use."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs
from tests.results.copies import numbers

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

Y = np.random.default_rng(0).normal(size=60)
SHORT = {"draws": 50, "tune": 100, "chains": 2, "seed": 1, "progress": False}
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def results():
    fit = bs.StateSpace(bs.AR(1)).fit(Y, **SHORT)
    scores = bs.ScoreDriven(bs.Level(), bs.StudentT())
    custom = pm.CustomDist.dist(logp=lambda x: pm.logp(pm.Weibull.dist(2, 1), x))
    kinds = ["several-updated", "several-estimate", "factor-arch", "hidden-markov", "mixture-sv"]
    return {
        "fit": fit,
        "updated": fit.update([0.1], progress=False),
        "estimate": fit.model.mle(Y),
        "scores": scores.fit(Y, **SHORT),
        "score estimate": scores.mle(Y.cumsum()),
        "PyMC prior": bs.StateSpace(bs.Level(sigma=custom)).fit(Y, **SHORT),
        "curve": bs.load(SAVED / "format-1-regression-fit.nc"),
        **{kind: bs.load(SAVED / f"format-2-{kind}.nc") for kind in kinds},
    }


def test_a_copy_gives_the_same_numbers_here_and_in_another_process(results, tmp_path):
    used = {}
    for name, result in results.items():
        fresh = pickle.loads(pickle.dumps(result))
        wanted = numbers(result)
        for each in (fresh, copy.deepcopy(result)):
            assert type(each) is type(result)
            assert_allclose(numbers(each), wanted, rtol=1e-9, err_msg=name)
        used[name] = result, wanted
    (path := tmp_path / "results.pickle").write_bytes(pickle.dumps(used))
    subprocess.run([sys.executable, Path(__file__).with_name("copies.py"), path], check=True)


def test_a_copy_keeps_what_was_added_to_idata(results):
    fit = copy.deepcopy(results["fit"])
    fit.idata.posterior["twice"] = 2 * fit.idata.posterior["ar_phi"]
    assert "twice" in pickle.loads(pickle.dumps(fit)).idata.posterior
    assert "twice" not in results["fit"].idata.posterior


def test_what_results_give_can_be_pickled(results):
    fit = results["fit"]
    given = [fit.forecast(2), results["scores"].forecast(2), results["curve"].predict()]
    given += [bs.impact(fit.model, Y, at=55, **SHORT)]
    for each in given:
        assert pickle.loads(pickle.dumps(each)).summary().equals(each.summary())
