"""What the tests of the residuals found, in words."""

import numpy as np
import pandas as pd

LIMIT = 0.05
_FAULTS = {
    "serial correlation": ("They are serially correlated", "are serially correlated"),
    "normality": ("They are not normal", "are not normal"),
    "changing variance": ("Their variance changes over the sample", "change in variance"),
}


def _rows(tests: pd.DataFrame) -> list[tuple[str, str, str, float]]:
    """The series, if there are several, what was tested, the test and its p-value."""
    return [
        (*(key if isinstance(key, tuple) else ("", key)), test, pvalue)
        for key, test, pvalue in zip(tests.index, tests["test"], tests["pvalue"], strict=True)
    ]


def sentences(tests: pd.DataFrame | str) -> list[str]:
    """One for each test. `tests` may be the reason why there are none."""
    if isinstance(tests, str):
        return [f"They could not be tested. {tests}"]
    found = []
    for owner, name, test, pvalue in _rows(tests):
        failed = _FAULTS.get(name, [f"The test of {name} fails"])[0]
        verdict = failed if pvalue < LIMIT else f"No sign of {'non-' * (name == 'normality')}{name}"
        figure = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        undefined = f"The test of {name} is undefined."
        said = undefined if np.isnan(pvalue) else f"{verdict} ({test}, {figure})."
        found.append(f"{owner}: " * bool(owner) + said)
    return found


def faults(tests: pd.DataFrame) -> list[str]:
    """What the errors do wrong, each to follow the words "the errors"."""
    names = dict.fromkeys(name for _, name, _, pvalue in _rows(tests) if pvalue < LIMIT)
    return [_FAULTS.get(name, ("", f"show {name}"))[1] for name in names]
