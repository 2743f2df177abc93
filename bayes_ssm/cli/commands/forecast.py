"""Forecast from a saved fit.

bayes-ssm forecast out/airline-log_passengers/fit.nc --steps 24
bayes-ssm forecast out/macro-together --steps 8 --given scenario.csv
"""

import argparse

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder

STEPS = 12


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_fit(parser)
    options.add_out(parser, "forecast, beside FIT")
    options.add_seed(parser)
    options.add_forecast(parser, "--steps")
    parser.add_argument(
        "--given", metavar="FILE", help="future values of some series, on which to condition"
    )
    options.add_reader(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.cli import inputs, outputs
    from bayes_ssm.results.result import draws_of

    fit = inputs.saved_result(args.fit)
    if args.forecast == 0:
        raise ValueError("--steps should be 1 or more.")
    if args.forecast is None and args.future is None:
        args.forecast = STEPS
    steps, future = inputs.read_future(args, draws_of(fit).problem.data)
    folder = Folder(args.out or args.fit.parent / "forecast", outputs.FORECAST_FILES)
    if args.given is None:
        forecast = outputs.make_forecast(fit, steps, future, args.seed)
    else:
        given = inputs.read_given(args, draws_of(fit).problem.data)
        forecast = fit.conditional_forecast(steps, given, future, seed=args.seed)
    with folder.writing() as draft:
        outputs.write_forecast(forecast, draft)
    print(f"{outputs.forecast_text(forecast)}\n\n{folder}")
