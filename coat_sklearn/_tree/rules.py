"""Splits and paths in the user's own names, labels and dates."""

import math
from typing import NamedTuple

import numpy as np

from coat_sklearn._inputs.features import Feature, format_value
from coat_sklearn._tree.tree import Split, Tree
from coat_sklearn._typing import FloatArray


class Condition(NamedTuple):
    """The values of one feature that reach a node: above `low` up to `high`, or `levels`."""

    feature: Feature
    low: float = -math.inf
    high: float = math.inf
    levels: tuple[int, ...] = ()
    takes_missing: bool = False
    had_missing: bool = False

    def narrowed(self, other: "Condition") -> "Condition":
        """Combine with a condition further down the path."""
        return other._replace(
            low=max(self.low, other.low),
            high=min(self.high, other.high),
            takes_missing=self.takes_missing and other.takes_missing,
            had_missing=self.had_missing or other.had_missing,
        )

    @property
    def shows_missing(self) -> bool:
        """Whether rows without a value came this way in fit."""
        return self.takes_missing and self.had_missing

    def text(self) -> str:
        """Write the condition, such as "35 < age <= 60" or "site in {A, C}"."""
        return self._range() + (" or missing" if self.shows_missing else "")

    def _range(self) -> str:
        name = self.feature.name
        if self.levels:
            labels = [_label(level, self.feature) for level in self.levels]
            return (
                f"{name} = {labels[0]}"
                if len(labels) == 1
                else f"{name} in {{{', '.join(labels)}}}"
            )
        if self.feature.two_values:
            value = self.feature.two_values[self.high == math.inf]
            return f"{name} = {format_value(value, self.feature)}"
        if self.high == math.inf:
            return f"{name} > {format_value(self.low, self.feature)}"
        upper = f"{name} <= {format_value(self.high, self.feature)}"
        return (
            upper if self.low == -math.inf else f"{format_value(self.low, self.feature)} < {upper}"
        )


def edge_conditions(tree: Tree) -> dict[int, Condition]:
    """Map each node but the root to the condition on the edge that leads to it."""
    conditions = {}
    for parent, children in tree.children().items():
        split = tree.nodes[parent].split
        assert split is not None
        for child, is_left in zip(children, (True, False), strict=True):
            conditions[child] = _condition(split, tree.features[split.feature], is_left)
    return conditions


def path_rules(tree: Tree) -> list[str]:
    """Give each node's rule, with the conditions on one feature merged."""
    edges = edge_conditions(tree)
    paths: list[dict[str, Condition]] = [{}]
    for i, node in enumerate(tree.nodes[1:], start=1):
        path, edge = paths[node.parent], edges[i]
        name = edge.feature.name
        paths.append({**path, name: path[name].narrowed(edge) if name in path else edge})
    return [
        " and ".join(
            f"({c.text()})" if c.shows_missing and len(path) > 1 else c.text()
            for c in path.values()
        )
        or "all"
        for path in paths
    ]


def rule_column(tree: Tree) -> list[str]:
    """Give the rules as data. These keep ``sex <= 0``, which holds for any value of new rows."""
    return path_rules(tree._replace(features=[f._replace(two_values=()) for f in tree.features]))


def with_two_values(tree: Tree, columns: dict[int, FloatArray]) -> Tree:
    """Let the rules on a feature that has just two values in some rows name the value."""
    features = list(tree.features)
    for j in tree.used_features:
        values = columns[j]
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        cuts = [node.split.cut for node in tree.nodes if node.split and node.split.feature == j]
        is_two = all(low <= cut.threshold < high for cut in cuts)
        is_two = is_two and not ((low < values) & (values < high)).any()
        features[j] = features[j]._replace(two_values=(low, high) if is_two else ())
    return tree._replace(features=features)


def _condition(split: Split, feature: Feature, is_left: bool) -> Condition:
    condition = Condition(
        feature, takes_missing=split.missing_left == is_left, had_missing=split.had_missing
    )
    if split.cut.left:
        return condition._replace(levels=split.cut.left if is_left else split.cut.right)
    rounded = feature.kind == "numeric" and not feature.single_precision
    bound = split.shown if rounded else split.cut.threshold
    return condition._replace(high=bound) if is_left else condition._replace(low=bound)


def _label(level: int, feature: Feature) -> str:
    label = format_value(level, feature)
    unclear = not label or label != label.strip() or "," in label
    return repr(label) if unclear else label
