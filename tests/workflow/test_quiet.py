"""A task is quiet, and no other thread is."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import bayes_ssm as bs
from bayes_ssm.data.layout import warn_user
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.workflow.executors import run_tasks


def noisy():
    warn_of(["a doubt"])
    warn_user("a caution")
    warnings.warn("another library's", FutureWarning, stacklevel=1)
    np.log(np.zeros(1))
    return "done"


def as_task(function):
    (outcome,) = run_tasks(function, [(0, ())], 1)
    return outcome.error or outcome.value


def test_a_task_is_quiet_even_where_warnings_are_errors():
    for _ in range(2):
        warnings.simplefilter("error")
        assert as_task(noisy) == "done"


def test_tasks_that_overlap_silence_only_themselves():
    began, may_end = ([threading.Event() for _ in range(2)] for _ in range(2))

    def work(k):
        began[k].set()
        assert may_end[k].wait(60)
        return noisy()

    with warnings.catch_warnings(record=True) as seen, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        jobs = []
        for k in range(2):
            jobs.append(pool.submit(as_task, lambda k=k: work(k)))
            assert began[k].wait(60)
        counts = []
        for k in range(2):  # the first in is the first out, so they do not nest
            noisy()
            may_end[k].set()
            assert jobs[k].result() == "done"
            counts.append(len(seen))
        noisy()
    assert [*counts, len(seen)] == [4, 8, 12]


def test_only_the_command_line_swaps_the_filters_of_the_process():
    root = Path(bs.__file__).parent
    users = [file for file in root.rglob("*.py") if "catch_warnings(" in file.read_text("utf-8")]
    assert users == [root / "cli" / "messages.py"], "Use bayes_ssm.data.quiet.quiet."
