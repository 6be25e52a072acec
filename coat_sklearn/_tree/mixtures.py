"""Levels that a subgroup pools with others, although they clearly differ from them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from coat_sklearn._agreement.designs import LEAST_UNITS, Design, UnpairedReplicates
from coat_sklearn._inputs.observations import can_repeat, repeat_rows
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._statistics.scores import slices_of_the_normal

_FALSE_ALARMS = 0.01  # in a whole tree
_LEAST_EFFECT = 1.0  # in SDs of the normal scores: a bias of one SD, or about 2.5 times the SD
MISSING = np.finfo(float).max  # stands for a gap, which is a level too
_MOST_VALUES = 8  # of a number whose values count as levels


class Mixture(NamedTuple):
    """In a `leaf`, the `rows` with one `value` of a feature differ from the `rest`."""

    leaf: int
    feature: int
    value: float
    rows: IntArray
    rest: IntArray


def find_mixtures(
    tree: Tree, columns: dict[int, FloatArray], design: Design, leaves: IntArray, target: str
) -> list[Mixture]:
    """Compare each level with the rest of its leaf, in the `target` that the tree tests."""
    columns = {
        j: np.nan_to_num(values, nan=MISSING)
        for j, values in columns.items()
        if tree.features[j].is_categorical or len(np.unique(values)) <= _MOST_VALUES
    }
    members = {leaf: np.flatnonzero(leaves == leaf) for leaf in tree.leaves}
    if design.weights is not None and can_repeat(design.weights):
        weights = design.weights
        members = {i: rows[repeat_rows(weights[rows], "")] for i, rows in members.items()}
    candidates = [
        (leaf, j, rows)
        for leaf, rows in members.items()
        for j, values in columns.items()
        if len(rows) and (values[rows] != values[rows[0]]).any()
    ]
    found: list[Mixture] = []
    for leaf, j, rows in candidates:
        values, apart = columns[j], []
        # Once a level is set apart, it must not make the others look different.
        while True:
            own = design.take(rows, weighted=False)
            if (value := _odd_level(values[rows], own, target, len(candidates))) is None:
                break
            apart.append((value, rows[values[rows] == value]))
            rows = rows[values[rows] != value]
        found += [Mixture(leaf, j, value, np.unique(odd), np.unique(rows)) for value, odd in apart]
    return found


def _odd_level(values: FloatArray, design: Design, target: str, n_covariates: int) -> float | None:
    """Give the level that differs most surely from the rest, if any differs clearly."""
    differences, subjects = design.tested, design.subjects
    if isinstance(design, UnpairedReplicates):
        differences, values = design.outcome.differences, values[design.subjects.starts]
        subjects = None
        if target == "spread":
            return None
        target = "bias"  # the spread of subjects' means follows their numbers of readings
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) < 2 or not np.ptp(differences):
        return None
    tests = [_pvalues(each, codes, subjects) for each in _compared(differences, target)]
    pvalues = np.min(tests, axis=0)
    if len(levels) == 2:  # one comparison, in which the smaller level is the odd one
        best, n_tests = int(np.bincount(codes).argmin()), len(tests)
    else:
        best, n_tests = int(pvalues.argmin()), len(tests) * len(levels)
    return float(levels[best]) if pvalues[best] * n_tests * n_covariates < _FALSE_ALARMS else None


def _compared(differences: FloatArray, target: str) -> Iterator[FloatArray]:
    if target != "spread":
        yield differences
    if target != "bias":
        yield np.abs(differences - np.median(differences))


def _pvalues(values: FloatArray, codes: IntArray, subjects: Subjects | None) -> FloatArray:
    """Test each level's normal scores against the rest's; 1 where they are not far apart.

    The units are the cells that hold one subject's rows of one level.
    """
    scores, of_ties = slices_of_the_normal(values, None)
    k = codes.max() + 1
    owners = np.arange(len(codes)) if subjects is None else subjects.codes
    keys, cells, sizes = np.unique(owners * k + codes, return_inverse=True, return_counts=True)
    means = np.bincount(cells, scores) / sizes
    # Ties count as if broken at random, or three equal values would look very sure.
    squares = means**2 + np.bincount(cells, of_ties) / sizes**2
    own = np.array([np.bincount(keys % k, terms) for terms in (np.ones(len(keys)), means, squares)])
    n, sums, squares = np.stack([own, own.sum(axis=1, keepdims=True) - own], axis=1)
    gap = np.abs(sums[0] / n[0] - sums[1] / n[1])
    variances = np.maximum(squares - sums**2 / n, 1e-12) / np.maximum(n - 1, 1)
    n = np.minimum(n, owners.max() + 1)  # one subject's cells are not independent
    df = np.maximum(n.sum(axis=0) - 2, 1)
    pooled = ((n - 1) * variances).sum(axis=0) / df * (1 / n).sum(axis=0)
    error = np.sqrt(np.maximum(pooled, (variances / n).sum(axis=0)))
    share = np.bincount(codes) / len(codes)
    sd_of_a_row = np.sqrt(np.maximum(1 - share * (1 - share) * gap**2, 0))
    clear = (n.min(axis=0) >= LEAST_UNITS) & (gap >= _LEAST_EFFECT * sd_of_a_row)
    return np.where(clear, 2 * special.stdtr(df, -gap / np.maximum(error, 1e-12)), 1)
