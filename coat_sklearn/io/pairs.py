"""Which rows of a table make up each pair of readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io.column import Column


@dataclass(frozen=True)
class Pairs:
    """Pairs of readings, complete or not.

    Attributes
    ----------
    names : tuple of str
        The two methods, as the file spells them.
    readings : ndarray of float, shape (n, 2)
        NaN where a reading is missing.
    sources : ndarray of int, shape (n, 2)
        The positions in the table of a pair's first and last row, which may be the same.
    roles : dict
        For the position of each column that the pairing used, the reason to give for leaving
        it out of the covariates, or None where that goes without saying.
    """

    names: tuple[str, str]
    readings: np.ndarray
    sources: np.ndarray
    roles: dict[int, str | None]

    @cached_property
    def rows(self) -> np.ndarray:
        """The positions in the table of all rows that belong to a pair, in order."""
        return np.flatnonzero(np.bincount(self.sources.ravel()))

    def select(self, mask: np.ndarray) -> "Pairs":
        """Keep the masked pairs."""
        return Pairs(self.names, self.readings[mask], self.sources[mask], self.roles)

    def merge(self, values: np.ndarray | pd.Categorical, column: Column, remedy: str) -> pd.Series:
        """Reduce a column's values, one for each of ``rows``, to one for each pair."""
        at = np.searchsorted(self.rows, self.sources)
        first, last = pd.Series(values[at[:, 0]]), pd.Series(values[at[:, 1]])
        differs = (first.notna() & last.notna() & (first != last)).to_numpy()
        if differs.any():
            cells = at[np.argmax(differs)]
            rows, texts = column.rows[cells], column.texts[column.codes[cells]]
            raise UsageError(
                f"Rows {rows[0]} and {rows[1]}, column {quote(column.name)}: {quote(texts[0])} and "
                f"{quote(texts[1])} differ within one pair of readings; correct one{remedy}"
            )
        return first.where(first.notna(), last)
