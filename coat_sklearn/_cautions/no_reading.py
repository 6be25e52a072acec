"""The caution about attempts that gave no reading."""

from collections.abc import Iterable

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.verdict import AGREES
from coat_sklearn._analyses.partition import Part, Partition, Row, Whole
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.observations import Attempts
from coat_sklearn._results.formatting import format_count, format_share
from coat_sklearn._typing import IntArray

_LEVEL = 0.025  # over all parts
_LEAST_EXCESS = 0.02  # of the attempts: a large study shows differences that concern nobody


def no_reading_cautions(whole: Whole, row: Row, partitions: Iterable[Partition]) -> list[Caution]:
    """Say where readings fail more often than elsewhere, and where that undoes an "agrees".

    The `row` is the whole study's.
    """
    attempts = whole.data.attempts
    if attempts is None or not row.get("no_reading", 0) > 0:
        return []
    parts = {
        condition: (part, own)
        for each in partitions
        for condition, part, own in zip(
            each.conditions, each.parts, each.table.to_dict("records"), strict=True
        )
        if own.get("n_attempts", 0) > 0
    }
    said, concerned = [], []
    if higher := _higher_rates(attempts, row, parts):
        concerned.append(parts[higher[0]][0])
        failed, tried = np.subtract(_counts(row), own := _counts(parts[higher[0]][1]))
        more = f"; so too where {in_words(higher[1:3], 'or')}" if higher[1:] else ""
        said.append(
            f"Readings are missing more often where {higher[0]} ({own[0]:.0f} of "
            f"{format_count(own[1])} attempts) than elsewhere ({failed:.0f} of "
            f"{format_count(tried)}){more}. The pairs may flatter the device there."
        )
    if undone := _undone(whole, {"": (whole.all, row)}) or _undone(whole, parts):
        share, condition, part = min(undone, key=lambda each: each[0])
        concerned.append(part)
        where = f" where {condition}" if condition else ""
        said.append(
            f"With each missing reading counted as a miss, the methods do not agree{where}: "
            f"{format_share(share)} are then within the margin."
        )
    if not said:
        return []
    inputs = np.concatenate([_attempted(attempts, part) for part in concerned])
    rows = tuple(np.unique(inputs[attempts.failed[inputs]]).tolist())
    return [Caution("no_reading", " ".join(said), rows, whole.data.readings.comparison[:1])]


def _counts(row: Row) -> tuple[float, float]:
    return row["no_reading"] * row["n_attempts"], row["n_attempts"]


def _attempted(attempts: Attempts, part: Part) -> IntArray:
    assert part.inputs is not None
    return part.inputs[attempts.tried[part.inputs]]


def _higher_rates(attempts: Attempts, whole: Row, parts: dict[str, tuple[Part, Row]]) -> list[str]:
    """List the parts whose rate clearly exceeds that of the other attempts, the highest first.

    Fisher's test must say so. With subjects, so must a score test that sums within each: one
    subject's failures then count as a single event, however many they are.
    """
    (all_failed, all_tried), found = _counts(whole), {}
    weights = attempts.tried * (1.0 if attempts.weights is None else attempts.weights)
    residuals = weights * (attempts.failed - whole["no_reading"])
    subjects = None if attempts.subjects is None else attempts.subjects + 1
    totals = np.zeros(0) if subjects is None else np.bincount(subjects, residuals)
    for condition, (part, row) in parts.items():
        failed, tried = _counts(row)
        if tried == all_tried:
            continue
        if row["no_reading"] - (all_failed - failed) / (all_tried - tried) < _LEAST_EXCESS:
            continue
        pvalue = stats.hypergeom.sf(*np.rint([failed - 1, all_tried, all_failed, tried]))
        if subjects is not None:
            own = _attempted(attempts, part)
            expected = totals * tried / all_tried
            scores = np.bincount(subjects[own], residuals[own], len(totals)) - expected
            pvalue = max(pvalue, special.ndtr(-scores.sum() / np.linalg.norm(scores)))
        if pvalue < _LEVEL / len(parts):
            found[condition] = row["no_reading"]
    return sorted(found, key=found.__getitem__, reverse=True)


def _undone(whole: Whole, parts: dict[str, tuple[Part, Row]]) -> list[tuple[float, str, Part]]:
    """List the parts that agree, but would not with each failed attempt as a miss."""
    data, reporting, found = whole.data, whole.among(len(parts) or 1).reporting, []
    if reporting.margin is None:
        return []
    hits = np.zeros(data.n_inputs)
    hits[data.positions] = within_margin(data, reporting.margin)
    for condition, (part, row) in parts.items():
        if row["agreement"] == AGREES and part.inputs is not None:
            share = whole.share_of_attempts(hits, part.inputs)
            if share and share.interval(reporting.confidence)[1] < reporting.share:
                found.append((share.value, condition, part))
    return found
