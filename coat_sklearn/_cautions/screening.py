"""The screen: each difference beside its like, by the size of the readings and the covariates.

Far differences may share a cause: a recurring reading, or a subject.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from coat_sklearn._agreement import resistant
from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import Readings
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._tree.grower import grow
from coat_sklearn._tree.samples import Growth, root_sample
from coat_sklearn._tree.tree import Tree, prune
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies import FluctuationStrategy, GrowthRules
from coat_sklearn.strategies._statistics.scores import slices_of_the_normal

_LEAST_LEAF = 10
_MOST_GROWN = 20_000
_MOST_OF_A_LEAF = 0.25  # a subject with more of its rows would excuse itself
_GAP, _GAP_IN_TAILS = 2, 3  # times as far as the next row
_CUT_ERROR = 0.05  # the share of the rows by which a cut may miss
_CODE_FROM = 2.5, 5.0  # SDs: for many rows that share a reading, and for a few
_CHANCE_OF_A_CODE = 0.001
_ANY_VALUE_FROM = 5  # rows; in fewer, one wrong reference may serve several devices
_NEARBY = 3.5  # steps of rounding
_CHANCE_OF_A_SUBJECT = 0.01
_NOISY_SUBJECTS = 1.3  # subjects differ in their SD, so their rows must lie further out
MOST_SINGLE = 5  # far rows; more may be heavy tails


class Screen:
    """Resistant lines take out the size of the readings; then a tree on ranks, the covariates."""

    def __init__(self, data: Observations, refit: Refit) -> None:
        self.data = data
        self.least_leaf = max(_LEAST_LEAF, min(len(data.differences), _MOST_GROWN) // 40)
        self.features = refit.tree.covariates
        self.matrix = refit.matrix[: len(self.features)]
        self.readings, self.differences = data.readings, data.differences
        if data.replicates == "unpaired":
            self.readings = _filled(data)
            self.differences = self.readings.differences()
        self.residuals = resistant.resistant_residuals(self.readings, self.differences)
        self._apart = _beyond_a_gap(self.residuals.distances, _GAP)
        # The tree also gets the size of the readings, for a bias that is no line. That excuses
        # no cluster beyond a gap: its own errors may have put it at one end of the range.
        size = _moderate_ranks(self.readings, self.residuals.distances < resistant.IN_THE_TAILS)
        size[self._apart] = np.nan
        self._columns = dict(enumerate([*self.matrix, size]))
        self._kinds = [*(feature.tested_as for feature in self.features), "numeric"]

    @cached_property
    def tree(self) -> Tree:
        """The tree on all covariates."""
        return self.grow(list(range(len(self.features))), None)

    @cached_property
    def leaves(self) -> IntArray:
        """Each row's leaf in that tree."""
        return self.route(self.tree)

    def grow(self, features: list[int], most_leaves: int | None) -> Tree:
        """Grow a tree on some covariates, and on ranks, which no outlier sways."""
        rows = resistant.some_rows(len(self.differences), _MOST_GROWN)
        matrix = np.zeros((len(self._kinds), len(rows)))  # a constant is not tested
        for j in *features, len(self.features):
            matrix[j] = self._columns[j][rows]
        least = self.least_leaf
        growth = Growth(FluctuationStrategy(), GrowthRules(0.2, "sidak", least, 2 * least))
        design = IndependentPairs(_normal_scores(self.residuals.values[rows]))
        nodes = grow(root_sample(matrix, self._kinds, design, growth))
        return prune(Tree(nodes, [], None, self.readings.comparison, None), most_leaves)

    def route(self, tree: Tree) -> IntArray:
        """Give each row's leaf."""
        return tree.apply(self._columns, len(self.differences))

    def deviations(self, leaves: IntArray, errors: IntArray) -> FloatArray:
        """Give each row's deviation from its leaf, in SDs. Gross `errors` get 0."""
        centres, sds = self._moments(leaves)
        deviations = (self.residuals.values - centres[leaves]) / sds[leaves]
        deviations[errors] = 0
        return deviations

    def unit_scores(self, leaves: IntArray, errors: IntArray) -> FloatArray:
        """Give normal scores of each unit's deviation from its leaf."""
        scores = _normal_scores(self.deviations(leaves, errors))
        subjects = self.data.subjects
        return scores if subjects is None else _normal_scores(subjects.moments(scores)[0])

    @cached_property
    def distances(self) -> FloatArray:
        """How many SDs each difference lies from its like, at least."""
        values, slack, least = self.residuals
        centres, sds = self._moments(self.leaves)
        subjects = self.data.subjects
        if subjects is None:
            # A small leaf's SD may be low by chance.
            sizes = np.maximum(np.bincount(self.leaves), 1)
            sds = np.maximum(sds, np.minimum(sds * (1 + 2 / np.sqrt(sizes)), 1))
        else:
            # The tree takes rows for independent, and so learns single subjects.
            for leaf in self.tree.leaves:
                counts = np.bincount(subjects.codes[self.leaves == leaf])
                if counts.max() > _MOST_OF_A_LEAF * counts.sum():
                    centres[leaf], sds[leaf] = 0, 1
            sds = np.maximum(sds, 1)
        found = np.full(len(values), np.inf)
        for leaves in self.leaves, *self._leaves_nearby():
            found = np.minimum(
                found, np.abs(values - centres[leaves]) / np.maximum(sds[leaves], least)
            )
        return found / slack

    def _moments(self, leaves: IntArray) -> FloatArray:
        """Give the centre and the SD of the residuals, by the leaf's number."""
        moments = np.ones((2, leaves.max() + 1))
        least = float(self.residuals.least.min())
        for leaf in np.flatnonzero(np.bincount(leaves)):
            own = leaves == leaf
            # A cluster that is too small for a leaf would rule the one that was filled up for it.
            if np.count_nonzero(own & self._apart) < self.least_leaf and not self._apart[own].all():
                own &= ~self._apart
            moments[:, leaf] = resistant.centre_and_sd(self.residuals.values[own], least)
        return moments

    def _leaves_nearby(self) -> Iterator[IntArray]:
        """Route the rows with a covariate moved a little: a row may be on a cut's wrong side."""
        for j in self.tree.used_features:
            if self._kinds[j] == "unordered":
                continue
            values, columns = self._columns[j], dict(self._columns)
            known = np.sort(values[~np.isnan(values)])
            ranks = (known.searchsorted(values) + known.searchsorted(values, "right")) // 2
            step = 2 + int(_CUT_ERROR * len(known))
            for moved in known.take([ranks - step, ranks + step], mode="clip"):
                columns[j] = np.where(np.isnan(values), np.nan, moved)
                yield self.tree.apply(columns, len(values))


