"""Reasons why an additive model cannot be estimated, or may mislead."""

import numpy as np

from bayes_ssm.families.law import DensityFamily
from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.shapes import smoothed
from bayes_ssm.models.nonparametric.terms import Smooth

_MOST_CATEGORIES, _MOST_CURVES = 500, 50


def check_columns(design: AdditiveDesign) -> None:
    for slot in (*design.slots, *design.scale_slots):
        for name in slot.term.axes:
            x, period = design.columns[name], getattr(slot.term, "period", None)
            if (distinct := len(np.unique(x % period if period else x))) <= slot.m:
                raise ValueError(
                    f"Column {name!r} has {distinct} distinct value{'s' * (distinct != 1)}"
                    f"{' within its period' * bool(period)}, and {slot.term} needs at least "
                    f"{slot.m + 1}. Use a lower order, or enter it as a linear term."
                )
    specification = design.specification
    for name in specification.regressors:
        count = len(design.linear.of(name)) + 1
        if count > (most := _MOST_CURVES if name in specification.by else _MOST_CATEGORIES):
            raise ValueError(
                f"Column {name!r} has {count} categories, and such a term takes at most {most}. If "
                f"it holds numbers as text, convert it with pandas.to_numeric. Else use "
                f"groups={name!r}, which pools them."
            )
    for name in (*specification.regressors, *specification.groups):
        if not np.ptp(design.columns[name]):
            raise ValueError(
                f"The model already spans the term {name!r}: that column has only one value, like "
                "the curve's level. Drop the term."
            )
    if (errors := specification.errors) is not None and len(design.data.y) < 4 * errors.p:
        raise ValueError(f"y is too short for {errors}. Use more rows, or a lower order.")


def independent_lines(design: AdditiveDesign) -> dict[str, list[int]]:
    """The lines that each curve keeps, by its label. It raises if terms cannot be told apart.

    A surface, or a curve with `by`, leaves to an earlier term what that already spans.
    """
    columns, linear, n = design.columns, design.linear, len(design.y)
    fixed = linear.design(columns).toarray()
    carriers = [0, *(j for name in design.specification.by for j in linear.of(name))]
    names = ["the curve's level", *(f"the linear term {label!r}" for label in linear.labels)]
    queue: list[tuple[str, np.ndarray, list[int] | None, int]] = [
        (names[j], fixed[:, j], None, 0) for j in carriers
    ]
    kept: dict[str, list[int]] = {}
    for slot in sorted(design.slots, key=lambda slot: slot.label != slot.term.axes[0]):
        block = smoothed(slot, columns, 4)
        lines = block.polynomials(block.positions(columns)) * slot.carrier(columns)[:, None]
        yields = slot.label != slot.term.axes[0] and not getattr(slot.term, "shape", None)
        kept[slot.label] = [] if yields else block.lines
        owner = kept[slot.label] if yields else None
        queue += [(f"the curve in {slot.label!r}", x, owner, k) for k, x in enumerate(lines.T)]
    queue += [(names[j], fixed[:, j], None, 0) for j in range(linear.size) if j not in carriers]
    if n < len(queue) + 2 and design.data.seen.any():
        raise ValueError(
            f"y is too short: it has {n} observations, and this model needs at least "
            f"{len(queue) + 2}. Use more rows, a lower order or fewer terms."
        )
    table = np.column_stack([x / (np.linalg.norm(x) or 1.0) for _, x, _, _ in queue])
    root, chosen = np.linalg.qr(table, mode="r"), list[int]()
    for j, (name, _, owner, k) in enumerate(queue):
        weights = np.zeros(len(chosen))
        if is_new := abs(root[j, j]) > 1e-8:
            chosen.append(j)
        else:  # after one spanned column, the diagonal can also be small by chance
            weights = np.linalg.lstsq(root[:, chosen], root[:, j])[0]
            if is_new := np.linalg.norm(root[:, chosen] @ weights - root[:, j]) > 1e-8:
                chosen.append(j)
        if owner is not None:
            owner += [k] * int(is_new)
        elif not is_new:
            large = np.abs(weights) >= 1e-6 * np.abs(weights).max()
            partners = dict.fromkeys(queue[i][0] for i in np.array(chosen)[large])
            if len(partners) > 1:
                partners.pop(names[0], None)
            raise ValueError(
                f"The model already spans {name}: it is collinear with {' and '.join(partners)}, "
                "so the data cannot tell them apart. Drop the term."
            )
    is_unknown = design.specification.has_sigma and design.noise.parameters[0].given is None
    if is_unknown and design.data.seen.any():
        y = design.y - design.offset
        if np.abs(y - table @ np.linalg.lstsq(table, y)[0]).max() <= 1e-13 * np.abs(y).max():
            raise ValueError(
                "y lies exactly on straight lines and the linear terms, so there is no noise to "
                "measure. Check the columns, or fix sigma."
            )
    return kept


def doubts(design: AdditiveDesign) -> list[str]:
    found, family = [], design.specification.family
    for term in design.specification.terms:
        if isinstance(term, Smooth) and term.period:
            phases = np.unique(design.columns[term.column] % term.period)
            if (gap := np.diff(np.r_[phases, phases[0] + term.period]).max()) > 0.75 * term.period:
                found.append(
                    f"{term.column!r} covers only {1 - gap / term.period:.0%} of its period, "
                    f"{term.period:g}. Check that the period is in the column's units."
                )
    sides = 2 * design.y - 1 if isinstance(family, Probit) else np.zeros(len(design.y))
    if isinstance(family, DensityFamily):
        sides = np.nan_to_num(family.open_sides(design.y, design.roles))
    subsets = {"every row": np.ones(len(sides), bool)}
    for name in design.specification.regressors:
        for code, label in enumerate(design.levels.get(name, [])):
            subsets[f"every row where {name} is {label!r}"] = design.columns[name] == code
    for where, rows in subsets.items():
        if rows.any() and abs(sides[rows].mean()) == 1:
            return [
                *found,
                f"y is at its {'least' if sides[rows][0] < 0 else 'greatest'} in {where}, so there "
                "the data bound the signal on one side only, and the prior sets the other. Merge "
                "rare categories, or enter the column in groups=.",
            ]
    return found
