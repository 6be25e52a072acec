"""The bias and SD of a set of differences, in each design (Bland and Altman, 1999, 2007)."""

import math
from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.outcome import Outcome, Replicates
from coat_sklearn._typing import FloatArray

SD_FLOOR = 0.25  # of the SD at the centre, unless the lines are reweighted


class Components(NamedTuple):
    """What repeated measurements add to an estimate.

    The variance of a difference is the sum of `terms`, independent mean squares with
    degrees of freedom `dfs`. `method_sds` and `n_readings` have one entry a method
    in the unpaired design, and none in the paired one.
    """

    n_pairs: float
    between_sd: float
    within_sd: float
    bias_se: float
    terms: tuple[float, ...]
    dfs: tuple[float, ...]
    method_sds: tuple[float, ...] = ()
    n_readings: tuple[float, ...] = ()

    def scaled(self, factor: float) -> "Components":
        """Give those of paired differences that are `factor` times as large."""
        between, within, bias_se = (factor * sd for sd in self[1:4])
        terms = tuple(factor**2 * term for term in self.terms)
        return Components(self.n_pairs, between, within, bias_se, terms, self.dfs)


class Lines(NamedTuple):
    """How the bias and the SD change with the pair mean, which was seen from `low` to `high`.

    A covariance lists the variance of its line's level at the `centre`, the covariance with
    the slope, and the slope's variance. Limits that fell back to flat ones have none.
    The SD is at least the share `sd_floor` of its value at the centre.
    """

    centre: float
    low: float
    high: float
    bias_slope: float = 0.0
    sd_slope: float = 0.0
    bias_covariance: tuple[float, ...] = ()
    sd_covariance: tuple[float, ...] = ()
    df: float = math.nan
    sd_floor: float = SD_FLOOR


class Jackknife(NamedTuple):
    """What leaving out each of `n` units does to the bias and to the SD, in SDs at the centre.

    It holds no unit, but the sums of the changes' products, two and four at a time. Lines have
    a change at each end of their range, which gives those at any pair mean.
    """

    n: float
    squares: FloatArray
    fourths: FloatArray


class Estimate(NamedTuple):
    """The agreement of `n` pairs or subjects. The SD of a single one is NaN.

    With `lines`, the bias and the SD are those at their centre. `widening` stretches the
    intervals of the bias, the lower and the upper limit, to allow for the search for subgroups.
    Rows add what no tree stores: the `ci_method` of the limits, a `jackknife` that their intervals
    must span too, and by coverage any limits and intervals that only rows can have `given`.
    """

    n: float
    bias: float
    sd: float
    components: Components | None = None
    lines: Lines | None = None
    widening: tuple[float, ...] = ()
    ci_method: str | None = None
    jackknife: Jackknife | None = None
    given: dict[float, list[list[float]]] | None = None

    @property
    def is_sloped(self) -> bool:
        """Whether the limits follow the pair mean."""
        return self.lines is not None and bool(self.lines.bias_covariance)

    @property
    def is_reweighted(self) -> bool:
        """Whether the lines were refitted with weights, which gives them a floor of their own."""
        return self.lines is not None and self.lines.sd_floor != SD_FLOOR

    @property
    def is_repeated(self) -> bool:
        """Whether any subject was measured more than once."""
        return self.components is not None and any(self.components.dfs[1:])

    @property
    def n_pairs(self) -> float:
        """The number of pairs."""
        return self.components.n_pairs if self.components else self.n

    @property
    def bias_se(self) -> float:
        """The standard error of the bias."""
        return self.components.bias_se if self.components else self.sd / math.sqrt(self.n)


def estimate(outcome: Outcome) -> Estimate:
    """Estimate the bias and the SD of one difference."""
    if outcome.replicates is None:
        n = outcome.n
        # Fractional weights can total a hair above 1, which would blow the SD up.
        variance = outcome.variance * n / (n - 1) if n > 2 - 1e-9 else math.nan
        return Estimate(n, outcome.mean, math.sqrt(variance))
    if outcome.replicates.paired:
        return _paired(outcome, outcome.replicates)
    return _unpaired(outcome, outcome.replicates)


def _paired(outcome: Outcome, replicates: Replicates) -> Estimate:
    n = outcome.n
    counts = replicates.counts[0]
    total = float(counts.sum())
    squared_counts = float(counts @ counts)
    shift = float(counts @ outcome.residuals) / total
    between_ms = _ratio(float(counts @ (outcome.residuals - shift) ** 2), n - 1)
    (within_ms,), (within_df,) = _pooled_within(replicates)
    typical_count = _ratio(total**2 - squared_counts, (n - 1) * total)
    # A negative estimate of the between-subject variance counts as 0.
    between = float(np.maximum(between_ms - within_ms, 0)) / typical_count
    terms = (between + within_ms / typical_count, (1 - 1 / typical_count) * within_ms)
    separable = 1.0 if within_df else math.nan
    components = Components(
        n_pairs=total,
        between_sd=math.sqrt(between) * separable,
        within_sd=math.sqrt(within_ms) * separable,
        bias_se=math.sqrt(between * squared_counts / total**2 + within_ms / total),
        terms=terms,
        dfs=(n - 1, within_df),
    )
    return Estimate(n, outcome.mean + shift, math.sqrt(sum(terms)), components)


def _unpaired(outcome: Outcome, replicates: Replicates) -> Estimate:
    n = outcome.n
    of_means = _ratio(float(outcome.residuals @ outcome.residuals), n - 1)
    within, within_dfs = _pooled_within(replicates)
    # A subject's mean already carries 1 / m of its method's within-subject variance.
    carried: FloatArray = (1 / replicates.counts).mean(axis=1)
    terms = (of_means, *((1 - carried) * within).tolist())
    method_sds = np.where(np.array(within_dfs) > 0, np.sqrt(within), np.nan)
    components = Components(
        n_pairs=float(replicates.n_pairs.sum()),
        between_sd=math.sqrt(np.maximum(of_means - carried @ method_sds**2, 0)),
        within_sd=math.hypot(*method_sds),
        bias_se=math.sqrt(of_means / n),
        terms=terms,
        dfs=(n - 1, *within_dfs),
        method_sds=tuple(method_sds.tolist()),
        n_readings=tuple(replicates.counts.sum(axis=1).tolist()),
    )
    return Estimate(n, outcome.mean, math.sqrt(sum(terms)), components)


def _pooled_within(replicates: Replicates) -> tuple[list[float], list[float]]:
    dfs = (replicates.counts - 1).sum(axis=1)
    return (replicates.squares.sum(axis=1) / np.maximum(dfs, 1)).tolist(), dfs.tolist()


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan
