"""One estimate as one row of a result table, with its verdict against a margin."""

import math
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.estimates import Components, Estimate
from coat_sklearn._agreement.limits import (
    Interval,
    bias_interval,
    limit_intervals,
    limits,
    normal_quantile,
)
from coat_sklearn._inputs.messages import Either, Message, Parameter
from coat_sklearn._inputs.numbers import is_number
from coat_sklearn._inputs.parameters import check_share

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
    loa = loa or limits(estimate, coverage)
    loa_cis = loa_cis or limit_intervals(estimate, coverage, confidence)
    bias_ci = bias_interval(estimate, confidence)
    row: dict[str, Any] = {"n": _count(estimate.n), "bias": estimate.bias, "sd": estimate.sd}
    row["loa_lower"], row["loa_upper"] = loa
    for name, interval in zip(QUANTITIES, (bias_ci, *loa_cis), strict=True):
        row[f"{name}_ci_lower"], row[f"{name}_ci_upper"] = interval
    if scale == "log":
        with np.errstate(over="ignore"):
            logs = [name for name in row if name.startswith(QUANTITIES)]
            row |= {f"ratio_{name}": float(np.exp(row[name])) for name in logs}
    if estimate.components is not None:
        row |= {"n_subjects": row["n"], **_component_columns(estimate.components, coverage)}
    if margin is not None:
        row["agreement"] = judge(*loa_cis, margin)
    return row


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


def judge(lower_ci: Interval, upper_ci: Interval, margin: Interval) -> str:
    """Compare the limits' confidence intervals with the margin."""
    low, high = margin
    if low <= lower_ci[0] and upper_ci[1] <= high:
        return AGREES
    if any(interval[1] < low or interval[0] > high for interval in (lower_ci, upper_ci)):
        return DISAGREES
    return INCONCLUSIVE
