"""A column's two steps: decide how it is written, and parse it by that decision.

A keyword decides first, then the column's own cells, then what was `usual` in a tree's fit.
Readings become numbers: times and dates are counted in minutes.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from coat_sklearn._inputs.messages import Message, Setting, UsageError, listing, quote
from coat_sklearn._inputs.schema import Notation
from coat_sklearn.io._cells import times
from coat_sklearn.io._cells.labels import missing_codes, note_partial_labels, read_labels
from coat_sklearn.io._cells.numbers import NUMERAL, are_small, find_marks, read_numbers
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Table

# Two contents that are no kind of their own: the first is read as categories, the other refused.
CODES, WITH_UNITS = "codes", "numbers with units"

_CENSORED = re.compile(r"[<>≤≥~]=? ?(?:[-+]?[\d.,]+|[LU]?LO[DQ])", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+$€£]?\d.*")
_MOST_CODES = 12
# The years 1990 to 2039, as spreadsheets count days.
_FIRST_SERIAL, _LAST_SERIAL = 32874, 51135
_KIND_OF_DTYPE = {"M": "date", "m": "duration", "f": "number", "i": "number", "u": "number"}
_AS_CATEGORIES = Message("; if the column holds categories, pass ", Setting("categorical"))
# Takes values, one array for each column, and gives those of each pair, with NaN for a gap.
Gather = Callable[[list[np.ndarray]], np.ndarray]

_TIMED = ("date", "time", "duration")
_MINUTE, _DAY = 60e6, 86_400e6  # microseconds, which floats hold exactly
_HALF_A_DAY = 720  # minutes


def find_content(column: Column) -> str:
    """Tell what most of a column holds, so that its strays are errors and not categories."""
    if column.native is not None:
        return _KIND_OF_DTYPE.get(column.native.dtype.kind, "category")
    if column.numbers is not None:
        return "number"
    sample = column.sample()
    present = sample.has_quantity
    if not present.any():
        return "category"
    # Digits that are text in a container that could have held them as numbers.
    is_typed_text = column.table.header_row is None and not sample.stored.any()
    if is_typed_text and all(map(str.isdigit, sample.texts[present])):
        return CODES
    if times.holds_times(sample):
        return "time" if times.is_clock(column) else "duration"
    dates = sample.fits(times.DATE)
    if sample.share(dates) >= 0.5:
        return "date"
    numbers = sample.fits(NUMERAL) & present & ~dates
    if numbers.any() and sample.share(numbers | sample.fits(_CENSORED)) >= 0.5:
        return "number"
    if numbers.sum() > _MOST_CODES:
        return "number"
    if present.sum() > _MOST_CODES and sample.share(sample.fits(_WITH_UNIT)) >= 0.9:
        return WITH_UNITS
    return "category"


def decide(column: Column, content: str) -> Notation:
    """Decide how a column with this content is written."""
    kind = {CODES: "category", WITH_UNITS: "number"}.get(content, content)
    notation = Notation(kind, missing_codes(column), labels=tuple(column.cells.labels.items()))
    if content == CODES:
        column.note("digits that are stored as text are read as categories")
    if kind == "number":
        note_partial_labels(column)
        decimal, thousands = find_marks(column)
        return notation._replace(decimal=decimal, thousands=thousands)
    if kind == "date":
        return notation._replace(date_order=times.find_order(column), zone=times.find_zone(column))
    if kind == "category":
        with suppress(UsageError):  # Dates that are only labels may stay ambiguous.
            return notation._replace(date_order=times.find_order(column))
    return notation


def parse(column: Column, notation: Notation) -> Any:
    """Give a covariate's values, one a cell, in the container's own type where that suits."""
    native = column.native
    is_new = column.usual.kind is not None
    remedy = "" if is_new else _AS_CATEGORIES
    if notation.kind == "number":
        numbers = read_numbers(column, notation, remedy)
        if native is not None and native.dtype.kind in "fiu":
            return native.mask(np.isnan(numbers)).array
        lowest, highest = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        if not is_new and _FIRST_SERIAL <= lowest <= highest <= _LAST_SERIAL:
            column.note("read as numbers, which may be a spreadsheet's day numbers for dates")
        return numbers
    needs_converting = column.has_categories or column.usual.zone
    if native is not None and find_content(column) == notation.kind and not needs_converting:
        if not column.na:
            return native.array
        column.note_missing(column.texts[~column.has_label])
        return native.where(column.has_label[column.codes]).array
    if notation.kind == "category":
        return read_labels(column)
    if notation.kind == "date":
        return times.read_dates(column, notation, remedy)
    return times.read_times(column, notation, remedy)


def decide_readings(column: Column) -> Notation:
    """Decide how readings are written. Whatever is no time or date must be a number."""
    content, usual = find_content(column), column.usual.kind
    # A few rows may not show what the fit's did: "6 h" alone is a label, and "6:40" a time of day.
    if usual == "duration" and content in ("time", "category") and column.numbers is None:
        content = usual
    return decide(column, content if content in _TIMED else "number")


def read_readings(
    columns: Sequence[Column], notations: list[Notation], gather: Gather, sources: np.ndarray
) -> tuple[np.ndarray, list[Notation]]:
    """Give each pair's readings, and their notations. `sources` are as in `Pairs`."""
    table, kinds = columns[0].table, [notation.kind for notation in notations]
    if "date" in kinds:
        return _read_dates(columns, notations, gather, sources)
    values = [_read_column(*each) for each in zip(columns, notations, strict=True)]
    readings = gather(values)
    if "number" in kinds and set(kinds) != {"number"}:
        plain = quote(columns[kinds.index("number")].name)
        table.notes.add(f"Column {plain} holds plain numbers; check that they are minutes too.")
    if "time" in kinds and len(columns) > 1:
        _check_midnight(table, readings, sources)
    written = zip(notations, values, strict=True)
    return readings, [notation._replace(is_small=are_small(own)) for notation, own in written]


