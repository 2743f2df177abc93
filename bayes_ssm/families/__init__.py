"""The families. A line here registers one with `bayes_ssm`, saved fits and the command line."""

from bayes_ssm.families.normal import Normal as Normal
