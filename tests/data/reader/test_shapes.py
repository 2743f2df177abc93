"""Each shape gives the clean table with no option, however the file is saved."""

import pandas as pd
import pytest
from layouts import (
    DAYS,
    MONTHS,
    NAMES,
    QUARTERS,
    SAVED,
    YEARS,
    across,
    assert_same,
    down,
    grid,
    inspect,
    series,
    text,
)

pytestmark = pytest.mark.filterwarnings("error")

TITLE, FOOT = [["Table 4: Output, by region"], []], [[], ["Source: the office"], ["1", "Revised"]]
ONE, ONE_Q = (x[["North"]].set_axis(["value"], axis=1) for x in (MONTHS, QUARTERS))
FOUR = MONTHS.add_suffix(" sales").join((MONTHS + 100).round(2).add_suffix(" costs"))
FOUR = FOUR.iloc[:, [0, 2, 1, 3]]
HEAD, *BODY = down(MONTHS)
FOUR_BODY = down(FOUR)[1:]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def beside(rows, *columns, at=0):
    return [[*row[:at], *new, *row[at:]] for row, *new in zip(rows, *columns, strict=True)]


def backwards(rows):
    return [[row[0], *row[:0:-1]] for row in rows]


def once(row):
    """As merged cells are saved."""
    return [cell if k == 0 or cell != row[k - 1] else "" for k, cell in enumerate(row)]


def named(pattern, language):
    names = NAMES[language].split()
    rows = zip(MONTHS.index, BODY, strict=True)
    return [HEAD, *([pattern.format(names[x.month - 1], x.year), *row[1:]] for x, row in rows)]


