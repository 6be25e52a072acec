"""The base class of the agreement trees."""

import warnings
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import validate_data

from coat_sklearn._agreement.lines import is_beyond, warn_of_extrapolation
from coat_sklearn._agreement.margin import Margin, same_pairs
from coat_sklearn._estimators.docstrings import with_parameters
from coat_sklearn._fitted.fit import Fit, TreeSettings, fit_of, read_settings, settings_with
from coat_sklearn._fitted.placed import (
    PlacedRows,
    confirmation_table,
    leaves_of_rows,
    limits_of_rows,
    mean_log_density,
    place_new_rows,
    place_rows,
    predict_rows,
    read_table,
)
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.columns import Columns, as_column, as_numbers, check_order, has_text_names
from coat_sklearn._inputs.messages import Setting, refuse_rows, value_error
from coat_sklearn._inputs.observations import check_total, read_observations, warn_of_fractions
from coat_sklearn._inputs.parameters import check_choice, check_flag, check_share
from coat_sklearn._results.table import SubgroupTable
from coat_sklearn._storage.schema import attached_schema, check_true_zero
from coat_sklearn._storage.state import StoredFit, read_pickle_state, write_json, write_pickle_state
from coat_sklearn._tree.rules import rule_column, with_two_values
from coat_sklearn._tree.samples import TOO_FEW_SUBJECTS
from coat_sklearn._tree.tables import summary_table, tests_table, too_few_subjects, tree_text
from coat_sklearn._tree.tree import Tree, importances
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import SplitStrategy

Self = TypeVar("Self", bound="BaseAgreementTree")


