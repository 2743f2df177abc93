"""Simulation-based calibration: the truth's rank among the draws is uniform."""

import numpy as np
import pytest
from scipy import stats

import bayes_ssm as bs

P = bs.priors
PRIORS = {
    "mean": P.Normal(0.5, 0.5),
    "phi": P.Stretched(P.Beta(12, 2)),
    "sigma": P.LogNormal(-1, 0.4),
}
MODELS = {
    "ar": bs.StateSpace(bs.AR(1, **PRIORS), bs.Poisson()),
    "noise_sv": bs.StateSpace(family=bs.Normal(variance=bs.SV(**PRIORS))),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("owner", MODELS)
def test_ranks_are_uniform(owner):
    rng, model, ranks = np.random.default_rng(0), MODELS[owner], []
    for seed in range(150):
        values = rng.normal(0.5, 0.5), 2 * rng.beta(12, 2) - 1, rng.lognormal(-1, 0.4)
        truth = {f"{owner}_{key}": x for key, x in zip(PRIORS, values, strict=True)}
        data = model.simulate(40, truth, seed=rng.integers(2**31))
        fit = model.fit(
            data.y, sampler="gibbs", draws=380, tune=100, chains=1, seed=seed, progress=False
        )
        pairs = [(fit.idata.posterior[name].values[0], x) for name, x in truth.items()]
        pairs.append((fit.components(draws=380)[owner].values[0, :, 20], data[owner].iloc[20]))
        ranks.append([(draws[::20] < x).sum() // 4 for draws, x in pairs])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=5)).pvalue > 1e-4