YEAR_ROW, QUARTER_ROW = (across(QUARTERS, pattern, "")[0] for pattern in ("%Y", "Q{q}"))
ACROSS = {
    **{
        pattern: (across(frame, pattern), frame)
        for frame, patterns in [
            (YEARS, ["%Y", "%Y [YR%Y]", "Y%Y", "X%Y", "%Y/{next}", "FY%Y", "%Y*"]),
            (QUARTERS, ["%YQ{q}", "%Y-Q{q}", "%Y-T{q}", "%YK{q}", "{q}. Quartal %Y"]),
            (MONTHS, ["%YM%m", "%B %Y", "%Y%m", "X%Y.%m.%d", "%Y年%m月"]),
            (DAYS, ["%m/%d/%Y", "%Y%m%d"]),
        ]
        for pattern in patterns
    },
    "real dates": (turned([["", *MONTHS], *MONTHS.itertuples()]), MONTHS),
    "titles and notes": ([*TITLE, ["Updated", "2024-01-31"], *across(YEARS, "%Y"), *FOOT], YEARS),
    "newest first": (backwards(across(YEARS, "%Y")), YEARS),
    "two years": (across(YEARS[:2], "%Y"), YEARS[:2]),
    "every fifth year": (across(YEARS[::5], "%Y"), YEARS[::5]),
    "one series": (across(YEARS[["North"]], "%Y", "Year"), YEARS[["North"]]),
    "no labels": ([row[1:] for row in across(ONE)], ONE),
    "several labels": (
        beside(across(YEARS, "%Y"), ["Line", 1, 2], ["Unit", "t", "t"], ["Base", 2015, 2015]),
        YEARS,
    ),
    "an empty column": (beside(across(MONTHS), [""] * 3, at=1), MONTHS),
    "a total at the end": (beside(across(YEARS, "%Y"), ["Total", 501.5, 802.5], at=99), YEARS),
    "columns of flags": (
        [[x for cell in row for x in (cell, "p" * k)] for k, row in enumerate(across(YEARS, "%Y"))],
        YEARS,
    ),
    "a row of units": ([across(MONTHS)[0], ["", "2015=100"], *across(MONTHS)[1:]], MONTHS),
    "packed labels": (
        beside([row[1:] for row in across(MONTHS)], ["unit,area\\time", "EUR,North", "EUR,South"]),
        MONTHS,
    ),
    "years over quarters": ([once(YEAR_ROW), QUARTER_ROW, *across(QUARTERS)[1:]], QUARTERS),
    "quarters over years": ([QUARTER_ROW, YEAR_ROW, *across(QUARTERS)[1:]], QUARTERS),
    "two labels make a name": (
        beside(
            [row[1:] for row in across(FOUR)],
            ["Region", "North", "", "South", ""],
            ["Item", *["sales", "costs"] * 2],
        ),
        FOUR,
    ),
    "sections": (
        [
            across(FOUR)[0],
            *(
                row
                for region in MONTHS
                for row in [[region], *([x, *FOUR[f"{region} {x}"]] for x in ("sales", "costs"))]
            ),
        ],
        FOUR,
    ),
    "two measures a date": (
        [
            ["", *(x for date in across(FOUR)[0][1:] for x in (date, ""))],
            ["Region", *["sales", "costs"] * len(FOUR)],
            *([x, *FOUR[[f"{x} sales", f"{x} costs"]].to_numpy().ravel()] for x in MONTHS),
        ],
        FOUR.iloc[:, [0, 2, 1, 3]],
    ),
}
QUARTER_NAMES = ["Q1 Q2 Q3 Q4", "Qtr1 Qtr2 Qtr3 Qtr4", "I II III IV", "T1 T2 T3 T4"]
QUARTER_NAMES += [
    "Jan-Mar Apr-Jun Jul-Sep Oct-Dec",
    [f"{k} quarter" for k in ("1st", "2nd", "3rd", "4th")],
]
GRID = grid(MONTHS.North)
GRIDS = {
    **{language: (grid(MONTHS.North, names), ONE) for language, names in NAMES.items()},
    **{str(names): (grid(QUARTERS.North, names), ONE_Q) for names in QUARTER_NAMES},
    "initials": (grid(MONTHS.North, list("JFMAMJJASOND")), ONE),
    "roman": (grid(MONTHS.North, "I II III IV V VI VII VIII IX X XI XII"), ONE),
    "stars": ([*TITLE, *grid(MONTHS.North, gap="****"), *FOOT], ONE),
    "a late start": ([GRID[0], [2018, "", "", *GRID[1][3:]], *GRID[2:]], ONE[2:]),
    "newest first": ([GRID[0], *GRID[:0:-1]], ONE),
    "December first": (backwards(GRID), ONE),
    "one year": (GRID[:2], ONE[:12]),
    "an unnamed year": ([["", *GRID[0][1:]], *GRID[1:]], ONE),
    "totals": (
        [*beside(GRID, ["Annual", 1.5, 2.5, ""], ["Q1", 1, 2, 3], at=13), ["Mean", *GRID[1][1:]]],
        ONE,
    ),
    "a repeated header": ([*GRID[:2], [], GRID[0], *GRID[2:]], ONE),
    "months down": (turned([["Month", *GRID[0][1:]], *GRID[1:]]), ONE),
    "numbered months down": (turned([["Month", *range(1, 13)], *GRID[1:]]), ONE),
    "quarters down": ([*turned(grid(QUARTERS.North, "Q1 Q2 Q3 Q4")), ["Total", 1, 2, 3]], ONE_Q),
    "two series": (
        beside([*GRID, *grid(MONTHS.South)[1:]], ["Region", *["North"] * 3, *["South"] * 3]),
        MONTHS,
    ),
    "April to March": (
        [
            ["Year", *(GRID[0][4:] + GRID[0][1:4])],
            ["2018/19", *MONTHS.North[3:15]],
            ["2019/20", *MONTHS.North[15:27]],
        ],
        ONE[3:27],
    ),
}
HEADERS = {
    "codes": ([["when", *MONTHS], ["Transform:", 5, 2], *BODY], MONTHS),
    "two rows of codes": (
        [["obsdate", *MONTHS], ["factors", 1, 0], ["tcode", 5, 2], *BODY],
        MONTHS,
    ),
    "notes": (
        [
            ["", *MONTHS],
            ["", "The north", "The south"],
            ["Einheit", "EUR", "USD"],
            ["Dezimalstellen", 2, 1],
            ["Stand vom", "01.02.2024", "02.02.2024"],
            *BODY,
            ["", "A remark on the series"],
        ],
        MONTHS,
    ),
    "notes above and below": (
        [*TITLE, HEAD, ["Seasonal", "yes", "no"], ["No. Obs", 31, 31], *BODY],
        MONTHS,
    ),
    "a row of ids last": (
        [["Title", "Up", "Down"], ["Units", "t", "kg"], ["Series ID", *MONTHS], *BODY],
        MONTHS,
    ),
    "notes over years": ([["Land", *MONTHS], ["Unit", "t", "kg"], *down(YEARS, "%Y")[1:]], YEARS),
    "three rows": (
        [
            ["Area", "North", "North", "South", "South"],
            ["Item", *["sales", "costs"] * 2],
            ["Date", "", "", "", ""],
            *FOUR_BODY,
        ],
        FOUR,
    ),
    "merged cells": (
        [*TITLE, ["", "North", "", "South", ""], ["Month", *["sales", "costs"] * 2], *FOUR_BODY],
        FOUR,
    ),
    "merged cells beside the date": (
        [["Month", "North", "", "South", ""], ["", *["sales", "costs"] * 2], *FOUR_BODY],
        FOUR,
    ),
    "two rows and units": (
        [
            ["", "North", "North", "South", "South"],
            ["date", *["sales", "costs"] * 2],
            ["Unit", *["t", "EUR"] * 2],
            *FOUR_BODY,
        ],
        FOUR,
    ),
    "two rows over a year and month": (
        [
            ["Year", "Month", "North", "", "South", ""],
            ["", "", *["sales", "costs"] * 2],
            *down(FOUR, "%Y|%m")[1:],
        ],
        FOUR,
    ),
    "unnamed year and month": (down(MONTHS, "%Y|%B", ["", ""]), MONTHS),
    "short names for the year and month": (down(MONTHS, "%Y|%m", ["yyyy", "mm"]), MONTHS),
    "a rule and a date below": (
        [*down(MONTHS, "%Y|%B", ["", ""]), ["_____"], ["Stand: 01.03.2024 / 10:00:00"]],
        MONTHS,
    ),
    "units under names that skip the year and month": (
        [["", "", *MONTHS], ["", "", "in %", "in %"], *down(MONTHS, "%Y|%B")[1:]],
        MONTHS,
    ),
    "unnamed codes": (down(MONTHS, "%Y%m", [""]), MONTHS),
    "unnamed days": (down(DAYS, "%Y%m%d", [""]), DAYS),
    "months under any name": (down(MONTHS, "%Y|M%m", ["year", "code"]), MONTHS),
    "quarter codes": (down(QUARTERS, "%Y|Q0{q}", ["year", "period"]), QUARTERS),
    "split years": (down(YEARS, "%Y-{next}", ["Year"]), YEARS),
    "half years": (
        [*down(x := series("2018", 2, "6MS"), "%Y-S{q}")[:2], ["2018-S2", *x.iloc[1]]],
        x,
    ),
    **{f"{x} dates": (named("{} {}", x), MONTHS) for x in NAMES},
    "dates with de": (named("1 de {} de {}", "Spanish"), MONTHS),
}
SHAPES = {
    f"{shape}: {name}": (shape, *case)
    for shape, cases in [("dates across", ACROSS), ("a grid", GRIDS), ("", HEADERS)]
    for name, case in cases.items()
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_read_with_no_option_and_no_doubt(tmp_path, name):
    shape, rows, expected = SHAPES[name]
    for way, save in SAVED.items():
        report = inspect(tmp_path, save(rows))
        assert_same(report.table, expected)
        assert not report.warnings, way
        assert any(note.startswith(f"Shape: {shape}") for note in report.notes)


LINES = text(down(MONTHS, "%Y|%m", ["year", "month"])[1:], " ").decode()


@pytest.mark.parametrize(
    "content",
    [
        "# A record\n#\n# year month North South\n" + LINES,
        "# The four words here\n# year month North South\n# ---- ----- ----- -----\n" + LINES,
        "#year month North South\n" + LINES,
        '#A 5" gauge, read daily\n#Columns: year month North South\n' + LINES,
        "% A record, of sorts\n%\n% Year, Month, North, South\n\n" + LINES,
        "// A record\n// year month North South\n" + LINES.replace(" ", "\t"),
        "# One, two, three, four\n# year,month,North,South\n" + LINES.replace(" ", ","),
        "# year month North South\n" + LINES.replace(" ", ";"),
        "# Some, prose; here\n" * 400 + "# year month North South\n" + LINES,
        "# a b c d\nyear month North South\n" + LINES,
        "   North  South\n" + text(down(MONTHS, "%Y%m")[1:], " ").decode(),
    ],
    ids=range(11),
)
def test_names_in_a_comment_or_between_spaces(tmp_path, content):
    report = inspect(tmp_path, content)
    assert_same(report.table, MONTHS)
    assert not report.warnings


def test_comments_that_name_nothing(tmp_path):
    report = inspect(tmp_path, "# A record\n#     monthly  mean of\n" + LINES)
    assert_same(report.table, MONTHS.set_axis(["column_3", "column_4"], axis=1))
    assert "No line above the data names each column" in report.warnings[0]


RAGGED = pd.DataFrame({"a1": MONTHS.North[:12].to_numpy()}).assign(
    b2=pd.Series(MONTHS.South[:9].to_numpy())
)
SERIES = [[name, *column.dropna()] for name, column in RAGGED.items()]


@pytest.mark.parametrize(
    "head",
    [
        [],
        TITLE,
        [[f"V{k}" for k in range(1, 16)]],
        [["id", *(f"d_{k}" for k in range(1, 13))]],
        [["id", *range(1, 13)]],
        [["id", *NAMES["English"].split()]],
    ],
)
def test_a_series_in_each_row(tmp_path, head):
    for save in SAVED.values():
        report = inspect(tmp_path, save([*head, *SERIES]))
        assert_same(report.table, RAGGED)
        assert "Each row was read as a series" in report.warnings[0]


ANNUAL = series("2018", 2, "YS")
OTHER = (MONTHS + 7).round(2)
YEAR_ROWS = down(ANNUAL, "%Y")[1:]


def by_year(rows, means):
    """With each year's mean after its December."""
    return [*rows[:13], means[0], *rows[13:25], means[1], *rows[25:]]


def coded(code, pattern, head):
    return by_year(down(MONTHS, pattern, head), down(ANNUAL, code)[1:])


STACKS = {
    "months and years": ([*TITLE, HEAD, *BODY, [], ["Yearly"], HEAD, *YEAR_ROWS, *FOOT], ANNUAL),
    "years and months": ([["year", *MONTHS], *YEAR_ROWS, [], HEAD, *BODY], ANNUAL),
    "numbers for dates": ([*down(MONTHS, "%Y%m", [""]), *down(ANNUAL, "%Y", [""])], ANNUAL),
    "one year": ([HEAD, *BODY, [], HEAD, YEAR_ROWS[0]], ANNUAL[:1]),
    "the same dates": ([["Real"], HEAD, *BODY, [], ["Nominal"], *down(OTHER)], OTHER),
    "no title": ([HEAD, *BODY, *down(OTHER)], OTHER),
    "no second header": ([HEAD, ["Real"], *BODY, ["Nominal"], *down(OTHER)[1:]], OTHER),
    "a wider table": ([HEAD, *BODY, ["Total", 1, 2], [], *down(FOUR)], FOUR),
    "a narrower table": ([HEAD, *BODY, [], *down(ONE)], ONE),
    "other names, later dates": (
        [HEAD, *BODY, [], *down(later := series("2030", 5, "MS").add_prefix("New "))],
        later,
    ),
    "across": ([*across(MONTHS), [], ["Yearly"], *across(YEARS, "%Y")], YEARS),
    "across, the same dates": ([["Real"], *across(MONTHS), ["Nominal"], *across(OTHER)], OTHER),
    "across, then down": ([*across(MONTHS), [], *down(YEARS, "%Y", ["year"])], YEARS),
    "down, then across": ([HEAD, *BODY, [], *across(YEARS, "%Y")], YEARS),
    "down, then a title and across": ([HEAD, *BODY, ["Yearly"], *across(YEARS, "%Y")], YEARS),
    "across, in one row": (turned([["", *MONTHS], *YEAR_ROWS, *BODY]), ANNUAL),
    "side by side": (
        [
            [*x, "", *y]
            for x, y in zip([HEAD, *BODY], down(QUARTERS) + [[""] * 3] * 21, strict=True)
        ],
        QUARTERS,
    ),
    "in one column": ([HEAD, *down(QUARTERS, "%Y Q{q}")[1:], *BODY], QUARTERS),
    "years among months": (by_year([HEAD, *BODY], YEAR_ROWS), ANNUAL),
    "M13": (coded("%Y|M13", "%Y|M%m", ["year", "period"]), ANNUAL),
    "M13 in the date": (coded("%YM13", "%YM%m", ["period"]), ANNUAL),
    "month 13": (coded("%Y13", "%Y%m", ["YYYYMM"]), ANNUAL),
    "a word for the year": (coded("%Y|Annual", "%Y|%b", ["Year", "Month"]), ANNUAL),
    "no month for the year": (coded("%Y|", "%Y|%b", ["Year", "Month"]), ANNUAL),
}


@pytest.mark.parametrize("name", STACKS)
def test_the_finest_table_is_read_and_the_warning_leads_to_the_other(tmp_path, name):
    rows, other = STACKS[name]
    for save in SAVED.values():
        report = inspect(tmp_path, save(rows))
        assert_same(report.table, MONTHS)
        [warning] = report.warnings
        number = warning.partition("set the option table to ")[2].split()[0]
        report = inspect(tmp_path, save(rows), table=number)
        assert_same(report.table, other)
        assert not report.warnings


NUMBERED = [[f"V{k}" for k in range(1, 14)], SERIES[0], SERIES[1] + [""] * 3]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (HEADERS["notes"][0], MONTHS),
        (HEADERS["three rows"][0], FOUR),
        (HEADERS["unnamed codes"][0], MONTHS),
        (across(YEARS, "%Y"), YEARS),
        (beside(GRID, ["Annual", 1.5, 2.5, "***"], at=13), ONE),
        (NUMBERED, RAGGED),
    ],
)
def test_a_table_written_from_right_to_left(tmp_path, rows, expected):
    width = max(map(len, rows))
    table = inspect(tmp_path, text([[""] * (width - len(x)) + x[::-1] for x in rows])).table
    assert_same(table[sorted(table)], expected[sorted(expected)])


