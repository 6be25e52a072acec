"""`Caution`, and the wording of what the screen finds and of attempts that gave no reading."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import LEAST_UNITS
from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.resistant import BULK, IN_THE_TAILS
from coat_sklearn._agreement.verdict import AGREES
from coat_sklearn._analyses.partition import Part, Partition, Row, Whole
from coat_sklearn._cautions.dependence import Dependence, Identifier, find_dependence, measure_drift
from coat_sklearn._cautions.removal import Removal, Run
from coat_sklearn._cautions.screening import MOST_SINGLE, Code, Extremes, Screen, find_extremes
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.messages import Either, Message, Rows, Setting, in_words, listing, quote
from coat_sklearn._inputs.observations import Attempts, Observations
from coat_sklearn._inputs.schema import STACKED_NAMES
from coat_sklearn._inputs.suspects import TRACKS_FROM, reading_correlation
from coat_sklearn._results.checks import LEAST_FOR_QUANTILES
from coat_sklearn._results.formatting import format_count, format_digits, format_share
from coat_sklearn._results.table import rows_of
from coat_sklearn._typing import IntArray

_MOST_NAMED = 8
_FARTHEST = 3
_IF_DEPENDENT = "intervals are too narrow and subgroups may be false"
_LEVEL = 0.025  # over all parts
_LEAST_EXCESS = 0.02  # of the attempts: a large study shows differences that concern nobody


@dataclass(frozen=True)
class Caution:
    """Something in the data that weakens a finding. It prints as its message.

    Attributes
    ----------
    kind : str
        What was found: "outlier", "heavy_tails", "dependent_rows", "drift", "tracks_reading",
        "mixed_subgroup" or "no_reading"; for a line also "unrelated", "tied_reference" or
        "detection_floor".
    message : str
        What it does to the result, and the remedy.
    rows : tuple of int
        The rows concerned, by position from 0.
    columns : tuple of str
        The columns concerned.
    firm : bool
        False for "dependent_rows" that are only suspected, or whose dependence is slight.

    Examples
    --------
    >>> from coat_sklearn import check_data
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> [caution] = check_data(X.assign(copy=y["new"]), y)
    >>> caution.kind, caution.columns
    ('tracks_reading', ('copy',))
    """

    __module__ = "coat_sklearn"

    kind: str
    message: str
    rows: tuple[int, ...] = ()
    columns: tuple[str, ...] = ()
    firm: bool = True

    def __str__(self) -> str:
        return str(self.message)


class Found(NamedTuple):
    """The `cautions`, `notes` that change no answer, and covariates that far rows have `swayed`."""

    cautions: list[Caution]
    notes: list[str]
    swayed: Sequence[str] = ()


def has_dependence(cautions: Iterable[Caution]) -> bool:
    """Tell whether there is firm evidence of dependent rows, which undo every test."""
    return any(caution.kind == "dependent_rows" and caution.firm for caution in cautions)


def examine(
    data: Observations, refit: Refit, run: Run, identifiers: Any, pooled: Sequence[IntArray] = ()
) -> Found:
    """Examine checked rows. The `refit` has their fitted tree or, where none is grown, depth 0.

    `pooled` lists the rows of each level that has a caution of its own.
    """
    if len(refit.design.outcome.differences) < LEAST_UNITS:
        return Found([], [])
    screen = Screen(data, refit)
    extremes = find_extremes(screen, [*pooled, *_small_levels(screen, refit, run)])
    # A run of gross errors has its own caution, and is no sign of dependence.
    errors = np.concatenate([extremes.rows, *(code.rows for code in extremes.codes)])
    dependence = find_dependence(screen, identifiers, errors)
    drift, removal = _drift(screen, dependence, run, errors), Removal(data, refit, run)
    cautions = [
        *_dependence(screen, dependence),
        *drift.cautions,
        *_tracking(screen, refit, run),
        *_extremes(screen, extremes, refit, run, removal),
    ]
    return Found(cautions, drift.notes, removal.lost_covariates)


def _small_levels(screen: Screen, refit: Refit, run: Run) -> list[IntArray]:
    """List the rows of the known groups, and of subgroups of levels, too small for the screen."""
    parts = [np.flatnonzero(inside) for inside in (run.groups or {}).values()]
    if len(nodes := refit.tree.nodes) > 1:
        leaves = refit.leaves(refit.tree)
        splits = {i: nodes[nodes[i].parent].split for i in refit.tree.leaves}
        parts += [np.flatnonzero(leaves == i) for i, by in splits.items() if by and by.cut.left]
    return [rows for rows in parts if LEAST_UNITS <= len(rows) < screen.least_leaf]


def _dependence(screen: Screen, found: Dependence) -> Iterator[Caution]:
    subjects = screen.data.subjects
    n = len(screen.differences if subjects is None else subjects)
    units = f"{n} pairs" if subjects is None else f"{n} subjects"
    if found.identifier is not None:
        message = _shared_values(found.identifier, units, found.firm)
        yield Caution("dependent_rows", message, (), (found.identifier.column,), found.firm)
    elif found.correlation:
        worth = max(1, round(n * (1 - found.correlation) / (1 + found.correlation)))
        message = Message(
            f"Neighbouring rows are correlated ({found.correlation:.2f}): the {units} are worth "
            f"about {worth} independent ones, so {_IF_DEPENDENT}. Name the recordings with ",
            Setting("subject"),
            ", or keep only rows that lie far apart.",
        )
        yield Caution("dependent_rows", message, firm=found.firm)


def _shared_values(identifier: Identifier, units: str, firm: bool) -> Message:
    alike = ", whose rows are alike" if identifier.effect else ""
    effect = _IF_DEPENDENT if firm else "intervals may be too narrow"
    return Message(
        f"The {units} share {identifier.n_values} values of {quote(identifier.column)}{alike}. "
        f"If it says who or what was measured, {effect}: pass ",
        Either("it as subject=", Setting("subject", identifier.column)),
        ".",
    )


def _drift(screen: Screen, found: Dependence, run: Run, errors: IntArray) -> Found:
    """Word a bias that changes over the rows: a caution if it changes the answer, else a note."""
    if found.blocks is not None:
        said = f"The bias differs by {quote(found.blocks)}, by which the rows are sorted."
        return Found([], [Message(said, _remedy_by_column(run, "it", "its values"))])
    drift = measure_drift(screen, run, errors) if found.drifts else None
    if drift is None:
        return Found([], [])
    said = (
        f"The bias {'rises' if drift.change > 0 else 'falls'} by "
        f"{format_digits(abs(drift.change), 2)} from the {drift.early} fifth of the rows to the "
        f"{drift.late}. If they are in order of time, a method drifts"
    )
    if not drift.matters:
        return Found([], [f"{said}."])
    remedy = _remedy_by_column(run, "the period", "the periods")
    message = Message(said, ", and the result does not hold throughout.", remedy)
    return Found([Caution("drift", message)], [])


def _remedy_by_column(run: Run, column: str, parts: str) -> Message:
    if run.parted_by is None:
        return Message(f" Analyse {parts} apart.")
    return Message(f" Add {column} to ", Either("the covariates", Setting(run.parted_by)), ".")


def _tracking(screen: Screen, refit: Refit, run: Run) -> Iterator[Caution]:
    first, second = screen.data.readings[:2]
    if second is None:
        return
    rows = screen.data.positions.argsort(kind="stable")
    found = {
        feature.name: reading_correlation(values[rows], first[rows], second[rows])
        for feature, values in zip(screen.features, screen.matrix, strict=True)
        if feature.kind != "unordered"
    }
    names = [name for name, correlation in found.items() if correlation >= TRACKS_FROM]
    if not names:
        return
    verb, it = ("tracks", "it") if len(names) == 1 else ("track", "them")
    message = Message(
        f"{listing(names)} {verb} a reading (rank correlation {max(found.values()):.2f}). If "
        f"derived from one, leave {it} out: subgroups would seem to agree better than they do."
    )
    can_slope = screen.data.replicates != "unpaired" and refit.growth.margin is None
    if can_slope and run.limits != "regression":
        advice = " For a trend over the readings, use "
        message = Message(message, advice, Setting("limits", "regression"), ".")
    yield Caution("tracks_reading", message, columns=tuple(names))


def _extremes(
    screen: Screen, found: Extremes, refit: Refit, run: Run, removal: Removal
) -> Iterator[Caution]:
    """Word the far rows that change the answer, the largest errors first."""
    data = screen.data
    methods = tuple(name for name in data.readings.comparison[:2] if name is not None)
    lots = []
    if found.codes:
        rows = np.unique(np.concatenate([code.rows for code in found.codes]))
        lots.append((rows, "them", partial(_codes, data, found.codes)))
    if len(found.subjects):
        rows = refit.design.rows_of(found.subjects)
        them = "that subject" if len(found.subjects) == 1 else "those subjects"
        lots.append((rows, them, partial(_subjects, screen, found.subjects, rows)))
    # Many far rows may be how the device fails, which a tree on the misses is there to find.
    seeks_misses, many = refit.growth.margin is not None, len(found.rows) > MOST_SINGLE
    remedy = _remedy_for_tails(data, refit, run, removal.grows_tree)
    if len(found.rows) and not (many and seeks_misses):
        offered = remedy if many and removal.grows_tree and not len(found.tails) else ""
        them = "it" if len(found.rows) == 1 else "them"
        lots.append((found.rows, them, partial(_outliers, data, found.rows, offered)))
    lots.sort(key=lambda lot: -np.square(screen.distances[lot[0]]).sum())
    for rows, them, word in lots:
        if effect := removal.leave_out(rows, them):
            yield Caution("outlier", word(effect), _positions(data, rows), methods)
    allows_for_tails = seeks_misses or run.limits == "quantile"
    if len(found.tails) and not allows_for_tails and removal.matters(found.tails):
        message = Message(
            f"Heavy tails may distort the limits: {len(found.tails)} differences lie far out, "
            "above all in ",
            Rows(np.unique(data.positions[found.tails[:_FARTHEST]])),
            ".",
            remedy,
        )
        yield Caution("heavy_tails", message, _positions(data, found.tails), methods)


def _positions(data: Observations, rows: IntArray) -> tuple[int, ...]:
    return tuple(np.unique(data.positions[rows]).tolist())


def _codes(data: Observations, codes: list[Code], effect: str) -> Message:
    found, settings, texts = [], [], []
    units = "rows" if data.replicates == "unpaired" else "pairs"
    for method, value, rows in codes[:_MOST_NAMED]:
        name, text = data.readings.comparison[method], f"{value:.10g}"
        which = "A device's reading" if name in STACKED_NAMES and not method else quote(name)
        found.append(f"{which} is {text} in {len(rows)} {units}")
        settings.append(f"{name}={text}")
        texts.append(text)
    values = in_words(list(dict.fromkeys(texts)), "or")
    return Message(
        f"{in_words(found)}. {effect} If {values} means no reading, ",
        Either("set them to NaN", Message("pass ", Setting("na", settings))),
        ".",
    )


def _subjects(screen: Screen, subjects: IntArray, rows: IntArray, effect: str) -> Message:
    labels = [plain_label(screen.data.labels[i]) for i in subjects]
    who = (
        f"Subject {listing(labels)} lies" if len(labels) == 1 else f"Subjects {listing(labels)} lie"
    )
    n_far = np.count_nonzero(screen.distances[rows] > IN_THE_TAILS)
    excluded = Setting("exclude", [f"subject={label}" for label in labels])
    return Message(
        f"{who} far out in {n_far} of {len(rows)} pairs. {effect} Check the records",
        Either("", Message("; if wrong, pass ", excluded)),
        ".",
    )


def _outliers(data: Observations, rows: IntArray, remedy: str, effect: str) -> Message:
    if len(rows) > _MOST_NAMED:
        named = Rows(np.unique(data.positions[rows[:_FARTHEST]]))
        where = Message(f"{len(rows)} pairs, above all ", named)
    else:
        where = Message(Rows(np.unique(data.positions[rows])))
    found = Message("The difference lies far out in ", where, ".")
    if len(rows) > max(_MOST_NAMED, (1 - BULK) * len(data.differences)):
        return Message(found, " So many are hardly errors: seek a covariate that sets them apart.")
    excluded = Either("", Message("; if wrong, use ", Setting("exclude")))
    return Message(found, f" {effect} Check the records", excluded, ".", remedy)


def _remedy_for_tails(data: Observations, refit: Refit, run: Run, grows_tree: bool) -> str:
    paired = data.replicates != "unpaired"
    if grows_tree and paired:
        flag = Message(Setting("estimator", "margin"))
        if run.reporting.margin is None:
            flag = Message(flag, " with ", Setting("margin"))
        if run.limits == "regression":
            flag = Message(flag, " in place of ", Setting("limits", "regression"))
        return Message(" Try ", Either("MarginAgreement", flag), ".")
    is_plain = not (refit.tree.features or run.groups) and run.limits == "normal"
    if is_plain and paired and len(data.differences) >= LEAST_FOR_QUANTILES:
        return Message(" Try ", Setting("limits", "quantile"), ".")
    return ""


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
            each.conditions, each.parts, rows_of(each.table), strict=True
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
