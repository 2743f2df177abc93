"""What a `NonparametricRegression` says, in one form, and which choices go together."""

import dataclasses
from collections import Counter
from dataclasses import dataclass

from bayes_ssm.components.autoregression import AR
from bayes_ssm.families.base import Family
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.models.nonparametric.terms import Smooth, Surface
from bayes_ssm.parameters.parameter import PriorLike

Term = Smooth | Surface


def by_of(term: Term) -> str | None:
    return term.by if isinstance(term, Smooth) else None


def columns_of(term: Term) -> tuple[str, ...]:
    return (*term.axes, by) if (by := by_of(term)) else term.axes


def spelt_out(term: str | Term, order: int | str) -> Term:
    term = Smooth(term) if isinstance(term, str) else term
    if isinstance(term, Smooth) and term.order is None:
        return dataclasses.replace(term, order=3 if term.period else 2 if term.shape else order)
    return term


@dataclass(frozen=True)
class Specification:
    terms: tuple[Term, ...]
    linear: tuple[str, ...]
    groups: tuple[str, ...]
    family: Family
    offset: str | None
    scale: tuple[Term, ...]
    errors: AR | None
    select: bool
    eta: PriorLike  # one for all, or one for each term

    @property
    def roles(self) -> dict[str, str]:
        """The columns that the family reads."""
        return self.family.roles if isinstance(self.family, DensityFamily) else {}

    @property
    def has_sigma(self) -> bool:
        return isinstance(self.family, LocationScale | Tobit)

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, map(by_of, self.terms))))

    @property
    def regressors(self) -> tuple[str, ...]:
        """The linear terms, with those that `by` brings."""
        return tuple(dict.fromkeys([*self.linear, *self.by]))

    @property
    def signal_columns(self) -> tuple[str, ...]:
        smooth = [name for term in self.terms for name in columns_of(term)]
        offset = [self.offset] if self.offset else []
        return tuple(dict.fromkeys([*smooth, *self.linear, *self.groups, *offset]))

    @property
    def scale_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.scale for name in term.axes))

    @property
    def columns(self) -> tuple[str, ...]:
        every = [*self.signal_columns, *self.scale_columns, *self.roles.values()]
        return tuple(dict.fromkeys(every))

    @property
    def numeric(self) -> set[str]:
        """The columns that cannot be categories."""
        axes = {name for term in (*self.terms, *self.scale) for name in term.axes}
        return axes | set(self.roles.values()) | ({self.offset} if self.offset else set())

    def check(self) -> None:
        for terms, what in ((self.terms, "smooth"), (self.scale, "scale")):
            labels = [term.label for term in terms]
            if max(Counter(labels).values(), default=0) > 1:
                raise ValueError(f"{what} names a column twice: {labels}.")
        for name in self.groups:
            if name in self.numeric or name in self.regressors:
                raise ValueError(
                    f"{name!r} is in groups and in another term too. For both, give X a copy of "
                    "the column under another name."
                )
        for term in self.terms:
            if isinstance(term, Smooth) and term.shape and term.order not in (2, "cubic"):
                raise ValueError(f"A monotone curve has order 2. Leave order out of {term}.")
            if isinstance(term, Smooth) and term.adaptive and term.order not in (1, 2, "cubic"):
                raise ValueError(f"An adaptive curve has order 1 or 2. Give one to {term}.")
        if self.scale and not self.has_sigma:
            raise ValueError(
                f"scale= needs a family with a sigma, such as Normal() or StudentT(), but in "
                f"{self.family} the signal sets the spread. Leave it out."
            )
        for term in self.scale:
            if isinstance(term, Smooth) and (term.by or term.adaptive or term.shape):
                raise ValueError(f"A term of scale cannot have by, adaptive or shape: {term}.")
        if (errors := self.errors) is not None:
            if not isinstance(errors, AR):
                raise TypeError(f"errors should be an autoregression, as bs.AR(1), not {errors!r}.")
            if errors != AR(errors.p, phi=errors.phi, sigma=errors.sigma, name=errors.name):
                raise ValueError(f"errors takes only an AR's p, phi, sigma and name, not {errors}.")