def test_rows_of_series_with_units_remarks_or_a_spoilt_cell(tmp_path):
    rows = beside(NUMBERED, ["Remarks", "checked", "checked"], at=13)
    assert_same(inspect(tmp_path, text([rows[0], ["", *"-" * 12], *rows[1:]])).table, RAGGED)
    report = inspect(tmp_path, text([*NUMBERED, ["c3", "about 5", *SERIES[0][2:]]]))
    assert_same(report.table, RAGGED)
    assert "'about 5' in column 'c3', which is not a number" in report.warnings[1]


def test_a_grid_with_a_short_last_row(tmp_path):
    report = inspect(tmp_path, text([*GRID[:-1], GRID[-1][:8]]))
    assert_same(report.table, ONE)
    assert "Line 4 has fewer cells" in report.warnings[0]


def test_a_grid_beside_another_series(tmp_path):
    report = inspect(tmp_path, text(beside(GRID, ["Rain", 700, 800, 900], at=13)))
    assert_same(report.table, ONE)
    assert "Left out, as no month: 'Rain'. To keep" in report.warnings[0]


def test_a_grid_under_its_first_and_last_years(tmp_path):
    content = text([[2018, 2020], *grid(MONTHS.North, gap=-99.99)[1:], [-99.99], ["A lab"]], " ")
    assert_same(inspect(tmp_path, content, missing=-99.99).table, ONE)
    report = inspect(tmp_path, content, missing=-99.99, header=0, layout="grid")
    assert_same(report.table, ONE)


