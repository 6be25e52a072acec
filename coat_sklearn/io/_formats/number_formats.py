"""Workbooks and statistics programs store dates and times as numbers. Their format tells which."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from coat_sklearn.io._table import Cell, Cells, Stored, as_cell

EPOCH_1900 = datetime(1899, 12, 30)
EPOCH_1904 = datetime(1904, 1, 1)

_DAY = 86_400
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]|general|standard')
# For each program, the formats that count in each unit.
_UNITS = {
    "spss": {
        "seconds": r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS",
        "clock": r"[DM]?TIME",
    },
    "sas": {
        "days": r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|MINGUO|NENGO"
        r"|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(?:WEEK|WORD)DAT[EX]|WEEKDAY"
        r"|(?:YY)?WEEK[UVW]|(?:B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(?:D[DEN]|DWN|M[NY]|W[DK]X)",
        "seconds": r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)"
        r"|(?:B|E|IS)8601(?:D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT",
        "clock": r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(?:B|E|IS)8601(?:T[MXZ]|LZ)|NLTIM(?:E|AP)",
    },
    "stata": {
        "clock": r"%-?t[cC](?:[Hh]{2}|[Mm]{2}|[Ss]{2}|\.s+|[aApP]\.?[mM]\.?|[-:._ ]|!.)+",
        "seconds": r"%-?t[cC].*",
        "days": r"%-?t?d.*",
        "weeks": r"%-?tw.*",
        "months": r"%-?tm.*",
        "quarters": r"%-?tq.*",
        "halves": r"%-?th.*",
        "years": r"%-?ty.*",
    },
}
_EPOCHS = {"spss": "1582-10-14", "sas": "1960-01-01", "stata": "1960-01-01", "unix": "1970-01-01"}
_MONTHS = {"months": 1, "quarters": 3, "halves": 6, "years": 12}
# A leap second came before each of these months. Stata's %tC counts them.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LONGEST_DURATION = 3650 * _DAY


@lru_cache(maxsize=2**14, typed=True)  # Readings recur, and then share one cell in memory.
def sheet_cell(value: float, number_format: str, epoch: datetime = EPOCH_1900) -> Cell:
    """Give a workbook's number as its user sees it: 31% for 0.31, or a date, time or duration."""
    kind = _sheet_kind(number_format)
    if kind == "number":
        return as_cell(value)
    if kind == "percent":
        return Stored(f"{value * 100:.15g}%")
    try:
        length = timedelta(milliseconds=round(value * _DAY * 1000))
        if kind == "duration":
            return as_cell(length)
        if timedelta() <= length < timedelta(days=1):
            return str((epoch + length).time())
        # The format h:mm may hold 25 hours, or hide a date.
        if kind == "clock" and value < 60:
            return str(as_cell(length))
        # Excel counts a 29 February 1900.
        if epoch == EPOCH_1900 and 0 < value < 60:
            length += timedelta(days=1)
        return as_cell(epoch + length)
    except (OverflowError, ValueError):
        return "####"


@lru_cache
def _sheet_kind(number_format: str) -> str:
    # The first section that shows the value counts, from its first code on.
    section = re.search(r"[\[%0#?dmhys][^;]*", _LITERALS.sub("", number_format.lower()))
    codes = section[0] if section else "0"
    if "%" in codes:
        return "percent"
    if codes[0] in "0#?":
        return "number"
    if "[" in codes:
        return "duration"
    return "clock" if re.search("[hs]", codes) and not re.search("[dy]", codes) else "date"


def dated_cells(column: pd.Series, display_format: str, program: str) -> Cells | None:
    """Convert a column of "spss", "sas" or "stata"; None if its format shows plain numbers."""
    if column.dtype.kind not in "fiu":
        return None
    if program != "stata":
        display_format = display_format.upper().rstrip("0123456789.")
    units = (unit for unit, names in _UNITS[program].items() if re.fullmatch(names, display_format))
    unit = next(units, None)
    if unit is None:
        return None
    counts = column.to_numpy(float)
    if program == "stata" and unit in ("clock", "seconds"):
        counts = counts / 1000
        if "tC" in display_format[:4]:
            leaps = _since_1960(np.array(_LEAPS.split(), "datetime64[M]"))
            counts -= np.searchsorted(leaps + np.arange(len(leaps)), counts, side="right")
    # A time format may hide a date.
    if unit == "clock" and not np.nanmedian(np.abs(counts)) > _LONGEST_DURATION:
        return time_cells(counts)
    return date_cells(_seconds(counts, unit), program, stored=column.to_numpy(float))


def _seconds(counts: np.ndarray, unit: str) -> np.ndarray:
    if unit in ("clock", "seconds"):
        return counts
    if unit == "days":
        return np.floor(counts) * _DAY
    # Stata's other units. Its years have 52 weeks, of which the last is longer.
    whole = np.floor(np.nan_to_num(counts)).clip(-1e7, 1e7).astype(np.int64)
    if unit == "years":
        whole -= 1960
    if unit == "weeks":
        seconds = _since_1960(np.datetime64("1960") + whole // 52) + whole % 52 * 7 * _DAY
    else:
        seconds = _since_1960(np.datetime64("1960-01") + whole * _MONTHS[unit])
    return np.where(np.isnan(counts), np.nan, seconds)


def _since_1960(dates: np.ndarray) -> np.ndarray:
    return (dates - np.datetime64("1960-01-01T00:00:00")).astype(float)


def date_cells(seconds: np.ndarray, program: str, stored: np.ndarray) -> Cells:
    """Give the dates that lie so long after a program's epoch.

    An impossible date stays the `stored` number, which is refused only if its column is used.
    """
    epoch = np.datetime64(_EPOCHS[program], "s")
    first, last = (np.array(["0001-01-01", "9999-12-31T23:59:59"], "M8[s]") - epoch).astype(float)
    is_impossible = (seconds < first) | (seconds > last)
    # Whole seconds apart, since a float cannot hold the microseconds since 1582.
    whole, part = np.divmod(np.where(is_impossible, np.nan, seconds), 1)
    dates = pd.Series(epoch + whole.astype("m8[s]") + np.round(part * 1e6, -1).astype("m8[us]"))
    if not is_impossible.any():
        return Cells(native=dates)
    return _with_strays(Cells(native=dates).load(), stored, is_impossible)


def time_cells(seconds: np.ndarray) -> Cells:
    """Give times of day or, if they do not all fit into a day, durations."""
    if ((seconds < 0) | (seconds >= _DAY)).any():
        return duration_cells(seconds)
    codes, distinct = pd.factorize(seconds)
    texts = [str((datetime.min + timedelta(seconds=value)).time()) for value in distinct]
    return Cells(np.array([*texts, ""], dtype=object)[codes])


def duration_cells(seconds: np.ndarray) -> Cells:
    """Give durations. One of centuries stays a number, as an impossible date does."""
    is_impossible = np.abs(seconds) > 20 * _LONGEST_DURATION
    micros = np.round(np.where(is_impossible, np.nan, seconds) * 1e6)
    cells = Cells(native=pd.Series(micros.astype("m8[us]")))
    return _with_strays(cells.load(), seconds, is_impossible) if is_impossible.any() else cells


def _with_strays(written: np.ndarray, stored: np.ndarray, is_stray: np.ndarray) -> Cells:
    written[is_stray] = [as_cell(value) for value in stored[is_stray].tolist()]
    return Cells(written)
