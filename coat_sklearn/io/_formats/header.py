"""Find the column names at the top of a text file or a sheet, in one row or in several."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from coat_sklearn.io._cells.cell import Cell
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._names import clean, fold, holds_all
from coat_sklearn.io._request import Request

# Rows that are searched for the column names.
HEADER_SEARCH = 100

_MOST_LEVELS = 3
_LINE_BREAK = re.compile(r" *[\r\n]\s*")


class Header(NamedTuple):
    """The column names, and the positions of the rows that give them."""

    names: list[str]
    span: range


def find_header(
    top: Iterable[Sequence[Cell]], request: Request, given: int | None = None
) -> Header:
    """Take the likeliest row, or the one at `given`. Join rows only where the names need it."""
    rows = [[_LINE_BREAK.sub(" ", clean(cell)) for cell in row] for row in top]
    header = _names_in(rows, request, given)
    while _has_level_below(header, rows, request.wanted):
        header = _join(rows, range(header.span.start, header.span.stop + 1), set())
    return header


def _has_level_below(header: Header, rows: list[list[str]], wanted: Sequence[str]) -> bool:
    """Tell whether a wanted name is only the title of columns that the next row tells apart."""
    row, after = [*rows[header.span.stop :], [], []][:2]
    columns = _with_titles(list(zip_longest(header.names, row, fillvalue="")))
    under = defaultdict[str, set[str]](set)
    for title, text in columns:
        under[fold(title)] |= {text} - {""}
    # Names that will be refused are worth completing too, since the message offers them.
    asked = wanted if holds_all(header.names, wanted) else header.names
    titles = [name for name in map(fold, asked) if name and len(under[name]) > 1]
    if not titles or not _has_numerals(row):
        return bool(titles)
    # Numbers may be readings, unless another title has them too, or pandas' index follows.
    is_shared = sum(len(under[titles[0]] & texts) > 1 for texts in under.values()) > 1
    return is_shared or bool(_index_names(after, columns))


def _names_in(rows: list[list[str]], request: Request, given: int | None) -> Header:
    at = _likeliest_row(rows, request.wanted) if given is None else given
    single = Header(rows[at], range(at, at + 1))
    wanted = set(map(fold, request.wanted))
    sought = set(map(fold, [*request.named, *request.usual]))
    lacking = sought - _unique(single.names)
    if not lacking:
        return single

    # A joined name ends in one of its cells.
    ends = {name[i:] for name in lacking for i in range(len(name))}
    hints = {i for i, row in enumerate(rows) if not ends.isdisjoint(map(fold, row))}
    is_settled = given is not None or holds_all(single.names, wanted)
    spans = [
        range(start, start + size)
        for size in range(2, _MOST_LEVELS + 1)
        for start in range(len(rows) - size + 1)
        if start <= at < start + size or not is_settled
    ]
    spans = [span for span in spans if not any(_begins_data(rows, i) for i in span[1:])]
    joined = [_join(rows, span, sought) for span in spans if not hints.isdisjoint(span)]
    fitting = [header for header in (single, *joined) if wanted <= _unique(header.names)]
    if fitting:
        return max(fitting, key=lambda header: len(sought & _unique(header.names)))
    # The names will be refused, and the message should offer those that work.
    levels = (span for span in spans if at in span and _are_levels(rows, span))
    return next((_join(rows, span, set()) for span in levels), single)


def _likeliest_row(rows: list[list[str]], wanted: Sequence[str]) -> int:
    merits = [
        (holds_all(row, wanted), sum(not NUMERAL.fullmatch(text) for text in row if text))
        for row in rows
    ]
    found, most = max(merits)
    # The first of two full headers wins, so that a second table never hides the first.
    return next(i for i, (has, count) in enumerate(merits) if has == found and count >= 0.7 * most)


def _unique(names: Iterable[str]) -> set[str]:
    return {name for name, count in Counter(map(fold, names)).items() if name and count == 1}


def _has_numerals(row: list[str]) -> bool:
    return any(map(NUMERAL.fullmatch, row))


def _begins_data(rows: list[list[str]], at: int) -> bool:
    """Tell numbers under a full row of names, which need no more to tell them apart."""
    return _has_numerals(rows[at]) and len(_unique(rows[at - 1])) >= len(rows[at])


def _are_levels(rows: list[list[str]], span: range) -> bool:
    """Tell rows of words that need each other to tell the columns apart."""
    lowest = [text for text in rows[span[-1]] if text]
    if any(_has_numerals(rows[i]) for i in span):
        return False
    names = list(filter(None, _join(rows, span, set()).names))
    return len(_unique(lowest)) < len(lowest) and len(_unique(names)) == len(names)


def _join(rows: list[list[str]], span: range, sought: set[str]) -> Header:
    """Give "pulse device" for "device" under "pulse", unless it is sought and clear by itself."""
    columns = list(zip_longest(*rows[span.start : span.stop], fillvalue=""))
    lowest = rows[span[-1]]
    alone = set() if _has_numerals(lowest) else sought & _unique(lowest)
    names = [
        column[-1] if fold(column[-1]) in alone else " ".join(filter(None, column))
        for column in _with_titles(columns)
    ]
    if span.stop < len(rows) and (index := _index_names(rows[span.stop], columns)):
        return Header([*index, *names[len(index) :]], range(span.start, span.stop + 1))
    return Header(names, span)


def _with_titles(columns: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Let each title reach to the right until the next one begins, as from merged cells."""
    titled = columns[:1]
    for column in columns[1:]:
        first = next((level for level, text in enumerate(column) if text), 0)
        left = titled[-1]
        titled.append((*left[:first], *column[first:]) if left[-1] else column)
    # A name that recurs before the first title shows that titles stand amid their columns.
    counts = Counter(column[-1] for column in columns if column[-1])
    is_amid = any(counts[column[-1]] > 1 and not any(column[:-1]) for column in titled)
    return columns if is_amid else titled


def _index_names(row: list[str], columns: list[tuple[str, ...]]) -> list[str]:
    """Give the names that pandas writes in a row of their own, for the columns of its index."""
    count = max((i + 1 for i, text in enumerate(row) if text), default=0)
    names = row[:count]
    if count >= len(columns) or _has_numerals(names):
        return []
    # Above them stands nothing or, in one column, the name of each level.
    above = [(*columns[i], name) for i, name in enumerate(names) if any(columns[i])]
    return names if not above or (len(above) == 1 and all(above[0])) else []
