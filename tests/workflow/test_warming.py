import subprocess
import sys

from bayes_ssm.cli import main

FITS = """
import warnings
import numpy as np
from numba.core import event
import bayes_ssm as bs

warnings.simplefilter("ignore")
y = np.random.default_rng(0).normal(size=(60, 9))
parts, short = bs.Level() + bs.Seasonal(4), {"draws": 20, "tune": 20, "chains": 1}
with event.install_recorder("numba:compile") as compiling:
    for model, data in [
        (bs.StateSpace(parts), y[:, 0]),
        (bs.StateSpace(bs.Common(bs.AR(1))), y),
        (bs.StateSpace(bs.VAR(2), bs.Normal(0)), y[:, :3]),
        (bs.StateSpace(parts, bs.Poisson()), np.abs(y[:, 0]).round()),
        (bs.StateSpace(family=bs.StudentT(variance=bs.SV())), y[:, 0]),
        (bs.ScoreDriven(parts, bs.StudentT()), y[:, 0]),
        (bs.HiddenMarkov(2), y[:, 0]),
    ]:
        fit = model.fit(data, **short, seed=0, progress=False)
        fit.components(), fit.forecast(2), fit.residuals(), fit.update(data[:1], progress=False)
print(sorted({x.data["dispatcher"].py_func.__qualname__ for _, x in compiling.buffer}))
"""


def test_after_warming_a_new_process_compiles_nothing(capsys):
    assert main(["warm"]) == 0
    assert "kernels are compiled" in capsys.readouterr().out
    done = subprocess.run([sys.executable, "-c", FITS], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
