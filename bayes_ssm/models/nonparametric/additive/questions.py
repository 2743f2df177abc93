"""What `predict` can be asked of an additive model: the columns that each needs, and its draws."""

from collections.abc import Collection, Sequence

import numpy as np

from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.categories import Columns
from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.models.nonparametric.additive.smooths import Smoothed
from bayes_ssm.models.nonparametric.additive.specification import by_of, columns_of
from bayes_ssm.models.nonparametric.results.regression import GRID
from bayes_ssm.posterior.problem import Paths

SIDE = 40  # of a surface's grid


def _curves(layout: Layout, term: str | None) -> list[Smoothed]:
    """Those of a term, which its column names if that is not ambiguous."""
    curves = layout.curves
    named = [b for b in curves if term in (None, b.slot.label, b.slot.term.label)]
    along = [b for b in curves if b.slot.term.axes == (term,)]
    return named or (along if len({b.slot.term for b in along}) == 1 else [])


def _columns_of(curves: Sequence[Smoothed]) -> tuple[str, ...]:
    term = curves[0].slot.term
    return columns_of(term) if len(curves) > 1 else term.axes


def columns_for(layout: Layout, of: str, term: str | None) -> tuple[str, ...]:
    specification, curves = layout.design.specification, _curves(layout, term)
    labels = [each.label for each in specification.terms]
    if not curves and term not in (*specification.regressors, *specification.groups):
        every = [*labels, *specification.linear, *specification.groups]
        raise ValueError(f"term should be one of {every}, not {term!r}.")
    noise.check_question(specification.family, of)
    if of == "derivative":
        if len({b.slot.term for b in curves}) != 1:
            raise ValueError(f"Say which derivative, with term= one of {labels}.")
        if len(curves[0].slot.term.axes) > 1:
            raise ValueError("A surface has no one derivative. Use `difference` between two rows.")
        if curves[0].slot.m == 1:
            raise ValueError("A curve of order 1 has no derivative. Use order=2 or 'cubic'.")
        return _columns_of(curves)
    if term is not None:
        if of != "curve":
            raise ValueError(f"One term alone has no {of}. Leave out term=.")
        return _columns_of(curves) if curves else (term,)
    if of == "scale":
        return specification.scale_columns or specification.terms[0].axes
    if of in ("curve", "probability"):
        return specification.signal_columns
    return specification.columns


def axes_for(design: AdditiveDesign, names: Sequence[str], prefer: Collection[str]) -> list[str]:
    """The columns that a grid runs along: a term's, and if possible one `by` any of `prefer`."""
    specification = design.specification
    terms = [t for t in (*specification.terms, *specification.scale) if set(t.axes) <= set(names)]
    for term in sorted(terms, key=lambda term: by_of(term) not in prefer)[:1]:
        by = by_of(term)
        return [*term.axes, *([by] if by in design.levels and by in names else [])]
    return [names[0]]


def _span(design: AdditiveDesign, name: str, count: int) -> np.ndarray:
    x = design.columns[name]
    if name in design.levels:
        return np.arange(x.max() + 1)
    for term in design.specification.terms:
        if term.axes == (name,) and (period := getattr(term, "period", None)):
            start = 0.0 if 0 <= x.min() < period or np.ptp(x) > period else x.min()
            return start + np.linspace(0, period, count)
    return np.linspace(x.min(), x.max(), count)


def grid(
    design: AdditiveDesign, names: Sequence[str], along: Sequence[str]
) -> dict[str, np.ndarray]:
    """Other numbers are at their means, categories at their commonest, and groups at no effect."""
    count = GRID if sum(name not in design.levels for name in along) < 2 else SIDE
    mesh = np.meshgrid(*(_span(design, name, count) for name in along[::-1]), indexing="ij")
    found = {name: x.ravel() for name, x in zip(along[::-1], mesh, strict=True)}
    for name in set(names) - set(along):
        x = design.columns[name]
        usual = np.bincount(x.astype(int)).argmax() if name in design.levels else x.mean()
        if name in design.specification.roles.values() and not (x % 1).any():
            usual = np.round(usual)  # as for a number of trials
        found[name] = np.full(mesh[0].size, -1.0 if name in design.specification.groups else usual)
    return {name: found[name] for name in names}


def _alone(
    sample: Sample, columns: Columns, term: str | None, derivative: int, rng: np.random.Generator
) -> np.ndarray:
    if not (curves := _curves(sample.layout, term)):
        groups = [block for block in sample.layout.groups if block.column == term]
        return sample.path(groups[0], columns, rng) if groups else sample.effect(str(term), columns)
    if len(curves) == 1:
        return sample.curve(curves[0], columns, rng, derivative)
    codes = columns[str(by_of(curves[0].slot.term))]
    found = np.full((len(sample.beta), len(codes)), np.nan)
    for block in curves:
        if (rows := codes == block.slot.level).any():
            some = {name: x[rows] for name, x in columns.items()}
            found[:, rows] = sample.curve(block, some, rng, derivative)
    return found


def answer(
    sample: Sample, columns: Columns, of: str, term: str | None, rng: np.random.Generator
) -> Paths:
    """Under the name "signal". For "paths", with the components."""
    if of == "paths":
        return sample.paths(columns, rng)
    if term is not None or of == "derivative":
        return {"signal": _alone(sample, columns, term, int(of == "derivative"), rng)}
    if of == "scale":
        signal = np.zeros((len(sample.beta), len(next(iter(columns.values())))))
    else:
        signal = sample.signal(columns, rng, errors=of == "observation")
    given = {} if of in ("curve", "probability") else sample.given(columns, rng)
    return {"signal": noise.answer(sample.design.specification.family, of, signal, given, rng)}
