"""Estimate the effect of an intervention, against a forecast made from before it.

bayes-ssm impact seatbelts --column drivers --log --model "level + seasonal(12)" --at 1983-02
"""

import argparse
import math
from pathlib import Path

from bayes_ssm.cli import messages, options
from bayes_ssm.cli.folder import Folder, default_path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--at", required=True, metavar="DATE", help="the first time affected")
    parser.add_argument("--until", metavar="DATE", help="the last time to compare")
    options.add_out(parser, "out/FILE-COLUMN-impact")
    options.add_model(parser)
    options.add_sampling(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import impact
    from bayes_ssm.cli import inputs, outputs, report
    from bayes_ssm.workflow.reports.impact import body

    model = options.model(args)
    y, X, _ = inputs.read_series(args, model.columns)
    path = args.out or default_path(Path(args.file).stem, str(y.name), "impact")
    page = report.report_name(path, "impact")
    folder = Folder(path, [page, "effect.csv", "impact.csv", "impact.png"])
    result = impact(model, y, X, at=args.at, until=args.until, **options.sampling(args))
    with folder.writing() as draft:
        outputs.write_csv(result.summary().rename_axis("effect"), draft / "effect.csv")
        outputs.write_csv(result.by_time(), draft / "impact.csv")
        outputs.write_figure(result.plot(), draft / "impact.png")
        found = body(result.fit, result.counterfactual, result.observed, messages.for_shell)
        report.write_run(draft / page, f"Effect on {y.name}", found, args, result.fit.seed)
    print(messages.for_shell(repr(result)))
    if raw := inputs.unlogged(str(y.name)):
        average = result.summary()[["median", "lower", "upper"]].iloc[0].map(math.expm1)
        print("\nThat is a change in {} of {:+.1%} ({:+.1%} to {:+.1%}).".format(raw, *average))
    print(f"\n{folder}")
