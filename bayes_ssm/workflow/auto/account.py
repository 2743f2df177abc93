"""What was chosen, in words and as a call."""

import re

import numpy as np

from bayes_ssm.models.base import Model
from bayes_ssm.results.report import words
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.auto.fitting import Average
from bayes_ssm.workflow.auto.pool import INTERMITTENT, SCALES

MATERIAL = 0.1  # the weight from which a candidate's sampling matters
FEWEST_EFFECTIVE, WORST_R_HAT = 50, 1.1  # a forecast needs less of the draws than a summary does

MEANINGS = {
    "level": "a level that wanders",
    "drift": "a level that wanders about a steady drift",
    "damped trend": "a trend whose slope fades",
    "trend": "a trend whose slope changes slowly",
    "mean reversion": "a series that returns to its mean",
    "cycle": "a series that swings about its mean",
    "level and swings": "a level that wanders, with swings about it that fade",
    "level and cycle": "a level that wanders, with swings about it that fade",
    "airline ARIMA": "Box and Jenkins' seasonal ARIMA",
    "ARIMA with drift": "an ARIMA whose growth returns to a steady rate",
    "seasonal ARIMA with drift": "a seasonal ARIMA whose growth returns to a steady rate",
    "steady counts": "counts at a steady rate",
    "mean-reverting counts": "counts whose rate returns to its mean",
    "moving counts": "counts whose rate wanders",
}


def _meaning(name: str) -> str:
    scale = next((x for x in SCALES.values() if x and name.endswith(x)), "")
    plain = name.removesuffix(scale).removeprefix("robust ")
    tails = ", with heavy tails for its outliers" * name.startswith("robust ")
    return MEANINGS[plain] + f",{scale}" * bool(scale) + tails


def sentences(average: Average) -> list[str]:
    said, data, weights = [], average.data, average.weights
    if average.found is not None:
        periods = [f"the {x}" if isinstance(x, str) else f"{x} steps" for x in average.found]
        pattern = f"a pattern over {words.listed(periods)}" if periods else "no seasonal pattern"
        said.append(f"{data.name} shows {pattern}.")
    if any(name.endswith("counts") for name in weights):
        zeros = np.mean(data.y[data.seen] == 0)
        sparse = f", and intermittent: {zeros:.0%} are zero" * bool(zeros >= INTERMITTENT)
        said.append(f"Its values are counts{sparse}.")
    name, weight = next(iter(weights.items()))
    if len(weights) == 1:
        return [*said, f"The one candidate that suits it is {_meaning(name)}."]
    share = f"{weight:.0%}" if weight < 0.995 else "nearly all"
    return [
        *said,
        f"The forecast averages {len(weights)} candidates. The leading one, with {share} of the "
        f"weight, is {_meaning(name)}.",
    ]


def whose(average: Average) -> str:
    name = average.shown
    if average.fits[name] is average.leader:
        return "The parameters, components and residuals are the leading candidate's."
    return f"An ARIMA has no separate components, so the details are those of {name!r}."


def call(model: Model) -> str:
    """Python that makes it, after `import bayes_ssm as bs`."""
    from bayes_ssm import priors

    def qualified(found: re.Match[str]) -> str:
        before, name = found["before"] or "", found["name"]
        if not name:  # text in quotes
            return found[0]
        is_prior = name in dir(priors) and before != "family="
        return f"{before}bs.{'priors.' * is_prior}{name}("

    quotes = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
    return re.sub(rf"{quotes}|(?P<before>family=)?\b(?P<name>[A-Z]\w*)\(", qualified, repr(model))


def doubts(average: Average) -> list[str]:
    """About the draws of candidates other than the one shown, which has its own."""
    poor = []
    for name, weight in average.weights.items():
        if weight >= MATERIAL and name != average.shown:
            table = draws_of(average.fits[name]).convergence
            if table.ess_bulk.min() < FEWEST_EFFECTIVE or table.r_hat.max() > WORST_R_HAT:
                poor.append(f"{name!r} ({weight:.0%})")
    if not poor:
        return []
    return [
        f"Part of the forecast rests on draws that mixed badly, those of {words.listed(poor)}. "
        "Ask for more draws."
    ]
