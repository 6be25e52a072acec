"""The fitted tree: a flat list of nodes, numbered depth first and left first, and its gains."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import Count
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._inputs.rounding import first_best
from coat_sklearn._inputs.schema import Schema
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import CovariateTest, Cut

_LOG_VARIANCE_FLOOR = math.log(1e-9)  # of the parent's, so that equal values have a finite gain


class Split(NamedTuple):
    """How an inner node divides its rows.

    `shown` is the threshold as rules write it. Missing values and unseen categories go
    left if `missing_left`; `had_missing` says whether the node held any in fit.
    """

    feature: int
    cut: Cut
    shown: float
    missing_left: bool
    had_missing: bool


class TreeNode(NamedTuple):
    """A node's estimate and tests, and either its split or why it has none.

    The features in `flipped` vary within the node's subjects, and got the sign-flip test.
    Rows that were `counted` give a sound verdict, unless it is `withheld` for some reason.
    """

    estimate: Estimate
    parent: int
    depth: int
    tests: tuple[CovariateTest, ...]
    split: Split | None
    stop_reason: str | None
    flipped: tuple[int, ...]
    log_variance: float
    counted: Count | None = None
    withheld: str | None = None

    @property
    def pvalue_adjusted(self) -> float:
        """That of the covariate split on; in a leaf the smallest, or NaN if none was tested."""
        tests = [t for t in self.tests if self.split is None or t.feature == self.split.feature]
        return min((t.pvalue_adjusted or 0.0 for t in tests), default=np.nan)


class Tree(NamedTuple):
    """All that a fit leaves behind. It holds no row of the data.

    If `mean_of` is "pair" or "subject", the last feature is that mean reading. `replicates`
    is None where no subjects were given, and `schema` where X did not come from `read_study`.
    """

    nodes: list[TreeNode]
    features: list[Feature]
    mean_of: str | None
    comparison: Comparison
    replicates: str | None
    schema: Schema | None = None
    margin: AnyMargin | None = None  # that of a tree on the misses, whose nodes are `counted`

    def reporting(
        self, coverage: Any, confidence: Any, margin: Any, ci_method: Any = "auto"
    ) -> Reporting:
        """Check what is to be reported. A tree on the misses has a margin by default."""
        margin = self.margin if margin is None else margin
        return Reporting.read(self.comparison.scale, coverage, confidence, margin, ci_method)

    @property
    def has_mean(self) -> bool:
        """Whether the last feature is the mean reading."""
        return self.mean_of is not None

    @property
    def covariates(self) -> list[Feature]:
        """The features that are columns of X."""
        return self.features[: len(self.features) - self.has_mean]

    @property
    def limits(self) -> str:
        """The kind of limits, "normal" or "regression"."""
        return "normal" if self.nodes[0].estimate.lines is None else "regression"

    @property
    def is_calibrated(self) -> bool:
        """Whether the leaves' intervals allow for the search."""
        return bool(self.nodes[-1].estimate.widening)

    @property
    def has_flips(self) -> bool:
        """Whether any covariate got the sign-flip test."""
        return any(node.flipped for node in self.nodes)

    @property
    def leaves(self) -> list[int]:
        """The ids of the leaves."""
        return [i for i, node in enumerate(self.nodes) if node.split is None]

    @property
    def used_features(self) -> set[int]:
        """The positions of the features that the tree splits on."""
        return {node.split.feature for node in self.nodes if node.split is not None}

    @property
    def splits_on_mean(self) -> bool:
        """Whether rows need their pair mean to find their leaf."""
        return self.has_mean and len(self.features) - 1 in self.used_features

    def descendants(self, node: int) -> range:
        """Give the ids of a node and of all below it."""
        later = range(node + 1, len(self.nodes))
        ends = (i for i in later if self.nodes[i].depth <= self.nodes[node].depth)
        return range(node, next(ends, len(self.nodes)))

    def without_unused_labels(self) -> "Tree":
        """Drop the labels of the columns that no rule uses: they may be names or record numbers."""
        used = self.used_features
        kept = [
            f._replace(categories=()) if f.categories and j not in used else f
            for j, f in enumerate(self.features)
        ]
        if self.schema is None:
            return self._replace(features=kept)
        compared = tuple(name for name in self.comparison[:2] if name is not None)
        schema = self.schema.reduced_to(compared, {self.features[j].name for j in used})
        return self._replace(features=kept, schema=schema)

    def children(self) -> dict[int, list[int]]:
        """Map each inner node to its left and right child."""
        children: dict[int, list[int]] = {}
        for i, node in enumerate(self.nodes[1:], start=1):
            children.setdefault(node.parent, []).append(i)
        return children

    def evaluate(
        self,
        function: Callable[[Estimate, FloatArray], Any],
        leaves: IntArray,
        means: FloatArray | None,
    ) -> Any:
        """Give ``function(estimate, means)`` of each row's leaf. Flat limits need no means."""
        estimates = [node.estimate for node in self.nodes]
        if means is None or not len(means):
            return np.concatenate([function(each, np.zeros(1)) for each in estimates])[leaves]
        order = leaves.argsort(kind="stable")
        ids, starts = np.unique(leaves[order], return_index=True)
        parts = [
            function(estimates[i], own)
            for i, own in zip(ids, np.split(means[order], starts[1:]), strict=True)
        ]
        return np.concatenate(parts)[order.argsort()]

    def apply(self, columns: dict[int, FloatArray], n_rows: int) -> IntArray:
        """Give each row's leaf, from the coded values of the used features."""
        leaves = np.zeros(n_rows, dtype=np.intp)
        # In depth-first order, the next node's rows are always on top of the stack.
        waiting = [np.arange(n_rows)]
        for i, node in enumerate(self.nodes):
            rows = waiting.pop()
            if node.split is None:
                leaves[rows] = i
            else:
                values = columns[node.split.feature]
                left = node.split.cut.goes_left(
                    values[rows] if i else values, node.split.missing_left
                )
                waiting += [rows.compress(~left), rows.compress(left)]
        return leaves


def gains(tree: Tree) -> dict[int, float]:
    """Give each inner node's gain."""
    found = {}
    for i, children in tree.children().items():
        total = 0.0
        for child in children:
            estimate = tree.nodes[child].estimate
            change = tree.nodes[child].log_variance - tree.nodes[i].log_variance
            size = estimate.n if tree.replicates == "unpaired" else estimate.n_pairs
            total -= size * max(_LOG_VARIANCE_FLOOR, change) / 2
        # Regression limits are no maximum-likelihood fit, and can lose a little.
        found[i] = max(0.0, total) if math.isfinite(total) else 0.0
    return found


def importances(tree: Tree) -> FloatArray:
    """Give each feature's share of all gains."""
    totals, found = np.zeros(len(tree.features)), gains(tree)
    for i, node in enumerate(tree.nodes):
        if node.split is not None:
            totals[node.split.feature] += found[i]
    return totals / (totals.sum() or 1)


def best_nodes(tree: Tree, most_leaves: int | None) -> list[int]:
    """List the nodes that growing best first would have made."""
    if most_leaves is None or len(tree.leaves) <= most_leaves:
        return list(range(len(tree.nodes)))
    gain, children, frontier, kept = gains(tree), tree.children(), [0], [0]
    for _ in range(most_leaves - 1):
        best = frontier.pop(first_best(np.array([gain[i] for i in frontier])))
        kept += children[best]
        frontier = sorted([*frontier, *(child for child in children[best] if child in gain)])
    return sorted(kept)


def prune(tree: Tree, most_leaves: int | None) -> Tree:
    """Keep the `best_nodes`, and number them anew."""
    kept = best_nodes(tree, most_leaves)
    if len(kept) == len(tree.nodes):
        return tree
    renumbered, nodes = {old: new for new, old in enumerate([-1, *kept], start=-1)}, []
    for i in kept:
        node = tree.nodes[i]
        if node.split is not None and i + 1 not in renumbered:
            node = node._replace(split=None, stop_reason="max_leaf_nodes reached")
        nodes.append(node._replace(parent=renumbered[node.parent]))
    return tree._replace(nodes=nodes)
