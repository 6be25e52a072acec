"""Whether two methods agree within a margin, and what that verdict rests on."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import Design, RegressionLimits
from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.limits import UNKNOWN, Interval, normal_quantile, sd_df, t_quantile
from coat_sklearn._agreement.lines import bands, with_errors
from coat_sklearn._agreement.margin import AnyMargin, within_margin
from coat_sklearn._agreement.normality import CHECK_LEVEL
from coat_sklearn._agreement.share import Share, share_of
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._typing import BoolArray, FloatArray

AGREES, DISAGREES, INCONCLUSIVE = "agrees", "does not agree", "inconclusive"
BY_LIMITS, BY_COUNT, BY_BOUND = "limits", "count", "count and SD"
MIXED, DEVICES_DIFFER = "mixed subgroup", "devices differ"  # why a verdict is withheld
TOO_FEW = "too few"
SHARE_COLUMNS = ("within_margin", "within_margin_ci_lower", "within_margin_ci_upper")
VERDICT_COLUMNS = (
    *SHARE_COLUMNS,
    "agreement",
    "verdict_basis",
    "agrees_from",
    "agrees_to",
    "n_needed",
)
_JUDGED_POINTS, _COUNTED_POINTS = 1001, 101
_TINY = 1e-12


class Count(NamedTuple):
    """What rows add to an estimate: their `share` within a `margin`, and a p-value.

    Lines whose residuals are not normal also have the shares `along` their range, in even steps.
    """

    margin: AnyMargin
    share: Share
    normality: float
    along: tuple[Share, ...] = ()


def count_rows(data: Observations, margin: AnyMargin, published: bool) -> Share:
    """Count the pairs within the margin."""
    weights, subjects = data.weights, data.subjects
    if subjects is not None and data.replicates == "unpaired":
        # Subjects count alike, as in the bias, and for no more pairs than their readings make.
        readings = [subjects.sums(1.0 - missing) for missing in data.readings.missing()]
        weights = (np.minimum(*readings).mean() / subjects.counts)[subjects.codes]
    return share_of(within_margin(data, margin), weights, subjects, published)


def count_along(
    count: Count, data: Observations, design: Design, found: Estimate, share: float, level: float
) -> Count:
    """Carry standardised residuals that are not normal along the lines, and count at each step."""
    margin, published, along = count.margin, count.share.published, []
    if count.normality >= CHECK_LEVEL or not (found.is_sloped and found.sd > 0):
        return count
    if not (isinstance(design, RegressionLimits) and isinstance(margin, tuple)):
        return count
    means = np.linspace(design.means.min(), design.means.max(), _COUNTED_POINTS)
    bias, sd, bias_se, sd_se, _ = with_errors(found, means)
    # A count's interval knows nothing of the lines' tilt. So stretch the SD by as much as a limit,
    # 2 SDs out, is less sure at that mean than where it is surest.
    reach = normal_quantile(level) * np.hypot(sd_se, bias_se / 2) / sd
    for centre, spread in zip(bias, sd * (1 + reach - reach.min()), strict=True):
        carried = centre + spread * design.standardised.differences
        hits = (margin[0] <= carried) & (carried <= margin[1])
        along.append(share_of(1.0 * hits, data.weights, data.subjects, published))
    # Lines may fit badly, so the pairs that really lie where they agree must show the share too.
    shown = np.array([each.interval(level)[0] >= share for each in along])
    rows = np.flatnonzero(np.interp(design.means, means, shown) == 1)
    there = count_rows(data.take(rows), margin, published) if len(rows) else Share(0, 1)
    if not there.interval(level)[0] >= share:
        along = [there if agrees else each for each, agrees in zip(along, shown, strict=True)]
    return count._replace(along=tuple(along))


def chebyshev_factor(coverage: float) -> float:
    """Give how much wider than normal limits those are that hold `coverage` under any law."""
    return 1 / (normal_quantile(coverage) * math.sqrt(1 - coverage))


def judge_limits(
    estimate: Estimate, found: FloatArray, margin: Interval, share: float, confidence: float
) -> dict[str, Any]:
    """Give the textbook verdict, which needs no rows. `found` holds the limits for the `share`."""
    means, found = _over_the_range(estimate, found, share, confidence)
    verdict = INCONCLUSIVE
    if _inside(found, margin).all():
        verdict = AGREES
    elif _outside(found, margin).any():
        verdict = DISAGREES
    return {"agreement": verdict, **_agreeing_part(estimate, means, _inside(found, margin))}


def judge_count(
    estimate: Estimate, found: FloatArray | None, count: Count, share: float, confidence: float
) -> dict[str, Any]:
    """Say whether the `share` of pairs lies within the margin.

    The count decides if it can. The limits `found` for that share only add power; they are None
    where they cannot, as for a margin in percent.
    """
    widening = estimate.widening[0] if estimate.widening else 1
    low, high = count.share.interval(confidence, widening)
    verdict, basis = INCONCLUSIVE, BY_COUNT
    if low >= share:
        verdict = AGREES
    elif high < share:
        verdict = DISAGREES
    columns: dict[str, Any] = {}
    if found is not None and isinstance(margin := count.margin, tuple):
        means, found = _over_the_range(estimate, found, share, confidence)
        is_normal = count.normality >= CHECK_LEVEL
        inside = _inside(found, margin) & is_normal
        columns = _agreeing_part(estimate, means, inside)
        # Lines ask for the share at every pair mean, which a count of all pairs cannot show.
        if count.along:
            lows = np.array([own.interval(confidence, widening)[0] for own in count.along])
            steps = np.linspace(means[0], means[-1], len(lows))
            columns = _agreeing_part(estimate, steps, lows >= share)
            if verdict == AGREES and not lows.min() >= share:
                verdict = INCONCLUSIVE
        if is_normal and (verdict == INCONCLUSIVE or (verdict == AGREES and estimate.is_sloped)):
            short = normal_share_bound(estimate, means, margin, confidence) < share
            verdict, basis = INCONCLUSIVE, BY_LIMITS
            if inside.all():
                verdict = AGREES
            elif (short & _outside(found, margin)).any():
                verdict = DISAGREES
        elif verdict == INCONCLUSIVE and count.share.value >= share and estimate.sd > 0:
            bias = found[0, 0]
            inside = _inside(bias + (found - bias) * chebyshev_factor(share), margin)
            if inside.all():
                verdict, basis, columns = AGREES, BY_BOUND, _agreeing_part(estimate, means, inside)
    columns = {
        "agreement": verdict,
        **columns,
        **dict(zip(SHARE_COLUMNS, (count.share.value, low, high), strict=True)),
        "check_normality": count.normality,
        "verdict_basis": basis,
    }
    if (verdict, basis) == (INCONCLUSIVE, BY_COUNT):
        needed = min((count.share, *count.along)).units_needed(share, confidence, widening)
        if needed > 0:
            columns["n_needed"] = needed
    return columns


def normal_share_bound(
    estimate: Estimate, means: FloatArray, margin: Interval, confidence: float
) -> FloatArray:
    """Give the upper confidence bound of a normal law's share within the margin (Lin, 2000)."""
    own: Any = estimate.bias, estimate.sd, estimate.bias_se, None, sd_df(estimate)
    bias, sd, bias_se, _, df = with_errors(estimate, means) if estimate.is_sloped else own
    of_bias, *of_limits = estimate.widening or (1, 1, 1)
    ends = (np.reshape(margin, (2, 1)) - bias) / sd
    low, high = stats.norm.pdf(ends)
    error = np.hypot(
        of_bias * (high - low) * bias_se / sd,
        max(of_limits) * (ends[1] * high - ends[0] * low) / np.sqrt(2 * df),
    )
    share = np.clip(special.ndtr(ends[1]) - special.ndtr(ends[0]), _TINY, 1 - _TINY)
    reach = t_quantile(confidence, estimate.n - 1) * error / (share * (1 - share))
    return special.expit(special.logit(share) + reach)


