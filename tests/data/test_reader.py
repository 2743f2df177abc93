"""Each file form gives the same table as the clean file, or a message that settles it."""

import datetime
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayes_ssm.data import datasets
from bayes_ssm.data.reader import binary, inspect_table, read_table, table, text

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = datasets.load("seatbelts")[["drivers", "PetrolPrice", "law"]][:26].round(4)
CLEAN.index = pd.DatetimeIndex(CLEAN.index.to_numpy(), name="date").as_unit("us")
CLEAN.loc["1969-04-01", "PetrolPrice"] = np.nan
CSV = CLEAN.to_csv(lineterminator="\n")
HEAD, *BODY = CSV.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def grouped(mark, **options):
    drivers = CLEAN.drivers.map(lambda value: f"{value:,}".replace(",", mark))
    return CLEAN.assign(drivers=drivers).to_csv(**options)


def with_time(**columns):
    return pd.DataFrame(columns).join(CLEAN.reset_index(drop=True)).to_csv(index=False)


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: read_table(write(content), **options)


FORMS = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(sep="\t"),
    "bars": CLEAN.to_csv(sep="|"),
    "aligned with spaces": CLEAN.reset_index().to_string(index=False),
    "declared delimiter": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "all quoted": CLEAN.to_csv(quoting=1),
    "decimal commas": CLEAN.to_csv(sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "thousands commas": grouped(","),
    "thousands points": grouped(".", sep=";", decimal=","),
    "thousands spaces": grouped("\u202f", sep=";", decimal=","),
    "thousands apostrophes": grouped("'"),
    "currency": CLEAN.assign(drivers=CLEAN.drivers.map("${:,}".format)).to_csv(),
    "title": lines("Road casualties, Great Britain, 1969", "", CSV),
    "title close above": lines("Table 3,,,", "Updated:,2024-01-31,,", CSV),
    "long preamble": lines(*["Words; more words, and more."] * 80, CSV),
    "comments": lines("# made by a, b, c, d", HEAD, *BODY[:5], "# a remark", *BODY[5:]),
    "units row": lines(HEAD, ",(people),(index),(dummy)", *BODY),
    "notes below": lines(CSV, "Source: DfT, 1986", "1. Provisional figures", "(c) 2024"),
    "total row": lines(HEAD, *BODY, "Total,44000,2.6,0"),
    "empty rows": lines("", HEAD, "", *BODY[:5], ",,,", "", *BODY[5:], ",,,"),
    "empty columns": lines(*(f",{line},," for line in [HEAD, *BODY])),
    "repeated header": lines(HEAD, *BODY[:9], HEAD, *BODY[9:]),
    "stray spaces": CSV.replace(",", " ,\u00a0 "),
    "newest first": lines(HEAD, *BODY[::-1]),
    "unsorted": lines(HEAD, *BODY[9:], *BODY[:9]),
    "row numbers": CLEAN.reset_index().to_csv(),
    "unnamed dates": CSV.removeprefix("date"),
    "dates last": CLEAN.assign(date=CLEAN.index).to_csv(index=False),
    **{
        f"missing as {mark}": CLEAN.to_csv(na_rep=mark)
        for mark in (".", "..", "NA", "#N/A", "n/a", "-", "NULL")
    },
    **{
        pattern: CLEAN.to_csv(date_format=pattern)
        for pattern in (
            *("%Y-%m", "%YM%m", "%Y/%m/%d", "%b %Y", "%B %Y", "%Y %b", "%m/%Y", "%Y%m", "%Y%m%d"),
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%a, %d %b %Y"),
            *("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p"),
        )
    },
    "year and month": with_time(Year=CLEAN.index.year, MONTH=CLEAN.index.month),
    "year and month name": with_time(month=CLEAN.index.month_name(), year=CLEAN.index.year),
    "year and period": with_time(year=CLEAN.index.year, period=CLEAN.index.strftime("M%m")),
    "year written once": with_time(
        year=[day.year if day.month == 1 else "" for day in CLEAN.index], month=CLEAN.index.month
    ),
    "decimal years": with_time(time=np.round(1969 + np.arange(26) / 12, 3)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_table(read, form):
    assert_frame_equal(read(FORMS[form]).rename_axis("date"), CLEAN)


def test_names_in_any_case_and_spacing(read):
    content = lines(" DATE , Drivers,petrol_price , LAW", *BODY)
    assert list(read(content)) == ["Drivers", "petrol_price", "LAW"]
    assert_frame_equal(read(content, time="date", columns=list(CLEAN)).rename_axis("date"), CLEAN)


@pytest.mark.parametrize(
    ("name", "encoding"), [("blessés", "cp1252"), ("количество пострадавших", "cp1251")]
)
def test_code_pages(read, name, encoding):
    content = CSV.replace("drivers", name).encode(encoding)
    with pytest.warns(UserWarning, match="option encoding"):
        assert read(content).columns[0] == name
    assert_frame_equal(read(content, encoding=encoding), CLEAN.rename(columns={"drivers": name}))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("q,y\n1969Q4,1\n1970Q1,2", {}, ["1969-10-01", "1970-01-01"]),
        ("q,y\n1969 Q4,1\n1970 Q1,2", {}, ["1969-10-01", "1970-01-01"]),
        ("q,y\nQ4 1969,1\nQ1 1970,2", {}, ["1969-10-01", "1970-01-01"]),
        ("year,quarter,y\n1969,4,1\n1970,1,2", {}, ["1969-10-01", "1970-01-01"]),
        ("a,b,y\n1969,12,1\n1970,1,2", {"time": "a,b"}, ["1969-12-01", "1970-01-01"]),
        ("year,month,day,y\n1969,4,30,1\n1969,5,1,2", {}, ["1969-04-30", "1969-05-01"]),
        ("Year,y\n1871,1\n1872,2", {}, ["1871-01-01", "1872-01-01"]),
        ("year,y\n622,1\n623,2", {}, ["0622-01-01", "0623-01-01"]),
        ("when,y\n1871,1\n1872,2\n1873,3", {}, ["1871-01-01", "1872-01-01", "1873-01-01"]),
        ("week,y\n2020-W53,1\n2021-W01,2", {}, ["2020-12-28", "2021-01-04"]),
        ("d,y\n12/01/2024,1\n13/01/2024,2", {}, ["2024-01-12", "2024-01-13"]),
        ("d,y\n01/12/2024,1\n01/13/2024,2", {}, ["2024-01-12", "2024-01-13"]),
        ("d,y\n01/02/2024,1\n01/03/2024,2", {"dayfirst": True}, ["2024-02-01", "2024-03-01"]),
        ("d,y\n01/02/2024,1\n01/03/2024,2", {"dayfirst": False}, ["2024-01-02", "2024-01-03"]),
        ("d,y\nDec-99,1\nJan-00,2", {"century": 1800}, ["1899-12-01", "1900-01-01"]),
        ("date,y\n25204,1\n25235,2", {"date_format": "excel"}, ["1969-01-01", "1969-02-01"]),
        ("date,y\n1969.09,1\n1969.10,2", {"date_format": "%Y.%m"}, ["1969-09-01", "1969-10-01"]),
        ("date,time,y\n2024-01-31,9:30,1", {}, ["2024-01-31T09:30"]),
        (
            "t,y\n2021-03-28T01:00+01:00,1\n2021-03-28T03:00+02:00,2",
            {},
            ["2021-03-28T00:00", "2021-03-28T01:00"],
        ),
    ],
)
def test_dates(read, content, options, expected):
    frame = read(content, **options)
    np.testing.assert_array_equal(frame.index.tz_localize(None), np.array(expected, "M8[us]"))
    assert frame.y.tolist() == list(range(1, len(expected) + 1))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y\n1,5\n2,25", {}, {"y": [1.5, 2.25]}),
        ("y\n1.5\n2", {}, {"y": [1.5, 2]}),
        ('y\n""\n1\nNA\n2', {}, {"y": [np.nan, 1, np.nan, 2]}),
        ("y\n\n1\n\n2\n\n3\n", {}, {"y": [1, 2, 3]}),
        ("a,b\n1,5\n2,25", {}, {"a": [1, 2], "b": [5, 25]}),
        ("a,b\n,5\n2,6\n3,", {}, {"a": [np.nan, 2, 3], "b": [5, 6, np.nan]}),
        ("a,b\n1.234,1\n2.345,2", {}, {"a": [1.234, 2.345], "b": [1, 2]}),
        ('a,b\n"1,120",1\n963,2', {}, {"a": [1120, 963], "b": [1, 2]}),
        ("a;b\n1,234;1\n2,345;2", {"decimal": ","}, {"a": [1.234, 2.345], "b": [1, 2]}),
        ("a;b\n1,234;1\n2,345;2", {"decimal": "."}, {"a": [1234, 2345], "b": [1, 2]}),
        ("a,b\n(1.5),TRUE\n\u22122e3,false", {}, {"a": [-1.5, -2000], "b": [1, 0]}),
        ("a,b\n-999,1\nx,2\n3,3", {"missing": ["-999", "X"]}, {"a": [np.nan, np.nan, 3]}),
        ("1,2\n3,4", {"header": 0, "delimiter": ","}, {"column_1": [1, 3], "column_2": [2, 4]}),
        ("1;2\n3;4", {"header": 1}, {"1": [3], "2": [4]}),
        ("year,y\n1871,1\n1872,2", {"time": False}, {"year": [1871, 1872], "y": [1, 2]}),
        ("date,3,6\n2020-01,1,2\n2020-02,3,4", {}, {"3": [1, 3], "6": [2, 4]}),
        ('date,"net\nsales"\n2020-01,1\n2020-02,3', {}, {"net sales": [1, 3]}),
        ("Title,GDP\nUnit,m\ndate,y\n2020-01,1\n2020-02,3", {}, {"y": [1, 3]}),
        ("Price,y,z\nTicker,A,A\nDate,,\n2020-01,1,2\n2020-02,3,4", {}, {"y": [1, 3]}),
        ("Code,y\nReleased,30-06-2023\n1955 Q1,1\n1955 Q2,3", {}, {"y": [1, 3]}),
        ("date,y,z\n2020-01,,\n2020-02,3,4\n2020-03,,", {}, {"y": [np.nan, 3, np.nan]}),
    ],
)
def test_values(read, content, options, expected):
    frame = read(content, **options)
    for name, values in expected.items():
        np.testing.assert_array_equal(frame[name], values)


