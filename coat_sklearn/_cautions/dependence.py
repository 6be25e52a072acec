"""Units that are not independent: they drift, follow their neighbours, or share an identifier."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.resistant import centre_and_sd
from coat_sklearn._agreement.verdict import AGREES, DISAGREES
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cautions.screening import Screen
from coat_sklearn._fitted.placed import read_table
from coat_sklearn._inputs.columns import check_lengths, factorize
from coat_sklearn._inputs.suspects import is_identifier_name, is_measured, is_sorted
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import Covariate, ScoreCriterion
from coat_sklearn.strategies._cuts import scan_thresholds

_FALSE_ALARMS = 0.004  # for each kind of finding
_LEAST_LEVELS = 8
_LEAST_CORRELATION = 0.2
_LEAST_DESIGN_EFFECT = 1.5
_FIRM_CORRELATION = 0.5  # a design effect of 3
_FIRM_SHARE = 0.2  # of the variance, between the values of a column without a telling name
_LEAST_FOR_DRIFT = 10
_WAVES = 4
_FIFTHS = "first", "second", "third", "fourth", "last"
_LEAST_CHANGE = 0.4  # SDs
_WIDENING = 1.25  # of the limits, from which a drift matters


class Identifier(NamedTuple):
    """A `column` whose `n_values` recur. It is `firm` if they surely mark dependent units."""

    firm: bool
    named: bool
    effect: float
    column: str
    n_values: int


class Dependence(NamedTuple):
    """Whether the bias `drifts`, the neighbours' `correlation` (0: none), and an `identifier`.

    Neither of the first two is found if the few `blocks` of an unused column explain it.
    """

    drifts: bool
    correlation: float
    blocks: str | None
    identifier: Identifier | None

    @property
    def firm(self) -> bool:
        """Whether the evidence of dependence, and its size, are beyond question."""
        by_column = self.identifier is not None and self.identifier.firm
        return by_column or self.correlation >= _FIRM_CORRELATION


def find_dependence(screen: Screen, identifiers: Any, errors: IntArray) -> Dependence:
    """Examine the units in the order of the input, without the rows of gross `errors`."""
    order, rows = _units_in_order(screen)
    scores = screen.unit_scores(screen.leaves, errors)[order]
    drifts, correlation, blocks = False, 0.0, None
    # The order of a table that was sorted by its readings says nothing of time.
    readings = [values for values in screen.readings[:2] if values is not None]
    keys = *readings, np.mean(readings, axis=0), screen.differences, np.abs(screen.differences)
    if not any(is_sorted(values[rows]) for values in keys):
        drifts, correlation = _serial(scores)
        # The tree can follow a covariate that the rows are sorted by.
        drifts = drifts and not any(is_sorted(values[rows], 5) for values in screen.matrix)
    if (drifts or correlation) and (blocks := _blocks(screen, identifiers, rows, scores)):
        drifts, correlation = False, 0.0
    columns = list(_candidates(screen, identifiers, rows))
    if not columns:
        return Dependence(drifts, correlation, blocks, None)
    # A coarse tree takes real steps out, and is too small to learn the identifier itself.
    few = [
        j
        for j, f in enumerate(screen.features)
        if f.kind != "unordered" or len(f.categories) < _LEAST_LEVELS
    ]
    scores = screen.unit_scores(screen.route(screen.grow(few, 4)), errors)[order]
    if drifts:
        scores = _without_waves(scores)[1]
    serial = drifts or correlation > 0
    found = [_as_identifier(column, scores, serial, len(columns)) for column in columns]
    return Dependence(drifts, correlation, blocks, max(filter(None, found), default=None))


class Drift(NamedTuple):
    """The `change` of the bias between the fifths of the units that differ most."""

    change: float
    early: str
    late: str
    matters: bool


def measure_drift(screen: Screen, run: Run, errors: IntArray) -> Drift | None:
    """Measure a drift that was found, without the rows of gross `errors`; None if it is slight.

    It matters if it widens the limits by a quarter, or if the verdicts on the whole study and on
    those two fifths contradict each other.
    """
    data = screen.data
    fifths = list(map(np.sort, np.array_split(_units_in_order(screen)[0], len(_FIFTHS))))
    if data.subjects is not None:
        fifths = list(map(data.subjects.rows_of, fifths))
    biases = [centre_and_sd(screen.differences[rows], 0)[0] for rows in fifths]
    early, late = sorted([int(np.argmin(biases)), int(np.argmax(biases))])
    change = biases[late] - biases[early]
    deviations = screen.deviations(screen.leaves, errors)
    steady = np.concatenate([deviations[rows] - deviations[rows].mean() for rows in fifths])
    verdicts = set(map(run.verdict, [data, data.take(fifths[early]), data.take(fifths[late])]))
    matters = deviations.std() >= _WIDENING * steady.std() or {AGREES, DISAGREES} <= verdicts
    if not matters and abs(change) < _LEAST_CHANGE * np.delete(screen.differences, errors).std():
        return None
    return Drift(change, _FIFTHS[early], _FIFTHS[late], bool(matters))


def _units_in_order(screen: Screen) -> tuple[IntArray, IntArray]:
    """List the units as the input has them, and a row of each."""
    positions, subjects = screen.data.positions, screen.data.subjects
    if subjects is None:
        order = positions.argsort(kind="stable")
        return order, order
    order = np.minimum.reduceat(positions, subjects.starts).argsort(kind="stable")
    return order, subjects.starts[order]


def _serial(scores: FloatArray) -> tuple[bool, float]:
    """Tell whether the scores drift; if not, give the clear correlation of neighbours."""
    return (True, 0.0) if _drifts(scores) else (False, _clear_correlation(scores))


def _blocks(screen: Screen, identifiers: Any, rows: IntArray, scores: FloatArray) -> str | None:
    """Name an unused column, such as the site, within whose few blocks the rows are independent."""
    for name, values, _ in _columns(screen, identifiers):
        if any(name == feature.name for feature in screen.features):
            continue
        codes, distinct = pd.factorize(values[rows], use_na_sentinel=False)
        if len(distinct) < _LEAST_LEVELS and _in_blocks(codes):
            means = np.bincount(codes, scores) / np.bincount(codes)
            if not any(_serial(scores - means[codes])):
                return name
    return None


def _correlation(scores: FloatArray) -> float:
    return float(scores[1:] @ scores[:-1] / (scores @ scores or 1))


def _clear_correlation(scores: FloatArray) -> float:
    """Give the correlation of neighbours, or 0 if it is small or may be chance."""
    by_chance = -special.ndtri(_FALSE_ALARMS / 4) / math.sqrt(len(scores))
    correlation = _correlation(scores)
    return correlation if correlation >= max(_LEAST_CORRELATION, by_chance) else 0.0


def _without_waves(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give the sums of squares of the slowest cosine waves, and what those leave."""
    n = len(scores)
    phases = np.outer(np.arange(1, 1 + min(_WAVES, n // _LEAST_FOR_DRIFT)), np.arange(n) + 0.5)
    waves = np.cos(math.pi / n * phases) * math.sqrt(2 / n)
    sizes = waves @ scores
    return sizes**2, scores - scores.mean() - sizes @ waves


def _drifts(scores: FloatArray) -> bool:
    """Tell whether the level changes slowly, with independent noise around it."""
    squares, left = _without_waves(scores)
    if not len(squares) or not left.any() or _clear_correlation(left):
        return False
    if squares.sum() < _LEAST_CORRELATION**2 * (scores @ scores):
        return False
    df = len(scores) - 1 - len(squares)
    correlation = max(_correlation(left), 0)
    noise = left @ left / df * (1 + correlation) / (1 - correlation)
    steady = special.fdtrc(1, df, squares[0] / noise)
    winding = special.fdtrc(len(squares), df, squares.mean() / noise)
    return bool(min(steady, winding) < _FALSE_ALARMS / 2)


class _Column(NamedTuple):
    """A column with recurring values, which `codes` numbers for each unit; -1 is a gap."""

    name: str
    codes: IntArray
    ordered: bool
    named: bool
    in_blocks: bool


def _candidates(screen: Screen, identifiers: Any, rows: IntArray) -> Iterator[_Column]:
    """Yield the columns that could say who or what was measured."""
    subjects = screen.data.subjects
    for name, all_values, ordered in _columns(screen, identifiers):
        if subjects is not None and subjects.changes(all_values).any():
            continue
        values = all_values[rows]
        named = subjects is None and is_identifier_name(name)
        codes, distinct = pd.factorize(values, sort=True)
        n = np.count_nonzero(codes >= 0)
        least, most = (3, n - 1) if named else (_LEAST_LEVELS, 0.6 * n)
        if not least <= len(distinct) <= most:
            continue
        in_blocks = _in_blocks(codes)
        counts = np.bincount(codes[codes >= 0])
        if named or not (ordered and is_measured(distinct, counts, in_blocks)):
            # Blocks of numbers in no order are labels, not the steps of a sorted quantity.
            is_scale = ordered and (is_sorted(values) or not in_blocks)
            yield _Column(name, codes, is_scale, named, in_blocks)


def _in_blocks(codes: IntArray) -> bool:
    return bool(np.count_nonzero(np.diff(codes)) < 1.2 * (codes.max() + 1))


def _columns(screen: Screen, identifiers: Any) -> Iterator[tuple[str, FloatArray, bool]]:
    """Yield each covariate and further column: its name, its values, and whether they are sizes."""
    for feature, values in zip(screen.features, screen.matrix, strict=True):
        yield feature.name, values, feature.kind != "unordered"
    table = read_table(identifiers, screen.data.n_rows)
    check_lengths(y=screen.data.n_rows, identifiers=table.n_rows)
    for name, column in zip(table.names, table.columns, strict=True):
        codes, labels = factorize(pd.Series(column))
        numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
        # A measurement may have a few cells such as "<5".
        ordered = bool(numbers.notna().mean() > 0.8) and not is_identifier_name(name)
        values = numbers.to_numpy(dtype=float) if ordered else np.arange(len(labels))
        yield name, np.append(values, np.nan)[codes[screen.data.positions]], ordered


def _as_identifier(
    column: _Column, scores: FloatArray, serial: bool, n_columns: int
) -> Identifier | None:
    # In a time series, any slow variable's values mark rows that are alike.
    if serial and not (column.named or column.in_blocks):
        return None
    known = column.codes >= 0
    n_values = int(column.codes.max()) + 1
    # Where neighbours are alike beyond what the covariates explain, blocks need no more proof.
    suspected = column.named or (serial and not column.ordered)
    effect, pvalue = _design_effect(scores[known], column.codes[known], column.ordered, suspected)
    level = _FALSE_ALARMS if column.named else _FALSE_ALARMS / n_columns
    if effect < _LEAST_DESIGN_EFFECT or pvalue >= level:
        # A few sites or devices that do not differ do no harm.
        if column.named and n_values >= _LEAST_LEVELS:
            return Identifier(False, True, 0.0, column.name, n_values)
        return None
    share = (effect - 1) / (effect - 1 + np.count_nonzero(known) / n_values)
    firm = column.named or (column.in_blocks and share >= _FIRM_SHARE)
    return Identifier(bool(firm), column.named, effect, column.name, n_values)


def _design_effect(
    scores: FloatArray, codes: IntArray, ordered: bool, suspected: bool
) -> tuple[float, float]:
    """Give how much rougher the values' means are than chance allows, and the p-value.

    A real covariate's means follow a curve, or two levels. An identifier's jump about; of a
    `suspected` one they need only differ.
    """
    counts = np.bincount(codes)
    means, df = np.bincount(codes, scores) / counts, len(codes) - len(counts)
    within = np.square(scores - means[codes]).sum() / df
    if not within > 0:
        return 0.0, 1.0
    levels = Outcome(means, counts.astype(np.float64))
    between = levels.variance * levels.n
    if suspected:
        own_df: float = len(counts) - 1
        effect = between / within / own_df
    elif ordered:
        squares = np.diff(means, 2) ** 2 / np.convolve(within / counts, [1, 4, 1], "valid")
        # One step of a real covariate, missed by the tree, disturbs two of these. They overlap,
        # which halves their degrees of freedom.
        own_df = len(squares) / 2
        effect = np.minimum(squares, np.sort(squares)[-3]).mean()
    else:
        criterion = ScoreCriterion(levels, levels.residuals[np.newaxis])
        scan = scan_thresholds(Covariate(0, "numeric", means, levels), criterion, 1)
        own_df = len(counts) - 2
        effect = (between - (0 if scan is None else scan.gains.max())) / within / own_df
    return float(effect), float(special.fdtrc(own_df, df, max(effect, 0)))
