"""Assemble a study from a table."""

import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coat_sklearn._inputs.columns import as_columns
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn._inputs.schema import CLOCKS, METHOD, STACKED_NAMES, Layout, Schema
from coat_sklearn._storage.schema import attach_schema
from coat_sklearn._typing import IntArray
from coat_sklearn.io._cells.labels import as_labels, check_codes, with_value_labels
from coat_sklearn.io._cells.notation import parse
from coat_sklearn.io._columns import covariates as choice
from coat_sklearn.io._columns import pairs as pairing
from coat_sklearn.io._columns.exclusions import find_exclusions
from coat_sklearn.io._columns.pairs import Pairs
from coat_sklearn.io._columns.summaries import without_summaries
from coat_sklearn.io._formats import read_table
from coat_sklearn.io._request import SETTINGS, Request, check_keywords, clean
from coat_sklearn.io._table import Table

Names = Hashable | Iterable[Hashable]
Codes = str | float | Iterable[str | float]


class _Default(str):
    """A default that can be told from the same word passed on purpose."""


_PAIRED: Any = _Default("paired")


class Inputs(NamedTuple):
    """A study's pairs and, after them, those that lack a reading. Each part is as in `Study`."""

    X: pd.DataFrame
    y: pd.DataFrame | pd.Series
    subject: pd.Series | None
    group: pd.Series | None
    device: pd.Series | None
    sources: IntArray


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The data of a method comparison, with an account of how they were read.

    `read_study` makes it. Rows are numbered as a spreadsheet shows them; in SPSS, Stata, SAS,
    R and Parquet files from 1; and in a DataFrame from 0, as by ``iloc``.

    Attributes
    ----------
    X : DataFrame
        The covariates, one row a pair. It may have no columns. Its ``attrs`` tell a tree how the
        table was written, for `read_like`.
    y : DataFrame or Series
        The two readings, named as in the table; with several devices the first is "device".
        One may be NaN with unpaired replicates. No columns if no methods were named. Ready
        differences are a Series.
    subject, group : Series of category, or None
        Neither has missing values.
    methods : tuple
        The names of the ``m1`` methods that were not excluded.
    row_is_subject : bool
        Whether `subject` is the row (in a long table, the item) that devices or replicates share.
    guessed : bool
        Whether the covariates were chosen by the reader, and not named.
    covariate_types : dict
        Each covariate's type in words.
    left_out : dict
        The reason for each column that was passed over in guessing the covariates.
    identifiers : DataFrame
        Aligned with `X`, as categories: the columns that are not analysed, and have at most
        half as many distinct values as there are pairs, or are named as identifiers and recur.
    notes : tuple of str
        Sentences that you should read.
    n_omitted : int
        The pairs that were omitted for a missing reading or group.
    omitted_rows : tuple of int
        The rows that therefore gave no pair at all.
    excluded : dict
        For each entry of ``exclude``, the number of rows that it matches.
    excluded_rows : tuple of int
        The rows that ``exclude`` or ``only`` removed. A wide table loses none with a device.
    sources : ndarray of int, shape (n_pairs, 2)
        The positions in `source` of each pair's first and last row.
    name : str
        The file's name, or "a DataFrame".
    delimiter : str or None
        That of a text file.
    settings : dict
        The keywords that were passed, from ``exclude`` on.
    device : Series of category, or None
        Where a row gives several pairs, the ``m1`` of each.
    inputs : named tuple
        ``X, y, subject, group, device, sources`` again, followed by the pairs that lack a reading.
    simulated : bool
        Whether a report is to say that the data are simulated.

    Examples
    --------
    >>> import pandas as pd
    >>> from coat_sklearn.io import read_study
    >>> frame = pd.DataFrame({"watch": [61, None, 75], "ecg": [60, 70, 77]})
    >>> study = read_study(frame, m1="watch", m2="ecg")
    >>> study
    <Study of a DataFrame: 2 pairs from 3 rows, 0 covariates, 1 note>
    >>> study.omitted_rows, study.row_numbers([1])
    ((1,), [2])
    """

    X: pd.DataFrame
    y: pd.DataFrame | pd.Series
    subject: pd.Series | None
    group: pd.Series | None
    methods: tuple[Any, ...]
    row_is_subject: bool
    guessed: bool
    covariate_types: dict[Any, str]
    left_out: dict[Any, str]
    identifiers: pd.DataFrame
    notes: tuple[str, ...]
    n_omitted: int
    omitted_rows: tuple[int, ...]
    excluded: dict[str, int]
    excluded_rows: tuple[int, ...]
    sources: IntArray
    name: str
    delimiter: str | None
    settings: dict[str, Any]
    _table: Table
    inputs: Inputs
    device: pd.Series | None = None
    simulated: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have the devices in X alone.
        if "device" not in state and len(state["methods"]) > 1:
            state = state | {"device": state["X"][METHOD]}
        vars(self).update({"inputs": Inputs._make(map(state.get, Inputs._fields))} | state)

    def __repr__(self) -> str:
        counts = len(self.X), self.n_rows_read, self.X.shape[1], len(self.notes)
        pairs, rows, covariates, notes = (
            f"{count} {noun}" if count == 1 else f"{count} {noun}s"
            for count, noun in zip(counts, ("pair", "row", "covariate", "note"), strict=True)
        )
        return f"<Study of {self.name}: {pairs} from {rows}, {covariates}, {notes}>"

    @cached_property
    def source(self) -> pd.DataFrame:
        """Every data row as text, indexed by its number. It is made when first asked for."""
        return self._table.as_text()

    @property
    def pair(self) -> tuple[pd.Series, pd.Series | None]:
        """The ``m1`` and ``m2`` that `bland_altman` takes. Ready differences have no ``m2``."""
        if isinstance(self.y, pd.Series):
            return self.y, None
        return self.y.iloc[:, 0], self.y.iloc[:, 1]

    @property
    def reading_columns(self) -> dict[str, list[str]]:
        """For each column of `y`, the columns (in a long table, the methods) that it came from."""
        request = self._table.request
        sides = zip(self.pair, (request.m1 or (request.difference,), request.m2), strict=True)
        return {str(y.name): list(map(str, names)) for y, names in sides if y is not None}

    @property
    def replicates(self) -> str | None:
        """The ``replicates`` that were passed."""
        return self._table.request.replicates

    def name_rows(self, pairs: ArrayLike) -> str:
        """Name the `row_numbers` of some pairs, for a sentence."""
        return self._table.name_rows(self.row_numbers(pairs))

    @property
    def n_rows_read(self) -> int:
        """The number of data rows, with those that were excluded or omitted."""
        return len(self._table.rows)

    def row_numbers(self, pairs: ArrayLike) -> list[int]:
        """Give the numbers of the rows from which some pairs were read.

        Parameters
        ----------
        pairs : array-like of int or bool
            Positions in `X` or in `inputs`, or a mask of the rows of `X`.

        Returns
        -------
        list of int
            Sorted, and each once.
        """
        at = np.asarray(pairs)
        if not at.size:
            return []
        sources = self.inputs.sources if at.max() >= len(self.sources) else self.sources
        return np.unique(self._table.rows[sources[at]]).tolist()


def read_study(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    m1: Names = None,
    m2: Names = None,
    difference: Hashable = None,
    covariates: Names = None,
    subject: Hashable = None,
    group: Hashable = None,
    replicates: Literal["paired", "unpaired"] = _PAIRED,
    exclude: str | int | Iterable[str | int] | None = None,
    only: str | int | Iterable[str | int] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_row: int | None = None,
    na: Codes | Mapping[Hashable, Codes] | None = None,
    categorical: Names = None,
    method_column: Hashable = None,
    value_column: Hashable = None,
    item_columns: Names = None,
) -> Study:
    """Read a method-comparison study from a file or a DataFrame.

    The layout is detected. Where a table could be read in two ways, the error names the keyword
    that settles it. One name or entry may stand where a list is expected.

    Parameters
    ----------
    source : path-like or DataFrame
        A CSV or TSV file, which may be compressed; an xlsx, xls, ods, SPSS, Stata, SAS, R or
        Parquet file; or a pandas or polars frame.
    m1 : str or list of str, optional
        The first method's column or, in a long table, its name in `method_column`. Several
        devices are stacked against `m2`, with a covariate "method", and with the row as the
        subject if none is named.
    m2 : str or list of str, optional
        The second method, often the reference. Several columns are replicates, as are those of
        `m1` then; they need an explicit `replicates`, and the row is the subject if none is
        named. Without methods or `difference`, each row of the table gives a row of ``X``.
    difference : str, optional
        A column of ready differences, in place of `m1` and `m2`.
    covariates : list of str, optional
        By default the other columns, except those in ``Study.left_out``.
    subject : str, optional
        The column that says who was measured, if subjects have several rows.
    group : str, optional
        The column of groups to compare; with several devices it may be "method".
    replicates : {"paired", "unpaired"}, default="paired"
        With "unpaired", which needs subjects, a row with one reading is kept, and the rows of a
        long table are not joined.
    exclude : list of str or int, optional
        Rows (``13``, ``"13-20"``) or values (``"site=Bonn"``, ``"subject=1"``,
        ``"method=watch"``) to leave out. Each entry must match something.
    only : list of str or int, optional
        The rows to keep, written as for `exclude`. A row needs one of the values that are given
        for a column, and that for each column.
    sheet : str or int, optional
        A workbook's sheet or an R file's data frame, by name or by number from 1.
    encoding : str, optional
        That of a text, SPSS, Stata, SAS or R file, or of cells of bytes, such as "cp1250".
    delimiter : str, optional
        One character, or "comma", "semicolon", "tab" or "space".
    decimal : {".", ",", "point", "comma"}, optional
        The decimal mark of numbers written as text.
    date_order : {"dmy", "mdy", "ymd"}, optional
        With "dmy", 01/02/2024 is 1 February.
    header_row : int, optional
        The row of a text file or workbook that holds the column names, from 1.
    na : list of str or float, or dict, optional
        Further spellings of a missing value, such as 999 or "refused". ``{"watch": [0]}``, or the
        entry ``"watch=0"``, is for one column or one method of a long table.
    categorical : list of str, optional
        Covariates whose numbers are codes for categories.
    method_column, value_column : str, optional
        In a long table, with one reading a row: the columns of its method and of its value.
    item_columns : list of str, optional
        In a long table, the columns that the readings of a pair share, apart from `subject`.

    Returns
    -------
    Study
        ``X``, ``y`` and ``subject`` to fit, and ``notes`` to read.

    Raises
    ------
    ValueError
        If the table cannot be read, or could be read in two ways.

    Examples
    --------
    >>> import pandas as pd
    >>> from coat_sklearn.io import read_study
    >>> long = pd.DataFrame(
    ...     {"visit": [1, 1, 2, 2], "by": ["watch", "ecg"] * 2, "pulse": [61, 60, 75, 77]}
    ... )
    >>> columns = {"method_column": "by", "value_column": "pulse", "item_columns": "visit"}
    >>> read_study(long, m1="watch", m2="ecg", **columns).y
       watch   ecg
    0   61.0  60.0
    1   75.0  77.0
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    if replicates is _PAIRED:
        del given["replicates"]
    if not isinstance(source, pd.DataFrame) and nw.dependencies.is_into_dataframe(source):
        table = as_columns(source, "source")
        source = pd.DataFrame(dict(zip(table.names, table.columns, strict=True)))
    return assemble(open_table(source, Request(**check_keywords(given, source))), source)


