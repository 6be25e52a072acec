"""Labels and codes: two spellings of one, a fit's levels, value labels, and codes for a gap."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Message, Parameter, Setting, listing, quote
from coat_sklearn._inputs.schema import Notation
from coat_sklearn.io._cells.numbers import TRUTH, plain_number, possible_numbers
from coat_sklearn.io._cells.times import find_order, parse_date, parse_time
from coat_sklearn.io._request import clean, fold, matches, refusal, split_entry, suggest
from coat_sklearn.io._table import Cells, Column, Table, as_cell

_WHOLE_NUMBER = re.compile(r"0*(\d{1,18})(?:[.,]0+)?")
_COUNT = re.compile(r"0|[1-9]\d{0,8}", re.ASCII)
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_]+(?=\d)")
_MOST_REPORTS = 5


def read_labels(column: Column) -> pd.Categorical:
    """Convert the cells to categories of trimmed text, with NaN where they are missing."""
    present = column.has_label
    column.note_missing(column.texts[~present])
    if column.native is None and not _holds_counts(column):
        column.refuse_sheet_errors(np.flatnonzero(present))
        _note_trimmed(column)
        _note_lookalikes(column)
    return as_labels(column)


def read_keys(column: Column, parameter: str) -> pd.Categorical:
    """Read labels that tie rows together, so that none may be missing."""
    needs = " needs it in every row; fill it in"
    column.refuse(~column.has_label, "is missing, but ", Parameter(parameter), needs)
    return read_labels(column)


def as_labels(column: Column) -> pd.Categorical:
    """Give the categories without a check or a note. A container's own keep their order."""
    if column.native is not None:
        labels = pd.Categorical(column.native)
        codes = np.where(column.has_label[column.codes], labels.codes, -1)
        return pd.Categorical.from_codes(codes, dtype=labels.dtype)
    if _holds_counts(column):
        codes, counts = pd.factorize(column.texts[column.has_label].astype(int), sort=True)
        positions = np.full(len(column.texts), -1)
        positions[column.has_label] = codes
        return pd.Categorical.from_codes(positions[column.codes], list(map(str, counts.tolist())))
    texts = sorted(set(column.texts[column.has_label]), key=_natural_order)
    positions = pd.Index(texts, dtype=object).get_indexer(column.texts)
    return pd.Categorical.from_codes(positions[column.codes], categories=texts)


def _holds_counts(column: Column) -> bool:
    """Tell plain numbers, as of a million items, among which no two can look alike."""
    return all(map(_COUNT.fullmatch, map(str, column.values[column.has_label])))


def _natural_order(label: str) -> tuple[float, str]:
    number = _WHOLE_NUMBER.fullmatch(label)
    return (int(number[1]) if number else np.inf), label


def _note_trimmed(column: Column) -> None:
    repeated = pd.Series(column.texts, dtype=object).duplicated(keep=False).to_numpy()
    for index in np.flatnonzero(repeated & column.has_label).tolist():
        value = str(column.values[index])
        if value != value.strip():
            row = column.table.name_rows([column.row_of(index)])
            example = f"{quote(value)} in {row} of {quote(column.name)}"
            column.note(f"spaces around labels are ignored, as in {example}", topic="spaces")
            return


def _note_lookalikes(column: Column) -> None:
    # They are not merged: "Aa" and "AA" are different genotypes.
    spellings = defaultdict(list)
    for label in sorted(set(column.texts[column.has_label])):
        number = _WHOLE_NUMBER.fullmatch(label)
        spellings[number[1] if number else fold(_BETWEEN_DIGITS.sub("|", label))].append(label)
    if alike := [listing(alike) for alike in spellings.values() if len(alike) > 1]:
        column.note(
            f"{' and '.join(alike[:_MOST_REPORTS])} differ only in case, spaces or zeros, and are "
            "kept apart; correct them if they mean the same"
        )


