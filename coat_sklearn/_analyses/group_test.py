"""The paper's Bland-Altman test of agreement between predefined groups."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, TREE_LIMITS, design_to_grow
from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.group_result import CORRECTIONS, BlandAltmanTestResult, GroupTest
from coat_sklearn._analyses.partition import Part, Whole, judge_parts, parts_of
from coat_sklearn._inputs.columns import as_column, check_lengths, factorize, quote_some
from coat_sklearn._inputs.messages import Either, Message
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._results.table import without_method
from coat_sklearn._tree.samples import Growth, Sample, root_sample
from coat_sklearn._typing import IntArray
from coat_sklearn.strategies import GrowthRules, PermutationStrategy, Resampling
from coat_sklearn.strategies._resampling import PVALUE_METHODS, read_permutations

_DRAWS = Resampling(9999)


def bland_altman_test(
    m1: Any,
    m2: Any,
    group: Any,
    *,
    alpha: float = 0.05,
    correction: str = "sequential",
    pvalue_method: str = "asymptotic",
    n_resamples: int = 9999,
    random_state: Any = 0,
    scale: str = "difference",
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    margin: Any = None,
    nan_policy: str = "raise",
    subject: Any = None,
    replicates: str = "paired",
    limits: str = "normal",
) -> BlandAltmanTestResult:
    """Test whether bias, spread or both differ between groups that were defined beforehand.

    Spread is measured about the common mean, as in the paper. So a large difference in
    bias between groups of unequal size also shows in the test of spread.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The two methods' readings. With ``m2=None``, `m1` holds ready differences.
    group : array-like of shape (n_rows,)
        Each row's group: two groups or more, each of at least 3 pairs or subjects. One that has
        fewer for its missing readings, or is a category without rows, is listed but not tested.
    alpha : float, default=0.05
        The level at which the conclusion is drawn.
    correction : {"sequential", "bonferroni", "holm", "none"}, default="sequential"
        How `pvalue_adjusted` allows for the three tests. "sequential" is the paper's
        procedure: the parts count only if the joint test is significant.
    pvalue_method : {"asymptotic", "permutation"}, default="asymptotic"
        Chi-square or Monte Carlo p-values.
    n_resamples : int, default=9999
        The number of permutations.
    random_state : int, Generator, RandomState or None, default=0
        Their seed.
    scale, coverage, confidence, ci_method, margin, nan_policy, subject, replicates
        As in `bland_altman`; "omit" also leaves out rows without a group.
        If the groups vary within paired subjects, the three tests are
        sign-flip tests, which are this project's own, with `n_resamples` flips.
    limits : {"normal", "regression"}, default="normal"
        With "regression", each group gets its own lines, and the tests see what the lines of
        all groups together leave. Those of `joint` and `bias` include the bias's slope.

    Returns
    -------
    BlandAltmanTestResult
        The tests `joint`, `bias` and `spread`, and the estimates in `groups`.

    References
    ----------
    Karapetyan, Zeileis, Henriksen and Hapfelmeier (2025), J. R. Stat. Soc. C 74(3), 775-799.

    Examples
    --------
    >>> from coat_sklearn import bland_altman_test
    >>> from coat_sklearn.datasets import make_scenario
    >>> _, y, labels = make_scenario("stump2", 500, random_state=0)
    >>> bland_altman_test(y["m1"], y["m2"], labels).spread.significant
    True
    """
    check_share("alpha", alpha)
    check_choice("limits", limits, TREE_LIMITS)
    check_choice("correction", correction, CORRECTIONS)
    check_choice("pvalue_method", pvalue_method, PVALUE_METHODS)
    draws = read_permutations(n_resamples, random_state)
    conventions = Conventions.read(scale, nan_policy, replicates)
    reporting = Reporting.read(scale, coverage, confidence, margin, ci_method)
    data = read_grouped(m1, m2, conventions, subject, group)
    whole, (_, labels, parts) = Whole(data, reporting, limits), read_groups(group, data)
    found = compare_groups(whole, parts, labels, alpha, correction, pvalue_method, draws)
    return replace(found, groups=without_method(found.groups))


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


def read_groups(group: Any, data: Observations) -> tuple[IntArray, pd.Index, list[Part]]:
    """Give each pair's group, numbered from 0, and the groups' labels and rows."""
    codes, labels = data.groups(group, "group")
    name, parts = labels.name, parts_of(data, codes, len(labels))
    n_rows = np.bincount(codes[codes >= 0], minlength=len(labels))
    if np.count_nonzero(n_rows) < 2:
        raise ValueError(
            Message(
                f"The test compares two groups or more, but {name!r} has only one group, "
                f"{quote_some(labels[n_rows > 0])}.",
                Either(" For a single group use bland_altman."),
            )
        )
    # A group that is small for its missing readings is a finding, and no fault.
    complete = (n_rows > 0) & (n_rows == [len(part.rows) for part in parts])
    if (small := complete & (_sizes(data, parts) < LEAST_UNITS)).any():
        raise ValueError(
            f"Group {quote_some(labels[small])} of {name!r} is too small: each needs at least "
            f"{LEAST_UNITS} {'complete pairs' if data.subjects is None else 'subjects'}. Merge "
            "it with another, or leave it out."
        )
    return codes[data.positions], labels, parts


def _sizes(data: Observations, parts: Sequence[Part]) -> IntArray:
    units = np.arange(len(data.differences)) if data.subjects is None else data.subjects.codes
    return np.array([len(np.unique(units[part.rows])) for part in parts])


def compare_groups(
    whole: Whole,
    parts: Sequence[Part],
    labels: pd.Index,
    alpha: float = 0.05,
    correction: str = "sequential",
    pvalue_method: str = "asymptotic",
    draws: Resampling = _DRAWS,
    misses_of: AnyMargin | None = None,
) -> BlandAltmanTestResult:
    """Estimate all groups, and test those that have enough units.

    With `misses_of`, all three tests are the one of how often pairs miss that margin.
    """
    targets = "both", "bias", "spread"
    if misses_of is not None:
        targets, pvalue_method = ("bias", "bias", "bias"), "permutation"
    data, groups = whole.data, whole.table(parts, labels)
    codes, tested = np.full(len(data.differences), -1.0), np.flatnonzero(groups["n"] >= LEAST_UNITS)
    for code, i in enumerate(tested.tolist()):
        codes[parts[i].rows] = code
    results, n_units = [GroupTest(math.nan, math.nan, math.nan, math.nan, False)] * 3, 0.0
    if len(tested) > 1:
        kept = np.flatnonzero(codes >= 0)
        design = design_to_grow(data, whole.limits, misses_of).take(kept)
        # At alpha = 1 no resampling stops early: these p-values are for publishing.
        rules = GrowthRules(alpha=1, correction="none", min_samples_leaf=LEAST_UNITS)
        resampling, by_target = draws if pvalue_method == "permutation" else None, {}
        for target in dict.fromkeys(targets):
            growth = Growth(PermutationStrategy(target=target, resampling=resampling), rules, draws)
            sample = root_sample(codes[np.newaxis, kept], ["unordered"], design, growth)
            by_target[target] = _test(sample)
        adjusted = _adjust([by_target[target][2] for target in targets], correction)
        results = [
            GroupTest(*by_target[target], pvalue, pvalue < alpha)
            for target, pvalue in zip(targets, adjusted, strict=True)
        ]
        pvalue_method, n_units = "sign-flip" if sample.varying else pvalue_method, design.outcome.n
    declared = [
        i for i, part in enumerate(parts) if part.inputs is not None and not len(part.inputs)
    ]
    agreement, failing = judge_parts(whole, parts, groups, declared)
    return BlandAltmanTestResult(
        *(results[0], results[1], results[2], groups, alpha, correction, pvalue_method),
        n_omitted=data.n_omitted,
        _comparison=data.readings.comparison,
        _n_units=n_units,
        _of_misses=misses_of is not None,
        agreement=agreement,
        failing=failing,
        aside=labels[declared].tolist(),
    )


def _test(sample: Sample) -> tuple[float, float, float]:
    for test in sample.test():
        df = math.nan if sample.varying else int(test.df)
        return float(test.statistic), df, test.pvalue_adjusted or test.pvalue
    return 0.0, 0, 1.0  # constant scores look the same in every permutation


def _adjust(pvalues: list[float], correction: str) -> list[float]:
    if correction == "none":
        return pvalues
    if correction == "sequential":
        return [max(pvalues[0], pvalue) for pvalue in pvalues]
    from statsmodels.stats.multitest import multipletests

    return multipletests(pvalues, method=correction)[1].tolist()
