"""report.html: one page that needs no other file and runs no script."""

import base64
import html
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_ssm.cli.messages import for_shell, version
from bayes_ssm.data import labels
from bayes_ssm.results.diagnostics import R_HAT_LIMIT
from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.result import draws_of, heading_of

_ROWS = 120
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; }
pre { background: #f4f5f7; padding: .7rem; white-space: pre-wrap; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; white-space: nowrap; }
th:first-child, .words { text-align: left; }
td.words:last-child { white-space: normal; overflow-wrap: normal; }
thead th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even) { background: #f4f5f7; }
.warning { border-left: 4px solid #c0392b; background: #fdf1ef; padding: .5rem .8rem; }
"""


def _tag(name: str, text: object, attributes: str = "") -> str:
    """The one way that text enters the page."""
    return f"<{name}{attributes and ' '}{attributes}>{html.escape(str(text))}</{name}>"


def _image(path: Path, description: str) -> str:
    encoded = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{encoded}">'


def _cell(value: object) -> str:
    if isinstance(value, float):
        return _tag("td", f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}")
    return _tag("td", value, 'class="words"' if len(str(value)) > 9 else "")


def _table(table: pd.DataFrame, corner: str) -> str:
    names = [_tag("th", name, 'class="words"' * (name == "prior")) for name in (corner, *table)]
    rows = [
        f"<tr>{_tag('th', labels.show(label))}{''.join(map(_cell, row))}</tr>"
        for label, *row in table.head(_ROWS).itertuples()
    ]
    more = _tag("p", f"These are the first {_ROWS} of {len(table):,} rows.") * (len(table) > _ROWS)
    return (
        f'<div class="table"><table><thead><tr>{"".join(names)}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>{more}"
    )


def _warnings(texts: Iterable[str]) -> list[str]:
    return [_tag("p", for_shell(text), 'class="warning"') for text in texts]


def _parameters(fit: Fit) -> list[str]:
    summary = fit.summary()
    table = summary[["mean", "sd", "lower", "upper"]].assign(
        ESS=summary["ess_bulk"].map("{:.0f}".format),
        R=summary["r_hat"].map("{:.3f}".format),
        prior=fit.priors,
    )
    table = table.rename(columns={"lower": "2.5%", "upper": "97.5%", "R": "R-hat"})
    fixed = [f"{name} is {text}." for name, text in fit.priors.items() if name not in table.index]
    return [_table(table, "parameter"), *([_tag("p", " ".join(fixed))] if fixed else [])]


def _convergence(fit: Fit) -> list[str]:
    chains, draws, _ = draws_of(fit).thetas.shape
    summary = fit.summary()
    verdict = (
        f"There is no sign of trouble. The chains agree (R-hat is at most "
        f"{summary.r_hat.max():.3f}, and should be under {R_HAT_LIMIT}), they are worth at least "
        f"{summary.ess_bulk.min():,.0f} independent draws, and none diverged."
    )
    if summary.empty:
        verdict = "Every parameter is fixed, so there was nothing to sample."
    how = f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws, by the sampler {fit.sampler!r}."
    return [_tag("p", how), *(_warnings(sampling_doubts(fit)) or [_tag("p", verdict)])]


def _by_series(table: pd.DataFrame) -> list[str]:
    if "series" not in table.index.names:
        return [_table(table, "time")]
    groups = table.groupby("series", sort=False)
    return [_tag("h3", name) + _table(x.droplevel(0), "time") for name, x in groups]


def _forecast(table: pd.DataFrame, folder: Path) -> list[str]:
    text = "lower and upper bound a 95% interval, which allows for the parameters being uncertain."
    if "exp_median" in table:
        text += " The exp_ columns are in the units before the logarithm."
    picture = _image(folder / "forecast.png", "The recent data and a fan of forecast intervals")
    return [_tag("h2", "Forecast"), picture, _tag("p", text), *_by_series(table)]


def _nowcast(table: pd.DataFrame) -> list[str]:
    text = "These values are not out yet. lower and upper bound a 95% interval."
    return [_tag("h2", "Nowcast"), _tag("p", text), *_by_series(table)]


def write_report(
    folder: Path,
    fit: Fit,
    forecast: pd.DataFrame | None,
    checks: Sequence[str],
    warnings: Sequence[str],
    command: str,
    nowcast: pd.DataFrame | None = None,
) -> None:
    """Its pictures are those already in the folder."""
    y, name, (model, *about) = fit.y, draws_of(fit).problem.data.name, heading_of(fit)
    low, high = np.nanmin(y), np.nanmax(y)
    span = f"It runs from {labels.show(y.index[0])} to {labels.show(y.index[-1])}, with values"
    below = sampling_doubts(fit)
    doubt = [text for text in fit.warnings if text not in below]
    doubt += ["This fit is doubtful: see Convergence, below."] * bool(below)
    body = [
        _tag("h1", name),
        _tag("pre", model),
        *_warnings([*doubt, *warnings]),
        _tag("h2", "Data and components"),
        _tag("p", " ".join([*about, f"{span} from {low:.5g} to {high:.5g}."])),
        _image(folder / "components.png", "The data, and each component with its 95% band"),
        *(_nowcast(nowcast) if nowcast is not None else []),
        *(_forecast(forecast, folder) if forecast is not None else []),
        _tag("h2", "Parameters and priors"),
        *_parameters(fit),
        _tag("h2", "Convergence"),
        *_convergence(fit),
        _tag("h2", "Residuals"),
        _tag("p", "These are the errors of one-step forecasts. A good model leaves no pattern."),
        f"<ul>{''.join(_tag('li', check) for check in checks)}</ul>",
        _image(folder / "residuals.png", "The residuals, their autocorrelation and outliers"),
        _tag("h2", "To reproduce"),
        _tag("pre", command, 'id="command"'),
        _tag("p", f"Made by {version()}."),
    ]
    page = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"{name}: bayes-ssm report"),
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        *body,
        "</body>\n</html>\n",
    ]
    (folder / "report.html").write_text("\n".join(page), "utf-8", "backslashreplace")
