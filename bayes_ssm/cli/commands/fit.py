"""Fit a model to a series, and forecast it.

bayes-ssm fit seatbelts --column drivers --log \\
    --model "level + seasonal(12) + regression(law, log(PetrolPrice))"
bayes-ssm fit airline --log --model "trend + seasonal(12, sigma=0)" --forecast 24
"""

import argparse
import warnings
from pathlib import Path

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import default_path


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-COLUMN")
    options.add_model(parser)
    options.add_forecast(parser)
    options.add_sampling(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import FitWarning
    from bayes_ssm.cli import inputs, outputs
    from bayes_ssm.data.observations import prepare

    model = options.model(args)
    y, X, later = inputs.read_series(args, model.columns)
    steps, future = inputs.read_future(
        args, prepare(y, X, model.columns, absent=args.absent), later
    )
    folder = outputs.fit_folder(args.out or default_path(Path(args.file).stem, str(y.name)), steps)
    warnings.simplefilter("ignore", FitWarning)  # they are printed with the fit
    outputs.publish_fit(model.fit(y, X, **options.sampling(args)), steps, future, folder, args)
