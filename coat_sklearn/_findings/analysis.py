"""All that is computed about a study, once. An `Analysis` is complete when it is made."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._assessment.assess import assess_rows
from coat_sklearn._assessment.result import Assessment, calibrated_tree, in_view_of
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cautions.subgroup_checks import failed_checks
from coat_sklearn._findings.devices import Devices
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._inputs.messages import Message, Setting, listing
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.weights import can_repeat
from coat_sklearn._results.checks import Check
from coat_sklearn._results.formatting import Block
from coat_sklearn._results.table import SubgroupTable, qualified, readable_blocks
from coat_sklearn._storage.schema import has_clock_readings
from coat_sklearn._tree.rules import rule_column
from coat_sklearn._tree.tables import summary_table, too_few_subjects
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray
from coat_sklearn.io import Study

_GUESSED = "covariates guessed"
ASSESSED_UP_TO = 10_000, 20  # the pairs and the subgroups of a tree that is assessed unasked


class Source(NamedTuple):
    """Where the rows came from: a `study` if one was read, and its `name` for readers."""

    study: Study | None
    name: str
    simulated: bool = False

    @classmethod
    def of(cls, study: Study | None) -> "Source":
        """Name the rows after their file."""
        return cls(study, "" if study is None else study.name)

    @property
    def identifiers(self) -> Any:
        """The further columns that might say who was measured."""
        return None if self.study is None else self.study.identifiers

    def marked(self, data: Observations) -> Observations:
        """Tell the rows whether the file held their readings as times of day."""
        of_clock = self.study is not None and has_clock_readings(self.study.X)
        return data._replace(readings=data.readings._replace(of_clock=of_clock))


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """The plain Bland-Altman analysis of checked rows, with its cautions.

    The `table` has the whole study as node 0, and a row for each subgroup if there are any.
    `measures` gives MAE and its like for those rows, with intervals if it is passed True: they
    take long, and the text has none. `notes` are findings that change nothing, and `warnings`
    those that Python raised.
    """

    source: Source
    data: Observations
    reporting: Reporting
    limits: str
    settings: dict[str, Any]
    overall: BlandAltmanResult
    table: SubgroupTable
    measures: Callable[[bool], SubgroupTable | None]
    devices: Devices
    checks: dict[int, dict[str, Check]]
    cautions: list[Caution]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    covariates_guessed: bool = False

    @property
    def unit(self) -> str:
        """What is counted."""
        return "pairs" if self.data.subjects is None else "subjects"

    @property
    def methods(self) -> tuple[str, str]:
        """The names of the two methods."""
        m1, m2, _ = self.data.readings.comparison.spoken
        return ("the first method", "the second") if m2 is None else (m1, m2)

    @property
    def subgroups(self) -> SubgroupTable:
        """The subgroups; without any, the whole study."""
        return self.table.drop(index=0) if len(self.table) > 1 else self.table

    def caution_messages(self) -> list[str]:
        """List all that a reader must know before the finding."""
        return [*(caution.message for caution in self.cautions), *self.warnings]

    def failed_checks(self) -> list[str]:
        """Give the sentences of the checks that failed."""
        return failed_checks(self.checks, self.cautions, self.reporting.margin is not None)

    def number_blocks(self) -> list[Block]:
        """List the numbers, rounded for reading, and their notes."""
        return self.overall.number_blocks()


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeAnalysis(Analysis):
    """A fit with its `placed` rows.

    `tree` has all that the rows add and, with an `assessment`, calibrated intervals. There are
    `strata` if there are covariates.
    """

    placed: PlacedRows
    tree: Tree
    strata: StrataResult | None
    assessment: Assessment | None = None

    @property
    def is_quick_to_assess(self) -> bool:
        """Whether this tree is assessed unasked, for a report or a verdict."""
        weights, (pairs, leaves) = self.data.weights, ASSESSED_UP_TO
        if weights is not None and not can_repeat(weights):
            return False
        rows = len(self.data.differences) if weights is None else weights.sum()
        return rows <= pairs and len(self.tree.leaves) <= leaves

    @property
    def qualifier(self) -> str:
        """The words that go beside each claim of agreement."""
        return _GUESSED if self.covariates_guessed else ""

    def assessed(
        self, assessment: Assessment | None = None, n_jobs: int | None = None
    ) -> "TreeAnalysis":
        """Give the analysis with an assessment, which is made if none is passed."""
        if assessment is None:
            assessment = assess_rows(
                self.placed, self.reporting, self.cautions, sys.stderr.isatty(), n_jobs=n_jobs
            )
        tree = calibrated_tree(assessment, self.tree, self.reporting)
        tree = self.placed.shown(tree, self.reporting)
        return replace(
            self,
            tree=tree,
            table=subgroup_table(tree, self.reporting, self.covariates_guessed),
            assessment=in_view_of(assessment, self.cautions),
        )

    def guess_messages(self) -> list[str]:
        """Give the caution about guessed covariates, if they were guessed."""
        if not self.covariates_guessed:
            return []
        names = [feature.name for feature in self.tree.features]
        message = Message(
            f"The covariates were guessed: {listing(names)}. One that was derived from the "
            "readings, or measured with them, makes false subgroups that seem to agree. Name the "
            "covariates that you mean with ",
            Setting("covariates"),
            ".",
        )
        return [message]

    def caution_messages(self) -> list[str]:
        messages = [*self.guess_messages(), *super().caution_messages()]
        return [each for each in messages if each != self._untested]

    def number_blocks(self) -> list[Block]:
        table = self.table.copy()
        table.attrs["notes"] = [note for note in table.attrs["notes"] if note != self._untested]
        return readable_blocks(table, self.tree.comparison)

    def subgroups_of_rows(self) -> pd.DataFrame:
        """Give the subgroup and the rule of each row that counts, in their order."""
        leaves = self.placed.leaves[self.data.positions.argsort()]
        rules = np.array(rule_column(self.placed.tree), dtype=object)
        return pd.DataFrame({"subgroup": leaves, "rule": rules[leaves]})

    @property
    def _untested(self) -> str:
        """The remark on too few subjects, which the headline makes."""
        return too_few_subjects(self.tree.nodes[0].estimate.n)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupAnalysis(Analysis):
    """The `test` between known groups, and each row's group in `codes`. It has their `measures`."""

    test: BlandAltmanTestResult
    codes: IntArray

    def number_blocks(self) -> list[Block]:
        return readable_blocks(self.test.groups, self.data.readings.comparison)


def subgroup_table(tree: Tree, reporting: Reporting, guessed: bool) -> SubgroupTable:
    """Give the whole study's row, and each subgroup's."""
    table = summary_table(tree, reporting, with_inner_nodes=False, with_root=True)
    return qualified(table, _GUESSED if guessed else "")