def test_stacked_series_keep_their_text_and_repeated_dates(read):
    frame = read("id,date,y\nNA,2020-01,1\nNA,2020-02,2\nUK,2020-01,3\nUK,2020-02,4")
    assert frame.id.tolist() == ["NA", "UK", "NA", "UK"]
    assert frame.y.tolist() == [1, 3, 2, 4]


@pytest.mark.parametrize(
    ("content", "message", "first"),
    [
        ("d,y\nJan-69,1\nFeb-69,2", "read as 1969.*option century", 1),
        ("d,y\n2020-01,5%\n2020-02,6%", "per cent", 5),
        ("d,y\n2020-01,1\n2020-02,2\n2020-03,3?", r"Line 4 has '3\?'.*option missing", 1),
        ("d,y\n2020-01,1\n2020-02,2\n2020-03,3*", r"Line 4 has '3\*'.*read as 3. Flags", 1),
        ("2020-01,1\n2020-02,2", "option header", 1),
        ("y,Month\n1,1-01\n2,1-02", "'1-01'.*options time and date_format", 1),
        ("y\n1\n2\n\n3", "Line 4 is empty", 1),
        ("y\n1.234\n2.345", "option decimal", 1.234),
        ("d,y,z\n2020-01,1,2\n2020-02,2", "Line 3 has fewer cells", 1),
        ("d,y\n2020-01,1\n2020-02,2\nMarch,3", "Line 4 starts with 'March'", 1),
    ],
)
def test_a_guess_is_never_silent(read, content, message, first):
    with pytest.warns(UserWarning, match=message):
        assert read(content).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("d,y\n01/02/2024,1\n01/03/2024,2", {}, "Line 2.*01 February or 02 January.*dayfirst"),
        ("d,y\n13/02/2024,1\n02/14/2024,2", {}, "day first, but.*month first"),
        ("d,y\n13/02/2024,1", {"dayfirst": False}, "not a real date with the month first"),
        ("d,y\n2023-02-28,1\n2023-02-30,2", {}, "Line 3.*not a real date"),
        ("d,y\n2O20-01,1\n2020-02,2\n2020-03,3", {}, "Line 2 has '2O20-01'"),
        ("d,y\n2020-01,1\n2020-02,2\n2020-O3,3", {}, "Line 4 has '2020-O3'"),
        ("d,y\n2020-01,1\n,2\n2020-03,3", {}, "Line 3.*no date"),
        ("d,y\n2020 Q1,1\n2020 Jan,2", {}, "one frequency"),
        ("date,y\n25204,1\n25235,2", {}, "date_format to 'excel'"),
        ("date,y\n1969.01,1\n1969.02,2", {}, "date_format"),
        ("year,month,y\n1969,12,1\n1969,13,2", {}, "Line 3.*month '13'"),
        ("y,start,end\n1,2020-01,2020-02", {}, "option time"),
        ("a;b\n1,234;1\n2,345;2", {}, "1234 or 1.234.*option decimal"),
        ("a;b\n1.5;1\n2,5;2", {}, "same decimal mark"),
        ("a;b\n1.5;1\n2.5;2", {"decimal": ","}, "option decimal is ','"),
        ("a,b\n$1,1\n£2,2", {}, "another unit"),
        ("d,y\n2020-01,987\n2020-02,1,120", {}, "Line 3 has 3 cells"),
        ("d,y\n2020-01,1,5\n2020-02,1,25", {}, "Line 2 has 3 cells"),
        ("1871,1120\n1872,1160", {}, "one number or two"),
        ('d,y\n2020-01,"1\n2020-02,2\n2020-03,3', {}, "Line 2.*quotation mark"),
        ("d,y,y\n2020-01,1,2", {}, "2 columns named 'y'"),
        ("d,y\n2020-01,1\n2020-02,2\n2020-03,3?", {"columns": ["y"]}, "Line 4.*not a number"),
        (CSV, {"time": "dat"}, "Did you mean 'date'"),
        (CSV, {"encoding": "klingon"}, "option encoding"),
        (CSV, {"sheet": 1}, "not a workbook"),
        ("", {}, "empty"),
        (HEAD, {}, "no rows of data"),
        ("<!DOCTYPE html><p>Not found", {}, "HTML"),
        (b"\x1f\x8b\x08\x00abcdefghijklmnop", {}, "compressed"),
        (b"PK\x03\x04 cut short", {}, "cannot be opened as a workbook"),
        (b"PAR1\x00 cut short", {}, "damaged Parquet"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(content, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [["date", *CLEAN], *CLEAN.astype(object).where(CLEAN.notna(), "#N/A").itertuples()]


def test_a_workbook_with_a_cover_sheet_title_and_notes(tmp_path):
    rows = [["Road casualties"], [], *ROWS, [], ["Source: DfT"]]
    path = workbook(tmp_path / "a.xlsx", About=[["Read me"]], Data=rows)
    assert_frame_equal(read_table(path), CLEAN)


def test_a_workbook_with_two_tables(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Old=ROWS[:5], New=ROWS)
    with pytest.raises(ValueError, match=r"'Old', 'New'.*option sheet"):
        read_table(path)
    for sheet in ("new", 2):
        assert_frame_equal(read_table(path, sheet=sheet), CLEAN)


def test_formulas_with_no_stored_value(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[*ROWS, [datetime.date(1971, 3, 1), "=B2", 1, 0]])
    with pytest.warns(UserWarning, match="never calculated"):
        read_table(path)


@pytest.mark.parametrize(
    "frame",
    [CLEAN, CLEAN.reset_index(), CLEAN.to_period("M"), CLEAN.set_axis(CLEAN.index.date)[::-1]],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "a.parquet")
    result = read_table(tmp_path / "a.parquet")
    assert_frame_equal(result.set_axis(result.index.as_unit("us")), CLEAN)


def test_parquet_keeps_a_time_zone(tmp_path):
    frame = CLEAN.tz_localize("Asia/Tokyo")
    frame.to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), frame)


