"""Read dates, times of day and durations, and refuse to guess between day and month."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

import numpy as np
import pandas as pd

from coat_sklearn._inputs.features import timezone_of
from coat_sklearn._inputs.messages import Message, Setting, quote
from coat_sklearn._inputs.schema import DATE_ORDERS, LOCAL, MIXED, Notation
from coat_sklearn.io._table import AS_MISSING, Column, Elapsed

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
    r" ?(?P<half>[ap]m)? ?"
    r"(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
_FULL_YEAR = re.compile(r"\d{4}")
_PARTS = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
_DAY = 86_400
_SECONDS = r"[0-5]\d(?:[.,]\d+)?"
_CLOCK = re.compile(
    rf"(?:(?P<days>-?\d{{1,4}}) days?,? \+?)?(?P<sign>-)?(?P<hours>\d{{1,5}}):(?P<minutes>[0-5]\d)"
    rf"(?::(?P<seconds>{_SECONDS}))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.ASCII | re.IGNORECASE,
)
_WITH_UNITS = re.compile(
    r"(?=\d)(?:(\d{1,5}) ?(?:h|hrs?|hours?) ?)?(?:(\d{1,6}) ?(?:m|mins?|minutes?) ?)?"
    r"(?:(\d{1,7}) ?(?:s|secs?|seconds?))?",
    re.ASCII | re.IGNORECASE,
)
_PAST_A_DAY = re.compile(r"-.*|.* days?\b.*|0*(?:2[4-9]|[3-9]\d|[1-9]\d\d+):.*", re.IGNORECASE)
_DURATION_NAME = re.compile(r"duration|elapsed", re.IGNORECASE)


def find_order(column: Column) -> str | None:
    """Decide on the order of day, month and year, if any date depends on it."""
    if given := column.table.request.date_order:
        return given
    usual = column.usual.date_order
    days: dict[str, int] = {}
    for index in _written_out(column):
        text = column.texts[index]
        if not text[:4].isdigit() and (match := DATE.fullmatch(text)) and match["digits"]:
            days.setdefault(match["digits"], index)
    if not days:
        return usual
    parsed = {order: [_day(day, order) for day in days] for order in DATE_ORDERS}
    failures = {order: dates.count(None) for order, dates in parsed.items()}
    order, *rivals = (each for each in parsed if failures[each] == min(failures.values()))
    if usual in (order, *rivals):
        return usual
    if failures[order]:
        return order  # The parser names the fault.
    for rival in rivals:
        dates = zip(days.values(), parsed[order], parsed[rival], strict=True)
        if differing := [(index, one, other) for index, one, other in dates if one != other]:
            index, one, other = min(differing)
            raise column.error(
                index,
                "is ambiguous; pass ",
                Message(Setting("date_order", order), f" for {one:%d %B %Y}, or "),
                Message(Setting("date_order", rival), f" for {other:%d %B %Y}"),
            )
    if usual:
        column.note(f"the dates show the order {order}, where the fit's had {usual}")
    return order


def find_zone(column: Column) -> str:
    """Decide on the zone of times without an offset. A fit's holds, since its cuts lie in it."""
    if column.usual.zone:
        return column.usual.zone
    if _holds_moments(column):
        return timezone_of(column.native) or LOCAL
    # An offset stands at the end, so one date of each ending is enough.
    examples = {text[-6:]: text for text in column.texts[_written_out(column)]}
    offsets = {_offset(match) for match in map(DATE.fullmatch, examples.values()) if match}
    zones = [str(timezone(offset)) for offset in offsets if offset is not None]
    if len(zones) > 1:
        return MIXED
    return zones[0] if zones else LOCAL


def read_dates(column: Column, notation: Notation, remedy: str) -> np.ndarray:
    """Convert each cell to a datetime64, or to NaT: in UTC, unless the zone is `LOCAL`."""
    walls, offsets = read_moments(column, notation, remedy)
    if notation.zone == LOCAL:
        if not np.isnat(offsets).all():
            column.note("offsets such as +02:00 are ignored, since the fit's times were local")
        return walls
    moments = walls - offsets
    if (local := np.isnat(offsets) & ~np.isnat(walls)).any():
        if notation.zone == MIXED:
            problem = "has no offset such as +02:00, and other times have had several; add its own"
            raise column.error(column.codes[np.argmax(local)], problem)
        stamps = pd.DatetimeIndex(walls[local])
        stamps = stamps.tz_localize(notation.zone, ambiguous="NaT", nonexistent="NaT")
        if stamps.hasnans:
            problem = f"falls in a change of the clocks in {notation.zone}; add its offset"
            raise column.error(column.codes[local][np.argmax(stamps.isna())], problem)
        moments[local] = stamps.tz_convert(None).to_numpy("datetime64[us]")
        column.note(f"times without an offset are read as {notation.zone}")
    return moments


