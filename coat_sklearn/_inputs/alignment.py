"""Rows are matched by position, so inputs must agree in length and order."""

from typing import Any

import pandas as pd


def check_lengths(**lengths: int) -> None:
    """Require the same number of rows everywhere."""
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"Unequal lengths: the numbers of rows must match, but {listed}.")


def check_order(**inputs: Any) -> None:
    """Refuse pandas objects that hold the same index labels in another order.

    One of them was sorted or shuffled alone, and matching by position would pair the
    wrong rows. Unrelated labels, as after ``reset_index``, say nothing about the order.
    """
    indexed = [(k, v.index) for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for position, (name, index) in enumerate(indexed):
        for other_name, other in indexed[:position]:
            if len(index) == len(other) and not index.equals(other) and _same_labels(index, other):
                raise ValueError(
                    f"{other_name} and {name} hold the same index labels in another order, and "
                    f"rows are matched by position. Use {name}.loc[{other_name}.index], or "
                    "reset_index(drop=True) on both if the positions are right."
                )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    return first.nlevels == second.nlevels and first.isin(second).all() and second.isin(first).all()
