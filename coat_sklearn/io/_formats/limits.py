"""How much is read. Sizes are checked before the cells are made, wherever a format tells them."""

import difflib
from collections.abc import Sequence

from coat_sklearn._inputs.messages import Message, Parameter, UsageError, listing
from coat_sklearn.io._request import Request, fold, refusal
from coat_sklearn.io._table import Notes

MAX_BYTES = 250_000_000
MAX_CELLS = 25_000_000
MAX_TEXTS = 8_000_000  # different ones, each of which takes some 170 bytes of memory
# The size of a sheet in Excel and in LibreOffice.
LAST_ROW = 1_048_576
LAST_COLUMN = 16_384

SAVE_LESS = "save only the rows and columns that the analysis needs"


def check_cells(count: int) -> None:
    """Refuse a table beyond the limit on cells."""
    if count > MAX_CELLS:
        raise UsageError(f"The table spans more than the limit of {MAX_CELLS:,} cells; {SAVE_LESS}")


def check_texts(count: int) -> None:
    """Refuse a text file beyond the limit on different texts."""
    if count > MAX_TEXTS:
        raise UsageError(f"The file is over the limit of {MAX_TEXTS:,} distinct texts; {SAVE_LESS}")


def check_bytes(count: int, what: str, times: int = 1) -> None:
    """Refuse a file beyond the limit on bytes, or a multiple of it."""
    if count > times * MAX_BYTES:
        raise UsageError(
            f"{what} is larger than the limit of {times * MAX_BYTES // 10**6} MB; {SAVE_LESS}"
        )


def check_address(row: int, column: int) -> None:
    """Refuse a cell beyond the edge of any spreadsheet."""
    if row > LAST_ROW or column > LAST_COLUMN:
        raise UsageError(
            f"A sheet has more rows or columns than the limit of {LAST_ROW:,} by {LAST_COLUMN:,}; "
            f"{SAVE_LESS}"
        )


def columns_to_read(
    names: Sequence[str],
    cells: Sequence[int],
    request: Request,
    notes: Notes,
    sizes: Sequence[int] | None = None,
) -> list[int]:
    """Choose among columns with these numbers of cells, and of bytes once unpacked.

    Columns without a role are of use too: they may reveal subjects, and are copied to the labelled
    rows. So they are passed over only if the whole table is beyond the limits.
    """
    sizes = sizes or [0] * len(names)
    if sum(cells) <= MAX_CELLS and sum(sizes) <= MAX_BYTES:
        return list(range(len(names)))
    limit = f"{MAX_CELLS:,} cells" if sum(cells) > MAX_CELLS else f"{MAX_BYTES // 10**6} MB"
    if request.covariates is None:
        raise refusal(
            f"Unpacked, the table is larger than the limit of {limit}; name the ",
            Message(Parameter("covariates"), f", so that no other column is read, or {SAVE_LESS}"),
        )
    needed = set(map(fold, request.named))
    folded = list(map(fold, names))
    # The error for a mistyped name offers the nearest.
    for name in set(map(fold, [*request.wanted, *request.covariates])) - set(folded):
        needed.update(difflib.get_close_matches(name, folded, n=1, cutoff=0))
    kept = [i for i, name in enumerate(folded) if name in needed]
    check_cells(sum(cells[i] for i in kept))
    check_bytes(sum(sizes[i] for i in kept), "The unpacked table")
    others = [name for name in names if fold(name) not in needed]
    notes.add(
        f"The table is larger than the limit of {limit}, so the columns that are not named "
        f"({listing(others)}) are not read: they are neither searched for subjects nor copied."
    )
    return kept
