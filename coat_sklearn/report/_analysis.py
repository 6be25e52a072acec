"""All that is computed about a fitted tree, once, for the report and for the command's text."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from coat_sklearn import plot
from coat_sklearn._agreement.analysis import analyse_rows
from coat_sklearn._agreement.formatting import Block
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.table import readable_tables
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.messages import Message, Terms, joined, name_rows
from coat_sklearn._tree.samples import Growth
from coat_sklearn._tree.tables import tree_text
from coat_sklearn._typing import IntArray
from coat_sklearn.io import Study
from coat_sklearn.report._account import file_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FileTerms(Terms):
    """Python's terms, but with the rows numbered as in the study's file."""

    def __init__(self, study: Study | None = None) -> None:
        self.study = study

    def rows(self, positions: IntArray) -> str:
        """Name the rows of the file that these pairs came from."""
        if self.study is None:
            return super().rows(positions)
        return name_rows(self.study.row_numbers(positions))


class Analysis:
    """A fitted model with the data of its fit.

    `X` is as it reaches the `estimator`, `origin` names the data, and `warned` holds warnings.
    """

    def __init__(
        self,
        model: Any,
        X: Any,
        y: Any,
        *,
        subject: Any = None,
        sample_weight: Any = None,
        coverage: float,
        confidence: float,
        margin: Any,
        study: Study | None = None,
        origin: str = "",
        simulated: bool = False,
    ) -> None:
        self.model, self.y, self.subject, self.sample_weight = model, y, subject, sample_weight
        self.study, self.origin, self.simulated = (
            study,
            origin or getattr(study, "name", ""),
            simulated,
        )
        self.warned: list[str] = []
        self.estimator, self.X = unwrap(model, X)
        self.subgroups = self.estimator.summary("leaves", coverage, confidence, margin)
        self.tree = self.estimator.tree_
        self.reporting = Reporting.read(self.tree.comparison.scale, coverage, confidence, margin)
        self.data, self.leaves = self.estimator._locate_fitted(self.X, y, sample_weight, subject)
        if study is not None:
            check_lengths(y=self.data.n_rows, study=len(study.y))
        self.overall = analyse_rows(self.data, self.reporting, self.tree.limits)

    @property
    def unit(self) -> str:
        """What the tree counts."""
        return "pairs" if self.subject is None else "subjects"

    @property
    def methods(self) -> tuple[str, str]:
        """The names of the two methods."""
        m1, m2, _ = self.tree.comparison
        return ("the first method", "the second") if m2 is None else (m1, m2)

    @cached_property
    def growth(self) -> Growth:
        """The rules by which the tree grew, with their defaults filled in."""
        return self.estimator._growth(repeated=self.subject is not None)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The settings that acted."""
        rules = self.growth.rules
        settings = acting_parameters(self.estimator.get_params(), self.tree.has_flips)
        # These only say how the input was typed, which the account of the data shows.
        for name in "categorical_features", "nan_policy", *["replicates"] * (self.subject is None):
            settings.pop(name, None)
        return {
            "estimator": type(self.estimator).__name__,
            **settings,
            **rules._asdict(),
            **self.reporting._asdict(),
            **({} if self.study is None else file_settings(self.study)),
        }

    def subgroups_of_rows(self) -> pd.DataFrame:
        """Give the subgroup and the rule of each row that counts, in their order."""
        leaves = self.leaves[self.data.positions.argsort()]
        return pd.DataFrame({"subgroup": leaves, "rule": self.subgroups["rule"][leaves].to_numpy()})

    def tree_text(self) -> Message:
        """Write the tree with one line a node."""
        return tree_text(self.tree, self.reporting.coverage)

    def subgroup_blocks(self) -> list[Block]:
        """List the subgroups' numbers, rounded for reading, and their notes."""
        tables = readable_tables(self.subgroups, self.tree.comparison)
        return [*tables, joined(self.subgroups.attrs["notes"])]

    @cached_property
    def figure(self) -> "Figure":
        """The tree, drawn without pyplot so that no display is needed."""
        from matplotlib.figure import Figure

        _, coverage, confidence, margin = self.reporting
        return plot.plot_tree(
            self.estimator,
            self.X,
            self.y,
            subject=self.subject,
            sample_weight=self.sample_weight,
            coverage=coverage,
            confidence=confidence,
            margin=margin,
            fig=Figure(),
            resize=True,
        )


def acting_parameters(parameters: dict[str, Any], flips: bool) -> dict[str, Any]:
    """Leave out the number and the seed of the draws, if nothing is drawn."""
    if flips or parameters.get("pvalue_method") != "asymptotic":
        return parameters
    idle = ("n_resamples", "random_state")
    return {name: value for name, value in parameters.items() if name not in idle}
