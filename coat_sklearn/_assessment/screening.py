"""Far differences and dependent rows, once the subgroups that covariates explain are allowed for.

The thresholds are set so that at most 5% of clean studies get any caution: see
``benchmarks/checks.py``.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.limits import normal_quantile
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._assessment.refitting import Refit
from coat_sklearn._estimators.covariates import read_table
from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.labels import factorize
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._inputs.suspects import is_identifier_name
from coat_sklearn._tree.gains import prune
from coat_sklearn._tree.grower import grow
from coat_sklearn._tree.samples import Growth, root_sample
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import (
    Covariate,
    FluctuationStrategy,
    GrowthRules,
    ScoreCriterion,
)
from coat_sklearn.strategies._cuts.search import scan_thresholds
from coat_sklearn.strategies._statistics.scores import slices_of_the_normal

_LEAST_LEAF = 20
_FALSE_ALARMS = 0.004  # for each kind of finding
_QUANTILE = 0.8  # of the absolute deviations, for a robust SD
_FAR, IN_THE_TAILS = 5.5, 3.5  # robust SDs from which a row is an outlier, and lies in the tails
_MOST_OUTLIERS = 5
_LEAST_LEVELS = 8
_LEAST_CORRELATION = 0.2
_LEAST_DESIGN_EFFECT = 1.5


class Screen:
    """The differences, and how far each lies from its like in a robust tree.

    With unpaired replicates there is one a subject; `rows` gives a row of the data for each.
    """

    def __init__(self, data: Observations, refit: Refit) -> None:
        self.data, self.features = (
            data,
            refit.tree.features[: len(refit.tree.features) - refit.tree.has_mean],
        )
        self.subjects, self.differences, readings = data.subjects, data.differences, data.readings
        self.rows = np.arange(len(self.differences))
        if data.subjects is not None and data.replicates == "unpaired":
            self.subjects, self.rows = None, data.subjects.starts
            self.differences, readings = refit.design.outcome.differences, data.subject_readings()
        self.matrix = refit.matrix[: len(self.features), self.rows]
        self._means = np.zeros(len(self.rows)) if readings.second is None else readings.means()
        self.units = self.rows if self.subjects is None else self.subjects.starts
        self._scores = _normal_scores(self.differences)
        distinct = np.unique(self.differences)
        # Rounded differences that are mostly equal have no robust SD of their own.
        self._least_sd = (
            np.diff(distinct).min() / 2 if len(distinct) > 2 else np.ptp(distinct) / 1e3 or 1.0
        )

    @cached_property
    def leaves(self) -> IntArray:
        """Each difference's leaf in a tree on all covariates."""
        return self.tree_leaves(list(range(len(self.features))), None)

    def tree_leaves(self, features: list[int], most: int | None) -> IntArray:
        """Divide the rows by some covariates and the pair mean, on ranks that no outlier sways."""
        matrix = np.vstack([self.matrix[features], self._means])
        kinds = [*(self.features[j].tested_as for j in features), "numeric"]
        least = max(_LEAST_LEAF, len(self.rows) // 20)
        growth = Growth(FluctuationStrategy(), GrowthRules(0.2, "sidak", least, 2 * least))
        nodes = grow(root_sample(matrix, kinds, IndependentPairs(self._scores), growth))
        tree = prune(Tree(nodes, [], None, self.data.readings.comparison, None), most)
        return tree.apply(dict(enumerate(matrix)), len(self.rows))

    def deviations(self, leaves: IntArray) -> tuple[FloatArray, FloatArray]:
        """Give each difference's distance from its leaf's median, and that leaf's robust SD."""
        residuals, sds = np.empty((2, len(leaves)))
        for leaf in np.unique(leaves):
            own = leaves == leaf
            residuals[own] = self.differences[own] - np.median(self.differences[own])
            sds[own] = self.robust_sd(residuals[own])
        return residuals, sds

    def robust_sd(self, residuals: FloatArray) -> float:
        """Estimate the SD from the bulk of the residuals."""
        return max(
            float(np.quantile(np.abs(residuals), _QUANTILE)) / normal_quantile(_QUANTILE),
            self._least_sd,
        )

    def unit_scores(self, leaves: IntArray) -> FloatArray:
        """Give normal scores of each unit's residual."""
        scores = _normal_scores(np.divide(*self.deviations(leaves)))
        return scores if self.subjects is None else _normal_scores(self.subjects.moments(scores)[0])


class Extremes(NamedTuple):
    """Far `subjects`; other far `rows`, the worst first; and whether those are many."""

    subjects: IntArray
    rows: IntArray
    heavy: bool


def find_extremes(screen: Screen) -> Extremes:
    """Find the differences that are far both from their like and from the bulk of the study."""
    leaves, n, subjects = screen.leaves, len(screen.rows), screen.subjects
    residuals, sds = screen.deviations(leaves)
    overall, overall_sds = screen.deviations(0 * leaves)
    # A few rows on the wrong side of a cut must not count, nor a subject who is merely noisy.
    least = (0.8 if subjects is None else 1.3) * screen.robust_sd(residuals)
    sizes = np.bincount(leaves)[leaves] if subjects is None else 4 * len(subjects)
    distances = np.minimum(
        np.abs(residuals) / np.maximum(sds, least),
        np.abs(overall) / overall_sds * _FAR / IN_THE_TAILS,
    )
    # A robust SD is worth about half as many rows.
    bounds = np.maximum(-special.stdtrit(np.minimum(sizes, n) / 2, _FALSE_ALARMS / n / 2), _FAR)
    far = distances > bounds
    whole: IntArray = np.empty(0, dtype=np.intp)
    if subjects is not None:
        whole = _far_subjects(screen, subjects, overall)
        distances[subjects.rows_of(whole)], far[subjects.rows_of(whole)] = 0, False
    elif screen.data.subjects is not None:
        return Extremes(np.flatnonzero(far), whole, False)
    tails = distances > bounds * IN_THE_TAILS / _FAR
    heavy = (
        np.count_nonzero(tails) > max(_MOST_OUTLIERS, stats.binom.isf(1e-4, n, 0.003))
        or np.count_nonzero(far) > _MOST_OUTLIERS
    )
    rows = np.flatnonzero(tails if heavy else far)
    return Extremes(whole, rows[np.argsort(-distances[rows], kind="stable")], bool(heavy))


def _far_subjects(screen: Screen, subjects: Subjects, residuals: FloatArray) -> IntArray:
    """List the subjects with several rows, of which most lie far out on the same side."""
    # The rows are sorted within subjects.
    middle = subjects.starts + (subjects.counts - 1) // 2, subjects.starts + subjects.counts // 2
    medians = np.minimum(*np.abs(residuals[np.array(middle)]))
    bound = max(-special.stdtrit(len(subjects) / 2, _FALSE_ALARMS / len(subjects) / 2), _FAR)
    apart = medians > max(
        bound * screen.robust_sd(medians), IN_THE_TAILS * screen.robust_sd(residuals)
    )
    return np.flatnonzero(apart & (subjects.counts > 1))


class Dependence(NamedTuple):
    """A `column` whose `n_values` recur, and the neighbours' `correlation` (0: none found)."""

    correlation: float
    column: str | None = None
    n_values: int = 0
    alike: bool = False


def find_dependence(screen: Screen, identifiers: Any) -> Dependence:
    """Look for units that resemble their neighbours, or those who share a column's value."""
    order = np.argsort(
        screen.data.positions[screen.units]
        if screen.subjects is None
        else np.minimum.reduceat(screen.data.positions, screen.units),
        kind="stable",
    )
    scores = screen.unit_scores(screen.leaves)[order]
    correlation = float(scores[1:] @ scores[:-1] / (scores @ scores or 1))
    if correlation < max(
        _LEAST_CORRELATION, -special.ndtri(_FALSE_ALARMS / 4) / math.sqrt(len(scores))
    ):
        correlation = 0.0
    columns = list(_recurring(screen, identifiers, order))
    if not columns:
        return Dependence(correlation)
    # A coarse tree takes real steps out, and is too small to learn the identifier itself.
    few = [
        j
        for j, f in enumerate(screen.features)
        if f.kind != "unordered" or len(f.categories) < _LEAST_LEVELS
    ]
    scores, found = screen.unit_scores(screen.tree_leaves(few, 4))[order], []
    for name, codes, ordered, named in columns:
        n_values = codes.max() + 1
        # In a time series, any slow variable's values mark rows that are alike.
        in_blocks = np.count_nonzero(np.diff(codes)) < 1.2 * n_values
        if correlation and not (named or in_blocks):
            continue
        effect = _design_effect(scores[codes >= 0], codes[codes >= 0], ordered, len(columns))
        if named or effect:
            found.append((named, in_blocks, effect, name, n_values))
    if not found:
        return Dependence(correlation)
    _, _, effect, name, n_values = max(found)
    return Dependence(correlation, name, int(n_values), bool(effect))


def _recurring(
    screen: Screen, identifiers: Any, order: IntArray
) -> Iterator[tuple[str, IntArray, bool, bool]]:
    """Yield columns whose values recur: name, codes by unit, whether ordered, whether an id."""
    columns = [
        (f.name, values, f.kind != "unordered", _LEAST_LEVELS)
        for f, values in zip(screen.features, screen.matrix, strict=True)
    ]
    table = read_table(identifiers, screen.data.n_rows)
    check_lengths(y=screen.data.n_rows, identifiers=table.n_rows)
    for name, column in zip(table.names, table.columns, strict=True):
        codes, labels = factorize(pd.Series(column))
        numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(
            dtype=float
        )
        ordered = not np.isnan(numbers).any()
        values = np.append(numbers if ordered else np.arange(len(labels)), np.nan)[codes]
        columns.append((name, values[screen.data.positions[screen.rows]], ordered, 2))
    for name, values, ordered, least_named in columns:
        if screen.subjects is not None:
            if screen.subjects.changes(values).any():
                continue
            values = values[screen.units]
        codes = pd.factorize(values[order], sort=True)[0]
        n_values, n = codes.max() + 1, np.count_nonzero(codes >= 0)
        named = (
            screen.data.subjects is None
            and is_identifier_name(name)
            and least_named <= n_values < n
        )
        if named or _LEAST_LEVELS <= n_values <= 0.6 * n:
            yield name, codes, ordered, bool(named)


def _design_effect(scores: FloatArray, codes: IntArray, ordered: bool, n_columns: int) -> float:
    """Give how much rougher the values' means are than chance allows, or 0 if not clearly.

    A real covariate's means follow a curve, or two levels. An identifier's jump about.
    """
    counts = np.bincount(codes)
    means, df = np.bincount(codes, scores) / counts, len(codes) - len(counts)
    within = np.square(scores - means[codes]).sum() / df
    if len(counts) < _LEAST_LEVELS or not within > 0:
        return 0.0
    if ordered:
        squares = np.diff(means, 2) ** 2 / np.convolve(within / counts, [1, 4, 1], "valid")
        # One step of a real covariate, missed by the tree, disturbs two of these. They overlap,
        # which halves their degrees of freedom.
        effect, own_df = float(np.minimum(squares, np.sort(squares)[-3]).mean()), len(squares) / 2
    else:
        levels = Outcome(means, counts.astype(np.float64))
        criterion = ScoreCriterion(levels, levels.residuals[np.newaxis])
        scan = scan_thresholds(Covariate(0, "numeric", means, levels), criterion, 1)
        left_over = levels.variance * levels.n - (0 if scan is None else scan.gains.max())
        effect, own_df = left_over / within / (len(counts) - 2), len(counts) - 2
    pvalue = special.fdtrc(own_df, df, max(effect, 0))
    return effect if effect > _LEAST_DESIGN_EFFECT and pvalue < _FALSE_ALARMS / n_columns else 0.0


def _normal_scores(values: FloatArray) -> FloatArray:
    return slices_of_the_normal(values, None)[0]
