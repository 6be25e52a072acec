"""A fitted tree as tables and as text."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.limits import limits
from coat_sklearn._agreement.lines import coefficients
from coat_sklearn._agreement.reporting import Reporting, agreement_row
from coat_sklearn._agreement.verdict import SHARE_COLUMNS, withhold
from coat_sklearn._inputs.features import decode
from coat_sklearn._inputs.messages import Either, Message, Parameter, joined, listing
from coat_sklearn._results.formatting import (
    format_count,
    format_digits,
    format_line,
    format_percent,
    format_pvalue,
    format_share,
    number_format,
)
from coat_sklearn._results.notes import Note
from coat_sklearn._results.table import SubgroupTable, noted_table
from coat_sklearn._tree.rules import edge_conditions, path_rules
from coat_sklearn._tree.samples import TOO_FEW_SUBJECTS
from coat_sklearn._tree.tree import Tree, TreeNode

EXPLORATORY = Message(
    "These subgroups were found in the same data, so their intervals are too optimistic: "
    "re-estimate them ",
    Either("on held-out rows with confirm(X_new, y_new)", "in new data, with coat-sklearn confirm"),
    ".",
)
CALIBRATED = "Intervals allow roughly for the search; only new data can confirm the subgroups."
UNCOUNTED = (
    "These verdicts hold only if the differences are normal, which a tree without its rows cannot "
    "check. For sound ones, pass the rows and the margin to assess or confirm."
)
UNCHECKED = (
    "The intervals assume normal differences. analyse has the rows, and widens them where needed."
)
SIGN_FLIPS = Note.of(
    "method",
    "Covariates that vary within subjects got a sign-flip test, which is coat-sklearn's own and is "
    "not peer reviewed. A subject can be in several subgroups.",
)
_TOO_FEW = (TOO_FEW_SUBJECTS, "smaller than min_samples_split")
_LEADING = ("rule", "n", *SHARE_COLUMNS, "agreement")
_STOPS = {
    "not significant": "no further split found",
    "max_leaf_nodes reached": Message(Parameter("max_leaf_nodes"), " reached"),
    "max_depth reached": Message(Parameter("max_depth"), " reached"),
    "smaller than min_samples_split": Message("smaller than ", Parameter("min_samples_split")),
}


def summary_table(tree: Tree, reporting: Reporting, with_inner_nodes: bool) -> SubgroupTable:
    """Give one row a node: its rule, estimates and intervals."""
    ids = list(range(len(tree.nodes))) if with_inner_nodes else tree.leaves
    rules = path_rules(tree)
    rows = [{"rule": rules[i], **node_row(tree.nodes[i], reporting)} for i in ids]
    if tree.margin is not None and "within_margin" in rows[0]:
        rows = [{name: row[name] for name in _LEADING} | row for row in rows]
    if with_inner_nodes:
        rows = [
            row | _split_columns(node, tree) for row, node in zip(rows, tree.nodes, strict=True)
        ]
    index, labels = pd.Index(ids, name="node"), [i or None for i in ids]
    table = noted_table(rows, index, tree.comparison, reporting, labels)
    notes = table.attrs["notes"]
    if "agreement" in table and "within_margin" not in table:
        notes.append(UNCOUNTED)
    if "ci_method" not in table:
        notes.append(UNCHECKED)
    notes += tree_notes(tree)
    return table


def node_row(node: TreeNode, reporting: Reporting) -> dict[str, Any]:
    """Give a node's estimates, intervals and verdict."""
    row = agreement_row(node.estimate, reporting, node.counted)
    return row if node.withheld is None else withhold(row, node.withheld)


def lacks_subjects(tree: Tree) -> bool:
    """Tell whether the root went untested because its subjects are too few."""
    return tree.replicates is not None and tree.nodes[0].stop_reason in _TOO_FEW


def tree_notes(tree: Tree) -> list[str]:
    """Say what a reader could not guess about the tests and the search."""
    root, notes = tree.nodes[0], list[str]()
    if tree.has_flips:
        notes.append(SIGN_FLIPS)
    tested = {test.feature for test in root.tests}
    untested = [feature.name for j, feature in enumerate(tree.features) if j not in tested]
    if lacks_subjects(tree):
        notes.append(too_few_subjects(root.estimate.n))
    elif tree.has_flips and untested:
        notes.append(
            Message(
                f"Not tested, since they do not vary or the subjects are too few: "
                f"{listing(untested)}. Lower ",
                Parameter("min_samples_leaf"),
                ", which counts subjects, to test more.",
            )
        )
    if len(tree.nodes) > 1:
        notes.append(CALIBRATED if tree.is_calibrated else EXPLORATORY)
    return notes


