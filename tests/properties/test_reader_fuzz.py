"""Tables written at random are read back, or refused or doubted aloud. Damage is a ValueError."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from bayes_ssm.data.reader import inspect_table

DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%b %d, %Y", "%Y%m%d"]
DATES = {
    "YS": ["%Y", *DAYS],
    "QS": ["%YQ{q}", "Q{q} %Y", "%Y-%m", *DAYS],
    "MS": ["%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%Y%m", "%m/%Y", *DAYS],
    "W": DAYS,
    "B": DAYS,
    "h": ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"],
}
NAMES = ["sales", "GDP, real", "price (€)", "x 1", "größe", "total", "mean", "rate %", "a;b"]
JUNK = [b"", b"\n", b'"', b",", b";", b"\0", b"\xff", b"-", b"e999", b"inf", b"9" * 25, b"\xc2\xb2"]


OPTIONS = {
    "time": [False, "date", "sales", "date,sales", "sales,total,mean", "", []],
    "columns": [["sales"], "date", [], ["sales", "SALES"]],
    "dayfirst": [True, False],
    "date_format": ["excel", "unix", "%Y", "%d/%d/%Y", "%", "%Y-%m-%d%z"],
    "century": [1900, 9800],
    "decimal": [".", ","],
    "missing": [0, ["1"], None],
    "delimiter": ["space", ";", "1", "\\"],
    "encoding": ["cp1252", "utf-16", "hex", "utf-7"],
    "header": [0, 1, 3, 99],
    "sheet": [1, "Sheet1"],
    "text": ["date", "sales"],
}


def table(rng):
    step, n = rng.choice(sorted(DATES)), rng.choice([2, 3, 5, 14, 30])
    start = f"{rng.randint(1900, 2030)}-{rng.randint(1, 12)}-{rng.randint(1, 28)}"
    columns = {}
    for name in rng.sample(NAMES, rng.randint(1, 3)):
        size, digits, low = 10 ** rng.randint(0, 7), rng.randint(0, 4), rng.choice([0, -1])
        values = [round(size * rng.uniform(low, 1), digits) for _ in range(n)]
        columns[name] = [np.nan if rng.random() < 0.1 else x for x in values]
    index = pd.date_range(start, periods=n, freq=step, name=rng.choice(["date", "Period", "when"]))
    return pd.DataFrame(columns, index), rng.choice(DATES[step])


def as_text(rng, frame, pattern):
    point, thousands = rng.choice([(".", "")] * 3 + [(",", ""), (".", ","), (",", "."), (",", " ")])
    marks, gap = str.maketrans({".": point, ",": thousands}), rng.choice(["", "NA", "..", "-"])
    if pattern in ("%Y", "%Y%m", "%Y%m%d"):  # bare numbers are dates only under such a name
        frame = frame.rename_axis("date")
    dialect = {"delimiter": rng.choice(",,;\t|"), "lineterminator": rng.choice(["\n", "\r\n"])}
    if thousands == ".":  # between commas, 1.234 is a decimal by convention
        dialect["delimiter"] = rng.choice(";\t|")
    rows = [
        [date.strftime(pattern).format(q=date.quarter)]
        + [gap if np.isnan(x) else f"{x:,}".removesuffix(".0").translate(marks) for x in values]
        for date, *values in frame.itertuples()
    ]
    rows = [[frame.index.name, *frame.columns], *rows[:: rng.choice([1, 1, -1])]]
    above = rng.choice(
        [[], [], [["Table 3: Output, 2020 prices"], []], [["# exported 2024-01-05"]]]
    )
    below = rng.choice([[], [], [[], ["Source: the office"]], [[""] * len(rows[0])]])
    out, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(out, quoting=quoting, **dialect).writerows(above + rows + below)
    return out.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))


def write(rng, path):
    """Write a random table in a random form, and return it."""
    (frame, pattern), form = table(rng), rng.random()
    if form < 0.05:
        frame.to_excel(out := io.BytesIO(), startrow=rng.randint(0, 2), engine="openpyxl")
    elif form < 0.1:
        frame.to_parquet(out := io.BytesIO())
    else:
        out = io.BytesIO(as_text(rng, frame, pattern))
    path.write_bytes(out.getvalue())
    return frame


def read(path, **options):
    """The report, or None for a refusal that says what to do."""
    try:
        return inspect_table(path, **options)
    except ValueError as error:
        if not str(error).endswith((".", "?")):  # as other libraries' messages do not
            raise


def check_round_trip(seed, path):
    frame = write(random.Random(seed), path)
    if (report := read(path)) is None or report.warnings:
        return False
    assert list(report.table.columns) == list(frame.columns)
    assert list(report.table.index) == list(frame.index)
    np.testing.assert_array_equal(report.table.to_numpy(float), frame.to_numpy())
    return True


def check_damage(seed, path):
    write(rng := random.Random(seed), path)
    raw = bytearray(path.read_bytes())
    for _ in range(rng.randint(1, 4)):
        at, junk = rng.randrange(len(raw) + 1), rng.choice([*JUNK, rng.randbytes(1)])
        raw[at : at + rng.choice([0, len(junk), len(junk), 10, 10_000])] = junk
    path.write_bytes(raw)
    str(read(path))


def check_options(seed, path):
    write(rng := random.Random(seed), path)
    keys = rng.sample(sorted(OPTIONS), rng.randint(1, 2))
    str(read(path, **{key: rng.choice(OPTIONS[key]) for key in keys}))


pytestmark = pytest.mark.filterwarnings("error")


def test_a_random_table_is_never_misread_in_silence(tmp_path):
    assert np.mean([check_round_trip(seed, tmp_path / "data") for seed in range(120)]) > 0.75


@pytest.mark.parametrize("check", [check_damage, check_options])
def test_anything_else_is_read_or_clearly_refused(check, tmp_path):
    for seed in range(100):
        check(seed, tmp_path / "data")
