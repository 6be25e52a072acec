"""Read numbers as people write them, and refuse those that could be read in two ways."""

import re
from contextlib import suppress

import numpy as np

from coat_sklearn._inputs.messages import quote
from coat_sklearn.io.column import Column
from coat_sklearn.io.table import Table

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
_WORD = {".": "point", ",": "comma"}
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_MISSING_CODES = (-9999, -999, -99, 999, 9999)
_SAMPLE = 1000


def read_numbers(column: Column, table: Table, remedy: str = "") -> np.ndarray:
    """Convert each cell to a float, or to NaN where it is missing.

    ``remedy`` is added to the message for a cell that is not a number.
    """
    present = column.has_quantity
    texts = _without_percent(column)
    numbers = np.full(len(texts), np.nan)
    stored, typed = present & column.stored, present & ~column.stored
    numbers[stored] = texts[stored].astype(float)
    plain = _read_plain(texts[typed], table)
    numbers[typed] = _read_written(column, table, texts, remedy) if plain is None else plain
    column.refuse(np.isinf(numbers), "is too large a number; correct it")
    # So that --na 999 also covers 999.0.
    codes = [float(text) for text in column.options.na if _is_plain(text)]
    numbers[np.isin(numbers, codes)] = np.nan
    column.note_missing(~np.isnan(numbers))
    _note_missing_codes(column, numbers)
    return numbers[column.codes]


def _is_plain(text: str) -> bool:
    return not _NOT_PLAIN.search(text) and _WRITTEN_WITH["."].fullmatch(text) is not None


def _without_percent(column: Column) -> np.ndarray:
    if "%" not in "".join(column.texts):
        return column.texts
    percent = column.fits(NUMERAL) & np.array([text.endswith("%") for text in column.texts])
    if percent.any():
        column.refuse(
            column.has_quantity & column.fits(NUMERAL) & ~percent,
            f"has no % sign, unlike row {column.row_of(int(np.argmax(percent)))}; "
            "write the whole column in one way",
        )
        column.note("percentages are read as shown, so that 31% is 31")
    return np.array([text.removesuffix("%").rstrip() for text in column.texts], dtype=object)


def _read_plain(texts: np.ndarray, table: Table) -> np.ndarray | None:
    """Convert in one step the usual column: digits, and points that cannot mark thousands."""
    if table.options.decimal == "," or _NOT_PLAIN.search("".join(texts)):
        return None
    if any("." in text for text in texts) and all(
        _TWO_WAYS.fullmatch(text) for text in texts if "." in text
    ):
        return None
    with suppress(ValueError):
        return texts.astype(float)
    return None


def _read_written(column: Column, table: Table, texts: np.ndarray, remedy: str) -> list[float]:
    typed = column.has_quantity & ~column.stored
    texts = np.array([t if t.isascii() else t.translate(_TO_ASCII) for t in texts], dtype=object)
    fits = {mark: _fit(texts, mark) & typed for mark in _OTHER}
    strays = typed & ~fits["."] & ~fits[","]
    column.refuse_sheet_errors(np.flatnonzero(strays)[:1])
    column.refuse(strays, f"is not a number; correct it, or read it as missing with --na{remedy}")
    mark = table.options.decimal or _find_mark(column, table, texts, fits)
    column.refuse(
        typed & ~fits[mark],
        f"is not a number with a decimal {_WORD[mark]}; correct it, or check --decimal",
    )
    to_plain = str.maketrans(mark, ".", _OTHER[mark] + " '")
    return [float(text.translate(to_plain)) for text in texts[typed]]


def _fit(texts: np.ndarray, mark: str) -> np.ndarray:
    return np.array([_WRITTEN_WITH[mark].fullmatch(t) is not None for t in texts], dtype=bool)


def _find_mark(column: Column, table: Table, texts: np.ndarray, fits: dict[str, np.ndarray]) -> str:
    """Find the decimal mark. That "1,234" holds thousands needs proof, such as "1,234.5"."""
    proofs = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER.items()}
    mark = max(proofs, key=lambda mark: proofs[mark][column.codes].sum())
    either = np.flatnonzero(fits["."] & fits[","]).tolist()
    doubtful = [i for i in either if _TWO_WAYS.fullmatch(texts[i])]
    if not doubtful or any(_OTHER[mark] in text for text in texts[proofs[mark]]):
        return mark
    known = {mark} if proofs[mark].any() else _marks_elsewhere(table)
    for index in doubtful:
        written = texts[index][-4]
        if known != {written}:
            raise column.error(
                index,
                f"is ambiguous; pass --decimal {_WORD[written]} if {quote(written)} marks "
                f"decimals, or --decimal {_WORD[_OTHER[written]]} if it marks thousands",
            )
    return known.pop()


def _marks_elsewhere(table: Table) -> set[str]:
    """Collect the decimal marks that the file's numeric columns prove."""
    marks = set()
    for position in range(len(table.names)):
        column = table.column(position, slice(_SAMPLE))
        texts = column.texts[column.has_quantity & ~column.stored]
        proven = {mark for mark in _OTHER if _fit(texts, mark).all()}
        marks |= proven if len(proven) == 1 else set()
    return marks or ({"."} if table.delimiter == "," else set())


def _note_missing_codes(column: Column, numbers: np.ndarray) -> None:
    others = np.abs(numbers[~np.isnan(numbers) & ~np.isin(numbers, _MISSING_CODES)])
    for code in _MISSING_CODES:
        if len(others) and others.max() < abs(code) / 3 and code in numbers:
            row = column.row_of(int(np.argmax(numbers == code)))
            column.note(
                f"{code} in row {row} is read as a number; if it is a code, pass --na={code}"
            )
