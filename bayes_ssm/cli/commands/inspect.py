"""Show how a file is understood: its format, shape, dates and columns."""

import argparse

from bayes_ssm.cli import messages, options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_ssm.cli.inputs import locate
    from bayes_ssm.data.reader import inspect_table

    print(messages.for_shell(str(inspect_table(locate(args.file), **options.reader(args)))))
