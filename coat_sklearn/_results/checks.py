"""Checks of what a Bland-Altman analysis assumes, each said in one sentence.

A failed check names the few pairs that it hangs on, or else the remedies that work on these data.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import (
    LEAST_UNITS,
    Design,
    RegressionLimits,
    UnpairedReplicates,
    design_of,
)
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._agreement.resistant import BULK, far_from, resistant_residuals
from coat_sklearn._agreement.trends import Slope, examine_trends, has_lines
from coat_sklearn._inputs.messages import Message, Rows, Setting, in_words, joined
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import other_scales
from coat_sklearn._results.formatting import format_line, format_pvalue
from coat_sklearn._typing import FloatArray, IntArray

LEAST_FOR_QUANTILES = 39  # pairs; with fewer, 95% limits are the two extremes
_CLEARLY_NOT_NORMAL = 0.001
_TRENDS = "proportional_bias", "spread"
_SUSPICIONS = {
    "proportional_bias": "a trend in the bias",
    "spread": "a change in spread",
    "normality": "a departure from normality",
    "linearity": "a curve",
}
_OF_LINES = {"proportional_bias": "a bend in the bias's line", "spread": "a bend in the SD's line"}


@dataclass(frozen=True)
class Check:
    """One check: its p-value (NaN if it could not be made), its sentence, and its line if any.

    A failed check's sentence is its `claim`, the details of the test, and its `ending`.
    A trend may hang on `n_behind` pairs.
    """

    pvalue: float
    sentence: str
    intercept: float = math.nan
    slope: float = math.nan
    claim: str = ""
    ending: str = ""
    n_behind: int = 0

    @property
    def violated(self) -> bool:
        """Whether the data speak against the assumption, at the 5% level."""
        return self.pvalue < CHECK_LEVEL


class Evidence(NamedTuple):
    """What the checks examine: rows, and their pair `means` if known.

    With unpaired replicates, `means` has one entry a subject. The run could change to the other
    `scales` and `limits`, which are tried on the `data`. Older pickles have none.
    """

    design: Design
    means: FloatArray | None
    scales: tuple[str, ...]
    data: Observations | None = None
    limits: tuple[str, ...] = ()

    @classmethod
    def of(cls, design: Design, data: Observations, limits: tuple[str, ...] = ()) -> "Evidence":
        """Take the means and the scales from the readings."""
        scales = other_scales(data.readings, data.replicates != "unpaired")
        return cls(design, _means_of(data), scales, data, limits)


def check_assumptions(evidence: Evidence) -> dict[str, Check]:
    """Check for proportional bias, spread that changes with the mean, and normality."""
    slopes = examine_trends(evidence.design, evidence.means)
    adviser = None if evidence.data is None else _Adviser(evidence, evidence.data)
    checks = {
        name: _trend_check(evidence.design, which, slopes[which], adviser)
        for which, name in enumerate(_TRENDS)
    }
    return checks | {"normality": _normality_check(evidence.design, adviser)}


def check_lines(checks: dict[str, Check], is_sloped: bool = False) -> list[str]:
    """Give each failed check its sentence, and those that found nothing one line."""
    suspicions = _SUSPICIONS | _OF_LINES if is_sloped else _SUSPICIONS
    passed = [suspicions[name] for name, check in checks.items() if check.pvalue >= CHECK_LEVEL]
    lines = [check.sentence for check in checks.values() if check.violated]
    if unknown := [suspicions[name] for name, check in checks.items() if math.isnan(check.pvalue)]:
        lines.append(f"These data could not be checked for {in_words(unknown, 'or')}.")
    return [*lines, f"Checks found no sign of {in_words(passed, 'or')}."] if passed else lines


def _trend_check(design: Design, which: int, found: Slope, adviser: "_Adviser | None") -> Check:
    """Word the test of the bias (0) or of the spread (1)."""
    examined = "on the pairs"
    if isinstance(design, UnpairedReplicates):
        examined = "on the subjects' means"
    elif design.outcome.is_repeated:
        examined = "on the pairs, with errors clustered by subject"
    details = f"{format_pvalue(found.pvalue)}, {examined}"
    if has_lines(design):
        what = ("bias", "SD")[which]
        topic, suspicion = f"The {what}'s line", f"the {what} bends away from its line"
        claim = f"The {what} bends away from its line"
        details = f"{format_pvalue(found.pvalue)}, from the residuals {examined}"
    elif which == 0:
        topic, suspicion = "Proportional bias", "the bias changes with the measurement's size"
        claim = "The bias changes with the size of the measurement"
        # Where the line has the mean difference, the readings have their mean.
        bias, sd = design.outcome.mean, math.sqrt(design.outcome.variance)
        mean = (bias - found.intercept) / (found.slope or math.nan)
        details = f"difference = {format_line(found.intercept, found.slope, mean, sd)}, {details}"
    else:
        topic, suspicion = "The spread", "the spread changes with the mean"
        change = "grows with the mean" if found.slope > 0 else "shrinks as the mean grows"
        claim = f"The spread {change}"
    line = found.intercept, found.slope
    if math.isnan(found.pvalue):
        return _not_checked(topic)
    if found.pvalue >= CHECK_LEVEL:
        return Check(found.pvalue, f"There is no sign that {suspicion} ({details}).", *line)
    ending, n_behind = ".", 0
    if adviser is not None:
        behind = adviser.behind_trend(which, found)
        n_behind = len(behind)
        ending = adviser.blame(behind) if n_behind else adviser.remedies_for_trend(which)
    return Check(
        found.pvalue, Message(f"{claim} ({details})", ending), *line, claim, ending, n_behind
    )


def _normality_check(design: Design, adviser: "_Adviser | None") -> Check:
    pvalue, name, parts, worst = examine_normality(design)
    if not parts:
        return _not_checked("Normality")
    of = "standardised residuals" if has_lines(design) else "differences"
    details = f"{name}, {format_pvalue(pvalue)}, on {in_words(parts)}"
    if pvalue >= CHECK_LEVEL:
        return Check(pvalue, f"There is no sign that the {of} are not normal ({details}).")
    if len(parts) > 1:
        details += f"; the departure is in {worst}"
    claim, ending = f"The {of} do not look normal", "."
    if adviser is not None:
        behind = adviser.behind_tails()
        ending = adviser.blame(behind) if len(behind) else adviser.remedies_for_tails()
    return Check(pvalue, Message(f"{claim} ({details})", ending), claim=claim, ending=ending)


def _not_checked(what: str) -> Check:
    return Check(
        math.nan,
        f"{what} could not be checked: the values that it needs are not known, or do not vary.",
    )


class _Adviser:
    """Repeats a failed check without far pairs and on other scales."""

    def __init__(self, evidence: Evidence, data: Observations) -> None:
        self._evidence, self._data = evidence, data
        self._limits = "regression" if isinstance(evidence.design, RegressionLimits) else "normal"

    def behind_trend(self, which: int, found: Slope) -> IntArray:
        """List the far pairs, or the single one, without which a trend is gone."""
        # What far pairs leave may still fail by chance, but with a small part of the slope.
        for units, part in (self._far, 0.5), (np.array([found.lever]), 0):
            if others := self._without(units):
                again = self._trends(others)[which]
                if not again.pvalue < CHECK_LEVEL or again.slope / found.slope < part:
                    return units
        return self._far[:0]

    def behind_tails(self) -> IntArray:
        """List the far pairs, if the others look about normal."""
        others = self._without(self._far)
        if others and self._is_normal(others, _CLEARLY_NOT_NORMAL):
            return self._far
        return self._far[:0]

    def remedies_for_trend(self, which: int) -> str:
        """Offer a scale on which a trend is gone, and limits that follow it."""
        data = self._data
        sound = self._without(self._far) or data
        strength = self._trends(sound)[which].strength
        remedies: list[Any] = []
        for scale in self._evidence.scales:
            # In a large study a check may still fail, over much less.
            slopes = self._trends(_on_scale(sound, scale))
            if not any(s.pvalue < CHECK_LEVEL and s.strength > strength / 2 for s in slopes):
                remedies.append(Setting("scale", scale))
                break
        if self._limits == "regression" or data.replicates == "unpaired":
            return _try(remedies)
        if "regression" in self._evidence.limits and has_lines(design_of(data, "regression")):
            remedies.append(Setting("limits", "regression"))
        return _try(remedies)

    def remedies_for_tails(self) -> str:
        """Offer a scale on which the differences look normal, or else quantile limits."""
        data = self._data
        sound = self._without(self._far) or data
        for scale in self._evidence.scales:
            if self._is_normal(_on_scale(sound, scale)):
                return _try([Setting("scale", scale)])
        can_count = data.replicates != "unpaired" and len(data.differences) >= LEAST_FOR_QUANTILES
        if can_count and "quantile" in self._evidence.limits and self._limits == "normal":
            return _try([Setting("limits", "quantile")])
        return "."

    @cached_property
    def _far(self) -> IntArray:
        """The far pairs or, with unpaired replicates, subjects."""
        data = self._data
        readings, differences = data.readings, data.differences
        if data.replicates == "unpaired":
            readings = data.subject_readings()
            differences = self._evidence.design.outcome.differences
        distances = resistant_residuals(readings, differences).distances
        far = np.flatnonzero(distances > far_from(len(distances), len(distances) - 3))
        return far if len(far) <= (1 - BULK) * len(distances) else far[:0]

    def _rows_of(self, units: IntArray) -> IntArray:
        design = self._evidence.design
        return design.rows_of(units) if isinstance(design, UnpairedReplicates) else units

    def _without(self, units: IntArray) -> Observations | None:
        """Give the other rows, if any are left out and enough remain for a check."""
        data = self._data
        if not len(units):
            return None
        others = data.take(np.delete(np.arange(len(data.differences)), self._rows_of(units)))
        return others if len(others.subjects or others.differences) > LEAST_UNITS else None

    def blame(self, units: IntArray) -> Message:
        """Say that a failure hangs on some pairs."""
        data = self._data
        unit = "subject" if data.replicates == "unpaired" else "pair"
        if len(units) > 1:
            return Message(f", but chiefly through {len(units)} far {unit}s.")
        rows = Rows(np.unique(data.positions[self._rows_of(units)]))
        return Message(f", but that hangs on a single {unit}, in ", rows, ".")

    def _trends(self, data: Observations) -> tuple[Slope, Slope]:
        return examine_trends(design_of(data, self._limits), _means_of(data))

    def _is_normal(self, data: Observations, level: float = CHECK_LEVEL) -> bool:
        return not examine_normality(design_of(data, self._limits)).pvalue < level


def _means_of(data: Observations) -> FloatArray | None:
    if data.readings.second is None:
        return None
    return (data.subject_readings() if data.replicates == "unpaired" else data.readings).means()


def _on_scale(data: Observations, scale: str) -> Observations:
    readings = data.readings._replace(comparison=data.readings.comparison._replace(scale=scale))
    return data._replace(readings=readings, differences=readings.differences())


def _try(remedies: list[Any]) -> str:
    return Message(": try ", joined(remedies, " or "), ".") if remedies else "."
