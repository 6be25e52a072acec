"""Everything that `fit` computes, once, for all of its outputs."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from coat_sklearn._agreement.analysis import bland_altman
from coat_sklearn._agreement.formatting import Block
from coat_sklearn._agreement.result import BlandAltmanResult
from coat_sklearn._agreement.rows import Reporting
from coat_sklearn._agreement.table import SubgroupTable, readable_tables
from coat_sklearn._cli.account import reading_settings
from coat_sklearn._cli.resampling_flags import drop_idle_resampling
from coat_sklearn._cli.translation import in_command_terms, translate
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._inputs.messages import UsageError, listing
from coat_sklearn.io import Study

_STOP_REASON = re.compile(r"\[[\w ]+\]$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A study with its fitted tree. `origin` names the data, and `warned` holds the warnings."""

    study: Study
    origin: str
    simulated: bool
    tree: BaseAgreementTree
    reporting: Reporting
    subgroups: SubgroupTable
    overall: BlandAltmanResult
    warned: list[str]

    @property
    def unit(self) -> str:
        """What the tree counts."""
        return "pairs" if self.study.subject is None else "subjects"

    @property
    def table_notes(self) -> list[str]:
        """What the subgroups' numbers are, and the caution that belongs with them."""
        return [translate(note) for note in self.subgroups.attrs["notes"]]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that acted, by the names of their flags."""
        _, rules, _ = self.tree._check_parameters()
        settings = drop_idle_resampling(self.tree.get_params())
        # The reader has already typed the covariates and omitted the incomplete pairs.
        del settings["categorical_features"], settings["nan_policy"]
        if self.study.subject is None:
            del settings["replicates"]
        return {
            "estimator": type(self.tree).__name__,
            **settings,
            "min_samples_split": rules.min_samples_split,
            **self.reporting._asdict(),
            **reading_settings(self.study),
        }

    def tree_text(self) -> str:
        """Write the tree with one line a node."""
        text = self.tree.export_text(self.reporting.coverage).rstrip()
        return _STOP_REASON.sub(lambda reason: translate(reason[0]), text)

    def subgroup_tables(self) -> list[pd.DataFrame]:
        """Round the subgroups' numbers for reading."""
        return readable_tables(self.subgroups, self.tree.tree_.comparison)

    def overall_blocks(self) -> list[Block]:
        """List the analysis of all rows together, with its checks."""
        return [translate(b) if isinstance(b, str) else b for b in self.overall.blocks()]


def analyse(
    study: Study,
    tree: BaseAgreementTree,
    reporting: Reporting,
    origin: str,
    simulated: bool = False,
) -> Analysis:
    """Fit the tree, and analyse the study as a whole and by subgroup."""
    if study.X.columns.empty and not tree.include_mean:
        passed_over = f" (left out: {listing(list(study.left_out))})" if study.left_out else ""
        raise UsageError(
            f"There is no covariate to split on{passed_over}; name some with --covariates, "
            "or pass --include-mean"
        )
    with in_command_terms(study) as warned:
        overall = bland_altman(
            study.y.iloc[:, 0],
            study.y.iloc[:, 1],
            subject=study.subject,
            replicates=tree.replicates,
            **reporting._asdict(),
        )
        tree.fit(study.X, study.y, subject=study.subject)
        subgroups = tree.summary(
            coverage=reporting.coverage, confidence=reporting.confidence, margin=reporting.margin
        )
    return Analysis(study, origin, simulated, tree, reporting, subgroups, overall, warned)
