"""A fitted tree as plain data. docs/stored-trees.md describes the format."""

from typing import Any

from coat_sklearn._agreement.estimates import Components
from coat_sklearn._inputs.features import Feature
from coat_sklearn._tree.fields import stored_number
from coat_sklearn._tree.tree import Split, Tree, TreeNode
from coat_sklearn.strategies import CovariateTest

# Every key is spelled out here, so that renaming an attribute cannot change the format.


def write_tree(tree: Tree) -> dict[str, Any]:
    """Give the tree as dictionaries, lists, text, finite numbers and None."""
    children = tree.children()
    return {
        "m1": tree.comparison.m1,
        "m2": tree.comparison.m2,
        "scale": tree.comparison.scale,
        "replicates": tree.replicates,
        "has_mean": tree.has_mean,
        "features": [_feature(feature) for feature in tree.features],
        "nodes": [_node(node, children.get(i, [])) for i, node in enumerate(tree.nodes)],
    }


def _feature(feature: Feature) -> dict[str, Any]:
    return {
        "name": str(feature.name),
        "kind": feature.kind,
        "categories": list(feature.categories),
        "timezone": feature.timezone,
        "single_precision": feature.single_precision,
    }


def _node(node: TreeNode, children: list[int]) -> dict[str, Any]:
    found = node.estimate
    return {
        "n": float(found.n),
        "bias": float(found.bias),
        "sd": stored_number(found.sd),
        "components": found.components and _components(found.components),
        "tests": [_test(test) for test in node.tests],
        "split": node.split and _split(node.split),
        "children": children,
        "stop_reason": node.stop_reason,
    }


def _components(components: Components) -> dict[str, Any]:
    return {
        "n_pairs": float(components.n_pairs),
        "sd_between": stored_number(components.between_sd),
        "sd_within": stored_number(components.within_sd),
        "bias_se": stored_number(components.bias_se),
        "variance_terms": list(map(stored_number, components.terms)),
        "variance_dfs": list(map(float, components.dfs)),
        "method_sds": list(map(stored_number, components.method_sds)),
        "n_readings": list(map(float, components.n_readings)),
    }


def _test(test: CovariateTest) -> dict[str, Any]:
    return {
        "feature": int(test.feature),
        "statistic": stored_number(test.statistic),
        "df": stored_number(test.df),
        "log_pvalue": stored_number(test.log_pvalue),
        "pvalue_adjusted": float(test.pvalue_adjusted or 0.0),
        "tiebreak": stored_number(test.tiebreak),
    }


def _split(split: Split) -> dict[str, Any]:
    return {
        "feature": int(split.feature),
        "threshold": stored_number(split.cut.threshold),
        "shown": stored_number(split.shown),
        "left": list(map(int, split.cut.left)),
        "right": list(map(int, split.cut.right)),
        "missing_left": bool(split.missing_left),
        "had_missing": bool(split.had_missing),
    }
