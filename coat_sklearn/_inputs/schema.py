"""How a study's table was written. The reader decides it, and a tree keeps it for new tables."""

from typing import NamedTuple

KINDS = ("number", "date", "time", "duration", "category")
DATE_ORDERS = ("dmy", "mdy", "ymd")
# In place of a time zone: times without an offset, and times with several.
LOCAL, MIXED = "local", "mixed"
# The key in X.attrs that leads from times in UTC back to the clock that a file showed.
CLOCKS = "coat_sklearn_clocks"
# With several devices: the covariate that names them, and the name of their readings in y.
METHOD, STACKED_NAMES = "method", ("device", "devices")


class Notation(NamedTuple):
    """How one column is written. None stands for what its cells did not show.

    Attributes
    ----------
    kind : str
        One of `KINDS`; "time" is a time of day.
    na : tuple of str
        The codes for a missing value, beyond the usual words.
    decimal, thousands : str
        The decimal mark, and the point or comma that was seen to group digits.
    is_small : bool
        Whether the numbers have decimals and stay below 100, so that 1,250 is no thousand.
    date_order : str
        One of `DATE_ORDERS`.
    zone : str
        A time zone, an offset such as "UTC+02:00", `LOCAL` or `MIXED`.
    labels : tuple of (str, str)
        Codes, each with its value label.
    from_noon : bool
        For readings that are dates: whether their day runs from noon to noon, as sleep does.
    """

    kind: str | None = None
    na: tuple[str, ...] = ()
    decimal: str | None = None
    thousands: str | None = None
    is_small: bool = False
    date_order: str | None = None
    zone: str | None = None
    labels: tuple[tuple[str, str], ...] = ()
    from_noon: bool | None = None


class Layout(NamedTuple):
    """Where a table holds what. Each field is the keyword of `read_study` of that name."""

    m1: tuple[str, ...] = ()
    m2: tuple[str, ...] = ()
    difference: str | None = None
    subject: str | None = None
    method_column: str | None = None
    value_column: str | None = None
    item_columns: tuple[str, ...] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None


class Schema(NamedTuple):
    """A table's layout, and the notation of its readings and covariates by their names.

    `compared` holds the names that the readings have in ``y``.
    """

    layout: Layout
    compared: tuple[str, ...]
    columns: dict[str, Notation]

    def reduced_to(self, compared: tuple[str, ...], covariates: set[str]) -> "Schema":
        """Keep what concerns a fit of these readings whose rules use these covariates.

        The value labels of other columns may be names.
        """
        layout = self.layout
        if compared != self.compared:
            layout = layout._replace(m1=(), m2=(), difference=None)
        kept = {*covariates, *layout.m1, *layout.m2, layout.difference, *compared}
        columns = {name: notation for name, notation in self.columns.items() if name in kept}
        return Schema(layout, compared, columns)
