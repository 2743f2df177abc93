"""Priors that need no PyMC import. Their keywords are PyMC's, whose `.dist` objects work too."""

from bayes_ssm.parameters.derived import OnLog, OnPrecision, OnVariance, Stretched
from bayes_ssm.parameters.prior import (
    Beta,
    Cauchy,
    Exponential,
    Gamma,
    HalfCauchy,
    HalfNormal,
    HalfStudentT,
    InverseGamma,
    Laplace,
    LogNormal,
    Normal,
    StudentT,
    TruncatedNormal,
    Uniform,
)

__all__ = [
    "Beta",
    "Cauchy",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "HalfStudentT",
    "InverseGamma",
    "Laplace",
    "LogNormal",
    "Normal",
    "OnLog",
    "OnPrecision",
    "OnVariance",
    "Stretched",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
]
