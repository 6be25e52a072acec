"""One estimate as one row of a result table, with its verdict against a margin."""

import math
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement import nonparametric, verdict
from coat_sklearn._agreement.designs import LEAST_UNITS, Design, design_of
from coat_sklearn._agreement.estimates import Components, Estimate
from coat_sklearn._agreement.limits import default_method, normal_quantile
from coat_sklearn._agreement.limits import limits as normal_limits
from coat_sklearn._agreement.lines import bands, coefficients
from coat_sklearn._agreement.margin import AnyMargin, own_share, read_margin, same_pairs
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._inputs.messages import Setting, value_error
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_choice, check_share

CI_METHODS = ("auto", "published", "exact", "approximate", "mover", "bootstrap")
WIDENED = "+jackknife"  # ends the `ci_method` of a row whose intervals are widened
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


def examine_rows(
    data: Observations,
    reporting: Reporting,
    limits: str,
    design: Design | None = None,
    draws: tuple[int, int] = (1999, 0),
) -> tuple[Estimate, verdict.Count | None]:
    """Give the estimate of some rows, with what they add to its intervals, and their count.

    Their `design` may be at hand. `draws` are the bootstrap's number of resamples, and its seed.
    """
    _, coverage, confidence, margin, asked = reporting[:5]
    design = design or design_of(data, limits)
    estimate = design.estimate()
    method, given, jackknife = _choose_method(estimate, data, limits, asked), {}, None
    if method == "order":
        differences = design.differences if estimate.is_repeated else design.outcome.differences
        subjects = design.subjects if estimate.is_repeated else None
        given[coverage] = (
            nonparametric.quantile_limits(differences, coverage),
            nonparametric.quantile_intervals(differences, subjects, coverage, confidence),
        )
    elif method == "bootstrap":
        outcome = design_of(data.unweighted("the bootstrap")).outcome
        for level in {coverage, reporting.share}:
            given[level] = (
                normal_limits(estimate, level),
                nonparametric.bootstrap_intervals(outcome, level, confidence, *draws),
            )
    may_widen = asked == "auto" and not given and estimate.n >= LEAST_UNITS and estimate.sd > 0
    normality = examine_normality(design).pvalue if may_widen or margin is not None else math.nan
    if may_widen and not normality >= CHECK_LEVEL:
        jackknife = design.jackknife()
    listed = {level: np.column_stack(both).tolist() for level, both in given.items()}
    estimate = estimate._replace(ci_method=method, jackknife=jackknife, given=listed)
    if margin is None:
        return estimate, None
    count = verdict.Count(margin, verdict.count_rows(data, margin, asked == "published"), normality)
    return estimate, verdict.count_along(count, data, design, estimate, reporting.share, confidence)


def _choose_method(estimate: Estimate, data: Observations, limits: str, asked: str) -> str:
    named, setting = asked not in ("auto", "published"), Setting("ci_method", asked)
    if named and limits != "normal":
        own = Setting("limits", limits), " has intervals of its own."
        raise value_error(setting, " is for normal limits. ", *own)
    if estimate.is_repeated and asked in ("exact", "approximate"):
        reason = " needs independent pairs, but subjects repeat. Use 'mover' or 'bootstrap'."
        raise value_error(setting, reason)
    if limits == "quantile" and estimate.is_repeated and data.replicates == "unpaired":
        lack = Setting("limits", limits), " needs pairs, and ", Setting("replicates", "unpaired")
        raise value_error(*lack, " has none. Use ", Setting("limits", "normal"), ".")
    if limits == "quantile":
        return "order"
    if estimate.is_sloped:
        return "regression"
    return asked if named else default_method(estimate)


def agreement_row(
    estimate: Estimate, reporting: Reporting, count: verdict.Count | None = None
) -> dict[str, Any]:
    """Give the table columns. Without a `count` for the margin, the limits give the verdict."""
    scale, coverage, confidence, margin = reporting[:4]
    centre = np.full(1, estimate.lines.centre if estimate.lines else 0.0)
    # Verdicts rest on limits only if they look normal, or with Chebyshev's allowance for any law.
    plain = estimate._replace(jackknife=None)
    found = shown = bands(plain, centre, coverage, confidence)[..., 0]
    method = estimate.ci_method
    if estimate.jackknife is not None:
        shown, method = bands(estimate, centre, coverage, confidence)[..., 0], f"{method}{WIDENED}"
    row: dict[str, Any] = {
        "n": as_count(estimate.n),
        **band_columns(shown.tolist(), estimate.sd, scale),
    }
    if method is not None:
        row["ci_method"] = method
    if estimate.lines is not None:
        for name, (value, half) in coefficients(estimate, confidence).items():
            row |= {name: value, f"{name}_ci_lower": value - half, f"{name}_ci_upper": value + half}
        row |= {"mean_min": estimate.lines.low, "mean_max": estimate.lines.high}
    if estimate.components is not None:
        row |= {"n_subjects": row["n"], **_component_columns(estimate.components, coverage)}
    share, judged = reporting.share, None
    # Quantiles can show nothing that a count cannot.
    if isinstance(margin, tuple) and method != "order":
        judged = found if share == coverage else bands(plain, centre, share, confidence)[..., 0]
    if count is not None and same_pairs(count.margin, margin):
        return row | verdict.judge_count(plain, judged, count, share, confidence)
    if isinstance(margin, tuple) and judged is not None:
        return row | verdict.judge_limits(plain, judged, margin, share, confidence)
    return row


def analysed_row(
    data: Observations, reporting: Reporting, limits: str, widening: tuple[float, ...] = ()
) -> dict[str, Any]:
    """Give the table columns of some rows, with the `widening` of a subgroup that holds them."""
    estimate, count = examine_rows(data, reporting, limits)
    return agreement_row(estimate._replace(widening=widening), reporting, count)


def is_widened(row: dict[str, Any]) -> bool:
    """Tell whether a row's intervals span the jackknife's, and not the published ones alone."""
    return str(row.get("ci_method")).endswith(WIDENED)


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
        "n_pairs": as_count(components.n_pairs),
        "sd_between": components.between_sd,
        "sd_within": components.within_sd,
    }
    for method, sd in enumerate(components.method_sds):
        columns[f"n_m{method + 1}"] = as_count(components.n_readings[method])
        columns[f"repeatability_m{method + 1}"] = normal_quantile(coverage) * math.sqrt(2) * sd
    return columns


def as_count(n: float) -> float:
    """Make a whole sum of weights an integer."""
    return int(n) if n == round(n) else float(n)
