"""The screen: each difference beside its like, by the size of the readings and the covariates."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.resistant import (
    IN_THE_TAILS,
    centre_and_sd,
    resistant_residuals,
    some_rows,
)
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import Readings
from coat_sklearn._tree.gains import prune
from coat_sklearn._tree.grower import grow
from coat_sklearn._tree.samples import Growth, root_sample
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies import FluctuationStrategy, GrowthRules
from coat_sklearn.strategies._statistics.scores import slices_of_the_normal

_LEAST_LEAF = 10
_MOST_GROWN = 20_000
_MOST_OF_A_LEAF = 0.25  # a subject with more of its rows would excuse itself
_GAP = 2  # times as far as the next row, for a cluster
_CUT_ERROR = 0.05  # the share of the rows by which a cut may miss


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
        self.residuals = resistant_residuals(self.readings, self.differences)
        self._apart = beyond_a_gap(self.residuals.distances, _GAP)
        # The tree also gets the size of the readings, for a bias that is no line. That excuses
        # no cluster beyond a gap: its own errors may have put it at one end of the range.
        size = _moderate_ranks(self.readings, self.residuals.distances < IN_THE_TAILS)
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
        rows = some_rows(len(self.differences), _MOST_GROWN)
        matrix = np.zeros((len(self._kinds), len(rows)))  # a constant is not tested
        for j in *features, len(self.features):
            matrix[j] = self._columns[j][rows]
        least = self.least_leaf
        growth = Growth(FluctuationStrategy(), GrowthRules(0.2, "sidak", least, 2 * least))
        design = IndependentPairs(normal_scores(self.residuals.values[rows]))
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
        scores = normal_scores(self.deviations(leaves, errors))
        subjects = self.data.subjects
        return scores if subjects is None else normal_scores(subjects.moments(scores)[0])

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
            moments[:, leaf] = centre_and_sd(self.residuals.values[own], least)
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


def beyond_a_gap(distances: FloatArray, times: float) -> BoolArray:
    """Flag the distances from the first in the tails that is so many `times` the one before."""
    ascending = np.sort(distances)
    is_gap = (ascending[1:] > times * ascending[:-1]) & (ascending[1:] > IN_THE_TAILS)
    return distances >= ascending[1:][is_gap].min(initial=np.inf)


def normal_scores(values: FloatArray) -> FloatArray:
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
