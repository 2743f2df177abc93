"""Backtest a model's one-step value at risk, on a series of returns.

bayes-ssm risk returns.csv --model intercept --family "t(variance=garch(1, 1))" --level 0.99
"""

import argparse
from pathlib import Path

from bayes_ssm.cli import messages, options
from bayes_ssm.cli.folder import Folder, default_path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--level", type=float, default=0.99, metavar="P", help="default: 0.99")
    parser.add_argument("--since", metavar="DATE", help="the first time to test (default: halfway)")
    parser.add_argument(
        "--step",
        type=options.whole(1, options.MAX_DRAWS),
        default=250,
        metavar="N",
        help="steps between estimates (default: 250)",
    )
    options.add_out(parser, "out/FILE-COLUMN-risk")
    options.add_model(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import backtest_risk
    from bayes_ssm.cli import inputs, outputs

    model = options.model(args)
    y, X, _ = inputs.read_series(args, model.columns)
    path = args.out or default_path(Path(args.file).stem, str(y.name), "risk")
    folder = Folder(path, ["risk.csv", "tests.csv", "risk.png"])
    found = backtest_risk(
        model, y, X, level=args.level, since=args.since, step=args.step, absent=args.absent
    )
    with folder.writing() as draft:
        outputs.write_csv(found.risk, draft / "risk.csv")
        outputs.write_csv(found.summary().rename_axis("of"), draft / "tests.csv")
        outputs.write_figure(found.plot(), draft / "risk.png")
    print(f"{messages.for_shell(repr(found))}\n\n{folder}")