def _beyond_a_gap(distances: FloatArray, times: float) -> BoolArray:
    """Flag the distances from the first in the tails that is so many `times` the one before."""
    ascending = np.sort(distances)
    is_gap = (ascending[1:] > times * ascending[:-1]) & (ascending[1:] > resistant.IN_THE_TAILS)
    return distances >= ascending[1:][is_gap].min(initial=np.inf)


def _normal_scores(values: FloatArray) -> FloatArray:
    """Replace values by what their ranks would be under a normal law."""
    return slices_of_the_normal(values, None)[0]


def _moderate_ranks(readings: Readings, fits: BoolArray) -> FloatArray:
    """Give each pair the less extreme of its readings' ranks, among the pairs that fit the lines.

    Unlike the pair mean, one gross error cannot move that to an end.
    """
    if readings.second is None:
        return np.zeros(len(fits))
    first, second = (
        np.sort(values[fits]).searchsorted(values) - np.count_nonzero(fits) / 2
        for values in (readings.first, readings.second)
    )
    return np.where(np.abs(first) < np.abs(second), first, second)


def _filled(data: Observations) -> Readings:
    """Make pairs of unpaired replicates: a gap gets the subject's median by that method."""
    assert data.subjects is not None
    table = pd.DataFrame({"first": data.readings.first, "second": data.readings.second})
    first, second = (
        table.fillna(table.groupby(data.subjects.codes).transform("median")).to_numpy().T
    )
    return data.readings._replace(first=first, second=second)


class Code(NamedTuple):
    """A `value` of the first (0) or the second `method` that marks far `rows`."""

    method: int
    value: float
    rows: IntArray


class Extremes(NamedTuple):
    """Likely `codes`; far `subjects`; other far `rows`; and the rows in heavy `tails`.

    No gap parts the tails from the rest, so they are not single errors. The farthest come first.
    """

    codes: list[Code]
    subjects: IntArray
    rows: IntArray
    tails: IntArray


def find_extremes(screen: Screen, pooled: Sequence[IntArray]) -> Extremes:
    """Find the far differences. Each is counted once, for the first cause that explains it.

    `pooled` lists the rows of levels that are known to differ from their subgroup.
    """
    distances, subjects = screen.distances.copy(), screen.data.subjects
    codes = _codes(screen)
    for code in codes:
        distances[code.rows] = 0
    for rows in pooled:
        values = screen.residuals.values[rows]
        centre, sd = resistant.centre_and_sd(values, 1)
        distances[rows] = np.minimum(distances[rows], np.abs(values - centre) / sd)
    n = len(distances)
    if subjects is None or len(subjects) == n:
        return Extremes(codes, np.empty(0, dtype=np.intp), *_far_rows(distances, n - 3))
    is_far = _far_subjects(subjects, distances)
    others = np.where(is_far[subjects.codes], 0, distances / _NOISY_SUBJECTS)
    rows, tails = _far_rows(others, min(n, 3 * len(subjects)) - 3)
    # A value that recurs in a far subject alone is that subject's fault, and no code.
    codes = [code for code in codes if not is_far[subjects.codes[code.rows]].all()]
    return Extremes(codes, np.flatnonzero(is_far), rows, tails)


