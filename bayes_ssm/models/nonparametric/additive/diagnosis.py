"""What the draws say of an additive model's terms, and of how well it fits."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayes_ssm.families.binomial import Binomial
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.poisson import Poisson
from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.blocks import Block, Errors
from bayes_ssm.models.nonparametric.additive.categories import STEP
from bayes_ssm.models.nonparametric.additive.chain import adaptive_rows
from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.problem import AdditiveProblem
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.models.nonparametric.additive.splines import Rows
from bayes_ssm.models.nonparametric.additive.system import System, Workspace
from bayes_ssm.models.nonparametric.results.regression import Fitted

Freedom = Mapping[Block, np.ndarray]


def fitted(sample: Sample, point: np.ndarray) -> Fitted:
    """The mean signal, with no `errors`, and the family at the parameters `point`."""
    layout, design, rng = sample.layout, sample.design, np.random.default_rng(0)
    heights = layout.heights(sample.beta).mean(axis=0)
    signal = layout.matrices[0] @ heights + design.offset + design.centre
    errors = np.zeros(len(signal))
    if layout.errors is not None:
        errors = layout.errors.design(design.columns) @ heights[layout.places[layout.errors]]
    given = Sample(layout, point[None], heights[None], sample.off[:1]).given(design.columns, rng)
    return Fitted(signal - errors, {name: np.ravel(x) for name, x in given.items()}, errors)


def innovations(
    design: AdditiveDesign, fit: Fitted, point: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The residuals of a model with `errors`, for every row of the data."""
    family, found = design.specification.family, np.full(len(design.data.y), np.nan)
    if type(family) is not Normal:
        found[design.rows] = noise.residuals(
            family, design.y, fit.signal + fit.errors, fit.given, rng
        )
        return found
    assert design.specification.errors is not None
    # The autoregression's own filter D leaves a moving average, whose covariance is banded.
    block, steps = (
        Errors(design.specification.errors, design.steps),
        design.columns[STEP].astype(int),
    )
    D = Rows(sum(rows * factor for rows, factor in block.prior(design.space.values(point)).parts))
    left, variances = np.zeros(block.size), np.full(block.size, 1e8 * design.unit**2)  # at gaps
    left[steps], variances[steps] = design.y - fit.signal, np.exp(2 * fit.given["log_scale"])
    covariance = sparse.eye_array(block.size) + D @ sparse.diags_array(variances) @ D.T
    lags = range(design.specification.errors.p + 1)
    root = linalg.cholesky_banded(
        [np.r_[covariance.diagonal(k), np.zeros(k)] for k in lags], lower=True
    )
    found[design.rows] = -linalg.solve_banded((lags[-1], 0), root, D @ left)[steps]
    return found


def freedom(problem: AdditiveProblem, sample: Sample, local: np.ndarray) -> dict[Block, np.ndarray]:
    """Each block's effective degrees of freedom in each draw."""
    system, (count, _) = System(sample.layout, problem.likelihood), sample.beta.shape
    hyper = problem.hyper.join(problem.space.split(sample.thetas), (count,))
    us = [system.transform.unconstrain(x) for x in np.c_[hyper, sample.off]]
    us = list(np.nan_to_num(us))
    work = Workspace(system, system.quadratic(us[:8], list(sample.beta[:8, system.order])))
    found = []
    for u, factors in zip(us, local, strict=True):
        work.room.local[adaptive_rows(system)] = factors
        found.append(work.freedom(u))
    return {b: np.maximum([each[b] for each in found], 0.0) for b in sample.layout.blocks}


def by_term(layout: Layout, freedom: Freedom) -> dict[str, float]:
    design = layout.design
    found = {b.slot.label: float(freedom[b].mean()) for b in layout.curves}
    found |= {
        x: float(len(design.linear.of(x)))
        for x in design.specification.regressors
        if x not in found
    }
    found |= {b.column: float(freedom[b].mean()) for b in layout.groups}
    return found | {f"scale: {b.slot.label}": float(freedom[b].mean()) for b in layout.scales}


