"""Sorting, which is most of the time that a large fit takes."""

import numpy as np

from coat_sklearn._typing import FloatArray, IntArray


def sort_rows(values: FloatArray) -> tuple[IntArray, list[int]]:
    """Give the positions that sort each row of finite numbers, and list the rows with ties.

    NumPy sorts values three times as fast as it finds their order. So each value's
    position replaces its last bits, and travels with it. The few values that this
    makes equal are put right afterwards.
    """
    n = values.shape[1]
    position_bits = (1 << n.bit_length()) - 1
    keys = values.view(np.int64) & ~position_bits
    keys |= np.arange(n)
    keys.view(np.float64).sort(axis=1)
    order = keys & position_bits
    keys -= order
    coarse, tied = keys.view(np.float64), []
    doubtful = (coarse[:, 1:] == coarse[:, :-1]).any(axis=1).nonzero()[0].tolist()
    del keys, coarse  # the repair is the peak of a large fit's memory
    for row in doubtful:
        exact = values[row].take(order[row])
        if (exact[1:] < exact[:-1]).any():
            repair = exact.argsort(kind="stable")  # fast on values that are nearly in order
            order[row], exact = order[row].take(repair), exact.take(repair)
        if (exact[1:] == exact[:-1]).any():
            tied.append(row)
    return order, tied


def sort_order(values: FloatArray) -> IntArray:
    """Give the positions that sort finite numbers."""
    if len(values) < 1000:
        return values.argsort()
    return sort_rows(np.ascontiguousarray(values, dtype=np.float64)[np.newaxis])[0][0]
