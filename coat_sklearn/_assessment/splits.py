"""How sure each split is: of its covariate, and of its threshold."""

import math
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import Misses
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.features import Feature, decode, encode_column, format_value
from coat_sklearn._results.formatting import format_digits, format_percent
from coat_sklearn._tree.rules import edge_conditions
from coat_sklearn._tree.samples import Sample, SubjectSample
from coat_sklearn._tree.tree import Tree, TreeNode
from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies import Covariate, Criterion, best_cut
from coat_sklearn.strategies._cuts import BinomialCriterion, likelihood_criterion, scan_thresholds
from coat_sklearn.strategies._statistics.scores import normal_scores

_RIVAL_SHARE = 0.75  # of the chosen covariate's likelihood ratio
_PRIOR = 0.1  # shrinks each side's variance a little, as in the rank scan
COLUMNS = (
    "feature",
    "threshold",
    "threshold_ci_lower",
    "threshold_ci_upper",
    "stability",
    "rivals",
)


def resampled_split(sample: Sample, fitted: TreeNode) -> tuple[bool, float]:
    """Tell whether a resample of a node's rows chooses the same covariate, and where it cuts it."""
    assert fitted.split is not None
    significant = [] if sample.reason_not_to_test() else sample.significant(sample.test())
    is_same = bool(significant) and sample.choose(significant).feature == fitted.split.feature
    return is_same, resampled_threshold(sample, fitted)


def resampled_threshold(sample: Sample, fitted: TreeNode) -> float:
    """Give a resample's threshold of a node's covariate, if that varies within subjects; or NaN."""
    split = fitted.split
    if split is None or split.cut.left or split.feature not in sample.varying:
        return math.nan
    cut = sample.cut(split.feature)
    return math.nan if cut is None else cut.threshold


def split_row(
    node: Refit, fitted: TreeNode, stability: float, cuts: FloatArray, confidence: float
) -> tuple[Any, ...]:
    """Give the `COLUMNS` of a split. `cuts` are its resampled thresholds, where there are any."""
    assert fitted.split is not None
    split = fitted.split
    features = node.tree.features
    sample = node.sample()
    feature = features[split.feature]
    # Hansen (2000), Econometrica 68(3), 575-603.
    reach = -2 * math.log(1 - math.sqrt(confidence))
    shown: list[Any] = [math.nan] * 3
    if not split.cut.left:
        ends = [split.cut.threshold, *_likely_thresholds(sample, split.feature, reach)]
        if len(cuts := cuts[~np.isnan(cuts)]):
            ends += np.quantile(
                cuts, [(1 - confidence) / 2, (1 + confidence) / 2], method="nearest"
            ).tolist()
        low = min(ends)
        high = max(ends)
        values = node.matrix[split.feature]
        if not feature.is_categorical:  # the true cut may lie anywhere below the next value
            high = values[values > high].min()
        shown = [decode(float(value), feature) for value in (split.cut.threshold, low, high)]
    return (
        feature.name,
        *shown,
        stability,
        [features[j].name for j in _rivals(sample, fitted, reach)],
    )


def _likely_thresholds(sample: Sample, feature: int, reach: float) -> list[float]:
    """Give the outermost thresholds whose likelihood ratio is within `reach` of the highest."""
    if isinstance(sample, SubjectSample) and feature in sample.varying:
        scan = sample.row_covariate(feature).scan
        # As if the rows were independent; the resampled cuts allow for their not being so.
        reach *= len(sample.subjects) / len(sample.design.differences)
    else:
        scan = scan_thresholds(*_ranked(sample, feature), sample.growth.rules.min_samples_leaf)
    if scan is None:
        return []
    return scan.values[:-1][scan.gains >= scan.gains.max() - reach][[0, -1]].tolist()


def _rivals(sample: Sample, fitted: TreeNode, reach: float) -> list[int]:
    """List the covariates that would be significant alone, and fit about as well, best first."""
    assert fitted.split is not None
    chosen = fitted.split.feature
    alpha = sample.growth.rules.alpha
    others = [
        test.feature for test in fitted.tests if test.pvalue < alpha and test.feature != chosen
    ]
    if not others:
        return []
    own, *ratios = (_best_ratio(sample, feature) for feature in (chosen, *others))
    least = _RIVAL_SHARE * own if sample.varying else min(_RIVAL_SHARE * own, own - reach)
    return [others[i] for i in np.argsort(ratios)[::-1] if ratios[i] >= least and ratios[i] > 0]


def _best_ratio(sample: Sample, feature: int) -> float:
    if isinstance(sample, SubjectSample) and sample.varying:
        return sample.row_covariate(feature).strength
    covariate, criterion = _ranked(sample, feature)
    if (cut := best_cut(covariate, criterion, sample.growth.rules.min_samples_leaf)) is None:
        return 0.0
    left = cut.goes_left(covariate.values, False)
    return float(criterion.gain(criterion.terms @ left[:, np.newaxis], left.sum(keepdims=True))[0])


def _ranked(sample: Sample, feature: int) -> tuple[Covariate, Criterion]:
    """Give a covariate with the likelihood of normal scores, which heavy tails do not upset."""
    covariate = sample.node.covariate(feature)
    if isinstance(sample.design, Misses):
        return covariate, BinomialCriterion(covariate.outcome)
    return covariate, likelihood_criterion(covariate.outcome.derive(normal_scores), "both", _PRIOR)


def cut_texts(tree: Tree, splits: pd.DataFrame, confidence: float) -> dict[int, str]:
    """Write each split as the condition of its left side, with the threshold's interval."""
    edges = edge_conditions(tree)
    texts = {}
    for i, row in splits.iterrows():
        condition = edges[i + 1]
        texts[i] = condition.text()
        if not condition.levels and not condition.feature.two_values:
            ends = pd.Series([row["threshold_ci_lower"], row["threshold_ci_upper"]])
            low, high = (
                _short(value, condition.feature) for value in encode_column(ends, condition.feature)
            )
            texts[i] += f" ({format_percent(confidence)} CI of the cut: {low} to {high})"
    return texts


def _short(value: float, feature: Feature) -> str:
    return (
        format_digits(value, 6)
        if feature.kind == "numeric" and abs(value) < 1e4
        else format_value(value, feature)
    )
