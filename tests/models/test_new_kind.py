"""A new kind of model is one folder and one line of registration."""

import subprocess
import sys
from pathlib import Path

import bayes_ssm as bs

FIT = """
import numpy as np, bayes_ssm as bs
y = bs.Walk().simulate(400, {"sigma": 2.0}, seed=1).y
size = np.sqrt(np.mean(np.diff(y) ** 2))
assert abs(bs.Walk().mle(y).params["sigma"] / size - 1) < 1e-6
fit = bs.Walk().fit(y, seed=1, progress=False)
assert abs(fit.summary().loc["sigma", "mean"] / size - 1) < 0.01 and not fit.warnings
assert abs(fit.forecast(4).summary().sd.iloc[-1] / (2 * size) - 1) < 0.05
fit.save("walk.nc")
print(fit.model, fit.forecast(4).summary(), fit.update([0.1 + y.iloc[-1]]).summary())
"""
LOAD = """
import bayes_ssm as bs
fit = bs.load("walk.nc")
print(fit.model, fit.forecast(4).summary(), fit.update([0.1 + fit.y.iloc[-1]]).summary())
"""


def test_it_fits_saves_and_loads_with_no_other_edit(tmp_path):
    real, package = Path(bs.__file__).parent, tmp_path / "bayes_ssm"
    registry = package / "models" / "__init__.pyi"
    registry.parent.mkdir(parents=True)
    lines = (real / "models" / "__init__.pyi").read_text()
    registry.write_text(lines + "from .toy.model import Walk as Walk\n")
    (package / "models" / "toy").symlink_to(Path(__file__).with_name("toy_kind"))
    for path in [*real.iterdir(), *(real / "models").iterdir()]:
        if not (link := package / path.relative_to(real)).exists() and path.name != "__pycache__":
            link.symlink_to(path)

    def run(script):
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = run(FIT)
    assert printed.startswith("Walk()")
    assert run(LOAD) == printed
