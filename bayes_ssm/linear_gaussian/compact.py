"""Components in their compact forms, for work that only the filter does."""

import copy

from bayes_ssm.components.base import Component
from bayes_ssm.components.compact import Compactable
from bayes_ssm.linear_gaussian.structure import Structure


def compacted(structure: Structure) -> Structure | None:
    """One with the same likelihood and fewer states. None if there is nothing to gain."""
    parts: list[Component] = list(structure.components)
    for i, part in enumerate(parts):
        if isinstance(part, Compactable) and part.is_compactable:
            parts[i] = copy.copy(part)
            object.__setattr__(parts[i], "block", part.compact_block)
    if all(new is old for new, old in zip(parts, structure.components, strict=True)):
        return None
    smaller = copy.copy(structure)
    smaller.components = tuple(parts)
    return smaller
