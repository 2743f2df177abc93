import numpy as np
import pymc as pm
import pytest
from brute_force import CASES, X, columns, posterior
from montecarlo import assert_same_means

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


@pytest.mark.parametrize(
    "name", ["poisson", pytest.param("sv with leverage", marks=pytest.mark.slow)]
)
def test_pymc_samples_the_same_posterior_and_predicts(name):
    model, y, _ = CASES[name]
    with model.build(y, columns(model)) as graph:
        size = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1}
        trace = pm.sample(
            nuts_sampler="pymc", progressbar=False, compute_convergence_checks=False, **size
        )
        again = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
        prior = pm.sample_prior_predictive(20, random_seed=1)
    names, expected = posterior(name)
    drawn = {
        f"{key}[0]": trace.posterior[key].values for key in names if f"{key}[0]" in expected.index
    }
    assert_same_means(drawn, expected.loc[list(drawn)])
    assert "signal" in graph.named_vars
    assert np.isfinite(prior.prior_predictive["y"]).all()
    replicas = again.posterior_predictive["y"].values
    assert replicas.shape == (2, 300, len(y))
    if name == "poisson":
        errors = replicas - X["size"].values * np.exp(trace.posterior["signal"].values)
        assert (replicas % 1 == 0).all()
        assert_same_means({"error": errors.mean(axis=2)}, {"error": 0.0})
