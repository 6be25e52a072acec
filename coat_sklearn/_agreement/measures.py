"""The measures that validation studies report beside the limits, each with its interval."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coat_sklearn._agreement.designs import LEAST_UNITS, IndependentPairs
from coat_sklearn._agreement.limits import UNKNOWN, Interval, normal_quantile, t_quantile
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import Readings
from coat_sklearn._typing import BoolArray, FloatArray

N_RESAMPLES = 1999
MOST_RESAMPLED = 500  # units. With more, Hall's formula holds as well as the bootstrap
_DRAWS_AT_ONCE = 100
ENDS = ("", "_ci_lower", "_ci_upper")


class MeanError(NamedTuple):
    """The mean of some `errors` of the differences and the readings, which are None if undefined.

    Its interval is that of a mean. It is in the readings' unit, unless it has its own.
    """

    label: str
    errors: Callable[[FloatArray, Readings], FloatArray | None]
    finish: Callable[[FloatArray], FloatArray] = np.positive
    unit: str | None = None


class Correlation(NamedTuple):
    """A function of the sums that `_correlations` lists, with its published interval."""

    label: str
    estimate: Callable[[FloatArray], FloatArray]
    interval: Callable[[FloatArray, float], Interval]


def measures_of(data: Observations, reporting: Reporting, seed: int | None) -> dict[str, float]:
    """Give the `MEASURES` of pairs, on the readings, with their intervals. NaN is undefined.

    Without a `seed`, give only the mean errors, and no interval.
    """
    first, second = data.readings[:2]
    differences = first if second is None else first - second
    errors = {name: each.errors(differences, data.readings) for name, each in MEAN_ERRORS.items()}
    defined = {name: values for name, values in errors.items() if values is not None}
    means = _means(np.array(list(defined.values())), data, reporting.confidence, seed)
    found = {name: MEAN_ERRORS[name].finish(own) for name, own in zip(defined, means, strict=True)}
    if seed is not None and second is not None and np.ptp(first + second) > 0:
        found |= _correlations(first, second, data, reporting)
    return {
        name + end: float(value)
        for name in MEASURES
        for end, value in zip(ENDS, found.get(name, [math.nan] * 3), strict=True)
    }


def _percent_errors(differences: FloatArray, readings: Readings) -> FloatArray | None:
    if readings.second is None or zero_references(readings).any():
        return None
    return 100 * np.abs(differences / readings.second)


def zero_references(readings: Readings) -> BoolArray:
    """Flag the references that are 0, or are so but for floating-point error."""
    assert readings.second is not None
    sizes = np.abs(readings.second)
    return sizes <= np.maximum(readings.precision * np.abs(readings.first), 1e-12 * sizes.mean())


def lacks_true_zero(readings: Readings) -> bool:
    """Tell whether no part of a study has a MAPE: for times of day, or references of both signs."""
    if readings.second is None:
        return False
    signs = np.sign(readings.second[~zero_references(readings)])
    return readings.of_clock or bool(abs(signs.sum()) < len(signs))


def _by_unit(values: FloatArray, data: Observations) -> tuple[FloatArray, FloatArray]:
    """Give each unit's size and its sum of each row of `values`, and the units' frequencies."""
    units = np.vstack([np.ones(values.shape[1]), values])
    if data.subjects is not None:
        return data.subjects.sums(units), np.ones(len(data.subjects))
    return units, np.ones(values.shape[1]) if data.weights is None else data.weights


def _means(
    values: FloatArray, data: Observations, confidence: float, seed: int | None
) -> FloatArray:
    """Give each row of `values` its mean, and an interval that allows for its skew."""
    units, frequencies = _by_unit(values, data)
    mean, error = _mean_and_error(units, frequencies)
    n = round(frequencies.sum())
    if n < LEAST_UNITS or seed is None:
        return np.column_stack([mean, np.full((len(mean), 2), np.nan)])
    if n > MOST_RESAMPLED:
        residuals = units[1:] - np.outer(mean, units[0])
        low, high = np.transpose([_hall(each, frequencies, confidence) for each in residuals])
    else:
        pivots = _resampled_pivots(units, frequencies, seed)
        low, high = np.quantile(pivots, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1)
    return np.column_stack([mean, np.maximum(mean - high * error, 0), mean - low * error])


def _resampled_pivots(units: FloatArray, frequencies: FloatArray, seed: int) -> FloatArray:
    """Give the t statistics of each mean in resamples of the units."""
    mean, error = (each[:, np.newaxis] for each in _mean_and_error(units, frequencies))
    # Sorted by rounded values, the draws depend neither on the rows' order nor on the unit.
    order = np.lexsort(np.round(units / np.fmax(units.max(axis=1, keepdims=True), 1e-300), 9))
    units, reached = units[:, order], frequencies[order].cumsum()
    generator, size, pivots = np.random.default_rng(seed), round(frequencies.sum()), []
    weighted = (frequencies != 1).any()
    for start in range(0, N_RESAMPLES, _DRAWS_AT_ONCE):
        places = generator.random((min(_DRAWS_AT_ONCE, N_RESAMPLES - start), size)) * reached[-1]
        drawn = reached.searchsorted(places) if weighted else places.astype(np.intp)
        own_mean, own_error = _mean_and_error(units.take(drawn, axis=1), np.ones(size))
        # A resample of equal values has no error of its own.
        own_error = np.where(own_error <= 1e-9 * error, error, own_error)
        pivots.append((own_mean - mean) / np.fmax(own_error, 1e-300))
    return np.hstack(pivots)


def _hall(residuals: FloatArray, frequencies: FloatArray, confidence: float) -> FloatArray:
    """Give the two quantiles of a mean's t statistic, for the skew of the units' `residuals`.

    Hall (1992), J. R. Stat. Soc. B 54(1), 221-228.
    """
    residuals = residuals / (np.abs(residuals).max() or 1)
    squares = residuals * residuals * frequencies
    skew = squares @ residuals / (squares.sum() or 1) ** 1.5  # of the mean
    shifted = t_quantile(confidence, frequencies.sum() - 1) * np.array([-1, 1]) - skew / 6
    root = np.cbrt(1 + skew * shifted)
    return 3 * shifted / (root * root + root + 1)  # 3 (root - 1) / skew, also without any skew


def _mean_and_error(units: FloatArray, frequencies: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give the mean per pair, and its standard error between the units on the last axis."""
    sizes, sums = units[0], units[1:]
    total = sizes @ frequencies
    mean = sums @ frequencies / total
    residuals = sums - mean[..., np.newaxis] * sizes
    # Relative to the mean, so that the squares of squares stay within the range of floats.
    unit = np.fmax(mean, 1e-300)
    return mean, unit * np.sqrt((residuals / unit[..., np.newaxis]) ** 2 @ frequencies) / total


