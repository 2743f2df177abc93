"""The law of each observation given others, from which ArviZ's pointwise groups are made."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bayes_ssm.autodiff.special import LOG_ROOT_2PI

Pointwise: TypeAlias = Literal["loo", "one_step"]

WORDS = {
    "loo": "each value given all the others, with the states integrated out",
    "one_step": "each value given the past, with the states integrated out",
}


class Conditional(NamedTuple):
    """Arrays have a row a draw, and then the shape of y. `logpdf` is NaN where there is no law."""

    logpdf: np.ndarray
    draw: Callable[[np.random.Generator], np.ndarray] | None  # a new value from each law
    form: Pointwise  # which may not be the one that was asked for
    words: str = ""  # if `WORDS` does not say it all

    @property
    def method(self) -> str:
        return self.words or WORDS[self.form]


def normal(y: np.ndarray, error: np.ndarray, variance: np.ndarray, form: Pointwise) -> Conditional:
    """For laws that are normal, where y is `error` above each mean."""
    logpdf = -0.5 * (np.log(variance) + error * error / variance) - LOG_ROOT_2PI
    return Conditional(
        logpdf, lambda rng: y - error + np.sqrt(variance) * rng.standard_normal(error.shape), form
    )


def driven_by_data(found: Conditional) -> Conditional:
    """Said of a filter that y feeds: no value can be left out of it without changing the rest."""
    return found._replace(words="each value given the past, since the filter is driven by y")
