"""`agreement_measures`: the measures of a study and of its groups, as a table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.measures import (
    CORRELATIONS,
    ENDS,
    MEAN_ERRORS,
    MEASURES,
    measures_of,
    zero_references,
)
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.reporting import Reporting, analysed_row
from coat_sklearn._agreement.verdict import SHARE_COLUMNS
from coat_sklearn._analyses.group_test import read_grouped
from coat_sklearn._analyses.partition import Part, Row, Whole, parts_of
from coat_sklearn._inputs.columns import quote_some
from coat_sklearn._inputs.observations import Conventions
from coat_sklearn._inputs.parameters import draw_seed
from coat_sklearn._results.formatting import format_digits, format_percent, in_unit, row_formats
from coat_sklearn._results.notes import criterion, describe_verdicts, source_of
from coat_sklearn._results.table import ALL, SubgroupTable, Writer, with_intervals, written

_VERDICT = ("agreement", "verdict_basis")
_OF_THE_RANGE = "Concordance, ICC and r are lower where the readings span a narrow range."
_SKEWED_READINGS = "Their intervals can be too short if the readings are skewed."
_NO_AGREEMENT = "Pearson's r is no measure of agreement: it is blind to any bias."
_RARE_ERRORS = "All these intervals are too short if a study missed rare, large errors."


def agreement_measures(
    m1: Any,
    m2: Any,
    *,
    groups: Any = None,
    subject: Any = None,
    margin: Any = None,
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    random_state: Any = 0,
    nan_policy: str = "raise",
) -> SubgroupTable:
    """Give the share within a margin, MAE, MAPE, RMSD and correlations, with intervals.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The two methods' readings. Percentages are of `m2`, the reference.
    groups : array-like of shape (n_rows,), optional
        Each row's group, such as a tree's ``apply(X)``. The intervals do not allow for a search
        for the groups in the same data.
    subject : array-like of shape (n_rows,), optional
        The subject of each pair. Every pair counts alike, and the intervals allow for subjects.
    margin, coverage, confidence, ci_method, nan_policy
        As in `bland_altman`.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the bootstrap behind the intervals of MAE, MAPE and RMSD, up to 500 units.

    Returns
    -------
    SubgroupTable
        A DataFrame with the row "all" and one for each group. It has ``n`` (with `subject`: the
        subjects, and ``n_pairs``), and ``mae, mape, rmsd, ccc, icc, r``, each with ``_ci_lower``
        and ``_ci_upper``. A margin adds ``within_margin`` with its interval, ``agreement`` and
        ``verdict_basis``. Shares run from 0 to 1; ``mape`` is in percent, and NaN where a
        reference is 0, or if the references have both signs. ``ccc`` is Lin's concordance,
        ``icc`` is ICC(A,1), and ``r`` is Pearson's, which is no measure of agreement.

    Examples
    --------
    >>> from coat_sklearn import agreement_measures
    >>> table = agreement_measures([11, 18, 33, 38], [10, 20, 30, 40], margin=2)
    >>> table.loc["all", ["within_margin", "mae", "mape"]].astype(float).round(2).tolist()
    [0.75, 2.0, 8.75]
    """
    seed, reporting = (
        draw_seed(random_state),
        Reporting.read("difference", coverage, confidence, margin, ci_method),
    )
    conventions = Conventions.read("difference", nan_policy, "paired")
    data = read_grouped(m1, m2, conventions, subject, groups, "groups")
    whole = Whole(data, reporting, "normal")
    parts, index = [whole.all], pd.Index([ALL], name="group")
    if groups is not None:
        codes, labels = data.groups(groups, "groups")
        used = np.unique(codes[codes >= 0])
        own, labels = parts_of(data, codes, len(labels)), labels[used]
        parts += _checked([own[i] for i in used], labels)
        index = pd.Index([ALL, *labels], object, name=labels.name, tupleize_cols=False)
    rows = [analysed_row(whole.take(part.rows), reporting, "normal") for part in parts]
    table = measures_table(whole, parts, rows, index, seed)
    comparison, level = data.readings.comparison, format_percent(confidence)
    notes = [f"Errors are {source_of(comparison)}, with {level} confidence intervals."]
    if reporting.margin is not None:
        notes.append(criterion(comparison, reporting))
    if data.n_omitted:
        notes.append(f"Incomplete rows omitted: {data.n_omitted}.")
    table.attrs["notes"] = [
        *notes,
        *describe_verdicts(rows, reporting, [None, *index[1:]]),
        *table.attrs["notes"],
    ]
    return table


def measures_table(
    whole: Whole, parts: Sequence[Part], rows: Sequence[Row], index: pd.Index, seed: int | None
) -> SubgroupTable:
    """Measure parts of a study. Sizes and verdicts are in `rows`.

    Without a `seed` it is quick, and gives MAE, MAPE and RMSD alone, without intervals.
    """
    records = [
        {
            **{name: row[name] for name in ("n", "n_pairs", *SHARE_COLUMNS) if name in row},
            **measured(whole, part, seed),
            **{name: row[name] for name in _VERDICT if name in row},
        }
        for part, row in zip(parts, rows, strict=True)
    ]
    table, readings, notes = SubgroupTable(records, index=index), whole.data.readings, []
    if readings.second is not None:
        reference = readings.comparison.spoken.m2
        if not whole.has_true_zero:
            signed = f"There is no MAPE, since {reference} has values of both signs."
            notes.append("Times of day have no MAPE." if readings.of_clock else signed)
        elif count := np.count_nonzero(zero_references(readings)):
            pairs = "1 pair" if count == 1 else f"{count} pairs"
            notes.append(f"MAPE is undefined where {reference} is 0 ({pairs}).")
    if table["ccc"].notna().any():
        notes += [_OF_THE_RANGE, _SKEWED_READINGS, _NO_AGREEMENT]
    if table["mae_ci_upper"].notna().any():
        notes.append(_RARE_ERRORS)
    table.attrs["notes"] = notes
    return table


def measured(whole: Whole, part: Part, seed: int | None) -> Row:
    """Give a part's measures. Unpaired readings have none."""
    columns = dict.fromkeys((name + end for name in MEASURES for end in ENDS), math.nan)
    if len(part.rows) and whole.data.replicates != "unpaired":
        columns = measures_of(whole.take(part.rows), whole.reporting, seed)
    return columns if whole.has_true_zero else columns | {f"mape{end}": math.nan for end in ENDS}


