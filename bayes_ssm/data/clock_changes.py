"""The hour that a local clock shows twice in the autumn, in times that have no zone."""

import datetime
import zoneinfo

import pandas as pd

from bayes_ssm.data import labels

# One for each rule of daylight saving that is, or lately was, in wide use.
_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"]
_ZONES += ["Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"]
_ZONES += ["America/Havana", "America/Asuncion", "Africa/Cairo", "Asia/Jerusalem", "Asia/Beirut"]
_ZONES += ["Asia/Tehran", "Europe/Moscow", "Atlantic/Azores"]


def _zone_that_repeats(times: pd.DatetimeIndex) -> str | None:
    for name in _ZONES:
        try:
            zone = zoneinfo.ZoneInfo(name)
        except zoneinfo.ZoneInfoNotFoundError:
            continue
        clocks = (datetime.datetime.combine(time.date(), time.time(), zone) for time in times)
        # The first pass has the larger offset. In the spring's missing hour it has the smaller.
        if all(each.timestamp() < each.replace(fold=1).timestamp() for each in clocks):
            return name
    return None


def is_clock_change(repeats: pd.Index) -> bool:
    """Whether these labels, each a second occurrence, all come of clocks going back."""
    if not isinstance(repeats, pd.DatetimeIndex) or repeats.tz or repeats.has_duplicates:
        return False
    if repeats.empty or repeats.year.min() < 1900 or repeats.year.max() > 9999:
        return False
    # A reading may be labelled by the end of its hour.
    shifts = (0, 1, 3600) if (repeats != repeats.normalize()).any() else ()
    return any(_zone_that_repeats(repeats - pd.Timedelta(seconds=s)) for s in shifts)


def refuse_repeated_hour(index: pd.Index, owner: str) -> None:
    """Raise if the repeats in `index` come of clocks going back."""
    if not is_clock_change(repeats := index[index.duplicated()]):
        return
    name = "X" if owner == "X" else "y"
    mend = f"Keep the first of each with {name}[~{name}.index.duplicated()]"
    if zone := _zone_that_repeats(pd.DatetimeIndex(repeats)):
        mend += (
            f", or keep both by giving y and any X your time zone, as in {name}.tz_localize"
            f"({zone!r}, ambiguous=~{name}.index.duplicated())"
        )
    raise ValueError(
        f"{owner} has repeated times, {labels.show_some(repeats)}, because the clocks went back "
        f"for the end of daylight saving and the times have no time zone. {mend}."
    )
