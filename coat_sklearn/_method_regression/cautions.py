"""What a line assumes, and what undoes or changes it: no relation, ties, limits and outliers."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.limits import normal_quantile, t_quantile
from coat_sklearn._agreement.lines import Regression
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.messages import Either, Message, Rows, Setting, in_words, quote
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.rounding import merge_rounding, slack
from coat_sklearn._method_regression.deming import Lines
from coat_sklearn._method_regression.fits import (
    BY_RANKS,
    LEAST_UNITS,
    Fit,
    Pairs,
    jackknife_covariance,
)
from coat_sklearn._method_regression.passing_bablok import assumed_sd, median_line
from coat_sklearn._results.checks import Check
from coat_sklearn._results.formatting import format_digits, format_pvalue
from coat_sklearn._typing import BoolArray, FloatArray

AT_A_LIMIT = Check(math.nan, "Linearity was not checked: readings held at a limit bend any line.")
UNRELATED = Check(math.nan, "Linearity was not checked, since the readings may be unrelated.")
_NEIGHBOURS = 5
_BY_CHANCE = 0.01
_FAR = 6  # robust SDs
_LEVEL = 0.99  # of the interval that the other pairs give, and that the line must leave
_HARMFUL = 0.5  # standard errors: a 95% interval that is off by this much holds in 92%
Line = tuple[float, float]  # the intercept and the slope
_Fitted = TypeVar("_Fitted")


class Levels(NamedTuple):
    """A `method` (0 is M1) with only `n_values`, and its `surplus` of ties over the other's."""

    method: int
    n_values: int
    surplus: float


def find_levels(pairs: Pairs, heights: FloatArray) -> Levels | None:
    """Find a method whose values are few, and lie further apart than the errors reach.

    Rounding ties the readings of both methods, or leaves steps that are small beside the errors.
    """
    counted = [np.unique(values, return_counts=True) for values in (pairs.y, pairs.x)]
    in_both = _ties(np.unique(pairs.x + 1j * pairs.y, return_counts=True)[1])
    ties = [_ties(counts) - in_both for _, counts in counted]
    method = int(ties[1] >= ties[0])
    values, counts = counted[method]
    are_few = np.median(counts) >= 2 and ties[method] > 2 * ties[1 - method]
    if are_few and np.median(np.diff(values)) > stats.median_abs_deviation(heights, scale="normal"):
        return Levels(method, len(values), ties[method] - ties[1 - method])
    return None


def find_limits(pairs: Pairs, levels: Levels | None) -> Iterator[tuple[int, str, float]]:
    """Yield the method (0 is M1), end and value of each extreme reading that recurs too often."""
    for method, readings in enumerate((pairs.y, pairs.x)):
        if levels is not None and levels.method == method:
            continue
        values, counts = np.unique(readings, return_counts=True)
        for end, step in ("lowest", 1), ("highest", -1):
            value, beside, opposite = values[::step][[0, 1, -1]]
            if abs(value - beside) > abs(beside - opposite):  # a missing code, which is an outlier
                continue
            own, usual = counts[::step][0], counts[::step][1 : 1 + _NEIGHBOURS].mean()
            if own > 2 * usual and stats.poisson.sf(own - 1, usual) < _BY_CHANCE:
                yield method, end, float(value)


def _ties(counts: FloatArray) -> float:
    return float(counts @ (counts - 1.0) / 2)