def open_table(source: object, request: Request) -> Table:
    """Give the data rows of a file or a frame."""
    table = without_summaries(with_value_labels(read_table(source, request)))
    if not len(table.rows):
        raise UsageError("The table has no data rows; check the export")
    return table


def assemble(whole: Table, source: str | PathLike[str] | pd.DataFrame) -> Study:
    """Make the study of the table that was read from `source`."""
    request, table = whole.request, pairing.free_the_name(whole)
    check_codes(table)
    exclusions = find_exclusions(table)
    kept = np.flatnonzero(~exclusions.rows)
    table = table.select(kept)
    table.refuse_faults()
    by_device = pairing.means_devices(request.group, table)
    subject_at = None if request.subject is None else table.find(request.subject, "subject")
    group_at = None if request.group is None or by_device else table.find(request.group, "group")

    found = pairing.pair_rows(table, exclusions.devices)
    usable, is_lost = pairing.usable_pairs(table, found, group_at, subject_at)
    pairs, lost = found.select(usable), found.select(is_lost)
    subject = None if subject_at is None else pairing.read_role(table, pairs, subject_at, "subject")
    group = None if group_at is None else pairing.read_role(table, pairs, group_at, "group")
    roles = {i for i in (*pairs.columns, subject_at, group_at) if i is not None}
    if not request.is_long:
        roles |= {table.find(device, "m1") for device in request.m1}
    covariates, left_out = _covariates(table, pairs, roles, subject)
    identifiers = choice.find_identifiers(table, pairs, roles, covariates)
    device = pairing.read_devices(pairs) if pairs.shares_items else None
    if pairs.is_stacked:
        # Estimators take no mixture of text and other names.
        covariates = {str(label): covariate for label, covariate in covariates.items()}
        covariates.setdefault(METHOD, choice.Covariate(device))
    columns = {label: covariate.values for label, covariate in covariates.items()}
    row_is_subject = pairs.shares_items and subject is None
    index = pd.RangeIndex(len(pairs))
    X = pd.DataFrame(columns, index=index)
    attach_schema(X, _schema(request, pairs, covariates))
    if clocks := {str(label): each.clock for label, each in covariates.items() if each.clock}:
        X.attrs[CLOCKS] = json.dumps(clocks)
    if row_is_subject:
        subject = pairing.rows_as_subjects(table, pairs)
    group = device if by_device else group
    own = Inputs(X, _readings(pairs), subject, group, device, kept[pairs.sources])
    inputs = _with_lost(own, table, lost, kept[lost.sources], covariates, subject_at, group_at)
    return Study(
        **own._asdict(),
        inputs=inputs,
        methods=pairs.names[:-1],
        row_is_subject=row_is_subject,
        guessed=request.covariates is None,
        covariate_types={label: choice.describe(values) for label, values in columns.items()},
        left_out=left_out,
        identifiers=pd.DataFrame(identifiers, index=index),
        notes=table.notes.sentences(),
        n_omitted=len(found) - len(pairs),
        omitted_rows=tuple(table.rows[pairing.rows_without_pair(found, usable)].tolist()),
        excluded=exclusions.counts,
        excluded_rows=tuple(whole.rows[exclusions.rows].tolist()),
        name="a DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name,
        delimiter=table.delimiter,
        settings={k: v for k in SETTINGS if (v := getattr(request, k)) not in (None, ())},
        _table=whole,
    )