def too_few_subjects(n: float) -> Message:
    """Explain why nothing was tested."""
    return Note.of(
        "untested",
        f"With {n:.0f} subjects, there are too few to look for subgroups, which says nothing "
        f"about whether there are any. Lower ",
        Parameter("min_samples_leaf"),
        " and ",
        Parameter("min_samples_split"),
        ", which count subjects, or measure more: at the 5% level, no test within subjects can "
        "succeed with fewer than 6.",
    )


def tests_table(tree: Tree) -> pd.DataFrame:
    """Give one row for each node and tested covariate."""
    rows = [
        (i, tree.features[t.feature].name, t.statistic, t.df, t.pvalue, t.pvalue_adjusted)
        for i, node in enumerate(tree.nodes)
        for t in node.tests
    ]
    numbers = dict.fromkeys(["statistic", "df", "pvalue", "pvalue_adjusted"], float)
    table = pd.DataFrame(rows, columns=["node", "feature", *numbers])
    if tree.has_flips:
        table["test"] = [_test_name(node, t.feature) for node in tree.nodes for t in node.tests]
    return table.astype({"node": int, **numbers})


def _test_name(node: TreeNode, feature: int) -> str:
    return "sign-flip" if feature in node.flipped else "estimator's"


def tree_text(tree: Tree, coverage: float) -> Message:
    """Write the tree with one line a node. The root and the leaves have their estimates."""
    edges = edge_conditions(tree)
    write = number_format(node.estimate.sd for node in tree.nodes)
    lines = [f"Agreement of {tree.comparison.spoken.direction}"]
    for i, node in enumerate(tree.nodes):
        found, n = node.estimate, format_count(node.estimate.n)
        parts = [f"{n} subjects" if tree.replicates else f"n = {n}"]
        if tree.has_flips:
            parts.append(f"{format_count(found.n_pairs)} pairs")
        if i == 0 or node.split is None:
            parts += _estimates_text(node, tree.reporting(coverage, 0.95, None), write)
        if node.split is None:
            ending: str = Message(" [", stop_in_words(node), "]")
        else:
            name = tree.features[node.split.feature].name
            test = f", {_test_name(node, node.split.feature)} test" if tree.has_flips else ""
            ending = f", split on {name} ({format_pvalue(node.pvalue_adjusted)}{test})"
        start = f"{'|   ' * (node.depth - 1)}|--- [{i}] {edges[i].text()}" if i else "[0] all"
        lines.append(Message(f"{start}: {', '.join(parts)}", ending))
    return joined([*lines, ""], "\n")


def _estimates_text(
    node: TreeNode, reporting: Reporting, write: Callable[[float], str]
) -> list[str]:
    found, parts = node.estimate, []
    if reporting.margin is not None:
        row = node_row(node, reporting)
        parts.append(f"{format_share(row['within_margin'])} within the margin ({row['agreement']})")
    low, high = map(write, limits(found, reporting.coverage))
    level = "" if reporting.coverage == 0.95 else f"{format_percent(reporting.coverage)} "
    numbers = f"bias {write(found.bias)}, SD {write(found.sd)}, {level}limits {low} to {high}"
    if found.lines is not None and found.is_sloped:
        parts.append(f"{_lines_text(found)}; at mean {format_digits(found.lines.centre)}")
    return [*parts, numbers]


def _lines_text(estimate: Estimate) -> str:
    a, b, c, d = (value for value, _ in coefficients(estimate, 0.95).values())
    at = estimate.lines.high if estimate.lines else 0, estimate.sd
    return f"bias {format_line(a, b, *at)}, SD {format_line(c, d, *at)}"


def stop_in_words(node: TreeNode) -> str:
    """Say why a leaf was not split."""
    return _STOPS.get(str(node.stop_reason), str(node.stop_reason))


def _split_columns(node: TreeNode, tree: Tree) -> dict[str, Any]:
    columns: dict[str, Any] = {"feature": None, "threshold": math.nan}
    if node.split is not None:
        feature = tree.features[node.split.feature]
        columns["feature"] = feature.name
        if not node.split.cut.left:
            columns["threshold"] = decode(node.split.cut.threshold, feature)
    return {**columns, "pvalue_adjusted": node.pvalue_adjusted, "stop_reason": node.stop_reason}
