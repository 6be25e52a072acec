"""Assemble a study from a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, name_rows, quote
from coat_sklearn.io import identifiers
from coat_sklearn.io.column import Column
from coat_sklearn.io.covariates import describe, named_covariates, other_covariates
from coat_sklearn.io.labels import read_keys, read_labels
from coat_sklearn.io.layout import find_table
from coat_sklearn.io.long import pair_long
from coat_sklearn.io.options import ReadOptions
from coat_sklearn.io.pairs import Pairs
from coat_sklearn.io.source import read_grid
from coat_sklearn.io.table import Table
from coat_sklearn.io.wide import pair_wide


@dataclass(frozen=True, eq=False)
class Study:
    """The data of a method comparison, with an account of how its file was read.

    Attributes
    ----------
    X : DataFrame
        The covariates: float, category or datetime.
    y : DataFrame
        The two readings, named as in the file. One may be NaN in an unpaired study.
    group, subject : Series of category, or None
        Neither has missing values.
    n_omitted : int
        Pairs that were omitted for a missing reading or group.
    omitted_rows : tuple of int
        Their rows in the file. A pair of a long file may have two.
    covariate_types : dict
        Each covariate's type in words.
    left_out : dict
        The reason for each column that was passed over in choosing the covariates.
    notes : tuple of str
        Sentences that the user should see.
    source : DataFrame
        Every data row of the file as text, indexed by its row in the file.
    positions : ndarray of int
        For each row of ``source``, the row of ``X`` that it became, or -1.
    delimiter : str or None
        That of the file; None for a workbook.
    options : ReadOptions
        As passed.
    """

    X: pd.DataFrame
    y: pd.DataFrame
    group: pd.Series | None
    subject: pd.Series | None
    n_omitted: int
    omitted_rows: tuple[int, ...]
    covariate_types: dict[str, str]
    left_out: dict[str, str]
    notes: tuple[str, ...]
    source: pd.DataFrame
    positions: np.ndarray
    delimiter: str | None
    options: ReadOptions

    @property
    def n_rows_read(self) -> int:
        """The number of data rows in the file."""
        return len(self.source)


def read_study(
    path: str | PathLike[str],
    *,
    m1: str,
    m2: str,
    covariates: Sequence[str] | None = None,
    group: str | None = None,
    subject: str | None = None,
    unpaired: bool = False,
    **reading: Any,
) -> Study:
    """Read a study from a CSV, TSV or xlsx file.

    Parameters
    ----------
    path : path-like
        The file.
    m1, m2 : str
        The columns of the two methods or, in a long file, their names in the method column.
    covariates : sequence of str, optional
        By default, the other columns except those that look like identifiers.
    group, subject : str, optional
        The columns of the groups to compare, and of the subjects of repeated measurements.
    unpaired : bool
        Keep rows that hold one method only, and do not join the rows of a long file.
    **reading
        What the file does not settle by itself.

    Raises
    ------
    UsageError
        If the file cannot be read, or could be read in two ways.
    """
    options = ReadOptions(**reading)
    notes: list[str] = []
    method, value = options.method_column, options.value_column
    wanted = (m1, m2) if method is None or value is None else (method, value)
    table = find_table(read_grid(Path(path), options, wanted, notes), options, wanted, notes)
    subject_at = None if subject is None else table.find(subject, "--subject")
    if method is None:
        pairs = pair_wide(table, m1, m2)
    else:
        pairs = pair_long(table, *wanted, (m1, m2), subject=subject_at, unpaired=unpaired)
    group_at = None if group is None else table.find(group, "--group")
    usable = _usable(table, pairs, group_at, unpaired)
    if unpaired and subject_at is not None:
        usable = _with_both_methods(table, pairs, usable, subject_at)
    return _assemble(
        table, pairs.select(usable), pairs.select(~usable), covariates, group_at, subject_at
    )


def _usable(table: Table, pairs: Pairs, group: int | None, unpaired: bool) -> np.ndarray:
    """Tell which pairs to keep, and note the others."""
    present = ~np.isnan(pairs.readings)
    for name, readings in zip(pairs.names, present.T, strict=True):
        if not readings.any():
            raise UsageError(f"{quote(name)} has no readings; check --m1 and --m2")
    usable = present.any(axis=1) if unpaired else present.all(axis=1)
    if not usable.any():
        remedy = "--item-column" if table.options.method_column else "--m1 and --m2"
        raise UsageError(f"No pair has the readings of both methods; check {remedy}")
    _note_omitted(table, pairs.select(~usable), "a missing reading")
    if group is not None:
        column = table.column(group)
        grouped = column.has_label[column.codes][pairs.sources].any(axis=1)
        _note_omitted(table, pairs.select(usable & ~grouped), f"a missing {quote(column.name)}")
        usable &= grouped
        if not usable.any():
            raise UsageError(f"Column {quote(column.name)} is empty; name another with --group")
    return usable


def _with_both_methods(table: Table, pairs: Pairs, usable: np.ndarray, subject: int) -> np.ndarray:
    """Keep the rows of those subjects whom each method has measured, and note the others."""
    kept = pairs.select(usable)
    subjects = _read_role(table, kept, subject, partial(read_keys, flag="--subject"))
    measured = pd.DataFrame(~np.isnan(kept.readings)).groupby(subjects, observed=True)
    complete = usable.copy()
    complete[usable] = measured.transform("any").all(axis=1)
    if not complete.any():
        raise UsageError("No subject has readings by both methods; check --subject")
    _note_omitted(table, pairs.select(usable & ~complete), "a subject with one method only")
    return complete


def _note_omitted(table: Table, omitted: Pairs, why: str) -> None:
    if len(omitted.sources):
        rows = name_rows(table.rows[omitted.rows].tolist())
        table.notes.append(f"Omitted for {why}: {rows}.")


def _read_role(
    table: Table, pairs: Pairs, position: int | None, read: Callable[[Column], pd.Categorical]
) -> pd.Series | None:
    if position is None:
        return None
    column = table.column(position, pairs.rows)
    return pairs.merge(read(column), column, "").rename(column.name)


def _read_groups(table: Table, pairs: Pairs, position: int) -> pd.Series:
    # All rows decide what is missing, as in `_usable`: a dash is a label beside an omitted "+".
    column = table.column(position, pairs.rows)
    column = replace(column, among=table.column(position).texts)
    return pairs.merge(read_labels(column), column, "").rename(column.name)


def _note_repeated_identifiers(table: Table, pairs: Pairs, in_use: list[str]) -> None:
    for position, name in enumerate(table.names):
        if name not in in_use and identifiers.reason_by_name(name) == identifiers.IDENTIFIER_NAME:
            identifiers.note_repeats(table.column(position, pairs.sources[:, 0]))


def _assemble(
    table: Table,
    pairs: Pairs,
    omitted: Pairs,
    covariates: Sequence[str] | None,
    group: int | None,
    subject: int | None,
) -> Study:
    subjects = _read_role(table, pairs, subject, partial(read_keys, flag="--subject"))
    groups = None if group is None else _read_groups(table, pairs, group)
    roles = pairs.roles | {i: None for i in (group, subject) if i is not None}
    if covariates is None:
        columns, left_out = other_covariates(table, pairs, roles, subjects)
    else:
        columns, left_out = named_covariates(table, pairs, roles, covariates), {}
    if subject is None:
        _note_repeated_identifiers(table, pairs, [*columns] if groups is None else [groups.name])
    positions = np.full(len(table.rows), -1)
    positions[pairs.sources] = np.arange(len(pairs.sources))[:, None]
    return Study(
        X=pd.DataFrame(columns, index=pd.RangeIndex(len(pairs.sources))),
        y=pd.DataFrame(pairs.readings, columns=list(pairs.names)),
        group=groups,
        subject=subjects,
        n_omitted=len(omitted.sources),
        omitted_rows=tuple(table.rows[omitted.rows].tolist()),
        covariate_types={name: describe(values) for name, values in columns.items()},
        left_out=left_out,
        notes=tuple(dict.fromkeys(table.notes)),
        source=table.as_text(),
        positions=positions,
        delimiter=table.delimiter,
        options=table.options,
    )