def read_levels(column: Column, notation: Notation, feature: Feature) -> pd.Categorical:
    """Convert the cells to the fit's categories, with NaN where they are missing or new."""
    levels = [clean(label) for label in feature.categories]
    usual_order = column.usual.date_order or notation.date_order
    by_value = defaultdict(list)
    for position, level in enumerate(levels):
        by_value[_value(level, usual_order)].append(position)

    def find(text: str, texts: set[str]) -> int:
        found = by_value.get(_value(text, notation.date_order), [])
        exact = [position for position in found if levels[position] == text]
        # Beside the fit's "1.1", "1.10" is another version and no other spelling.
        if not exact and (len(found) != 1 or levels[found[0]] in texts):
            return -1
        return (exact or found)[0]

    # One way holds for the whole column, since labels may be digits too.
    ways = [(texts, set(texts)) for texts in _spellings(column)]
    matched = [np.array([find(text, distinct) for text in texts]) for texts, distinct in ways]
    best = int(np.argmax([np.count_nonzero(positions >= 0) for positions in matched]))
    positions, texts = matched[best], ways[best][0]
    codes = {_value(code, usual_order) for code in column.na}
    coded = np.array([_value(text, notation.date_order) in codes for text in column.texts])
    # Beside the code "9", the fit may have kept "09" as a level.
    kept = set(levels) - set(column.na)
    positions[coded & np.array([text not in kept for text in column.texts])] = -1

    new = column.has_label & ~coded & (positions < 0)
    column.refuse_sheet_errors(np.flatnonzero(new))
    if new.any() and any(isinstance(value, datetime) for value in by_value):
        find_order(column)  # Refuses dates that went unmatched for being ambiguous.
    if new.any() and (positions < 0).all():
        raise refusal(
            f"Column {quote(column.name)} holds {listing(column.texts[new].tolist())}, but none "
            f"of the levels of the fit ({listing(levels)}); ",
            Message(
                "spell them as in the fit, or list codes for a missing value in ", Setting("na")
            ),
        )
    column.note_missing(column.texts[~new & (positions < 0)])
    for text, position in zip(texts, positions, strict=True):
        if position >= 0 and text.casefold().removesuffix(".0") != levels[position].casefold():
            example = (
                f"{quote(text)} in {quote(column.name)} is the fit's {quote(levels[position])}"
            )
            column.note(f"levels are matched by value, so that {example}", topic="by value")
    categories = pd.Index(feature.categories, dtype=object)
    return pd.Categorical.from_codes(positions[column.codes], categories, feature.kind == "ordered")


def _value(text: str, date_order: str | None) -> Hashable:
    """Give what a label stands for: 1, 1.0 and TRUE are one value, as are a date's spellings."""
    number = plain_number(TRUTH.get(text.casefold(), text))
    if abs(number) < 2**53:
        return number if number.is_integer() else float(np.float32(number))
    if moment := parse_date(text, date_order):
        wall, offset = moment
        return wall if offset is None else wall - offset
    seconds = parse_time(text)
    return text if np.isnan(seconds) else timedelta(seconds=seconds)


def _spellings(column: Column) -> list[list[str]]:
    """Write the values in three ways: by their own labels, by the fit's labels, and as codes."""
    own, usual = column.cells.labels, dict(column.usual.labels)
    if not own and not usual:
        return [column.texts.tolist()]
    own_codes = {label: code for code, label in own.items()} if column.has_categories else {}
    usual_codes = {label: code for code, label in usual.items()}
    usual_labels = {_value(code, None): label for code, label in usual.items()}
    ways = []
    for text in map(str, column.texts):
        code = own_codes.get(text, text)
        label, fitted = own.get(code), usual_labels.get(_value(code, None))
        suffix = f" ({code})"
        if label is None:
            ways.append((text, fitted or text, usual_codes.get(text, text)))
        elif fitted is None or fitted.removesuffix(suffix) == label.removesuffix(suffix):
            ways.append((label, fitted or label, code))
        else:  # The new file has given this code another meaning.
            ways.append((label, label, usual_codes.get(label, label)))
    return [list(way) for way in zip(*ways, strict=True)]


def with_value_labels(table: Table) -> Table:
    """Show the labels in place of their codes. From here on, both are text in `Cells.labels`."""
    cells = [_labelled(table.column(i)) if c.labels else c for i, c in enumerate(table.cells)]
    return replace(table, cells=cells)


