"""A container's data rows, as untyped cells under their column names, and the notes on them."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import (
    Message,
    Parameter,
    Setting,
    UsageError,
    listing,
    name_rows,
    quote,
)
from coat_sklearn._inputs.schema import Notation
from coat_sklearn.io._request import Request, clean, matches, refusal, split_entry, suggest

# Stands in a cell whose formula was saved without its result.
UNCALCULATED = "#UNCALCULATED!"
MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "missing", "."}
MISSING |= {"?", "-", "--", "---", "\u2013", "\u2014"}
# Among labels these are answers: no medication, an unknown cause.
NO_QUANTITY = {"none", "unknown"}
_SHEET_ERROR = re.compile(r"#[A-ZÜ/0_]+[!?]|#{3,}|Err:\d{3}")
_SAMPLE = 5000
AS_MISSING = Message("read it as missing with ", Setting("na"))


@dataclass(frozen=True)
class Stored:
    """A number that its container stores as a number, so that its point marks decimals."""

    text: str

    def __str__(self) -> str:
        return self.text


class Elapsed(Stored):
    """A duration that its container stores as one, so that it is no time of day."""


Cell = str | Stored


def as_cell(value: Any) -> Cell:
    """Write a value of a workbook or a frame as its user sees it, without losing a digit."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, int | float | Decimal | np.integer | np.floating):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
        return Elapsed(f"-{clock}" if value < timedelta() else clock)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a container. Its text is made on demand, since numbers seldom need it.

    Attributes
    ----------
    written : ndarray of Cell, or a function that gives it
        If None, the cells are written out from `native`.
    native : Series, optional
        The column, if its container or its parser gives it a type other than text.
    numbers : ndarray of float, optional
        The cells as numbers, if that much is known: also the codes behind value labels.
    gaps : tuple of str
        How the text spells NaN in `numbers`, apart from an empty cell.
    mark : str, optional
        The decimal mark by which the text became `numbers`.
    labels : dict
        The value label of each code that has one; `is_ordinal` if the codes are ranks.
    declared : tuple of str
        The codes that the container declares as missing, and has blanked.
    """

    written: np.ndarray | Callable[[], np.ndarray] | None = None
    native: pd.Series | None = None
    numbers: np.ndarray | None = None
    gaps: tuple[str, ...] = ()
    mark: str | None = None
    labels: dict[Any, str] = field(default_factory=dict)
    is_ordinal: bool = False
    declared: tuple[str, ...] = ()

    def load(self) -> np.ndarray:
        """Give every cell."""
        if self.written is None:
            codes, values, _ = self.distinct
            return values[codes]
        return self.written() if callable(self.written) else self.written

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's position among the distinct cells, those cells, and their trimmed text."""
        if self.written is not None:
            codes, values = pd.factorize(self.load())
        else:
            codes, found = pd.factorize(self.native, use_na_sentinel=False)
            # Iterating over an Index would widen float32 0.1 to 0.10000000149.
            if found.dtype.kind == "f" and found.dtype.itemsize < 8:
                found = found.to_numpy(np.float32, na_value=np.nan)
            values = np.array([as_cell(value) for value in found], dtype=object)
        # One test spares a million identifiers or time stamps a call each.
        joined = "".join(values) if set(map(type, values)) == {str} else "'"
        is_plain = joined.isascii() and "'" not in joined
        return codes, values, np.fromiter(map(str.strip if is_plain else clean, values), object)


class CellError(UsageError):
    """A fault in a column's cells, whose `reason` says it in a few words."""

    reason = ""

    @classmethod
    def of(cls, reason: str, *parts: Any) -> "CellError":
        """Make the error for a message of these parts."""
        error = cls(Message(*parts))
        error.reason = reason
        return error


