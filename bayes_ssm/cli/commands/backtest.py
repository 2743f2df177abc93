"""Score forecasts from rolling origins, to choose between models.

bayes-ssm backtest airline --log --model "level + seasonal(12)" --model "trend + seasonal(12)"
"""

import argparse
from pathlib import Path

from bayes_ssm.cli import messages, options
from bayes_ssm.cli.folder import Folder, default_path

_COUNTS = {
    "horizon": "steps to forecast from each origin (default: one period)",
    "origins": "how many origins (default: 10)",
    "step": "steps between origins (default: 1)",
    "period": "of the seasonal naive forecast (default: from the dates)",
}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-COLUMN-backtest")
    options.add_model(parser, several=True)
    group = parser.add_argument_group("the backtest")
    for name, text in _COUNTS.items():
        count = options.whole(1, options.MAX_STEPS)
        group.add_argument(f"--{name}", type=count, metavar="N", help=text)
    group.add_argument(
        "--level", type=float, default=0.9, metavar="P", help="of the intervals (default: 0.9)"
    )
    options.add_together(parser.add_argument_group("several series"), parser)
    options.add_place(parser)
    options.add_sampling(parser)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import backtest
    from bayes_ssm.cli import inputs, outputs, report
    from bayes_ssm.workflow.backtest import page_body
    from bayes_ssm.workflow.scores import by_horizon

    models = {
        text or "model": options.model(argparse.Namespace(**vars(args) | {"model": text}))
        for text in args.model or [None]
    }
    columns = dict.fromkeys(name for model in models.values() for name in model.columns)
    y, X, _ = inputs.read_series(args, list(columns))
    path = args.out or default_path(Path(args.file).stem, inputs.name_of(y), "backtest")
    page = report.report_name(path, "backtest")
    folder = Folder(path, [page, "backtest.csv", "scores.csv", "backtest.png"])
    counts = {name: value for name in _COUNTS if (value := getattr(args, name))}
    with options.place(args) as place:
        result = backtest(
            models, y, X, level=args.level, **counts, **place, **options.sampling(args)
        )
    with folder.writing() as draft:
        outputs.write_csv(result.summary(), draft / "backtest.csv")
        outputs.write_csv(result.scores, draft / "scores.csv")
        outputs.write_figure(result.plot(), draft / "backtest.png")
        found = page_body(result, messages.for_shell)
        report.write_run(draft / page, f"Backtest of {result.name}", found, args, result.seed)
    print(messages.for_shell(repr(result)))
    print(f"\nCRPS by horizon\n{outputs.show(by_horizon(result.summary()))}\n\n{folder}")