def _with_lost(
    own: Inputs,
    table: Table,
    lost: Pairs,
    sources: IntArray,
    covariates: choice.Covariates,
    subject_at: int | None,
    group_at: int | None,
) -> Inputs:
    """Read the pairs that lack a reading, as the others were read."""

    def role(values: pd.Series | None, position: int | None, of_pairs: Any) -> pd.Series | None:
        read = of_pairs if position is None else as_labels
        return None if values is None else pairing.continued(values, table, lost, position, read)

    device = role(own.device, None, pairing.read_devices)
    columns = {
        label: device
        if lost.is_stacked and label == METHOD
        else pairing.continued(
            values, table, lost, table.find(label, None), partial(parse, notation=how)
        )
        for label, (values, how, *_) in covariates.items()
        if not table.request.features  # a fitted tree's rows have no strata
    }
    y = pd.concat([own.y, _readings(lost)], ignore_index=True) if len(lost) else own.y
    subject = role(own.subject, subject_at, partial(pairing.rows_as_subjects, table))
    group = role(own.group, group_at, pairing.read_devices)
    X = pd.DataFrame(columns, y.index, copy=False)
    X.attrs = own.X.attrs
    return Inputs(X, y, subject, group, device, np.vstack([own.sources, sources]))


def _covariates(
    table: Table, pairs: Pairs, roles: set[int], subject: pd.Series | None
) -> tuple[choice.Covariates, dict[Hashable, str]]:
    if table.request.covariates is None:
        return choice.guessed_covariates(table, pairs, roles, subject)
    return choice.named_covariates(table, pairs, roles), {}


