"""Read numbers as people write them, and refuse those that could be read in two ways."""

import re
from contextlib import suppress

import numpy as np

from coat_sklearn._inputs.messages import Message, Setting, quote
from coat_sklearn._inputs.schema import Notation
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
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + " '") for mark, other in _OTHER.items()}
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
_SMALL = 100
TRUTH = {"true": "1", "false": "0"}


def find_marks(column: Column) -> tuple[str | None, str | None]:
    """Decide on the decimal mark, and give the other mark too if it groups digits."""
    given, usual = column.table.request.decimal, column.usual
    if _has_numbers(column):
        return given or column.cells.mark or usual.decimal, None
    texts, typed = _figures(column)
    written = "".join(texts[typed])
    seen = [mark for mark in _OTHER if mark in written]
    if not seen:
        return given or usual.decimal, None
    # The usual column has one mark, and soon shows a number in which that groups no digits.
    numbers = filter(_WRITTEN_WITH[seen[0]].fullmatch, texts[typed])
    if given:
        mark = given
    elif len(seen) == 1 and any(seen[0] in n and not TWO_WAYS.fullmatch(n) for n in numbers):
        mark = seen[0]
    else:
        mark = _weigh_marks(column, texts, typed)
    return mark, _OTHER[mark] if _OTHER[mark] in seen else None


def read_numbers(column: Column, notation: Notation, remedy: str = "") -> np.ndarray:
    """Convert each cell to a float, or to NaN where it is missing.

    ``remedy`` is added to the message for a cell that is not a number.
    """
    if column.numbers is None or not _has_numbers(column):
        numbers = _from_text(column, notation.decimal or ".", remedy)[column.codes]
        gaps = column.texts[~column.has_quantity].tolist()
    else:
        numbers = column.numbers
        gaps = list(column.cells.gaps) if np.isnan(numbers).any() else []
    if np.isinf(numbers).any():
        index = column.codes[np.isinf(numbers).argmax()]
        raise column.error(index, "is too large a number; correct it")
    # By value, so that 999 also covers 999.0.
    for text in column.na:
        if (coded := numbers == plain_number(text)).any():
            numbers = np.where(coded, np.nan, numbers)
            gaps.append(text)
    column.note_missing(gaps)
    _note_missing_codes(column, numbers)
    return numbers


def are_small(numbers: np.ndarray) -> bool:
    """Tell whether numbers have decimals, and are too small to reach a thousand in a new table."""
    is_below = np.fmin.reduce(numbers, None) > -_SMALL and np.fmax.reduce(numbers, None) < _SMALL
    return bool(is_below and (numbers > np.floor(numbers)).any())


def plain_number(text: str) -> float:
    """Read a number that the user typed, with either decimal mark; NaN for anything else."""
    text = text if TWO_WAYS.fullmatch(text) else text.replace(",", ".")
    is_plain = not _NOT_PLAIN.search(text) and _WRITTEN_WITH["."].fullmatch(text)
    return float(text) if is_plain else np.nan


def possible_numbers(text: str) -> list[float]:
    """Give what a cell means with either decimal mark."""
    text = text.translate(_TO_ASCII).removesuffix("%").rstrip()
    return [float(text.translate(_TO_PLAIN[m])) for m in _OTHER if _WRITTEN_WITH[m].fullmatch(text)]


def decimal_marks(table: Table) -> set[str]:
    """Give the decimal marks that the table proves or, failing that, that its commas imply."""
    return _proven_marks(table) or ({"."} if table.delimiter == "," else set())


def _proven_marks(table: Table) -> set[str]:
    # The parser of a long file takes a point for granted between commas.
    marks = {cells.mark for cells in table.cells if cells.mark and table.delimiter != ","}
    for position, cells in enumerate(table.cells):
        if cells.numbers is None and cells.native is None:
            column = table.column(position, slice(_SAMPLE))
            texts = column.texts[column.has_quantity & ~column.stored]
            proven = {mark for mark in _OTHER if _fit(texts, mark).all()}
            marks |= proven if len(proven) == 1 else set()
    return marks


def _has_numbers(column: Column) -> bool:
    """Tell whether the container's numbers stand. Its parser may have read 1.234 unlike a fit."""
    mark = column.cells.mark
    return column.numbers is not None and (mark is None or mark != column.usual.thousands)


