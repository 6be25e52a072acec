"""The rank scan's null in large nodes, at a cost that does not grow with their size.

Under the null, a cell's sum of scores is all but a sum of independent draws from the
node's scores. A few of the cell's units draw, and their sum is scaled to the variance
of the whole cell's. Small cells keep all their units, so their skewness is right. The
units are shared between covariates, which carries over the covariates' dependence.
"""

import math
from typing import cast

import numpy as np

from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._resampling.permutations import (
    Sampler,
    canonical_order,
    in_batches,
    ranks_of,
)
from coat_sklearn.strategies._statistics.base import Battery
from coat_sklearn.strategies._statistics.rank_scan import Cells, CellStatistic, OrderedScan

_LEAST_SKETCH = 1000
SKETCHED_FROM = 2 * _LEAST_SKETCH
_UNITS_PER_KURTOSIS = 64
_LEAST_IN_LEVEL = 64
_LEAST_IN_SLICE = 16  # slices of an ordered covariate count only in runs of several


def sketch_stride(battery: Battery) -> int:
    """Give s such that every s-th unit may stand in for the battery; 1 means permute it all."""
    n = battery.scores.shape[1]
    if n < SKETCHED_FROM:
        return 1
    # Where nearly all differences are equal, a sketch must still meet enough of the others.
    return max(1, n // max(_LEAST_SKETCH, math.ceil(_UNITS_PER_KURTOSIS * battery.kurtosis)))


def sketch_sampler(batteries: list[Battery], strides: list[int], n_units: int) -> Sampler:
    """Draw null statistics from sketches of the large batteries, and permutations of the rest."""
    sketches = [
        _sketch(battery, stride, n_units)
        for battery, stride in zip(batteries, strides, strict=True)
    ]
    used = np.unique(np.concatenate([rows for rows, _ in sketches]))
    columns = [used.searchsorted(rows) for rows, _ in sketches]
    tables = [canonical_order(battery.scores) for battery in batteries]

    def draw(generator: np.random.Generator, size: int) -> FloatArray:
        uniform = generator.random((size, len(used)))
        parts = []
        for (_, statistics), own, table, stride in zip(
            sketches, columns, tables, strides, strict=True
        ):
            keys = uniform[:, own]
            positions = ranks_of(keys) if stride == 1 else (keys * len(table)).astype(np.intp)
            scores = table.take(positions.T, axis=0).T
            parts += [statistic.compute(scores) for statistic in statistics]
        return np.hstack(parts)

    return in_batches(draw, len(used))


def _sketch(battery: Battery, stride: int, n_units: int) -> tuple[IntArray, list[CellStatistic]]:
    """Give the node's units that draw for a battery, and its statistics on those units."""
    rows = np.arange(n_units) if battery.rows is None else battery.rows
    statistics = cast(list[CellStatistic], battery.statistics)
    if stride == 1:
        return rows, statistics
    regular = rows % stride == 0
    thinned = [
        [
            _thin(
                cells, regular, _LEAST_IN_SLICE if isinstance(s, OrderedScan) else _LEAST_IN_LEVEL
            )
            for cells in s.cells
        ]
        for s in statistics
    ]
    drawing = np.unique(np.concatenate([cells.units for group in thinned for cells in group]))
    return rows[drawing], [
        s.on_sketch([c._replace(units=drawing.searchsorted(c.units)) for c in group], len(drawing))
        for s, group in zip(statistics, thinned, strict=True)
    ]


def _thin(cells: Cells, regular: BoolArray, least: int) -> Cells:
    kept = []
    for units in np.split(cells.units, cells.sizes.cumsum()[:-1]):
        chosen = units[regular[units]]
        if len(chosen) < least:
            chosen = np.sort(units)[:: max(1, len(units) // least)]
        kept.append(chosen)
    return Cells(cells.feature, np.concatenate(kept), np.array(list(map(len, kept))))