def _readings(pairs: Pairs) -> pd.DataFrame | pd.Series:
    if pairs.readings.shape[1] == 1:
        return pd.Series(pairs.readings[:, 0], name=pairs.names[0])
    return pd.DataFrame(pairs.readings, columns=_names_of_readings(pairs), copy=False)


def _schema(request: Request, pairs: Pairs, covariates: choice.Covariates) -> Schema:
    """Record the layout and the notations, with every name as text."""
    roles = ("subject", "method_column", "value_column")
    named: dict[str, Any] = {r: clean(n) for r in roles if (n := getattr(request, r)) is not None}
    methods, n_second = list(pairs.notations), len(request.m2)
    if request.m1:
        named |= {"m1": tuple(methods[:-n_second]), "m2": tuple(methods[-n_second:])}
    elif methods:
        named["difference"] = methods[0]
    layout = Layout(
        **named,
        item_columns=tuple(map(clean, request.item_columns)),
        sheet=int(request.sheet) if isinstance(request.sheet, Integral) else request.sheet,
        encoding=request.encoding,
        delimiter=request.delimiter,
        header_row=None if request.header_row is None else int(request.header_row),
    )
    columns = {str(label): covariate.notation for label, covariate in covariates.items()}
    # In a wide table, a covariate with a method's name is that method's column.
    columns = pairs.notations | columns if request.is_long else columns | pairs.notations
    return Schema(layout, tuple(map(str, _names_of_readings(pairs))), columns)


def _names_of_readings(pairs: Pairs) -> list[Hashable]:
    if not pairs.is_stacked:
        return list(pairs.names[: pairs.readings.shape[1]])
    return [next(name for name in STACKED_NAMES if name != pairs.names[-1]), pairs.names[-1]]
