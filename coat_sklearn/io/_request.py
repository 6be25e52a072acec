"""The keywords of `read_study`, checked, and how their names are matched with the file's."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import pandas as pd

from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Message, Parameter, Setting, UsageError, in_words, listing
from coat_sklearn._inputs.schema import DATE_ORDERS, Notation

DECIMALS = {"point": ".", "comma": ","}
# The keywords that say how to read a table, as opposed to which columns to analyse.
SETTINGS = (
    *("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "na"),
    *("categorical", "method_column", "value_column", "item_columns", "exclude", "only"),
)
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_CHOICES = {
    "replicates": ("paired", "unpaired"),
    "decimal": (*DECIMALS, *DECIMALS.values()),
    "date_order": DATE_ORDERS,
}
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
# The apostrophe that keeps a spreadsheet from calculating a cell, and which it does not show.
_ESCAPE = re.compile(r"^'(?=\s*[-+=@])")
_GAPS = re.compile(r"[\s_]+")


def refusal(*parts: Any) -> UsageError:
    """Make the error for a message of these parts."""
    return UsageError(Message(*parts))


@dataclass(frozen=True)
class Request:
    """What to read and how. Each field is the keyword of that name; ``None`` means detect it.

    The last three come from a fitted tree: the encoding of text that is not Unicode, how each
    column was written, and the covariates that it splits on.
    """

    m1: tuple[Hashable, ...] = ()
    m2: tuple[Hashable, ...] = ()
    difference: Hashable = None
    covariates: tuple[Hashable, ...] | None = None
    subject: Hashable = None
    group: Hashable = None
    replicates: str | None = None
    exclude: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    na: tuple[str, ...] = ()
    categorical: tuple[Hashable, ...] = ()
    method_column: Hashable = None
    value_column: Hashable = None
    item_columns: tuple[Hashable, ...] = ()
    usual_encoding: str | None = None
    usual: dict[str, Notation] = field(default_factory=dict)
    features: dict[str, Feature] = field(default_factory=dict)

    def __post_init__(self) -> None:
        methods = Message(Setting("m1"), " and ", Setting("m2"))
        long = Message(Setting("method_column"), " and ", Setting("value_column"))
        if self.difference is not None and (self.m1 or self.m2):
            raise refusal("Pass either ", methods, ", or ", Setting("difference"))
        if bool(self.m1) != bool(self.m2):
            raise refusal("Pass both ", methods, ", the two methods")
        if (self.method_column is None) != (self.value_column is None):
            raise refusal("A long table needs both ", long)
        if self.item_columns and not self.is_long:
            raise refusal(Parameter("item_columns"), " is for long tables; pass ", long, " too")
        if not self.m1 and (self.is_long or self.is_unpaired):
            raise refusal("Long tables and unpaired replicates need ", methods)
        unpaired = Setting("replicates", "unpaired")
        if self.has_replicate_columns:
            self._check_replicate_columns()
        elif self.is_unpaired and self.has_devices:
            raise refusal(
                unpaired, " cannot compare several devices; pass one at a time as ", Setting("m1")
            )
        elif self.is_unpaired and self.subject is None:
            raise refusal(
                unpaired, " needs ", Setting("subject"), ", the column that says who was measured"
            )

    def _check_replicate_columns(self) -> None:
        several = Message(Parameter("m2"), f" names {len(self.m2)} columns")
        paired, unpaired = Setting("replicates", "paired"), Setting("replicates", "unpaired")
        if self.is_long:
            raise refusal("In a long table, ", Parameter("m2"), " is one method; name one")
        if self.replicates is None:
            raise refusal(
                Message(several, ". If they are replicates of one method, pass ", unpaired),
                Message(" (the true value is constant) or ", paired, " (it varies); "),
                "otherwise name one",
            )
        if not self.is_unpaired and len(self.m1) != len(self.m2):
            raise refusal(
                Message(several, " and ", Parameter("m1"), f" {len(self.m1)}, which cannot be "),
                Message("paired; name as many of each, or pass ", unpaired),
            )

    @property
    def is_long(self) -> bool:
        """Whether a row holds one reading."""
        return self.method_column is not None

    @property
    def is_unpaired(self) -> bool:
        """Whether a reading counts without a partner."""
        return self.replicates == "unpaired"

    @property
    def has_replicate_columns(self) -> bool:
        """Whether a row holds several readings by each method."""
        return len(self.m2) > 1

    @property
    def has_devices(self) -> bool:
        """Whether several devices share one reference."""
        return len(self.m1) > 1 and not self.has_replicate_columns

    @property
    def wanted(self) -> list[str]:
        """The names by which the delimiter, the sheet and the header are recognised."""
        if self.is_long:
            return [str(self.method_column), str(self.value_column)]
        if self.difference is not None:
            return [str(self.difference)]
        return list(map(str, [*self.m1, *self.m2] or self.covariates or ()))

    @property
    def named(self) -> list[str]:
        """The names of all columns that a keyword may mean."""
        entries = [*self.exclude, *self.only, *self.na]
        before = [entry[:i] for entry in entries for i, sign in enumerate(entry) if sign == "="]
        lists = [*(self.covariates or ()), *self.categorical, *self.item_columns]
        names = [name for name in (*lists, self.subject, self.group) if name is not None]
        return [*self.wanted, *before, *map(str, names)]

    @cached_property
    def levels(self) -> frozenset[str]:
        """The labels of a fitted tree's categories, which are data wherever they stand."""
        return frozenset(clean(label) for f in self.features.values() for label in f.categories)

    def refuse_unused(self, what: str, *names: str) -> None:
        """Refuse the keywords that were passed, though the container has no use for them."""
        for name in names:
            if getattr(self, name) is not None:
                raise refusal(f"The source is {what}; leave out ", Parameter(name))


