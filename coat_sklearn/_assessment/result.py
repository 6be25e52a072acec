"""The result of `assess`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cautions.cautions import Caution, has_dependence
from coat_sklearn._inputs.messages import Message
from coat_sklearn._results.formatting import Block, Printable, format_digits, number_format
from coat_sklearn._results.table import SubgroupTable, component_tables, labelled, readable_blocks
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tree import Tree

METHOD = "The calibration is approximate, and is coat-sklearn's own adaptation of the bootstrap."


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Printable):
    """How sure a tree is. It prints as tables, and `plot.plot_assessment` draws it.

    Attributes
    ----------
    subgroups : SubgroupTable
        The columns of ``summary()``, with intervals that allow for the search and the verdict
        that rests on them; ``within_limits``, the share of the subgroup's differences within
        its limits; and the p-values ``check_proportional_bias, check_spread, check_normality``.
        A margin adds ``within_margin`` with its interval, and ``verdict_basis``.
    splits : DataFrame
        By node: ``feature, threshold, threshold_ci_lower, threshold_ci_upper``; ``stability``,
        the share of resamples of the node's rows that split on the same covariate; and
        ``rivals``, a list of the covariates that fit about as well.
    covariates : DataFrame
        By name: the share of resampled trees in which it is ``used``, and used ``first``.
    validation : DataFrame
        For "tree" and "overall": the cross-validated ``coverage, width, interval_score``. With
        a margin, also the ``log_loss`` of the predicted shares within it.
    serves_better : bool or None
        Whether the tree clearly serves new data better than one analysis; None if unknown.
    better_in : tuple of str
        In what it does: its "limits", its "shares" within the margin, both or neither.
    conclusion : str
        That, in a sentence.
    cautions : list of Caution
        What `check_data` finds.
    notes : list of str
        What was resampled and held fixed, and the checks that fail within subgroups.

    Examples
    --------
    >>> from coat_sklearn import CTreeTrafoAgreement, assess
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> assessment = assess(CTreeTrafoAgreement().fit(X, y), X, y, progress=False)
    >>> assessment.splits["feature"].tolist()
    ['age', 'worn_at']
    """

    __module__ = "coat_sklearn"

    subgroups: SubgroupTable
    splits: pd.DataFrame
    covariates: pd.DataFrame
    validation: pd.DataFrame
    conclusion: str
    cautions: list[Caution]
    notes: list[str]
    tree: Tree
    reporting: Reporting
    cut_texts: dict[int, str]
    serves_better: bool | None = None
    better_in: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases kept the last three fields private.
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})
        if self.serves_better and not self.better_in:  # they judged by one score
            vars(self)["better_in"] = ("shares" if "log_loss" in self.validation else "limits",)

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables that the result prints as."""
        return [
            f"Assessment of the tree for {self.tree.comparison.spoken.direction}",
            *(Message("Caution: ", caution.message) for caution in self.cautions),
            *readable_blocks(
                labelled(self.subgroups.assign(rule=self.rules())), self.tree.comparison
            ),
            *component_tables(labelled(self.subgroups), self.tree.comparison),
            *self.sureness_blocks(),
            self.notes[1:],
        ]

    def rules(self) -> list[str]:
        """Write the subgroups' rules for reading: "sex = 0" for ``sex <= 0``."""
        rules = path_rules(self.tree)
        return [rules[leaf] for leaf in self.tree.leaves]

    def sureness_blocks(self) -> list[Block]:
        """List the tables of the splits, the covariates and the validation, with their legends."""
        percent, write = "{:.0%}".format, number_format(self.subgroups["sd"])
        splits = pd.DataFrame(
            {
                "split": pd.Series(self.cut_texts, dtype=object),
                "stability": self.splits["stability"].map(percent),
                "rivals": [", ".join(names) or "none" for names in self.splits["rivals"]],
            },
            index=self.splits.index,
        )
        legend = (
            "Stability is how often resamples of the node's rows split on the same covariate. "
            "Rivals fit about as well."
        )
        used = self.covariates.map(percent).set_axis(
            ["in resampled trees", "as their first split"], axis=1
        )
        validation = self.validation.map(write).rename(columns={"interval_score": "interval score"})
        validation["coverage"] = self.validation["coverage"].map("{:.1%}".format)
        if "log_loss" in self.validation:
            validation["log loss"] = self.validation["log_loss"].map(format_digits)
            del validation["log_loss"]
        blocks: list[Block] = [
            used,
            validation.rename_axis("held out"),
            self.conclusion,
            self.notes[0],
        ]
        return [labelled(splits, "node"), [legend], *blocks] if len(splits) else blocks


def calibrated_tree(assessment: Assessment, tree: Tree, reporting: Reporting) -> Tree:
    """Give a fitted tree with its calibrated intervals, if this is its assessment."""
    same = [[node.estimate[:2] for node in each.nodes] for each in (tree, assessment.tree)]
    asked = [(each[:3], each.ci_method) for each in (reporting, assessment.reporting)]
    if same[0] != same[1] or asked[0] != asked[1]:
        raise ValueError(
            "assessment is of another tree, coverage, confidence or ci_method. Pass what assess "
            "gave for these."
        )
    return assessment.tree


def in_view_of(assessment: Assessment, cautions: Sequence[Caution]) -> Assessment:
    """Withdraw the conclusion if the rows are dependent: held-out ones then are not new."""
    if assessment.splits.empty or not has_dependence(cautions):
        return assessment
    return replace(
        assessment,
        serves_better=None,
        better_in=(),
        conclusion="Whether the tree serves new data better is not known: the "
        "rows are dependent, so cross-validation and resampling flatter the tree.",
    )
