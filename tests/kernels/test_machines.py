"""The kernels on other people's machines: long-lived, read-only, or with a CPU that is named."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayes_ssm as bs
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.kernels.traced import machine

TINY = """
import numpy as np
from bayes_ssm.autodiff.recursion import pointwise
from bayes_ssm.kernels import tape
from bayes_ssm.kernels.traced import machine
assert abs(pointwise(lambda x: [np.exp(x) * x + 1], np.ones(1))[0, 0] - np.e - 1) < 1e-15
print(machine.target_cpu(), tape.evaluate.stats.cache_path)
"""


def run(script, folder, **environment):
    usual = {key: x for key, x in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=usual | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_programs_are_compiled_for_the_cpu_that_numba_is_given(tmp_path):
    assert "('generic', '')" in run(TINY, tmp_path, NUMBA_CPU_NAME="generic")


@pytest.fixture
def read_only(tmp_path):
    """A copy of the package and a home in which no folder can be made, even by root."""
    real = Path(bs.__file__).parent
    for path in real.rglob("*.py*"):
        if "__pycache__" not in path.parts:
            (copy := tmp_path / "bayes_ssm" / path.relative_to(real)).parent.mkdir(
                parents=True, exist_ok=True
            )
            copy.write_bytes(path.read_bytes())
            copy.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "temp").mkdir()
    return {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temp")}


def test_a_read_only_install_caches_in_a_private_temporary_folder(read_only, tmp_path):
    folder = tmp_path / "temp" / f"bayes_ssm-{os.getuid()}"
    assert str(folder) in run(TINY, tmp_path, **read_only)
    folder.chmod(0o777)  # others could now plant code in it
    printed = run(TINY, tmp_path, **read_only)
    assert str(folder) not in printed
    assert "Set NUMBA_CACHE_DIR" in printed


def scaled(factor):
    recursion = Recursion(0)
    return recursion.compile([], Step([], recursion.series(np.ones(3)) * factor))


def test_code_is_freed_unless_its_address_is_held():
    held, before = scaled(0.123).address, len(machine._LIVE)
    for i in range(3 * machine._RECENT.maxlen):
        assert scaled(1.5 + i).address
    gc.collect()
    assert len(machine._LIVE) <= before + machine._RECENT.maxlen
    assert held.code in machine._LIVE.values()
    assert scaled(0.123).address == held


def fit_new_series(model, seeds):
    for seed in seeds:
        y = np.random.default_rng(seed).standard_t(4, 40).cumsum()
        model.fit(y, draws=20, tune=50, chains=1, seed=1, progress=False).forecast(2)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_a_new_series_compiles_nothing(monkeypatch):
    model = bs.ScoreDriven(bs.Level(), bs.StudentT())
    fit_new_series(model, [0])
    monkeypatch.setattr(machine, "_Code", lambda source: pytest.fail("It compiled."))
    fit_new_series(model, [1, 2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("start", ["estimate", "first"])  # the second puts y in the code
def test_a_thousand_fits_keep_memory_flat(start):
    import psutil

    model = bs.ScoreDriven(bs.Level(), bs.StudentT(), start=start)
    fit_new_series(model, range(100))
    gc.collect()
    before = psutil.Process().memory_info().rss
    fit_new_series(model, range(100, 1100))
    gc.collect()
    print(f"{(grown := psutil.Process().memory_info().rss - before) / 1e6:.1f} MB")
    assert grown < 30e6
