"""Rows are matched by position, so inputs must agree in length and order."""

import itertools
import warnings
from typing import Any

import pandas as pd


def check_lengths(**lengths: int) -> None:
    """Require the same number of rows everywhere."""
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"Unequal lengths: the numbers of rows must match, but {listed}.")


def check_order(**inputs: Any) -> None:
    """Object to pandas inputs whose index labels say that their rows do not match.

    The same labels in another order are refused: one input was sorted or shuffled alone. Some
    shared labels at other positions, as after a ``dropna`` of each, get a warning. Unrelated
    labels say nothing about the order, and nor do those of an X that a transformer has reset.
    """
    indexed = [(k, v.index) for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for (first, a), (second, b) in itertools.combinations(indexed, 2):
        if len(a) != len(b) or a.nlevels != b.nlevels or a.equals(b):
            continue
        in_b = a.isin(b)
        if_meant = (
            f"If the positions are right, as when permutation_test_score shuffles them, pass "
            f"{second}.to_numpy(), or use reset_index(drop=True) on both."
        )
        if in_b.all() and b.isin(a).all():
            raise ValueError(
                f"{first} and {second} hold the same index labels in another order, and "
                f"rows are matched by position. Use {second}.loc[{first}.index]. {if_meant}"
            )
        if not in_b.any() or (first == "X" and a.equals(pd.RangeIndex(len(a)))):
            continue
        codes = pd.factorize(a.append(b))[0].reshape(2, -1)
        if (moved := in_b & (codes[0] != codes[1])).any():
            warnings.warn(
                f"{first} and {second} share index labels at different positions, such as "
                f"{a[moved].tolist()[0]!r}, and rows are matched by position: different cases may "
                f"have been paired. Drop or select rows in both together. {if_meant}",
                stacklevel=4,
            )
            return
