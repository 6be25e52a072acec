"""The rows of known groups: which they are, and what a table says of too few."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import INCONCLUSIVE, TOO_FEW
from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import as_column
from coat_sklearn._inputs.labels import factorize
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._typing import IntArray


def read_grouped(
    m1: Any, m2: Any, conventions: Conventions, subject: Any, group: Any, role: str = "group"
) -> Observations:
    """Check the rows. Under ``nan_policy="omit"``, one without a group is incomplete too."""
    pair = as_pair(m1, m2)
    data = read_observations(pair, conventions, subject=subject, **{role: group})
    if group is None or conventions.nan_policy != "omit":
        return data
    labelled = factorize(as_column(group, role))[0] >= 0
    check_lengths(**{role: len(labelled), "y": data.n_rows})
    if labelled.all() or not labelled.any():
        return data
    data = read_observations(pair, conventions, labelled.astype(float), subject)
    return data._replace(weights=None, n_omitted=data.n_rows - len(data.differences))


def members_of(codes: IntArray, n_groups: int) -> Sequence[IntArray]:
    """List each group's rows, in ascending order. Rows with the code -1 are in none."""
    order = codes.argsort(kind="stable")
    return np.split(order, codes[order].searchsorted(np.arange(n_groups)))[1:]


def row_without_estimates(
    data: Observations | None, like: dict[str, Any], reporting: Reporting
) -> dict[str, Any]:
    """Give the columns of another row for too few units, or none: the counts and the share."""
    row: dict[str, Any] = {name: math.nan for name in like if name != "n_needed"}
    counts = dict.fromkeys(["n", "n_subjects", "n_pairs", "n_m1", "n_m2"], 0)
    if data is not None:
        first, second = (~missing for missing in data.readings.missing())
        n = len(first) if data.weights is None else data.weights.sum()
        n = n if data.subjects is None else len(data.subjects)
        sums = [int(np.sum(each)) for each in (first & second, first, second)]
        counts = dict(zip(counts, [n, n, *sums], strict=True))
    row |= {name: count for name, count in counts.items() if name in row}
    if reporting.margin is not None:
        row |= {"agreement": INCONCLUSIVE, "verdict_basis": TOO_FEW}
        if data is not None:
            hits = within_margin(data, reporting.margin)
            row["within_margin"] = float(np.average(hits, weights=data.weights))
    return row