class Residuals:
    """The pairs' heights above a line, and their `places` along it, as ranks about 0.

    `ratio` is the error ratio. With it, a pair's place is free of its residual.
    Assigned `levels` have no error, and are the places.
    """

    def __init__(
        self, pairs: Pairs, intercept: float, slope: float, ratio: float, levels: Levels | None
    ) -> None:
        self.pairs = pairs
        self.heights = pairs.heights(intercept, slope)
        share = ratio * slope / (1 + ratio * slope) if levels is None else 1 - levels.method
        along = (1 - share) * pairs.x + share * pairs.y
        self.along = merge_rounding(along, pairs.room + pairs.errors)
        self.places = (stats.rankdata(self.along) - 0.5) / len(pairs.x) - 0.5

    @property
    def suit_cusum(self) -> bool:
        """Whether the pairs are independent, and not rounded into steps that look like a bend."""
        x, y, errors = self.pairs[:3]
        most_equal = np.unique(merge_rounding(y - x, errors), return_counts=True)[1].max()
        return self.pairs.subjects is None and most_equal <= 2 + len(x) / 10

    @property
    def look_normal(self) -> bool:
        """Whether the check of normality passes, for independent pairs."""
        return not examine_normality(IndependentPairs(self.heights)).pvalue < CHECK_LEVEL

    def cusum_pvalue(self) -> float:
        """Test whether the points above and below the line mingle (Passing and Bablok, 1983)."""
        above, below = self.heights > 0, self.heights < 0
        n_above, n_below = int(above.sum()), int(below.sum())
        if not (n_above and n_below):
            return math.nan
        scores = (above * n_below - below * n_above) / math.sqrt(n_above * n_below)
        # Points in one place have no order, and enter the sum together.
        sums = np.bincount(np.unique(self.places, return_inverse=True)[1], scores).cumsum()
        return float(special.kolmogorov(np.abs(sums).max() / math.sqrt(n_below + 1)))

    def bend_pvalue(self) -> float:
        """Test whether the residuals follow a parabola, whatever the line and their spread."""
        straight = Regression(self.along)
        bend, left = (v - straight.fit(v)[1] for v in (self.places**2, self.heights))
        scores = self.pairs.units.sums(bend * self.pairs.snap(left, self.pairs.errors))
        if np.ptp(bend) < 1e-9 or np.ptp(scores) == 0:
            return math.nan
        statistic = abs(scores.sum()) / np.hypot.reduce(scores)
        return float(2 * special.stdtr(len(scores) - 2, -statistic))

    def spread_pvalue(self) -> float:
        """Test whether the residuals' sizes change along the line."""
        sizes = np.abs(self.heights)
        if np.ptp(sizes) <= 1e-9 * sizes.max():
            return math.nan
        return Regression(self.places, None, self.pairs.subjects).slope_pvalue(sizes / sizes.max())


def check_linearity(residuals: Residuals, by_cusum: bool) -> Check:
    """Check that the relation is straight."""
    pvalue = residuals.cusum_pvalue() if by_cusum else residuals.bend_pvalue()
    if math.isnan(pvalue):
        return Check(
            pvalue, "Linearity could not be checked: too few levels, or pairs off the line."
        )
    found = f"{'cusum test' if by_cusum else 'test of curvature'}, {format_pvalue(pvalue)}"
    if pvalue >= CHECK_LEVEL:
        return Check(pvalue, f"There is no sign that the relation bends ({found}).")
    return Check(
        pvalue,
        f"The relation bends ({found}), so the line may misstate the bias at a given level. "
        "Fit the part of the range that is straight.",
    )


def check_spread(residuals: Residuals, remedy: str) -> Check:
    """Check that the errors have one SD over the range."""
    pvalue = residuals.spread_pvalue()
    if math.isnan(pvalue):
        return Check(pvalue, "The spread could not be checked: the residuals do not vary.")
    found = format_pvalue(pvalue)
    if pvalue >= CHECK_LEVEL:
        return Check(pvalue, f"There is no sign that the spread changes along the line ({found}).")
    return Check(pvalue, Message(f"The spread changes along the line ({found}). ", remedy))


class LineCaution(Message):
    """A sentence, as a line's cautions have always been, with the attributes of a `Caution`."""

    kind: str
    rows: tuple[int, ...]
    columns: tuple[str, ...]

    @classmethod
    def of(cls, kind: str, *parts: Any, rows: Any = (), columns: Any = ()) -> "LineCaution":
        """Join the parts of a message."""
        caution = cls(*parts)
        caution.kind, caution.rows, caution.columns = kind, tuple(map(int, rows)), tuple(columns)
        return caution

    @property
    def message(self) -> str:
        """The sentence."""
        return self


