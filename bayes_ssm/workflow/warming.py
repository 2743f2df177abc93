"""Small pieces of work that between them call every kernel, and so leave it compiled on disk."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_ssm as bs
from bayes_ssm.data.quiet import quiet
from bayes_ssm.models.base import Model

SHORT: dict[str, Any] = {"draws": 20, "tune": 20, "chains": 1, "seed": 0, "progress": False}


class Case(NamedTuple):
    model: Model
    y: pd.Series | pd.DataFrame
    X: pd.DataFrame | None = None


def cases() -> dict[str, Case]:
    """A model of each kind that has a default sampler of its own."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 9)) + rng.normal(size=(60, 1))).add_prefix("x")
    y, counts, exact = table["x0"].rename("y"), pd.Series(rng.poisson(4, 60)), bs.Normal(sigma=0)
    parts, t = bs.Level() + bs.Seasonal(4), bs.StudentT()
    return {
        "structural": Case(bs.StateSpace(parts), y),
        "several series": Case(
            bs.StateSpace(bs.Each(bs.Level(), correlated=True)), table.iloc[:, :3]
        ),
        "factor": Case(bs.StateSpace(bs.Common(bs.AR(1))), table),
        "VAR": Case(bs.StateSpace(bs.VAR(2), exact), table.iloc[:, :3]),
        "counts": Case(bs.StateSpace(parts, bs.Poisson()), counts),
        "overdispersed counts": Case(bs.StateSpace(parts, bs.NegativeBinomial()), counts),
        "heavy tails": Case(bs.StateSpace(parts, t), y),
        "volatility": Case(bs.StateSpace(family=bs.Normal(variance=bs.SV())), y),
        "level and volatility": Case(
            bs.StateSpace(bs.Level(), bs.Normal(variance=bs.SV(leverage=True))), y
        ),
        "GARCH": Case(bs.StateSpace(bs.Level(variance=bs.GARCH())), y),
        "score-driven": Case(bs.ScoreDriven(parts, t), y),
        "regimes": Case(bs.HiddenMarkov(2), y),
        "mixture volatility": Case(bs.MixtureSV(), y),
        "curve": Case(bs.NonparametricRegression("x1"), y, table),
        "curves": Case(bs.NonparametricRegression(["x1", "x2"], family=t), y, table),
        "additive": Case(
            bs.NonparametricRegression(["x1", "x2"], family=bs.Poisson()), counts, table
        ),
    }


def _verbs(model: Any, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None) -> None:
    fit = model.fit(y, X, **SHORT)
    fit.components(), fit.residuals(), fit.auxiliary_residuals()
    bs.compare_models({"a": fit, "b": fit})
    if X is None:
        fit.forecast(2), fit.update(y[:1].to_numpy(), progress=False)
    else:
        fit.predict(X)


def _other_samplers(found: dict[str, Case]) -> None:
    level, y = bs.StateSpace(bs.Level()), found["structural"].y
    for case in (Case(level, y), *(found[x] for x in ("counts", "level and volatility", "curve"))):
        for sampler, form in (("nuts", "auto"), ("nuts", "centred"), ("gibbs", "centred")):
            case.model.fit(case.y, case.X, sampler=sampler, parameterisation=form, **SHORT)
    level.fit(y, parameterisation="learnt", **SHORT)
    bs.StateSpace(bs.Level(variance=bs.ARCH(1, exact=True))).fit(y, **SHORT)
    bs.ScoreDriven(bs.Level(), gaps="sample").fit(y.mask(y.index == 9), **SHORT)
    found["regimes"].model.fit(y, sampler="gibbs", parameterisation="centred", **SHORT)


def _estimates(found: dict[str, Case]) -> None:
    model, y, _ = found["structural"]
    bs.bootstrap(model.mle(y), 4, seed=0, progress=False)
    for name in ("counts", "volatility", "regimes"):
        found[name].model.mle(found[name].y)
    chain = bs.stats.HiddenChain([[0.9, 0.1], [0.2, 0.8]], [[0.6, 0.4], [0.1, 0.9]])
    chain.viterbi([0, 1, 1]), chain.simulate(3, seed=0)


def _filters(found: dict[str, Case]) -> None:
    values = {"noise_sv_mean": 0.0, "noise_sv_phi": 0.9, "noise_sv_sigma": 0.2}
    model, y, _ = found["volatility"]
    model.filter(y, values, particles=50, seed=0)
    model, counts, _ = found["heavy tails"]
    values = {"level_sigma": 0.1, "seasonal_sigma": 0.1, "noise_sigma": 1.0, "noise_nu": 5.0}
    model.filter(counts, values, particles=50, seed=0)
    bs.OnlineSV(paths=10, seed=0).update(y)
    bs.OnlineSV(method="storvik", particles=10, seed=0).update(y)


def _graphs(found: dict[str, Case]) -> None:
    pairs = ("structural", "auto"), ("structural", "centred"), ("score-driven", "auto")
    for name, form in (*pairs, ("regimes", "auto"), ("curve", "auto"), ("counts", "auto")):
        model, y, X = found[name]
        graph = model.build(y, X, parameterisation=form)
        graph.compile_dlogp()(point := graph.initial_point())
        graph.compile_logp(sum=False)(point)


def _quietly(work: Callable[..., None], *arguments: object) -> Callable[[], None]:
    def run() -> None:
        with quiet(), np.errstate(all="ignore"):
            work(*arguments)

    return run


def jobs(graphs: bool = True) -> Iterator[tuple[str, Callable[[], None]]]:
    """Each with its name. Those for `graphs` import PyMC."""
    found = cases()
    yield from ((name, _quietly(_verbs, *case)) for name, case in found.items())
    rest = {"other samplers": _other_samplers, "estimates": _estimates, "filters": _filters}
    for name, work in (rest | ({"PyMC graphs": _graphs} if graphs else {})).items():
        yield name, _quietly(work, found)
