"""`Caution`, and the wording of what the screen finds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import LEAST_UNITS
from coat_sklearn._agreement.resistant import BULK, centre_and_sd
from coat_sklearn._cautions.dependence import Identifier, find_dependence, units_in_order
from coat_sklearn._cautions.extremes import MOST_SINGLE, Code, Extremes, find_extremes
from coat_sklearn._cautions.removal import Removal, Run
from coat_sklearn._cautions.screening import Screen
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.labels import plain_label
from coat_sklearn._inputs.messages import (
    Either,
    Message,
    Rows,
    Setting,
    in_words,
    listing,
    quote,
)
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.schema import STACKED_NAMES
from coat_sklearn._inputs.suspects import TRACKS_FROM, reading_correlation
from coat_sklearn._results.checks import LEAST_FOR_QUANTILES
from coat_sklearn._results.formatting import format_digits
from coat_sklearn._typing import IntArray

_MOST_NAMED = 8
_FARTHEST = 3
_LEAST_DRIFT = 0.4  # SDs: either end then moves the limits by 5% of their width
_FIFTHS = "first", "second", "third", "fourth", "last"


@dataclass(frozen=True)
class Caution:
    """Something in the data that weakens a finding. It prints as its message.

    Attributes
    ----------
    kind : str
        What was found: "outlier", "heavy_tails", "dependent_rows", "drift", "tracks_reading"
        or "mixed_subgroup".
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


def has_dependence(cautions: Iterable[Caution]) -> bool:
    """Tell whether there is firm evidence of dependent rows, which undo every test."""
    return any(caution.kind == "dependent_rows" and caution.firm for caution in cautions)


def find_cautions(
    data: Observations, refit: Refit, run: Run, identifiers: Any, pooled: Sequence[IntArray] = ()
) -> list[Caution]:
    """Examine checked rows. The `refit` has their fitted tree or, where none is grown, depth 0.

    `pooled` lists the rows of each level that has a caution of its own.
    """
    if len(refit.design.outcome.differences) < LEAST_UNITS:
        return []
    screen = Screen(data, refit)
    extremes = find_extremes(screen, [*pooled, *_small_levels(screen, refit, run)])
    # A run of gross errors has its own caution, and is no sign of dependence.
    errors = np.concatenate([extremes.rows, *(code.rows for code in extremes.codes)])
    return [
        *_dependence(screen, refit, identifiers, errors),
        *_tracking(screen, refit, run),
        *_extremes(screen, extremes, refit, run),
    ]


def _small_levels(screen: Screen, refit: Refit, run: Run) -> list[IntArray]:
    """List the rows of the known groups, and of subgroups of levels, too small for the screen."""
    parts = [np.flatnonzero(inside) for inside in (run.groups or {}).values()]
    if len(nodes := refit.tree.nodes) > 1:
        leaves = refit.leaves(refit.tree)
        splits = {i: nodes[nodes[i].parent].split for i in refit.tree.leaves}
        parts += [np.flatnonzero(leaves == i) for i, by in splits.items() if by and by.cut.left]
    return [rows for rows in parts if LEAST_UNITS <= len(rows) < screen.least_leaf]


def _dependence(
    screen: Screen, refit: Refit, identifiers: Any, errors: IntArray
) -> Iterator[Caution]:
    found, subjects = find_dependence(screen, identifiers, errors), screen.data.subjects
    n = len(screen.differences if subjects is None else subjects)
    units = f"{n} pairs" if subjects is None else f"{n} subjects"
    if found.identifier is not None:
        message = _shared_values(found.identifier, units, found.firm)
        yield Caution("dependent_rows", message, (), (found.identifier.column,), found.firm)
    elif found.correlation:
        worth = max(1, round(n * (1 - found.correlation) / (1 + found.correlation)))
        message = Message(
            f"Neighbouring rows are correlated ({found.correlation:.2f}), as in a time series: "
            f"these {units} are worth about {worth} independent ones. So the intervals are too "
            "narrow, and subgroups may be false. Name the subjects or the independent recordings "
            "with ",
            Setting("subject"),
            ", or keep only rows that lie far apart.",
        )
        yield Caution("dependent_rows", message, firm=found.firm)
    if found.drifts:
        yield from _drift(screen, refit.design.point_estimate().sd)