def method_columns(whole: Whole, part: Part) -> Row:
    """Give the mean and the SD of each method's readings; if unpaired, of the subjects' means."""
    columns = dict.fromkeys(["mean_m1", "sd_m1", "mean_m2", "sd_m2"], math.nan)
    if not len(part.rows) or whole.data.readings.second is None:
        return columns
    own = whole.take(part.rows)
    readings = own.subject_readings() if own.replicates == "unpaired" else own.readings
    for name, values in zip(("m1", "m2"), readings[:2], strict=True):
        found = estimate(Outcome(np.asarray(values), own.weights))
        columns |= {f"mean_{name}": found.bias, f"sd_{name}": found.sd}
    return columns


def readable_measures(table: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """Round the measures for reading, and leave out those that are undefined throughout."""
    digits = row_formats(table["rmsd"], table["mae_ci_upper"] - table["mae"])
    columns: dict[str, Any] = {}
    for name, title in measure_titles(unit).items():
        write: Writer = _format_correlation
        if name in MEAN_ERRORS:
            write = _format_percentage if MEAN_ERRORS[name].unit else digits
        if table[f"{name}_ci_lower"].notna().any():
            columns |= with_intervals(table, "", write, {name: title})
        elif table[name].notna().any():
            columns[title] = written(table[name], write)
    return pd.DataFrame(columns, index=table.index)


def measure_titles(unit: str | None) -> dict[str, str]:
    """Give each measure's header."""
    errors = {name: in_unit(each.label, each.unit or unit) for name, each in MEAN_ERRORS.items()}
    return errors | {name: each.label for name, each in CORRELATIONS.items()}


def _format_percentage(value: float) -> str:
    return f"{value:.1f}" if value >= 1 else format_digits(value, 2)


def _format_correlation(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"


def _checked(parts: list[Part], labels: pd.Index) -> list[Part]:
    if ALL in labels:
        raise ValueError(f"groups has the label {ALL!r}, which names the whole study. Rename it.")
    if empty := [label for label, part in zip(labels, parts, strict=True) if not len(part.rows)]:
        raise ValueError(f"Group {quote_some(empty)} has no complete pair. Leave its rows out.")
    return parts
