"""Dates and times of day, in their usual spellings."""

import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.tables.quantities import cell_of
from tractrel.runtime.progress import log

_EPOCH, _DAY = pd.Timestamp("1970-01-01"), pd.Timedelta(days=1)
# What programs write where they have no date: Excel's, Unix's and those of anonymisers.
# The last is 0, and so also the midnight that stands for an unknown time.
PLACEHOLDERS = [
    (pd.Timestamp(date) - _EPOCH).days
    for date in ("1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01")
]
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?"
)
_TIME = (
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap])?"
    r"(?:\.?m\.?|h|z|utc)? ?(?:(?P<east>[-+]\d\d):?(?P<east_minute>\d\d))?"
)
_MOMENT = rf"^(?P<date>.*?)(?:(?:^|[t ,]+){_TIME})?$"
_DATE = (
    r"\d{4}[-/. ]+\d\d?[-/. ]+\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d){1,2}"
    r"|(?:19|20)\d\d(?:[-/]?(?:0[1-9]|1[0-2])(?:[0-3]\d)|[-/](?:0[1-9]|1[0-2]))|\d\d?[-/]\d{4}"
    rf"|.*(?<![a-z])(?:{_MONTH})[-/., ]*\d[^a-z]*(?:(?:st|nd|rd|th)[^a-z]*)?"
)
_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%Y %m", "%m %Y", "%b %Y"),
)


def as_times(text: pd.Series, path: object) -> pd.Series | None:
    """Dates as days since 1970, times of day as hours, and None for any other cells."""
    parts = text.str.lower().str.extract(_MOMENT).astype(object)
    is_date, has_time = parts["date"].str.fullmatch(_DATE), parts["hour"].notna()
    is_time = has_time & (parts["date"] == "")
    # Among plain numbers, those that could be DICOM's dates are so by chance.
    if is_time.mean() < 0.5 and is_date.mean() < (0.9 if text.str.isdigit().all() else 0.5):
        return None
    are_dates = is_date.mean() >= 0.5
    if (odd := ~(is_date if are_dates else is_time)).any():
        raise _unreadable(text[odd], path, f"is no {'date' if are_dates else 'time'}")
    clock = parts.drop(columns=["date", "half"]).astype(float).fillna(0)
    hour = clock["hour"].where(parts["half"].isna(), clock["hour"] % 12)
    hours = hour + 12 * (parts["half"] == "p") + clock["minute"] / 60 + clock["second"] / 3600
    if not are_dates:
        log.info("%s: %s is read as hours.", path, text.name)
        return hours
    west = parts["east"].fillna("").astype(str).str.startswith("-")
    hours -= clock["east"] + clock["east_minute"].where(~west, -clock["east_minute"]) / 60
    days = (_dates(parts["date"], text, path) - _EPOCH) / _DAY
    log.info("%s: %s is read as dates, in days since 1970.", path, text.name)
    return days + hours / 24


def _dates(cells: pd.Series, text: pd.Series, path: object) -> pd.Series:
    """The whole column is in one format, so that one 25/01/2020 settles every 03/04/2020."""
    for spelling, plain in (
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b", ""),
        (r"([a-z]{3})[a-z]*", r" \1 "),
        (r"[-/., ]+", " "),
    ):
        cells = cells.str.replace(spelling, plain, regex=True).str.strip()
    readings = {form: pd.to_datetime(cells, format=form, errors="coerce") for form in _FORMATS}
    form = max(readings, key=lambda form: readings[form].count())
    dates = readings[form]
    if dates.isna().any():
        raise _unreadable(text[dates.isna()], path, "is no date in the form of the others")
    for other in readings.values():
        if other.notna().all() and (differs := other != dates).any():
            both = " or ".join(f"{own[differs].iloc[0]:%d %B %Y}" for own in (dates, other))
            raise _unreadable(text[differs], path, f"could be {both}")
    if (late := dates > pd.Timestamp.now()).any() and "%y" in form:
        raise _unreadable(text[late], path, "does not say its century")
    if (never := dates.dt.year == 9999).any():
        raise _unreadable(text[never], path, "stands for no date")
    return dates


def _unreadable(cells: pd.Series, path: object, why: str) -> BadDataError:
    return BadDataError(
        f"{cell_of(cells, path)}, which {why}. Write dates like 2020-12-31, times like 14:30, and "
        f"n/a for missing ones. If the column holds levels, give --categorical {cells.name}."
    )
