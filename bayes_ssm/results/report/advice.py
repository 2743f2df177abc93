"""The model to try next, from what the residuals of this one show."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from bayes_ssm.data.quiet import quiet
from bayes_ssm.families import Normal
from bayes_ssm.results.report import words
from bayes_ssm.results.report.formulas import formula, quoted
from bayes_ssm.results.report.rules import ROUNDS, Draft
from bayes_ssm.results.report.story import Story
from bayes_ssm.results.result import ModelT, Specification

_Model = TypeVar("_Model", bound=Specification)


@dataclass(frozen=True, repr=False)
class Advice(Generic[ModelT]):
    """A model to try next, as `Fit.advice` gives it.

    Attributes
    ----------
    reasons : tuple of str
        A sentence for each change. Empty if the residuals suggest none.
    model
        The model with those changes, ready to fit.
    log : bool
        Whether to fit it to the logarithm of the series.
    options : str
        The same, for `bayes-ssm fit`. Empty if there is no change.
    """

    reasons: tuple[str, ...]
    model: ModelT
    log: bool = False
    options: str = ""

    def __repr__(self) -> str:
        if not self.reasons:
            return "There is no change to suggest."
        return "\n".join([*self.reasons, f"Try {self.model!r}{' on logs' * self.log}."])


def _model(draft: Draft, model: _Model) -> _Model:
    changes = {"components": draft.parts, "family": draft.family}
    scale = {} if draft.scale is None else {"scale": draft.scale}
    return dataclasses.replace(model, **changes, **scale)  # type: ignore[type-var]


def _attempt(rule: Callable[[Draft], str | None], draft: Draft) -> str | None:
    """A change that this kind of model refuses, on these data, is taken back."""
    before = list(draft.parts), draft.family, draft.scale, draft.log
    try:
        with quiet():
            if reason := rule(draft):
                model = _model(draft, draft.story.fit.model)
                calendar = dataclasses.replace(draft.data.calendar, cycles=None)
                model._bind(dataclasses.replace(draft.data, calendar=calendar)).check()  # noqa: SLF001
        return reason
    except (ValueError, TypeError):
        draft.parts, draft.family, draft.scale, draft.log = before
        return None


def advise(story: Story, model: _Model) -> Advice[_Model]:
    """For one series and a model made of components. Any other gets no change."""
    if len(story.series) != 1 or story.problem.data.series or "components" not in vars(model):
        return Advice((), model)
    draft, reasons = Draft(story), []
    for rules in ROUNDS if draft.seen.sum() > 11 else []:
        if reasons := [reason for rule in rules if (reason := _attempt(rule, draft))]:
            break
    if not reasons:
        return Advice((), model)
    options = {"--model": formula(draft.parts)}
    options |= {} if draft.family == Normal() else {"--family": formula([draft.family])}
    if draft.scale is not None:
        options |= {"--scale": formula(draft.scale)} if draft.scale else {"--kind": "score-driven"}
    flags = [f"{flag} {quoted(text)}" for flag, text in options.items()]
    if (transform := vars(model).get("transform")) is not None:
        flags.append(f"--transform {transform}")
    flags += ["--log"] * bool(draft.log or words.unlogged(draft.data.name))
    return Advice(tuple(reasons), _model(draft, model), draft.log, " ".join(flags))
