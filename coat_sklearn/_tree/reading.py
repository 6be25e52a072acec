"""A fitted tree from plain data, with every entry checked."""

import math
from typing import Any

from coat_sklearn._agreement.estimates import Components, Estimate
from coat_sklearn._inputs.encoding import format_value
from coat_sklearn._inputs.features import KINDS, Feature, is_timezone
from coat_sklearn._inputs.readings import SCALES, Comparison
from coat_sklearn._tree.fields import DamagedError, Fields, require
from coat_sklearn._tree.tree import Split, Tree, TreeNode
from coat_sklearn.strategies import CovariateTest, Cut

_LARGEST_SD = 1e150


def read_tree(stored: Fields) -> Tree:
    """Rebuild what `write_tree` wrote."""
    features = [
        _feature(Fields(data, f"feature {j}"))
        for j, data in enumerate(stored.get("features", list))
    ]
    stored.check(features and len({f.name for f in features}) == len(features), "features")
    comparison = Comparison(
        stored.get("m1", str), stored.get("m2", str, None), stored.choice("scale", SCALES)
    )
    has_mean = stored.get("has_mean", bool)
    stored.check(not has_mean or features[-1][:2] == ("mean", "numeric"), "has_mean")
    replicates = stored.choice("replicates", ("paired", "unpaired", None))
    nodes = _nodes(stored.get("nodes", list), features, replicates)
    tree = Tree(nodes, features, has_mean, comparison, replicates)
    for parent, children in tree.children().items():
        total = sum(nodes[child].estimate.n for child in children)
        require(
            math.isclose(total, nodes[parent].estimate.n), f"node {parent}'s sizes do not add up"
        )
    return tree


def _nodes(stored: list[Any], features: list[Feature], replicates: str | None) -> list[TreeNode]:
    nodes: list[TreeNode] = []
    # Walking depth first must meet the nodes in their own order. That excludes cycles,
    # shared children and orphans at once.
    waiting = [(0, -1, 0)]
    for i, data in enumerate(stored):
        require(waiting and waiting[-1][0] == i, f"the links to node {i} do not form a tree")
        _, parent, depth = waiting.pop()
        node = Fields(data, f"node {i}")
        tests = tuple(
            _test(Fields(test, f"a test of node {i}"), features) for test in node.get("tests", list)
        )
        split = _split(fields, features) if (fields := node.child("split")) else None
        children, reason = node.items("children", int), node.get("stop_reason", str, None)
        node.check(len(children) == (2 if split else 0), "children")
        node.check((reason is None) == bool(split), "stop_reason")
        node.check(not split or any(test.feature == split.feature for test in tests), "tests")
        waiting += [(child, i, depth + 1) for child in reversed(children)]
        nodes.append(TreeNode(_estimate(node, replicates), parent, depth, tests, split, reason))
    require(not waiting, "the links between the nodes do not form a tree")
    return nodes


def _feature(stored: Fields) -> Feature:
    categories = tuple(stored.items("categories", str, bool, int, float))
    stored.check(len(set(categories)) == len(categories), "categories")
    timezone, single = stored.get("timezone", str, None), stored.get("single_precision", bool)
    stored.check(timezone is None or is_timezone(timezone), "timezone")
    return Feature(
        stored.get("name", str), stored.choice("kind", KINDS), categories, timezone, single
    )


def _estimate(node: Fields, replicates: str | None) -> Estimate:
    n, sd = node.number("n", 1e-300, 1e100), node.number_or_nan("sd", 0, _LARGEST_SD)
    node.check(math.isnan(sd) == (n <= 1), "sd")
    stored = node.child("components")
    node.check((stored is None) == (replicates is None), "components")
    components = _components(stored, 2 if replicates == "unpaired" else 0) if stored else None
    return Estimate(n, node.number("bias", -_LARGEST_SD, _LARGEST_SD), sd, components)


def _components(stored: Fields, n_methods: int) -> Components:
    n_terms = 3 if n_methods else 2
    lengths = {
        "variance_terms": n_terms,
        "variance_dfs": n_terms,
        "method_sds": n_methods,
        "n_readings": n_methods,
    }
    lists = {key: stored.sizes(key) for key in lengths}
    for key, length in lengths.items():
        stored.check(len(lists[key]) == length, key)
    for key in "variance_dfs", "n_readings":
        stored.check(all(count.is_integer() for count in lists[key]), key)
    return Components(
        stored.number("n_pairs", 0),
        stored.number_or_nan("sd_between", 0, _LARGEST_SD),
        stored.number_or_nan("sd_within", 0, _LARGEST_SD),
        stored.number_or_nan("bias_se", 0, _LARGEST_SD),
        *lists.values(),
    )


def _test(stored: Fields, features: list[Feature]) -> CovariateTest:
    return CovariateTest(
        _position(stored, features),
        stored.number_or_nan("statistic", -math.inf, math.inf),
        stored.number_or_nan("df"),
        stored.number("log_pvalue", -math.inf, 1e-9),
        stored.number("pvalue_adjusted", 0, 1),
        stored.number("tiebreak", -math.inf, math.inf),
    )


def _split(stored: Fields, features: list[Feature]) -> Split:
    position = _position(stored, features)
    feature = features[position]
    left, right = tuple(stored.items("left", int)), tuple(stored.items("right", int))
    threshold, shown = stored.number_or_nan("threshold"), stored.number_or_nan("shown")
    if left or right:
        levels = left + right
        known = all(0 <= level < len(feature.categories) for level in levels)
        stored.check(left and right and known and len(set(levels)) == len(levels), "left")
        stored.check(math.isnan(threshold), "threshold")
    else:
        stored.check(threshold >= 0 or not feature.is_categorical, "threshold")
        stored.check(abs(shown - threshold) <= 1e-4 * abs(threshold), "threshold")
        try:
            format_value(threshold, feature)
        except (IndexError, OverflowError, ValueError, NotImplementedError) as error:
            raise DamagedError(f"the threshold of {stored.where} is out of range") from error
    flags = stored.get("missing_left", bool), stored.get("had_missing", bool)
    return Split(position, Cut(threshold, left=left, right=right), shown, *flags)


def _position(stored: Fields, features: list[Feature]) -> int:
    position: int = stored.get("feature", int)
    stored.check(0 <= position < len(features), "feature")
    return position
