"""The paper's Bland-Altman test of agreement between predefined groups."""

import math
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, TREE_LIMITS, design_to_grow
from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._agreement.reporting import Reporting, analysed_row
from coat_sklearn._analyses.group_result import CORRECTIONS, BlandAltmanTestResult, GroupTest
from coat_sklearn._analyses.groups import members_of, read_grouped
from coat_sklearn._inputs.labels import quote_some
from coat_sklearn._inputs.messages import Either, Message
from coat_sklearn._inputs.observations import Conventions, Observations
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._results.table import noted_table
from coat_sklearn._tree.samples import Growth, Sample, root_sample
from coat_sklearn._typing import IntArray
from coat_sklearn.strategies import GrowthRules, PermutationStrategy, Resampling
from coat_sklearn.strategies._resampling.monte_carlo import (
    PVALUE_METHODS,
    read_permutations,
)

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
        Each row's group: two groups or more, each of at least 3 pairs or subjects.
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
    codes, labels = read_groups(group, data)
    return compare_groups(
        data,
        limits,
        codes,
        labels,
        reporting,
        alpha,
        correction,
        pvalue_method,
        draws,
    )


def read_groups(group: Any, data: Observations) -> tuple[IntArray, pd.Index]:
    """Give each row's group, numbered from 0, and the groups' labels."""
    codes, labels = data.groups(group, "group")
    name = labels.name
    if len(labels) < 2:
        raise ValueError(
            Message(
                f"The test compares two groups or more, but {name!r} has only one group, "
                f"{quote_some(labels)}.",
                Either(" For a single group use bland_altman."),
            )
        )
    units = np.arange(len(codes)) if data.subjects is None else data.subjects.codes
    present = np.unique(units * len(labels) + codes) % len(labels)
    small = np.bincount(present, minlength=len(labels)) < LEAST_UNITS
    if small.any():
        raise ValueError(
            f"Group {quote_some(labels[small])} of {name!r} is too small: each needs at least "
            f"{LEAST_UNITS} {'complete pairs' if data.subjects is None else 'subjects'}. Merge "
            "it with another, or leave it out."
        )
    return codes, labels


def compare_groups(
    data: Observations,
    limits: str,
    codes: IntArray,
    labels: pd.Index,
    reporting: Reporting,
    alpha: float = 0.05,
    correction: str = "sequential",
    pvalue_method: str = "asymptotic",
    draws: Resampling = _DRAWS,
    misses_of: AnyMargin | None = None,
) -> BlandAltmanTestResult:
    """Estimate and test the groups; rows with the code -1 are left out.

    With `misses_of`, all three tests are the one of how often pairs miss that margin.
    """
    targets = "both", "bias", "spread"
    if misses_of is not None:
        targets, pvalue_method = ("bias", "bias", "bias"), "permutation"
    comparison = data.readings.comparison
    rows = [
        analysed_row(data.take(own), reporting, limits) for own in members_of(codes, len(labels))
    ]
    groups = noted_table(rows, labels, comparison, reporting)
    kept = np.flatnonzero(codes >= 0)
    design, codes = design_to_grow(data, limits, misses_of).take(kept), codes[kept]
    # At alpha = 1 no resampling stops early: these p-values are for publishing.
    rules = GrowthRules(alpha=1, correction="none", min_samples_leaf=LEAST_UNITS)
    resampling, by_target = draws if pvalue_method == "permutation" else None, {}
    for target in dict.fromkeys(targets):
        growth = Growth(PermutationStrategy(target=target, resampling=resampling), rules, draws)
        sample = root_sample(codes[np.newaxis].astype(float), ["unordered"], design, growth)
        by_target[target] = _test(sample)
    results = [by_target[target] for target in targets]
    adjusted = _adjust([pvalue for _, _, pvalue in results], correction)
    joint, bias, spread = (
        GroupTest(*result, pvalue, pvalue < alpha)
        for result, pvalue in zip(results, adjusted, strict=True)
    )
    method = "sign-flip" if sample.varying else pvalue_method
    return BlandAltmanTestResult(
        joint,
        bias,
        spread,
        groups,
        alpha,
        correction,
        method,
        data.n_omitted,
        comparison,
        design.outcome.n,
        misses_of is not None,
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
