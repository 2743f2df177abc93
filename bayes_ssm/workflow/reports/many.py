"""An overview of many fits, the worst first."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_ssm.results.report import page, words
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.result import Result

VERDICTS = ["failed", "doubtful", "poor fit", "no fault"]
POOR = 0.01  # among many series, a test at 5% fails often by chance
MOST_ROWS, MOST_SHOWN = 20_000, 4
_TESTS = {
    "p_serial": "serial correlation",
    "p_normal": "normality",
    "p_variance": "changing variance",
}
_HEADINGS = {
    "r_hat": "R-hat",
    "ess": "ESS",
    "p_serial": "p: no pattern",
    "p_normal": "p: normal",
    "p_variance": "p: even variance",
}


def pvalues(fit: Result) -> dict[str, float]:
    """Those of the tests of its residuals, as a run records them."""
    try:
        tests = fit.residual_tests()["pvalue"]
    except ValueError:
        return {}
    return {key: float(tests[name]) for key, name in _TESTS.items() if name in tests}


def overview(
    status: pd.DataFrame, summary: pd.DataFrame, tests: Mapping[Hashable, Mapping[str, float]]
) -> pd.DataFrame:
    """From the tables of a `ManyFits`, and the `pvalues` of each series that has a fit."""
    found = pd.DataFrame([tests.get(name, {}) for name in status.index], status.index, [*_TESTS])
    groups = summary.reindex(columns=["r_hat", "ess_bulk"]).groupby("series", sort=False)
    table = found.astype(float).assign(
        r_hat=groups["r_hat"].max(), ess=groups["ess_bulk"].min(), message=status["message"]
    )
    least = table[[*_TESTS]].min(axis=1)
    faults = [status["status"] == "failed", status["message"] != "", least < POOR]
    codes = np.select(faults, [0, 1, 2], 3)
    verdicts = pd.Categorical.from_codes(codes, pd.Index(VERDICTS), ordered=True)
    table.insert(0, "verdict", pd.Series(verdicts, table.index))
    return table.iloc[np.lexsort([least.fillna(1).to_numpy(), codes])]


def _findings(table: pd.DataFrame, changes: np.ndarray) -> Iterator[str]:
    counts = table["verdict"].value_counts()
    yield (
        f"Of {len(table):,} series, {len(table) - counts['failed']:,} could be fitted, and no "
        f"check found a fault with {counts['no fault']:,}."
    )
    for verdict, text in {
        "failed": "could not be fitted",
        "doubtful": "had a doubtful fit, whose numbers should not be relied on yet",
        "poor fit": f"had errors that fail a test at the {POOR:.0%} level, and so rough intervals",
    }.items():
        if count := counts[verdict]:
            names = [str(name) for name in table.index[table["verdict"] == verdict][:3]]
            names += [f"{count - 3:,} more"] * int(count > 3)
            yield f"{count:,} {text}: {words.listed(names)}."
    if len(changes) > 1:
        yield (
            f"By the end of the forecast, {(changes > 0).sum():,} of {len(changes):,} series are "
            "expected to be above their last value."
        )


def body(
    table: pd.DataFrame,
    model: object,
    series: Callable[[Hashable], tuple[pd.Series, pd.DataFrame | None]],
    spell: Callable[[str], str] = str,
) -> Sequence[str]:
    """`table` is the `overview`, and `series` gives the data and any forecast of a fitted one."""
    from bayes_ssm.results.report import figures
    from bayes_ssm.results.report.pictures import picture

    fitted = table.index[table["verdict"] != "failed"]
    rows: list[dict[str, float]] = []
    drawn: list[tuple[words.Scale, pd.DataFrame | None]] = []
    for name in fitted:
        y, future = series(name)
        scale = words.Scale.of(y)
        rows.append({"last value": float(scale.observed.ffill().iloc[-1])})
        if future is not None:
            ends = scale.value(future[["median", "lower", "upper"]].to_numpy(dtype=float)[-1])
            rows[-1] |= dict(zip(["last forecast", "2.5%", "97.5%"], ends, strict=True))
        if len(drawn) < MOST_SHOWN:
            drawn.append((scale, future))
    values = pd.DataFrame(rows, fitted).reindex(table.index)
    changes = np.array([x["last forecast"] - x["last value"] for x in rows if "last forecast" in x])
    shown = table.drop(columns="message").join(values).assign(message=table["message"].map(spell))
    formats = {"R-hat": ".3f", "ESS": ".0f"} | {_HEADINGS[key]: ".3f" for key in _TESTS}
    shown = shown.rename(columns=_HEADINGS)
    return [
        tag("h1", f"{len(table):,} series"),
        page.findings(_findings(table, changes)),
        tag("pre", repr(model)),
        *section(
            "Overview",
            tag(
                "p",
                "The worst fits are first. Choose a heading to sort by it. A small p says that the "
                "model's errors are not as they should be.",
            ),
            page.table(shown, "series", rows=MOST_ROWS, sortable=True, formats=formats),
        ),
        *section(
            "The worst fits",
            picture(figures.forecasts(drawn), "The series with the worst fits") if drawn else "",
        ),
    ]
