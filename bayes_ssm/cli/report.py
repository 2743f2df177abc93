"""report.html: a page of `results.report`, with how the file was read and the command."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from bayes_ssm.cli.messages import for_shell, version
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.report import page
from bayes_ssm.results.report.formulas import quoted
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.sections import FitPage
from bayes_ssm.results.report.views import page_of

REPORT = "report.html"


def command_of(args: argparse.Namespace, seed: int) -> str:
    """The command that repeats this run."""
    words = ["bayes-ssm", *args.words, *["--seed", str(seed)] * (args.seed is None)]
    return " ".join(map(quoted, words))


def report_name(folder: str | Path, command: str) -> str:
    """Another command's report takes its own name, where the usual one is that of a fit."""
    has_fit = any((Path(folder).expanduser() / x).exists() for x in ("fit.nc", "status.csv"))
    return f"{command}.html" if has_fit else REPORT


def write_page(
    path: Path, title: str, body: Iterable[str], command: str, reading: Sequence[str] = ()
) -> None:
    """`reading` has the reader's notes on the file."""
    whole = [
        *body,
        *section("How the file was read", page.bullets(map(for_shell, reading))),
        *section("To reproduce", tag("pre", command, 'id="command"')),
        tag("p", f"Made by {version()}."),
    ]
    path.write_text(page.document(title, whole), "utf-8", "backslashreplace")


def write_run(
    path: Path, title: str, body: Sequence[str], args: argparse.Namespace, seed: int
) -> None:
    """The page of a command. Its warnings go below the heading and the findings."""
    whole = [*body[:2], *page.alerts(args.warnings), *body[2:]]
    write_page(path, title, whole, command_of(args, seed), args.reading)


def shell_page(
    fit: Fit, forecast: pd.DataFrame | None, nowcast: pd.DataFrame | None, warnings: Sequence[str]
) -> FitPage:
    """A fit's page, whose advice and warnings name options and not keywords."""
    found = page_of(fit, forecast)
    found.nowcast, found.warnings, found.spell = nowcast, warnings, for_shell
    return found


def write_report(
    folder: Path,
    fit: Fit,
    forecast: pd.DataFrame | None,
    checks: Sequence[str],
    warnings: Sequence[str],
    command: str,
    nowcast: pd.DataFrame | None = None,
) -> None:
    """A fit's report in one call. `checks` are the sentences on its residuals."""
    found = shell_page(fit, forecast, nowcast, warnings)
    found.checks = checks
    write_page(folder / REPORT, found.title, found.body(), command)