def _correlations(
    first: FloatArray, second: FloatArray, data: Observations, reporting: Reporting
) -> dict[str, FloatArray]:
    """Give the measures that are correlations.

    Their published intervals are for independent pairs with normal differences. For any
    others, the intervals also span a jackknife's.
    """
    means, differences = (first + second) / 2, first - second
    confidence = reporting.confidence
    is_published = reporting.ci_method == "published" or _are_normal_pairs(differences, data)
    unit = np.ptp(means)
    means, differences = (means - means.mean()) / unit, differences / unit
    terms = np.array([means, differences, means**2, differences**2, means * differences])
    units, frequencies = _by_unit(terms, data)
    sums, found = units @ frequencies, {}
    for name, (_, measure, interval) in CORRELATIONS.items():
        value = float(measure(sums)) if sums[0] > 2 else math.nan
        ends = UNKNOWN
        if frequencies.sum() >= LEAST_UNITS and abs(value) < 1:
            ends = interval(sums, confidence)
            if not is_published:
                low, high = _jackknife(measure, units, frequencies, confidence)
                ends = np.minimum(ends[0], low), np.maximum(ends[1], high)
        found[name] = np.array([value, *ends])
    return found


def _are_normal_pairs(differences: FloatArray, data: Observations) -> bool:
    if data.subjects is not None and len(data.subjects) < len(differences):
        return False
    return examine_normality(IndependentPairs(differences, data.weights)).pvalue >= CHECK_LEVEL


def _moments(sums: FloatArray) -> tuple[FloatArray, ...]:
    """Give n, the ML variances of the pair means and of the differences, and the bias."""
    mean, bias, mean_square, square = sums[1:5] / sums[0]
    return sums[0], np.maximum(mean_square - mean**2, 0), np.maximum(square - bias**2, 0), bias


def _spreads(sums: FloatArray) -> tuple[FloatArray, Any]:
    """Give the mean of the two methods' variances, and their SDs' product or, if one is 0, NaN."""
    n, of_means, of_differences, _ = _moments(sums)
    both, average = (sums[5] - sums[1] * sums[2] / n) / n, of_means + of_differences / 4
    sds = np.sqrt(np.maximum(average**2 - both**2, 0))
    return average, np.where(sds > 1e-6 * average, sds, np.nan)[()]


def _pearson(sums: FloatArray) -> FloatArray:
    _, of_means, of_differences, _ = _moments(sums)
    return np.clip((of_means - of_differences / 4) / _spreads(sums)[1], -1, 1)


