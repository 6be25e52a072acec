"""The formulas of docs/methods.md, written as plainly as they read."""

import numpy as np
from scipy import stats


def raw_scores(d, target="both", within=0):
    h = np.column_stack([d, (d - d.mean()) ** 2 + within])
    return h[:, {"both": [0, 1], "bias": [0], "spread": [1]}[target]]


def whitened(d, target="both", within=0):
    h = raw_scores(d, target, within)
    return np.linalg.qr(h - h.mean(axis=0))[0] * np.sqrt(len(d))


def quadratic(x, z):
    return (len(x) - 1) * sum(np.corrcoef(x, score)[0, 1] ** 2 for score in z.T)


def level_sums(x, z):
    return sum((z[x == level].sum(axis=0) ** 2).sum() / (x == level).sum() for level in set(x))


def lm(left, z):
    return (z[left].sum(axis=0) ** 2).sum() / (left.sum() * (~left).sum() / len(z))


def cuts(x, least):
    return [x <= t for t in np.unique(x) if least <= (x <= t).sum() <= len(x) - least]


def normal_scores(d):
    """Give the mean and variance of each value's slice of the normal law."""
    low, high = (stats.rankdata(d, "min") - 1) / len(d), stats.rankdata(d, "max") / len(d)
    edges, codes = np.unique(stats.norm.ppf([low, high]), axis=1, return_inverse=True)
    return (moment[codes.ravel()] for moment in stats.truncnorm.stats(*edges))


def shrunk_lr(u, within, sides, common_mean=False):
    total = 0
    for side in sides:
        squares = ((u[side] - (u if common_mean else u[side]).mean()) ** 2 + within[side]).sum()
        variance = (squares / (u.var() + within.mean()) + 0.1) / (side.sum() + 0.1)
        total -= (side.sum() + 0.1) * np.log(variance)
    return total
