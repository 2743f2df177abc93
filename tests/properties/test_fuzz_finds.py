"""Faults that the fuzzers found, each held by name."""

import io

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.cli import formula

SEATBELTS = bs.datasets.load("seatbelts")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trend(damped=no)", "damped should be True or False, not 'no'"),
        ("regression(law, varying=[1])", "varying should be True or False"),
        ("regression(columns=1)", "names of columns"),
        ("common(sv)", "takes one component"),
        ("common(normal)", "is a family"),
        ("each(level, pooled=0.5)", "pooled names 0.5"),
        ("var(series=3)", "'3'"),
        ("var(100000)", "too large"),
        ("seasonal(1e300)", "too large"),
        ("vasicek(short, long)", "positive numbers of years"),
    ],
)
def test_a_bad_option_is_named(text, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.StateSpace(formula.components(text)).mle(SEATBELTS[["front", "rear"]])


def test_an_exposure_is_a_column():
    with pytest.raises(ValueError, match="name of a column"):
        formula.family("poisson(exposure=4)")


def test_several_series_with_a_regressor_are_checked_for_collinearity():
    y, X = np.log(SEATBELTS[["front", "rear"]]), SEATBELTS.assign(twin=2 * SEATBELTS.law)
    short = {"draws": 5, "tune": 5, "chains": 1, "progress": False}
    model = bs.StateSpace(bs.Level() + bs.Regression(["law", "twin"]))
    with pytest.raises(ValueError, match=r"column 2 .* is collinear with .*column 1"):
        model.mle(y, X)
    with pytest.warns(bs.FitWarning) as said:
        model.fit(y, X, **short)
    assert any("only combinations of regression_beta[front][law]" in str(x.message) for x in said)


def test_a_date_format_with_a_code_twice(tmp_path):
    (path := tmp_path / "data").write_text("date,y\n01/02/2020,1\n")
    with pytest.raises(ValueError, match="does not match the option date_format"):
        bs.read_table(path, date_format="%d/%d/%Y", missing=None)


def test_an_accent_is_the_same_however_it_is_stored(tmp_path):
    (path := tmp_path / "data").write_text("shop,y\nS\u00fcd,1\nSu\u0308d,2\n", encoding="utf-8")
    assert bs.read_table(path).shop.tolist() == ["S\u00fcd"] * 2


def damaged_workbook():
    SEATBELTS.to_excel(out := io.BytesIO(), engine="openpyxl")
    at = (raw := out.getvalue()).index(b"sheet1.xml") + 10
    return raw[:at] + b"\xff" * 8 + raw[at + 8 :]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (damaged_workbook, "cannot be opened as a workbook"),
        (lambda: pd.DataFrame({"a": [1]}).to_parquet().replace(b"y_t", b"y_x"), "damaged Parquet"),
        (lambda: b"t,y\n1,5\n2,6\n1e30,7\n", "Line 4 has '1e30'.*too large"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, make, message):
    (path := tmp_path / "data").write_bytes(make())
    with pytest.raises(ValueError, match=message):
        bs.read_table(path)
