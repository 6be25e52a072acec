"""Least squares on one variable, with errors that allow for repeated subjects."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray


class Regression:
    """Fits lines over `x`. A line is its level at the `centre` of `x`, and its slope.

    With `subjects`, errors are clustered, with the small-sample correction known as CR2 and
    with Satterthwaite's degrees of freedom. Without those, ten subjects reject far too often.
    """

    def __init__(
        self, x: FloatArray, weights: FloatArray | None = None, subjects: Subjects | None = None
    ) -> None:
        self.weights = np.ones(len(x)) if weights is None else weights
        self.n = float(self.weights.sum())
        self.centre = float(self.weights @ x) / self.n
        self.offsets = x - self.centre
        self.norms = np.array([self.n, (self.weights * self.offsets) @ self.offsets])
        # With one row each, the subjects are the rows.
        self.subjects = subjects if subjects is not None and len(subjects) < len(x) else None

    def fit(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the line, and its values in the rows."""
        level = (self.weights @ y) / self.n
        slope = (self.weights * self.offsets) @ (y - level) / self.norms[1]
        return np.array([level, slope]), level + slope * self.offsets

    def influences(self, errors: FloatArray) -> FloatArray:
        """Give what each unit's errors add to the line, shape (2, units)."""
        if self.subjects is None:
            scores = self._basis * errors
        else:
            scores = np.einsum(
                "gij,jg->ig", self._leverages[1], self.subjects.sums(self._basis * errors)
            )
        return scores / np.sqrt(self.norms)[:, np.newaxis]

    def df(self, coefficient: int, residuals: FloatArray) -> float:
        """Give Satterthwaite's degrees of freedom of the level (0) or of the slope (1).

        They are (sum of eigenvalues)^2 / sum of their squares, for the covariance of the
        subjects' influences if a subject's errors are equally correlated. That matrix is
        a diagonal one plus ``low @ middle @ low.T``, and is never built.
        """
        if self.subjects is None:
            return self.n - 2
        counts, total = self.subjects.counts, float(residuals @ residuals) or 1.0
        products = np.square(self.subjects.sums(residuals)).sum() / total - 1
        rho = np.clip(products * self.n / (counts @ (counts - 1)), 0, 1)
        leverages, contrasts = self._leverages[0], self._leverages[1][:, coefficient]
        shares, sums = np.einsum("gij,gj->gi", leverages, contrasts), leverages[:, 0] * self.n**0.5
        own = (sums * contrasts).sum(axis=1)
        diagonal = (1 - rho) * (shares * contrasts).sum(axis=1) + rho * own**2
        low, eye = np.hstack([shares, own[:, np.newaxis] * sums]), np.eye(2)
        middle = np.block(
            [[rho * sums.T @ sums - (1 - rho) * eye, -rho * eye], [-rho * eye, 0 * eye]]
        )
        added, cycle = (low @ middle * low).sum(axis=1), middle @ low.T @ low
        squares = diagonal @ (diagonal + 2 * added) + np.trace(cycle @ cycle)
        return float((diagonal + added).sum() ** 2 / squares) if squares > 1e-12 else math.nan

    def slope_pvalue(self, y: FloatArray) -> float:
        """Test whether `y` changes with `x`."""
        (_, slope), fitted = self.fit(y)
        residuals = y - fitted
        df = self.df(1, residuals)
        if not df > 0:
            return math.nan
        if self.subjects is None:
            variance = (self.weights * residuals) @ residuals / df / self.norms[1]
        else:
            variance = np.square(self.influences(residuals)[1]).sum()
        return float(2 * special.stdtr(df, -abs(slope) / math.sqrt(variance))) if variance else 0.0

    @cached_property
    def _basis(self) -> FloatArray:
        return (
            np.array([np.ones(len(self.offsets)), self.offsets])
            / np.sqrt(self.norms)[:, np.newaxis]
        )

    @cached_property
    def _leverages(self) -> tuple[FloatArray, FloatArray]:
        """Give each subject's share S of the fit, and (I - S)^(-1/2); both (subjects, 2, 2)."""
        assert self.subjects is not None
        leverages = self.subjects.sums(self._basis[:, np.newaxis] * self._basis).T
        left, vectors = np.linalg.eigh(np.eye(2) - leverages)
        # What one subject alone determines leaves no residual to correct.
        roots = np.where(left > 1e-9, np.maximum(left, 1e-9) ** -0.5, 0)
        return leverages, np.einsum("gik,gk,gjk->gij", vectors, roots, vectors)
