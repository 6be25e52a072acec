"""Find the table in a grid: its header, and which rows are data."""

import re
from collections.abc import Sequence

import numpy as np

from coat_sklearn._inputs.messages import UsageError, name_rows, quote
from coat_sklearn.io.grid import Grid
from coat_sklearn.io.names import HEADER_SEARCH, clean, holds_all, matches
from coat_sklearn.io.numerals import NUMERAL
from coat_sklearn.io.options import ReadOptions
from coat_sklearn.io.summaries import find_summaries
from coat_sklearn.io.table import Table

_LINE_BREAK = re.compile(r" *[\r\n]\s*")
_SYMBOL = (
    r"(?:[kdcmnpuµμ]?(?:g|l|m|s|mol|eq|pa|u|iu)[23²³]?|mm ?hg|min|h|d|day|bpm|kcal|steps|years?)"
)
_UNIT = re.compile(
    rf"\(\D.*\)|\[\D.*\]|%|°[cf]?|units?|(?:{_SYMBOL}|10\^\d+)(?:/{_SYMBOL})*", re.IGNORECASE
)


def find_table(grid: Grid, options: ReadOptions, wanted: Sequence[str], notes: list[str]) -> Table:
    """Cut a grid down to its data rows, and note each row that is skipped."""
    header = _find_header(grid, options.header_row, wanted)
    names = [_LINE_BREAK.sub(" ", clean(cell)) for cell in grid.cells[header]]
    body = np.arange(header + 1, len(grid.rows))
    skipped = {"above the column names": np.arange(header)}
    if len(body) and _holds_units(grid.cells[body[0]], names, wanted):
        skipped["as units"], body = body[:1], body[1:]
    end = len(body)
    while end and _is_footnote(grid.cells[body[end - 1]]):
        end -= 1
    skipped["as remarks below the table"], body = body[end:], body[:end]
    summaries = find_summaries(grid.cells[body])
    skipped["as totals or summaries"], body = body[summaries], body[~summaries]
    notes.extend(_tell_skipped(grid, rows, why) for why, rows in skipped.items() if len(rows))

    header_row = int(grid.rows[header])
    if not len(body):
        raise UsageError(
            f"There are no data rows below the column names in row {header_row}; "
            "check the export, or pass --header-row"
        )
    # Without the wanted names the header is a guess, and they are the better thing to report.
    if grid.delimiter and holds_all(names, wanted):
        _refuse_ragged(grid, header, body)
    cells = grid.cells[body]
    kept = [i for i, name in enumerate(names) if name or any(map(clean, cells[:, i]))]
    names = [names[i] for i in kept]
    return Table(names, cells[:, kept], grid.rows[body], header_row, grid.delimiter, options, notes)


def _find_header(grid: Grid, given: int | None, wanted: Sequence[str]) -> int:
    if given is not None:
        if given not in grid.rows:
            raise UsageError(f"--header-row {given}: that row is empty; rows are counted from 1")
        return int(np.argmax(grid.rows == given))

    def merit(i: int) -> tuple[bool, int]:
        texts = [text for text in map(clean, grid.cells[i]) if text]
        return holds_all(texts, wanted), sum(not NUMERAL.fullmatch(text) for text in texts)

    merits = [merit(i) for i in range(min(HEADER_SEARCH, len(grid.rows)))]
    found, most = max(merits)
    # The first of two full headers wins, so that a second table never hides the first.
    return next(i for i, (has, count) in enumerate(merits) if has == found and count >= 0.7 * most)


def _holds_units(row: np.ndarray, names: list[str], wanted: Sequence[str]) -> bool:
    texts = [clean(cell) for cell in row]
    under_wanted = [texts[i] for name in wanted for i in matches(name, names)]
    return (
        any(map(_UNIT.fullmatch, texts))
        and all(text in ("", "-") or _UNIT.fullmatch(text) for text in under_wanted)
        and not any(map(NUMERAL.fullmatch, texts))
    )


def _is_footnote(row: np.ndarray) -> bool:
    first, *others = map(clean, row)
    is_prose = re.search(r"[^\W\d]{2}.* |^[`#*]", first) is not None
    return is_prose and bool(others) and not any(others)


def _tell_skipped(grid: Grid, rows: np.ndarray, why: str) -> str:
    start = next(filter(None, map(clean, grid.cells[rows[0]])), "")
    return f"Skipped {why}: {name_rows(grid.rows[rows].tolist())}, beginning {quote(start)}."


def _refuse_ragged(grid: Grid, header: int, body: np.ndarray) -> None:
    """Refuse rows whose values may have slipped into the wrong columns."""
    width, widths = grid.widths[header], grid.widths[body]
    named = max((i + 1 for i, cell in enumerate(grid.cells[header]) if clean(cell)), default=0)
    # Some programs end every data row, but not the header, with a delimiter.
    ragged = (widths < named) | (widths > max(width, widths.min()))
    for beyond in grid.cells[body, width:].T:
        ragged |= np.array([bool(clean(cell)) for cell in beyond])
    if ragged.any():
        row = body[np.argmax(ragged)]
        remedy = (
            f"put quotes around values that hold {quote(grid.delimiter)}, or name every column"
            if grid.widths[row] > width
            else f"keep the {quote(grid.delimiter)} of each empty cell"
        )
        raise UsageError(
            f"Row {grid.rows[row]} has {grid.widths[row]} fields, but the header in row "
            f"{grid.rows[header]} has {width}; {remedy}"
        )
