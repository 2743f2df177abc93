import pytest

from bayes_ssm.data import datasets


@pytest.mark.parametrize(
    ("name", "shape", "column", "first", "last"),
    [
        ("airline", (144, 1), "passengers", 112, 432),
        ("lynx", (114, 1), "lynx", 269, 3396),
        ("mcycle", (133, 2), "times", 2.4, 57.6),
        ("nile", (100, 1), "flow", 1120, 740),
        ("seatbelts", (192, 8), "drivers", 1687, 1763),
        ("us_macro", (203, 2), "gdp", 2710.349, 12990.341),
        ("usd_rates", (1867, 5), "dm", 0.5861, 0.5627),
    ],
)
def test_contents(name, shape, column, first, last):
    frame = datasets.load(name)
    assert frame.shape == shape
    assert frame[column].iloc[[0, -1]].tolist() == [first, last]
    assert name in datasets.names()
    assert "Taken from" in datasets.describe(name)


def test_dates():
    law = datasets.load("seatbelts").law
    assert law.index.freq == "MS"
    assert str(law.idxmax().date()) == "1983-02-01"


def test_unknown_name():
    with pytest.raises(ValueError, match="airline, lynx"):
        datasets.load("Nil")
