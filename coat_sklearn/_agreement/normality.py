"""Whether differences look normal, which decides what a verdict may rest on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from coat_sklearn._agreement.designs import Design, RegressionLimits
from coat_sklearn._inputs.observations import can_repeat
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray, IntArray

CHECK_LEVEL = 0.05
_SHAPIRO_LIMIT = 5000  # beyond it, SciPy's Shapiro-Wilk p-value is not reliable


class Normality(NamedTuple):
    """The p-value over all `parts` (NaN if there are none), and the `test` of the `worst`."""

    pvalue: float = math.nan
    test: str = ""
    parts: tuple[str, ...] = ()
    worst: str = ""


def examine_normality(design: Design) -> Normality:
    """Test each part of a difference: their sum is normal only if all of them are."""
    if isinstance(design, RegressionLimits):
        design = design.standardised
    tests = {
        part: _test_normality(values)
        for part, values in _independent_parts(design)
        if len(values) > 2 and np.ptp(values) > 0
    }
    if not tests:
        return Normality()
    worst = min(tests, key=tests.__getitem__)
    lowest, name = tests[worst]
    pvalue = -math.expm1(len(tests) * math.log1p(-lowest)) if lowest < 1 else 1.0
    return Normality(pvalue, name, tuple(tests), worst)


def _independent_parts(design: Design) -> Iterator[tuple[str, FloatArray]]:
    """Yield samples that are independent, and each normal, if single differences are normal."""
    outcome, weights = design.outcome, design.weights
    replicates = outcome.replicates
    if replicates is None or not outcome.is_repeated:
        if weights is None:
            yield "the pairs", outcome.differences
        elif can_repeat(weights):
            yield "the pairs", np.repeat(outcome.differences, weights.astype(np.intp))
        return
    # A mean of fewer replicates is noisier, and a mixture of variances would not look normal.
    dfs = np.maximum((replicates.counts - 1).sum(axis=1), 1)
    noise = replicates.squares.sum(axis=1) / dfs @ (1 / replicates.counts)
    variances = noise + max(float(outcome.residuals.var() - noise.mean()), 0)
    if variances.min() > 0:
        yield "the subjects' means", outcome.residuals / np.sqrt(variances)
    names = ["the"] if replicates.paired else ["the first method's", "the second method's"]
    for name, values, starts in zip(names, replicates.values, replicates.starts, strict=True):
        yield f"{name} deviations within subjects", _contrasts(values, starts)


def _contrasts(values: FloatArray, starts: IntArray) -> FloatArray:
    """Turn each subject's m deviations from its mean into m - 1 independent ones.

    A reflection does that, and spends one row of each subject. The rows are sorted, so that
    one must be drawn; a seed from the subject's own digits keeps it free of order, units and sign.
    """
    subjects = Subjects(np.bincount(starts, minlength=len(values)) > 0)
    means, squares = subjects.moments(values)
    deviations = values - means[subjects.codes]
    if ((deviations / (np.abs(deviations).max() or 1)) ** 3).sum() < 0:  # as if M1 and M2 swapped
        values, means = -values, -means
    values = values[np.lexsort((values, subjects.codes))]
    digits = (1e4 * np.sqrt(squares / (squares.mean() or 1)) + 1 / math.pi).astype(np.intp)
    spent = starts + digits % subjects.counts
    shifts = means + (values[spent] - means) / (np.sqrt(subjects.counts) + 1)
    return np.delete(values - shifts[subjects.codes], spent)


def _test_normality(values: FloatArray) -> tuple[float, str]:
    small = len(values) <= _SHAPIRO_LIMIT
    name, test = ("Shapiro-Wilk", stats.shapiro) if small else ("D'Agostino", stats.normaltest)
    return float(test((values - values.mean()) / values.std()).pvalue), name
