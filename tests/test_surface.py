"""The public names, which can never be withdrawn.

After a deliberate addition, `python tests/test_surface.py` rewrites surface.txt.
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path
from types import ModuleType

import bayes_ssm as bs
from bayes_ssm.cli import _parser
from bayes_ssm.components.latent import Latent
from bayes_ssm.models.base import Model
from bayes_ssm.models.hidden_markov import results as markov
from bayes_ssm.models.nonlinear import results as nonlinear
from bayes_ssm.models.nonparametric.results import estimate, fit, prediction
from bayes_ssm.models.nonparametric.samplers.conjugate import BayesFactor
from bayes_ssm.models.score_driven import estimate as score_estimate
from bayes_ssm.models.score_driven import fit as score_fit
from bayes_ssm.models.state_space.non_gaussian import results as latent
from bayes_ssm.parameters.stored import Stored
from bayes_ssm.results import variation
from bayes_ssm.results.report.advice import Advice
from bayes_ssm.stats.control import controller, policy
from bayes_ssm.stats.markov import results, stream
from bayes_ssm.workflow.auto.fit import AutoFit

SNAPSHOT = Path(__file__).with_name("surface.txt")
DOCS = Path(__file__).parents[1] / "docs"

# Users are given these, and never name them.
RETURNED = [
    *(latent.LatentFit, latent.LatentEstimate, markov.MarkovFit, markov.MarkovEstimate),
    *(score_fit.ScoreFit, score_estimate.ScoreEstimate),
    *(fit.CurveFit, estimate.CurveEstimate, prediction.Prediction, BayesFactor),
    *(variation.Variation, controller.Controller, policy.ControlRun, stream.ChainStream),
    *(results.StateProbabilities, results.StatePath, results.BaumWelch),
    *(type(bs.stats.cramer_von_mises()), Latent),
    Advice,
    *(nonlinear.NonlinearFit, nonlinear.NonlinearEstimate),
    AutoFit,
]
# Users name these, but do not make them.
RESULTS = """Backtest Bootstrap Estimate FilteredStates Fit FitWarning Forecast ForecastErrors
Impact ImpulseResponse ManyFits Mixing MixingStudy SeasonalAdjustment stats.ControlRule
Decomposition News RiskBacktest"""


def public(module=bs, prefix=""):
    for name in dir(module):
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            assert not prefix, f"{prefix}{name} is public by accident"
            yield from public(value, f"{name}.")
        elif not name.startswith("_"):
            yield prefix + name, value


def signature(function):
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def members(cls):
    """Its methods and attributes, less those that a public base lists."""
    bases = {bs.Fit, bs.Estimate, bs.Forecast, Model} & set(cls.__mro__[1:])
    listed = {x for base in bases for x in base.__mro__}
    names = set()
    for base in set(cls.__mro__) - listed - {Stored}:
        if base.__module__.startswith("bayes_ssm"):
            assigned = re.findall(r"(?m)^ +(self\.[\w., ]+)(?::.*)? = ", inspect.getsource(base))
            names |= {*vars(base), *inspect.get_annotations(base)}
            names |= set(re.findall(r"self\.(\w+)", " ".join(assigned)))
    if issubclass(cls, Model) and cls is not Model:  # its fields are in its signature
        names -= {field.name for field in dataclasses.fields(cls)}
    for name in sorted(name for name in names if not name.startswith("_")):
        value = getattr(cls, name, None)
        yield name + (signature(value) if callable(value) else "")


def surface():
    for name, value in [*public(), *((f"<{x.__name__}>", x) for x in [Model, *RETURNED])]:
        yield name + ("" if name[0] == "<" or name in RESULTS.split() else signature(value))
        # The methods of a component, family or prior are for the package, and may change.
        if isinstance(value, type) and (issubclass(value, Model) or not issubclass(value, Stored)):
            yield from (f"    {member}" for member in members(value))
    commands = next(x for x in _parser()._actions if isinstance(x, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        flags = sorted(flag for action in command._actions for flag in action.option_strings)
        yield f"bayes-ssm {name} {' '.join(flags)}"


def test_the_surface_changes_only_on_purpose():
    assert list(surface()) == SNAPSHOT.read_text(encoding="utf-8").splitlines()


def test_the_page_lists_every_name_once():
    page = (DOCS / "api.md").read_text(encoding="utf-8")
    firsts = re.findall(r"(?m)^\| (`.*?) \|", page)
    assert sorted(re.findall("`(.+?)`", " ".join(firsts))) == sorted(dict(public()))


def test_the_pages_link_to_headings_that_exist():
    for page in ("api.md", "choosing.md", "format.md"):
        text = (DOCS / page).read_text(encoding="utf-8")
        for target, anchor in re.findall(r"\]\(([\w-]+\.md)#?(.*?)\)", text):
            headings = re.findall(r"(?m)^#+ (.*)", (DOCS / target).read_text(encoding="utf-8"))
            anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in ["", *anchors], f"{page}: {target}#{anchor}"


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n", encoding="utf-8")
