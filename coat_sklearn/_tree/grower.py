"""The one grower. Estimators differ only in the strategy that they hand to it."""

import math

import numpy as np

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._tree.tree import Split, TreeNode
from coat_sklearn._typing import BoolArray
from coat_sklearn.strategies import CovariateTest, Cut, GrowthRules, Node, SplitStrategy
from coat_sklearn.strategies._pvalues import adjust
from coat_sklearn.strategies._ties import slack

_SHOWN_DIGITS = 6


def grow(root: Node, strategy: SplitStrategy, rules: GrowthRules) -> list[TreeNode]:
    """Grow depth first from a stack, so that depth meets no recursion limit."""
    nodes: list[TreeNode] = []
    waiting = [(root, -1, 0)]
    while waiting:
        node, parent, depth = waiting.pop()
        tests: tuple[CovariateTest, ...] = ()
        split, reason = None, _reason_not_to_test(node, depth, rules)
        if reason is None:
            tests = _adjusted_tests(node, strategy, rules)
            found = _find_split(node, tests, strategy, rules)
            if isinstance(found, str):
                reason = found
            else:
                split, goes_left = found
                waiting += [(child, len(nodes), depth + 1) for child in node.split(goes_left)[::-1]]
        nodes.append(TreeNode(estimate(node.outcome), parent, depth, tests, split, reason))
    return nodes


def best_test(tests: list[CovariateTest]) -> CovariateTest:
    """Give the test with the lowest p-value; of equal ones, that of the first column."""
    for field in "log_pvalue", "tiebreak":
        if len(tests) == 1:
            break
        lowest = min(getattr(test, field) for test in tests)
        bound = lowest if math.isinf(lowest) else lowest + slack(lowest)
        tests = [test for test in tests if getattr(test, field) <= bound]
    return tests[0]


def _reason_not_to_test(node: Node, depth: int, rules: GrowthRules) -> str | None:
    if depth == rules.max_depth:
        return "max_depth reached"
    if node.outcome.n < rules.min_samples_split:
        return "smaller than min_samples_split"
    if not node.outcome.variance > 0:
        return "constant differences"
    return None


def _adjusted_tests(
    node: Node, strategy: SplitStrategy, rules: GrowthRules
) -> tuple[CovariateTest, ...]:
    tests = sorted(test for test in strategy.test(node, rules) if not math.isnan(test.log_pvalue))
    adjusted = []
    for feature, statistic, df, log_pvalue, own, tiebreak in tests:
        if log_pvalue > 1e-9:
            raise ValueError(
                f"{type(strategy).__name__}.test gave log_pvalue={log_pvalue}, which is no "
                "logarithm of a p-value. Give log(p)."
            )
        if own is None:
            own = adjust(math.exp(log_pvalue), len(tests), rules.correction)
        adjusted.append(CovariateTest(feature, statistic, df, log_pvalue, own, tiebreak))
    return tuple(adjusted)


def _find_split(
    node: Node, tests: tuple[CovariateTest, ...], strategy: SplitStrategy, rules: GrowthRules
) -> tuple[Split, BoolArray] | str:
    """Give the split with the side of each unit, or the reason that there is none."""
    if not tests:
        return "no covariate to test"
    significant = [test for test in tests if (test.pvalue_adjusted or 0.0) < rules.alpha]
    if not significant:
        return "not significant"
    for _ in range(min(strategy.n_attempts, len(significant))):
        best = best_test(significant)
        significant.remove(best)
        cut = strategy.cut(node, best.feature, rules)
        if cut is not None and (divided := _divide(node, best.feature, cut, rules)):
            return divided
    return "no admissible cut"


def _divide(
    node: Node, feature: int, cut: Cut, rules: GrowthRules
) -> tuple[Split, BoolArray] | None:
    values, outcome = node.column(feature), node.outcome
    left, missing = cut.goes_left(values, False), np.isnan(values)
    n_left, n_missing = outcome.count(left), outcome.count(missing)
    n_right = outcome.n - n_left - n_missing
    # A user's strategy may ignore the leaf size; an empty child would never stop splitting.
    if min(n_left, n_right) < rules.min_samples_leaf - slack(outcome.n):
        return None
    missing_left = n_left >= n_right
    if missing_left and n_missing:
        left |= missing
    kept = Cut(cut.threshold, left=cut.left, right=cut.right)
    return Split(feature, kept, _shown_threshold(cut), missing_left, n_missing > 0), left


def _shown_threshold(cut: Cut) -> float:
    """Give a short number that divides the node's rows just as the threshold does."""
    if not cut.threshold < cut.next_value or not cut.threshold:
        return cut.threshold
    for digits in range(_SHOWN_DIGITS, 16):
        shown = float(f"{cut.threshold:.{digits}g}")
        if shown < cut.threshold:
            last_place = 10.0 ** (math.floor(math.log10(abs(cut.threshold))) - digits + 1)
            shown = float(f"{shown + last_place:.{digits}g}")
        if cut.threshold <= shown < cut.next_value:
            return shown
    return cut.threshold
