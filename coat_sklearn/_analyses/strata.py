"""`agreement_by_strata`: whether the device is shown to be good enough for each group."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._agreement.gaps import LEAST_FOR_GAP, gap_of
from coat_sklearn._agreement.measures import MEAN_ERRORS
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.bands import as_written, read_cuts, strata_of
from coat_sklearn._analyses.measures import measured, method_columns
from coat_sklearn._analyses.partition import Part, Row, Whole, devices_among, judge_parts, parts_of
from coat_sklearn._analyses.plain import check_size
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._inputs.columns import Columns, as_columns, check_lengths, factorize, plain_label
from coat_sklearn._inputs.features import encode, infer_features
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._results.table import without_method
from coat_sklearn._typing import IntArray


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
    without a look at the differences, so their intervals need not allow for a search.

    With ``nan_policy="omit"``, each stratum also has its rate of no reading, and a level that has
    rows but no pair keeps the verdict from "agrees".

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
    divisions = divide(data, table, categorical_features, cuts)
    codes = {name: 1.0 * each.codes for name, each in divisions.items()}
    devices = devices_among(codes, data.readings.comparison.m1)
    found = stratify(Whole(data, reporting, limits, devices), divisions)
    return replace(found, table=without_method(found.table))


class Division(NamedTuple):
    """A covariate's strata: their `names` and `parts`, and each pair's among the `codes`.

    Those `aside` have no pair, and yet leave the verdict as it is: a category without rows, or
    the rows without a value. A number is `few_valued` if each value is a stratum.
    """

    codes: IntArray
    names: list[str]
    parts: list[Part]
    aside: list[str]
    few_valued: bool


def divide(
    data: Observations, table: Columns, categorical_features: Any, cuts: Any
) -> dict[str, Division]:
    """Divide the covariates of all input rows, so that a level without any pair is there too."""
    features = infer_features(table, categorical_features)
    for j, feature in enumerate(features):
        if isinstance(dtype := table.columns[j].dtype, pd.CategoricalDtype):
            declared = tuple(
                dict.fromkeys(map(plain_label, factorize(pd.Series([], dtype=dtype))[1]))
            )
            features[j] = feature._replace(categories=declared)
    check_lengths(X=table.n_rows, y=data.n_inputs)
    matrix, own_cuts, divisions = encode(table, features), read_cuts(cuts, features), {}
    of_pairs = data.select(matrix[:, : data.n_rows], features, "X")
    for feature, values, paired in zip(features, matrix, of_pairs, strict=True):
        strata = strata_of(feature, paired, data, own_cuts.get(feature.name))
        codes, names = strata.with_rows(values)
        parts = parts_of(data, codes, len(names))
        n_rows, n_known = (np.bincount(codes, w, len(names)) for w in (None, ~np.isnan(values)))
        is_aside = (n_known == 0) & ((n_rows > 0) | strata.by_value)
        aside = [names[i] for i in np.flatnonzero(is_aside) if not len(parts[i].rows)]
        few_valued = feature.kind == "numeric" and strata.by_value
        divisions[feature.name] = Division(strata.codes, names, parts, aside, few_valued)
    return divisions


def stratify(whole: Whole, divisions: dict[str, Division]) -> StrataResult:
    """Analyse the strata, and judge them together."""
    data = whole.data
    check_size(data.n_units, data)
    parts = [part for each in divisions.values() for part in each.parts]
    labels = [(name, stratum) for name, each in divisions.items() for stratum in each.names]
    index = pd.MultiIndex.from_tuples(labels, names=["covariate", "stratum"])
    table = whole.table(parts, index, [stratum for _, stratum in labels])
    further = pd.DataFrame([_further_columns(whole, part) for part in parts], index=index)
    table[further.columns] = further
    aside = [i for i, (name, stratum) in enumerate(labels) if stratum in divisions[name].aside]
    agreement, failing = judge_parts(whole, parts, table, aside)
    return StrataResult(
        agreement=agreement,
        gaps=_gaps(data, divisions, table, whole.reporting.confidence),
        n_omitted=data.n_omitted,
        table=table,
        overall=whole.row(whole.all) | _further_columns(whole, whole.all),
        failing=failing,
        few_valued=[name for name, each in divisions.items() if each.few_valued],
        comparison=data.readings.comparison,
        reporting=whole.reporting,
        aside=[labels[i] for i in aside],
    )


def _further_columns(whole: Whole, part: Part) -> Row:
    columns = measured(whole, part, None) | method_columns(whole, part)
    return {name: columns[name] for name in (*MEAN_ERRORS, "mean_m1", "mean_m2")}


def _gaps(
    data: Observations, divisions: dict[str, Division], table: pd.DataFrame, confidence: float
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
