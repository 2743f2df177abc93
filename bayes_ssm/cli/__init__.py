"""The `bayes-ssm` command. Only the standard library is imported until a command runs."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from bayes_ssm.cli import messages
from bayes_ssm.cli.commands import COMMANDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(messages.version())
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayes-ssm", description="Bayesian models of time series.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"bayes_ssm.cli.commands.{name}")
        command = commands.add_parser(
            name,
            help=(module.__doc__ or name).splitlines()[0],
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # so that a new option breaks nobody's script
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 0, 2 for bad input, 130 if interrupted, and else 1."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser().parse_args(words or ["--help"])
    args.words, args.reading = words, []  # the reader leaves its notes there
    os.environ["MPLBACKEND"] = "agg"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with messages.shown_warnings() as args.warnings:
            return args.run(args) or 0
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if os.environ.get(messages.DEBUG):
            raise
        print(f"Error: {messages.explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, messages.EXPECTED) else 1