def _pearson_interval(sums: FloatArray, confidence: float) -> Interval:
    """Give Fisher's interval."""
    if sums[0] <= 3:
        return -1, 1
    return _around_z(_pearson(sums), normal_quantile(confidence) / math.sqrt(sums[0] - 3))


def _ccc(sums: FloatArray) -> FloatArray:
    _, of_means, of_differences, bias = _moments(sums)
    return (2 * of_means - of_differences / 2) / (2 * of_means + of_differences / 2 + bias**2)


def _ccc_interval(sums: FloatArray, confidence: float) -> Interval:
    """Give Lin's interval, on Fisher's z."""
    (n, _, _, bias), (average, sds) = _moments(sums), _spreads(sums)
    if np.isnan(sds):
        return UNKNOWN
    ccc, r = _ccc(sums), _pearson(sums)
    accuracy, shift, rest = 2 * sds / (2 * average + bias**2), bias**2 / sds, 1 - ccc**2
    variance = (
        (1 - r**2) * accuracy**2 / rest
        + 2 * ccc**2 * accuracy * (1 - ccc) * shift / rest**2
        - (ccc * accuracy * shift / rest) ** 2 / 2
    )
    return _around_z(ccc, normal_quantile(confidence) * math.sqrt(max(variance, 0) / (n - 2)))


def _mean_squares(sums: FloatArray) -> tuple[FloatArray, ...]:
    """Give those of the pairs, of the methods and of the error, in a two-way layout."""
    n, of_means, of_differences, bias = _moments(sums)
    return 2 * of_means * n / (n - 1), n * bias**2 / 2, of_differences / 2 * n / (n - 1)


def _icc(sums: FloatArray) -> FloatArray:
    pairs, methods, error = _mean_squares(sums)
    return (pairs - error) / (pairs + error + 2 * (methods - error) / sums[0])


def _icc_interval(sums: FloatArray, confidence: float) -> Interval:
    """Give the F interval of ICC(A,1), with Satterthwaite's degrees of freedom."""
    pairs, methods, error = _mean_squares(sums)
    n, icc = sums[0], _icc(sums)
    weight = 2 * icc / (n * (1 - icc))
    of_methods, of_error = weight * methods, (1 + weight * (n - 1)) * error
    df = (of_methods + of_error) ** 2 / (of_methods**2 + of_error**2 / (n - 1))

    def end(tail: float) -> float:
        f = special.fdtri(n - 1, df, tail)
        return float(n * (pairs - f * error) / (f * (2 * methods + (n - 2) * error) + n * pairs))

    return end((1 + confidence) / 2), end((1 - confidence) / 2)


def _jackknife(
    measure: Callable[[FloatArray], FloatArray],
    units: FloatArray,
    frequencies: FloatArray,
    confidence: float,
) -> Interval:
    """Give an interval on Fisher's z, lowered for the large errors that a study may have missed."""
    sums, n = units @ frequencies, frequencies.sum()
    left_out = np.minimum(frequencies, 1)

    def changes_of(values: FloatArray) -> tuple[FloatArray, float]:
        changes = (values[0] - values[1:]) / left_out
        changes -= changes @ frequencies / n
        return changes, math.sqrt(changes**2 @ frequencies * (n - 1) / n)

    with np.errstate(all="ignore"):  # one unit may hold all the variation: no interval then
        values = measure(np.column_stack([sums, sums[:, np.newaxis] - left_out * units]))
        _, error = changes_of(np.arctanh(values))
        low, high = _around_z(values[0], t_quantile(confidence, n - 1) * error)
        # This ratio of the errors' mean square to the readings' is skewed as a mean is.
        ratios = (1 - values) / (1 + values)
        changes, error = changes_of(ratios)
        worst = ratios[0] - _hall(changes, frequencies, confidence)[0] * error
    return np.minimum(low, (1 - worst) / (1 + worst)), high


def _around_z(correlation: FloatArray, half_width: float) -> Interval:
    z = math.atanh(correlation)
    return math.tanh(z - half_width), math.tanh(z + half_width)


# A measure is one entry. Every table takes its columns and their titles from here.
MEAN_ERRORS = {
    "mae": MeanError("MAE", lambda differences, _: np.abs(differences)),
    "mape": MeanError("MAPE", _percent_errors, unit="%"),
    "rmsd": MeanError("RMSD", lambda differences, _: differences**2, np.sqrt),
}
CORRELATIONS = {
    "ccc": Correlation("concordance", _ccc, _ccc_interval),
    "icc": Correlation("ICC", _icc, _icc_interval),
    "r": Correlation("Pearson's r", _pearson, _pearson_interval),
}
MEASURES: dict[str, MeanError | Correlation] = {**MEAN_ERRORS, **CORRELATIONS}
