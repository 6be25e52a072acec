"""Tables of subgroups: the numbers as a DataFrame, and laid out for reading."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import COEFFICIENTS, QUANTITIES, Reporting
from coat_sklearn._agreement.verdict import AGREES
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import (
    Block,
    blocks_as_html,
    blocks_as_text,
    format_count,
    format_digits,
    format_percent,
    format_range,
    format_share,
    in_unit,
    line_digits,
    row_formats,
)
from coat_sklearn._results.notes import (
    OF_VERDICTS,
    describe_reporting,
    describe_rows,
    kind_of,
    without,
)

ALL = "all"
NO_READING_COLUMNS = ("n_attempts", "no_reading", "no_reading_ci_lower", "no_reading_ci_upper")
Writer: TypeAlias = Callable[..., str] | Sequence[Callable[..., str]]  # one, or one a row
TITLES = dict(zip(QUANTITIES, ("bias", "lower limit", "upper limit"), strict=True))
COUNT_TITLES = {"n_pairs": "pairs", "n_m1": "readings of {m1}", "n_m2": "readings of {m2}"}
COMPONENT_TITLES = {
    "sd_between": "between-subject SD",
    "sd_within": "within-subject SD",
    "repeatability_m1": "repeatability of {m1}",
    "repeatability_m2": "repeatability of {m2}",
}


class SubgroupTable(pd.DataFrame):
    """A DataFrame with one row a subgroup, which prints its notes below the numbers.

    Attributes
    ----------
    attrs : dict
        ``attrs["notes"]`` lists the sentences that belong with the numbers.
    test : BlandAltmanTestResult or None
        From ``confirm``: the test between the subgroups, if two have enough rows.

    Examples
    --------
    >>> from coat_sklearn import CTreeTrafoAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump2", 500, random_state=0)
    >>> CTreeTrafoAgreement().fit(X, y).summary().attrs["notes"][0]
    'Differences are m1 - m2, with 95% limits of agreement and 95% confidence intervals.'
    """

    __module__ = "coat_sklearn"
    _metadata: ClassVar[list[str]] = ["test"]
    test: Any = None

    @property
    def _constructor(self) -> type["SubgroupTable"]:
        return SubgroupTable

    def footer(self) -> list[Block]:
        """List the paragraphs and tables that print below the numbers."""
        tests = [] if self.test is None else self.test.test_blocks()
        return [list(self.attrs.get("notes", ())), *tests]

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.max_colwidth", None):
            return f"{super().__repr__()}\n\n{blocks_as_text(self.footer())}".rstrip()

    def _repr_html_(self) -> str:
        return blocks_as_html([pd.DataFrame(self), *self.footer()])


def count_titles(columns: Any) -> dict[str, str]:
    """Choose what is counted beside the subjects: unpaired readings make no pairs."""
    if "n_m1" in columns:
        return {name: COUNT_TITLES[name] for name in ("n_m1", "n_m2")}
    return COUNT_TITLES


def noted_table(
    rows: list[dict[str, Any]],
    index: pd.Index,
    comparison: Comparison,
    reporting: Reporting,
    labels: Iterable[Any] | None = None,
) -> SubgroupTable:
    """Make a table with its notes, which name the rows by their `labels` or by the index."""
    table = SubgroupTable(rows, index=index)
    table.attrs["coverage"] = reporting.coverage
    table.attrs["unit"] = reporting.unit if reporting.scale == "difference" else None
    table.attrs["notes"] = [
        *describe_reporting(comparison, reporting),
        *describe_rows(rows, reporting, index if labels is None else labels),
    ]
    return table


def rows_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    """List the rows. For a wide table, this is many times as quick as its ``to_dict``."""
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def without_method(table: Any) -> Any:
    """Drop the name of the intervals' method: users compute with these tables as numbers."""
    return table.drop(columns="ci_method", errors="ignore")


def limit_titles(coverage: float, unit: str | None = None) -> dict[str, str]:
    """Give the `TITLES`, with the limits' level if it is not the usual one."""
    level = "limit" if coverage == 0.95 else f"{format_percent(coverage)} limit"
    return {name: in_unit(title.replace("limit", level), unit) for name, title in TITLES.items()}


def labelled(table: pd.DataFrame, name: str = "subgroup") -> pd.DataFrame:
    """Label a tree's rows as sentences do: the whole study is "all"."""
    if "rule" in table:
        table = table.assign(rule=table["rule"].where(table.index != 0, ""))
        table = table if table["rule"].any() else table.drop(columns="rule")
    return table.rename(index={0: ALL}).rename_axis(name if any(table.index) else None)


def readable_blocks(
    table: pd.DataFrame, comparison: Comparison, said: Iterable[str] = ()
) -> list[Block]:
    """Round a table for reading: verdicts, then estimates, with the kinds of notes not `said`."""
    write, unit = formats_of(table), table.attrs.get("unit")
    titles = limit_titles(table.attrs.get("coverage", 0.95), unit)
    first = {name: table[name] for name in ("rule",) if name in table} | counts(table, comparison)
    bias, *limits = with_intervals(table, "", write, titles).items()
    estimates = dict([bias, (in_unit("SD", unit), written(table["sd"], write)), *limits])
    if "within_limits" in table:
        estimates["within limits"] = table["within_limits"].map("{:.0%}".format)
    first |= verdicts(table)
    if "note" in table and table["note"].any():
        first["note"] = table["note"]
    # A table of their own, so that no screen is too narrow for the verdicts.
    parts = [first, estimates] if "agreement" in table else [first | estimates]
    if comparison.scale == "log":
        ratios = with_intervals(table, "ratio_", formats_of(table, as_ratios=True), titles)
        parts.append({f"ratio: {title}": column for title, column in ratios.items()})
    tables = [*(pd.DataFrame(columns, index=table.index) for columns in parts), *line_tables(table)]
    notes = without(table.attrs.get("notes", ()), "method", *said)
    return [
        tables[0],
        [note for note in notes if kind_of(note) in OF_VERDICTS],
        *tables[1:],
        without(notes, *OF_VERDICTS),
    ]


