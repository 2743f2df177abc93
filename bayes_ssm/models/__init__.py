"""The model classes, which wire the pieces together. Importing them all lets `load` find them."""

from bayes_ssm.models.factor_arch import FactorARCH as FactorARCH
from bayes_ssm.models.hidden_markov import HiddenMarkov as HiddenMarkov
from bayes_ssm.models.loading import load as load
from bayes_ssm.models.mixture_sv.model import MixtureSV as MixtureSV
from bayes_ssm.models.nonlinear import Nonlinear as Nonlinear
from bayes_ssm.models.nonparametric import NonparametricRegression as NonparametricRegression
from bayes_ssm.models.online import OnlineSV as OnlineSV
from bayes_ssm.models.realised.model import RealisedVariance as RealisedVariance
from bayes_ssm.models.score_driven import ScoreDriven as ScoreDriven
from bayes_ssm.models.state_space import StateSpace as StateSpace
