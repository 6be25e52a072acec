"""Frequency weights."""

import warnings
from typing import Any

import numpy as np

from coat_sklearn._inputs.columns import as_column
from coat_sklearn._inputs.messages import Message, Rows
from coat_sklearn._inputs.numbers import as_numbers
from coat_sklearn._typing import FloatArray, IntArray

_MOST_REPEATED_ROWS = 20_000_000
_LEAST_TOTAL = 3
_LARGEST_WEIGHT = 1e9  # totals must stay exact to a single row


def read_weights(sample_weight: Any) -> FloatArray:
    """Read one weight a row: no gaps, none negative, not all zero."""
    weights = as_numbers(as_column(sample_weight, "sample_weight"), "sample_weight")
    wrong = ~(weights >= 0)
    if wrong.any():
        raise ValueError(
            Message(
                "sample_weight is negative or missing in ",
                Rows.where(wrong),
                ". Weights are frequencies: give 0 to leave a row out.",
            )
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    if (huge := weights > _LARGEST_WEIGHT).any():
        raise ValueError(
            Message(
                f"sample_weight exceeds {_LARGEST_WEIGHT:g} in ",
                Rows.where(huge),
                ". Weights are frequencies: pass how often each row was observed.",
            )
        )
    return weights


def _are_whole(weights: FloatArray) -> bool:
    """Whether every weight is a count."""
    return bool((weights == np.rint(weights)).all())


def check_total(weights: FloatArray | None) -> None:
    """Refuse shares in place of frequencies, wherever their total serves as a sample size."""
    if weights is not None and weights.sum() < _LEAST_TOTAL - 1e-9 and not _are_whole(weights):
        raise ValueError(
            f"sample_weight sums to {weights.sum():.3g}, which is too small to be a sample size. "
            "Weights are frequencies: rescale them to sum to the number of pairs, as in "
            "w * len(w) / w.sum()."
        )


def can_repeat(weights: FloatArray) -> bool:
    """Tell whether `repeat_rows` takes these weights."""
    return _are_whole(weights) and weights.sum() <= _MOST_REPEATED_ROWS


def warn_of_fractions(weights: FloatArray | None) -> None:
    """Point out weights that are likelier importances than frequencies."""
    if weights is not None and not _are_whole(weights):
        warnings.warn(
            "sample_weight has fractional values. Weights are frequencies: their sum is taken "
            "as the sample size, so rescaling them changes the p-values and the intervals.",
            stacklevel=3,
        )


def repeat_rows(weights: FloatArray, reason: str) -> IntArray:
    """List each row as often as its weight says, for methods that need single rows."""
    if not _are_whole(weights):
        raise ValueError(
            f"sample_weight has fractional values, but {reason} needs whole rows. Weights are "
            "frequencies: pass whole numbers."
        )
    if weights.sum() > _MOST_REPEATED_ROWS:
        raise ValueError(
            f"sample_weight sums to {weights.sum():,.0f} rows, but {reason} repeats each row and "
            f"takes at most {_MOST_REPEATED_ROWS:,}. Use CTreeTrafoAgreement with its defaults."
        )
    return np.repeat(np.arange(len(weights)), weights.astype(np.intp))
