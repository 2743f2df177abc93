"""The families. A line here registers one with `bayes_ssm`, saved fits and the command line."""

from bayes_ssm.families.binomial import Binomial as Binomial
from bayes_ssm.families.egb2 import EGB2 as EGB2
from bayes_ssm.families.exponential import Exponential as Exponential
from bayes_ssm.families.gamma import Gamma as Gamma
from bayes_ssm.families.gb2 import GB2 as GB2
from bayes_ssm.families.gb2 import Burr as Burr
from bayes_ssm.families.ged import GED as GED
from bayes_ssm.families.negative_binomial import NegativeBinomial as NegativeBinomial
from bayes_ssm.families.normal import Normal as Normal
from bayes_ssm.families.poisson import Poisson as Poisson
from bayes_ssm.families.probit import Probit as Probit
from bayes_ssm.families.skew_t import SkewT as SkewT
from bayes_ssm.families.student_t import StudentT as StudentT
from bayes_ssm.families.tobit import Tobit as Tobit
from bayes_ssm.families.weibull import Weibull as Weibull
from bayes_ssm.families.zero_inflated import (
    ZeroInflatedNegativeBinomial as ZeroInflatedNegativeBinomial,
)
from bayes_ssm.families.zero_inflated import ZeroInflatedPoisson as ZeroInflatedPoisson
