"""The published definitions, written out for small studies of whole numbers."""

import math
from fractions import Fraction
from itertools import combinations
from statistics import NormalDist, median

import numpy as np
from scipy import optimize, stats


def passing_bablok(x, y):
    """Give the intercept, the slope and their 95% intervals as in 1983; None if unbounded."""
    points, slopes = list(zip(map(int, x), map(int, y), strict=True)), []
    for (x1, y1), (x2, y2) in combinations(points, 2):
        if x1 != x2:
            slopes.append(Fraction(y2 - y1, x2 - x1))
        elif y1 != y2:
            slopes.append(math.copysign(math.inf, y2 - y1))
    slopes = sorted(slope for slope in slopes if slope != -1)
    n, count, shift = len(points), len(slopes), sum(slope < -1 for slope in slopes)
    reach = NormalDist().inv_cdf(0.975) * math.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    first = round((count - reach) / 2)
    if first < 1 or count - first + shift >= count or slopes[count - first + shift] == math.inf:
        return None
    low, high = slopes[first - 1 + shift], slopes[count - first + shift]
    slope = (slopes[(count - 1) // 2 + shift] + slopes[count // 2 + shift]) / 2
    a, *ends = (median(y - b * x for x, y in points) for b in (slope, high, low))
    return [float(value) for value in (a, slope, *sorted(ends), low, high)]


def deming(x, y, ratio, weights=None):
    """Minimise the weighted squares of the distances from the line."""

    def line(slope):
        return np.average(y - slope * x, weights=weights), slope

    def loss(slope):
        squares = (y - line(slope)[0] - slope * x) ** 2
        return np.average(squares, weights=weights) / (1 + ratio * slope**2)

    return line(optimize.minimize_scalar(loss, bounds=(0.1, 5), options={"xatol": 1e-11}).x)


def weighted_deming(x, y, ratio):
    a, b = deming(x, y, ratio)
    for _ in range(12):
        d = (y - a - b * x) / (1 + ratio * b**2)
        a, b = deming(x, y, ratio, ((x + ratio * b * d + ratio * (y - d)) / (1 + ratio)) ** -2)
    return a, b


def jackknife_reach(fit, x, y, subject, weights):
    """Give the half-widths of 95% intervals, with the degrees of freedom of docs/methods.md."""
    labels = np.unique(subject)
    lines = np.array([fit(x[subject != label], y[subject != label]) for label in labels])
    centred = np.array([lines[:, 0] + lines[:, 1] * np.average(x, weights=weights), lines[:, 1]])
    kurtosis, n = stats.kurtosis(centred, axis=1, fisher=False).max(), len(labels)
    df = min(n - 2, 2 * n / (kurtosis - 1))
    return stats.t.ppf(0.975, df) * np.sqrt((n - 1) * lines.var(axis=0))