def _read_column(column: Column, notation: Notation) -> np.ndarray:
    if notation.kind != "number":
        return times.read_minutes(column)
    if column.numbers is not None and column.has_categories:
        labels = listing(sorted(set(column.texts) - {""}))
        column.note(f"the readings are the codes of its labels ({labels})")
    return read_numbers(column, notation)


def _check_midnight(table: Table, readings: np.ndarray, sources: np.ndarray) -> None:
    """Refuse 23:50 against 0:10, which may lie 20 minutes apart or 1,420."""
    remedy = "add their dates, or write the times after midnight as 24:10, 25:30 and so on"
    far = np.abs(readings[:, 0] - readings[:, 1]) > _HALF_A_DAY
    if far.any():
        place = table.place(*np.unique(table.rows[sources[np.argmax(far)]]))
        raise refusal(
            f"{place}: the two times are over 12 hours apart, and may cross midnight; {remedy}"
        )
    known = np.unique(readings[~np.isnan(readings)])
    # Late times, early times, and a long stretch of the day without any.
    if len(known) > 1 and np.ptp(known) > _HALF_A_DAY and np.diff(known).max() > _HALF_A_DAY / 2:
        table.notes.add(
            "The readings may be times of day that cross midnight. Their means, and differences "
            f"of unpaired readings, are then wrong; if so, {remedy}."
        )


def _read_dates(
    columns: Sequence[Column], notations: list[Notation], gather: Gather, sources: np.ndarray
) -> tuple[np.ndarray, list[Notation]]:
    """Count the minutes on the reference's clock, so that a pair's mean is a time of day."""
    table, last = columns[0].table, columns[-1]
    if len(columns) == 1:
        raise refusal(f"Column {quote(last.name)} holds dates; write differences as numbers")
    if table.request.is_unpaired:
        remedy = Setting("replicates", "paired")
        raise refusal("Dates are differenced within a pair; pass ", remedy, ", or write numbers")
    moments = [times.read_moments(*each) for each in zip(columns, notations, strict=True)]
    unit = np.timedelta64(1, "us")
    walls = gather([(wall - np.datetime64(0, "us")) / unit for wall, _ in moments])
    offsets = gather([offset / unit for _, offset in moments])
    is_complete = ~np.isnan(walls).any(axis=1)
    if (unlike := is_complete & (np.isnan(offsets).sum(axis=1) == 1)).any():
        place = table.place(*np.unique(table.rows[sources[np.argmax(unlike)]]))
        raise refusal(
            f"{place}: only one of the two times has an offset such as +02:00; give both theirs, "
            "or write both as local times"
        )
    if last.usual.kind != "date" and not np.nan_to_num(walls % _DAY).any():
        raise refusal(f"Column {quote(last.name)} holds dates without times; write them as days")
    walls[:, 0] += np.nan_to_num(offsets[:, 1] - offsets[:, 0])
    clock = np.where(np.isnan(walls[:, 1]), walls[:, 0], walls[:, 1])
    from_noon = last.usual.from_noon
    if from_noon is None:
        known = clock[~np.isnan(clock)]
        from_noon = bool(len(known) and ((known - _DAY / 2) % _DAY).std() < (known % _DAY).std())
    midnight = np.floor((clock - (_DAY / 2 if from_noon else 0)) / _DAY) * _DAY
    example = "23:30 is 1410, and 0:30 is 1470" if from_noon else "7:30 is 450"
    for column in columns:
        column.note(f"dates with times are read in minutes after midnight, so that {example}")
    notations = [notation._replace(from_noon=from_noon) for notation in notations]
    return (walls - midnight[:, np.newaxis]) / _MINUTE, notations
