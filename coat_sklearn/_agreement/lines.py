"""Limits that follow the pair mean, after Bland and Altman (1999), section 3.2."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from coat_sklearn._agreement.estimates import SD_FLOOR, Estimate, Lines
from coat_sklearn._agreement.limits import (
    bias_interval,
    limit_intervals,
    limits,
    mover,
    normal_quantile,
    prediction_limits,
    sd_df,
    sd_margins,
    t_quantile,
)
from coat_sklearn._agreement.nonparametric import jackknife_errors, spanned
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.messages import Message, Rows
from coat_sklearn._inputs.rounding import slack
from coat_sklearn._inputs.sorting import sort_order
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

LEAST_PAIRS = 10
_LEAST_VARIATION = 0.1  # of the means, in SDs of the plain differences
_WIDE_FROM = 4  # lines are reweighted where the SD grows more times over than this
_LEAST_GAIN = 4  # in deviance, for a step of reweighting to be kept
_MOST_STEPS = 5
_LEAST_FLOOR = 1e-3  # of the mean absolute residual, for an end whose differences are all 0


class Regression:
    """Fits lines over `x`. A line is its level at the `centre` of `x`, and its slope.

    `weights` are frequencies; `precisions` say how much each row is trusted. With `subjects`,
    errors are clustered, with the small-sample correction known as CR2 and with Satterthwaite's
    degrees of freedom. Without those, ten subjects reject far too often.
    """

    def __init__(
        self,
        x: FloatArray,
        weights: FloatArray | None = None,
        subjects: Subjects | None = None,
        precisions: FloatArray | None = None,
    ) -> None:
        self.weights = np.ones(len(x)) if weights is None else weights
        self.n = float(self.weights.sum())
        self._precisions = precisions
        self._loads = self.weights if precisions is None else self.weights * precisions
        total = float(self._loads.sum())
        self.centre = float(self._loads @ x) / total
        self.offsets = x - self.centre
        self._levers = self._loads * self.offsets
        self.norms = np.array([total, self._levers @ self.offsets])
        # With one row each, the subjects are the rows.
        self.subjects = subjects if subjects is not None and len(subjects) < len(x) else None

    def fit(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the line, and its values in the rows."""
        level = (self._loads @ y) / self.norms[0]
        slope = self._levers @ (y - level) / self.norms[1]
        return np.array([level, slope]), level + slope * self.offsets

    def own_shares(self) -> FloatArray:
        """Give each pair's share in its own fitted value, for a fit without precisions."""
        return 1 / self.n + self.offsets**2 / self.norms[1]

    def influences(self, errors: FloatArray) -> FloatArray:
        """Give what each unit's errors add to the line, shape (2, units)."""
        scores = self._basis * self._evened(errors)
        if self.subjects is not None:
            scores = np.einsum("gij,jg->ig", self._leverages[1], self.subjects.sums(scores))
        return scores / np.sqrt(self.norms)[:, np.newaxis]

    def left_out(self, errors: FloatArray) -> FloatArray:
        """Give what leaving out each unit does to the line: `influences`, with all the leverage."""
        added, roots = self.influences(errors), np.sqrt(self.norms)[:, np.newaxis]
        if self.subjects is not None:
            return -np.einsum("gij,jg->ig", self._leverages[1], added * roots) / roots
        own = np.minimum(self.weights, 1) * (self._basis**2).sum(axis=0)
        return -added / np.maximum(1 - own, 1e-3)

    def dfs(self, residuals: FloatArray) -> FloatArray:
        """Give Satterthwaite's degrees of freedom of the level and of the slope.

        They are (sum of eigenvalues)^2 / sum of their squares, for the covariance of the
        subjects' influences if a subject's errors are equally correlated.
        """
        if self.subjects is None:
            return np.full(2, self.n - 2)
        counts = self.subjects.counts
        residuals = self._evened(residuals)
        totals = self.subjects.sums(residuals)
        products = totals @ totals / (residuals @ residuals or 1.0) - 1
        rho = min(max(products * self.n / (counts @ (counts - 1)), 0), 1)
        leverages = self._leverages[0]
        contrasts = self._leverages[1].transpose(1, 0, 2)
        shares = np.einsum("gij,cgj->cgi", leverages, contrasts)
        sums = self.subjects.sums(self._basis).T
        own = (sums * contrasts).sum(axis=2)
        # That covariance is a diagonal matrix plus low @ middle @ low.T, and is never built.
        diagonal = (1 - rho) * (shares * contrasts).sum(axis=2) + rho * own**2
        low = np.concatenate([shares, own[..., np.newaxis] * sums], axis=2)
        middle = -rho * (np.eye(4, k=2) + np.eye(4, k=-2))
        middle[:2, :2] = rho * sums.T @ sums - (1 - rho) * np.eye(2)
        added = (low @ middle * low).sum(axis=2)
        cycle = middle @ low.transpose(0, 2, 1) @ low
        squares = (diagonal * (diagonal + 2 * added)).sum(axis=1)
        squares += np.einsum("cij,cji->c", cycle, cycle)
        return (diagonal + added).sum(axis=1) ** 2 / np.where(squares > 1e-12, squares, np.nan)

    def slope_pvalue(self, y: FloatArray) -> float:
        """Test whether `y` changes with `x`."""
        (_, slope), fitted = self.fit(y)
        residuals = y - fitted
        df = self.dfs(residuals)[1]
        if not df > 0:
            return math.nan
        if self.subjects is None:
            variance = (self._loads * residuals) @ residuals / df / self.norms[1]
        else:
            variance = np.square(self.influences(residuals)[1]).sum()
        return float(2 * special.stdtr(df, -abs(slope) / math.sqrt(variance))) if variance else 0.0

    def _evened(self, values: FloatArray) -> FloatArray:
        """Scale the rows, so that all are trusted alike."""
        return values if self._precisions is None else values * np.sqrt(self._precisions)

    @cached_property
    def _basis(self) -> FloatArray:
        plain = np.array([np.ones(len(self.offsets)), self.offsets])
        return self._evened(plain) / np.sqrt(self.norms)[:, np.newaxis]

    @cached_property
    def _leverages(self) -> tuple[FloatArray, FloatArray]:
        """Give each subject's share S of the fit, and (I - S)^(-1/2); both (subjects, 2, 2)."""
        assert self.subjects is not None
        leverages = self.subjects.sums(self._basis[:, np.newaxis] * self._basis).T
        left, vectors = np.linalg.eigh(np.eye(2) - leverages)
        # What one subject alone determines leaves no residual to correct.
        roots = np.where(left > 1e-9, np.maximum(left, 1e-9) ** -0.5, 0)
        return leverages, np.einsum("gik,gk,gjk->gij", vectors, roots, vectors)


