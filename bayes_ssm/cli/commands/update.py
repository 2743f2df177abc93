"""Add new observations to a saved fit.

FILE may hold only the new rows, or the whole series so far.

bayes-ssm update out/sales-units/fit.nc sales.csv --forecast 12
"""

import argparse

from bayes_ssm.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_fit(parser)
    options.add_out(parser, "updated, beside FIT")
    parser.add_argument("--column", metavar="NAME", help="default: that of the fit")
    parser.add_argument("--log", action="store_true", help="default: if the fit was made so")
    options.add_seed(parser)
    options.add_forecast(parser)
    options.add_file(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import Fit
    from bayes_ssm.cli import inputs, outputs
    from bayes_ssm.data.extension import extend
    from bayes_ssm.results.result import draws_of

    fit = inputs.saved_result(args.fit)
    if not isinstance(fit, Fit):
        raise ValueError(f"{args.fit} holds a maximum likelihood fit, which cannot be updated.")
    old = draws_of(fit).problem.data
    if old.series:
        args.together = list(old.series)
    else:
        args.log = args.log or inputs.unlogged(old.name) is not None
        args.column = args.column or inputs.unlogged(old.name) or old.name
    y, X, later = inputs.read_series(args, list(old.columns))
    data = extend(old, y, X, draws_of(fit).record.get("absent", "auto"))
    steps, future = inputs.read_future(args, data, later)
    folder = outputs.fit_folder(args.out or args.fit.parent / "updated", steps)
    updated = fit.update(y, X, seed=args.seed, progress=options.shows_progress())
    outputs.publish_fit(updated, steps, future, folder, args)
