"""The user's choice of how to explore a posterior."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_ssm.linear_gaussian.forms import FORMS, HYBRIDS, LEARNT, Parameterisation, Partial
from bayes_ssm.posterior.transform import COORDINATES

SAMPLERS = ("nuts", "gibbs", "importance", "independent")
PARAMETERISATIONS = ("marginal", *FORMS, *HYBRIDS, LEARNT)


def choice(value: object, allowed: Sequence[str], what: str) -> str:
    """One of `allowed`, which may be spelt the American way or with hyphens."""
    name = (
        str(value).lower().replace("-", "_").replace("non_", "non").replace("centered", "centred")
    ).replace("learned", "learnt")
    if name not in allowed:
        raise ValueError(f"{what} should be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return name


def _parameterisation(given: object, allowed: Sequence[str] = ("auto", *PARAMETERISATIONS)) -> Any:
    if isinstance(given, Partial):
        return given
    if isinstance(given, Mapping) and "auto" in allowed:
        return {name: _parameterisation(form, tuple(FORMS)) for name, form in given.items()}
    return choice(given, allowed, "parameterisation" if "auto" in allowed else "A component's form")


def _in_words(form: object) -> object:
    if isinstance(form, dict):
        return {name: _in_words(each) for name, each in form.items()}
    return "partial" if isinstance(form, Partial) else form


@dataclass(frozen=True)
class Method:
    sampler: str
    parameterisation: Parameterisation
    coordinates: str
    target_accept: float | None
    # The user left the choice open, so a run that mixes badly or diverges is repeated with
    # more care.
    on_trial: bool = False
    sweeps: int = 1  # of the collapsed sampler, for each draw. More also means more care.
    signed: bool = False  # see `ParameterTransform.softened`

    @classmethod
    def of(
        cls,
        sampler: str,
        form: Parameterisation,
        coordinates: str,
        target_accept: float | None = None,
    ) -> "Method":
        if target_accept is not None and not 0 < target_accept < 1:
            raise ValueError(f"target_accept should lie between 0 and 1, not {target_accept}.")
        return cls(
            choice(sampler, ("auto", *SAMPLERS), "sampler"),
            _parameterisation(form),
            choice(coordinates, ("auto", *COORDINATES), "coordinates"),
            None if target_accept is None else float(target_accept),
        )

    def settled(
        self, sampler: str, parameterisation: Parameterisation, coordinates: str = "natural"
    ) -> "Method":
        """With these in the place of each "auto"."""
        picks: dict[str, Any] = {
            "sampler": sampler,
            "parameterisation": parameterisation,
            "coordinates": coordinates,
        }
        return dataclasses.replace(
            self, **{k: v for k, v in picks.items() if getattr(self, k) == "auto"}
        )

    def tried(self) -> "Method":
        return dataclasses.replace(self, on_trial=self.sampler == "auto" and not self.target_accept)

    @property
    def is_hybrid(self) -> bool:
        return isinstance(self.parameterisation, str) and self.parameterisation in HYBRIDS

    @property
    def is_learnt(self) -> bool:
        return self.parameterisation == LEARNT

    @property
    def is_fixed(self) -> bool:
        """Whether it has one path form, which owes nothing to the data."""
        given = self.parameterisation
        forms = given.values() if isinstance(given, dict) else [given]
        return all(form in FORMS and form != "partial" for form in forms)

    @property
    def a_form(self) -> Parameterisation:
        """Its form or, if it moves between forms, one of them."""
        return "centred" if self.is_hybrid or self.is_learnt else self.parameterisation

    def describe(self) -> dict[str, object]:
        kept = {
            name: value
            for name, value in vars(self).items()
            if name not in ("on_trial", "signed", "sweeps")
        }
        return kept | {"parameterisation": _in_words(self.parameterisation)}