def relation_cautions(pairs: Pairs, data: Observations) -> list[LineCaution]:
    """Say if the readings are not shown to rise together, and refuse them if they fall.

    Unrelated readings give a line too, whose slope is only the ratio of their spreads.
    """
    x, y = stats.rankdata(pairs.x), stats.rankdata(pairs.y)
    correlation, names = np.corrcoef(x, y)[0, 1], data.readings.comparison[:2]
    m1, m2 = map(quote, names)
    remedy = "Check the columns, and that the readings span a range wider than their errors."
    if correlation < 1e-12:
        raise ValueError(
            f"{m1} does not rise with {m2} (rank correlation {correlation:.2f}), as a method that "
            f"measures the same thing must. {remedy}"
        )
    pvalue = Regression(x, None, pairs.subjects).slope_pvalue(y)
    if pvalue < CHECK_LEVEL:
        return []
    said = (
        f"{m1} is not shown to rise with {m2} (rank correlation {correlation:.2f}, "
        f"{format_pvalue(pvalue)}), so the line says nothing of a bias. {remedy}"
    )
    return [LineCaution.of("unrelated", said, columns=names)]


def level_cautions(pairs: Pairs, levels: Levels | None, data: Observations) -> list[LineCaution]:
    """Say if ties tilt a median line: within a level, all slopes lie on one side of it."""
    n, n_units = len(pairs.x), len(pairs.units)
    if levels is None or levels.surplus < _HARMFUL * assumed_sd(n_units) * (n / n_units) ** 2:
        return []
    name = data.readings.comparison[levels.method]
    said = Message(
        f"{quote(name)} has only {levels.n_values} values in {n} pairs. Such ties tilt a "
        "Passing-Bablok line, and feign a bias. If those are assigned levels, ",
        "use " if levels.method else "swap the two methods and use ",
    )
    remedy = Setting("method", "least_squares")
    return [LineCaution.of("tied_reference", said, remedy, ".", columns=[name])]


def limit_cautions(
    pairs: Pairs,
    levels: Levels | None,
    fit: Fit,
    line_of: Callable[[Pairs], Line],
    confidence: float,
    data: Observations,
) -> list[LineCaution]:
    """Name the readings that are held at a floor or a ceiling, if they move the line."""
    held, found, codes, names = np.zeros(len(pairs.x), dtype=bool), [], [], []
    for method, end, value in find_limits(pairs, levels):
        name, own = data.readings.comparison[method], (pairs.y, pairs.x)[method] == value
        held |= own
        found.append(f"{quote(name)} is at its {end} value, {value:.7g}, in {own.sum()} pairs")
        codes.append(f"{name}={value}".removesuffix(".0"))
        names.append(name)
    if not found:
        return []
    effect: Any = "The other pairs give no line."
    if (without := _without(pairs, held, line_of)) is not None:
        if not _are_moved(fit, without, _HARMFUL, confidence, pairs).any():
            return []
        leave_out = Either("Leave them out", Message("Pass ", Setting("na", codes)))
        effect = Message(_moved("those pairs", fit[:2], without), " ", leave_out, ".")
    said = Message(f"{in_words(found)}, as with a detection limit or a missing code. ", effect)
    rows = _rows(pairs, held, data).positions
    return [LineCaution.of("detection_floor", said, rows=rows, columns=dict.fromkeys(names))]


def stuck_cautions(pairs: Pairs, fit: Fit) -> list[LineCaution]:
    """Say if so many slopes are equal that the median of Passing and Bablok sticks to them."""
    is_stuck = np.isclose(fit.slope_ci, fit.slope, rtol=1e-9, atol=0).any()
    if not is_stuck or not pairs.heights(fit.intercept, fit.slope).any():
        return []
    said = (
        f"Many slopes between pairs are exactly {format_digits(fit.slope)}, as with coarsely "
        "rounded readings. The line sticks to that value, and its intervals may be too narrow. "
        "Compare it with "
    )
    return [LineCaution.of("tied_slopes", said, Setting("method", "deming"), ".")]


