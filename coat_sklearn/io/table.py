"""The data rows of a file under their column names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, listing, quote
from coat_sklearn.io.column import Column
from coat_sklearn.io.names import matches, suggest
from coat_sklearn.io.options import ReadOptions


@dataclass(frozen=True)
class Table:
    """Untyped cells, with the names of their columns and the file's numbers for their rows."""

    names: list[str]
    cells: np.ndarray
    rows: np.ndarray
    header_row: int
    delimiter: str | None
    options: ReadOptions
    notes: list[str]

    def find(self, name: str, flag: str) -> int:
        """Give the position of the column that a flag names."""
        found = matches(name, self.names)
        if len(found) > 1:
            raise UsageError(
                f"Row {self.header_row}: {flag} {quote(name)} fits columns "
                f"{listing([i + 1 for i in found])}; give them different names"
            )
        if not found:
            remedy = "--delimiter" if len(self.names) == 1 and self.delimiter else "--header-row"
            raise UsageError(
                f"{flag}: no column {quote(name)} in row {self.header_row} "
                f"({suggest(name, self.names)}); check the name, or pass {remedy}"
            )
        return found[0]

    def column(self, position: int, where: np.ndarray | slice = slice(None)) -> Column:
        """Give a column, in all rows or in those at ``where``."""
        codes, values = pd.factorize(self.cells[where, position])
        return Column(
            self.names[position], values, codes, self.rows[where], self.options, self.notes
        )

    def as_text(self) -> pd.DataFrame:
        """Give all cells as text, indexed by their row in the file."""
        frame = pd.DataFrame(self.cells, index=self.rows, columns=self.names, dtype=object)
        return frame if self.delimiter else frame.map(str).astype(object)
