"""The flags that say how to read a file."""

from dataclasses import dataclass

from coat_sklearn._inputs.messages import UsageError, quote

DATE_ORDERS = ("dmy", "mdy", "ymd")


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
