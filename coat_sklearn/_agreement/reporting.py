"""One estimate as one row of a result table, with its verdict against a margin."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import design_of
from coat_sklearn._agreement.estimates import Components, Estimate
from coat_sklearn._agreement.limits import (
    Interval,
    normal_quantile,
)
from coat_sklearn._agreement.lines import bands, coefficients
from coat_sklearn._agreement.margin import AnyMargin, own_share, read_margin, same_pairs
from coat_sklearn._agreement.verdict import (
    AGREES,
    DISAGREES,
    Count,
    count_rows,
    judge_count,
    judge_limits,
)
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._typing import FloatArray

CI_METHODS = ("auto", "published", "exact", "approximate", "mover", "bootstrap")
COEFFICIENTS = ("bias_intercept", "bias_slope", "sd_intercept", "sd_slope")
QUANTITIES = ("bias", "loa_lower", "loa_upper")


class Reporting(NamedTuple):
    """What the user wants reported. The readings' `unit` is for display alone."""

    scale: str
    coverage: float
    confidence: float
    margin: AnyMargin | None
    ci_method: str = "auto"
    unit: str | None = None

    @classmethod
    def read(
        cls, scale: str, coverage: Any, confidence: Any, margin: Any, ci_method: Any = "auto"
    ) -> "Reporting":
        """Check the parameters."""
        check_share("coverage", coverage)
        check_share("confidence", confidence)
        check_choice("ci_method", ci_method, CI_METHODS)
        return cls(scale, float(coverage), float(confidence), read_margin(margin, scale), ci_method)

    @property
    def share(self) -> float:
        """The share of pairs that must lie within the margin."""
        return own_share(self.margin) or self.coverage


def agreement_row(
    estimate: Estimate,
    reporting: Reporting,
    count: Count | None = None,
    loa: Interval | None = None,
    loa_cis: Callable[[float], tuple[Interval, Interval]] | None = None,
) -> dict[str, Any]:
    """Give the table columns. Without a `count` for the margin, the verdict is that of the limits.

    `loa` replaces the normal limits, and ``loa_cis(coverage)`` their default intervals.
    """
    scale, coverage, confidence, margin = reporting[:4]
    centre = np.full(1, estimate.lines.centre if estimate.lines else 0.0)

    def limits_for(level: float) -> FloatArray:
        found = bands(estimate, centre, level, confidence)[..., 0]
        if loa_cis is not None:
            found[1:, 1:] = loa_cis(level)
        return found

    found = limits_for(coverage)
    if loa is not None:
        found[1:, 0] = loa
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
    share, judged = reporting.share, None
    if isinstance(margin, tuple) and loa is None:  # quantiles can show nothing that a count cannot
        judged = found if share == coverage else limits_for(share)
    if count is not None and same_pairs(count.margin, margin):
        return row | judge_count(estimate, judged, count, share, confidence)
    if isinstance(margin, tuple) and judged is not None:
        return row | judge_limits(estimate, judged, margin, share, confidence)
    return row


def analysed_row(
    data: Observations, reporting: Reporting, limits: str, widening: tuple[float, ...] = ()
) -> dict[str, Any]:
    """Give the table columns of some rows, with the `widening` of a subgroup that holds them."""
    design = design_of(data, limits)
    count = None if reporting.margin is None else count_rows(data, reporting.margin, design)
    return agreement_row(design.estimate()._replace(widening=widening), reporting, count)


def devices_differ(
    verdict: str | None, data: Observations, devices: FloatArray, reporting: Reporting, limits: str
) -> bool:
    """Tell whether any device's own verdict is the opposite of that on all the rows."""
    opposite = {AGREES: DISAGREES, DISAGREES: AGREES}.get(verdict or "")
    parts = [np.flatnonzero(devices == device) for device in np.unique(devices)]
    if opposite is None or len(parts) < 2:
        return False
    return any(
        analysed_row(data.take(p), reporting, limits)["agreement"] == opposite for p in parts
    )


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