def can_slope(means: FloatArray, gaps: FloatArray, regression: Regression) -> bool:
    """Tell whether there are enough pairs, with means that vary beside their plain differences."""
    inner = (means.min() < means) & (means < means.max())
    if regression.n < LEAST_PAIRS or not inner.any():
        return False
    variance = Outcome(gaps, regression.weights).variance
    return bool(regression.norms[1] / regression.n > _LEAST_VARIATION**2 * variance)


class LineFit:
    """The least-squares lines of the differences and of their absolute residuals.

    `bias` and `size` are those lines at the centre of `regression`. `sizes` are the second
    one's values, but at least `floor`, and `relative` holds the residuals over them. Lines
    that are reweighted take `precisions`, and their floor from the rows of the `narrow` end.
    """

    def __init__(
        self,
        differences: FloatArray,
        regression: Regression,
        precisions: FloatArray | None = None,
        narrow: IntArray | None = None,
    ) -> None:
        weights = regression.weights
        self.regression = regression
        self._solver = regression
        self._to_centre = np.array([[1.0, 0.0], [0.0, 1.0]])
        if precisions is not None:
            self._solver = Regression(regression.offsets, weights, regression.subjects, precisions)
            self._to_centre[0, 1] = -self._solver.centre
        bias, fitted = self._solver.fit(differences)
        self.residuals = differences - fitted
        extent = np.ptp(differences)
        # On an exact line, the residuals are rounding error.
        if not extent or not np.ptp(self.residuals) > 1e-9 * extent:
            self.residuals[:] = 0
        absolute = np.abs(self.residuals)
        size, self._unfloored = self._solver.fit(absolute)
        self.bias = self._to_centre @ bias
        self.size = self._to_centre @ size
        self.floor = SD_FLOOR * self.size[0]
        if narrow is not None:
            at_end = weights[narrow] @ absolute[narrow] / weights[narrow].sum()
            self.floor = max(at_end / 2, _LEAST_FLOOR * (weights @ absolute) / regression.n)
        self.sizes = np.maximum(self._unfloored, self.floor)
        self.relative = self.residuals / self.sizes if self.floor else self.residuals

    @cached_property
    def deviance(self) -> float:
        """Twice the negative normal log-likelihood, but for a constant."""
        weights = self.regression.weights
        n = self.regression.n
        return n * math.log(weights @ self.relative**2) + 2 * float(weights @ np.log(self.sizes))

    def factor(self, relative: Estimate) -> float:
        """Give k, the SD over `sizes`, from the flat estimate of `relative`."""
        n = self.regression.n
        return math.sqrt(((n - 1) * relative.sd**2 + n * relative.bias**2) / (n - 2))

    def estimate(self, relative: Estimate, extent: Lines) -> Estimate:
        """Give the lines, as if they were known exactly."""
        bias = self.bias.tolist()
        sd = (self.factor(relative) * self.size).tolist()
        floor = float(self.floor / self.size[0]) if self.floor else SD_FLOOR
        exact = (0.0, 0.0, 0.0)
        lines = Lines(*extent[:3], bias[1], sd[1], exact, exact, math.inf, floor)
        components = relative.components
        if components is not None:
            components = components.scaled(sd[0] / (relative.sd or 1))
        return Estimate(relative.n, bias[0], sd[0], components, lines)

    def with_errors(self, estimate: Estimate, relative: Estimate) -> Estimate:
        """Add the covariances to what `estimate` gave."""
        assert estimate.lines is not None
        solver = self._solver
        k = self.factor(relative)
        sd = k * self.size
        if solver.subjects is None:  # under a normal law, as the flat intervals are
            of_bias = self._covariance(k * self.sizes * np.sqrt(solver.weights))
            of_sizes = (math.pi / 2 - 1) * of_bias
        else:
            of_bias = self._covariance(self.residuals)
            of_sizes = self._covariance(k * (np.abs(self.residuals) - self._unfloored))
        # k fixes the SD's overall size, so the second line adds only the error of its tilt.
        tilt = np.eye(2) - np.outer(self.size, self._size_gradient())
        of_sd = np.outer(sd, sd) / (2 * min(sd_df(relative), solver.n - 2))
        of_sd += tilt @ of_sizes @ tilt.T
        lines = estimate.lines._replace(
            bias_covariance=tuple(of_bias.take([0, 1, 3]).tolist()),
            sd_covariance=tuple(of_sd.take([0, 1, 3]).tolist()),
            df=max(1.0, min(solver.dfs(self.residuals).tolist())),
        )
        return estimate._replace(lines=lines)

    def left_out(self, of_log_sd: FloatArray) -> FloatArray:
        """Give what leaving out each unit does to both lines, at both ends: (2, 2, units).

        `of_log_sd` is what it does to the log SD of `relative`; the rest is the SD's tilt.
        """
        solver, offsets = self._solver, self.regression.offsets
        bias = self._to_centre @ solver.left_out(self.residuals)
        # Where the bias rises, the residuals above it shrink, and those below it grow.
        moved = np.array([solver.fit(-np.sign(self.residuals) * x)[0] for x in (1, offsets)]).T
        size = solver.left_out(np.abs(self.residuals) - self._unfloored) + moved @ bias
        size = self._to_centre @ size
        size += np.outer(self.size, of_log_sd - self._size_gradient(self.relative**2) @ size)
        return np.array([[1, offsets.min()], [1, offsets.max()]]) @ np.array([bias, size])

    def _covariance(self, errors: FloatArray) -> FloatArray:
        roots = self._to_centre @ self._solver.influences(errors)
        return roots @ roots.T

    def _size_gradient(self, loads: Any = 1.0) -> FloatArray:
        """Give the derivatives of the mean log of `sizes`, under `loads`, in level and slope."""
        if not self.floor:
            return np.zeros(2)
        weights = self.regression.weights * loads
        shares = weights / (weights.sum() * self.sizes)
        free = np.where(self.sizes > self._unfloored, 0, shares)
        of_level = free.sum() + (shares - free).sum() * self.floor / self.size[0]
        return np.array([of_level, free @ self.regression.offsets])