def test_a_remark_after_the_last_column(tmp_path):
    report = inspect(tmp_path, text([HEAD, *BODY[:-1], [*BODY[-1], "Provisional"]], " "))
    assert_same(report.table, MONTHS)
    assert "Line 32 has words after its last column, such as 'Provisional'" in report.warnings[0]


def test_a_series_that_lacks_one_label_takes_another(tmp_path):
    content = "State,Land,2001,2002,2003\n,Aa,1,2,3\nUp,Bb,4,5,6\nDown,Bb,7,8,9"
    assert list(inspect(tmp_path, content).table) == ["Aa", "Up", "Down"]


def test_first_rows_with_no_date_get_one_warning(tmp_path):
    report = inspect(tmp_path, text([HEAD, ["", 1.5, 2.5], ["", 3.5, 4.5], *BODY]))
    assert_same(report.table, MONTHS)
    [warning] = report.warnings
    assert warning.endswith("if it is data. So were 1 more, up to line 3.")


def test_stacked_grids(tmp_path):
    content = text([["North"], *GRID, [], ["South"], *grid(MONTHS.South)])
    assert_same(inspect(tmp_path, content).table, ONE)
    assert inspect(tmp_path, content, table="south").table.value.tolist() == MONTHS.South.tolist()


def test_stacked_tables_with_no_times(tmp_path):
    content = "x,y\n1,2\n3,4\n5,6\n\nSecond run\nx,y\n7,8\n9,1\n2,3\n"
    assert inspect(tmp_path, content).table.x.tolist() == [1, 3, 5]
    assert inspect(tmp_path, content, table=2).table.x.tolist() == [7, 9, 2]


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("date,2019,2020,2021\n2022-01,1,2,3\n2022-02,4,5,6", ["2019", "2020", "2021"], 2),
        ("year,a,b,c\n2000,2001,2002,2003\n2001,5,6,7", ["a", "b", "c"], 2),
        ("a,b,c\n2001,2002,2003\n1990,1995,1993\n5,6,7", ["a", "b", "c"], 3),
        ("week,2019,2020,2021\n1,5,6,7\n2,8,9,1", ["2019", "2020", "2021"], 2),
        ("year,M1,M2,M3\n2000,1,2,3\n2001,4,5,6", ["M1", "M2", "M3"], 2),
        (
            "year,y,Q2,Q3,Q4\n" + "2000,5,1,0,0\n2000,6,0,1,0\n2001,7,0,0,1\n" * 2,
            ["y", "Q2", "Q3", "Q4"],
            6,
        ),
        (
            "year,feb,mar,apr\n2000,0,0,0\n2000,1,0,0\n2000,0,1,0\n2000,0,0,1",
            ["feb", "mar", "apr"],
            4,
        ),
        ("year,S1,S2\n2000,1,2\n2001,4,5", ["S1", "S2"], 2),
        ("year,month,Q1,Q2,Q3,Q4\n2000,1,1,2,3,4\n2000,2,4,5,6,7", ["Q1", "Q2", "Q3", "Q4"], 2),
        ("year,id,y\n2000,S1,1\n2000,S2,2\n2001,S1,3\n2001,S2,4", ["id", "y"], 4),
        ("name,a,b,c,d,e,f\nx,1,2,3,4,5,6\nz,6,5,4,3,2,1", ["name", *"abcdef"], 2),
        (
            "id,date,y\nA,2020-01,1\nA,2020-02,2\nid,date,y\nB,2020-01,3\nB,2020-02,4",
            ["id", "y"],
            4,
        ),
        ("lat,lon\n52.5,13.4\n\ndate,y\n2020-01,1\n2020-02,2", ["y"], 2),
        ("date,a,,date,b\n2020-01,1,,2020-01,2\n2020-02,3,,2020-02,4", ["a"], 2),
        ("start,end,y\n2020-01,2020-02,1\n2020-02,2020-03,2", ["end", "y"], 2),
    ],
)
def test_what_only_resembles_a_shape_keeps_its_columns(tmp_path, content, names, rows):
    table = inspect(tmp_path, content).table
    assert (list(table.columns), len(table)) == (names, rows)


def test_a_column_asked_for_by_name_keeps_the_layout(tmp_path):
    assert inspect(tmp_path, text(GRID), columns=["feb"]).table.feb.tolist() == [
        *MONTHS.North[1::12]
    ]
    table = inspect(tmp_path, text(across(YEARS, "%Y")), columns=["2011"]).table
    assert table["2011"].tolist() == YEARS.iloc[0].tolist()
