"""Bayesian state space and score-driven time series models.

Names are imported on first use, so that `import bayes_ssm` costs nothing.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayes_ssm import priors as priors
    from bayes_ssm import stats as stats
    from bayes_ssm.components import *  # noqa: F403
    from bayes_ssm.data import datasets as datasets
    from bayes_ssm.data.reader import read_table as read_table
    from bayes_ssm.families import *  # noqa: F403
    from bayes_ssm.linear_gaussian.forms import Partial as Partial
    from bayes_ssm.models import *  # noqa: F403
    from bayes_ssm.models.nonparametric.terms import Smooth as Smooth
    from bayes_ssm.models.nonparametric.terms import Surface as Surface
    from bayes_ssm.models.state_space.starch.lm import arch_tests as arch_tests
    from bayes_ssm.pymc_graph.distribution import LinearGaussian as LinearGaussian
    from bayes_ssm.pymc_graph.egb2 import EGB2Distribution as EGB2Distribution
    from bayes_ssm.pymc_graph.long_memory import long_memory_model as long_memory_model
    from bayes_ssm.pymc_graph.markov import markov_loglike as markov_loglike
    from bayes_ssm.pymc_graph.steps import GibbsStep as GibbsStep
    from bayes_ssm.pymc_graph.steps import SimulationSmootherStep as SimulationSmootherStep
    from bayes_ssm.results.adjustment import SeasonalAdjustment as SeasonalAdjustment
    from bayes_ssm.results.decomposition import Decomposition as Decomposition
    from bayes_ssm.results.diagnostics import FitWarning as FitWarning
    from bayes_ssm.results.estimate import Estimate as Estimate
    from bayes_ssm.results.fit import Fit as Fit
    from bayes_ssm.results.forecast import Forecast as Forecast
    from bayes_ssm.results.news import News as News
    from bayes_ssm.results.prior_predictive import PriorPredictive as PriorPredictive
    from bayes_ssm.results.responses import ImpulseResponse as ImpulseResponse
    from bayes_ssm.results.sequential.filtered import FilteredStates as FilteredStates
    from bayes_ssm.stats import kalman as kalman
    from bayes_ssm.workflow.auto.model import Auto as Auto
    from bayes_ssm.workflow.backtest import Backtest as Backtest
    from bayes_ssm.workflow.backtest import backtest as backtest
    from bayes_ssm.workflow.bootstrap.forecasts import ForecastErrors as ForecastErrors
    from bayes_ssm.workflow.bootstrap.parameters import Bootstrap as Bootstrap
    from bayes_ssm.workflow.bootstrap.parameters import bootstrap as bootstrap
    from bayes_ssm.workflow.compare_models import compare_models as compare_models
    from bayes_ssm.workflow.impact import Impact as Impact
    from bayes_ssm.workflow.impact import impact as impact
    from bayes_ssm.workflow.loading import load as load
    from bayes_ssm.workflow.many import ManyFits as ManyFits
    from bayes_ssm.workflow.many import fit_many as fit_many
    from bayes_ssm.workflow.mixing.comparison import Mixing as Mixing
    from bayes_ssm.workflow.mixing.comparison import compare_mixing as compare_mixing
    from bayes_ssm.workflow.mixing.study import MixingStudy as MixingStudy
    from bayes_ssm.workflow.mixing.study import study_mixing as study_mixing
    from bayes_ssm.workflow.risk import RiskBacktest as RiskBacktest
    from bayes_ssm.workflow.risk import backtest_risk as backtest_risk

_MODULES = {
    "datasets": "data.datasets",
    "kalman": "stats.kalman",
    "priors": "priors",
    "stats": "stats",
}
_NAMES = {
    "SeasonalAdjustment": "results.adjustment",
    "EGB2Distribution": "pymc_graph.egb2",
    "Decomposition": "results.decomposition",
    "Estimate": "results.estimate",
    "FilteredStates": "results.sequential.filtered",
    "Fit": "results.fit",
    "FitWarning": "results.diagnostics",
    "Forecast": "results.forecast",
    "News": "results.news",
    "PriorPredictive": "results.prior_predictive",
    "GibbsStep": "pymc_graph.steps",
    "ImpulseResponse": "results.responses",
    "Partial": "linear_gaussian.forms",
    "SimulationSmootherStep": "pymc_graph.steps",
    "LinearGaussian": "pymc_graph.distribution",
    "Smooth": "models.nonparametric.terms",
    "Surface": "models.nonparametric.terms",
    "arch_tests": "models.state_space.starch.lm",
    "load": "workflow.loading",
    "markov_loglike": "pymc_graph.markov",
    "long_memory_model": "pymc_graph.long_memory",
    "read_table": "data.reader",
    "Auto": "workflow.auto.model",
    "Backtest": "workflow.backtest",
    "backtest": "workflow.backtest",
    "RiskBacktest": "workflow.risk",
    "backtest_risk": "workflow.risk",
    "Bootstrap": "workflow.bootstrap.parameters",
    "bootstrap": "workflow.bootstrap.parameters",
    "ForecastErrors": "workflow.bootstrap.forecasts",
    "compare_models": "workflow.compare_models",
    "Impact": "workflow.impact",
    "impact": "workflow.impact",
    "ManyFits": "workflow.many",
    "fit_many": "workflow.many",
    "Mixing": "workflow.mixing.comparison",
    "compare_mixing": "workflow.mixing.comparison",
    "MixingStudy": "workflow.mixing.study",
    "study_mixing": "workflow.mixing.study",
}
_REGISTRIES = ("components", "families", "models")  # every class in these is public


def _import(module: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{module}")


def _registered(registry: str) -> list[str]:
    return [name for name in dir(_import(registry)) if name[0].isupper()]


def __dir__() -> list[str]:
    return sorted([*_MODULES, *_NAMES, *(name for r in _REGISTRIES for name in _registered(r))])


def _lookup(name: str) -> object:
    if name in _MODULES:
        return _import(_MODULES[name])
    if name in _NAMES:
        return getattr(_import(_NAMES[name]), name)
    if name == "__all__":
        return __dir__()
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("bayes-ssm")
    if name[0].isupper():
        for registry in _REGISTRIES:
            if name in _registered(registry):
                return getattr(_import(registry), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a checker would take any name at all to exist
    __getattr__ = _lookup
