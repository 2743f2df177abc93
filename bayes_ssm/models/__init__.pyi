# A line here makes a name public. Its module is imported on first use.
from .factor_arch import FactorARCH as FactorARCH
from .hidden_markov import HiddenMarkov as HiddenMarkov
from .loading import load as load
from .mixture_sv import MixtureSV as MixtureSV
from .nonlinear import Nonlinear as Nonlinear
from .nonparametric import NonparametricRegression as NonparametricRegression
from .online import OnlineSV as OnlineSV
from .realised import RealisedVariance as RealisedVariance
from .score_driven import ScoreDriven as ScoreDriven
from .state_space import StateSpace as StateSpace