def fit_lines(differences: FloatArray, regression: Regression) -> LineFit:
    """Fit the lines, and reweight them where a few wide readings would rule the narrow ones."""
    fit = LineFit(differences, regression)
    # A lone large reading draws the line to itself and hides its SD, unless it is left out.
    own_share = regression.own_shares()
    size, sizes = regression.fit(np.abs(fit.residuals) / np.maximum(1 - own_share, 1e-3))
    sizes = np.maximum(sizes, SD_FLOOR * size[0])
    if sizes.max() <= _WIDE_FROM * sizes.min():
        return fit
    narrow = _first_tenth(regression.offsets * np.sign(size[1]), regression.weights)
    for _ in range(_MOST_STEPS):
        refit = LineFit(differences, regression, (size[0] / sizes) ** 2, narrow)
        if not 0 < refit.floor < refit.size[0] or refit.deviance > fit.deviance - _LEAST_GAIN:
            break
        fit = refit
        sizes = fit.sizes
    return fit


def _first_tenth(values: FloatArray, weights: FloatArray) -> IntArray:
    """List the lowest tenth of the rows, but at least `LEAST_PAIRS`, with all their ties."""
    if (weights == 1).all():  # spares the sort
        last = max(math.ceil(len(values) / 10), LEAST_PAIRS) - 1
        return np.flatnonzero(values <= np.partition(values, last)[last])
    order = sort_order(values)
    reached = weights.take(order).cumsum()
    last = reached.searchsorted(max(reached[-1] / 10, LEAST_PAIRS) - slack(reached[-1]))
    return np.flatnonzero(values <= values[order[last]])


