"""What each split gains in normal log-likelihood, and the tree of the best splits."""

import math

import numpy as np

from coat_sklearn._inputs.rounding import first_best
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray

_LOG_VARIANCE_FLOOR = math.log(1e-9)  # of the parent's, so that equal values have a finite gain


def gains(tree: Tree) -> dict[int, float]:
    """Give each inner node's gain."""
    found = {}
    for i, children in tree.children().items():
        total = 0.0
        for child in children:
            estimate, change = (
                tree.nodes[child].estimate,
                tree.nodes[child].log_variance - tree.nodes[i].log_variance,
            )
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
