"""List the bundled data sets, whose names may stand for FILE."""

import argparse
import textwrap


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this one as CSV")


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.data import datasets

    if args.name:
        table = datasets.load(args.name)
        print(table.to_csv(index=table.index.name is not None, lineterminator="\n"), end="")
        return
    for name in datasets.names():
        print(f"{name}: {', '.join(datasets.load(name).columns)}")
        print(textwrap.indent(textwrap.fill(datasets.describe(name), 96), "    "))
