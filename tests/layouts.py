"""Two small series, and the pieces from which tests lay them out as publishers do."""

import io

import numpy as np
import openpyxl
import pandas as pd

from bayes_ssm.data.reader import inspect_table


def series(start, count, step):
    index = pd.date_range(start, periods=count, freq=step, unit="us")
    values = np.round(50 + 10 * np.sin(np.arange(count) * 1.7) + np.arange(count) / 4, 2)
    return pd.DataFrame({"North": values, "South": np.round(values[::-1] + 31.5, 2)}, index)


MONTHS, QUARTERS = series("2018", 31, "MS"), series("2018", 10, "QS")
YEARS, DAYS = series("2011", 9, "YS"), series("2018-03-05", 30, "D")
NAMES = {
    "English": "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "capitals": "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPT OCTOBER NOVEMBER DECEMBER",
    "German": "Jän Feb Mrz Apr Mai Juni Juli Aug Sep Okt Nov Dez",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "Ene Feb Mar Abr May Jun Jul Ago Set Oct Nov Dic",
    "Portuguese": "jan fev mar abr mai jun jul ago set out nov dez",
    "Italian": "gen feb mar apr mag giu lug ago set ott nov dic",
    "Dutch": "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "Polish": "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    "Turkish": "Ocak Şubat Mart Nisan Mayıs Haziran Temmuz Ağustos Eylül Ekim Kasım Aralık",  # noqa: RUF001
    "Russian": "янв фев март апр май июнь июль авг сент окт нояб дек",
    "Japanese": " ".join(f"{k}月" for k in range(1, 13)),
    "codes": " ".join(f"M{k:02}" for k in range(1, 13)),
}


def label(date, pattern):
    return date.strftime(pattern).format(q=date.quarter, next=(date.year + 1) % 100)


def down(frame, pattern="%Y-%m", head=("date",)):
    """A header, and a row for each time. A bar in the pattern parts columns."""
    rows = [[*label(date, pattern).split("|"), *values] for date, *values in frame.itertuples()]
    return [[*head, *frame], *rows]


def across(frame, pattern="%Y-%m", corner="Region"):
    return [list(row) for row in zip(*down(frame, pattern, [corner]), strict=True)]


def grid(column, names=NAMES["English"], gap=""):
    names = names.split() if isinstance(names, str) else names
    years = [(year, each.tolist()) for year, each in column.groupby(column.index.year)]
    return [["Year", *names], *([y, *x, *[gap] * (len(names) - len(x))] for y, x in years)]


def text(rows, delimiter=",", decimal="."):
    def cell(value):
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.12g}".replace(".", decimal)
        return f'"{value}"' if delimiter in str(value) else str(value)

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows).encode()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        typed = [int(x) if str(x).isdecimal() and x != "" and str(x)[0] != "0" else x for x in row]
        book.active.append([None if x == "" or x != x else x for x in typed])
    book.save(out := io.BytesIO())
    return out.getvalue()


SAVED = {
    "commas": text,
    "semicolons": lambda rows: text(rows, ";", ","),
    "tabs": lambda rows: text(rows, "\t"),
    "padded": lambda rows: text([[*x, *[""] * (2 + max(map(len, rows)) - len(x))] for x in rows]),
    "workbook": workbook,
}


def inspect(folder, content, **options):
    (path := folder / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    return inspect_table(path, **options)


def assert_same(table, expected):
    """The same names, times and numbers. Columns of text, and empty ones, are not compared."""
    table = table.select_dtypes("number").dropna(axis=1, how="all")
    assert list(table.columns) == list(expected.columns)
    assert list(table.index) == list(expected.index)
    np.testing.assert_array_equal(table.to_numpy(float), expected.to_numpy(float))