class Notes:
    """Sentences for the user. What holds for several columns is said once."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[Message, list[str]]] = {}

    def add(self, *parts: Any) -> None:
        """Keep a whole sentence."""
        note = parts[0] if len(parts) == 1 and isinstance(parts[0], Message) else Message(*parts)
        self._found.setdefault(note, (note, []))

    def about(self, name: str, *parts: Any, topic: str | None = None) -> None:
        """Keep a clause about a column. The first on a `topic` stands for the later ones."""
        _, names = self._found.setdefault(topic or Message(*parts), (Message(*parts), []))
        if name not in names:
            names.append(name)

    def __iter__(self) -> Iterator[tuple[str, tuple[Message, list[str]]]]:
        return iter(self._found.items())

    def adopt(self, other: "Notes") -> None:
        """Take over notes about columns."""
        for topic, (clause, names) in other:
            for name in names:
                self.about(name, clause, topic=topic)

    def sentences(self) -> tuple[Message, ...]:
        """Give the notes in the order of their discovery."""
        sentences = []
        for text, names in self._found.values():
            noun = "Column" if len(names) == 1 else "Columns"
            sentences.append(Message(f"{noun} {listing(names)}: ", text, ".") if names else text)
        return tuple(sentences)


@dataclass(frozen=True, eq=False)
class Table:
    """Untyped cells, with the names of their columns and the user's numbers for their rows.

    Attributes
    ----------
    labels : list
        The names of the columns. Only a frame's may be other than text.
    rows, at : ndarray of int
        For each row, its number for the user and its position in `cells`.
    header_row : int, optional
        None if the container has names and types of its own.
    in_memory : bool
        Whether this is the user's frame, whose rows count from 0.
    faults : dict
        The error for each row that must be mended or excluded.
    load : callable, optional
        Gives all cells, faster than one column after another.
    unread : tuple
        The name of each column that cannot be read, and what it is.
    """

    labels: list[Hashable]
    cells: list[Cells]
    rows: np.ndarray
    at: np.ndarray
    request: Request
    notes: Notes
    header_row: int | None = None
    delimiter: str | None = None
    in_memory: bool = False
    faults: dict[int, str] = field(default_factory=dict)
    load: Callable[[], np.ndarray] | None = None
    unread: tuple[tuple[str, str], ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """The names of the columns as text."""
        return [clean(label) for label in self.labels]

    @cached_property
    def na_names(self) -> list[str]:
        """What ``COLUMN=CODE`` may name: a column or, in a long table, a method."""
        methods = [*self.request.m1, *self.request.m2] if self.request.is_long else []
        return [*self.names, *map(clean, methods)]

    def find(self, name: Hashable, parameter: str | None) -> int:
        """Give the position of the column that a parameter or, without one, a tree names."""
        asker = "The tree's covariate" if parameter is None else Parameter(parameter)
        found = [i for i, label in enumerate(self.labels) if label == name != ""]
        found = found or matches(name, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            columns = listing([i + (not self.in_memory) for i in found])
            problem = f": {quote(name)} fits columns {columns}; give them different names"
            raise refusal(asker, problem)
        for other, what in self.unread:
            if matches(name, [other]):
                problem = f": column {quote(other)} is {what}; save it as plain columns"
                raise refusal(asker, problem)
        where, remedy = "", Message()
        if self.header_row is not None:
            other = "delimiter" if len(self.names) == 1 and self.delimiter else "header_row"
            where, remedy = f" in row {self.header_row}", Message(", or pass ", Setting(other))
        problem = f": no column {quote(name)}{where} ({suggest(name, self.names)}); check the name"
        raise refusal(asker, problem, remedy)

    def column(self, position: int, where: np.ndarray | slice = slice(None)) -> "Column":
        """Give a column, in all rows or in those at ``where``."""
        return Column(self, position, where, self.notes)

    def select(self, where: np.ndarray | slice) -> "Table":
        """Keep some rows."""
        return replace(self, rows=self.rows[where], at=self.at[where])

    def refuse_faults(self) -> None:
        """Raise the error of the first faulty row that is still in the table."""
        if self.faults and len(faulty := self.rows[np.isin(self.rows, list(self.faults))]):
            others = f". Check {name_rows(faulty[1:])} too" if len(faulty) > 1 else ""
            raise UsageError(self.faults[faulty[0]] + others)

    def name_rows(self, rows: Sequence[int] | np.ndarray) -> str:
        """Name rows, given by their numbers, so that the user finds them."""
        return name_rows(rows) + (" (counted from 0, as by iloc)" if self.in_memory else "")

    def place(self, *rows: int) -> str:
        """Name one or two rows at the start of a sentence."""
        return "R" + self.name_rows(rows)[1:].replace(", ", " and ", len(rows) - 1)

    def note_skipped(self, why: str, rows: np.ndarray, *cells: str) -> None:
        """Say which rows are no data, and quote some of their cells."""
        self.notes.add(f"Skipped {why}: {self.name_rows(rows)}, with {listing(cells)}.")

    def as_text(self) -> pd.DataFrame:
        """Give all cells as text, indexed by their row's number."""
        if not self.cells:
            return pd.DataFrame(index=self.rows)
        cells = self.load() if self.load else np.column_stack([c.load() for c in self.cells])
        frame = pd.DataFrame(cells[self.at], index=self.rows, columns=self.labels, dtype=object)
        return frame if self.delimiter else frame.map(str).astype(object)


