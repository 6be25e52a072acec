"""Find the rows and devices that the user excludes."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from coat_sklearn._inputs.messages import Message, Parameter, Setting, joined, listing, quote
from coat_sklearn.io._cells.numbers import TWO_WAYS, plain_number
from coat_sklearn.io._columns.pairs import METHOD, means_devices
from coat_sklearn.io._request import clean, matches, refusal, split_entry, suggest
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
    request, counts, told = table.request, {}, []
    excluded, devices = _beyond_only(table)
    for entry in request.exclude:
        key, mask, device = _match(Setting("exclude", [entry]), table)
        devices = [other for other in devices if other != device]
        # In a wide table the rows stay, for the sake of the other devices.
        excluded |= mask & (key != METHOD or request.is_long)
        counts[entry] = int(mask.sum())
        told.append(f"{entry} ({counts[entry]} {'row' if counts[entry] == 1 else 'rows'})")
    if excluded.all() or (request.m1 and not devices):
        given = joined([Parameter(n) for n in ("only", "exclude") if getattr(request, n)], " with ")
        raise refusal(given, " leaves nothing to analyse; exclude less")
    if request.only:
        told.insert(0, f"keeping only {', '.join(request.only)}")
    if told:
        rows = f": {table.name_rows(table.rows[excluded])}" if excluded.any() else ""
        table.notes.add(f"Excluded as asked, by {', '.join(told)}{rows}.")
    return Exclusions(counts, excluded, devices)


def _beyond_only(table: Table) -> tuple[np.ndarray, list[Hashable]]:
    """Give the rows that `only` leaves out, and its devices. Each column needs one value."""
    kept: dict[Hashable, np.ndarray] = {}
    devices = []
    for entry in table.request.only:
        key, mask, device = _match(Setting("only", [entry]), table)
        if key == METHOD:
            devices.append(device)
        else:
            kept[key] = kept.get(key, False) | mask
    beyond = ~np.all([np.ones(len(table.rows), dtype=bool), *kept.values()], axis=0)
    return beyond, [each for each in table.request.m1 if each in devices or not devices]


def _match(setting: Setting, table: Table) -> tuple[Hashable, np.ndarray, Hashable]:
    """Give an entry's column, its rows, and its device. Row numbers have the column None."""
    name, value = split_entry(setting.value[0], table.names)
    if means_devices(name, table):
        return METHOD, *_device_rows(setting, value, table)
    if name is None:
        return None, _numbered(setting, table), None
    return *_holding(setting, name, value, table), None


def _unmatched(setting: Setting, why: str) -> Exception:
    return refusal(setting, " matches nothing: ", why)


def _numbered(setting: Setting, table: Table) -> np.ndarray:
    match = _ROWS.fullmatch(setting.value[0].strip())
    if match is None:
        raise _unmatched(setting, "give a row such as 13, rows such as 13-20, or COLUMN=VALUE")
    mask = (table.rows >= int(match[1])) & (table.rows <= int(match[2] or match[1]))
    if not mask.any():
        first = table.name_rows(table.rows[:1])
        raise _unmatched(setting, f"it is no data row; these run from {first} to {table.rows[-1]}")
    return mask


def _holding(setting: Setting, name: Hashable, value: str, table: Table) -> tuple[int, np.ndarray]:
    if name == "subject" and table.request.subject is not None:
        column = table.column(table.find(table.request.subject, "subject"))
    elif name == "subject" and not matches(name, table.names):
        raise _unmatched(setting, Message("name the column, or pass ", Setting("subject")))
    else:
        column = table.column(table.find(name, setting.name))
    mask = _equal_to(value, column)
    if not mask.any():
        near = suggest(value, column.sample().texts.tolist())
        raise _unmatched(setting, f"column {quote(column.name)} has no {quote(value)} ({near})")
    return column.position, mask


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


def _device_rows(setting: Setting, value: str, table: Table) -> tuple[np.ndarray, Hashable]:
    """Give the rows that hold the readings of the device that an entry names, and that device."""
    request = table.request
    names = list(map(clean, request.m1))
    found = matches(value, names)
    if not found:
        raise _unmatched(setting, f"the devices are {listing(names)}")
    device = request.m1[found[0]]
    if request.is_long:
        return _holding(setting, request.method_column, names[found[0]], table)[1], device
    column = table.column(table.find(device, "m1"))
    return column.has_quantity[column.codes], device
