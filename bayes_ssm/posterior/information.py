"""What the data can tell of a model. A flat prior needs them, and a proper one does not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.data import labels

TINY = 1e-9


class Effect(NamedTuple):
    """How one unknown moves the mean of y."""

    name: str
    column: np.ndarray
    is_diffuse: bool  # else it has a proper prior


def check_length(y: np.ndarray, starts: int, parameters: int) -> None:
    """For the likelihood alone."""
    seen, needed = int(np.isfinite(y).sum()), max(3, starts + parameters + 1)
    if seen < needed:
        raise ValueError(
            f"y is too short: it has {seen} observations, and a model with {starts} unknown "
            f"starting values and {parameters} parameters needs at least {needed}. Use a longer "
            "series or a smaller model."
        )


def _design(effects: Sequence[Effect], y: np.ndarray) -> np.ndarray:
    """At the observed times, with columns of length one or zero."""
    design = np.column_stack([effect.column for effect in effects])[np.isfinite(y).ravel()]
    norms = np.linalg.norm(design, axis=0)
    return design / np.where(norms > 0, norms, 1.0)


def check_settled(effects: Sequence[Effect], y: np.ndarray) -> None:
    """Raise if an effect is, at the observed times, a combination of earlier ones."""
    if not effects:
        return
    names, design = [effect.name for effect in effects], _design(effects, y)
    if len(design) < len(names):
        raise ValueError(
            f"y is too short: it has {len(design)} observations, and a model with {len(names)} "
            "unknown starting values needs at least as many. Use a longer series or a smaller "
            "model."
        )
    R = np.linalg.qr(design, mode="r")
    for j in np.flatnonzero(np.abs(np.diag(R)) < TINY)[:1]:
        if not design[:, j].any():
            raise ValueError(
                f"The data say nothing about {names[j]}: its regressor is zero at every observed "
                "time. Drop it, fix its value, or use `fit` with a fixed coefficient and a prior."
            )
        weights = np.abs(np.linalg.solve(R[:j, :j], R[:j, j]))
        partners = dict.fromkeys(names[i] for i in np.flatnonzero(weights > 1e-6 * weights.max()))
        partners.pop(names[j], None)
        if not partners:
            raise ValueError(f"The observed times are too few or too regular to show {names[j]}.")
        raise ValueError(
            f"At the observed times, {names[j]} is collinear with {' and '.join(partners)}, so the "
            "data cannot tell them apart. Drop one of them, or give seasonals different harmonics."
        )


def _listed(effects: Sequence[Effect], chosen: np.ndarray) -> str:
    names = list(dict.fromkeys(effects[i].name for i in np.flatnonzero(chosen).tolist()))
    return labels.show_some(names, 6)


def left_to_priors(effects: Sequence[Effect], y: np.ndarray) -> list[str]:
    """A sentence for each way in which the data fail to inform an effect with a proper prior."""
    diffuse = np.array([effect.is_diffuse for effect in effects], bool)
    if diffuse.all():
        return []
    design, found = _design(effects, y), []
    if (unseen := ~design.any(axis=0)).any():
        found.append(
            f"The data say nothing about {_listed(effects, unseen)}, whose regressor is zero at "
            "every observed time. The posterior is the prior, and so is the effect in a forecast: "
            "give a prior that says what you expect."
        )
    basis = np.linalg.qr(design[:, diffuse])[0]
    shares = basis.T @ design
    rest = design - basis @ shares
    if (hidden := (np.linalg.norm(rest, axis=0) < TINY) & ~diffuse & ~unseen).any():
        partners, weights = (
            diffuse.copy(),
            np.linalg.lstsq(shares[:, diffuse], shares[:, hidden])[0],
        )
        partners[diffuse] = np.abs(weights).max(axis=1) > 1e-6
        found.append(
            f"The data say nothing about {_listed(effects, hidden)}, which at the observed times "
            f"is collinear with {_listed(effects, partners)}. The posterior is the prior: drop "
            "the term, or give a prior that says what you expect."
        )
    if (tied := ~(diffuse | unseen | hidden)).any():
        _, sizes, directions = np.linalg.svd(rest[:, tied], full_matrices=False)
        tied[tied.copy()] = np.square(directions[sizes > TINY]).sum(axis=0) < 1 - TINY
    if tied.any():
        few = len(design) < len(effects)
        why = f"{len(design)} observations are too few" if few else "they are collinear"
        found.append(
            f"The data inform only combinations of {_listed(effects, tied)}, because {why}. The "
            "priors alone tell them apart: drop some, or check that the priors say what you expect."
        )
    return found


def too_few(y: np.ndarray, starts: int, names: Sequence[str]) -> list[str]:
    """The doubt about a series that is too short for the likelihood alone."""
    seen = int(np.isfinite(y).sum())
    if not names or seen > starts + len(names):
        return []
    return [
        f"y is too short to inform {labels.show_some(list(names), 6)}: it has {seen} "
        f"observation{'s' * (seen > 1)}, for {starts} unknown starting values and {len(names)} "
        "parameters. The posterior leans on the priors, so give ones that say what you expect."
    ]
