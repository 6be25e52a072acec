"""`method_regression`: the readings are checked, and one method fits them."""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from coat_sklearn._inputs.columns import check_lengths, plain_label, read_labels
from coat_sklearn._inputs.messages import (
    Message,
    Parameter,
    Rows,
    Setting,
    message_of,
    quote,
    value_error,
)
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_choice, check_share, is_finite_number
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._method_regression import cautions
from coat_sklearn._method_regression.deming import deming_lines, jackknife_fit, least_squares_fit
from coat_sklearn._method_regression.fits import BY_RANKS, LEAST_UNITS, Fit, Pairs
from coat_sklearn._method_regression.passing_bablok import median_line, passing_bablok
from coat_sklearn._method_regression.result import METHODS, MethodRegressionResult
from coat_sklearn._results.checks import Check

GroupLines: TypeAlias = list[tuple[Any, MethodRegressionResult | str]]
_Found: TypeAlias = tuple[Fit, dict[str, Check], list[cautions.LineCaution]]


def method_regression(
    m1: Any,
    m2: Any,
    *,
    method: str = "passing_bablok",
    error_ratio: float = 1,
    subject: Any = None,
    confidence: float = 0.95,
    nan_policy: str = "raise",
) -> MethodRegressionResult:
    """Regress one method on the other, to tell constant from proportional bias.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The readings of the method under test, and of the reference, in the same unit.
    method : {"passing_bablok", "deming", "weighted_deming", "least_squares"}, \
default="passing_bablok"
        A median of slopes, which resists outliers; Deming's line, for errors of constant
        SD; the same for errors in proportion to the reading; or least squares, for a
        reference without error.
    error_ratio : float, default=1
        For both Deming methods: the error variance of `m2` over that of `m1`.
    subject : array-like of shape (n_rows,), optional
        The subject of each pair. The line stays; its intervals leave out whole subjects.
    confidence, nan_policy
        As in `bland_altman`.

    Returns
    -------
    MethodRegressionResult
        The line M1 = intercept + slope x M2, its intervals and checks, and ``bias_at(levels)``.

    References
    ----------
    Passing and Bablok (1983); for weighted Deming regression, Linnet (1990).

    Examples
    --------
    >>> from coat_sklearn import method_regression
    >>> lab = [52, 70, 95, 118, 160, 204, 251, 310]
    >>> meter = [58, 75, 106, 128, 179, 222, 279, 339]
    >>> result = method_regression(meter, lab)
    >>> round(result.slope, 2), result.proportional_bias, result.constant_bias
    (1.1, True, False)
    """
    settings = Settings.read(method, error_ratio, confidence)
    return regress(read_pairs(m1, m2, subject, nan_policy), settings)


class Settings(NamedTuple):
    """How the user asked for the line to be fitted."""

    method: str
    error_ratio: float
    confidence: float

    @classmethod
    def read(cls, method: str, error_ratio: Any, confidence: Any) -> "Settings":
        """Check the parameters."""
        check_choice("method", method, METHODS)
        check_share("confidence", confidence)
        name = Parameter("error_ratio")
        if not (is_finite_number(error_ratio) and error_ratio > 0):
            meaning = "the reference's error variance over the other method's"
            raise value_error(name, f" must be a positive number, {meaning}; got {error_ratio!r}.")
        if error_ratio != 1 and "deming" not in method:
            unused = Message(name, " has no effect on ", Setting("method", method))
            remedy = Message("Leave it out, or use ", Setting("method", "deming"))
            raise value_error(unused, ". ", remedy, ".")
        return cls(method, float(error_ratio), float(confidence))


def read_pairs(m1: Any, m2: Any, subject: Any, nan_policy: str, **others: Any) -> Observations:
    """Check the readings. `others` are only checked for their row order."""
    if m2 is None:
        raise ValueError("A regression needs both methods' readings, but m2 is None.")
    conventions = Conventions.read("difference", nan_policy, "paired")
    return read_observations(as_pair(m1, m2), conventions, subject=subject, **others)


def regress(data: Observations, settings: Settings) -> MethodRegressionResult:
    """Fit the line to checked rows."""
    pairs = Pairs.of(data)
    _check_readings(pairs, data, settings.method)
    unrelated = cautions.relation_cautions(pairs, data)
    fit_by = _by_ranks if settings.method == "passing_bablok" else _by_moments
    fit, found, raised = fit_by(pairs, data, settings)
    if held := {row for c in raised if c.kind == "detection_floor" for row in c.rows}:
        found["linearity"] = cautions.AT_A_LIMIT
        raised = [c for c in raised if c.kind != "outlier" or not held.issuperset(c.rows)]
    if unrelated:  # what moves a line that means nothing is of no use, but a floor may be the cause
        found["linearity"] = cautions.UNRELATED
        raised = [*unrelated, *(c for c in raised if c.kind == "detection_floor")]
    return MethodRegressionResult(
        **settings._asdict(),
        intercept=fit.intercept,
        slope=fit.slope,
        intercept_ci=fit.intercept_ci,
        slope_ci=fit.slope_ci,
        n=len(pairs.units),
        n_pairs=None if data.subjects is None else len(pairs.x),
        n_omitted=data.n_omitted,
        checks=found,
        cautions=raised,
        _fit=fit,
        _pairs=pairs,
        _comparison=data.readings.comparison,
    )


