"""The report.html of `bayes-ssm smooth`."""

import argparse
from pathlib import Path

import pandas as pd

from bayes_ssm.cli.messages import for_shell
from bayes_ssm.cli.report import REPORT, shell_page, write_run
from bayes_ssm.models.nonparametric.results.result import CurveResult
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.report import page
from bayes_ssm.results.report.page import section, tag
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
        return [tag("p", f"They could not be tested. {error}")]
    found = [_MENDS[name] for name in tests.index[tests["pvalue"] < 0.01]]
    return [page.table(tests, "check"), page.bullets(found or ["No test rejects at 1%."])]


def write_smooth_report(
    folder: Path, fit: CurveResult, predictions: pd.DataFrame | None, args: argparse.Namespace
) -> None:
    """Its pictures are those already in the folder."""
    name, (model, about) = draws_of(fit).problem.data.name, heading_of(fit)
    body = [tag("h1", name), tag("pre", model), *page.alerts(map(for_shell, fit.warnings))]
    body += section(
        "Terms",
        tag("p", f"{about} A term's edf is 1 if it is a straight line, and more as it bends."),
        page.image((folder / "curve.png").read_bytes(), "Each term, with its 95% band"),
        page.table(fit.term_summary().round(2).fillna(""), "term"),
    )
    if predictions is not None:
        rows, text = predictions.reset_index(), "lower and upper bound a 95% interval."
        body += section(
            "Predictions", tag("p", text), page.table(rows.set_axis(rows.index + 1), "row")
        )
    if isinstance(fit, Fit):
        usual = shell_page(fit, None, None, ())
        body += section("Parameters and priors", *usual.parameters())
        body += section("Convergence", *usual.convergence())
    else:
        body += section("Parameters", page.table(fit.summary(), "parameter"))
    body += section(
        "Residuals",
        tag("p", "A good model leaves them standard normal, with no pattern."),
        *_checks(fit),
        page.image((folder / "residuals.png").read_bytes(), "The residuals and their normal plot"),
    )
    write_run(folder / REPORT, name, body, args, fit.seed)