def _far_rows(distances: FloatArray, df: int) -> tuple[IntArray, IntArray]:
    """List the far rows, and those in heavy tails. Then only rows beyond a gap count as far."""
    n, tails = len(distances), np.flatnonzero(distances > resistant.IN_THE_TAILS)
    tails = tails[np.argsort(-distances[tails], kind="stable")]
    ordered = distances[tails]
    n_far = np.count_nonzero(ordered > resistant.far_from(n, df))
    n_apart = np.count_nonzero(_beyond_a_gap(ordered, _GAP_IN_TAILS))
    n_tails = len(tails) - n_apart
    by_chance = max(MOST_SINGLE, stats.binom.isf(1e-4, n, 0.002))
    if n_tails > by_chance and n_far - n_apart < 0.8 * n_tails:
        return tails[:n_apart], tails[n_apart:]
    return tails[:n_far], tails[:0]


def _codes(screen: Screen) -> list[Code]:
    """Find readings that recur, and often in rows whose difference lies out."""
    found: list[Code] = []
    # Rows that share a code are alike, so the tree may have made a leaf of them.
    distances = np.maximum(screen.distances, screen.residuals.distances)
    for method, values in enumerate(screen.data.readings[:2]):
        if values is None:
            continue
        present = np.flatnonzero(~np.isnan(values))
        distinct, groups, counts = np.unique(
            values[present], return_inverse=True, return_counts=True
        )
        hits, far = (np.bincount(groups, distances[present] > z) for z in _CODE_FROM)
        is_odd = (hits > 1) & (hits > counts / 4)
        if not is_odd.any() or is_odd.all():
            continue
        # Among the ordinary readings there are many to choose from, beyond them hardly any.
        usual = distinct[~is_odd]
        choices = np.where((usual[0] < distinct) & (distinct < usual[-1]), len(distinct), 4)
        chances = np.minimum(_chances(hits, counts), _chances(far, counts))
        is_odd &= chances * choices < _CHANCE_OF_A_CODE
        # Rounding alone makes ties in the tails, but as many at the values next to them.
        reach = _NEARBY * np.diff(distinct).min() if len(distinct) > 2 else 0
        for i in np.flatnonzero(is_odd):
            stands_out = 2 * counts[i] > counts[np.abs(distinct - distinct[i]) <= reach].sum()
            mostly_out = counts[i] >= _ANY_VALUE_FROM and hits[i] > counts[i] / 2
            if stands_out and (mostly_out or _is_usual_code(distinct[i])):
                found.append(Code(method, float(distinct[i]), present[groups == i]))
    return found


def _is_usual_code(value: float) -> bool:
    """Tell whether a value is 0, a negative whole number, 255, or all nines."""
    if value <= 0:
        return value == round(value)
    return value == 255 or set(f"{value:g}") <= set("9.")


def _far_subjects(subjects: Subjects, distances: FloatArray) -> BoolArray:
    """Flag the subjects whose mean square stands out: Cochran's C, stepwise after Rosner.

    Each of the largest tenth is set against the smaller ones alone, so that none hides another.
    One degree of freedom a subject allows for rows that all share one error.
    """
    n, squares = len(subjects), subjects.sums(distances**2)
    means = squares / subjects.counts
    ascending = np.sort(means)
    n_smaller = np.arange(n - max(n // 10, 1), n)
    usual = np.maximum(ascending.cumsum()[n_smaller - 1] / n_smaller, 1e-12)
    chances = (n_smaller + 1) * special.fdtrc(1, n_smaller, ascending[n_smaller] / usual)
    least = ascending[n_smaller][chances < _CHANCE_OF_A_SUBJECT].min(initial=np.inf)
    farthest = np.maximum.reduceat(distances, subjects.starts)
    # Where one row makes half of the sum, that row is the finding.
    return (means >= least) & (farthest > resistant.IN_THE_TAILS) & (2 * farthest**2 < squares)


def _chances(hits: FloatArray, counts: IntArray) -> FloatArray:
    """Give each group's chance of so many flagged rows, at the rate of the other groups."""
    rates = (hits.sum() - hits + 0.5) / (counts.sum() - counts + 1)
    return special.bdtrc(hits - 1, counts, rates)
