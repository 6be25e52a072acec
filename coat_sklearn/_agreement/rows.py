"""One estimate as one row of a result table. Every table in the package is built from these."""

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
from coat_sklearn._agreement.margin import judge, read_margin
from coat_sklearn._inputs.parameters import check_share

QUANTITIES = ("bias", "loa_lower", "loa_upper")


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
