"""Recognise columns that a spreadsheet calculated from the difference of the two readings."""

import numpy as np

_SAMPLE = 1000
_FEWEST_ROWS = 10
_ROUNDING = 0.25  # in SDs: a saved column may have few decimals


def restates_differences(values: np.ndarray, readings: np.ndarray) -> bool:
    """Tell whether a column is the outcome itself, on which a tree would always split."""
    known = np.flatnonzero(~np.isnan(values) & ~np.isnan(readings).any(axis=1))[:_SAMPLE]
    if len(known) < _FEWEST_ROWS:
        return False
    with np.errstate(all="ignore"):
        # Without signs, either direction and the absolute difference are one case.
        forms = np.abs(_usual_forms(*readings[known].T))
        errors = np.abs(forms - np.abs(values[known])).max(axis=1)
        spreads = forms.std(axis=1)
        varies = spreads > 1e-9 * forms.max(axis=1)
        return bool((varies & (errors < _ROUNDING * spreads)).any())


def _usual_forms(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    difference, ratio = first - second, first / second
    shares = [ratio, 1 / ratio, *(difference / of for of in (first, second, (first + second) / 2))]
    percentages = [100 * share for share in shares]
    return [difference, difference**2, np.log(ratio), np.log10(ratio), *shares, *percentages]
