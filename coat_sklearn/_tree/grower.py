"""The one grower. Estimators differ only in the strategy that they hand to it."""

import math

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._tree.samples import TOO_FEW_SUBJECTS, Sample
from coat_sklearn._tree.tree import Split, TreeNode
from coat_sklearn._typing import BoolArray
from coat_sklearn.strategies import CovariateTest, Cut

_SHOWN_DIGITS = 6
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def grow(root: Sample, *, inner_estimates: bool = True) -> list[TreeNode]:
    """Grow depth first from a stack, so that depth meets no recursion limit.

    Without `inner_estimates`, only the leaves are estimated, and the tree cannot be pruned.
    """
    nodes: list[TreeNode] = []
    waiting = [(root, -1, 0)]
    max_depth = root.growth.rules.max_depth
    while waiting:
        sample, parent, depth = waiting.pop()
        tests: list[CovariateTest] = []
        split = None
        reason = "max_depth reached" if depth == max_depth else sample.reason_not_to_test()
        if reason is None:
            tests = sample.test()
            found = _find_split(sample, tests)
            if isinstance(found, str):
                reason = found
            else:
                split, goes_left = found
                waiting += [
                    (child, len(nodes), depth + 1) for child in sample.split(goes_left)[::-1]
                ]
        flipped = tuple(test.feature for test in tests if test.feature in sample.varying)
        estimate = sample.design.estimate() if inner_estimates or split is None else _UNKNOWN
        log_variance = sample.design.log_variance if inner_estimates else math.nan
        nodes.append(
            TreeNode(estimate, parent, depth, tuple(tests), split, reason, flipped, log_variance)
        )
    return nodes


def _find_split(sample: Sample, tests: list[CovariateTest]) -> tuple[Split, BoolArray] | str:
    """Give the split with the side of each row, or the reason that there is none."""
    if not tests:
        return TOO_FEW_SUBJECTS if sample.varying else "no covariate to test"
    significant = sample.significant(tests)
    if not significant:
        return "not significant"
    for _ in range(min(sample.growth.strategy.n_attempts, len(significant))):
        best = sample.choose(significant)
        significant.remove(best)
        cut = sample.cut(best.feature)
        if cut is not None and (division := sample.divide(best.feature, cut)):
            kept = Cut(cut.threshold, left=cut.left, right=cut.right)
            split = Split(best.feature, kept, shown_threshold(cut), *division[1:])
            return split, division.goes_left
    return "no admissible cut"


def shown_threshold(cut: Cut) -> float:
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
