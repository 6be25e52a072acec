"""Resamples of a study with conditions, whose nodes are tested side by side."""

from functools import cached_property
from typing import cast

import numpy as np

from coat_sklearn._agreement.designs import Design, RepeatedPairs
from coat_sklearn._inputs.rounding import first_best
from coat_sklearn._inputs.subjects import ranges
from coat_sklearn._tree.samples import Division, Growth, Sample, root_sample
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies import CovariateTest, Cut, Node
from coat_sklearn.strategies._side_by_side import JoinedRows, SideBySide
from coat_sklearn.strategies._sign_flip import decide_flips

# Beyond these, a node is large enough to keep NumPy busy by itself.
_MOST_SUBJECTS = 100
_MOST_VALUES = 100_000


class SortedStudy:
    """Rows that are sorted once, by the differences and by each covariate, for all resamples."""

    def __init__(self, matrix: FloatArray, kinds: list[str], design: RepeatedPairs) -> None:
        self.matrix = matrix
        self.kinds = kinds
        self.design = design
        self.subjects = design.subjects.codes
        self.table = np.vstack([design.differences, matrix])
        self._orders = self.table.argsort(axis=1)

    @classmethod
    def of(
        cls, matrix: FloatArray, kinds: list[str], design: Design, growth: Growth
    ) -> "SortedStudy | None":
        """Sort pairs with flat limits, if each covariate is a numeric condition without gaps."""
        if (
            isinstance(design, RepeatedPairs)
            and growth.target == "both"
            and growth.rules.min_samples_leaf <= len(design.subjects) <= _MOST_SUBJECTS
            and 0 < matrix.size <= _MOST_VALUES
            and "unordered" not in kinds
            and not np.isnan(matrix).any()
            and all(design.subjects.changes(values).any() for values in matrix)
        ):
            return cls(matrix, kinds, design)
        return None

    def resample(self, drawn: IntArray, growth: Growth) -> "SortedSample":
        """Make the subjects drawn the root of a tree."""
        is_drawn = np.bincount(drawn, minlength=len(drawn)) > 0
        kept = is_drawn.take(self.subjects)
        return SortedSample(self, _keep(self._orders, kept), drawn, growth)


class SortedSample(Sample):
    """A resampled node, as the rows that sort each line of its study's table.

    `prepare` gives it its `tests`, and its `place` in a `batch`.
    """

    tests: list[CovariateTest]
    batch: SideBySide
    place: int

    def __init__(
        self, study: SortedStudy, orders: IntArray, drawn: IntArray, growth: Growth
    ) -> None:
        self.study = study
        self.orders = orders
        self.drawn = drawn
        self.growth = growth
        self.varying = range(len(study.kinds))

    @cached_property
    def design(self) -> Design:  # type: ignore[override]
        return self.study.design.take(self._rows())

    @property
    def node(self) -> Node:
        return self.plain().node

    def plain(self) -> Sample:
        """Give the same node as any other sample has it."""
        study = self.study
        return root_sample(study.matrix[:, self._rows()], study.kinds, self.design, self.growth)

    def reason_not_to_test(self) -> None:
        return None  # `prepare` hands back any node that has one as a plain sample

    def test(self) -> list[CovariateTest]:
        return self.tests

    def choose(self, significant: list[CovariateTest]) -> CovariateTest:
        if len(significant) == 1:
            return significant[0]
        strengths = self.batch.strengths[self.place]
        return significant[first_best(strengths[[test.feature for test in significant]])]

    def cut(self, feature: int) -> Cut | None:
        scan = self.batch.scan(self.place, feature)
        return None if scan is None else scan.cut_at(first_best(scan.gains))

    def divide(self, feature: int, cut: Cut) -> Division:
        # Of all the study's rows. None is missing.
        return Division(self.study.matrix[feature] <= cut.threshold, True, False)

    def split(self, goes_left: BoolArray) -> list["SortedSample"]:
        return [
            SortedSample(self.study, _keep(self.orders, side), self.drawn, self.growth)
            for side in (goes_left, ~goes_left)
        ]

    def _rows(self) -> IntArray:
        """List the rows of each subject drawn."""
        rows = np.sort(self.orders[0])
        counts = np.bincount(self.study.subjects.take(rows), minlength=len(self.drawn))
        return rows.take(ranges((counts.cumsum() - counts)[self.drawn], counts[self.drawn]))


def prepare(samples: list[Sample]) -> list[Sample]:
    """Test the sorted ones among some nodes of one study, each from a resample of its own.

    A node in which something has ceased to vary is handed back as a plain sample.
    """
    own = [sample for sample in samples if isinstance(sample, SortedSample)]
    if not own:
        return samples
    study, growth = own[0].study, own[0].growth
    drawn = np.array([sample.drawn for sample in own])
    rows = JoinedRows(study.table, study.subjects, [sample.orders for sample in own], drawn)
    batch = SideBySide(rows, growth.rules.min_samples_leaf)
    places = np.flatnonzero(batch.all_vary & (batch.n_subjects >= growth.flips_from)).tolist()
    generators = [cast(np.random.Generator, own[i].growth.decider) for i in places]
    flips = [batch.flips(i) for i in places]
    decided = decide_flips(flips, generators, growth.flips.n_resamples, growth.rules)
    for i, tests in zip(places, decided, strict=True):
        own[i].tests, own[i].batch, own[i].place = tests, batch, i
    plain: dict[Sample, Sample] = {
        own[i]: own[i].plain() for i in range(len(own)) if i not in places
    }
    return [plain.get(sample, sample) for sample in samples]


def _keep(orders: IntArray, kept: BoolArray) -> IntArray:
    return orders.compress(kept.take(orders).ravel()).reshape(len(orders), -1)
