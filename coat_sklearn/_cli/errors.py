"""The error that the command shows as one line, and the wording that its messages share."""

from collections.abc import Sequence

_LONGEST_VALUE = 60
_LONGEST_LIST = 8


class UsageError(ValueError):
    """A fault in the user's file or flags, told in one line with its remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


def quote(value: object) -> str:
    """Show a name or a cell in quotes, shortened, with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "...")


def listing(values: Sequence[object]) -> str:
    """List the first few values, with text in quotes, and count the rest."""
    shown = ", ".join(quote(v) if isinstance(v, str) else str(v) for v in values[:_LONGEST_LIST])
    rest = len(values) - _LONGEST_LIST
    return f"{shown} and {rest} more" if rest > 0 else shown


def name_rows(rows: Sequence[int]) -> str:
    """Give "row 3" or "rows 3, 7"."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows)}"
