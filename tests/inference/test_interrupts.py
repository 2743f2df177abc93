"""Ctrl-C before there are draws to keep, as a real signal to a process of the test's own."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")

COMMAND = """
import os, signal, sys, threading
from bayes_ssm.cli import main
from bayes_ssm.inference import nuts

signal.signal(signal.SIGINT, signal.default_int_handler)
usual = nuts.run_nutpie

def run_nutpie(*args, **options):
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    return usual(*args, **options)

nuts.run_nutpie = run_nutpie
sys.exit(main(sys.argv[1:]))
"""


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=600)


def test_each_sampler_ends_at_once():
    done = python(Path(__file__).with_name("interrupted.py"))
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert [ending for _, ending, _ in rows] == ["KeyboardInterrupt"] * 9, rows
    assert max(float(seconds) for *_, seconds in rows) < 5, rows


def test_a_command_ends_with_one_word_and_no_files(tmp_path):
    options = ["--model", "level", "--sampler", "nuts", "--tune", "100000"]
    done = python("-c", COMMAND, "fit", "nile", *options, "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
    assert not list(tmp_path.iterdir())
