"""`agreement_by_strata`: whether the device is shown to be good enough for each group."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, TREE_LIMITS
from coat_sklearn._agreement.gaps import LEAST_FOR_GAP, gap_of
from coat_sklearn._agreement.measures import lacks_true_zero, measures_of
from coat_sklearn._agreement.reporting import Reporting, analysed_row, devices_differ
from coat_sklearn._agreement.verdict import (
    AGREES,
    BY_COUNT,
    DEVICES_DIFFER,
    DISAGREES,
    INCONCLUSIVE,
    withhold,
)
from coat_sklearn._analyses.bands import Strata, as_written, read_cuts, strata_of
from coat_sklearn._analyses.groups import members_of, row_without_estimates
from coat_sklearn._analyses.plain import check_size
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._inputs.columns import as_columns
from coat_sklearn._inputs.encoding import encode
from coat_sklearn._inputs.features import Feature, infer_features
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._results.table import noted_table
from coat_sklearn._typing import FloatArray, IntArray

LEAST_FOR_NORMAL = 30  # units
_ERRORS = ("mae", "mape", "rmsd")


def agreement_by_strata(
    X: Any,
    y: Any,
    *,
    subject: Any = None,
    margin: Any = None,
    cuts: Any = None,
    scale: str = "difference",
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    nan_policy: str = "raise",
    replicates: str = "paired",
    limits: str = "normal",
    categorical_features: Any = "from_dtype",
) -> StrataResult:
    """Analyse each stratum of each covariate, and judge all of them together.

    A category has one stratum a level, and so has a number with up to 10 values. Other numbers,
    dates and times are cut in thirds. Rows without a value are a stratum too. Strata are fixed
    without a look at the differences, so their intervals need no widening.

    Parameters
    ----------
    X, y
        As in ``fit``. The covariates are taken one at a time.
    subject, margin, scale, coverage, confidence, ci_method, nan_policy, replicates
        As in `bland_altman`.
    cuts : dict, optional
        The upper ends of the bands of some covariates, in place of the thirds:
        ``{"age": [40, 65]}``. Dates, times and durations may be text: "2024-06-30", "13:00", "2h".
    limits : {"normal", "regression"}, default="normal"
        With "regression", each stratum gets its own lines.
    categorical_features : "from_dtype" or list, default="from_dtype"
        As in the trees.

    Returns
    -------
    StrataResult
        The `agreement` over all strata, their table from ``to_frame()``, and the `gaps` in bias.

    Examples
    --------
    >>> from coat_sklearn import Margin, agreement_by_strata
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> margin = Margin(percent=20, share=0.8)
    >>> strata = agreement_by_strata(X[["age"]], y, margin=margin, cuts={"age": [50]})
    >>> strata.to_frame().loc["age", "agreement"].to_dict()
    {'age <= 50': 'agrees', 'age > 50': 'inconclusive'}
    """
    check_choice("limits", limits, TREE_LIMITS)
    conventions = Conventions.read(scale, nan_policy, replicates)
    reporting = Reporting.read(scale, coverage, confidence, margin, ci_method)
    data = read_observations(y, conventions, subject=subject, X=X)
    table = as_columns(np.empty((data.n_rows, 0)) if X is None else as_written(X), "X")
    if not table.names:
        raise ValueError("X has no covariate to take strata from. Use bland_altman for all pairs.")
    features = infer_features(table, categorical_features)
    columns = data.select(encode(table, features), features, "X")
    return stratify(data, features, columns, reporting, limits, cuts)


def stratify(
    data: Observations,
    features: Sequence[Feature],
    columns: Sequence[FloatArray],
    reporting: Reporting,
    limits: str,
    cuts: Any = None,
    devices: FloatArray | None = None,
) -> StrataResult:
    """Analyse the strata of coded covariates. No verdict pools `devices` that contradict it."""
    overall = analysed_row(data, reporting, limits)
    check_size(overall["n"], data)
    data, own_cuts = data._replace(rows=data.positions), read_cuts(cuts, features)
    divisions = {
        feature.name: strata_of(feature, values, data, own_cuts.get(feature.name))
        for feature, values in zip(features, columns, strict=True)
    }

    def row_of(members: IntArray, reporting: Reporting) -> dict[str, Any]:
        part = data.take(members) if len(members) else None
        if part is None or _n_units(part) < LEAST_UNITS:
            return row_without_estimates(part, overall, reporting)
        row = analysed_row(part, reporting, limits)
        if devices is None:
            return row
        differ = devices_differ(row.get("agreement"), part, devices[members], reporting, limits)
        return withhold(row, DEVICES_DIFFER) if differ else row

    members = [rows for d in divisions.values() for rows in members_of(d.codes, len(d.names))]
    rows = [row_of(own, reporting) for own in members]
    labels = [(name, stratum) for name, d in divisions.items() for stratum in d.names]
    index = pd.MultiIndex.from_tuples(labels, names=["covariate", "stratum"])
    table = noted_table(rows, index, data.readings.comparison, reporting, [s for _, s in labels])
    further = pd.DataFrame([_further_columns(data, own) for own in members], index=index)
    table[further.columns] = further
    if lacks_true_zero(data.readings):
        table["mape"] = math.nan

    agreement, failing = None, []
    if reporting.margin is not None:
        # Any one stratum can say "does not agree", so that needs adjusting. "Agrees" needs all.
        strict = reporting._replace(confidence=1 - (1 - reporting.confidence) / len(rows))
        failing = [
            label
            for label, row, own in zip(labels, rows, members, strict=True)
            if row["agreement"] == DISAGREES and _fails(row_of(own, strict))
        ]
        agreement = AGREES if (table["agreement"] == AGREES).all() else INCONCLUSIVE
    return StrataResult(
        agreement=DISAGREES if failing else agreement,
        gaps=_gaps(data, divisions, table, reporting.confidence),
        n_omitted=data.n_omitted,
        table=table,
        overall=overall | _further_columns(data, np.arange(len(data.differences))),
        failing=failing,
        few_valued=[f.name for f in features if f.kind == "numeric" and divisions[f.name].by_value],
        comparison=data.readings.comparison,
        reporting=reporting,
    )


def _fails(row: dict[str, Any]) -> bool:
    """Tell whether a stratum settles the verdict over all. A small one looks normal too easily."""
    is_firm = row["verdict_basis"] == BY_COUNT or row["n"] >= LEAST_FOR_NORMAL
    return is_firm and row["agreement"] == DISAGREES


def _n_units(data: Observations) -> float:
    if data.subjects is not None:
        return len(data.subjects)
    return len(data.differences) if data.weights is None else data.weights.sum()


def _further_columns(data: Observations, members: IntArray) -> dict[str, float]:
    """Give the mean errors, which unpaired readings lack, and each method's mean."""
    columns = dict.fromkeys([*_ERRORS, "mean_m1", "mean_m2"], math.nan)
    if not len(members):
        return columns
    part = data.take(members)
    if part.replicates != "unpaired":
        measures = measures_of(part, Reporting("difference", 0.95, 0.95, None), None)
        columns |= {name: measures[name] for name in _ERRORS}
    readings = part.subject_readings() if part.replicates == "unpaired" else part.readings
    if readings.second is not None:
        means = np.average([readings.first, readings.second], axis=1, weights=part.weights)
        columns["mean_m1"], columns["mean_m2"] = means
    return columns


def _gaps(
    data: Observations, divisions: dict[str, Strata], table: pd.DataFrame, confidence: float
) -> pd.DataFrame:
    tables = {name: table.xs(name) for name in divisions}
    large = {name: own.loc[own["n"] >= LEAST_FOR_GAP, "bias"] for name, own in tables.items()}
    n_comparisons = sum(math.comb(len(biases), 2) for biases in large.values())
    rows = []
    for name, own in tables.items():
        biases, sizes = own["bias"].to_numpy(float), own["n"].to_numpy(float)
        gap = gap_of(data, divisions[name].codes, biases, sizes, confidence, n_comparisons)
        ends = large[name].sort_values(kind="stable").index if gap.gap >= 0 else [None]
        rows.append({**gap._asdict(), "lowest": ends[0], "highest": ends[-1]})
    return pd.DataFrame(rows, index=pd.Index(list(divisions), name="covariate"))