def test_parquet_row_numbers_are_not_data(tmp_path):
    CLEAN.reset_index().dropna().to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), CLEAN.dropna())


@pytest.mark.parametrize(("module", "limit"), [(table, "MAX_BYTES"), (text, "MAX_CELLS")])
def test_size_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 50)
    with pytest.raises(ValueError, match="the limit is 50"):
        read(CSV)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "MAX_UNPACKED_BYTES", 5000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 6000)
    with pytest.raises(ValueError, match="6,000 bytes when unpacked"):
        read_table(tmp_path / "a.xlsx")


def test_inspect(write):
    content = "Casualties\n" + CLEAN[::-1].drop("1969-06-01").to_csv(sep=";", decimal=",")
    report = inspect_table(write(content.encode("utf-16")))
    assert_frame_equal(report.table, CLEAN.drop("1969-06-01"))
    for fact in (
        *("UTF-16", "semicolons", "decimal comma", "line 1 ('Casualties')", "newest row"),
        *("1969-01-01 to 1971-02-01", "Monthly; 1 absent date", "law: numbers", "1 missing"),
    ):
        assert fact in str(report)


def test_file_libraries_load_only_when_needed():
    code = (
        "import sys, bayes_ssm.data.observations, bayes_ssm.data.reader;"
        "print({'python_calamine', 'polars', 'xarray', 'pymc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
