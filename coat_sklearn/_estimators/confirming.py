"""A tree's subgroups, re-estimated on held-out rows."""

import math
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.analysis import LEAST_UNITS
from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.margin import INCONCLUSIVE
from coat_sklearn._agreement.rows import Reporting, agreement_row
from coat_sklearn._agreement.table import COUNT_TITLES, SubgroupTable, describe_reporting
from coat_sklearn._estimators.group_test import compare_groups
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.outcome import Outcome
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray

_COUNTS = ("n", "n_subjects", *COUNT_TITLES)


def confirmation_table(
    tree: Tree, data: Observations, leaves: IntArray, reporting: Reporting
) -> SubgroupTable:
    """Give each leaf's new estimates, and the test between the leaves with enough units."""
    rules, index = path_rules(tree), pd.Index(tree.leaves, name="node")
    rows = [
        {"rule": rules[leaf], **_row(data.outcome, np.flatnonzero(leaves == leaf), reporting)}
        for leaf in index
    ]
    table = SubgroupTable(rows, index=index)
    notes = describe_reporting(data.readings.comparison, reporting)
    notes.append("Estimated on held-out rows: the intervals hold if fit saw none of these rows.")
    if data.n_omitted:
        notes.append(f"Incomplete rows omitted: {data.n_omitted}.")
    tested = index[table["n"] >= LEAST_UNITS]
    if len(tested) < 2:
        notes.append(f"There is no test: it needs two subgroups of at least {LEAST_UNITS}.")
    else:
        table.test = compare_groups(data, tested.get_indexer(leaves), tested, reporting)
    table.attrs["notes"] = notes
    return table


def _row(outcome: Outcome, members: IntArray, reporting: Reporting) -> dict[str, Any]:
    # An empty leaf borrows the whole sample's row, for its columns alone.
    row = agreement_row(estimate(outcome.take(members) if len(members) else outcome), reporting)
    if len(members) and row["n"] >= LEAST_UNITS:
        return {**row, "note": ""}
    counts = {name: row[name] if len(members) else 0 for name in _COUNTS if name in row}
    verdict = {"agreement": INCONCLUSIVE} if "agreement" in row else {}
    return {**dict.fromkeys(row, math.nan), **counts, **verdict, "note": "too few new rows"}
