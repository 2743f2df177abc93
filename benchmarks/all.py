"""Every timed benchmark, one after another. Leave the machine idle meanwhile.

The scripts that reproduce the papers' tables do not depend on the clock, and are not among them.
"""

import subprocess
import sys
import time
from pathlib import Path

import harness

SCRIPTS = {
    "state_space": [],
    "sizes": [],
    "start": [],
    "compiling": [],
    "scaling": [],
    "factor": [],
    "gibbs": [],
    "designs": ["auto"],
    "mixing": ["defaults"],
    "score_driven": [],
    "non_gaussian": [],
    "stochvol": [],
    "nonparametric": [],
    "additive": [],
    "particle": [],
    "hidden_markov": [],
    "bootstrap": [],
    "update": [],
    "many_series": [],
    "accuracy": [],
}

if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(SCRIPTS)}; by default all")
    arguments, failed = parser.parse_args(), []
    if unknown := set(arguments.names) - set(SCRIPTS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    for name in arguments.names or SCRIPTS:
        print(f"## {name}\n", flush=True)
        script, began = Path(__file__).with_name(f"{name}.py"), time.time()
        words = [*SCRIPTS[name], *["--quick"] * arguments.quick]
        if subprocess.run([sys.executable, script, *words]).returncode:
            failed.append(name)
        print(f"That took {time.time() - began:.0f} s.\n", flush=True)
    sys.exit(f"These failed: {', '.join(failed)}." if failed else 0)
