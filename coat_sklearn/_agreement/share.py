"""A share of pairs, with an interval that assumes no law and allows for subjects."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special

from coat_sklearn._agreement.limits import UNKNOWN, Interval, normal_quantile, t_quantile
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray

_UNSEEN_MISSES = 0.5  # the share of its pairs in which a subject who was not seen may differ
_MOST_NEEDED = 1_000_000


class Share(NamedTuple):
    """The share of `n_pairs` pairs. `n_subjects` and `variance` are 0 if they are independent.

    With subjects, the `published` interval is Korn and Graubard's, as R's survey gives it.
    """

    value: float
    n_pairs: float
    n_subjects: float = 0
    variance: float = 0.0
    published: bool = False

    @property
    def n(self) -> float:
        """The number of units."""
        return self.n_subjects or self.n_pairs

    @property
    def predicted(self) -> float:
        """The share to expect of new pairs: after Jeffreys, never 0 or 1."""
        return (self.value * self.n_pairs + 0.5) / (self.n_pairs + 1)

    def interval(self, confidence: float, widening: float = 1) -> Interval:
        """Give the interval, reaching `widening` times as many standard errors."""
        if self.n_subjects == 1:
            return UNKNOWN
        tail = float(special.ndtr(-widening * normal_quantile(confidence)))
        return (
            1 - self._upper_end(1 - self.value, confidence, tail),
            self._upper_end(self.value, confidence, tail),
        )

    def units_needed(self, coverage: float, confidence: float, widening: float = 1) -> float:
        """Give the units with which data like these would show `coverage`, or NaN if none."""

        def shows(n: int) -> bool:
            k = n / self.n
            sizes = k * self.n_pairs, k * self.n_subjects, self.variance / k
            return (
                Share(self.value, *sizes, self.published).interval(confidence, widening)[0]
                >= coverage
            )

        needed = bisect_left(range(_MOST_NEEDED), True, lo=2, key=shows)
        return needed if needed < _MOST_NEEDED else math.nan

    def _upper_end(self, p: float, confidence: float, tail: float) -> float:
        if p >= 1:
            return 1.0
        size = self.n_pairs
        if self.n_subjects and self.published:
            if self.variance > 1e-20:  # else rounding error: the subjects have one share
                size = p * (1 - p) / self.variance
            of_pairs, of_subjects = (t_quantile(confidence, n - 1) for n in self[1:3])
            size *= (of_pairs / of_subjects) ** 2
        if self.published or not self.n_subjects:  # Clopper and Pearson
            return float(special.betainccinv(p * size + 1, (1 - p) * size, tail))
        # An effective size after Korn and Graubard, and one more unit after Fay and Feuer.
        inflation = (t_quantile(confidence, self.n_subjects - 1) / normal_quantile(confidence)) ** 2
        if self.variance > 0:
            size = min(size, p * (1 - p) / (inflation * self.variance))
        unseen = max(1 / size, _UNSEEN_MISSES / self.n_subjects)
        mean = (p + unseen) / (1 + unseen)
        variance = (p * (1 - p) / size + (unseen * (1 - p)) ** 2) / (1 + unseen) ** 2
        total = mean * (1 - mean) / variance
        return float(special.betainccinv(mean * total, (1 - mean) * total, tail))


def share_of(
    hits: FloatArray, weights: FloatArray | None, subjects: Subjects | None, published: bool = False
) -> Share:
    """Count the rows' `hits`, which run from 0 to 1."""
    if weights is None:
        weights = np.ones(len(hits))
    total = float(weights.sum())
    value = float((weights * hits).sum()) / total
    if subjects is None or len(subjects) == len(hits):
        return Share(value, total)
    n = len(subjects)
    if n == 1:
        return Share(value, total, 1)
    # What leaving out each subject does to the share; as published, they count as equally large.
    others = total - (total / n if published else subjects.sums(weights))
    changes = subjects.sums(weights * (hits - value)) / others
    return Share(value, total, n, (n - 1) / n * float(changes @ changes), published)