def withhold(row: dict[str, Any], reason: str) -> dict[str, Any]:
    """Take the verdict from a row that pools things which differ."""
    if "agreement" not in row:
        return row
    blank = {name: math.nan for name in ("agrees_from", "agrees_to", "n_needed") if name in row}
    return row | blank | {"agreement": INCONCLUSIVE, "verdict_basis": reason}


def _over_the_range(
    estimate: Estimate, found: FloatArray, share: float, confidence: float
) -> tuple[FloatArray, FloatArray]:
    """Give the pair means at which the limits are judged, and their `bands` there."""
    if estimate.lines is None:
        return np.zeros(1), found[..., np.newaxis]
    means = np.linspace(estimate.lines.low, estimate.lines.high, _JUDGED_POINTS)
    return means, bands(estimate, means, share, confidence)


def _outside(found: FloatArray, margin: Interval) -> BoolArray:
    return (found[1:, 2].min(axis=0) < margin[0]) | (found[1:, 1].max(axis=0) > margin[1])


def _inside(found: FloatArray, margin: Interval) -> BoolArray:
    return (margin[0] <= found[1, 1]) & (found[2, 2] <= margin[1])


def _agreeing_part(estimate: Estimate, means: FloatArray, inside: BoolArray) -> dict[str, float]:
    """Give the longest stretch of means over which lines agree."""
    if estimate.lines is None:
        return {}
    runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    ends = means[runs[np.diff(runs).argmax()] - [0, 1]].tolist() if len(runs) else UNKNOWN
    return dict(zip(("agrees_from", "agrees_to"), ends, strict=True))
