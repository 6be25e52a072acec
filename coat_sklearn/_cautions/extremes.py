"""Far differences, and what they share: a recurring reading, a subject, or nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.resistant import IN_THE_TAILS, centre_and_sd, far_from
from coat_sklearn._cautions.screening import Screen, beyond_a_gap
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

_CODE_FROM = 2.5, 5.0  # SDs: for many rows that share a reading, and for a few
_CHANCE_OF_A_CODE = 0.001
_ANY_VALUE_FROM = 5  # rows; in fewer, one wrong reference may serve several devices
_NEARBY = 3.5  # steps of rounding
_CHANCE_OF_A_SUBJECT = 0.01
_NOISY_SUBJECTS = 1.3  # subjects differ in their SD, so their rows must lie further out
_GAP = 3  # times as far as the next row, for an error among heavy tails
MOST_SINGLE = 5  # far rows; more may be heavy tails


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
        centre, sd = centre_and_sd(values, 1)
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
    n, tails = len(distances), np.flatnonzero(distances > IN_THE_TAILS)
    tails = tails[np.argsort(-distances[tails], kind="stable")]
    ordered = distances[tails]
    n_far = np.count_nonzero(ordered > far_from(n, df))
    n_apart = np.count_nonzero(beyond_a_gap(ordered, _GAP))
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
    return (means >= least) & (farthest > IN_THE_TAILS) & (2 * farthest**2 < squares)


def _chances(hits: FloatArray, counts: IntArray) -> FloatArray:
    """Give each group's chance of so many flagged rows, at the rate of the other groups."""
    rates = (hits.sum() - hits + 0.5) / (counts.sum() - counts + 1)
    return special.bdtrc(hits - 1, counts, rates)
