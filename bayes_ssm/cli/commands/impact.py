"""Estimate the effect of an intervention, against a forecast made from before it.

bayes-ssm impact seatbelts --column drivers --log --model "level + seasonal(12)" --at 1983-02
"""

import argparse
import math
import textwrap
from pathlib import Path

from bayes_ssm.cli import messages, options
from bayes_ssm.cli.folder import Folder, default_path

PLACEBO = "placebo.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--at", required=True, metavar="DATE", help="the first time affected")
    parser.add_argument("--since", metavar="DATE", help="the first time to compare (default: --at)")
    parser.add_argument("--until", metavar="DATE", help="the last time to compare")
    parser.add_argument(
        "--placebos",
        type=options.whole(0, 1000),
        default=5,
        metavar="N",
        help="false events to try at earlier times, each a fit (default: 5)",
    )
    options.add_out(parser, "out/FILE-COLUMN-impact")
    options.add_model(parser)
    options.add_together(parser.add_argument_group("several series"), parser)
    options.add_sampling(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import impact
    from bayes_ssm.cli import inputs, outputs, report
    from bayes_ssm.workflow.impact import page_body, placebos_of
    from bayes_ssm.workflow.reports.impact import say_placebos

    model = options.model(args)
    y, X, _ = inputs.read_series(args, model.columns)
    name = inputs.name_of(y)
    path = args.out or default_path(Path(args.file).stem, name, "impact")
    page = report.report_name(path, "impact")
    names = [page, "effect.csv", "impact.csv", "impact.png", PLACEBO]
    folder = Folder(path, names, outdated=[PLACEBO])
    window = {"at": args.at, "since": args.since, "until": args.until}
    result = impact(model, y, X, **window, **options.sampling(args))
    placebos, summary = placebos_of(result, args.placebos), result.summary()
    summary.index = summary.index.set_names([*summary.index.names[:-1], "effect"])
    with folder.writing() as draft:
        outputs.write_csv(summary, draft / "effect.csv")
        outputs.write_csv(result.by_time(), draft / "impact.csv")
        if not isinstance(placebos, str):
            outputs.write_csv(placebos, draft / PLACEBO)
        outputs.write_figure(result.plot(), draft / "impact.png")
        found = page_body(result, placebos, messages.for_shell)
        title = f"Effect on {', '.join(args.together or [name])}"
        report.write_run(draft / page, title, found, args, result.fit.seed)
    print(messages.for_shell(repr(result)))
    if raw := inputs.unlogged(name):
        average = summary[["median", "lower", "upper"]].iloc[0].map(math.expm1)
        print("\nThat is a change in {} of {:+.1%} ({:+.1%} to {:+.1%}).".format(raw, *average))
    for text in say_placebos(placebos):
        print("\n" + textwrap.fill(messages.for_shell(text), 100))
    print(f"\n{folder}")
