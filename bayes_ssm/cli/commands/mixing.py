"""Compare how well each sampler and parameterisation explores a posterior.

bayes-ssm mixing nile
bayes-ssm mixing airline --log --model "trend + seasonal(12)" \\
    --sampler gibbs --parameterisation centred,disturbance,marginal --budget 20

--sampler and --parameterisation take lists with commas. Left out, they are all that the model has.
Each run grows until it is measured, unless --draws fixes its length.
"""

import argparse
from pathlib import Path
from typing import Any

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder, default_path

FILES = ("mixing.csv", "ranking.csv", "agreement.csv", "efficiency.png", "autocorrelation.png")


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-COLUMN-mixing")
    options.add_model(parser)
    options.add_together(parser, parser)
    options.add_sampling(parser)
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="in all; 60 by default")
    for name in ("sampler", "parameterisation"):  # as `compare_mixing` spells them
        parser.add_argument(f"--{name}s", dest=name, help=argparse.SUPPRESS)
    options.add_series(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import compare_mixing
    from bayes_ssm.cli import inputs, messages, outputs, report
    from bayes_ssm.workflow.mixing.comparison import report_of

    model = options.model(args)
    keywords: dict[str, Any] = dict(options.sampling(args))
    for name in ("sampler", "parameterisation"):
        if name in keywords:
            keywords[f"{name}s"] = keywords.pop(name).replace(",", " ").split()
    y, X, _ = inputs.read_series(args, model.columns)
    name = "together" if args.together else str(y.name)
    path = args.out or default_path(Path(args.file).stem, name, "mixing")
    folder = Folder(path, [page := report.report_name(path, "mixing"), *FILES])
    mixing = compare_mixing(model, y, X, budget=args.budget, **keywords)
    named = {side: mixing.agreement[side].map(" ".join) for side in ("first", "second")}
    agreement = mixing.agreement.assign(**named).set_index(list(named))
    with folder.writing() as draft:
        outputs.write_csv(mixing.table, draft / "mixing.csv")
        outputs.write_csv(mixing.ranking, draft / "ranking.csv")
        outputs.write_csv(agreement, draft / "agreement.csv")
        outputs.write_figure(mixing.plot(), draft / "efficiency.png")
        outputs.write_figure(mixing.plot_autocorrelation(), draft / "autocorrelation.png")
        body = report_of(mixing, messages.for_shell)
        report.write_run(draft / page, f"Mixing on {name}", body, args, mixing.seed)
    print(messages.for_shell(repr(mixing)), f"\n{folder}", sep="\n")
