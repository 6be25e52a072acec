"""The flags that say how to read a file."""

import argparse
from dataclasses import dataclass, fields

from coat_sklearn._cli.errors import UsageError, quote

DATE_ORDERS = ("dmy", "mdy", "ymd")
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Each field is the flag of that name; ``None`` means detect it."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    na: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    method_column: str | None = None
    value_column: str | None = None
    item_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise UsageError(
                f"--delimiter cannot be {quote(self.delimiter)}; "
                "give comma, semicolon, tab, space or one character"
            )
        if (self.method_column is None) != (self.value_column is None):
            raise UsageError("A long file needs both --method-column and --value-column")
        if self.item_columns and self.method_column is None:
            raise UsageError(
                "--item-column is for long files; pass --method-column and --value-column too"
            )

    @classmethod
    def from_arguments(cls, namespace: argparse.Namespace) -> "ReadOptions":
        """Collect the flags that `add_reading_arguments` declared."""
        given = {field.name: getattr(namespace, field.name) for field in fields(cls)}
        for name in ("na", "categorical", "item_columns"):
            given[name] = tuple(given[name] or ())
        given["delimiter"] = _DELIMITERS.get(given["delimiter"], given["delimiter"])
        given["decimal"] = _DECIMALS.get(given["decimal"])
        return cls(**given)


def add_reading_arguments(parser: argparse.ArgumentParser, *, covariates: bool = True) -> None:
    """Declare the flags of `ReadOptions`; without `covariates`, not those that type them."""
    _add_file_arguments(parser, covariates)
    _add_long_arguments(parser)


def _add_file_arguments(parser: argparse.ArgumentParser, covariates: bool) -> None:
    add = parser.add_argument_group(
        "reading the file", "The layout is detected; an ambiguous file asks for one of these."
    ).add_argument
    add("--sheet", metavar="NAME", help="xlsx sheet, by name or by number from 1")
    add("--encoding", metavar="NAME", help="text encoding, such as cp1250 or shift_jis")
    add("--delimiter", metavar="CHAR", help="comma, semicolon, tab, space or any one character")
    add("--decimal", choices=list(_DECIMALS), help="decimal mark: with point, 1,234 is 1234")
    add("--header-row", type=int, metavar="N", help="row that holds the column names, from 1")
    add(
        "--na",
        nargs="+",
        action="extend",
        metavar="TEXT",
        help="further spellings of a missing value, such as 999 or refused",
    )
    if not covariates:
        parser.set_defaults(date_order=None, categorical=None)
        return
    add("--date-order", choices=DATE_ORDERS, help="with dmy, 01/02/2024 is 1 February")
    add(
        "--categorical",
        nargs="+",
        action="extend",
        metavar="COL",
        help="covariates whose numbers are codes for categories, such as site 1, 2, 3",
    )


def _add_long_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "long files", "With one reading a row, --m1 and --m2 name two methods, not two columns."
    ).add_argument
    add("--method-column", metavar="COL", help="column that names the method of each reading")
    add("--value-column", metavar="COL", help="column that holds the readings")
    add(
        "--item-column",
        dest="item_columns",
        nargs="+",
        action="extend",
        metavar="COL",
        help="columns that the two readings of a pair share, such as patient and replicate",
    )
