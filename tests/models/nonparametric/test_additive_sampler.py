"""The joint sampler, against answers that owe nothing to it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from additive_examples import examples, table
from dense_curves import chapter
from montecarlo import LIMIT, assert_same_means
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Model
from bayes_ssm import Smooth
from bayes_ssm.models.nonparametric.additive.chain import adaptive_rows
from bayes_ssm.priors import LogNormal
from bayes_ssm.stats.convergence import measures

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
QUIET = {"seed": 1, "progress": False}
SMALL = examples(40)


def quantities(fit, X):
    found = {"curve": fit.predict(X[:3]).draws, **fit.idata.posterior.data_vars}
    return {
        f"{name} {j}": each
        for name, x in found.items()
        for j, each in enumerate(np.moveaxis(x.values.reshape(*x.shape[:2], -1), 2, 0))
    }


def assert_same_law(first, second):
    """The chance of lying below each of five quantiles, out to 2% and 98%."""
    cuts = {
        (name, q): np.quantile(np.r_[first[name].ravel(), second[name].ravel()], q)
        for name in first
        for q in (0.02, 0.2, 0.5, 0.8, 0.98)
    }
    assert_same_means(
        *({str(k): x[k[0]] < cut for k, cut in cuts.items()} for x in (first, second))
    )


@pytest.mark.parametrize(("order", "n"), [(2, 16), (2, 300), (1, 100), (3, 100), ("cubic", 100)])
def test_one_curve_has_the_posterior_of_the_exact_smoother(order, n):
    data, model = chapter(n, even=False), Model("x", order, "z")
    joint = model.fit(data.y, data, parameterisation="joint", **QUIET)
    exact = model.fit(data.y, data, **QUIET)
    assert (joint.parameterisation, exact.sampler) == ("joint", "independent")
    assert_same_law(quantities(joint, data), quantities(exact, data))
    assert_allclose(joint.edf, exact.edf, rtol=0.05)


@pytest.mark.parametrize("family", [None, bs.Probit(), bs.StudentT(), bs.Tobit()], ids=str)
def test_two_curves_have_the_posterior_of_backfitting(family):
    X, rng = table(100), np.random.default_rng(0)
    y = np.sin(5 * X.a) + X.b**2 - X.z + rng.normal(0, 0.7, 100)
    y = {bs.Probit: y > 0, bs.Tobit: y.clip(0)}.get(type(family), y)
    model = Model(["a", "b"], linear="z", family=family)
    joint, other = model.fit(y, X, **QUIET), model.fit(y, X, sampler="gibbs", draws=2500, **QUIET)
    assert (joint.parameterisation, other.parameterisation) == ("joint", "marginal")
    assert_same_law(quantities(joint, X), quantities(other, X))


def test_a_cyclic_curve_groups_and_errors_against_dense_algebra():
    """The cyclic curve's covariance is its Fourier series."""
    X, n, rng = table(60), 60, np.random.default_rng(0)
    y = (np.sin(2 * np.pi * X.a) + rng.normal(size=n)).to_numpy()
    errors, noise = bs.AR(1, phi=0.6, sigma=0.4), bs.Normal(0.5)
    model = Model(Smooth("a", 2, period=1), family=noise, eta=2e-3, groups="school", errors=errors)
    fit = model.fit(y, X, **QUIET)
    waves, lags = 2 * np.pi * np.arange(1, 200), np.subtract.outer(X.a.values, X.a.values)
    curve = 2e-3 * 59**3 * (0.25 + 0.16) * (2 * np.cos(lags[..., None] * waves) / waves**4).sum(-1)
    ar, same = 0.25 * linalg.toeplitz(0.6 ** np.arange(n)), np.equal.outer(*[X.school.values] * 2)
    sigmas, weights, below = (np.arange(600) + 0.5) / 150, [], []
    signal = fit.signal().values[..., :3]
    cuts = np.quantile(signal, [0.02, 0.5, 0.98], axis=(0, 1))
    for sigma in sigmas:
        K = curve + ar + sigma**2 * same + 1e4
        V, gain = K + 0.25 * np.eye(n), np.linalg.solve(K + 0.25 * np.eye(n), K[:, :3]).T
        weights.append(stats.multivariate_normal(cov=V).logpdf(y) - (sigma / y.std()) ** 2 / 2)
        below.append(stats.norm.cdf(cuts, gain @ y, np.sqrt(np.diag(K[:3, :3] - gain @ K[:, :3]))))
    weights, drawn = special.softmax(weights), fit.idata.posterior["group_sigma"].values[..., 0]
    exact = dict(np.ndenumerate(np.tensordot(weights, below, 1)))
    ours = {(q, i): signal[..., i] < cuts[q, i] for q, i in exact}
    for k in np.searchsorted(weights.cumsum(), [0.02, 0.5, 0.98]):
        ours[9, k], exact[9, k] = drawn < (k + 1) / 150, weights[: k + 1].sum()
    assert_same_means(*({str(k): x for k, x in each.items()} for each in (ours, exact)))


