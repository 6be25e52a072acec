"""Find the rows and devices that the user excludes."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from coat_sklearn._inputs.messages import Message, Parameter, Setting, listing, quote
from coat_sklearn.io._cells.numbers import TWO_WAYS, plain_number
from coat_sklearn.io._columns.devices import means_devices
from coat_sklearn.io._names import clean, matches, split_entry, suggest
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Table

_ROWS = re.compile(r"(\d{1,15})(?: ?[-\u2013] ?(\d{1,15}))?", re.ASCII)
# Leading zeros and the last digits of a long number may be all that tells two subjects apart.
_NOT_BY_VALUE = re.compile(rf"0\d+|\d{{16,}}|{TWO_WAYS.pattern}")


class Exclusions(NamedTuple):
    """The rows that each entry matches, a mask of the excluded rows, and the remaining devices."""

    counts: dict[str, int]
    rows: np.ndarray
    devices: list[Hashable]


def find_exclusions(table: Table) -> Exclusions:
    """Match every entry against the whole table, and note what they exclude."""
    counts, told, devices = {}, [], list(table.request.m1)
    excluded = np.zeros(len(table.rows), dtype=bool)
    for entry in table.request.exclude:
        name, value = split_entry(entry, table.names)
        if means_devices(name, table):
            device, mask = _device_rows(entry, value, table)
            devices = [other for other in devices if other != device]
            # In a wide table the rows stay, for the sake of the other devices.
            excluded |= mask & table.request.is_long
        else:
            mask = _numbered(entry, table) if name is None else _holding(entry, name, value, table)
            excluded |= mask
        counts[entry] = int(mask.sum())
        told.append(f"{entry} ({counts[entry]} {'row' if counts[entry] == 1 else 'rows'})")
    if excluded.all() or (table.request.m1 and not devices):
        raise refusal(Parameter("exclude"), " leaves nothing to analyse; exclude less")
    if counts:
        rows = f": {table.name_rows(table.rows[excluded])}" if excluded.any() else ""
        table.notes.add(f"Excluded as asked, by {', '.join(told)}{rows}.")
    return Exclusions(counts, excluded, devices)


def _unmatched(entry: str, why: str) -> Exception:
    return refusal(Setting("exclude", [entry]), " matches nothing: ", why)


def _numbered(entry: str, table: Table) -> np.ndarray:
    match = _ROWS.fullmatch(entry.strip())
    if match is None:
        raise _unmatched(entry, "give a row such as 13, rows such as 13-20, or COLUMN=VALUE")
    mask = (table.rows >= int(match[1])) & (table.rows <= int(match[2] or match[1]))
    if not mask.any():
        first = table.name_rows(table.rows[:1])
        raise _unmatched(entry, f"it is no data row; these run from {first} to {table.rows[-1]}")
    return mask


def _holding(entry: str, name: Hashable, value: str, table: Table) -> np.ndarray:
    if name == "subject" and table.request.subject is not None:
        column = table.column(table.find(table.request.subject, "subject"))
    elif name == "subject" and not matches(name, table.names):
        raise _unmatched(entry, Message("name the column, or pass ", Setting("subject")))
    else:
        column = table.column(table.find(name, "exclude"))
    mask = _equal_to(value, column)
    if not mask.any():
        near = suggest(value, column.sample().texts.tolist())
        raise _unmatched(entry, f"column {quote(column.name)} has no {quote(value)} ({near})")
    return mask


def _equal_to(value: str, column: Column) -> np.ndarray:
    """Tell which cells hold a value: as text, as a number, or as the code of a label."""
    if not value:
        return ~column.has_label[column.codes]
    equal = column.texts == value
    if not equal.any():
        equal = np.array([text.casefold() == value.casefold() for text in column.texts], dtype=bool)
    number = plain_number(value)
    if np.isnan(number) or (equal.any() and _NOT_BY_VALUE.fullmatch(value)) or abs(number) >= 2**53:
        return equal[column.codes]
    if column.native is not None and column.numbers is not None and not equal.any():
        return column.numbers == number
    alike = np.array([plain_number(text) == number for text in column.texts], dtype=bool)
    if equal.any():
        alike &= ~column.fits(_NOT_BY_VALUE)
    return (equal | alike)[column.codes]


def _device_rows(entry: str, value: str, table: Table) -> tuple[Hashable, np.ndarray]:
    """Give the device that an entry names, and the rows that hold its readings."""
    request = table.request
    names = list(map(clean, request.m1))
    found = matches(value, names)
    if not found:
        raise _unmatched(entry, f"the devices are {listing(names)}")
    device = request.m1[found[0]]
    if request.is_long:
        return device, _holding(entry, request.method_column, names[found[0]], table)
    column = table.column(table.find(device, "m1"))
    return device, column.has_quantity[column.codes]
