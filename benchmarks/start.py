"""A new process that imports bayes_ssm, or prints its help, against one that imports ArviZ."""

import subprocess
import sys
import time

import harness

COMMANDS = {
    "import arviz": ["-c", "import arviz"],
    "import bayes_ssm": ["-c", "import bayes_ssm"],
    "bayes-ssm --help": ["-m", "bayes_ssm", "--help"],
}


def seconds(words):
    began = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    repeats = 1 if harness.options(__doc__).parse_args().quick else 5
    harness.print_machine()
    best = {name: min(seconds(words) for _ in range(repeats)) for name, words in COMMANDS.items()}
    rows = [[name, each, each / best["import arviz"]] for name, each in best.items()]
    harness.print_table(["command", "seconds", "share of ArviZ's (target under 0.25)"], rows)
