"""Each observation's law given the terms, from which leaving it out is estimated."""

import numpy as np

from bayes_ssm.families.normal import Normal
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.blocks import Errors
from bayes_ssm.models.nonparametric.additive.categories import STEP
from bayes_ssm.models.nonparametric.additive.likelihood import logpdf
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.posterior.conditional import Conditional


def _given_neighbours(sample: Sample, block: Errors) -> tuple[np.ndarray, np.ndarray]:
    """How far each error is from its mean given those at other times, and its variance."""
    errors = sample.own(block)
    parts = [
        (rows, np.reshape(factor, (-1, 1))) for rows, factor in block.prior(sample.values).parts
    ]
    shocks = sum(factor * (errors @ rows.T) for rows, factor in parts)
    precision = sum(factor**2 * rows.power(2).sum(axis=0) for rows, factor in parts) + 0 * errors
    return sum(factor * (shocks @ rows) for rows, factor in parts) / precision, 1 / precision


def given_others(sample: Sample, rng: np.random.Generator) -> Conditional:
    design, errors = sample.design, sample.layout.errors
    family, columns, words = (
        design.specification.family,
        design.columns,
        "each value given the terms",
    )
    signal, given = sample.signal(columns, rng), sample.given(columns, rng)
    if errors is not None and type(family) is Normal:  # else a row's own error would all but fix it
        away, variance = (
            x[:, columns[STEP].astype(int)] for x in _given_neighbours(sample, errors)
        )
        signal, words = signal - away, f"{words} and the errors at other times"
        given["log_scale"] = np.log(np.exp(2 * given["log_scale"]) + variance) / 2

    def in_given_order(values: np.ndarray) -> np.ndarray:
        found = np.full((len(values), len(design.data.y)), np.nan)
        found[:, design.rows] = values
        return found

    return Conditional(
        in_given_order(np.asarray(logpdf(family, design.y, signal, given))),
        lambda rng: in_given_order(noise.draw(family, signal, given, rng)),
        "loo",
        words,
    )
