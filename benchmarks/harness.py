"""What the benchmarks share: timing, effective sample sizes, other processes and tables.

It imports only the standard library at the top, so that a script can also be the worker that runs
under a peer's interpreter.
"""

import argparse
import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import time
import timeit
import venv
from pathlib import Path

RELEASE = "50e6ce2"
_MARK = "@result "


def options(description, *, peer=False):
    """A parser with `--quick`, the hidden `--worker`, and `--peer` if asked for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="only check that the script runs")
    parser.add_argument("--worker", type=json.loads, help=argparse.SUPPRESS)
    if peer:
        parser.add_argument("--peer", help="a Python that has the peer; by default one is made")
    return parser


def seconds_a_call(function, repeats=5):
    """The best of several timings, each long enough for the clock."""
    function()
    timer = timeit.Timer(function)
    calls, _ = timer.autorange()
    return min(timer.repeat(repeats, calls)) / calls


def smallest_ess(draws):
    """The smallest bulk ESS over a mapping of arrays (chain, draw, ...)."""
    import arviz as az
    import numpy as np

    found = []
    for x in map(np.asarray, draws.values()):
        for one in np.moveaxis(x.reshape(*x.shape[:2], -1), 2, 0):
            found.append(float(az.ess((one - one.mean()) / one.std(), method="bulk")))
    return min(found)


def peak_megabytes():
    """The most memory that this process has held."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def peer_python(given, *requirements):
    """`given`, or the interpreter of an environment with `requirements`, made on first use."""
    if given:
        return given
    home = Path.home() / ".cache" / "bayes_ssm" / "-".join(requirements)
    python, ready = home / ("Scripts" if os.name == "nt" else "bin") / "python", home / "ready"
    if not ready.exists():
        print(f"Installing {', '.join(requirements)} in {home}", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        ready.touch()
    return str(python)


def source(commit):
    """A folder that holds the package as it was at a commit of this repository."""
    home = Path.home() / ".cache" / "bayes_ssm" / commit
    if not (home / "bayes_ssm").exists():
        command = ["git", "-C", Path(__file__).parents[1], "archive", commit, "bayes_ssm"]
        packed = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(home, filter="data")
    return str(home)


def in_process(script, job, *, python=None, caches=None, source=None):
    """Run `script --worker JOB` in a new process, and return the dict that it reports.

    `caches` is a folder for Numba's and PyTensor's caches: an empty one makes a cold start. The
    result gains "wall", the seconds from the start of the process to the report's `finished`.
    `source` is a folder from which to import the package.
    """
    env = dict(os.environ) | ({"PYTHONPATH": source} if source else {})
    if caches is not None:
        env["NUMBA_CACHE_DIR"] = str(Path(caches) / "numba")
        env["PYTENSOR_FLAGS"] = f"base_compiledir={Path(caches) / 'pytensor'}"
    command = [python or sys.executable, str(script), "--worker", json.dumps(job)]
    began = time.time()
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    lines = [line for line in done.stdout.splitlines() if line.startswith(_MARK)]
    if done.returncode or not lines:
        raise RuntimeError(f"{job} failed:\n{done.stderr[-3000:]}")
    result = json.loads(lines[-1].removeprefix(_MARK))
    return result | {"wall": result["finished"] - began}


def report(**figures):
    """A worker's answer. Pass `finished=time.time()` from earlier to leave later work untimed."""
    print("\n" + _MARK + json.dumps({"finished": time.time()} | figures), flush=True)


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(header, rows):
    """Print a Markdown table, with floats to about three figures."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def print_machine():
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"{platform.system()} {platform.machine()}, {cores} cores, ", end="")
    print(f"Python {platform.python_version()}\n", flush=True)
