"""The figure of a whole study, with one outcome or several. It is made without pyplot."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import Reporting, examine_rows
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.table import SubgroupTable, qualified, rows_of, verdict_of
from coat_sklearn._tree.tables import lacks_subjects
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import Figure, IntArray
from coat_sklearn.plot._comparisons import describe_tests, groups_block, identity_block
from coat_sklearn.plot._forest import small_forest, strata_block, strata_notes
from coat_sklearn.plot._panel import Grid, Row, check_axis, describe_row
from coat_sklearn.plot._points import Points, read_points
from coat_sklearn.plot._sheet import Block, free_figure, paragraph, stack
from coat_sklearn.plot._text import PAD
from coat_sklearn.plot._tree import best_subgroups, tree_block, tree_notes

_ALONE, _IN_A_ROW = (280, 190), (150, 115)  # the size of the Bland-Altman panel, in points
_MOST_PARTS = 8  # subgroups or strata beside one outcome of several
_GAP = 14


class Shown(NamedTuple):
    """One outcome's analysis, to draw. The `title` is its name, where there are several.

    `row` is the whole study's, with the verdict that the text gives. The `tree` is as
    `PlacedRows.shown` gives it, and may have no split. `groups` has each row's leaf or, with a
    `test`, its place among the test's groups. With several `devices`, pass the name of each input
    row's, as in `Study.device`: they get their own markers.
    """

    data: Observations
    reporting: Reporting
    limits: str
    row: Row
    title: str = ""
    tree: Tree | None = None
    groups: IntArray | None = None
    test: BlandAltmanTestResult | None = None
    strata: StrataResult | None = None
    qualifier: str = ""
    devices: Any = None


def study_figure(
    outcomes: Sequence[Shown], x_axis: str = "mean", most: int | None = None
) -> "Figure":
    """Draw one outcome in full, or a row for each. A page can cut trees back to `most` leaves."""
    if len(outcomes) == 1:
        return _alone(outcomes[0], x_axis, most).on(free_figure(), resize=True)
    return _in_rows(outcomes, x_axis, most or _MOST_PARTS).on(free_figure(), resize=True)


def strata_figure(strata: StrataResult) -> "Figure":
    """Draw the forest plot of the strata."""
    return strata_block(strata).on(free_figure(), resize=True)


def image_file(figure: "Figure", suffix: str) -> bytes:
    """Give the content of an image file with this ending."""
    from coat_sklearn.plot._figure import save

    save(figure, content := io.BytesIO(), format=suffix.lower().removeprefix("."), dpi=200)
    return content.getvalue()


def _alone(shown: Shown, x_axis: str, most: int | None) -> Block:
    data, reporting, limits, _, _, tree, groups, test, strata, qualifier, _ = shown
    points = _points(shown, x_axis)
    if test is not None and groups is not None:
        return groups_block(test, data, points, groups, reporting, limits)
    if tree is not None and groups is not None and len(tree.nodes) > 1:
        block = tree_block(tree, points, groups, reporting, qualifier, most)
        # A page has the notes in its text.
        return block if most else block._replace(notes=[*block.notes, *tree_notes(tree, reporting)])
    whole = _whole(shown, points, _ALONE)[0]
    if strata is None:
        return whole
    forest = strata_block(strata, unit=reporting.unit, qualifier=qualifier)
    return stack([whole._replace(width=max(whole.width, forest.width)).explained(), forest], _GAP)


def _in_rows(outcomes: Sequence[Shown], x_axis: str, most: int) -> Block:
    """Give each outcome a row, with its parts in a forest plot. What all share is said once."""
    wholes, rows = zip(*(_whole(s, _points(s, x_axis), _IN_A_ROW) for s in outcomes), strict=True)
    forests = [_parts(shown, row, most) for shown, row in zip(outcomes, rows, strict=True)]
    shared = set.intersection(*({*w.notes, *(text for _, text in w.entries)} for w in wholes))
    width, lines = max(whole.width for whole in wholes), []
    for whole, forest in zip(wholes, forests, strict=True):
        entries = [entry for entry in whole.entries if entry[1] not in shared]
        notes = [note for note in whole.notes if note not in shared]
        own = Block(width, whole.height, whole.draw, entries, notes).explained()
        # `stack` says once what is left to explain.
        entries = [entry for entry in whole.entries if entry[1] in shared]
        own = own._replace(entries=entries, notes=[note for note in whole.notes if note in shared])
        lines.append(own if forest is None else stack([own, forest], _GAP, across=True))
    return stack(lines, _GAP)


def _points(shown: Shown, x_axis: str) -> Points:
    check_axis(shown.limits, x_axis)
    devices = None if shown.devices is None else shown.devices[: shown.data.n_rows]
    return read_points(shown.data, x_axis, shown.reporting.unit).grouped(devices, shown.data)


def _whole(shown: Shown, points: Points, shape: tuple[float, float]) -> tuple[Block, Row]:
    """Lay out one method against the other and the Bland-Altman plot, under their verdict."""
    data, reporting, limits, tree = shown.data, shown.reporting, shown.limits, shown.tree
    estimate = None if tree is None else tree.nodes[0].estimate
    if estimate is None and limits == "regression":  # flat lines are read from their row
        estimate = examine_rows(data, reporting, limits)[0]
    table = qualified(SubgroupTable([shown.row]), shown.qualifier)
    row, codes = rows_of(table)[0], np.zeros(len(data.differences), dtype=np.intp)
    panels = [Grid(table, [estimate], [""], points, codes, reporting, shape).block()]
    if data.readings.second is not None:
        readings = points.as_readings(reporting.unit)
        panels.insert(0, identity_block(readings, shape[1], reporting.margin))
    block = stack(panels, _GAP, across=True)
    said = ", ".join(describe_row(row)) + (f": {verdict_of(row)}." if row.get("agreement") else ".")
    if tree is not None and len(tree.nodes) == 1:
        said += " Not tested for subgroups." if lacks_subjects(tree) else " No subgroups found."
    lines = [paragraph(said, block.width, gid="title")]
    if shown.title:
        lines.insert(0, paragraph(shown.title, 0.8 * block.width, gid="outcome", weight="bold"))
    return stack([*lines, block], PAD / 2), row


def _parts(shown: Shown, whole: Row, most: int) -> Block | None:
    """Lay out an outcome's groups, its subgroups, or else its strata."""
    _, reporting, _, _, _, tree, _, test, strata, qualifier, _ = shown
    notes, general = [], []  # of this outcome, and of any
    if test is not None:
        title, table = str(test.groups.index.name), test.groups
        labels = [str(plain_label(label)) for label in table.index]
        notes = [describe_tests(test).replace("\n", ". ") + "."]
    elif tree is not None and len(tree.nodes) > 1:
        title, table = "Subgroup", best_subgroups(tree, reporting, qualifier, most)[1]
        labels, general = list(table["rule"]), tree_notes(tree, reporting, with_tests=False)
        if len(table) < len(tree.leaves):
            notes = [f"The {len(tree.leaves)} subgroups are pooled into {len(table)}."]
    elif strata is not None:
        title, table = "Stratum", qualified(strata.shown(_MOST_PARTS), qualifier)
        labels, notes = [label for _, label in table.index], strata_notes(strata, len(table))
    else:
        return None
    rows = pd.DataFrame([whole, *rows_of(table)])
    block = small_forest(title, rows, labels, reporting, shown.data.readings.comparison)
    own = block._replace(entries=(), notes=[*notes, *block.notes]).explained()
    return own._replace(entries=block.entries, notes=general)
