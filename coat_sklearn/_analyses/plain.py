"""The classic Bland-Altman analysis."""

from typing import Any

from coat_sklearn._agreement.designs import LEAST_UNITS, TREE_LIMITS, design_of
from coat_sklearn._agreement.reporting import (
    COEFFICIENTS,
    QUANTITIES,
    Reporting,
    agreement_row,
    examine_rows,
)
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_choice, check_count, draw_seed
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._results.checks import Evidence

PLAIN_LIMITS = (*TREE_LIMITS, "quantile")


def bland_altman(
    m1: Any,
    m2: Any,
    *,
    scale: str = "difference",
    coverage: float = 0.95,
    confidence: float = 0.95,
    limits: str = "normal",
    ci_method: str = "auto",
    margin: Any = None,
    nan_policy: str = "raise",
    subject: Any = None,
    replicates: str = "paired",
    n_resamples: int = 1999,
    random_state: Any = 0,
) -> BlandAltmanResult:
    """Estimate the bias and the limits of agreement of two methods, and check the assumptions.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The two methods' readings. The names of series appear in the result. With
        ``m2=None``, `m1` holds ready differences.
    scale : {"difference", "percent", "log"}, default="difference"
        M1 - M2, that as a percentage of the pair's mean, or ln(M1 / M2). Log results
        are also given as ratios.
    coverage : float, default=0.95
        The share of differences that the limits enclose.
    confidence : float, default=0.95
        The level of the confidence intervals.
    limits : {"normal", "regression", "quantile"}, default="normal"
        Bias -/+ z SD; the same with both as lines over the pair mean; or sample quantiles
        with distribution-free intervals.
    ci_method : {"auto", "published", "exact", "approximate", "mover", "bootstrap"}, default="auto"
        "published" gives the textbook's intervals: t for the bias; "exact" for the limits, or
        "mover" with repeated measurements; Clopper and Pearson's, or Korn and Graubard's, for a
        share. "auto" widens those of the bias and the limits by a jackknife where the differences
        do not look normal. The others are for normal limits: noncentral t, the approximation of
        1999, MOVER, or a bootstrap-t of pairs or subjects.
    margin : float, (low, high) or Margin, optional
        The acceptable difference, fixed beforehand; numbers are on the chosen scale. It gives
        the share of pairs within it, and a verdict on whether that reaches `coverage`, or the
        `Margin`'s own share.
    nan_policy : {"raise", "omit"}, default="raise"
        What to do with incomplete pairs.
    subject : array-like of shape (n_rows,), optional
        The subject of each row, where subjects were measured several times.
    replicates : {"paired", "unpaired"}, default="paired"
        With `subject`: whether the true value varies from pair to pair, or is constant.
    n_resamples : int, default=1999
        The number of bootstrap samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the bootstrap.

    Returns
    -------
    BlandAltmanResult
        The estimates, intervals and checks. It prints as a table, and has ``to_frame()``.

    References
    ----------
    Bland and Altman (1999), Stat. Methods Med. Res. 8(2), 135-160; and (2007),
    J. Biopharm. Stat. 17(4), 571-582.

    Examples
    --------
    >>> from coat_sklearn import bland_altman
    >>> result = bland_altman([11, 14, 12, 19], [10, 12, 12, 14], margin=30)
    >>> round(result.loa_upper, 2), result.agreement
    (6.23, 'agrees')
    """
    check_choice("limits", limits, PLAIN_LIMITS)
    check_count("n_resamples", n_resamples, 99)
    seed = draw_seed(random_state)
    conventions = Conventions.read(scale, nan_policy, replicates)
    reporting = Reporting.read(scale, coverage, confidence, margin, ci_method)
    data = read_observations(as_pair(m1, m2), conventions, subject=subject)
    return analyse_rows(data, reporting, limits, n_resamples, seed)


def analyse_rows(
    data: Observations,
    reporting: Reporting,
    limits: str = "normal",
    n_resamples: int = 1999,
    seed: int = 0,
    limits_to_try: tuple[str, ...] = PLAIN_LIMITS,
) -> BlandAltmanResult:
    """Make the analysis of checked rows. A failed check may advise the `limits_to_try`."""
    design = design_of(data, limits)
    check_size(design.outcome.n, data)
    found, count = examine_rows(data, reporting, limits, design, (n_resamples, seed))
    row = agreement_row(found, reporting, count)
    other_limits = tuple(kind for kind in limits_to_try if kind != limits)
    return BlandAltmanResult(
        **_result_fields(row),
        n_omitted=data.n_omitted,
        ci_method=row["ci_method"],
        row=row,
        _comparison=data.readings.comparison,
        reporting=reporting,
        estimate=found,
        _evidence=Evidence.of(design, data, other_limits),
    )


def check_size(n: float, data: Observations) -> None:
    """Require enough units for intervals and checks."""
    if n < LEAST_UNITS:
        units = "complete pairs" if data.subjects is None else "subjects"
        raise ValueError(f"The analysis needs at least {LEAST_UNITS} {units}; got {n:.0f}.")


def _result_fields(row: dict[str, Any]) -> dict[str, Any]:
    names = ("n", "sd", *QUANTITIES, "agreement", "n_pairs", "sd_between", "sd_within")
    fields = {name: row.get(name) for name in names}
    fields |= {f"{q}_ci": (row[f"{q}_ci_lower"], row[f"{q}_ci_upper"]) for q in QUANTITIES}
    if "bias_slope" in row:
        fields |= {name: row[name] for name in (*COEFFICIENTS, "mean_min", "mean_max")}
        fields |= {f"{c}_ci": (row[f"{c}_ci_lower"], row[f"{c}_ci_upper"]) for c in COEFFICIENTS}
    if "within_margin" in row:
        fields |= {name: row[name] for name in ("within_margin", "verdict_basis")}
        fields["within_margin_ci"] = row["within_margin_ci_lower"], row["within_margin_ci_upper"]
    repeatability = tuple(value for name, value in row.items() if name.startswith("repeatability"))
    return {**fields, "repeatability": repeatability or None}
