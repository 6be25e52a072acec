"""One column of a table, held as its distinct values so that each is converted once."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, listing, quote
from coat_sklearn.io.grid import UNCALCULATED, Stored
from coat_sklearn.io.names import clean
from coat_sklearn.io.options import ReadOptions

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "missing", "."}
_MISSING |= {"?", "-", "--", "---", "\u2013", "\u2014"}
# Among labels these are answers: no medication, an unknown cause.
_NO_QUANTITY = {"none", "unknown"}
_SHEET_ERROR = re.compile(r"#[A-ZÜ/0_]+[!?]|#{3,}|Err:\d{3}")


@dataclass(frozen=True)
class Column:
    """Some or all of the cells under one name.

    Attributes
    ----------
    values : ndarray of Cell
        The distinct cells, in order of appearance. Masks and indices refer to these.
    codes : ndarray of int
        For each cell, its position in ``values``.
    rows : ndarray of int
        For each cell, its row in the file.
    notes : list of str
        The sentences for the user, shared by the whole table.
    among : ndarray of str, optional
        The texts of the whole column, if these decide what a dash means.
    """

    name: str
    values: np.ndarray
    codes: np.ndarray
    rows: np.ndarray
    options: ReadOptions
    notes: list[str]
    among: np.ndarray | None = None

    @cached_property
    def texts(self) -> np.ndarray:
        """The values as trimmed text."""
        return np.array([clean(value) for value in self.values], dtype=object)

    @cached_property
    def stored(self) -> np.ndarray:
        """Which values a workbook stores as numbers."""
        return np.array([isinstance(value, Stored) for value in self.values], dtype=bool)

    @cached_property
    def has_quantity(self) -> np.ndarray:
        """Which values are not missing, if the column holds numbers or dates."""
        return self._present(_MISSING | _NO_QUANTITY)

    @cached_property
    def has_label(self) -> np.ndarray:
        """Which values are not missing, if the column holds labels."""
        # Beside "+", a dash is a negative result.
        texts = set(self.texts if self.among is None else self.among)
        signs = {"-", "--", "---", "\u2013"} if {"+", "++", "+++"} & texts else set()
        return self._present(_MISSING - signs)

    def _present(self, missing: set[str]) -> np.ndarray:
        missing = missing | {clean(text).casefold() for text in self.options.na}
        return np.array([text.casefold() not in missing for text in self.texts], dtype=bool)

    def fits(self, pattern: re.Pattern[str]) -> np.ndarray:
        """Tell which values match a pattern in full."""
        return np.array([pattern.fullmatch(text) is not None for text in self.texts], dtype=bool)

    def share(self, mask: np.ndarray) -> float:
        """Give the share of the masked values among the cells that are not missing."""
        present = self.has_quantity[self.codes]
        return float(mask[self.codes][present].mean()) if present.any() else 0.0

    def row_of(self, index: int) -> int:
        """Give the first row of the file that holds a value."""
        return int(self.rows[np.argmax(self.codes == index)])

    def error(self, index: int, problem: str) -> UsageError:
        """Make the error for a value, with its row and column."""
        place = f"Row {self.row_of(index)}, column {quote(self.name)}"
        return UsageError(f"{place}: {quote(self.texts[index])} {problem}")

    def refuse(self, mask: np.ndarray, problem: str) -> None:
        """Raise the error for the first masked value, if there is one."""
        if mask.any():
            raise self.error(int(np.argmax(mask)), problem)

    def refuse_sheet_errors(self, indices: Iterable[int]) -> None:
        """Refuse ``#DIV/0!`` and its kin among these values."""
        for index in indices:
            if self.texts[index] == UNCALCULATED:
                raise self.error(
                    index, "is a formula without its result; open the workbook and save it again"
                )
            if _SHEET_ERROR.fullmatch(self.texts[index]):
                raise self.error(
                    index, "is a spreadsheet error; correct it, or read it as missing with --na"
                )

    def note(self, sentence: str) -> None:
        """Tell the user something about this column."""
        self.notes.append(f"Column {quote(self.name)}: {sentence}.")

    def note_missing(self, present: np.ndarray) -> None:
        """Say which spellings were taken as missing, since "NA" may have been meant."""
        spellings = [text for text in pd.unique(self.texts[~present]) if text]
        if spellings:
            self.note(f"cells with {listing(spellings)} are read as missing")
