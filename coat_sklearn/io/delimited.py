"""Split CSV and TSV text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io.grid import Grid, GridBuilder
from coat_sklearn.io.names import HEADER_SEARCH, holds_all

_CANDIDATES = "\t;,|"
_SAMPLE = 1_000_000
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)


def read_delimited(text: str, delimiter: str | None, wanted: Sequence[str]) -> Grid:
    """Split text by the given or declared delimiter, else by one that shows the wanted names."""
    if declared := _DECLARATION.match(text):
        # Excel hides this line, so it does not count as a row.
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or max(_CANDIDATES, key=lambda mark: _merit(text, mark, wanted))
    width, _ = _usual_width(_top_rows(text, delimiter))
    builder, number = GridBuilder(), 0
    try:
        for number, row in enumerate(_split(text, delimiter), start=1):
            joined = "".join(row)
            if "\n" in joined and any(_holds_rows(cell, delimiter, width) for cell in row):
                raise _open_quote(number)
            if joined.strip():
                builder.add(number, row)
    except csv.Error:
        raise _open_quote(number + 1) from None
    return builder.build(delimiter)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _top_rows(text: str, delimiter: str) -> list[list[str]]:
    rows = []
    # A fault is reported by the full pass, with its row.
    with suppress(csv.Error):
        for row in islice(_split(text[:_SAMPLE], delimiter), HEADER_SEARCH):
            rows.append(row)
    return rows


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """Give the commonest number of fields above one, and how many rows have it."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return counts.most_common(1)[0] if counts else (1, 0)


def _merit(text: str, delimiter: str, wanted: Sequence[str]) -> tuple[bool, int, int]:
    rows = _top_rows(text, delimiter)
    width, count = _usual_width(rows)
    return any(holds_all(row, wanted) for row in rows), count, width


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Tell rows that a stray quotation mark swallowed from a remark of several lines."""
    later_lines = [line for line in cell.split("\n")[1:] if line.strip(delimiter + " ")]
    if not any(character.isdigit() for character in cell):
        return False
    return 0 < len(later_lines) * (width - 1) <= cell.count(delimiter)


def _open_quote(row: int) -> UsageError:
    return UsageError(
        f'Row {row}: a cell runs on over the rows below; close or remove its quotation mark (")'
    )
