"""The numbers by which a copy of a result is known. As a script, it checks those of a pickle."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np


def numbers(result):
    found = [result.summary().to_numpy(), result.signal(draws=4).to_numpy()]
    if not hasattr(result, "predict") and not result.model.columns:
        found.append(result.forecast(2, draws=4).draws.to_numpy())
    if hasattr(result, "idata") and result.y.ndim == 1 and not result.model.columns:
        found.append(result.update(result.y.to_numpy()[-1:], progress=False).summary().to_numpy())
    return np.concatenate([each.ravel() for each in found])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (result, wanted) in pickle.loads(Path(sys.argv[1]).read_bytes()).items():
        np.testing.assert_allclose(numbers(result), wanted, rtol=1e-9, err_msg=name)
