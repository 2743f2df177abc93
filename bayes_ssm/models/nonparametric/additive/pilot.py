"""A rough peak of the posterior, which chooses the knots and starts the chains."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.specification import Term
from bayes_ssm.models.nonparametric.additive.system import System, Workspace
from bayes_ssm.models.nonparametric.terms import Smooth

_FOR_EACH = 3.0  # knots for each degree of freedom, which leaves out about 1% of a curve's variance
_MOST_ALONE, _MOST, _MOST_SIDE = 2048, 400, 32


class Peak(NamedTuple):
    work: Workspace  # left at the peak
    widths: np.ndarray  # rough conditional sds of u


def _newton(work: Workspace, u: np.ndarray) -> None:
    """Move beta to its mode given u, and the quadratic with it."""
    for _ in range(1 if work.system.is_exact else 30):
        beta = work.point.beta.copy()
        work.quadratic = work.system.quadratic([u], [beta])
        before = after = work.move(u, share=1.0)
        for step in 0.5 ** np.arange(20):
            work.point.beta[:] = beta
            if (after := work.move(u, share=1 - step)) >= before:
                break
        if not after > before + 0.2:
            return


def _climb(work: Workspace, u: np.ndarray, reach: Sequence[float]) -> np.ndarray:
    """Improve each element of u in turn. It returns their sds, from the curvature."""
    best, widths = work.move(u), np.ones(work.system.design.hyper.size)
    for k, axis in enumerate(np.eye(len(widths), len(u))):
        for size in reach:
            for step in (size, -size):
                start = best
                while abs(u[k]) < 60 and (value := work.move(u + step * axis)) > best + 0.01:
                    best, u[k] = value, u[k] + step
                if best > start:
                    break
        ahead, behind = work.move(u + 0.1 * axis), work.move(u - 0.1 * axis)
        if 0 < (bend := (2 * best - ahead - behind) / 0.01) < math.inf:
            step, widths[k] = (ahead - behind) / 0.2 / bend, min(bend**-0.5, 3.0)
            if (value := work.move(u + step * axis)) > best:
                best, u[k] = value, u[k] + step
    work.move(u)
    return widths


def find_peak(system: System, start: np.ndarray | None = None) -> Peak:
    u = np.zeros(system.size) if start is None else start.copy()
    work = Workspace(system, system.quadratic([u], [np.zeros(system.layout.size)]))
    rounds = [(16, 8, 2, 0.5), (8, 2, 0.5), (0.5,)] if start is None else [(2, 0.5)]
    for reach in rounds:
        _newton(work, u)
        widths = _climb(work, u, reach)
    _newton(work, u)
    if not math.isfinite(work.move(u)):
        raise ValueError(
            f"No curve gives these data a finite density under {system.design.specification.family}"
            ". Check y and the offset for wild values. An offset is on the scale of the signal, so "
            "for counts it is the log of the exposure."
        )
    return Peak(work, widths)


def most_knots(design: AdditiveDesign, term: Term) -> int:
    """More would add nothing, or cost too much."""
    distinct = max(len(np.unique(design.columns[x])) for x in term.axes)
    if not isinstance(term, Smooth):
        return max(min(distinct - 1, _MOST_SIDE), 4)
    specification = design.specification
    rivals = sum(getattr(each, "adaptive", False) for each in specification.terms if each != term)
    banded = not (rivals or specification.errors or term.shape)
    alone = banded and (term.adaptive or len(specification.terms) == 1)
    most = _MOST_ALONE if alone else 128 if term.adaptive or term.shape else _MOST
    return max(min(distinct - (term.period is None), most), 8 if term.period else 4)


def knots_needed(term: Term, freedom: float) -> int:
    if not isinstance(term, Smooth):
        return max(math.ceil(math.sqrt(_FOR_EACH * freedom)) - 1, 8)
    return max(math.ceil(_FOR_EACH * freedom * (2 if term.order == 1 else 1)) + 2, 16)


def first_knots(design: AdditiveDesign) -> list[int]:
    """Generous, since a curve that is too coarse takes fine detail for noise."""
    specification, found = design.specification, []
    for term in specification.terms:
        usual = min(max(240 // len(design.slots), 48), 200) if isinstance(term, Smooth) else 14
        most = most_knots(design, term)
        usual = 40 if getattr(term, "shape", None) else usual
        found.append(term.knots or (most if getattr(term, "adaptive", False) else min(usual, most)))
    for term in specification.scale:
        found.append(term.knots or min(most_knots(design, term), 20 if len(term.axes) == 1 else 6))
    return found


def choose_knots(design: AdditiveDesign, system_for: Callable[[list[int]], System]) -> Peak:
    """The peak, with knots that are a few times as many as each curve's degrees of freedom."""
    knots, terms = first_knots(design), design.specification.terms
    peak = find_peak(system_for(knots))
    while True:
        u, wanted, grows = peak.work.point.u.copy(), list(knots), False
        freedom = peak.work.freedom(u)
        for j, term in enumerate(terms):
            if term.knots is None and not getattr(term, "adaptive", False):
                own = [freedom[b] for b in peak.work.system.layout.curves if b.slot.term is term]
                count = knots_needed(term, max(own))
                count = max(count, math.ceil(1.3 * knots[j])) if count > knots[j] else count
                wanted[j] = min(count, most_knots(design, term))
                grows |= wanted[j] > knots[j]
        if wanted == knots:
            return peak
        knots = [max(pair) for pair in zip(knots, wanted, strict=True)] if grows else wanted
        peak = find_peak(system_for(knots), u)
        if not grows:
            return peak
