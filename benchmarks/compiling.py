"""The seconds of compiling in the first fit after installing, for each kind of model."""

import tempfile
import time
import warnings

import harness


def work(name):
    from bayes_ssm.inference.chains import Stopwatch
    from bayes_ssm.workflow.warming import cases

    warnings.simplefilter("ignore")
    model, y, X = cases()[name]
    began = time.perf_counter()
    with Stopwatch() as clock:
        model.fit(y, X, seed=1, progress=False)
    harness.report(compiling=time.perf_counter() - began - clock.seconds)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("names", nargs="*", help="some kinds; by default all")
    arguments, rows = parser.parse_args(), []
    if arguments.worker:
        work(**arguments.worker)
        raise SystemExit
    from bayes_ssm.workflow.warming import cases

    for name in arguments.names or (["score-driven"] if arguments.quick else cases()):
        with tempfile.TemporaryDirectory() as caches:
            rows.append(
                [name, harness.in_process(__file__, {"name": name}, caches=caches)["compiling"]]
            )
    harness.print_machine()
    harness.print_table(["kind", "seconds of compiling (target 20)"], rows)