def _shared_values(identifier: Identifier, units: str, firm: bool) -> Message:
    found = f"The {units} share {identifier.n_values} values of {quote(identifier.column)}"
    if identifier.effect:
        found += ", and those with the same value are alike"
    remedy = Either("pass it as subject=", Message("pass ", Setting("subject", identifier.column)))
    if firm:
        return Message(
            f"{found}. They are analysed as independent, so the intervals are too narrow, and "
            "subgroups may be false. If that column says who or what was measured, ",
            remedy,
            ".",
        )
    return Message(
        f"{found}. If that column says who or what was measured, the intervals may be too narrow: ",
        remedy,
        ".",
    )


def _drift(screen: Screen, sd: float) -> Iterator[Caution]:
    """Name the two fifths of the units that differ most, if that is much beside the `sd`."""
    subjects, values = screen.data.subjects, screen.differences
    if subjects is not None:
        values = subjects.means(values)
    fifths = np.array_split(values[units_in_order(screen)[0]], len(_FIFTHS))
    biases = [centre_and_sd(fifth, 0)[0] for fifth in fifths]
    early, late = sorted([int(np.argmin(biases)), int(np.argmax(biases))])
    change = biases[late] - biases[early]
    if abs(change) >= _LEAST_DRIFT * sd:
        message = Message(
            f"The bias drifts over the rows: it {'rises' if change > 0 else 'falls'} by "
            f"{format_digits(abs(change), 2)} from the {_FIFTHS[early]} fifth to the "
            f"{_FIFTHS[late]}. Offer the time or the run to a tree, as a covariate."
        )
        yield Caution("drift", message)


def _tracking(screen: Screen, refit: Refit, run: Run) -> Iterator[Caution]:
    first, second = screen.data.readings[:2]
    if second is None:
        return
    found = {
        feature.name: reading_correlation(values, first, second)
        for feature, values in zip(screen.features, screen.matrix, strict=True)
        if feature.kind != "unordered"
    }
    names = [name for name, correlation in found.items() if correlation >= TRACKS_FROM]
    if not names:
        return
    verb, it = ("tracks", "it") if len(names) == 1 else ("track", "them")
    message = Message(
        f"{listing(names)} {verb} a reading (rank correlation up to {max(found.values()):.2f}). "
        f"Splitting on {it} selects on that method's error, and makes subgroups seem to agree. "
        f"Leave {it} out."
    )
    can_slope = screen.data.replicates != "unpaired" and refit.growth.margin is None
    if can_slope and run.limits != "regression":
        advice = " For agreement that changes with the size of the measurement, use "
        message = Message(message, advice, Setting("limits", "regression"), ".")
    yield Caution("tracks_reading", message, columns=tuple(names))


def _extremes(screen: Screen, found: Extremes, refit: Refit, run: Run) -> Iterator[Caution]:
    """Word the far rows that change the answer, the largest errors first."""
    data = screen.data
    methods = tuple(name for name in data.readings.comparison[:2] if name is not None)
    removal = Removal(data, refit, run)
    lots = []
    if found.codes:
        rows = np.unique(np.concatenate([code.rows for code in found.codes]))
        lots.append((rows, partial(_codes, data, found.codes)))
    if len(found.subjects):
        lots.append(
            (refit.design.rows_of(found.subjects), partial(_subjects, screen, found.subjects))
        )
    # Many far rows may be how the device fails, which a tree on the misses is there to find.
    seeks_misses, many = refit.growth.margin is not None, len(found.rows) > MOST_SINGLE
    remedy = _remedy_for_tails(data, refit, run, removal.grows_tree)
    if len(found.rows) and not (many and seeks_misses):
        offered = remedy if many and removal.grows_tree and not len(found.tails) else ""
        lots.append((found.rows, partial(_outliers, data, found.rows, offered)))
    for rows, word in sorted(lots, key=lambda lot: -np.square(screen.distances[lot[0]]).sum()):
        if effect := removal.leave_out(rows):
            yield Caution("outlier", word(effect), _positions(data, rows), methods)
    allows_for_tails = seeks_misses or run.limits == "quantile"
    if len(found.tails) and not allows_for_tails and removal.matters(found.tails):
        message = Message(
            f"The differences have heavy tails, so normal limits may mislead: {len(found.tails)} "
            "lie far out, above all ",
            Rows(np.unique(data.positions[found.tails[:_FARTHEST]])),
            ".",
            remedy,
        )
        yield Caution("heavy_tails", message, _positions(data, found.tails), methods)