def find_clock(column: Column, notation: Notation) -> str | list[list[int]] | None:
    """Give the zone of times that became UTC; of several offsets, when each starts, and those."""
    if notation.zone != MIXED:
        return None if notation.zone == LOCAL else notation.zone
    walls, offsets = read_moments(column, notation)
    known = ~np.isnat(walls)
    starts, first = np.unique((walls - offsets)[known].view(np.int64), return_index=True)
    sizes = offsets[known].view(np.int64)[first]
    changes = np.diff(sizes, prepend=sizes[:1] - 1) != 0
    return [starts[changes].tolist(), sizes[changes].tolist()]


def read_moments(
    column: Column, notation: Notation, remedy: str = ""
) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell's date and time as written, and its offset from UTC; NaT if it lacks one."""
    if _holds_moments(column):
        stamps = pd.DatetimeIndex(column.native)
        walls = stamps.tz_localize(None).to_numpy("datetime64[us]", copy=True)
        offsets = np.full(len(walls), "NaT", dtype="timedelta64[us]")
        if stamps.tz is not None:
            offsets = walls - stamps.tz_convert(None).to_numpy("datetime64[us]")
    else:
        walls, offsets = (each[column.codes] for each in _from_text(column, notation, remedy))
        column.note_missing(column.texts[~column.has_quantity])
    # By value, so that 1900-01-01 also covers 01.01.1900.
    for code in column.na:
        moment = parse_date(code, column.usual.date_order or notation.date_order)
        if moment and (coded := walls == np.datetime64(moment[0])).any():
            walls[coded] = np.datetime64("NaT", "us")
            column.note_missing([code])
    return walls, offsets


def parse_date(text: str, order: str | None) -> tuple[datetime, timedelta | None] | None:
    """Give a date with its time and its offset; None if it is none, or needs an unknown order."""
    match = DATE.fullmatch(text)
    if match is None or (day := _day(match["digits"] or match["words"], order)) is None:
        return None
    try:
        return day + _time(match), _offset(match)
    except (ValueError, OverflowError):
        return None


def _holds_moments(column: Column) -> bool:
    return column.native is not None and column.native.dtype.kind == "M"


def _written_out(column: Column) -> list[int]:
    """List the values that are text, and no plain ISO date."""
    if _holds_moments(column) or column.numbers is not None:
        return []
    return np.flatnonzero(column.has_quantity & ~column.fits(_ISO)).tolist()


