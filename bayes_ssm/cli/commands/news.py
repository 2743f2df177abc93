"""Say why a nowcast moved between two saved fits: each release, each revision and the parameters.

bayes-ssm news out/macro-together/updated out/macro-together --series gdp
"""

import argparse

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_fit(parser)
    parser.add_argument("old", type=options.fit_path, metavar="OLD", help="the earlier fit")
    parser.add_argument("--series", required=True, metavar="NAME", help="the one that is nowcast")
    parser.add_argument("--at", metavar="DATE", help="default: that of its next value")
    parser.add_argument("--future", metavar="FILE", help="the regressors, up to a later --at")
    options.add_out(parser, "news, beside FIT")
    options.add_reader(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.cli import inputs, outputs
    from bayes_ssm.results.result import draws_of

    new, old = inputs.saved_result(args.fit), inputs.saved_result(args.old)
    data, logged = draws_of(new).problem.data, f"log({args.series})"
    series = logged if logged in (data.series or [data.name]) else args.series
    X = inputs.future_file(args, list(data.columns)) if args.future else None
    folder = Folder(args.out or args.fit.parent / "news", ["news.csv", "news.png"])
    found = new.news(old, series, at=args.at, X=X)
    with folder.writing() as draft:
        outputs.write_csv(found.summary().set_index("cause"), draft / "news.csv")
        outputs.write_figure(found.plot(), draft / "news.png")
    print(f"{found}\n\n{folder}")