def selection(layout: Layout, off: np.ndarray) -> pd.DataFrame:
    states = {
        b.slot.label: off[:, at] + off[:, at + 1]
        for b in layout.curves
        if (at := b.slot.switch) is not None
    }
    shares = [[np.mean(state == k) for k in (2, 1, 0)] for state in states.values()]
    return pd.DataFrame(shares, pd.Index(states, name="term"), ["absent", "linear", "curved"])


def _too_coarse(layout: Layout, freedom: Freedom) -> list[str]:
    found = []
    for block in (*layout.curves, *layout.scales):
        term = block.slot.term
        distinct = max(len(np.unique(layout.design.columns[x])) for x in term.axes)
        if freedom[block].mean() > 0.7 * block.size and block.knots < distinct - 1:
            found.append(
                f"The term {block.slot.label!r} uses {freedom[block].mean():.0f} degrees of "
                f"freedom with {block.knots} knots, so it may miss finer detail. Give it "
                f"knots={2 * block.knots}."
            )
    return found


def separation(design: AdditiveDesign, fit: Fitted) -> list[str]:
    is_binary = design.specification.family in (Probit(), Binomial())
    if not (is_binary and np.ptp(design.y) and ((fit.signal > 0) == design.y).all()):
        return []
    return [
        "The terms separate the 0s from the 1s perfectly, so only the priors limit how steep they "
        "are. Check that no column gives y away."
    ]


def misfits(layout: Layout, freedom: Freedom, residuals: np.ndarray) -> list[str]:
    """The usual ways in which a smooth misleads. `residuals` are in the rows' given order."""
    specification, found = layout.design.specification, _too_coarse(layout, freedom)
    if type(specification.family) in (Poisson, Binomial):
        found += _overdispersed(layout, freedom, residuals)
    return found + (_correlated(layout, freedom, residuals) if specification.errors is None else [])


def _overdispersed(layout: Layout, freedom: Freedom, residuals: np.ndarray) -> list[str]:
    """It shows in the residuals, unless the curves have taken it up."""
    n, variance = len(residuals), np.mean(residuals**2)
    edf = max(freedom[block].mean() for block in layout.curves)
    if variance > max(1.5, 1 + 5 * math.sqrt(2 / n)):
        sign = f"its residuals have variance {variance:.1f}, not 1"
    elif edf > max(n / 5, 20):
        sign = f"one term spends {edf:.0f} degrees of freedom on {n} rows"
    else:
        return []
    mend = "family=NegativeBinomial()"
    if isinstance(layout.design.specification.family, Binomial):
        mend = "groups= with a column that differs in every row"
    return [
        f"y looks overdispersed: {sign}. That makes curves too rough and bands too narrow. Use "
        f"{mend}."
    ]


def _correlated(layout: Layout, freedom: Freedom, residuals: np.ndarray) -> list[str]:
    """Correlated errors show in the residuals, unless a curve in time has taken them up."""
    n, centred = len(residuals), residuals - residuals.mean()
    r = centred[1:] @ centred[:-1] / (centred @ centred or 1.0)
    for block in layout.curves:
        name, edf = block.slot.term.axes[0], freedom[block].mean()
        if not (np.diff(layout.design.data.columns[name]) > 0).all():
            continue
        if r > max(0.2, 4 / math.sqrt(n)):
            sign = f"Each residual is correlated with the next along {name!r} ({r:.2f})"
        elif edf > max(n / 5, 20) and len(block.slot.term.axes) == 1 and not block.slot.is_adaptive:
            sign = f"The curve in {name!r} spends {edf:.0f} degrees of freedom on {n} rows"
        else:
            continue
        return [
            f"{sign}. If the rows are times, their errors may be correlated, which makes curves "
            "too rough and bands too narrow. Try errors=AR(1)."
        ]
    return []
