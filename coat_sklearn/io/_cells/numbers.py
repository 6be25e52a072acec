"""Read numbers as people write them, and refuse those that could be read in two ways."""

import re
from contextlib import suppress

import numpy as np

from coat_sklearn._inputs.messages import Message, Setting, quote
from coat_sklearn.io._request import DECIMALS
from coat_sklearn.io._table import AS_MISSING, Column, Table

# Loosely a number, in any convention.
NUMERAL = re.compile(
    r"[-+\u2212]?[.,]?\d(?:[\d.,\uff0e'\u2019]|\s(?=\d{3}))*(?:[eE][-+]?\d+)?\s?%?"
)

# Not NFKC, which would turn 10² into 102.
_TO_ASCII = str.maketrans(
    "\u2212\u2019\u202f\u2009\uff0d\uff0e" + "".join(chr(0xFF10 + digit) for digit in range(10)),
    "-'  -.0123456789",
)
_OTHER = {".": ",", ",": "."}
_WORD = {mark: word for word, mark in DECIMALS.items()}
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_MISSING_CODES = (-9999, -999, -99, 999, 9999)
_SAMPLE = 1000


def read_numbers(column: Column, remedy: str = "") -> np.ndarray:
    """Convert each cell to a float, or to NaN where it is missing.

    ``remedy`` is added to the message for a cell that is not a number.
    """
    if column.numbers is None:
        numbers = _from_text(column, remedy)[column.codes]
        gaps = column.texts[~column.has_quantity].tolist()
    else:
        numbers = column.numbers
        gaps = list(column.cells.gaps) if np.isnan(numbers).any() else []
    if np.isinf(numbers).any():
        index = column.codes[np.isinf(numbers).argmax()]
        raise column.error(index, "is too large a number; correct it")
    # By value, so that 999 also covers 999.0.
    for text in column.table.request.na:
        if (coded := numbers == plain_number(text)).any():
            numbers = np.where(coded, np.nan, numbers)
            gaps.append(text)
    column.note_missing(gaps)
    _note_missing_codes(column, numbers)
    return numbers


def plain_number(text: str) -> float:
    """Read a number that the user typed, with either decimal mark; NaN for anything else."""
    text = text if TWO_WAYS.fullmatch(text) else text.replace(",", ".")
    is_plain = not _NOT_PLAIN.search(text) and _WRITTEN_WITH["."].fullmatch(text)
    return float(text) if is_plain else np.nan


def decimal_marks(table: Table) -> set[str]:
    """Collect the decimal marks that the table's numeric columns prove."""
    marks = {cells.mark for cells in table.cells if cells.mark}
    for position, cells in enumerate(table.cells):
        if cells.numbers is None and cells.native is None:
            column = table.column(position, slice(_SAMPLE))
            texts = column.texts[column.has_quantity & ~column.stored]
            proven = {mark for mark in _OTHER if _fit(texts, mark).all()}
            marks |= proven if len(proven) == 1 else set()
    return marks or ({"."} if table.delimiter == "," else set())


def _from_text(column: Column, remedy: str) -> np.ndarray:
    present = column.has_quantity
    texts = _without_percent(column)
    numbers = np.full(len(texts), np.nan)
    stored, typed = present & column.stored, present & ~column.stored
    numbers[stored] = texts[stored].astype(float)
    plain = None if column.table.request.decimal == "," else _read_plain(texts[typed])
    numbers[typed] = _read_written(column, texts, remedy) if plain is None else plain
    return numbers


def _without_percent(column: Column) -> np.ndarray:
    if "%" not in "".join(column.texts):
        return column.texts
    percent = column.fits(NUMERAL) & np.array([text.endswith("%") for text in column.texts])
    if percent.any():
        other = column.table.name_rows([column.row_of(int(np.argmax(percent)))])
        column.refuse(
            column.has_quantity & column.fits(NUMERAL) & ~percent,
            f"has no % sign, unlike {other}; write the whole column in one way",
        )
        column.note("percentages are read as shown, so that 31% is 31")
    return np.array([text.removesuffix("%").rstrip() for text in column.texts], dtype=object)


def _read_plain(texts: np.ndarray) -> np.ndarray | None:
    """Convert in one step the usual column: digits, and points that cannot mark thousands."""
    if _NOT_PLAIN.search("".join(texts)):
        return None
    if any("." in text for text in texts) and all(
        TWO_WAYS.fullmatch(text) for text in texts if "." in text
    ):
        return None
    with suppress(ValueError):
        return texts.astype(float)
    return None


def _read_written(column: Column, texts: np.ndarray, remedy: str) -> list[float]:
    typed = column.has_quantity & ~column.stored
    texts = np.array([t if t.isascii() else t.translate(_TO_ASCII) for t in texts], dtype=object)
    fits = {mark: _fit(texts, mark) & typed for mark in _OTHER}
    strays = typed & ~fits["."] & ~fits[","]
    column.refuse_sheet_errors(np.flatnonzero(strays)[:1])
    column.refuse(strays, "is not a number; correct it, or ", AS_MISSING, remedy)
    mark = column.table.request.decimal or _find_mark(column, texts, fits)
    column.refuse(
        typed & ~fits[mark],
        f"is not a number with a decimal {_WORD[mark]}; correct it, or check ",
        Setting("decimal"),
    )
    to_plain = str.maketrans(mark, ".", _OTHER[mark] + " '")
    return [float(text.translate(to_plain)) for text in texts[typed]]


def _fit(texts: np.ndarray, mark: str) -> np.ndarray:
    return np.array([_WRITTEN_WITH[mark].fullmatch(t) is not None for t in texts], dtype=bool)


def _find_mark(column: Column, texts: np.ndarray, fits: dict[str, np.ndarray]) -> str:
    """Find the decimal mark. That "1,234" holds thousands needs proof, such as "1,234.5"."""
    proofs = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER.items()}
    mark = max(proofs, key=lambda mark: proofs[mark][column.codes].sum())
    either = np.flatnonzero(fits["."] & fits[","]).tolist()
    doubtful = [i for i in either if TWO_WAYS.fullmatch(texts[i])]
    if not doubtful or any(_OTHER[mark] in text for text in texts[proofs[mark]]):
        return mark
    known = {mark} if proofs[mark].any() else decimal_marks(column.table)
    for index in doubtful:
        written = texts[index][-4]
        if known != {written}:
            as_decimals = Message(Setting("decimal", _WORD[written]), f" if {quote(written)} marks")
            as_thousands = Message(Setting("decimal", _WORD[_OTHER[written]]), " if it marks")
            choice = Message(as_decimals, " decimals, or ", as_thousands, " thousands")
            raise column.error(index, "is ambiguous; pass ", choice)
    return known.pop()


def _note_missing_codes(column: Column, numbers: np.ndarray) -> None:
    for code in [code for code in _MISSING_CODES if code in numbers]:
        others = np.abs(numbers[~np.isnan(numbers) & ~np.isin(numbers, _MISSING_CODES)])
        if len(others) and others.max() < abs(code) / 3:
            row = column.table.name_rows([column.rows[np.argmax(numbers == code)]])
            column.note(
                f"{code} is read as a number, as in {row} of {quote(column.name)}; ",
                Message("if it is a code, pass ", Setting("na", [code])),
                topic=f"code {code}",
            )
