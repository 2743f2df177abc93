"""The user's choice of how to explore a posterior."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayes_ssm.graph.chart import COORDINATES

SAMPLERS = ("nuts",)


def choice(value: Any, allowed: Sequence[str], what: str) -> str:
    """One of `allowed`, which may be spelt the American way or with hyphens."""
    name = (
        str(value).lower().replace("-", "_").replace("non_", "non").replace("centered", "centred")
    )
    if name not in allowed:
        raise ValueError(f"{what} should be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return name


@dataclass(frozen=True)
class Method:
    sampler: str
    parameterisation: Any
    coordinates: str
    target_accept: float | None

    @classmethod
    def of(
        cls, sampler: str, form: Any, coordinates: str, target_accept: float | None = None
    ) -> "Method":
        if target_accept is not None and not 0 < target_accept < 1:
            raise ValueError(f"target_accept should lie between 0 and 1, not {target_accept}.")
        return cls(
            choice(sampler, ("auto", *SAMPLERS), "sampler"),
            choice(form, ("auto", "marginal"), "parameterisation"),
            choice(coordinates, ("auto", *COORDINATES), "coordinates"),
            target_accept,
        )

    def settled(
        self, sampler: str, parameterisation: Any, coordinates: str = "natural"
    ) -> "Method":
        """With these in the place of each "auto"."""
        picks = {
            "sampler": sampler,
            "parameterisation": parameterisation,
            "coordinates": coordinates,
        }
        return dataclasses.replace(
            self, **{k: v for k, v in picks.items() if getattr(self, k) == "auto"}
        )

    def describe(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