def check_keywords(keywords: dict[str, Any], source: object) -> dict[str, Any]:
    """Give the keywords that are not None as the fields of a `Request`."""
    given = {name: value for name, value in keywords.items() if value is not None}
    _check_single_values(given)
    # A tuple among a frame's column labels is one name, not a list.
    labels = list(source.columns) if isinstance(source, pd.DataFrame) else []
    if isinstance(given.get("na"), Mapping):
        given["na"] = _entries_of_columns(given["na"])
    for name in given.keys() & {"m1", "m2", "covariates", "categorical", "item_columns"}:
        given[name] = _items(name, given[name], labels)
    if "na" in given:
        given["na"] = _entries("na", given["na"], Real, "text or numbers")
    for name in given.keys() & {"exclude", "only"}:
        given[name] = _entries(name, given[name], Integral, "text or rows")
    for name, words in ("delimiter", _DELIMITERS), ("decimal", DECIMALS):
        if given.get(name) in words:
            given[name] = words[given[name]]
    return given


def _entries(name: str, value: Any, kind: type, what: str) -> tuple[str, ...]:
    items = _items(name, value, [])
    for item in items:
        if not (isinstance(item, str) or _is_a(item, kind)):
            raise _must_be(name, what, item)
    return tuple(dict.fromkeys(map(str, items)))


def _entries_of_columns(codes: Mapping[Hashable, Any]) -> list[str]:
    return [
        f"{column}={code}"
        for column, own in codes.items()
        for code in _entries("na", own, Real, "text or numbers") or [""]
    ]


def _check_single_values(given: dict[str, Any]) -> None:
    for name, choices in _CHOICES.items():
        if name in given and not (isinstance(given[name], str) and given[name] in choices):
            raise _must_be(name, in_words(list(map(repr, choices)), "or"), given[name])
    for name in ("difference", "subject", "group", "method_column", "value_column"):
        if not isinstance(given.get(name), Hashable):
            raise _must_be(name, "one name", given[name])
    sheet, row, delimiter = map(given.get, ("sheet", "header_row", "delimiter"))
    if not (isinstance(sheet, str | None) or (_is_a(sheet, Integral) and sheet > 0)):
        raise _must_be("sheet", "a name, or a number from 1", sheet)
    if not (row is None or (_is_a(row, Integral) and row > 0)):
        raise _must_be("header_row", "a row's number, counted from 1", row)
    if not isinstance(given.get("encoding"), str | None):
        raise _must_be("encoding", "a name such as 'cp1250'", given["encoding"])
    is_mark = isinstance(delimiter, str) and (
        delimiter in _DELIMITERS or (len(delimiter) == 1 and delimiter not in '"\r\n\0')
    )
    if not (delimiter is None or is_mark):
        raise _must_be("delimiter", "comma, semicolon, tab, space or one character", delimiter)


def _items(name: str, value: Any, labels: list[Hashable]) -> tuple[Hashable, ...]:
    is_label = isinstance(value, tuple) and value in labels
    is_one = is_label or isinstance(value, str | bytes) or not isinstance(value, Iterable)
    items = (value,) if is_one else tuple(value)
    if isinstance(value, Mapping) or not all(isinstance(item, Hashable) for item in items):
        raise _must_be(name, "one item or a list of them", value)
    return items


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _must_be(name: str, what: str, value: object) -> UsageError:
    got = repr(value) if isinstance(value, str | Real | None) else f"a {type(value).__name__}"
    return refusal(Parameter(name), f" must be {what}; got {got}")


def clean(cell: object) -> str:
    """Give the text of a cell without the differences that nobody can see."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")
    text = text.strip()
    return _ESCAPE.sub("", text).lstrip() if text.startswith("'") else text


def fold(name: object) -> str:
    """Reduce a name to what is left without letter case, spaces and underscores."""
    return _GAPS.sub("", clean(name)).casefold()


def matches(name: object, names: Sequence[str]) -> list[int]:
    """Find a name: as it is spelled or, failing that, folded."""
    spelled, folded = clean(name), fold(name)
    exact = [i for i, other in enumerate(names) if other and other == spelled]
    return exact or [i for i, other in enumerate(names) if other and fold(other) == folded]


def split_entry(entry: str, names: Sequence[str]) -> tuple[str | None, str]:
    """Give the column and the value of "COLUMN=VALUE". Either may hold a further "="."""
    splits = [(entry[:i].strip(), clean(entry[i + 1 :])) for i, c in enumerate(entry) if c == "="]
    known = [split for split in splits if matches(split[0], names)]
    return (known or splits)[0] if splits else (None, "")


def holds_all(row: Iterable[object], names: Iterable[object]) -> bool:
    """Tell whether a row holds each of the names."""
    return {fold(name) for name in names} <= {fold(cell) for cell in row}


def suggest(name: object, names: Sequence[str], before_all: str = "the table has") -> str:
    """Offer the nearest names, or all of them where none is near."""
    folded = {fold(other): other for other in names if other}
    near = difflib.get_close_matches(fold(name), folded, n=3, cutoff=0.6)
    if near:
        return f"the nearest: {listing([folded[key] for key in near])}"
    return f"{before_all} {listing(list(folded.values())) or 'none'}"
