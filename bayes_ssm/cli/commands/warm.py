"""Compile every kernel now, so that no later fit waits for it.

Run it when you build a container or set up a cluster, as the user who will fit, or with
NUMBA_CACHE_DIR set to a folder that they share. The code suits the CPU that it was compiled on. For
machines that differ, set NUMBA_CPU_NAME=x86-64-v3 and an empty NUMBA_CPU_FEATURES, here and there.
"""

import argparse
import time


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-graphs", action="store_true", help="leave out what only `build` and PyMC use"
    )


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.workflow.warming import jobs

    for name, work in jobs(graphs=not args.no_graphs):
        began = time.perf_counter()
        work()
        print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)
    print("Every kernel is compiled.")