def _positions(data: Observations, rows: IntArray) -> tuple[int, ...]:
    return tuple(np.unique(data.positions[rows]).tolist())


def _codes(data: Observations, codes: list[Code], effect: str) -> Message:
    found, settings = [], []
    units = "pairs" if data.readings.comparison.m1 in STACKED_NAMES else "rows"
    for method, value, rows in codes[:_MOST_NAMED]:
        name, text = data.readings.comparison[method], f"{value:.10g}"
        found.append(f"{quote(name)} is {text} in {len(rows)} {units}")
        settings.append(f"{name}={text}")
    return Message(
        f"{in_words(found)}, likely a code for no reading. {effect} If so, ",
        Either("set them to NaN", Message("pass ", Setting("na", settings))),
        ".",
    )


def _subjects(screen: Screen, subjects: IntArray, effect: str) -> Message:
    data = screen.data
    assert data.subjects is not None
    labels = [plain_label(data.labels[i]) for i in subjects]
    one = len(labels) == 1
    values = [screen.residuals.values[data.subjects.rows_of(i[np.newaxis])] for i in subjects]
    if all(abs(own.mean()) < own.std() for own in values):
        found = f"{'varies' if one else 'vary'} far more than the others"
    else:
        found = f"{'lies' if one else 'lie'} far from the others"
    excluded = Setting("exclude", [f"subject={label}" for label in labels])
    return Message(
        f"{'Subject' if one else 'Subjects'} {listing(labels)} {found}. {effect} Check the records",
        Either("", Message("; ", excluded, " leaves them out")),
        ".",
    )


def _outliers(data: Observations, rows: IntArray, remedy: str, effect: str) -> Message:
    if len(rows) > _MOST_NAMED:
        named = Rows(np.unique(data.positions[rows[:_FARTHEST]]))
        where = Message(f"{len(rows)} rows, above all ", named)
    else:
        where = Message(Rows(np.unique(data.positions[rows])))
    found = Message("The difference lies far from the others in ", where, ".")
    if len(rows) > max(_MOST_NAMED, (1 - BULK) * len(data.differences)):
        return Message(found, " So many are hardly errors: seek a covariate that sets them apart.")
    excluded = Either("", Message("; ", Setting("exclude"), " leaves rows out"))
    return Message(found, f" {effect} Check the records", excluded, ".", remedy)


def _remedy_for_tails(data: Observations, refit: Refit, run: Run, grows_tree: bool) -> str:
    paired = data.replicates != "unpaired"
    if grows_tree and paired:
        flag = Message(Setting("estimator", "margin"))
        if run.reporting.margin is None:
            flag = Message(flag, " with ", Setting("margin"))
        if run.limits == "regression":
            flag = Message(flag, " in place of ", Setting("limits", "regression"))
        return Message(
            " To find where pairs miss a margin, use ", Either("MarginAgreement", flag), "."
        )
    is_plain = not (refit.tree.features or run.groups) and run.limits == "normal"
    if is_plain and paired and len(data.differences) >= LEAST_FOR_QUANTILES:
        return Message(" Try ", Setting("limits", "quantile"), ".")
    return ""
