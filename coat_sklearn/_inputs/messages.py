"""Sentences that carry their parameters and rows as data.

Python calls a parameter ``scale='log'`` and counts rows from 0. The command calls it
``--scale log``, and numbers rows as the spreadsheet does. Each has its own `Terms`.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import numpy as np

from coat_sklearn._typing import IntArray

_LONGEST_VALUE = 60
_LONGEST_LIST = 8


class Parameter(NamedTuple):
    """A parameter that a sentence speaks of: ``alpha``."""

    name: str


class Setting(NamedTuple):
    """A parameter as it is passed: ``scale='log'`` or, without a value, ``subject=``."""

    name: str
    value: Any = None


class Rows(NamedTuple):
    """Rows of the input, by position."""

    positions: IntArray

    @classmethod
    def where(cls, flagged: Any) -> "Rows":
        """Name the flagged rows."""
        return cls(np.flatnonzero(flagged))


class Either(NamedTuple):
    """Advice that differs between Python and the command in more than names."""

    python: Any
    command: Any = ""


class Terms:
    """How Python's users read a message."""

    def render(self, part: Any) -> str:
        """Write a message, or one of its parts. Plain text stays as it is."""
        if isinstance(part, Message):
            return "".join(map(self.render, part.parts))
        if isinstance(part, Parameter):
            return self.parameter(part.name)
        if isinstance(part, Setting):
            return self.setting(*part)
        if isinstance(part, Rows):
            return self.rows(part.positions)
        return self.render(self.choose(part)) if isinstance(part, Either) else str(part)

    def parameter(self, name: str) -> str:
        """Write a `Parameter`."""
        return name

    def setting(self, name: str, value: Any) -> str:
        """Write a `Setting`."""
        return f"{name}={'' if value is None else repr(value)}"

    def rows(self, positions: IntArray) -> str:
        """Write `Rows`."""
        many = len(positions) > _LONGEST_LIST
        where = (
            f"{len(positions)} rows, first in row {positions[0]}" if many else name_rows(positions)
        )
        return f"{where} (counted from 0)"

    def choose(self, either: Either) -> Any:
        """Pick one side of an `Either`."""
        return either.python


PYTHON = Terms()


class Message(str):
    """Text in Python's terms that remembers its parts. Raise it, warn with it, or show it.

    Nest messages to combine them: an f-string would keep the text and lose the parts.
    """

    parts: tuple[Any, ...]

    def __new__(cls, *parts: Any) -> "Message":
        """Join text, other messages, and the parts defined above."""
        message = super().__new__(cls, "".join(map(PYTHON.render, parts)))
        message.parts = parts
        return message

    def __deepcopy__(self, memo: Any) -> "Message":
        return self  # it never changes, and pandas copies a table's notes at every step


class UsageError(ValueError):
    """A fault in the user's file or flags, told with its remedy."""


def value_error(*parts: Any) -> ValueError:
    """Make the error for a message of these parts."""
    return ValueError(Message(*parts))


def refuse_rows(flagged: Any, fault: str, remedy: str) -> None:
    """Raise "`fault` in rows 3, 7. `remedy`", if any row is flagged."""
    if np.count_nonzero(flagged):
        raise value_error(fault, " in ", Rows.where(flagged), ". ", remedy)


def joined(parts: Iterable[Any], separator: str = " ") -> Message:
    """Join sentences or parts, as ``str.join`` would."""
    return Message(*[piece for part in parts for piece in (separator, part)][1:])


def message_of(error: BaseException) -> Any:
    """Give what an error or a warning was raised with."""
    return error.args[0] if len(error.args) == 1 else str(error)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back warnings; on exit, the yielded list has those that concern the user."""
    raised: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for for_programmers in DeprecationWarning, PendingDeprecationWarning, FutureWarning:
            warnings.simplefilter("ignore", for_programmers)
        yield raised
    raised.extend(dict.fromkeys(message_of(cast(Warning, w.message)) for w in caught))


def quote(value: object) -> str:
    """Show a name or a cell in quotes, shortened, with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "...")


def listing(values: Sequence[object] | IntArray) -> str:
    """List the first few values, with text in quotes, and count the rest."""
    shown = ", ".join(quote(v) if isinstance(v, str) else str(v) for v in values[:_LONGEST_LIST])
    rest = len(values) - _LONGEST_LIST
    return f"{shown} and {rest} more" if rest > 0 else shown


def name_rows(rows: Sequence[object] | IntArray) -> str:
    """Give "row 3" or "rows 3, 7"."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows)}"


def in_words(names: Sequence[str], last: str = "and") -> str:
    """Write "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
