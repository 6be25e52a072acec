"""Checks of what a Bland-Altman analysis assumes, each said in one sentence."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from coat_sklearn._agreement.formatting import format_pvalue
from coat_sklearn._inputs.messages import Either, Message, Setting
from coat_sklearn._typing import FloatArray

_LEVEL = 0.05
_SHAPIRO_LIMIT = 5000  # beyond it, SciPy's Shapiro-Wilk p-value is not reliable


@dataclass(frozen=True)
class Check:
    """One check: its p-value (NaN if it could not be made), its sentence, and its line if any."""

    pvalue: float
    sentence: str
    intercept: float = math.nan
    slope: float = math.nan

    @property
    def violated(self) -> bool:
        """Whether the data speak against the assumption, at the 5% level."""
        return self.pvalue < _LEVEL


def check_assumptions(
    differences: FloatArray, means: FloatArray, scale: str, single_pairs: bool
) -> dict[str, Check]:
    """Check for proportional bias, spread that changes with the mean, and normality."""
    relative = Message(Setting("scale", "log"), " or ", Setting("scale", "percent"))
    other = relative if scale == "difference" else "another scale"
    remedy = Message("try ", other, ", or a tree with ", Setting("include_mean", True))
    trend = _proportional_bias(differences, means, remedy)
    residuals = differences - (trend.intercept + trend.slope * means)
    # On an exact line, the residuals are rounding error and say nothing about spread.
    exact = not np.ptp(residuals) > 1e-9 * np.ptp(differences)
    return {
        "proportional_bias": trend,
        "spread": _changing_spread(np.zeros_like(means) if exact else residuals, means, remedy),
        "normality": _normality(
            differences, Message(Either("limits='quantile' or "), other) if single_pairs else other
        ),
    }


def _proportional_bias(differences: FloatArray, means: FloatArray, remedy: str) -> Check:
    intercept, slope, pvalue = _regress(differences, means)
    if math.isnan(pvalue):
        return Check(pvalue, _not_checked("Proportional bias"))
    sign = "-" if slope < 0 else "+"
    found = f"difference = {intercept:.3g} {sign} {abs(slope):.3g} x mean, {format_pvalue(pvalue)}"
    if pvalue < _LEVEL:
        sentence: str = Message(
            f"The bias changes with the size of the measurement ({found}): ", remedy, "."
        )
    else:
        sentence = f"There is no sign that the bias changes with the measurement's size ({found})."
    return Check(pvalue, sentence, intercept, slope)


def _changing_spread(residuals: FloatArray, means: FloatArray, remedy: str) -> Check:
    """Regress the absolute residuals on the mean (Bland and Altman, 1999)."""
    intercept, slope, pvalue = _regress(np.abs(residuals), means)
    if math.isnan(pvalue):
        return Check(pvalue, _not_checked("The spread"))
    found = format_pvalue(pvalue)
    if pvalue >= _LEVEL:
        sentence = f"There is no sign that the spread changes with the mean ({found})."
    elif slope > 0:
        sentence = Message(f"The spread grows with the mean ({found}): ", remedy, ".")
    else:
        sentence = Message(
            f"The spread shrinks as the mean grows ({found}): try another scale, or a tree with ",
            Setting("include_mean", True),
            ".",
        )
    return Check(pvalue, sentence, intercept, slope)


def _normality(differences: FloatArray, remedy: str) -> Check:
    if not np.ptp(differences) > 0:
        return Check(math.nan, _not_checked("Normality"))
    small = len(differences) <= _SHAPIRO_LIMIT
    name, test = ("Shapiro-Wilk", stats.shapiro) if small else ("D'Agostino", stats.normaltest)
    pvalue = float(test(_standardise(differences)).pvalue)
    found = f"{name}, {format_pvalue(pvalue)}"
    if pvalue >= _LEVEL:
        return Check(pvalue, f"There is no sign that the differences are not normal ({found}).")
    return Check(
        pvalue,
        Message(
            f"The differences do not look normal ({found}): look for outliers, or try ", remedy, "."
        ),
    )


def _regress(values: FloatArray, means: FloatArray) -> tuple[float, float, float]:
    from statsmodels.regression.linear_model import OLS

    if not (np.ptp(values) > 0 and np.ptp(means) > 0):
        return math.nan, math.nan, math.nan
    # Standardised, the fit is as precise in any unit.
    design = np.column_stack([np.ones(len(means)), _standardise(means)])
    with np.errstate(divide="ignore", invalid="ignore"):
        fit = OLS(_standardise(values), design).fit()
        pvalue = float(fit.pvalues[1])
    slope = float(fit.params[1] * values.std() / means.std())
    return float(values.mean() - slope * means.mean()), slope, pvalue


def _standardise(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / values.std()


def _not_checked(what: str) -> str:
    return f"{what} could not be checked, since the values that it needs do not vary."