def _figures(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Give the values in ASCII without a % sign, and which of them are numbers written as text."""
    texts, typed = column.texts, column.has_quantity & ~column.stored
    written = "".join(texts)
    if "%" in written or not written.isascii():
        plain = [text.translate(_TO_ASCII).removesuffix("%").rstrip() for text in texts]
        texts = np.array(plain, dtype=object)
    # An export may show the fit's value labels in place of their codes.
    codes = {label: code for code, label in column.usual.labels if code != label}
    # SPSS and Stata hold truth values as 0 and 1.
    if column.usual.kind and all(text.lower() in TRUTH for text in texts[column.has_quantity]):
        codes = {text: TRUTH[text.lower()] for text in texts[column.has_quantity]}
    if codes:
        labelled = np.array([text in codes for text in column.texts]) & ~column.fits(NUMERAL)
        texts = np.where(labelled, [codes.get(str(text), "") for text in column.texts], texts)
        typed &= ~labelled
    return texts, typed


def _from_text(column: Column, mark: str, remedy: str) -> np.ndarray:
    _check_percent(column)
    texts, typed = _figures(column)
    numbers = np.full(len(texts), np.nan)
    stored = column.has_quantity & ~typed
    numbers[stored] = texts[stored].astype(float)
    if mark == "." and not _NOT_PLAIN.search("".join(texts[typed])):
        with suppress(ValueError):  # The usual column is converted in one step.
            numbers[typed] = texts[typed].astype(float)
            return numbers
    if (misfits := typed & ~_fit(texts, mark)).any():
        strays = misfits & ~_fit(texts, _OTHER[mark])
        column.refuse_sheet_errors(np.flatnonzero(strays)[:1])
        column.refuse(strays, "is not a number; correct it, or ", AS_MISSING, remedy)
        problem = f"is not a number with a decimal {_WORD[mark]}; correct it, or check "
        column.refuse(misfits, problem, Setting("decimal"))
    numbers[typed] = [float(text.translate(_TO_PLAIN[mark])) for text in texts[typed]]
    return numbers


def _check_percent(column: Column) -> None:
    if "%" not in "".join(column.texts):
        return
    percent = column.fits(NUMERAL) & np.array([text.endswith("%") for text in column.texts])
    if percent.any():
        other = column.table.name_rows([column.row_of(int(np.argmax(percent)))])
        column.refuse(
            column.has_quantity & column.fits(NUMERAL) & ~percent,
            f"has no % sign, unlike {other}; write the whole column in one way",
        )
        column.note("percentages are read as shown, so that 31% is 31")


def _fit(texts: np.ndarray, mark: str) -> np.ndarray:
    return np.array([_WRITTEN_WITH[mark].fullmatch(t) is not None for t in texts], dtype=bool)


def _weigh_marks(column: Column, texts: np.ndarray, typed: np.ndarray) -> str:
    """Find the decimal mark. That "1,234" holds thousands needs proof, such as "1,234.5"."""
    fits = {mark: _fit(texts, mark) & typed for mark in _OTHER}
    proofs = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER.items()}
    mark = max(proofs, key=lambda mark: proofs[mark][column.codes].sum())
    either = np.flatnonzero(fits["."] & fits[","]).tolist()
    two_ways = [i for i in either if TWO_WAYS.fullmatch(texts[i])]
    if not two_ways or any(_OTHER[mark] in text for text in texts[proofs[mark]]):
        return mark
    usual = column.usual
    known = {mark} if proofs[mark].any() else _marks_beyond(column, texts[two_ways[0]][-4])
    for index in two_ways:
        written = texts[index][-4]
        is_usual_mark = usual.decimal in known and not usual.is_small
        groups_digits = written == usual.thousands or is_usual_mark
        if known != {written} and not (known == {_OTHER[written]} and groups_digits):
            as_decimals = Message(Setting("decimal", _WORD[written]), f" if {quote(written)} marks")
            as_thousands = Message(Setting("decimal", _WORD[_OTHER[written]]), " if it marks")
            choice = Message(as_decimals, " decimals, or ", as_thousands, " thousands")
            raise column.error(index, "is ambiguous; pass ", choice)
    return known.pop()


def _marks_beyond(column: Column, written: str) -> set[str]:
    """Give the decimal marks for a column that proves none: what `written` meant in a fit."""
    usual = column.usual
    if written == usual.thousands:
        return {_OTHER[written]}
    is_decimal = written == usual.decimal or usual.is_small
    if is_decimal and _proven_marks(column.table) != {_OTHER[written]}:
        return {written}
    return decimal_marks(column.table)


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
