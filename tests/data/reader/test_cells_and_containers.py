"""Marks beside numbers, far-out marks of a gap, Stata files and archives."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pytest
from layouts import MONTHS, YEARS, assert_same, down, inspect, text, workbook

from bayes_ssm.data.reader import table

pytestmark = pytest.mark.filterwarnings("error")

CSV = text(down(MONTHS))


def column(folder, cells, **options):
    rows = [["year", "y"], *([2001 + k, cell] for k, cell in enumerate(cells))]
    report = inspect(folder, text(rows, "\t"), **options)
    return report.table.y.tolist(), " ".join(report.warnings)


@pytest.mark.parametrize(
    ("cells", "numbers", "said"),
    [
        (["1.5", "2.5 p", "3.5e", "4.5*", "5.5 (r)"], [1.5, 2.5, 3.5, 4.5, 5.5], "Flags"),
        (["1,5", "2,5 p", "3,5"], [1.5, 2.5, 3.5], "Flags"),
        (["101", "102 b", "103", "104"], [101, 102, 103, 104], "Flags"),
        (["4", ": c", "6"], [4, np.nan, 6], "flag with no number"),
        (["40", "<1", "3", ">100"], [40, 0.5, 3, 100], "half the bound"),
        (["900.5K", "1.07M", "2.1B", "512"], [900_500, 1_070_000, 2.1e9, 512], ""),
        (["1.5M", "2.25M", "-3.5M"], [1.5e6, 2.25e6, -3.5e6], "for a multiple"),
        (["\uff11\uff10\uff0e\uff15", "\uff0d\uff12"], [10.5, -2], ""),
        (["$1.5B", "$900M"], [1.5e9, 9e8], ""),
    ],
)
def test_marks_beside_numbers(tmp_path, cells, numbers, said):
    found, warnings = column(tmp_path, cells)
    np.testing.assert_array_equal(found, numbers)
    assert said in warnings
    assert bool(said) == bool(warnings)


@pytest.mark.parametrize("cells", [["2A", "3B", "4C"], ["3M", "6M", "3M", "6M"], ["<18", ">65"]])
def test_codes_stay_text(tmp_path, cells):
    assert column(tmp_path, cells)[0] == cells


@pytest.mark.parametrize("mark", [-99.99, -999, 9999, -9.99, -1, 1e20])
def test_a_repeated_far_out_value_is_pointed_out(tmp_path, mark):
    cells = [mark if k in (3, 11) else value for k, value in enumerate(MONTHS.North)]
    found, warnings = column(tmp_path, cells)
    assert found == cells
    advised = warnings.partition("set the option missing to ")[2].rstrip(".")
    found, warnings = column(tmp_path, cells, missing=[advised])
    np.testing.assert_array_equal(found, np.where(np.equal(cells, mark), np.nan, cells))
    assert not warnings


@pytest.mark.parametrize(
    "cells",
    [
        [0, 0, *MONTHS.North],
        [0] * 10 + [1] * 3,
        [90, 92, 95, 97, 99, 99, 98, 93],
        [-1, -1, 0, 1, 2, 3, 2, 1, 4, 5],
        [*MONTHS.North, 500.0],
    ],
)
def test_ordinary_extremes_are_not(tmp_path, cells):
    assert column(tmp_path, cells) == (cells, "")


def zipped(**files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return out.getvalue()


def stata(version=114, unit="tm"):
    frame = MONTHS.astype({"South": "float32"}).rename_axis("date").reset_index()
    frame.to_stata(out := io.BytesIO(), convert_dates={"date": unit}, version=version)
    return out.getvalue()


PACKED = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda raw: zipped(a_csv=raw, Metadata_csv="About the data\n" * 500),
    "gzip in a zip": lambda raw: zipped(a_gz=gzip.compress(raw)),
}


@pytest.mark.parametrize("pack", PACKED)
def test_a_packed_file_is_read_as_the_file_is(tmp_path, pack):
    for content in (CSV, workbook(down(MONTHS)), stata()):
        report = inspect(tmp_path, PACKED[pack](content))
        assert_same(report.table, MONTHS)
        assert not report.warnings


@pytest.mark.parametrize("pack", PACKED)
def test_the_size_limit_stops_the_unpacking(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(table, "MAX_BYTES", 100_000)
    content = PACKED[pack](b"1\n" * 10_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="when unpacked, and the limit is 100,000"):
            inspect(tmp_path, content)
        assert tracemalloc.get_traced_memory()[1] < 12_000_000  # xz keeps a window of 8 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("content", [*(pack(CSV) for pack in PACKED.values()), stata()], ids=len)
def test_a_download_that_was_cut_short(tmp_path, content):
    with pytest.raises(ValueError, match=r"damaged.*again"):
        inspect(tmp_path, content[: len(content) // 2])


def test_an_archive_of_several_files(tmp_path):
    content = zipped(months_csv=CSV, years_csv=text(down(YEARS, "%Y", ["year"])))
    report = inspect(tmp_path, content)
    assert_same(report.table, MONTHS)
    assert report.warnings[0].endswith("set the option member to 'years.csv'.")
    assert_same(inspect(tmp_path, content, member="years.csv").table, YEARS)
    with pytest.raises(ValueError, match=r"Did you mean 'years\.csv'"):
        inspect(tmp_path, content, member="year.csv")


@pytest.mark.parametrize(("version", "unit"), [(114, "tm"), (117, "td"), (118, "tc")])
def test_stata(tmp_path, version, unit):
    assert_same(inspect(tmp_path, stata(version, unit)).table, MONTHS)