def _from_text(column: Column, notation: Notation, remedy: str) -> tuple[np.ndarray, np.ndarray]:
    indices = np.flatnonzero(column.has_quantity)
    texts = column.texts[indices]
    walls = np.full(len(column.texts), "NaT", dtype="datetime64[us]")
    offsets = np.full(len(column.texts), "NaT", dtype="timedelta64[us]")
    if column.fits(_ISO)[indices].all():
        # A logger's million time stamps are converted in one step; a fault is named below.
        with suppress(ValueError):
            walls[indices] = texts.astype("datetime64[us]")
            return walls, offsets
    column.refuse_sheet_errors(indices)
    parsed = [parse_date(text, notation.date_order) for text in texts]
    if None in parsed:
        raise column.error(
            indices[parsed.index(None)],
            "is not a date like the others; correct it, check ",
            Message(Setting("date_order"), ", or ", AS_MISSING, remedy),
        )
    if not all(map(_FULL_YEAR.search, texts)):
        column.note("a year of two digits is read as the latest such year up to the present")
    if len({text[:4].isdigit() for text in texts}) > 1:
        column.note(
            "dates are written in two ways; check that a spreadsheet has not swapped day and month"
        )
    # NumPy is several times slower at converting Python's own dates and durations.
    walls[indices] = np.array([(each[0] - _EPOCH) // _TICK for each in parsed if each], walls.dtype)
    offsets[indices] = pd.array([each[1] for each in parsed if each], dtype=offsets.dtype)
    return walls, offsets


@lru_cache(maxsize=4096)
def _day(text: str, order: str | None) -> datetime | None:
    parts = [digits or word for digits, word in _PARTS.findall(text.lower())]
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    if order is None:
        return None
    try:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        return datetime(_year(year), _MONTHS[month] if month.isalpha() else int(month), int(day))
    except (KeyError, ValueError):
        return None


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
    return timedelta(hours=hour, minutes=int(match["minute"]), seconds=float(match["second"] or 0))


def _offset(match: re.Match[str]) -> timedelta | None:
    if match["zone"] is None:
        return None
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return -offset if match["sign"] == "-" else offset


def holds_times(column: Column) -> bool:
    """Tell whether most cells are times of day or durations."""
    sample = column.sample()
    times = sample.fits(_CLOCK)
    # Without a value such as "6 h 40 min", "6 h" is a label and "40 m" may be a length.
    matches = filter(None, map(_WITH_UNITS.fullmatch, sample.texts))
    if any(match.groups().count(None) < 2 for match in matches):
        times |= sample.fits(_WITH_UNITS)
    return sample.share(times) >= 0.5


def is_clock(column: Column) -> bool:
    """Tell whether nothing marks a column of times as durations."""
    on_the_clock = column.fits(_CLOCK) & ~column.fits(_PAST_A_DAY)
    return (
        not _DURATION_NAME.search(column.name)
        and not any(isinstance(value, Elapsed) for value in column.values)
        and bool(on_the_clock[column.has_quantity].all())
    )


def read_times(column: Column, notation: Notation, remedy: str) -> np.ndarray:
    """Convert a covariate to ``datetime.time`` and None or, if it is a duration, to timedelta64."""
    seconds = _read_seconds(column, remedy)
    if notation.kind == "time":
        column.refuse(
            (seconds < 0) | (seconds >= _DAY), "is no time of day, as the fit's were; correct it"
        )
        clock = [
            None if np.isnan(value) else (datetime.min + timedelta(seconds=value)).time()
            for value in seconds
        ]
        return np.array(clock, dtype=object)[column.codes]
    _settle_hours(column)
    durations = [None if np.isnan(value) else timedelta(seconds=value) for value in seconds]
    return np.array(durations, dtype="timedelta64[us]")[column.codes]


def read_minutes(column: Column) -> np.ndarray:
    """Convert readings to minutes."""
    column.note("times are read in minutes, so that 1:30:00 is 90")
    if column.native is not None and column.native.dtype.kind == "m" and not column.na:
        return (column.native / timedelta(minutes=1)).to_numpy(float, na_value=np.nan)
    seconds = _read_seconds(column, "")
    _settle_hours(column)
    return seconds[column.codes] / 60


def _read_seconds(column: Column, remedy: str) -> np.ndarray:
    present = column.has_quantity
    seconds = np.full(len(present), np.nan)
    seconds[present] = [parse_time(text) for text in column.texts[present]]
    strays = present & np.isnan(seconds)
    column.refuse_sheet_errors(np.flatnonzero(strays)[:1])
    column.refuse(strays, "is not a time like the others; correct it, or ", AS_MISSING, remedy)
    # By value, so that 0:00 also covers 00:00:00.
    seconds[np.isin(seconds, [parse_time(code) for code in column.na])] = np.nan
    column.note_missing(column.texts[np.isnan(seconds)])
    return seconds


def parse_time(text: str) -> float:
    """Give a time of day or a duration in seconds; NaN for any other text."""
    if match := _WITH_UNITS.fullmatch(text):
        hours, minutes, seconds = map(int, match.groups("0"))
        return 3600 * hours + 60 * minutes + seconds
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan
    hours = int(match["hours"])
    if match["half"]:
        if hours > 12:
            return np.nan
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    rest = float((match["seconds"] or "0").replace(",", "."))
    total = 3600 * hours + 60 * int(match["minutes"]) + rest
    return _DAY * int(match["days"] or 0) + (-total if match["sign"] else total)


def _settle_hours(column: Column) -> None:
    """Say how "6:40" is read, and refuse it beside "1:02:10", where a stopwatch means minutes."""
    matches = [_CLOCK.fullmatch(text) for text in column.texts]
    short = np.array([bool(m and not m["seconds"] and not m["half"]) for m in matches])
    short &= column.has_quantity
    if not short.any():
        return
    if full := next((match[0] for match in matches if match and match["seconds"]), None):
        column.refuse(
            short, f"may be hours or minutes beside {quote(full)}; write every cell as h:mm:ss"
        )
    column.note(
        "a time such as 6:40 is read as 6 hours and 40 minutes; "
        "write 0:06:40 for 6 minutes and 40 seconds"
    )
