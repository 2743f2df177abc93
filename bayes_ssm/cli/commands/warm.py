"""Compile every kernel now, so that no later fit waits for it.

Run it when you build a container or set up a cluster, as the user who will fit, or with
NUMBA_CACHE_DIR set to a folder that they share. The code suits the CPU that it was compiled on. For
machines that differ, set NUMBA_CPU_NAME=x86-64-v3 and an empty NUMBA_CPU_FEATURES, here and there.
"""

import argparse
import time


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.inference.progress import progress_bar
    from bayes_ssm.workflow.warming import jobs

    began, every = time.perf_counter(), jobs()
    with progress_bar(len(every), "Compiling", True) as show:
        for count, work in enumerate(every.values(), 1):
            work()
            show(count)
    print(f"All {len(every)} kernels are compiled. That took {time.perf_counter() - began:.0f} s.")