def regress_groups(data: Observations, group: Any, settings: Settings) -> GroupLines:
    """Give each group's line, or the reason why it has none. Without groups, one for None."""
    if group is None:
        return [(None, regress(data, settings))]
    codes, labels = read_labels(group, "group")
    check_lengths(m1=data.n_rows, group=len(codes))
    codes = codes[data.positions]
    found: GroupLines = []
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        part = data.take(rows)._replace(n_omitted=0)
        if data.subjects is not None:
            present = np.unique(data.subjects.codes[rows])
            part = part._replace(labels=[data.labels[i] for i in present])
        label = plain_label(labels[code])
        try:
            found.append((label, regress(part, settings)))
        except ValueError as error:
            found.append((label, message_of(error)))
    if all(isinstance(line, str) for _, line in found):
        raise value_error("No group has a line. In the first: ", found[0][1])
    return found


def _by_ranks(pairs: Pairs, data: Observations, settings: Settings) -> _Found:
    fit = passing_bablok(pairs, settings.confidence)
    levels = cautions.find_levels(pairs, pairs.heights(fit.intercept, fit.slope))
    residuals = cautions.Residuals(pairs, fit.intercept, fit.slope, 1, levels)
    by_cusum = levels is None and residuals.suit_cusum
    ties = [
        *cautions.level_cautions(pairs, levels, data),
        *cautions.limit_cautions(pairs, levels, fit, median_line, settings.confidence, data),
    ]
    outliers = cautions.tilt_cautions(pairs, fit, settings.confidence, data)
    return (
        fit,
        {"linearity": cautions.check_linearity(residuals, by_cusum)},
        [*ties, *outliers] if ties else [*outliers, *cautions.stuck_cautions(pairs, fit)],
    )


def _by_moments(pairs: Pairs, data: Observations, settings: Settings) -> _Found:
    method, ratio, confidence = settings
    if method == "least_squares":
        ratio = 0
    fit_lines = partial(deming_lines, ratio=ratio, weighted=method == "weighted_deming")
    lines = fit_lines(pairs)
    levels = cautions.find_levels(pairs, pairs.heights(lines.intercept, lines.slope))
    residuals = cautions.Residuals(pairs, lines.intercept, lines.slope, ratio, levels)
    found = {"linearity": cautions.check_linearity(residuals, by_cusum=False)}
    if method != "weighted_deming":
        remedy: str = "The intervals allow for that."
        if method == "deming" and min(pairs.x.min(), pairs.y.min()) > 0:
            weighted = Setting("method", "weighted_deming")
            remedy = Message("If it is in proportion to the reading, use ", weighted, ".")
        found["spread"] = cautions.check_spread(residuals, remedy)
    if method == "least_squares" and pairs.subjects is None:
        is_normal = not found["spread"].violated and residuals.look_normal
        fit = least_squares_fit(pairs, lines, confidence, is_normal)
    else:
        fit = jackknife_fit(pairs, lines, confidence)

    def line_of(others: Pairs) -> cautions.Line:
        without = fit_lines(others)
        return without.intercept, without.slope

    far = cautions.far_pairs(pairs)
    held = cautions.limit_cautions(pairs, levels, fit, line_of, confidence, data)
    outliers = cautions.outlier_cautions(pairs, far, lines, fit_lines, data)
    return fit._replace(n_far=int(far.sum())), found, [*held, *outliers]


def _check_readings(pairs: Pairs, data: Observations, method: str) -> None:
    if len(pairs.units) < LEAST_UNITS:
        units = "complete pairs" if data.subjects is None else "subjects"
        raise ValueError(
            f"The regression needs at least {LEAST_UNITS} {units}; got {len(pairs.units)}."
        )
    m1, m2, _ = data.readings.comparison
    for name, values in (m1, pairs.y), (m2, pairs.x):
        if np.ptp(values) <= 4 * data.readings.precision * np.abs(values).max():
            raise ValueError(
                f"{quote(name)} is {values[0]:g} in every pair, so there is no line to fit. A "
                "Bland-Altman analysis gives the bias at that one level."
            )
        if method == "weighted_deming" and (values <= 0).any():
            rows = Rows(np.sort(data.positions[pairs.rows[values <= 0]]))
            fault = Message(f" needs positive readings, but {quote(name)} is <= 0 in ", rows)
            raise value_error(Setting("method", method), fault, ". Use ", BY_RANKS, ".")