@with_parameters
@dataclass(kw_only=True, repr=False, eq=False)
class BaseAgreementTree(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A tree that finds subgroups in which two methods agree differently.

    A subclass chooses the method by returning a strategy from `make_strategy`.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import BaseAgreementTree
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.strategies import FluctuationStrategy
    >>> class SpreadTree(BaseAgreementTree):
    ...     def make_strategy(self):
    ...         return FluctuationStrategy(target="spread")
    >>> X, y, _ = make_scenario("stump2", 500, random_state=0)
    >>> SpreadTree(max_depth=1).fit(X, y).get_n_leaves()
    2
    """

    # Pickles name the class by this path, which stays when the file moves.
    __module__ = "coat_sklearn"
    # Subjects that are passed must never be ignored, so routing needs no request for them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"subject": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"subject": True}

    # A field is a parameter. Its default also serves subclasses whose __init__ is older than it.
    alpha: float = 0.05
    correction: str = "sidak"
    min_samples_leaf: int = 10
    min_samples_split: int | None = None
    max_depth: int | None = None
    max_leaf_nodes: int | None = None
    include_mean: bool | str = False
    scale: str = "difference"
    categorical_features: Any = "from_dtype"
    nan_policy: str = "raise"
    replicates: str = "paired"
    limits: str = "normal"
    fit_: Fit = field(init=False)

    @abstractmethod
    def make_strategy(self) -> SplitStrategy:
        """Build the split strategy from the parameters. Called once in each `fit`."""

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None, subject: Any = None) -> Self:
        """Grow the tree.

        Parameters
        ----------
        X : array-like or dataframe of shape (n_rows, n_features), or None
            The covariates; values may be missing. None, with ``include_mean=True``.
        y : array-like of shape (n_rows, 2) or (n_rows,), or a tuple (m1, m2)
            The two methods' readings, or ready differences.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row given twice.
        subject : array-like of shape (n_rows,), optional
            The subject of each row, where subjects were measured several times. Subjects
            are then the units of the tests and of ``min_samples_leaf``. A covariate that varies
            within them gets a sign-flip test, which is this project's own.

        Returns
        -------
        self
        """
        # A fit that fails must not leave the last tree beside new column names.
        self.__dict__.pop("fit_", None)
        settings = read_settings(self, repeated=subject is not None)
        check_true_zero(schema := attached_schema(X), self.scale)
        data = read_observations(y, settings.conventions, sample_weight, subject, X=X)
        check_total(data.weights)
        table = read_table(X, data.n_rows)
        _keep_names(self, table.names, has_text_names(X))
        rows = Refit.before_growth(settings, table, data)
        if not rows.tree.features:
            raise value_error(
                f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is "
                f"required. "
                "Pass covariates, or ",
                Setting("include_mean", True),
                " to split on the pair mean alone.",
            )
        if settings.strategy.takes_weights:
            warn_of_fractions(data.weights)
        tree = rows.grow()._replace(schema=schema).without_unused_labels()
        columns = dict(enumerate(rows.matrix))
        tree = with_two_values(tree, columns)
        if tree.margin is not None:  # it keeps what its verdicts need of the rows
            placed = PlacedRows(Fit(tree, settings), data, columns)
            tree = placed.counted_to_keep()
        self.fit_ = Fit(tree, settings, data.n_omitted)
        if tree.nodes[0].stop_reason == TOO_FEW_SUBJECTS:
            warnings.warn(too_few_subjects(tree.nodes[0].estimate.n), stacklevel=2)
        return self

    def apply(self, X: Any, mean: Any = None) -> IntArray:
        """Give each row's subgroup.

        Parameters
        ----------
        X : array-like or dataframe of shape (n_rows, n_features)
            The covariates. Missing values and unseen categories go to the larger child.
        mean : array-like of shape (n_rows,), optional
            The pair (or subject) means, needed only if the tree split on them.

        Returns
        -------
        ndarray of shape (n_rows,)
            Leaf ids, as in the index of `summary`.
        """
        tree, means = self.tree_, None if mean is None else as_column(mean, "mean")
        check_order(X=X, mean=mean)
        if X is None and means is None:
            raise ValueError("X is None, so pass mean=, the (M1 + M2) / 2 of each row.")
        table = read_new_table(self, X, 0 if means is None else len(means))
        return leaves_of_rows(tree, table, means)

    def predict(
        self, X: Any, return_std: bool = False, mean: Any = None
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Give the bias of each row's subgroup.

        Parameters
        ----------
        X : array-like or dataframe of shape (n_rows, n_features)
            The covariates.
        return_std : bool, default=False
            Also give the SD of the differences.
        mean : array-like of shape (n_rows,), optional
            As in `apply`. Regression limits need it too, and warn of a mean outside the
            subgroup's observed range.

        Returns
        -------
        ndarray of shape (n_rows,), or a tuple of two
            The bias, and on request the SD, on the scale of the differences.
        """
        check_flag("return_std", return_std)
        leaves, means = self._place(X, mean)
        bias, sd = predict_rows(self.tree_, leaves, means)
        return (bias, sd) if return_std else bias

    def predict_interval(
        self, X: Any, coverage: float = 0.95, method: str = "normal", mean: Any = None
    ) -> FloatArray:
        """Give the limits of agreement of each row's subgroup.

        Parameters
        ----------
        X, mean
            As in `predict`.
        coverage : float, default=0.95
            The share of differences that the limits enclose.
        method : {"normal", "t"}, default="normal"
            Bias -/+ z SD, or the prediction interval, which allows for the error of both.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and the upper limit.
        """
        return limits_of_rows(self.tree_, *self._place(X, mean), coverage, method)

    def score(self, X: Any, y: Any, sample_weight: Any = None, subject: Any = None) -> float:
        """Give the mean normal log-density of the differences under their subgroups' estimates.

        R^2 cannot see a split in spread; this can. A subgroup without spread is scored
        with a thousandth of the root's SD.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. Pair means are taken from `y`.
        subject : array-like of shape (n_rows,), optional
            With it each subject counts once; without it, each complete pair.

        Returns
        -------
        float
            Higher is better. It depends on the unit, and may be negative.
        """
        return mean_log_density(rows_to_score(self, X, y, sample_weight, subject))

    def summary(
        self,
        nodes: str = "leaves",
        coverage: float = 0.95,
        confidence: float = 0.95,
        margin: Any = None,
    ) -> SubgroupTable:
        """Give the Bland-Altman analysis of each subgroup.

        The subgroups were found in the same data, so these intervals are too optimistic.
        `confirm` gives honest ones.

        Parameters
        ----------
        nodes : {"leaves", "all"}, default="leaves"
            "all" adds the inner nodes, and the columns ``feature, threshold,
            pvalue_adjusted, stop_reason``. A leaf's p-value is that of its best covariate.
        coverage, confidence
            As in `bland_altman`.
        margin : float or (low, high), optional
            The acceptable difference, fixed beforehand. Adds the column ``agreement``, which
            assumes normal differences: `assess` and `confirm` have the rows for a sound verdict.
            `MarginAgreement` keeps the counts for its own margin, which is the default.

        Returns
        -------
        SubgroupTable
            A DataFrame indexed by node id, with ``rule, n, bias, sd, loa_lower, loa_upper``
            and ``<name>_ci_lower, <name>_ci_upper`` for the bias and both limits. The log
            scale adds ``ratio_<column>``. Subjects add ``n_subjects, n_pairs, sd_between,
            sd_within``, and if unpaired ``n_m1, n_m2, repeatability_m1, repeatability_m2``.
            Regression limits add ``bias_intercept, bias_slope, sd_intercept, sd_slope`` with
            their intervals, ``mean_min, mean_max``, and with a margin ``agrees_from, agrees_to``.
        """
        tree = self.tree_
        check_choice("nodes", nodes, ("leaves", "all"))
        reporting = tree.reporting(coverage, confidence, margin)
        if isinstance(reporting.margin, Margin) and not same_pairs(reporting.margin, tree.margin):
            raise ValueError(
                f"{margin} is judged by counting pairs, and a fitted tree keeps none. Use "
                "assess(tree, X, y, margin=...), or confirm for new rows."
            )
        table = summary_table(tree, reporting, nodes == "all")
        return table.assign(rule=pd.Series(rule_column(tree)))

    def confirm(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        subject: Any = None,
        coverage: float = 0.95,
        confidence: float = 0.95,
        ci_method: str = "auto",
        margin: Any = None,
    ) -> SubgroupTable:
        """Re-estimate the subgroups on held-out rows, and test whether they differ.

        Parameters
        ----------
        X, y, sample_weight, subject
            As in `fit`, for rows (and subjects) that `fit` has not seen.
        coverage, confidence, ci_method, margin
            As in `bland_altman`.

        Returns
        -------
        SubgroupTable
            The columns of `summary`, ``note``, and with a margin ``within_margin``, its interval
            and ``verdict_basis``. Its attribute ``test`` is the Bland-Altman test between the
            subgroups or, for `MarginAgreement`, a test of their misses. One with fewer than 3 new
            units gets no estimates and stays out of the test; ``test`` is None unless two remain.

        Warns
        -----
        UserWarning
            If these are the rows of the fit, which confirm nothing.
        """
        tree = self.tree_
        reporting = tree.reporting(coverage, confidence, margin, ci_method)
        if tree.replicates is not None and subject is None:
            raise ValueError(
                "The tree was fitted with subject=, so confirm needs subject= too. If each new row "
                "is a subject of its own, pass subject=range(len(y))."
            )
        read_new_table(self, X)
        placed = place_new_rows(self.fit_, X, y, sample_weight, subject, self.nan_policy)
        check_total(placed.data.weights)
        return confirmation_table(placed, placed.whole(reporting))

    def split_tests(self) -> pd.DataFrame:
        """List the tests behind the tree.

        Returns
        -------
        DataFrame
            One row for each node and tested covariate: ``node, feature, statistic, df,
            pvalue, pvalue_adjusted``. Where covariates vary within subjects, ``test`` says
            which test each got.
        """
        return tests_table(self.tree_)

    def export_text(self, coverage: float = 0.95) -> str:
        """Write the tree with one line a node.

        Parameters
        ----------
        coverage : float, default=0.95
            The share of differences that the limits enclose.

        Returns
        -------
        str
            Inner nodes show their test; leaves their estimates, and why they stopped.
        """
        check_share("coverage", coverage)
        return str(tree_text(self.tree_, coverage))

    def get_depth(self) -> int:
        """Give the most splits on any path; 0 for a tree without a split."""
        return max(node.depth for node in self.tree_.nodes)

    def get_n_leaves(self) -> int:
        """Give the number of subgroups."""
        return len(self.tree_.leaves)

    @property
    def tree_(self) -> Tree:
        """The fitted tree. Its layout is private."""
        return fit_of(self).tree

    @property
    def n_omitted_(self) -> int:
        """The rows that ``nan_policy="omit"`` left out."""
        return fit_of(self).n_omitted

    @property
    def feature_importances_(self) -> FloatArray:
        """Each column's share of the tree's gain in log-likelihood."""
        return importances(self.tree_)[: self.n_features_in_]

    def to_json(self) -> str:
        """Give the fitted tree as versioned, strict JSON, which `from_json` restores."""
        return write_json(fit_of(self), hasattr(self, "feature_names_in_"))

    def __getstate__(self) -> dict[str, Any]:
        return write_pickle_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = read_pickle_state(self, state)
        if stored is None:
            return
        try:
            restore(self, stored)
        except ValueError as error:  # an earlier release pickled the parameters of a later time
            warnings.warn(f"Fit this tree again before you assess it: {error}", stacklevel=2)
            unknown = TreeSettings(estimator=type(self).__name__, parameters=stored.parameters)
            self.fit_ = Fit(stored.tree, unknown, stored.n_omitted)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _place(self, X: Any, mean: Any) -> tuple[IntArray, FloatArray | None]:
        """Give each row's leaf and, if the limits follow it, its pair mean."""
        if self.tree_.limits == "normal":
            return self.apply(X, mean), None
        if mean is None:
            raise ValueError(
                "With limits='regression' this needs mean=, the (M1 + M2) / 2 of each row."
            )
        leaves, means = self.apply(X, mean), as_numbers(as_column(mean, "mean"), "mean")
        refuse_rows(np.isnan(means), "mean is missing", "Leave those rows out.")
        warn_of_extrapolation(self.tree_.evaluate(is_beyond, leaves, means))
        return leaves, means


def restore(estimator: BaseAgreementTree, stored: StoredFit) -> None:
    """Give an estimator a stored fit."""
    _keep_names(estimator, [f.name for f in stored.tree.covariates], stored.has_feature_names)
    settings = settings_with(estimator, stored.parameters, stored.tree.replicates is not None)
    estimator.fit_ = Fit(stored.tree, settings, stored.n_omitted)


def read_new_table(estimator: BaseAgreementTree, X: Any, n_rows: int = 0) -> Columns:
    """Read covariates, which must have the names that the estimator saw in fit."""
    fit_of(estimator)
    table = read_table(X, n_rows)
    if table.names:
        # Older scikit-learn cannot read the names of newer polars frames.
        if not isinstance(X, pd.DataFrame) and has_text_names(X):
            X = pd.DataFrame(columns=table.names)
        validate_data(estimator, X, reset=False, skip_check_array=True)
    return table


def rows_to_score(
    estimator: BaseAgreementTree, X: Any, y: Any, sample_weight: Any, subject: Any
) -> PlacedRows:
    """Place new rows. `nan_policy` is no part of the fit, so the present one holds for them."""
    read_new_table(estimator, X)
    return place_rows(estimator.fit_, X, y, sample_weight, subject, estimator.nan_policy)


def _keep_names(estimator: BaseAgreementTree, names: list[str], are_text: bool) -> None:
    """Do as ``validate_data`` would, which takes as long as growing a small tree."""
    estimator.n_features_in_ = len(names)
    estimator.__dict__.pop("feature_names_in_", None)
    if names and are_text:
        estimator.feature_names_in_ = np.array(names, dtype=object)
