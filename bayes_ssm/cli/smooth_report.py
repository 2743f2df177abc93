"""The report.html of `bayes-ssm smooth`."""

import argparse
import shlex
from pathlib import Path

import pandas as pd

from bayes_ssm.cli.messages import version
from bayes_ssm.cli.report import (
    _POLICY,
    _STYLE,
    _convergence,
    _image,
    _parameters,
    _table,
    _tag,
    _warnings,
)
from bayes_ssm.models.nonparametric.results.result import CurveResult
from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.result import draws_of, heading_of

_MENDS = {
    "serial correlation": "Neighbours are alike. If the rows are times, try --errors 'ar(1)'.",
    "normality": "They are not normal. Try another --family.",
    "changing variance": "Their spread changes. Try --scale, or another --family.",
}


def _checks(fit: CurveResult) -> list[str]:
    try:
        tests = fit.residual_tests()
    except ValueError as error:
        return [_tag("p", f"They could not be tested. {error}")]
    found = [_tag("p", _MENDS[name]) for name in tests.index[tests["pvalue"] < 0.01]]
    return [_table(tests, "check"), *(found or [_tag("p", "No test rejects at 1%.")])]


def write_smooth_report(
    folder: Path, fit: CurveResult, predictions: pd.DataFrame | None, args: argparse.Namespace
) -> None:
    """Its pictures are those already in the folder."""
    name, (model, about, *_) = draws_of(fit).problem.data.name, heading_of(fit)
    below = sampling_doubts(fit) if isinstance(fit, Fit) else []
    doubts = [text for text in fit.warnings if text not in below]
    doubts += ["This fit is doubtful: see Convergence, below."] * bool(below)
    body = [_tag("h1", name), _tag("pre", model), *_warnings([*doubts, *args.warnings])]
    body += [
        _tag("h2", "Terms"),
        _tag("p", f"{about} A term's edf is 1 if it is a straight line, and more as it bends."),
        _image(folder / "curve.png", "Each term with its 95% band and partial residuals"),
        _table(fit.term_summary().round(2).fillna(""), "term"),
    ]
    if predictions is not None:
        rows = predictions.reset_index()
        body += [_tag("h2", "Predictions"), _tag("p", "lower and upper bound a 95% interval.")]
        body += [_table(rows.set_axis(rows.index + 1), "row")]
    if isinstance(fit, Fit):
        body += [_tag("h2", "Parameters and priors"), *_parameters(fit)]
        body += [_tag("h2", "Convergence"), *_convergence(fit)]
    else:
        body += [_tag("h2", "Parameters"), _table(fit.summary(), "parameter")]
    seed = ["--seed", str(fit.seed)] if args.seed is None and isinstance(fit, Fit) else []
    body += [
        _tag("h2", "Residuals"),
        _tag("p", "A good model leaves them standard normal, with no pattern."),
        *_checks(fit),
        _image(folder / "residuals.png", "The residuals, their normal plot and autocorrelation"),
        _tag("h2", "To reproduce"),
        _tag("pre", shlex.join(["bayes-ssm", *args.words, *seed]), 'id="command"'),
        _tag("p", f"Made by {version()}."),
    ]
    head = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', f'{name}: bayes-ssm report')}\n<style>{_STYLE}</style>\n</head>\n<body>"
    )
    page = "\n".join([head, *body, "</body>\n</html>\n"])
    (folder / "report.html").write_text(page, "utf-8", "backslashreplace")