def _labelled(column: Column) -> Cells:
    """Give categories if every code has a label. A scale with labelled ends stays numbers."""
    cells = column.cells
    labels = {clean(as_cell(code)): clean(label) for code, label in cells.labels.items()}
    declared = {text.casefold() for text in column.na}
    gaps = {code for code, label in labels.items() if {label.casefold(), code} & declared}
    column.note_missing(labels[code] for code in gaps.intersection(column.texts))
    present = ~np.isin(column.texts, [*gaps, ""])
    codes = sorted(column.texts[present], key=None if cells.numbers is None else float)
    is_labelled = [code in labels for code in codes]
    if cells.numbers is not None and column.native is not None:
        missing = ~present[column.codes]
        numbers = np.where(missing, np.nan, cells.numbers)
        cells = replace(cells, native=column.native.mask(missing), numbers=numbers)
    if not any(is_labelled) or (cells.numbers is not None and not all(is_labelled)):
        return replace(cells, labels=labels)
    # Two codes with one label stay apart, as they are in the file.
    shown = {code: labels.get(code, code) for code in codes}
    counts = Counter(shown.values())
    shown = {code: f"{text} ({code})" if counts[text] > 1 else text for code, text in shown.items()}
    positions = pd.Index(codes, dtype=object).get_indexer(column.texts)[column.codes]
    native = pd.Categorical.from_codes(positions, list(shown.values()), ordered=cells.is_ordinal)
    # The codes that occur come last, so that a label leads back to them.
    labels = {code: label for code, label in labels.items() if code not in shown} | shown
    return replace(cells, written=None, native=pd.Series(native), labels=labels)


def missing_codes(column: Column) -> tuple[str, ...]:
    """Give a column's codes for a missing value, both as codes and as their labels."""
    labels, found = column.cells.labels, list(column.na)
    declared = {text.casefold() for text in found}
    for code, label in labels.items():
        if {label.casefold(), code} & declared and label not in labels:
            found += [code, label]
    return tuple(dict.fromkeys(found))


def note_partial_labels(column: Column) -> None:
    """Say that a column with some labels is read as numbers, unless a fit has settled that."""
    labels = column.cells.labels
    if not labels or column.has_categories or column.usual.kind:
        return
    if named := sorted(labels.keys() & set(column.texts), key=list(labels).index):
        shown = listing([f"{code} = {labels[code]}" for code in named])
        column.note(
            f"only some values have labels ({shown}), so all are read as numbers; ",
            Message("list codes for a missing value in ", Setting("na")),
            Message(", or pass ", Setting("categorical")),
        )


def check_codes(table: Table) -> None:
    """Note each entry of ``na`` that changes nothing, and refuse one that names no column."""
    for entry in table.request.na:
        name, code = split_entry(entry, table.na_names)
        setting = Setting("na", [entry])
        if name is not None and matches(name, table.na_names):
            if code and not _occurs(code, _columns_of(name, table)):
                table.notes.add(setting, f" matches no cell of {quote(name)}.")
            continue
        every = [table.column(i) for i in range(len(table.cells))]
        if name and any(map(str.isalpha, name)) and not _occurs(clean(entry), every):
            problem = f": no column {quote(name)} ({suggest(name, table.na_names)}); check the name"
            raise refusal(setting, problem)
        if table.request.covariates is not None:
            named = set(map(fold, table.request.named))
            every = [column for column in every if fold(column.name) in named]
        if clean(entry) and not _occurs(clean(entry), every):
            table.notes.add(setting, " matches no cell of the columns that are analysed.")


def _columns_of(name: str, table: Table) -> list[Column]:
    """Give the columns of this name, and in a long table the readings of this method."""
    columns = [table.column(i) for i in matches(name, table.names)]
    request = table.request
    if request.is_long:
        methods = table.column(table.find(request.method_column, "method_column"))
        is_own = np.array([fold(text) == fold(name) for text in methods.texts])
        readings = table.find(request.value_column, "value_column")
        columns.append(table.column(readings, np.flatnonzero(is_own[methods.codes])))
    return columns


def _occurs(code: str, columns: list[Column]) -> bool:
    """Look for a code by its text and by its value, and among those that the file declares."""
    number, seconds = plain_number(code), parse_time(code)
    if any(column.numbers is not None and number in column.numbers for column in columns):
        return True
    for column in columns:
        cells = column.cells
        texts = [*cells.labels, *cells.labels.values(), *cells.declared, *cells.gaps]
        if column.numbers is None:
            texts += column.texts.tolist()
        if code.casefold() in map(str.casefold, texts):
            return True
        if not np.isnan(number) and any(number in possible_numbers(text) for text in texts):
            return True
        if not np.isnan(seconds) and seconds in map(parse_time, texts):
            return True
    return False
