"""The result of a Bland-Altman test."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import Block, Printable, format_df, pvalue_cell
from coat_sklearn._results.table import (
    SubgroupTable,
    component_tables,
    no_reading_blocks,
    readable_blocks,
)
from coat_sklearn.strategies._sign_flip import least_subjects

CORRECTIONS_IN_WORDS = {
    "sequential": "The parts count only if the joint test is significant.",
    "bonferroni": "The three p-values are adjusted by Bonferroni's method.",
    "holm": "The three p-values are adjusted by Holm's method.",
    "none": "The three p-values are not adjusted.",
}
CORRECTIONS = tuple(CORRECTIONS_IN_WORDS)


@dataclass(frozen=True)
class GroupTest:
    """One of the three tests. `significant` compares `pvalue_adjusted` with alpha."""

    statistic: float
    df: float
    pvalue: float
    pvalue_adjusted: float
    significant: bool


@dataclass(frozen=True, repr=False, eq=False)
class BlandAltmanTestResult(Printable):
    """What `bland_altman_test` found.

    Attributes
    ----------
    joint, bias, spread
        The three tests, each with `statistic`, `df`, `pvalue`, `pvalue_adjusted` and
        `significant`.
    groups : SubgroupTable
        Each group's estimates, with the columns of a tree's ``summary()``, and of paired readings
        ``n_attempts`` and the rate of ``no_reading`` with its interval.
    agreement : str or None
        With a margin, the verdict over all groups, by the rule for strata.
    alpha, correction, pvalue_method
        As passed, but `pvalue_method` is "sign-flip" if the groups vary within subjects.
    n_omitted : int
        The rows that ``nan_policy="omit"`` left out.

    Examples
    --------
    >>> from coat_sklearn import bland_altman_test
    >>> result = bland_altman_test([1, 2, 3, 7, 8, 9], [0] * 6, list("aaabbb"))
    >>> result.groups["bias"].to_dict()
    {'a': 2.0, 'b': 8.0}
    """

    __module__ = "coat_sklearn"

    joint: GroupTest
    bias: GroupTest
    spread: GroupTest
    groups: SubgroupTable
    alpha: float
    correction: str
    pvalue_method: str
    n_omitted: int
    _comparison: Comparison
    _n_units: float = math.inf
    _of_misses: bool = False
    agreement: str | None = None
    failing: Sequence[Any] = ()  # the groups behind "does not agree"
    aside: Sequence[Any] = ()  # the categories without any row

    @property
    def direction(self) -> str:
        """The difference in the user's column names, such as "new - reference"."""
        return self._comparison.direction

    @property
    def differences(self) -> str:
        """What the groups were shown to differ in, if anything."""
        parts = [name for name in ("bias", "spread") if getattr(self, name).significant]
        if parts and self._of_misses:
            return "the share within the margin"
        return " and in ".join(parts) or ("agreement" if self.joint.significant else "")

    @property
    def could_differ(self) -> bool:
        """Whether there were enough groups and subjects for any finding."""
        is_flipped = self.pvalue_method == "sign-flip"
        return self._n_units >= (self._least_subjects if is_flipped else 1)

    @property
    def _least_subjects(self) -> int:
        return least_subjects(self.alpha / (3 if self.correction in ("bonferroni", "holm") else 1))

    @property
    def conclusion(self) -> str:
        """The outcome in one sentence."""
        if math.isnan(self.joint.pvalue):
            return "There is no test, since fewer than two groups have enough pairs."
        level = f"At alpha = {self.alpha:g}"
        if self.differences == "agreement":
            return f"{level}, the groups differ in agreement, but not clearly in one part alone."
        if self.differences:
            return f"{level}, the groups differ in {self.differences}."
        if not self.could_differ:
            few = f"{self._n_units:.0f} subjects are too few for any finding"
            return f"{level}, {few}: measure at least {self._least_subjects}."
        what = "the share within the margin" if self._of_misses else "agreement"
        which = "" if self.groups["bias"].notna().all() else " that have enough pairs"
        return f"{level}, there is no evidence that {what} differs between the groups{which}."

    def to_frame(self) -> pd.DataFrame:
        """Give the tests, one row each."""
        tests = {name: asdict(getattr(self, name)) for name in ("joint", "bias", "spread")}
        if self._of_misses:
            tests = {"misses": tests["joint"]}
        return pd.DataFrame.from_dict(tests, orient="index").rename_axis("test")

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables that the result prints as."""
        omitted = f" ({self.n_omitted} incomplete omitted)" if self.n_omitted else ""
        direction = self._comparison.spoken.direction
        return [
            f"Bland-Altman test of {direction} by {self.groups.index.name}{omitted}",
            *readable_blocks(self.groups, self._comparison),
            *component_tables(self.groups, self._comparison),
            *no_reading_blocks(self.groups),
            *self.test_blocks(),
        ]

    def test_blocks(self, with_conclusion: bool = True) -> list[Block]:
        """List the table of the tests, and what they are."""
        conclusion: list[Block] = [self.conclusion] if with_conclusion else []
        if math.isnan(self.joint.pvalue):
            return conclusion
        tests = self.to_frame()
        shown = {
            "statistic": tests["statistic"].map("{:.3f}".format),
            "df": tests["df"].map(format_df),
        }
        for title, name in ("p", "pvalue"), ("adjusted p", "pvalue_adjusted"):
            shown[title] = list(map(pvalue_cell, tests[name]))
        return [pd.DataFrame(shown), [self.method], *conclusion]

    @property
    def method(self) -> str:
        """How the p-values were made."""
        method = f"The p-values are {self.pvalue_method} ones."
        if self.pvalue_method == "sign-flip":
            method = (
                "The groups vary within subjects, so these are sign-flip tests, which are "
                "coat-sklearn's own and are not peer reviewed."
            )
        return method if self._of_misses else f"{method} {CORRECTIONS_IN_WORDS[self.correction]}"
