"""Read dates in their usual spellings, and refuse to guess between day and month."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np

from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn.io._request import DATE_ORDERS
from coat_sklearn.io._table import AS_MISSING, Column

# Not the calendar module's names, which follow the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, None)
}
DATE = re.compile(
    r"(?:(?P<digits>\d{1,4}(?P<gap>[-/.]) ?\d{1,2}(?P=gap) ?(?:\d{4}|\d{1,2}))"
    r"|(?P<words>\d{1,4}(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}[-/., ]*(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}[-/. ]+\d{1,2}(?:st|nd|rd|th)?[-/., ]+(?:\d{4}|\d\d)))"
    r"(?:(?:T|,? +|:)(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
_FULL_YEAR = re.compile(r"\d{4}")
_PARTS = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")


def read_dates(column: Column, remedy: str) -> np.ndarray:
    """Convert each cell to a datetime64, or to NaT where it is missing."""
    indices = np.flatnonzero(column.has_quantity)
    dates = np.full(len(column.texts), "NaT", dtype="datetime64[us]")
    dates[indices] = _read_present(column, indices, remedy)
    column.note_missing(column.texts[~column.has_quantity])
    return dates[column.codes]


def _read_present(column: Column, indices: np.ndarray, remedy: str) -> np.ndarray:
    texts = column.texts[indices]
    if all(map(_ISO.fullmatch, texts)):
        # A logger's million time stamps are converted in one step; a fault is named below.
        with suppress(ValueError):
            return texts.astype("datetime64[us]")
    column.refuse_sheet_errors(indices)
    given = column.table.request.date_order
    orders = (given,) if given else DATE_ORDERS
    if all(text[:4].isdigit() for text in texts):
        orders = orders[:1]
    parsed = {order: [_parse(text, order) for text in texts] for order in orders}
    order = min(parsed, key=lambda order: parsed[order].count(None))
    best = parsed[order]
    if None in best:
        raise column.error(
            indices[best.index(None)],
            "is not a date like the others; correct it, check ",
            Message(Setting("date_order"), ", or ", AS_MISSING, remedy),
        )
    _refuse_ambiguity(column, indices, parsed, order)
    _note_doubts(column, texts)
    return np.array(best, dtype="datetime64[us]")


def _note_doubts(column: Column, texts: np.ndarray) -> None:
    if not all(map(_FULL_YEAR.search, texts)):
        column.note("a year of two digits is read as the latest such year up to the present")
    if len({text[:4].isdigit() for text in texts}) > 1:
        column.note(
            "dates are written in two ways; check that a spreadsheet has not swapped day and month"
        )


def _refuse_ambiguity(
    column: Column, indices: np.ndarray, parsed: dict[str, list[datetime | None]], order: str
) -> None:
    for rival, dates in parsed.items():
        if None in dates:
            continue
        for index, one, other in zip(indices, parsed[order], dates, strict=True):
            if one != other:
                raise column.error(
                    index,
                    "is ambiguous; pass ",
                    Message(Setting("date_order", order), f" for {one:%d %B %Y}, or "),
                    Message(Setting("date_order", rival), f" for {other:%d %B %Y}"),
                )


def _parse(text: str, order: str) -> datetime | None:
    match = DATE.fullmatch(text)
    if match is None:
        return None
    try:
        return _day(match["digits"] or match["words"], order) + _time(match)
    except (KeyError, ValueError, OverflowError):
        return None


def _day(text: str, order: str) -> datetime:
    parts = [digits or word for digits, word in _PARTS.findall(text.lower())]
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    return datetime(_year(year), _MONTHS[month] if month.isalpha() else int(month), int(day))


def _year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    if len(text) != 2:
        raise ValueError(text)
    # Births and visits lie in the past.
    return 2000 + int(text) - (100 if 2000 + int(text) > date.today().year else 0)


def _time(match: re.Match[str]) -> timedelta:
    if match["hour"] is None:
        return timedelta()
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 24):
        raise ValueError(hour)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    time = timedelta(hours=hour, minutes=int(match["minute"]), seconds=float(match["second"] or 0))
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return time + offset if match["sign"] == "-" else time - offset