def test_the_chances_of_each_state_against_enumeration():
    X, n = table(16), 16
    y = (0.7 * np.sin(5 * X.a) + 0.8 * X.b + np.random.default_rng(0).normal(0, 0.4, n)).to_numpy()
    fit = Model(["a", "b"], "cubic", family=bs.Normal(0.4), eta=0.05, select=True).fit(
        y, X, **QUIET
    )
    kernels = []
    for x in (X.a.values, X.b.values):
        u = (x - x.min()) / np.ptp(x)
        s, t = np.minimum.outer(u, u), np.maximum.outer(u, u)
        bends = 0.05 * 15**3 * 0.16 * s * (1 - t) * (2 * t - s * s - t * t) / 6  # zero at the ends
        line = np.outer(u, u) * y.var() / u.var()
        kernels.append([0 * line, line, line + bends])
    logs = [
        stats.multivariate_normal(cov=a + b + 1e4 + 0.16 * np.eye(n)).logpdf(y)
        for a, b in itertools.product(*kernels)
    ]
    chances = special.softmax(logs).reshape(3, 3)
    exact = np.array([chances.sum(axis=1), chances.sum(axis=0)])
    assert (exact > 0.03).sum() >= 4
    states = 2 - fit._stored["off"].values.reshape(4, -1, 2, 2).sum(axis=-1)
    cells = [cell for cell in np.ndindex(2, 3) if exact[cell] > 0.01]
    assert_same_means(
        {f"{j}{k}": states[..., j] == k for j, k in cells},
        {f"{j}{k}": exact[j, k] for j, k in cells},
    )
    assert_allclose(
        fit.selection(), [[np.mean(states[..., j] == k) for k in range(3)] for j in (0, 1)]
    )


@pytest.mark.parametrize("name", SMALL)
def test_the_kernel_has_the_density_of_the_graph(name):
    """They share the basis. The priors' factors, determinants and the likelihood are their own."""
    import pytensor
    import pytensor.tensor as pt

    model, X, _, y = SMALL[name]
    graph, problem = model.build(y, X), model._bind(model._prepare(y, X))
    work, rng = problem.peak.work, np.random.default_rng(0)
    system, names = work.system, list(problem.hyper.layouts)
    own = [v for v in graph.value_vars if v.name.endswith(("_shocks", "_path"))]
    outputs = graph.replace_rvs_by_values([graph[k] for k in ("coefficients", *names)])
    run = pytensor.function(
        graph.value_vars,
        [graph.logp(jacobian=False), *map(pt.atleast_1d, outputs)],
        mode=pytensor.compile.Mode("py", None),
        on_unused_input="ignore",
    )
    start, gaps = graph.initial_point(), []
    for _ in range(3):
        point = {k: x + 0.1 * rng.normal(size=x.shape) * (k != "state") for k, x in start.items()}
        point = {k: x.astype(start[k].dtype) for k, x in point.items()}
        value, beta, *parameters = run(**point)
        theta = problem.hyper.join(dict(zip(names, parameters, strict=True)))
        angles = [
            graph[v.name.removesuffix("_interval__")]
            for v in graph.value_vars
            if "angles" in v.name
        ]
        if angles:
            drawn = [
                x.eval(
                    {v: point[v.name] for v in graph.value_vars},
                    on_unused_input="ignore",
                    mode="FAST_COMPILE",
                )
                for x in graph.replace_rvs_by_values(angles)
            ]
            work.room.local[adaptive_rows(system)] = 1 / np.tan(np.concatenate(drawn))
        # The graph is in shocks, of which the coefficients are linear, and the kernel is in z.
        steps = [
            run(**point | {v.name: point[v.name] + step})[1] - beta
            for v in own
            for step in np.eye(len(point[v.name]))
        ]
        u = system.transform.unconstrain(np.r_[theta, np.zeros(problem.switches)])
        work.point.beta[:] = beta[system.order]
        ours = work.move(u, share=1.0) + work.point.fixed[1]
        ours += np.log(work.room.local).sum() + np.linalg.slogdet(steps)[1]
        size = problem.hyper.size
        ahead, behind = (
            system.transform.constrain(u + h * np.eye(len(u))[:size]) for h in (1e-5, -1e-5)
        )
        ours -= np.linalg.slogdet((ahead - behind)[:, :size])[1]
        if name == "errors":  # whose prior is on the partial autocorrelations
            ours += np.log(1 - parameters[names.index("ar_phi")][1])
        gaps.append(ours - value)
    assert np.ptp(gaps) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(SMALL) - {"select"}))
def test_against_nuts_on_the_graph(name):
    eta = LogNormal(-5, 1) if name != "surface" else LogNormal(-11, 1)
    model, X, _, y = examples(40, eta=eta)[name]
    ours = model.fit(y, X, chains=2, draws=4000, **QUIET)
    theirs = model.fit(y, X, sampler="nuts", chains=2, draws=2000, target_accept=0.95, **QUIET)
    assert_same_law(quantities(ours, X), quantities(theirs, X))


def test_correlated_columns_do_not_stall():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 1)) + 0.05 * rng.normal(size=(500, 3)), columns=[*"abz"])
    fit = Model(["a", "b"], linear="z").fit(np.sin(2 * X.a) + rng.normal(0, 0.3, 500), X, **QUIET)
    curve = fit.predict({"a": [-1.0, 1.0]}, term="a").draws.values
    assert measures(np.ascontiguousarray(np.moveaxis(curve, 2, 0)))["ess_bulk"].min() > 2000
    assert fit.summary().ess_bulk.min() > 1000


def test_a_probit_of_rare_events_mixes():
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    signal = 0.5 * np.sin(6 * x) - 2.4
    y = signal + rng.normal(size=2000) > 0
    fit = Model("x", family=bs.Probit()).fit(y, {"x": x}, chains=2, **QUIET)
    assert y.mean() < 0.02
    assert fit.summary().ess_bulk.min() > 400
    band = fit.predict({"x": x}).summary()
    assert (abs(band["mean"].values - signal) < LIMIT * band.sd.values).all()
