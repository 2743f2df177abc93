"""Build a page of HTML that needs no other file. Text enters it only through `tag`, escaped."""

import base64
import hashlib
import html
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.results import drafts

ROWS = 120
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_RULES = {
    "": "font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62rem; "
    "margin: 0 auto; padding: 1rem; overflow-wrap: anywhere",
    "h1": "margin: .5rem 0; line-height: 1.2",
    "h2": "margin-top: 2.2rem; border-bottom: 1px solid #ddd",
    "img": "max-width: 100%",
    "li": "margin: .3rem 0",
    "pre": "background: #f4f5f7; color: #222; padding: .7rem; white-space: pre-wrap",
    ".table": "overflow: auto; max-height: 34rem; margin: 1rem 0",
    "table": "border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; "
    "color: #222; margin: 0; table-layout: auto",
    ":is(th, td)": "padding: .2rem .5rem; text-align: right; white-space: nowrap; "
    "vertical-align: top; overflow-wrap: normal",
    ":is(th:first-child, .words)": "text-align: left",
    ":is(td, th).long": "white-space: normal; min-width: 11rem; overflow-wrap: anywhere",
    "thead th": "box-shadow: inset 0 -1px #888; background: #fff; position: sticky; top: 0; "
    "vertical-align: bottom",
    "thead th:has(button)": "white-space: normal",
    "tbody tr:nth-child(even)": "background: #f4f5f7",
    "th button": "all: unset; cursor: pointer; color: #1f6fb2",
    "th button:focus-visible": "outline: 2px solid",
    "[aria-sort=ascending] button::after": "content: ' \\25b2'",
    "[aria-sort=descending] button::after": "content: ' \\25bc'",
    ".findings": "background: #eef5fb; border-left: 4px solid #1f6fb2; "
    "padding: .5rem .8rem .5rem 1.8rem",
    ".warning": "border-left: 4px solid #c0392b; background: #fdf1ef; padding: .5rem .8rem",
}
_SORTER = """
for (const head of document.querySelectorAll("thead th:has(button)")) head.onclick = () => {
  const body = head.closest("table").tBodies[0];
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const each of head.parentNode.cells) each.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rank = row => Number(row.cells[head.cellIndex].dataset.rank);
  const rows = [...body.rows].sort((a, b) => !rank(a) - !rank(b) || sign * (rank(a) - rank(b)));
  for (const row of rows) body.append(row);
};
"""


def style(scope: str = ".bayes-ssm") -> str:
    """Every rule is under one selector, so that a notebook's own page is left alone."""
    return "\n".join(f"{scope} {where} {{ {rule}; }}" for where, rule in _RULES.items())


def tag(name: str, text: object, attributes: str = "") -> str:
    """An element that shows `text` as it is. `attributes` are never a user's."""
    return f"<{name}{attributes and ' '}{attributes}>{html.escape(str(text))}</{name}>"


def bullets(texts: Iterable[str], attributes: str = "") -> str:
    items = "".join(tag("li", text) for text in texts)
    return f"<ul{attributes and ' '}{attributes}>{items}</ul>" if items else ""


def findings(texts: Iterable[str]) -> str:
    """The sentences with which a report opens."""
    return bullets(texts, 'class="findings"')


def alerts(texts: Iterable[str]) -> list[str]:
    return [tag("p", text, 'class="warning"') for text in texts]


def section(heading: str, *body: str) -> list[str]:
    """Nothing, if it has no body."""
    return [tag("h2", heading), *body] if any(body) else []


def image(content: bytes, description: str, narrow: bytes | None = None) -> str:
    """A PNG or an SVG, and another for a phone. As an image, an SVG can run no script."""

    def address(raw: bytes) -> str:
        kind = "svg+xml" if raw.startswith(b"<") else "png"
        return f"data:image/{kind};base64,{base64.b64encode(raw).decode()}"

    wide = f'<img alt="{html.escape(description)}" src="{address(content)}">'
    if narrow is None:
        return wide
    return (
        f'<picture><source media="(max-width: 600px)" srcset="{address(narrow)}">{wide}</picture>'
    )


def _text(value: object) -> str:
    if not isinstance(value, float):
        return labels.show(value)
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _is_words(column: pd.Series) -> bool:
    return any(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in column)


def table(
    frame: pd.DataFrame,
    corner: str,
    *,
    rows: int = ROWS,
    sortable: bool = False,
    formats: Mapping[str, str] | None = None,
) -> str:
    """The first `rows`, with the index under `corner`. `formats` are like ".3f", by column."""
    shown = frame.head(rows)
    index = pd.Series([labels.show(label) for label in shown.index], name=corner, dtype=object)
    heads, columns = [], []
    for k, column in enumerate([index, *(column for _, column in shown.items())]):
        form, words = (formats or {}).get(str(column.name)), "words" * _is_words(column)
        texts = [format(x, form) if form and pd.notna(x) else _text(x) for x in column]
        classes = f"{words} long" if any(len(text) > 44 for text in texts) else words
        marks = [f'class="{classes}"' * bool(classes)] * len(texts)
        head = tag("th", column.name, f'class="{words}"' * bool(words))
        if sortable:
            keys = column.cat.codes if column.dtype == "category" else column.replace("", None)
            ranks = keys.rank(method="dense").fillna(0)  # empty cells go last
            marks = [f'{x} data-rank="{rank:.0f}"' for x, rank in zip(marks, ranks, strict=True)]
            head = f'<th class="{words}">{tag("button", column.name)}</th>'
        heads.append(head)
        columns.append([tag("td" if k else "th", *pair) for pair in zip(texts, marks, strict=True)])
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
    more = tag("p", f"These are the first {rows:,} of {len(frame):,} rows.") * (len(frame) > rows)
    return (
        f'<div class="table"><table><thead><tr>{"".join(heads)}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>{more}"
    )


def fragment(body: Iterable[str]) -> str:
    """For a notebook. Its MathJax is told that a $ in a name is no formula."""
    classes = "bayes-ssm tex2jax_ignore mathjax_ignore"
    return "\n".join([f'<div class="{classes}"><style>{style()}</style>', *body, "</div>"])


def document(title: str, body: Iterable[str]) -> str:
    """A whole page. Only one with a sortable table has a script, and may run no other."""
    content, policy, script = fragment(body), POLICY, ""
    if "<button>" in content:
        digest = base64.b64encode(hashlib.sha256(_SORTER.encode()).digest()).decode()
        policy, script = f"{POLICY}; script-src 'sha256-{digest}'", f"<script>{_SORTER}</script>"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            tag("title", f"{title}: bayes-ssm report"),
            '</head>\n<body style="margin: 0">',
            content + script,
            "</body>\n</html>\n",
        ]
    )


def save(page: str, path: str | PathLike[str] | None) -> str:
    """Write the page whole, if there is a path, and return it."""
    if path is not None:
        target = Path(path).expanduser()
        if target.is_dir() or not target.parent.is_dir():
            raise ValueError(f"{path} should be a file in a folder that exists, as report.html is.")
        with drafts.replacing(target) as draft:
            draft.write_text(page, "utf-8", "backslashreplace")
    return page