def bias_and_sd(estimate: Estimate, means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Evaluate the lines. Beyond the observed means the SD may grow, but does not shrink."""
    lines = estimate.lines
    if lines is None or not estimate.is_sloped:
        return np.full(len(means), estimate.bias), np.full(len(means), estimate.sd)
    offsets = means - lines.centre
    inside = np.clip(means, lines.low, lines.high) - lines.centre
    change = np.maximum(lines.sd_slope * offsets, lines.sd_slope * inside)
    return estimate.bias + lines.bias_slope * offsets, np.maximum(
        estimate.sd + change, lines.sd_floor * estimate.sd
    )


def limits_at(estimate: Estimate, means: FloatArray, coverage: float, method: str) -> FloatArray:
    """Give the "normal" limits or the "t" prediction interval at each mean, shape (n, 2)."""
    if not estimate.is_sloped:
        return np.tile(
            (limits if method == "normal" else prediction_limits)(estimate, coverage),
            (len(means), 1),
        )
    bias, sd, bias_se, _, df = with_errors(estimate, means)
    if method == "normal":
        half = normal_quantile(coverage) * sd
    else:
        half = special.stdtrit(df, (1 + coverage) / 2) * np.hypot(sd, bias_se)
    return np.column_stack([bias - half, bias + half])


def bands(estimate: Estimate, means: FloatArray, coverage: float, confidence: float) -> FloatArray:
    """Give the bias and the two limits at each mean, each with its pointwise interval.

    The shape is (3 quantities, 3: the value and the two ends, n).
    """
    found = _ordinary_bands(estimate, means, coverage, confidence)
    if estimate.widening:
        found = _widened(found, estimate.widening)
    if estimate.jackknife is None:
        return found
    errors = jackknife_errors(estimate.jackknife, _mixes(estimate, means), confidence)
    return spanned(found, estimate.sd, errors, normal_quantile(coverage))


def _mixes(estimate: Estimate, means: FloatArray) -> FloatArray:
    """Give the share that each end of a line has in its value at each mean."""
    if estimate.lines is None or not estimate.is_sloped:
        return np.ones((1, len(means)))
    _, low, high = estimate.lines[:3]
    return np.array([high - means, means - low]) / (high - low)


def _widened(found: FloatArray, factors: tuple[float, ...]) -> FloatArray:
    """Stretch the intervals of `bands`. However unsure the SD is, it stays positive."""
    wide = found[:, :1] + (found - found[:, :1]) * np.reshape(factors, (3, 1, 1))
    bias = found[0, 0]
    for limit, inner_end, inwards in (1, 2, 1), (2, 1, -1):
        distance = np.abs(found[limit, 0] - bias)
        # Part the inward reach as MOVER joined it, and stretch the SD's part on the log scale.
        reach = np.abs(found[limit, inner_end] - found[limit, 0])
        of_bias = np.minimum(found[0, 2] - bias, reach)
        of_sd = np.minimum(np.sqrt(reach**2 - of_bias**2), distance)
        kept = 1 - np.divide(of_sd, distance, out=np.zeros(len(bias)), where=distance > 0)
        reach = np.hypot(factors[0] * of_bias, distance * (1 - kept ** factors[limit]))
        wide[limit, inner_end] = found[limit, 0] + inwards * reach
    return wide


def _ordinary_bands(
    estimate: Estimate, means: FloatArray, coverage: float, confidence: float
) -> FloatArray:
    if estimate.lines is None or not estimate.is_sloped:
        of_limits = (estimate.given or {}).get(coverage) or np.column_stack(
            [limits(estimate, coverage), limit_intervals(estimate, coverage, confidence)]
        )
        found = np.array([[estimate.bias, *bias_interval(estimate, confidence)], *of_limits])
        return np.repeat(found[..., np.newaxis], len(means), axis=2)
    bias, sd, bias_se, sd_se, df = with_errors(estimate, means)
    z = normal_quantile(coverage)
    half = t_quantile(confidence, estimate.lines.df) * bias_se
    # Where the SD's line nears zero, chi-square's long tail would flare without bound.
    of_sd = sd_margins(sd[np.newaxis] ** 2, df[np.newaxis], confidence)
    of_sd[1] = np.minimum(of_sd[1], 2 * normal_quantile(confidence) * sd_se)
    near, far = mover(sd, of_sd, half, z)
    return bias + np.array([[0 * half, -half, half], [-z * sd, -far, -near], [z * sd, near, far]])


def coefficients(estimate: Estimate, confidence: float) -> dict[str, tuple[float, float]]:
    """Give each line's intercept and slope, with half the width of its interval."""
    lines = estimate.lines
    found = {}
    assert lines is not None
    t = t_quantile(confidence, lines.df) * max(estimate.widening, default=1)
    for name, level, slope, covariance in (
        ("bias", estimate.bias, lines.bias_slope, lines.bias_covariance),
        ("sd", estimate.sd, lines.sd_slope, lines.sd_covariance),
    ):
        covariance = covariance or (math.nan,) * 3
        found[f"{name}_intercept"] = (
            level - slope * lines.centre,
            t * float(_error(covariance, -lines.centre)),
        )
        found[f"{name}_slope"] = slope, t * math.sqrt(covariance[2])
    if estimate.jackknife is not None and estimate.is_sloped:
        mixes = np.array([[lines.high, -1], [-lines.low, 1]])  # the intercept, and the slope
        extent = np.abs(mixes).max(axis=0)  # keeps fourth powers in range, in any unit
        errors, ts, _ = jackknife_errors(estimate.jackknife, mixes / extent, confidence)
        halves = (ts * errors * estimate.sd * (extent / (lines.high - lines.low))).ravel().tolist()
        for (name, (value, half)), other in zip(found.items(), halves, strict=True):
            found[name] = value, max(half, other)
    return found


def with_errors(estimate: Estimate, means: FloatArray) -> tuple[FloatArray, ...]:
    """Give the bias, the SD, their standard errors, and the SD's degrees of freedom."""
    lines = estimate.lines
    bias, sd = bias_and_sd(estimate, means)
    assert lines is not None
    bias_se, sd_se = (
        _error(c, means - lines.centre) for c in (lines.bias_covariance, lines.sd_covariance)
    )
    precision = np.divide(sd, sd_se, out=np.ones(len(sd)), where=sd_se > 0)
    return bias, sd, bias_se, sd_se, np.maximum(precision**2 / 2, 1)


def _error(covariance: tuple[float, ...], offsets: Any) -> FloatArray:
    level, both, slope = covariance
    return np.sqrt(np.maximum(level + 2 * both * offsets + slope * offsets**2, 0))


def is_beyond(estimate: Estimate, means: FloatArray) -> BoolArray:
    """Flag the means outside the range that regression limits were fitted on."""
    if estimate.lines is None:
        return np.zeros(len(means), dtype=bool)
    low, high = estimate.lines.low, estimate.lines.high
    rounding = 1e-5 * np.abs([low, high]) + 1e-12 * (high - low)  # the fitted means were rounded
    return (means < low - rounding[0]) | (means > high + rounding[1])


def warn_of_extrapolation(beyond: BoolArray) -> None:
    """Name the rows whose limits rest on no data."""
    if beyond.any():
        warnings.warn(
            Message(
                "The pair mean lies outside the range that its limits were fitted on in ",
                Rows.where(beyond),
                ", so those limits are extrapolated. See mean_min and mean_max.",
            ),
            stacklevel=4,
        )
