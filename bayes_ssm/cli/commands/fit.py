"""Fit a model to a series, and forecast it.

bayes-ssm fit seatbelts --column drivers --log \\
    --model "level + seasonal(12) + regression(law, log(PetrolPrice))"
bayes-ssm fit airline --model auto --forecast 24
bayes-ssm fit airline --log --model "trend + seasonal(12, sigma=0)" --forecast 24
"""

import argparse
from pathlib import Path

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import default_path


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-COLUMN")
    options.add_model(parser)
    options.add_forecast(parser)
    many = parser.add_argument_group("many series").add_mutually_exclusive_group()
    many.add_argument("--by", metavar="COLUMN", help="the column that names each row's series")
    many.add_argument("--wide", action="store_true", help="each column of numbers is a series")
    options.add_together(many, parser)
    options.add_place(parser)
    options.add_sampling(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> int:
    from bayes_ssm import FactorARCH
    from bayes_ssm.cli import batch, inputs, outputs
    from bayes_ssm.models.base import read_data

    model = options.model(args)
    if args.by is not None or args.wide:
        return batch.fit_each(args, model)
    if args.workers or args.scheduler:
        raise ValueError("--workers and --scheduler are for many series. Add --by or --wide.")
    if isinstance(model, FactorARCH) and not args.together:
        raise ValueError("FactorARCH needs several series. Name them with --together.")
    y, X, later = inputs.read_series(args, model.columns)
    steps, future = inputs.read_future(args, read_data(model, y, X, args.absent), later)
    name = inputs.name_of(y)
    folder = outputs.fit_folder(args.out or default_path(Path(args.file).stem, name), steps)
    outputs.publish_fit(model.fit(y, X, **options.sampling(args)), steps, future, folder, args)
    if not (args.model or args.kind or args.scale or args.family or args.together):
        print("That model is a plain level. For one chosen to suit the series, add --model auto.")
    return 0
