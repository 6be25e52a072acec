"""A node's data, as a strategy sees it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.sorting import sort_rows
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

# Small nodes treat all covariates in one NumPy call. Large ones take a few at a time,
# which keeps the temporaries in the cache and the peak memory low.
CHUNK_SIZE = 2**16


class Covariate(NamedTuple):
    """One covariate in one node, on the units that have a value for it.

    Attributes
    ----------
    feature : int
        The column's position.
    kind : {"numeric", "ordered", "unordered"}
        Dates and durations are numeric.
    values : ndarray of shape (n_units,)
        Numbers, or the level numbers of categories. Never NaN.
    outcome : Outcome
        The differences of the same units.
    order : ndarray of shape (n_units,) or None
        The positions that sort `values`, where the node has them already.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Node, Outcome
    >>> node = Node(np.array([[5.0, np.nan, 7.0]]), ["numeric"], Outcome(np.arange(3.0)))
    >>> node.covariate(0).outcome.differences.tolist()
    [0.0, 2.0]
    """

    feature: int
    kind: str
    values: FloatArray
    outcome: Outcome
    order: IntArray | None = None


class Node:
    """The covariates and differences of the units in one node.

    Parameters
    ----------
    matrix : ndarray of shape (n_features, n_units)
        The coded covariates, with NaN for missing values.
    kinds : sequence of {"numeric", "ordered", "unordered"}
        One for each feature.
    outcome : Outcome
        The differences.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Node, Outcome
    >>> matrix = np.array([[1.0, 1.0, 1.0], [5.0, 6.0, 7.0]])
    >>> node = Node(matrix, ["numeric", "numeric"], Outcome(np.arange(3.0)))
    >>> [covariate.feature for covariate in node.covariates()]
    [1]
    """

    def __init__(self, matrix: FloatArray, kinds: Sequence[str], outcome: Outcome) -> None:
        self.kinds = kinds
        self.outcome = outcome
        # Children share the root's matrix, and list their rows in it.
        self._matrix = np.ascontiguousarray(matrix, dtype=np.float64)
        self._rows: IntArray | None = None
        self._with_gaps = [
            j for j, gap in enumerate(self._matrix.min(axis=1).tolist()) if gap != gap
        ]
        self._order: IntArray | None = None
        self._with_ties: set[int] = set()

    def covariates(self) -> Iterator[Covariate]:
        """Yield each covariate that varies in the node."""
        for feature in range(len(self.kinds)):
            values = self.column(feature)
            if np.fmin.reduce(values) < np.fmax.reduce(values):
                yield self.covariate(feature)

    def covariate(self, feature: int) -> Covariate:
        """Give one covariate, without the units that lack it."""
        values = self.column(feature)
        kind = self.kinds[feature]
        present = self._present(feature)
        if present is not None:
            return Covariate(feature, kind, values[present], self.outcome.take(present))
        order = None if self._order is None else self._order[feature]
        return Covariate(feature, kind, values, self.outcome, order)

    def column(self, feature: int) -> FloatArray:
        """Give one covariate's values, with NaN where they are missing."""
        values = self._matrix[feature]
        return values if self._rows is None else values.take(self._rows)

    def columns(self, features: list[int]) -> FloatArray:
        """Give a copy of several covariates' values, one row each."""
        if self._rows is None:
            return self._matrix[features]
        if _is_run(features):
            return select(self._matrix, features).take(self._rows, axis=1)
        return self._matrix[np.array(features)[:, np.newaxis], self._rows]

    def complete_parts(self) -> Iterator["Part"]:
        """Yield the covariates without gaps together, then each other one on its own units."""
        gaps = {j: rows for j in self._with_gaps if (rows := self._present(j)) is not None}
        yield Part(self, [j for j in range(len(self.kinds)) if j not in gaps], 0, None)
        for feature, rows in gaps.items():
            if len(rows):
                values = self.column(feature)[np.newaxis, rows]
                alone = Node(values, [self.kinds[feature]], self.outcome.take(rows))
                yield Part(alone, [0], feature, rows)

    def order(self) -> IntArray:
        """Give, for each feature, the positions that sort it.

        Sorted once, on first use; `split` then hands each child its share.
        """
        if self._order is None:
            p, n = len(self.kinds), len(self.outcome.differences)
            self._order = np.empty((p, n), dtype=_position_type(n))
            for chunk in chunks(list(range(p)), n):
                values = self.columns(chunk)
                if self._with_gaps:  # last, where they stay out of every part's way
                    values[np.isnan(values)] = np.finfo(np.float64).max
                select(self._order, chunk)[:], tied = sort_rows(values)
                self._with_ties.update(chunk[row] for row in tied)
        return self._order

    def steps(self, features: list[int]) -> BoolArray | None:
        """Flag where each sorted covariate rises to the next unit; None means everywhere."""
        order = self.order()
        if self._with_ties.isdisjoint(features):
            return None
        values = np.array([self.column(j).take(order[j]) for j in features])
        return values[:, 1:] != values[:, :-1]

    def split(self, goes_left: BoolArray) -> tuple["Node", "Node"]:
        """Divide the units between two children, keeping their order."""
        sides = goes_left.nonzero()[0], (~goes_left).nonzero()[0]
        return self.children(sides, map(self.outcome.take, sides))

    def children(
        self, sides: Sequence[IntArray], outcomes: Iterable[Outcome]
    ) -> tuple["Node", "Node"]:
        """Do as `split`, given each side's ascending positions and an outcome of its own."""
        self.outcome.forget()
        orders = (None, None) if self._order is None else _divide_order(self._order, *sides)
        self._order = None
        left, right = map(self._child, sides, outcomes, orders)
        return left, right

    def _child(self, positions: IntArray, outcome: Outcome, order: IntArray | None) -> "Node":
        child = object.__new__(Node)
        rows = positions if self._rows is None else self._rows.take(positions)
        vars(child).update(vars(self), outcome=outcome, _rows=rows, _order=order)
        return child

    def _present(self, feature: int) -> IntArray | None:
        if feature not in self._with_gaps:
            return None
        present = ~np.isnan(self.column(feature))
        return None if present.all() else present.nonzero()[0]


