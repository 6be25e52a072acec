"""The result of a regression of one method on the other."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.limits import Interval, normal_quantile
from coat_sklearn._inputs.columns import as_column, as_numbers, plain_label
from coat_sklearn._inputs.messages import Message, in_words, listing
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._inputs.rounding import slack
from coat_sklearn._method_regression.cautions import LineCaution
from coat_sklearn._method_regression.fits import BY_RANKS, Fit, Pairs
from coat_sklearn._results.checks import Check, check_lines
from coat_sklearn._results.formatting import (
    Block,
    Printable,
    format_digits,
    format_percent,
    format_range,
    number_format,
)

METHODS = {
    "passing_bablok": "Passing-Bablok",
    "deming": "Deming",
    "weighted_deming": "Weighted Deming",
    "least_squares": "Least-squares",
}
NOT_ABSENT = '"Not shown" is not "absent": any bias within the interval is possible.'
_DISTORTING = "unrelated", "tied_reference", "detection_floor"
_GROSS_ERRORS = Message(
    "Some pairs lie far off the line. A study may lack the worst of such errors, so the intervals "
    "can be far too narrow; ",
    BY_RANKS,
    " resists them.",
)


@dataclass(frozen=True, repr=False, eq=False)
class MethodRegressionResult(Printable):
    """What `method_regression` found: the line M1 = intercept + slope x M2.

    Attributes
    ----------
    intercept, slope : float
        The line. Methods without bias have 0 and 1.
    intercept_ci, slope_ci : tuple of float
        Confidence intervals, as (low, high).
    n : int
        The number of pairs or, with ``subject=``, of subjects.
    n_pairs : int or None
        With ``subject=``: the complete pairs.
    n_omitted : int
        The rows that ``nan_policy="omit"`` left out.
    checks : dict
        "linearity" and, for the methods that assume one SD, "spread". Each has `pvalue`,
        `violated` and `sentence`.
    cautions : list of str
        What in the data changes the answer. Each also has the `kind`, `rows` and `columns` of a
        `Caution`: "unrelated", "tied_reference", "detection_floor", "tied_slopes" or "outlier".
    method, error_ratio, confidence
        As they were passed.

    Examples
    --------
    >>> from coat_sklearn import method_regression
    >>> result = method_regression([13, 22, 35, 43, 57, 66], [10, 20, 30, 40, 50, 60])
    >>> result.equation
    'M1 = 1.0 + 1.100 x M2'
    """

    __module__ = "coat_sklearn"

    method: str
    error_ratio: float
    confidence: float
    intercept: float
    slope: float
    intercept_ci: Interval
    slope_ci: Interval
    n: int
    n_pairs: int | None
    n_omitted: int
    checks: dict[str, Check]
    cautions: list[LineCaution]
    _fit: Fit
    _pairs: Pairs
    _comparison: Comparison

    @property
    def is_distorted(self) -> bool:
        """Whether no bias is claimed: the readings may be unrelated, or ties distort the line."""
        # The cautions of older pickles have no kind.
        return any(getattr(caution, "kind", None) in _DISTORTING for caution in self.cautions)

    @property
    def constant_bias(self) -> bool:
        """Whether it was shown: the intercept's interval excludes 0, and the line is sound."""
        low, high = self._pairs.snap(np.array(self.intercept_ci))
        return not (self.is_distorted or low <= 0 <= high)

    @property
    def proportional_bias(self) -> bool:
        """Whether it was shown: the slope's interval excludes 1, and the line is sound."""
        low, high = self.slope_ci
        return not (self.is_distorted or low - slack(1) <= 1 <= high + slack(1))

    @property
    def intervals_1983(self) -> tuple[Interval, Interval] | None:
        """The intercept's and the slope's by the formulas of Passing and Bablok, for comparison.

        None for other methods, and with repeated subjects.
        """
        return self._fit.published

    @property
    def equation(self) -> str:
        """The line in the user's column names."""
        m1, m2, _ = self._comparison
        return f"{m1} = {self.right_side} {m2}"

    @property
    def right_side(self) -> str:
        """The line as "1.0 + 1.100 x". It is for computing, so has a digit more than the table."""
        intercept, slope = (_written(*each, 3)[0] for each in self._coefficients().values())
        return f"{intercept} + {slope} x"

    @property
    def conclusion(self) -> str:
        """Whether constant and proportional bias were shown, in words."""
        return " ".join(self.conclusions())

    def conclusions(self, bias: pd.DataFrame | None = None) -> list[str]:
        """List the sentences of the conclusion, with regard to a table from `bias_at`."""
        if self.is_distorted:
            why = "see the caution"
            if self.cautions[0].kind == "unrelated":
                why = "the readings are not shown to rise together"
            return [f"No bias is claimed, constant or proportional: {why}."]
        sentences = []
        for kind, shown, coefficient, value in (
            ("Constant", self.constant_bias, "intercept", 0),
            ("Proportional", self.proportional_bias, "slope", 1),
        ):
            was, verb = ("was", "excludes") if shown else ("was not", "includes")
            sentences.append(
                f"{kind} bias {was} shown: the {coefficient}'s interval {verb} {value}."
            )
        if self.constant_bias and self.proportional_bias:
            return sentences
        if not (self.constant_bias or self.proportional_bias) and (at := self.biased_at(bias)):
            return [f"A bias was shown at {at}, though not its kind.", *sentences]
        return [*sentences, NOT_ABSENT]

    def biased_at(self, bias: pd.DataFrame | None = None) -> str:
        """Name the levels of a table from `bias_at` whose intervals exclude 0.

        Without levels, the median reading stands in, near which the line is surest.
        """
        if self.is_distorted:
            return ""
        name = "{:.10g}"
        if bias is None or bias.empty:
            bias, name = self.bias_at(np.median(self._pairs.x)), "the median reading ({:.4g})"
        levels = bias.index[(bias["bias_ci_lower"] > 0) | (bias["bias_ci_upper"] < 0)]
        return in_words(list(map(name.format, levels))) if len(levels) else ""

    @property
    def notes(self) -> list[str]:
        """The sentences that belong with the numbers."""
        m1, m2, _ = self._comparison
        x, y = self._pairs.x, self._pairs.y
        notes = [self._fit.account, *([_GROSS_ERRORS] if self._fit.n_far else [])]
        # The two least-squares lines have the most extreme error ratios. Does either admit 1?
        correlation, ratio = np.corrcoef(x, y)[0, 1], y.std() / x.std()
        error = np.sqrt(max(1 - correlation**2, 0) / (self.n - 2))
        least = correlation - normal_quantile(self.confidence) * error
        if self.proportional_bias and correlation > 0 and least <= min(ratio, 1 / ratio):
            slopes = ratio * correlation, ratio / correlation
            low, high = map(format_digits, slopes)
            # Outliers may pull both away from a median line, of which they then say nothing.
            if low != high and slopes[0] <= self.slope_ci[1] and self.slope_ci[0] <= slopes[1]:
                notes.append(
                    "The proportional bias rests on how the error is shared: the slope would be "
                    f"{low} with all of it in {m1}, and {high} with all in {m2}."
                )
        return notes

    def bias_at(self, levels: Any) -> pd.DataFrame:
        """Give the bias M1 - M2 that the line predicts at some readings of the reference.

        Parameters
        ----------
        levels : float or array-like
            Such as medical decision levels. Those beyond the observed range get a warning.

        Returns
        -------
        DataFrame
            `bias`, `bias_ci_lower` and `bias_ci_upper`, indexed by the level. Each interval
            holds for its own level.
        """
        column = as_column(np.atleast_1d(levels), "levels")
        if column.dtype.kind == "f" and np.isinf(column).any():
            raise ValueError("A level is infinite; give readings of the reference.")
        at = as_numbers(column, "levels")
        if np.isnan(at).any():
            raise ValueError("A level is missing (NaN); give readings of the reference.")
        low, high = self._pairs.x.min(), self._pairs.x.max()
        if (beyond := (at < low) | (at > high)).any():
            named = listing([plain_label(level) for level in at[beyond]])
            warnings.warn(
                f"The bias at {named} is extrapolated: "
                f"{self._comparison.m2} was seen from {format_range(low, high)}.",
                stacklevel=2,
            )
        heights = np.array([self.intercept + self.slope * at, *self._fit.band.at(at)])
        return pd.DataFrame(
            self._pairs.snap(heights - at).T,
            columns=["bias", "bias_ci_lower", "bias_ci_upper"],
            index=pd.Index(at, name="level"),
        )

    def to_frame(self) -> pd.DataFrame:
        """Give one row, indexed by the method: the counts, the line, and what it showed."""
        row: dict[str, Any] = {"n": self.n}
        if self.n_pairs is not None:
            row["n_pairs"] = self.n_pairs
        for name, (value, (low, high)) in self._coefficients().items():
            row |= {name: value, f"{name}_ci_lower": low, f"{name}_ci_upper": high}
        row |= {"constant_bias": self.constant_bias, "proportional_bias": self.proportional_bias}
        return pd.DataFrame([row], index=pd.Index([self.method], name="method"))

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables that the result prints as."""
        return [*(Message("CAUTION: ", caution) for caution in self.cautions), *self.findings()]

    def findings(self, bias: pd.DataFrame | None = None) -> list[Block]:
        """List the blocks after the cautions, with the rows of a table from `bias_at`."""
        table = pd.DataFrame.from_dict(
            self.written(bias),
            orient="index",
            columns=["estimate", f"{format_percent(self.confidence)} CI"],
        )
        return [
            f"{self.title} ({self.size})",
            table,
            *self.conclusions(bias),
            *self.notes,
            check_lines(self.checks),
        ]

    @property
    def title(self) -> str:
        """The method and the columns, in words."""
        m1, m2, _ = self._comparison
        title = f"{METHODS[self.method]} regression of {m1} on {m2}"
        return f"{title}, error ratio {self.error_ratio:g}" if "deming" in self.method else title

    @property
    def size(self) -> str:
        """The numbers of subjects and pairs, in words."""
        size = f"{self.n} pairs"
        if self.n_pairs is not None:
            size = f"{self.n} subjects, {self.n_pairs} pairs"
        return f"{size}, {self.n_omitted} incomplete omitted" if self.n_omitted else size

    def written(self, bias: pd.DataFrame | None = None) -> dict[str, tuple[str, str]]:
        """Round each coefficient and its interval for reading, and so a table of `bias_at`."""
        found = self._coefficients()
        if bias is not None:
            for level, value, low, high in bias.itertuples():
                found[f"bias at {level:.10g}"] = value, (low, high)
        return {name: _written(*each, 2, int(name == "slope")) for name, each in found.items()}

    def _coefficients(self) -> dict[str, tuple[float, Interval]]:
        intercept = self.intercept, self.intercept_ci
        return {"intercept": intercept, "slope": (self.slope, self.slope_ci)}


def _written(value: float, interval: Interval, digits: int, unbiased: float = 0) -> tuple[str, str]:
    """Show the interval's width to some digits; to more if an end would read as `unbiased`."""
    low, high = interval
    has_width = high - low > 1e-9 * abs(value)
    for shown in range(digits, 6):
        write = number_format([10 ** (3 - shown) * (high - low)] if has_width else [])
        if low <= unbiased <= high or write(unbiased) not in (write(low), write(high)):
            break
    return write(value), f"{write(low)} to {write(high)}"
