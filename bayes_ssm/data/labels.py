"""Time labels: the few index types that calendars work with, and their stored form."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?")
_QUARTER = re.compile(r"\d{4}[- ]?Q[1-4]")

# Our own names, since pandas renames its frequency aliases: the offset and its anchor keyword.
_PERIODS: dict[str, tuple[Callable[..., pd.offsets.BaseOffset], str | None]] = {
    "year": (pd.offsets.YearEnd, "month"),
    "quarter": (pd.offsets.QuarterEnd, "startingMonth"),
    "month": (pd.offsets.MonthEnd, None),
    "week": (pd.offsets.Week, "weekday"),
    "day": (pd.offsets.Day, None),
    "hour": (pd.offsets.Hour, None),
    "minute": (pd.offsets.Minute, None),
    "second": (pd.offsets.Second, None),
    "millisecond": (pd.offsets.Milli, None),
    "microsecond": (pd.offsets.Micro, None),
    "nanosecond": (pd.offsets.Nano, None),
}


def show(label: object) -> str:
    """A label as a person writes it."""
    if isinstance(label, pd.Timestamp) and label.time() == datetime.time():
        return label.date().isoformat()
    return str(label)


def show_some(labels: pd.Index | Sequence[object], most: int = 3) -> str:
    """The first few labels, and how many others there are."""
    rest = len(labels) - most
    return ", ".join(map(show, labels[:most])) + (f" and {rest:,} more" if rest > 0 else "")


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def is_row_numbers(index: pd.Index) -> bool:
    """Whether this is the index pandas gives to data that came with none."""
    return index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))


def is_time(index: pd.Index) -> bool:
    """Whether standardised labels have an order and a spacing."""
    return is_dated(index) or index.dtype.kind in "ifm"


def standardise(index: pd.Index, owner: str) -> pd.Index:
    """Dates, periods, durations, int64 or float64 where the labels allow it; else as they are."""
    if isinstance(index, pd.MultiIndex):
        if index.nlevels > 1:
            raise ValueError(
                f"{owner} has an index of {index.nlevels} levels. Select one series and index it "
                "by time alone, for example with .xs(...) or .droplevel(...)."
            )
        index = index.get_level_values(0)
    if index.hasnans:
        rows = np.flatnonzero(index.isna()).tolist()
        raise ValueError(
            f"{owner} has a missing date (NaT or NaN) in its index, at position {show_some(rows)}. "
            "Give those rows a date or drop them."
        )
    if index.dtype.kind in "OU" and not is_dated(index):
        index = _from_objects(index, owner)
    if isinstance(index, pd.PeriodIndex) and isinstance(index.freq, pd.offsets.BusinessDay):
        return index.to_timestamp()  # pandas is withdrawing business-day periods
    if isinstance(index, pd.RangeIndex | pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind == "M":  # backed by Arrow
        return pd.DatetimeIndex(index.tolist(), name=index.name)
    if index.dtype.kind in "iuf":
        values = index.to_numpy(dtype=float)
        if not np.isfinite(values).all():
            raise ValueError(f"{owner} has an infinite label in its index. Drop that row.")
        return index.astype("int64" if (values == np.round(values)).all() else "float64")
    return index


def _from_objects(index: pd.Index, owner: str) -> pd.Index:
    items = index.tolist()
    if items and all(isinstance(item, str) for item in items):
        items = [item.strip() for item in items]
        if all(re.fullmatch(r"-?\d{1,18}", item) for item in items):
            return pd.Index([int(item) for item in items], name=index.name)
        if all(_QUARTER.fullmatch(item) for item in items):
            return pd.PeriodIndex([i[:4] + i[-2:] for i in items], freq="Q", name=index.name)
        if not any(_ISO.fullmatch(item) for item in items):
            return index
        items = [_iso_date(item, owner) for item in items]
    if items and all(isinstance(item, datetime.date | np.datetime64) for item in items):
        stamps = [pd.Timestamp(item) for item in items]
        if len({str(stamp.tz) for stamp in stamps}) > 1:
            if any(stamp.tz is None for stamp in stamps):
                raise ValueError(f"Only some dates of {owner} have a time zone. Give all or none.")
            stamps = [stamp.tz_convert("UTC") for stamp in stamps]
        return pd.DatetimeIndex([stamp.as_unit("us") for stamp in stamps], name=index.name)
    return pd.Index(items, name=index.name, tupleize_cols=False)


def _iso_date(text: str, owner: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(text + "-01" if len(text) == 7 else text)
    except ValueError:
        raise ValueError(
            f"{owner} has the label {text!r} among its dates. Correct it or drop that row."
        ) from None


def numbers(index: pd.Index) -> np.ndarray:
    """The numbers behind the labels: ticks since 1970 in UTC, period ordinals, or the labels."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index.array.view("int64")  # type: ignore[return-value]
    return index.to_numpy()


def describe_type(index: pd.Index) -> dict[str, Any]:
    """All that `build` needs, besides the numbers, to make this index again. JSON-safe."""
    name = index.name if isinstance(index.name, str | int | None) else str(index.name)
    if isinstance(index, pd.DatetimeIndex):
        return {"type": "datetime", "name": name, "unit": index.unit, "zone": _zone(index.tz)}
    if isinstance(index, pd.TimedeltaIndex):
        return {"type": "duration", "name": name, "unit": index.unit}
    if isinstance(index, pd.PeriodIndex):
        freq = cast("pd.offsets.BaseOffset", index.freq)
        span = next(key for key, (offset, _) in _PERIODS.items() if type(freq) is offset)
        keyword = _PERIODS[span][1]
        anchor = getattr(freq, keyword) if keyword else None
        return {"type": "period", "name": name, "span": span, "count": freq.n, "anchor": anchor}
    if isinstance(index, pd.RangeIndex):
        return {"type": "range", "name": name}
    return {"type": "float" if index.dtype.kind == "f" else "integer", "name": name}


def build(values: ArrayLike, spec: Mapping[str, Any]) -> pd.Index:
    """The inverse of `numbers` and `describe_type`."""
    kind, name = spec["type"], spec["name"]
    values = np.array(values, dtype="float64" if kind == "float" else "int64")
    if kind == "datetime":
        dates = pd.DatetimeIndex(values.view(f"M8[{spec['unit']}]"), name=name)
        zone = spec["zone"]
        if isinstance(zone, int):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
    if kind == "duration":
        return pd.TimedeltaIndex(values.view(f"m8[{spec['unit']}]"), name=name)
    if kind == "period":
        offset, keyword = _PERIODS[spec["span"]]
        freq = offset(spec["count"], **({keyword: spec["anchor"]} if keyword else {}))
        return pd.PeriodIndex.from_ordinals(values, freq=freq, name=name)  # type: ignore
    if kind == "range" and len(values):
        step = int(values[1] - values[0]) if len(values) > 1 else 1
        return pd.RangeIndex(int(values[0]), int(values[-1]) + step, step, name=name)
    if kind not in ("range", "integer", "float"):
        raise ValueError(f"Unknown kind of time label {kind!r}. Upgrade bayes_ssm to read it.")
    return pd.Index(values, name=name)


def _zone(zone: datetime.tzinfo | None) -> str | int | None:
    """The IANA name, or a fixed offset in seconds, whichever library made the zone."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if path := getattr(zone, "_filename", None):
        return str(path).rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    if offset is None:
        raise ValueError(
            f"The time zone {zone!r} has no portable name. Convert the dates to a named zone, "
            "for example with .tz_convert('Europe/London')."
        )
    return int(offset.total_seconds()) or "UTC"