def outlier_cautions(
    pairs: Pairs, far: BoolArray, lines: Lines, fit: Callable[[Pairs], Lines], data: Observations
) -> list[LineCaution]:
    """Name the far pairs, or else the one unit, without which the line is clearly another."""
    if (without := _without(pairs, far, fit)) is not None:
        whole = np.array([lines.intercept + lines.slope * without.centre, lines.slope])
        if _is_beyond(whole, without, pairs):
            rows = _rows(pairs, far, data)
            return [_say(rows, rows, lines, without)]
    for unit in np.abs(lines.left_out - lines.whole[:, np.newaxis]).argmax(axis=1)[::-1]:
        without = Lines(lines.centre, lines.left_out[:, unit], np.delete(lines.left_out, unit, 1))
        if _is_beyond(lines.whole, without, pairs):
            rows = _rows(pairs, pairs.units.codes == unit, data)
            if pairs.subjects is None:
                return [_say(rows, rows, lines, without)]
            return [_say(f"subject {plain_label(data.labels[unit])!r}", rows, lines, without)]
    return []


def tilt_cautions(
    pairs: Pairs, fit: Fit, confidence: float, data: Observations
) -> list[LineCaution]:
    """Name the far pairs if they move a median line by a standard error: many on one side do."""
    far = far_pairs(pairs, fit[:2])
    without = _without(pairs, far, median_line)
    if without is None or not _are_moved(fit, without, 1, confidence, pairs).all():
        return []
    rows, advice = _rows(pairs, far, data), " Check those records for errors and missing codes."
    return [LineCaution.of("outlier", _moved(rows, fit[:2], without), advice, rows=rows.positions)]


def far_pairs(pairs: Pairs, line: Line | None = None) -> BoolArray:
    """Flag the pairs far from the median `line`, whether errors have one SD or one CV."""
    try:
        residuals = pairs.heights(*(line or median_line(pairs)))
    except ValueError:  # there is none
        return np.zeros(len(pairs.x), dtype=bool)
    sizes = np.abs(pairs.x) + np.abs(pairs.y)
    far = np.ones(len(residuals), dtype=bool)
    for values in residuals, residuals / np.where(sizes > 0, sizes, np.inf):
        sd = stats.median_abs_deviation(values, scale="normal") or np.abs(values).mean()
        far &= np.abs(values) > _FAR * sd
    return far


def _without(pairs: Pairs, flagged: BoolArray, fit: Callable[[Pairs], _Fitted]) -> _Fitted | None:
    """Fit the pairs that are not flagged; None if that is all of them, or they give no line."""
    others = pairs.take(np.flatnonzero(~flagged))
    try:
        return fit(others) if flagged.any() and len(others.units) >= LEAST_UNITS else None
    except ValueError:
        return None


def _rows(pairs: Pairs, flagged: BoolArray, data: Observations) -> Rows:
    return Rows(np.sort(data.positions[pairs.rows[flagged]]))


def _are_moved(fit: Fit, line: Line, by: float, confidence: float, pairs: Pairs) -> BoolArray:
    """Tell for each coefficient whether it differs `by` so many of the fit's standard errors."""
    errors = np.ptp([fit.intercept_ci, fit.slope_ci], axis=1) / 2 / normal_quantile(confidence)
    return np.abs(np.subtract(line, fit[:2])) > by * errors + [pairs.room, slack(fit.slope)]


def _is_beyond(line: FloatArray, without: Lines, pairs: Pairs) -> bool:
    errors = np.sqrt(jackknife_covariance(without.left_out).diagonal())
    reach = t_quantile(_LEVEL, without.left_out.shape[1] - 2) * errors
    rounding = 1e-9 * np.array([np.ptp(pairs.y), 1])
    return bool((np.abs(line - without.whole) > reach + rounding).any())


def _say(what: Any, rows: Rows, lines: Lines, without: Lines) -> LineCaution:
    moved = _moved(what, (lines.intercept, lines.slope), (without.intercept, without.slope))
    advice = Message(" Check the records, or use ", BY_RANKS, ".")
    return LineCaution.of("outlier", moved, advice, rows=rows.positions)


def _moved(what: Any, line: Line, without: Line) -> Message:
    old, new = (list(map(format_digits, each)) for each in (line, without))
    return Message(
        "Without ",
        what,
        f", the slope is {new[1]} instead of {old[1]}, and the intercept {new[0]} instead of "
        f"{old[0]}.",
    )
