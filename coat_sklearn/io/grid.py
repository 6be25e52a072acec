"""The cells of a file before anything is known about its columns, and the size limits."""

from dataclasses import dataclass

import numpy as np

from coat_sklearn._inputs.messages import UsageError

MAX_BYTES = 250_000_000
MAX_CELLS = 25_000_000

# Stands in a cell whose formula was saved without its result.
UNCALCULATED = "#UNCALCULATED!"


@dataclass(frozen=True)
class Stored:
    """A number that a workbook stores as a number, so that its point is never in doubt."""

    text: str

    def __str__(self) -> str:
        return self.text


Cell = str | Stored


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty.

    Attributes
    ----------
    cells : ndarray of Cell, shape (n_rows, n_columns)
        Short rows are filled with "".
    rows : ndarray of int
        The number of each row as a spreadsheet shows it.
    widths : ndarray of int
        The number of fields in each row of a text file.
    delimiter : str or None
        None for a workbook.
    """

    cells: np.ndarray
    rows: np.ndarray
    widths: np.ndarray
    delimiter: str | None


class GridBuilder:
    """Collect rows in one flat list: a list for each row keeps the garbage collector busy."""

    def __init__(self) -> None:
        self._cells: list[Cell] = []
        self._rows: list[int] = []
        self._widths: list[int] = []

    def add(self, number: int, cells: list[str] | list[Cell]) -> None:
        """Append the row of this number."""
        self._cells += cells
        self._rows.append(number)
        self._widths.append(len(cells))
        check_cells(len(self._cells))

    def build(self, delimiter: str | None) -> Grid:
        """Lay the rows out as a rectangle."""
        widths = np.array(self._widths, dtype=int)
        width = int(widths.max(initial=0))
        check_cells(len(widths) * width)
        cells = np.full((len(widths), width), "", dtype=object)
        cells[np.arange(width) < widths[:, None]] = np.array(self._cells, dtype=object)
        return Grid(cells, np.array(self._rows, dtype=int), widths, delimiter)


def check_cells(count: int) -> None:
    """Refuse a table beyond the limit on cells."""
    if count > MAX_CELLS:
        raise UsageError(
            f"The table spans more than the limit of {MAX_CELLS:,} cells; "
            "save only the rows and columns that the analysis needs"
        )


def check_bytes(count: int, what: str) -> None:
    """Refuse a file beyond the limit on bytes."""
    if count > MAX_BYTES:
        raise UsageError(
            f"{what} is larger than the limit of {MAX_BYTES // 10**6} MB; "
            "save only the rows and columns that the analysis needs"
        )
