"""Each option that a message advises, set as it says, gives the right table."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layouts import (
    MONTHS,
    QUARTERS,
    YEARS,
    across,
    assert_same,
    down,
    grid,
    inspect,
    series,
    text,
)

from bayes_ssm.data import reader

pytestmark = pytest.mark.filterwarnings("error")

HEAD, *BODY = down(MONTHS)
ONE = MONTHS[["North"]].set_axis(["value"], axis=1)
UNNAMED = MONTHS.set_axis(["column_2", "column_3"], axis=1)
PLAIN = MONTHS.reset_index(drop=True)
GAP = MONTHS.assign(North=MONTHS.North.mask(MONTHS.index == "2018-04"))
WIDE = pd.DataFrame({"y": [1234, 2345, 3456]}, YEARS.index[:3])
ROWS = [[name, *column] for name, column in MONTHS.items()]
STEPS = [["id", *(f"V{k}" for k in range(1, 32))], *ROWS]
TWELVE = grid(MONTHS.North[:24], list(map(str, range(1, 13))))
KEPT = YEARS.T.set_axis(YEARS.index.strftime("%Y"), axis=1).reset_index(drop=True)


def with_gap(mark):
    return text([HEAD, *BODY[:3], [BODY[3][0], mark, BODY[3][2]], *BODY[4:]])


def by_year(rows):
    return pd.DataFrame([row[1:] for row in rows[1:]], YEARS.index[7:], rows[0][1:])


# The file, the words of the advice, the option that they describe, and what that must give.
ADVICE = [
    (text(BODY), "header to 0 to accept", {"header": 0}, UNNAMED),
    (
        text([["key", "a", "b"], ["name", *MONTHS], *BODY]),
        "header to 1",
        {"header": 1},
        MONTHS.set_axis(["a", "b"], axis=1),
    ),
    (
        b"# some three words\n" + text(BODY, " "),
        "it has none, set the option header to 0",
        {"header": 0},
        UNNAMED,
    ),
    (
        b"a,1,2\nb,3,4",
        "or to 0 if none has",
        {"header": 0},
        pd.DataFrame({"column_2": [1, 3], "column_3": [2, 4]}),
    ),
    (with_gap("n.v."), "missing to 'n.v.'", {"missing": "n.v."}, GAP),
    (with_gap("<1"), "missing to '<1'", {"missing": "<1"}, GAP),
    (with_gap(-999.9), "missing to -999.9", {"missing": -999.9}, GAP),
    (text(STEPS), "layout to 'rows' to accept", {"layout": "rows"}, PLAIN),
    (
        text(STEPS),
        "or to 'columns' if each row is a time",
        {"layout": "columns"},
        PLAIN.T.set_axis(STEPS[0][1:], axis=1).reset_index(drop=True),
    ),
    (text(TWELVE), "layout to 'grid' to accept", {"layout": "grid"}, ONE[:24]),
    (text(TWELVE), "or to 'columns' if each is", {"layout": "columns"}, by_year(TWELVE)),
    (
        text([["Source", "An office"], [], *across(YEARS, "%Y")]),
        "own columns, set the option layout to 'columns'",
        {"layout": "columns"},
        KEPT,
    ),
    (text([HEAD, *BODY, [], *down(QUARTERS, "%YQ{q}")]), "table to 2", {"table": 2}, QUARTERS),
    (text(down(MONTHS[1:3], "%d/%m/%Y")), "option dayfirst", {"dayfirst": True}, MONTHS[1:3]),
    (
        text(down(old := series("1921", 4, "MS"), "%b-%y")),
        "century to that of the earliest date, such as 1900",
        {"century": 1900},
        old,
    ),
    (text(down(MONTHS, "%Y.%m")), "option date_format", {"date_format": "%Y.%m"}, MONTHS),
    (
        text([HEAD, *([43101 + k, *row[1:]] for k, row in enumerate(BODY))]),
        "date_format to 'excel'",
        {"date_format": "excel"},
        MONTHS.set_axis(pd.date_range("2018", periods=31)),
    ),
    (b"year;y\n2011;1,234\n2012;2,345\n2013;3,456", "decimal to '.' for", {"decimal": "."}, WIDE),
    (b"year\ty\n2011\t1.234\n2012\t2.345\n2013\t3.456", "decimal to ','", {"decimal": ","}, WIDE),
    (
        b"1871,1120\n1872,1160",
        "delimiter to ',' for two",
        {"delimiter": ",", "header": 0},
        pd.DataFrame({"column_2": [1120, 1160]}, pd.to_datetime(["1871", "1872"])),
    ),
    (text(down(MONTHS), "~"), "option delimiter", {"delimiter": "~"}, MONTHS),
    (
        text([["North", "start", "end"], *([x[1], x[0], "2030-01"] for x in BODY)]),
        "time to the one that orders the rows",
        {"time": "start"},
        MONTHS[["North"]],
    ),
    (
        text(down(lodz := MONTHS.set_axis(["Łódź", "Gdańsk"], axis=1))).decode().encode("cp1250"),
        "set the option encoding",
        {"encoding": "cp1250"},
        lodz,
    ),
]


def said(folder, content, **options):
    try:
        report = inspect(folder, content, **options)
    except ValueError as error:
        return str(error)
    return " ".join([*report.warnings, *report.notes])


@pytest.mark.parametrize(
    ("content", "words", "option", "right"), ADVICE, ids=[x[1] for x in ADVICE]
)
def test_advice_that_is_followed_gives_the_right_table(tmp_path, content, words, option, right):
    assert words in said(tmp_path, content)
    report = inspect(tmp_path, content, **option)
    assert_same(report.table, right)
    assert not report.warnings


def test_every_option_that_a_message_names_is_followed_in_a_test():
    named = set()
    for path in Path(reader.__file__).parent.glob("*.py"):
        strings = (x for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.Constant))
        named |= {k for x in strings for k in re.findall(r"option (\w+) to", str(x.value))}
    elsewhere = {"member", "sheet"}  # with the tests of archives and workbooks
    assert named - elsewhere <= {name for _, _, option, _ in ADVICE for name in option}


CASES = Path(__file__).resolve().parents[4] / "shared" / "cases" / "files"
MONTHLY = ("2021-01", "2023-12", 36)
DAILY = ("2024-01-08", "2024-02-26", 36)
PUBLISHED = {
    "two_tables.csv": (["Market", "Size"], MONTHLY, "option table to 2"),
    "header_in_comment.txt": (["decimal", "average", "days"], MONTHLY, ""),
    "codes_under_header.csv": (["OUTPUT", "HOURS"], MONTHLY, ""),
    "notes_under_header.csv": (["BANK.M.RATE.X"], MONTHLY, ""),
    "series_in_rows.csv": (["M1", "M2", "M3"], None, "option layout"),
    "three_frequencies.csv": (["ZZ99"], MONTHLY, "12 quarterly rows"),
    "years_across.csv": (["Northland", "Southland", "Eastland"], ("2000", "2023", 24), ""),
    "flags_across.tsv": (["AA", "BB"], MONTHLY, "Flags"),
    "year_by_month.csv": (["value"], ("2021-01", "2023-10", 34), ""),
    "period_codes.txt": (["value"], MONTHLY, "3 yearly rows"),
    "suffixes.csv": (["Price", "Vol."], DAILY, ""),
    "two_header_rows.csv": (["Close AAA", "Close BBB", "Volume AAA", "Volume BBB"], DAILY, ""),
    "sentinel.csv": (["level"], MONTHLY, "option missing to -99.99"),
}


@pytest.mark.skipif(not CASES.is_dir(), reason="the sample files (../shared/cases) are not here")
@pytest.mark.parametrize("name", PUBLISHED)
def test_files_in_publishers_layouts(name):
    names, span, warning = PUBLISHED[name]
    report = reader.inspect_table(CASES / name)
    table = report.table.select_dtypes("number").dropna(axis=1, how="all")
    assert list(table) == names
    assert len(report.warnings) == bool(warning)
    assert warning in " ".join(report.warnings)
    if span:
        assert (*table.index[[0, -1]], len(table)) == (*map(pd.Timestamp, span[:2]), span[2])
    else:
        assert table.count().tolist() == [20, 16, 12]
    if "Vol." in table:
        np.testing.assert_array_equal(table["Vol."].agg(["min", "max"]), [900_000, 1_070_000])
