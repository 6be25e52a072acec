"""One estimate as one row of a result table, with its verdict against a margin."""

import math
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.estimates import Components, Estimate
from coat_sklearn._agreement.limits import (
    UNKNOWN,
    Interval,
    normal_quantile,
)
from coat_sklearn._agreement.lines import bands, coefficients
from coat_sklearn._inputs.messages import Either, Message, Parameter
from coat_sklearn._inputs.numbers import is_number
from coat_sklearn._inputs.parameters import check_share
from coat_sklearn._typing import BoolArray, FloatArray

COEFFICIENTS = ("bias_intercept", "bias_slope", "sd_intercept", "sd_slope")
_JUDGED_POINTS = 1001
QUANTITIES = ("bias", "loa_lower", "loa_upper")
AGREES, DISAGREES, INCONCLUSIVE = "agrees", "does not agree", "inconclusive"


class Reporting(NamedTuple):
    """What the user wants reported."""

    scale: str
    coverage: float
    confidence: float
    margin: Interval | None

    @classmethod
    def read(cls, scale: str, coverage: Any, confidence: Any, margin: Any) -> "Reporting":
        """Check the parameters."""
        check_share("coverage", coverage)
        check_share("confidence", confidence)
        return cls(scale, float(coverage), float(confidence), read_margin(margin, scale))


def agreement_row(
    estimate: Estimate,
    reporting: Reporting,
    loa: Interval | None = None,
    loa_cis: tuple[Interval, Interval] | None = None,
) -> dict[str, Any]:
    """Give the table columns. `loa` and `loa_cis` replace the default limits and intervals."""
    scale, coverage, confidence, margin = reporting
    centre = np.full(1, estimate.lines.centre if estimate.lines else 0.0)
    found = bands(estimate, centre, coverage, confidence)[..., 0]
    if loa is not None:
        found[1:, 0] = loa
    if loa_cis is not None:
        found[1:, 1:] = loa_cis
    row: dict[str, Any] = {
        "n": _count(estimate.n),
        **band_columns(found.tolist(), estimate.sd, scale),
    }
    if estimate.lines is not None:
        for name, (value, half) in coefficients(estimate, confidence).items():
            row |= {name: value, f"{name}_ci_lower": value - half, f"{name}_ci_upper": value + half}
        row |= {"mean_min": estimate.lines.low, "mean_max": estimate.lines.high}
    if estimate.components is not None:
        row |= {"n_subjects": row["n"], **_component_columns(estimate.components, coverage)}
    if margin is not None:
        if estimate.lines is None:
            return row | {"agreement": _judge(found, margin)}
        means = np.linspace(estimate.lines.low, estimate.lines.high, _JUDGED_POINTS)
        found = bands(estimate, means, coverage, confidence)
        row |= {"agreement": _judge(found, margin), **_agreeing_part(means, _inside(found, margin))}
    return row


def band_columns(found: Any, sd: Any, scale: str) -> dict[str, Any]:
    """Name the entries of `bands`, and on the log scale add their ratios."""
    columns = {name: values[0] for name, values in zip(QUANTITIES, found, strict=True)}
    for name, (_, low, high) in zip(QUANTITIES, found, strict=True):
        columns |= {f"{name}_ci_lower": low, f"{name}_ci_upper": high}
    if scale == "log":
        with np.errstate(over="ignore"):
            columns |= {f"ratio_{name}": np.exp(value) for name, value in columns.items()}
    return {"bias": columns.pop("bias"), "sd": sd, **columns}


def _component_columns(components: Components, coverage: float) -> dict[str, float]:
    columns = {
        "n_pairs": _count(components.n_pairs),
        "sd_between": components.between_sd,
        "sd_within": components.within_sd,
    }
    for method, sd in enumerate(components.method_sds):
        columns[f"n_m{method + 1}"] = _count(components.n_readings[method])
        columns[f"repeatability_m{method + 1}"] = normal_quantile(coverage) * math.sqrt(2) * sd
    return columns


def _count(n: float) -> float:
    return int(n) if n == round(n) else n


def read_margin(margin: Any, scale: str) -> Interval | None:
    """Read a positive number, which stands for (-margin, margin), or a pair (low, high)."""
    if margin is None:
        return None
    ends = [-margin, margin] if is_number(margin) else list(margin) if np.iterable(margin) else []
    numbers = [e for e in ends if is_number(e) and not isinstance(e, bool) and math.isfinite(e)]
    if len(ends) == len(numbers) == 2 and ends[0] < 0 < ends[1]:
        return float(ends[0]), float(ends[1])
    ratios = Either(": numpy.log([0.8, 1.25])", ", or pass --margin-ratio 0.8 1.25")
    hint = Message(" On the log scale give logarithms", ratios, ".") if scale == "log" else ""
    pair = Either("a pair (low, high) with low < 0 < high", "two numbers LOW < 0 < HIGH")
    raise ValueError(
        Message(
            Parameter("margin"),
            " must be a positive number, or ",
            pair,
            f", on the scale of the differences; got {margin!r}.",
            hint,
        )
    )


def _judge(found: FloatArray, margin: Interval) -> str:
    """Compare the limits' confidence intervals with the margin, at every mean given."""
    if _inside(found, margin).all():
        return AGREES
    outside = (found[1:, 2] < margin[0]) | (found[1:, 1] > margin[1])
    return DISAGREES if outside.any() else INCONCLUSIVE


def _inside(found: FloatArray, margin: Interval) -> BoolArray:
    return (margin[0] <= found[1, 1]) & (found[2, 2] <= margin[1])


def _agreeing_part(means: FloatArray, inside: BoolArray) -> dict[str, float]:
    """Give the longest stretch of means over which the methods agree."""
    runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    ends = means[runs[np.diff(runs).argmax()] - [0, 1]].tolist() if len(runs) else UNKNOWN
    return dict(zip(("agrees_from", "agrees_to"), ends, strict=True))
