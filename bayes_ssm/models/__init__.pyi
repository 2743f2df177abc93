# A line here makes a name public. Its module is imported on first use.
from .factor_arch.model import FactorARCH as FactorARCH
from .hidden_markov.model import HiddenMarkov as HiddenMarkov
from .loading import load as load
from .mixture_sv.model import MixtureSV as MixtureSV
from .nonlinear.model import Nonlinear as Nonlinear
from .nonparametric.model import NonparametricRegression as NonparametricRegression
from .online_sv.model import OnlineSV as OnlineSV
from .realised.model import RealisedVariance as RealisedVariance
from .score_driven.model import ScoreDriven as ScoreDriven
from .state_space.model import StateSpace as StateSpace