class Part(NamedTuple):
    """Covariates that are complete on the units `rows` of a node (None: all its units).

    `node` holds those units, and its feature j is the whole node's feature j + `offset`.
    """

    node: Node
    features: list[int]
    offset: int
    rows: IntArray | None


def chunks(features: list[int], size: int) -> list[list[int]]:
    """Divide features into groups that are worth one NumPy call, at `size` numbers each."""
    step = max(1, CHUNK_SIZE // size)
    return [features[start : start + step] for start in range(0, len(features), step)]


def select(array: np.ndarray, features: list[int]) -> np.ndarray:
    """Give the rows of some ascending features, as a view where they are adjacent."""
    return array[features[0] : features[-1] + 1] if _is_run(features) else array[features]


def _is_run(features: list[int]) -> bool:
    return features[-1] - features[0] == len(features) - 1


def _position_type(n: int) -> type:
    # int32 halves the largest array of a big fit, but costs a conversion at each use.
    return np.int32 if CHUNK_SIZE < n < 2**31 else np.intp


def _divide_order(order: IntArray, left: IntArray, right: IntArray) -> tuple[IntArray, IntArray]:
    p, n = order.shape
    # One look-up gives both the side and the new position: the right counts on from the left.
    renumbered = np.empty(n, dtype=order.dtype)
    renumbered[np.concatenate((left, right))] = np.arange(n, dtype=order.dtype)
    orders = np.empty((p, len(left)), order.dtype), np.empty((p, len(right)), order.dtype)
    for chunk in chunks(list(range(p)), n):
        positions = renumbered.take(select(order, chunk).ravel())
        is_left = positions < len(left)
        select(orders[0], chunk).ravel()[:] = positions.compress(is_left)
        np.subtract(positions.compress(~is_left), len(left), out=select(orders[1], chunk).ravel())
    return orders