def no_reading_blocks(table: pd.DataFrame, most: int = 24) -> list[Block]:
    """Lay out the attempts, unless all gave a reading. Of many rows, the first and the worst."""
    if "no_reading" not in table or not (table["no_reading"] > 0).any():
        return []
    n_rows, worst = len(table), np.argsort(-table["no_reading_ci_lower"].to_numpy(float))
    if n_rows > most + 1:
        table = table.iloc[np.union1d(0, worst[: most // 2])]
    failed = table["n_attempts"] * table["no_reading"].fillna(0)
    columns = {
        "attempts": table["n_attempts"].map(format_count),
        "no reading": failed.round(9).map(format_count),
        **with_intervals(table, "", format_share, {"no_reading": "rate"}),
    }
    cut = [f"These are the highest of {n_rows} rates."] if len(table) < n_rows else []
    return [pd.DataFrame(columns, index=table.index), cut]


def counts(table: pd.DataFrame, comparison: Comparison) -> dict[str, Any]:
    """Write the columns of the sizes."""
    units = {"subjects" if "n_pairs" in table else "pairs": table["n"].map(format_count)}
    return units | _titled(table, count_titles(table), comparison, format_count)


def verdicts(table: pd.DataFrame) -> dict[str, Any]:
    """Write the columns of the share and the verdict, if there is a margin."""
    columns = {}
    if "within_margin" in table:
        columns = with_intervals(table, "", format_share, {"within_margin": "within margin"})
    if "agreement" in table:
        columns["agreement"] = list(map(verdict_of, rows_of(table)))
    return columns


def formats_of(table: pd.DataFrame, as_ratios: bool = False) -> list[Callable[[float], str]]:
    """Give each row's formatter, for differences or for the ratios of the log scale."""
    sizes = np.array([table["sd"], table["bias_ci_upper"] - table["bias"]], dtype=float)
    if as_ratios:
        sizes = np.minimum(sizes, 1) * np.exp(np.minimum(table["bias"].to_numpy(float), 700))
    return row_formats(*sizes)


def component_tables(table: pd.DataFrame, comparison: Comparison) -> list[pd.DataFrame]:
    """Lay out the parts of the SD, if subjects repeat."""
    columns = _titled(table, COMPONENT_TITLES, comparison, formats_of(table))
    if not columns or table["sd_within"].isna().all():
        return []
    return [pd.DataFrame(columns, index=table.index)]


def line_tables(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Lay out the coefficients of regression limits, if the table has any."""
    if "bias_slope" not in table:
        return []
    columns: dict[str, Any] = {}
    for name in COEFFICIENTS:
        lines = table[[name.replace("intercept", "slope"), "mean_max", "sd"]].to_numpy(float)
        write = [partial(format_digits, digits=line_digits(*line)) for line in lines]
        title = name.replace("_", " ").replace("sd", "SD")
        columns |= with_intervals(table, "", write, {name: title})
    columns["pair means"] = [
        format_range(*ends) for ends in table[["mean_min", "mean_max"]].to_numpy()
    ]
    return [pd.DataFrame(columns, index=table.index)]


def qualified(table: SubgroupTable, qualifier: str) -> SubgroupTable:
    """Put some words beside each verdict that claims agreement, in whole or in part."""
    if not qualifier or "agreement" not in table:
        return table
    claims = table["agreement"] == AGREES
    if "agrees_from" in table:
        claims |= table["agrees_from"].notna()
    return table.assign(qualifier=np.where(claims, qualifier, ""))


def verdict_of(row: Mapping[str, Any]) -> str:
    """Give a row's verdict and, where the methods agree over a part of the range, that part."""
    verdict = row["agreement"]
    if verdict != AGREES and not math.isnan(row.get("agrees_from", math.nan)):
        part = format_range(row["agrees_from"], row["agrees_to"])
        verdict += f" over the whole range; agrees for pair means of {part}"
    return f"{verdict} ({row['qualifier']})" if row.get("qualifier") else verdict


def written(values: Iterable[float], write: Writer) -> list[str]:
    """Write a column."""
    return [each(value) for each, value in zip(_each_row(write), values, strict=False)]


def with_intervals(
    table: pd.DataFrame, prefix: str, write: Writer, titles: dict[str, str] = TITLES
) -> dict[str, Any]:
    """Write columns as "value (low, high)", under their titles."""
    columns = {}
    for name, title in titles.items():
        values = table[[f"{prefix}{name}{end}" for end in ("", "_ci_lower", "_ci_upper")]]
        columns[f"{title} (CI)"] = [
            f"{each(value)} ({each(low)}, {each(high)})" if low <= high else each(value)
            for each, (value, low, high) in zip(_each_row(write), values.to_numpy(), strict=False)
        ]
    return columns


def _each_row(write: Writer) -> Iterable[Callable[..., str]]:
    return repeat(write) if callable(write) else write


def _titled(
    table: pd.DataFrame, titles: dict[str, str], comparison: Comparison, write: Writer
) -> dict[str, Any]:
    return {
        title.format(**comparison.spoken._asdict()): written(table[name], write)
        for name, title in titles.items()
        if name in table
    }