@dataclass(frozen=True, eq=False)
class Column:
    """Some or all of the cells under one name, as distinct values that are converted once.

    Masks and indices refer to `values`, unless they are said to be of cells. `method` is set
    for the cells of one method in a long table.
    """

    table: Table
    position: int
    where: np.ndarray | slice
    notes: Notes
    method: str | None = None

    @property
    def name(self) -> str:
        """The column's name as text."""
        return self.table.names[self.position]

    @property
    def cells(self) -> Cells:
        """The whole column of the container."""
        return self.table.cells[self.position]

    @cached_property
    def usual(self) -> Notation:
        """How a tree's fit found this column written; without a fit, nothing is known."""
        usual = self.table.request.usual
        found = matches(self.method or self.name, list(usual))
        return list(usual.values())[found[0]] if found else Notation()

    @cached_property
    def na(self) -> list[str]:
        """The codes for a missing value here: the user's, the fit's and the container's."""
        names, codes = self.table.na_names, []
        for entry in self.table.request.na:
            name, code = split_entry(entry, names)
            named = [] if name is None else [names[i] for i in matches(name, names)]
            if not named:
                codes.append(clean(entry))
            elif self.name in named or self.method in named:
                codes.append(code)
        usual = () if "" in codes else self.usual.na
        return list(dict.fromkeys(filter(None, [*codes, *usual, *self.cells.declared])))

    @property
    def has_categories(self) -> bool:
        """Whether the container itself holds the column as categories."""
        return self.native is not None and isinstance(self.native.dtype, pd.CategoricalDtype)

    @cached_property
    def rows(self) -> np.ndarray:
        """The number of each cell's row."""
        return self.table.rows[self.where]

    @cached_property
    def _at(self) -> np.ndarray | slice:
        """The positions in `cells`. Rows in a run are a slice, which copies nothing."""
        at = self.table.at[self.where]
        is_run = len(at) and at[-1] - at[0] == len(at) - 1 and (at[1:] > at[:-1]).all()
        return slice(at[0], at[-1] + 1) if is_run else at

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The cells as numbers, if the container has them."""
        return None if self.cells.numbers is None else self.cells.numbers[self._at]

    @cached_property
    def native(self) -> pd.Series | None:
        """The cells in the container's own type, if that is not text."""
        return None if self.cells.native is None else pd.Series(self.cells.native.array[self._at])

    @cached_property
    def _found(self) -> tuple[np.ndarray, np.ndarray | slice]:
        codes = self.cells.distinct[0]
        if isinstance(self._at, slice) and self._at == slice(0, len(codes)):
            return codes, slice(None)
        return pd.factorize(codes[self._at])

    @property
    def codes(self) -> np.ndarray:
        """For each cell, its position in `values`."""
        return self._found[0]

    @cached_property
    def values(self) -> np.ndarray:
        """The distinct cells, in order of appearance."""
        return self.cells.distinct[1][self._found[1]]

    @cached_property
    def texts(self) -> np.ndarray:
        """The values as trimmed text."""
        return self.cells.distinct[2][self._found[1]]

    @cached_property
    def stored(self) -> np.ndarray:
        """Which values the container stores as numbers."""
        return np.array([type(value) is Stored for value in self.values], dtype=bool)

    @cached_property
    def filled(self) -> np.ndarray:
        """Which cells are not empty."""
        if self.native is not None:
            return self.native.notna().to_numpy()
        if self.numbers is not None and not (self.cells.gaps and np.isnan(self.numbers).any()):
            return ~np.isnan(self.numbers)
        return (self.texts != "")[self.codes]

    @cached_property
    def has_quantity(self) -> np.ndarray:
        """Which values are not missing, if the column holds numbers or dates."""
        labels = {label.casefold() for _, label in self.usual.labels if label}  # as in 0 = none
        return self._present((MISSING | NO_QUANTITY) - labels)

    @cached_property
    def has_label(self) -> np.ndarray:
        """Which values are not missing, if the column holds labels."""
        if self.cells.native is not None:
            return self._present({""})
        # Beside "+", in whichever row, a dash is a negative result.
        has_plus = not {"+", "++", "+++"}.isdisjoint(self.cells.distinct[2])
        return self._present(MISSING - ({"-", "--", "---", "\u2013"} if has_plus else set()))

    def _present(self, missing: set[str]) -> np.ndarray:
        missing = missing | {text.casefold() for text in self.na}
        return ~np.fromiter(map(missing.__contains__, map(str.casefold, self.texts)), dtype=bool)

    def sample(self) -> "Column":
        """Give enough of the cells, from top to bottom, to tell what most of them are."""
        if len(self.texts) <= _SAMPLE:
            return self
        filled = np.arange(len(self.table.rows))[self.where][self.filled]
        return replace(self, where=filled[:: 1 + len(filled) // _SAMPLE])

    def fits(self, pattern: re.Pattern[str]) -> np.ndarray:
        """Tell which values match a pattern in full."""
        if pattern not in self._fits:
            found = map(bool, map(pattern.fullmatch, self.texts))
            self._fits[pattern] = np.fromiter(found, dtype=bool)
        return self._fits[pattern].copy()

    @cached_property
    def _fits(self) -> dict[re.Pattern[str], np.ndarray]:
        return {}

    def share(self, mask: np.ndarray) -> float:
        """Give the share of the masked values among the cells that are not missing."""
        present = self.has_quantity[self.codes]
        return float(mask[self.codes][present].mean()) if present.any() else 0.0

    def row_of(self, index: int) -> int:
        """Give the number of the first row that holds a value."""
        return int(self.rows[np.argmax(self.codes == index)])

    def error(self, index: int, *problem: Any) -> UsageError:
        """Make the error for a value, with its row and column."""
        row, value = self.row_of(index), quote(self.texts[index])
        reason = f"{value} in {self.table.name_rows([row])} {Message(*problem).partition(';')[0]}"
        place = f"{self.table.place(row)}, column {quote(self.name)}"
        return CellError.of(reason, f"{place}: {value} ", *problem)

    def refuse(self, mask: np.ndarray, *problem: Any) -> None:
        """Raise the error for the first masked value, if there is one."""
        if mask.any():
            raise self.error(int(np.argmax(mask)), *problem)

    def refuse_sheet_errors(self, indices: Iterable[int]) -> None:
        """Refuse ``#DIV/0!`` and its kin among these values."""
        for index in indices:
            if self.texts[index] == UNCALCULATED:
                raise self.error(
                    index, "is a formula without its result; open the workbook and save it again"
                )
            if _SHEET_ERROR.fullmatch(self.texts[index]):
                raise self.error(index, "is a spreadsheet error; correct it, or ", AS_MISSING)

    def note(self, *parts: Any, topic: str | None = None) -> None:
        """Tell the user something about this column."""
        self.notes.about(self.name, *parts, topic=topic)

    def note_missing(self, spellings: Iterable[str]) -> None:
        """Say which spellings were taken as missing, since "NA" may have been meant."""
        if found := sorted(set(spellings) - {""}):
            self.note(f"cells with {listing(found)} are read as missing")
