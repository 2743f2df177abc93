import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayes_ssm.data.observations import future_columns, prepare, regressors

MONTHS = pd.date_range("2020-01-01", periods=8, freq="MS", name="date")
VALUES = [1.0, np.nan, 4.0, 2.0]
Y = pd.Series(VALUES, index=MONTHS[:4], name="sales")
X = pd.DataFrame({"price": np.arange(10.0, 18.0), "other": list("abcdefgh")}, index=MONTHS)


@pytest.mark.parametrize(
    "y",
    [
        Y,
        Y.to_frame(),
        Y.to_xarray(),
        Y.astype("Int64"),
        Y.astype("Float32"),
        Y.astype("category"),
        [1, None, 4, 2],
        np.array(VALUES)[:, None],
        np.repeat(VALUES, 2)[::2],
        np.ma.masked_equal([1, -99, 4, 2], -99),
    ],
)
def test_forms_of_y(y):
    data = prepare(y, None, [])
    assert_array_equal(data.y, VALUES)
    assert data.y.dtype == np.float64
    assert data.y.flags.c_contiguous
    assert data.y.flags.writeable


def test_names_and_copies():
    y, x = np.array(VALUES), np.arange(4.0)
    data = prepare(y, {"x": x}, ["x"])
    assert not np.shares_memory(data.y, y)
    assert not np.shares_memory(data.columns["x"], x)
    assert (data.name, prepare(Y, None, []).name) == ("y", "sales")


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"date": list(MONTHS.date[:4]), "y": [1, None, 4, 2], "x": [5, 6, 7, 8]})
    data = prepare(frame.select("date", "y"), frame.reverse(), ["x"])
    assert list(data.calendar.index) == list(MONTHS[:4])
    assert_array_equal(data.y, VALUES)
    assert_array_equal(data.columns["x"], [5, 6, 7, 8])
    assert_array_equal(prepare(frame["y"], frame, ["x"]).columns["x"], [5, 6, 7, 8])


@pytest.mark.parametrize(
    "x",
    [
        X,
        X[::-1],
        X.price,
        X.to_period("M"),
        X.set_axis(MONTHS.strftime("%Y-%m-%d")),
        xr.Dataset.from_dataframe(X),
        {"price": X.price},
        {"price": [10, 11, 12, 13]},
        X[:4].reset_index(),
    ],
)
@pytest.mark.parametrize("y", [Y, Y.to_period("M")])
def test_forms_of_x(y, x):
    assert_array_equal(prepare(y, x, ["price"]).columns["price"], [10, 11, 12, 13])


def test_rows_matched_by_position_are_sorted_with_y():
    assert_array_equal(prepare(Y[::-1], {"x": [4, 3, 2, 1]}, ["x"]).columns["x"], [1, 2, 3, 4])


def test_regressors_at_inserted_gaps():
    y = Y.dropna()
    assert_array_equal(prepare(y, X, ["price"]).columns["price"], [10, 11, 12, 13])
    assert_array_equal(prepare(y, X.loc[y.index], ["price"]).columns["price"], [10, np.nan, 12, 13])


@pytest.mark.parametrize(
    ("y", "x", "columns", "message"),
    [
        ([], None, [], "empty"),
        ([np.nan, None], None, [], "all missing"),
        (Y.replace(4.0, np.inf), None, [], "infinite at 2020-03-01"),
        ([3, 3, np.nan], None, [], "constant"),
        ([1, "n/a", 2], None, [], "not numeric.*'n/a' at row 1"),
        (X, None, [], "2 columns"),
        (np.ones((4, 2)), None, [], r"shape \(4, 2\)"),
        (Y, X.replace(12.0, np.nan), ["price"], "'price' of X is missing.*2020-03-01"),
        (Y, X.replace(12.0, np.inf), ["price"], "'price' of X is infinite.*2020-03-01"),
        (Y, X, ["Prise"], "Did you mean 'price'"),
        (Y, X, ["other"], "'other' of X is not numeric"),
        (Y, X[1:5], ["price"], "no row for 2020-01-01"),
        (Y, X.iloc[[0, 1, 1, 2, 3]], ["price"], "repeated.*2020-02-01"),
        (Y, X.tz_localize("UTC"), ["price"], "time zone"),
        (VALUES, X, ["price"], "8 rows and y has 4"),
        (Y, X, [], "uses no regressors"),
        (Y, None, ["price"], "no X was given"),
    ],
)
def test_bad_input(y, x, columns, message):
    with pytest.raises(ValueError, match=message):
        prepare(y, x, columns)


@pytest.mark.parametrize(("y", "x"), [("a.csv", X), (None, X), ({"a": 1}, X), (Y, np.ones((4, 1)))])
def test_wrong_types(y, x):
    with pytest.raises(TypeError):
        prepare(y, x, ["price"])


def test_a_constant_may_be_allowed():
    assert prepare([2, 2], None, [], allow_constant=True).y.tolist() == [2, 2]


@pytest.mark.parametrize("x", [X, X[4:6], X[4:6].reset_index(), {"price": [14, 15]}])
def test_future_columns(x):
    index, columns = future_columns(prepare(Y, X, ["price"]), 2, x)
    assert index.equals(MONTHS[4:6])
    assert_array_equal(columns["price"], [14, 15])


def test_future_columns_on_an_integer_calendar():
    x = X.reset_index()
    data = prepare(VALUES, x[:4], ["price"])
    for given in (x, x[4:6], x[4:6].reset_index(), X[4:6]):
        assert_array_equal(future_columns(data, 2, given)[1]["price"], [14, 15])


def test_a_dated_x_supplies_future_holidays():
    days = pd.bdate_range("2021-01-04", periods=30).delete([7, 22])
    x = pd.DataFrame({"x": np.arange(28.0)}, index=days)
    data = prepare(x.x[:20], x, ["x"])
    index, columns = future_columns(data, 5, x)
    assert index.equals(days[20:25])
    assert_array_equal(columns["x"], [20, 21, 22, 23, 24])
    with pytest.raises(ValueError, match="does not cover"):
        future_columns(data, 5, x.shift(365, freq="D"))


@pytest.mark.parametrize(
    ("steps", "x", "error", "message"),
    [
        (2, None, ValueError, "future values of 'price'"),
        (2, X[:2], ValueError, "no row for 2020-05-01"),
        (2, {"price": [1, 2, 3]}, ValueError, "3 rows.*2 steps"),
        (2, {"price": [1, np.nan]}, ValueError, "missing.*row 1"),
        (0, X, ValueError, "at least 1"),
        (1.5, X, TypeError, "whole number"),
    ],
)
def test_bad_futures(steps, x, error, message):
    with pytest.raises(error, match=message):
        future_columns(prepare(Y, X, ["price"]), steps, x)


def test_regressors_for_simulation():
    calendar, columns = regressors(8, X[::-1], ["price"])
    assert calendar.index.equals(MONTHS)
    assert_array_equal(columns["price"], X.price)
    assert regressors(3, None, [])[0].index.equals(pd.RangeIndex(3))
    with pytest.raises(ValueError, match="8 rows, but n is 5"):
        regressors(5, X, ["price"])
