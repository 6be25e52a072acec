"""Subgroup labels and scores for a tree, a `Pipeline` that ends in one, or a fitted search.

Functions with the arguments ``(model, X, y)`` can be passed as ``scoring=`` as they are.
For other limits than their default, use the ``make_..._scorer`` functions: `functools.partial`
would hide from scikit-learn that they take weights and subjects.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRequest

from coat_sklearn._agreement.limits import LIMIT_METHODS
from coat_sklearn._estimators.base import rows_to_score
from coat_sklearn._estimators.lookup import tree_in, unwrap
from coat_sklearn._fitted.placed import (
    Performance,
    limits_of_rows,
    means_for_limits,
    rate_limits,
    single_differences,
)
from coat_sklearn._inputs.columns import check_lengths, check_order, read_labels
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._typing import IntArray

__all__ = [
    "coverage_score",
    "make_ari_scorer",
    "make_coverage_scorer",
    "make_interval_scorer",
    "neg_interval_score",
    "subgroup_ari",
    "subgroup_labels",
]


Scorer = TypeVar("Scorer", bound=Callable[..., float])


def _scorer(*metadata: str) -> Callable[[Scorer], Scorer]:
    """Have scikit-learn pass metadata to a plain function; it would drop them silently."""

    def request(scorer: Any) -> Any:
        scorer.get_metadata_routing = partial(_requests, metadata)
        # Nothing here needs this. But without routing, a weighted search over several scorers
        # calls it on each, and fails on any that lacks it.
        accepts = partial(bool, "sample_weight" in metadata)
        scorer._accept_sample_weight = accepts  # noqa: SLF001 (scikit-learn's name)
        return scorer

    return request


def _requests(metadata: tuple[str, ...]) -> MetadataRequest:
    requests = MetadataRequest(owner="coat_sklearn.metrics")
    for name in metadata:
        requests.score.add_request(param=name, alias=True)
    return requests


def subgroup_labels(model: Any, X: Any, mean: Any = None) -> IntArray:
    """Give each row's subgroup, also through a `Pipeline`, which has no ``apply``.

    Parameters
    ----------
    model : agreement tree, Pipeline or search
        A fitted model.
    X : array-like or dataframe
        The rows, as the model takes them.
    mean : array-like of shape (n_rows,), optional
        The pair means, if the tree split on them.

    Returns
    -------
    ndarray of shape (n_rows,)
        Leaf ids.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import subgroup_labels
    >>> X, y, _ = make_scenario("stump2", 500, random_state=0)
    >>> model = make_pipeline(StandardScaler(), MOBAgreement(max_depth=1)).fit(X, y)
    >>> sorted(set(subgroup_labels(model, X).tolist()))
    [1, 2]
    """
    check_order(X=X, mean=mean)
    tree, X = unwrap(model, X)
    return tree.apply(X, mean=mean)


def subgroup_ari(model: Any, X: Any, labels: Any, mean: Any = None) -> float:
    """Give the adjusted Rand index of the model's subgroups against known ones.

    Parameters
    ----------
    model, X, mean
        As in `subgroup_labels`.
    labels : array-like of shape (n_rows,)
        The true subgroups.

    Returns
    -------
    float
        1 for the same partition, about 0 for an unrelated one.

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import subgroup_ari
    >>> X, y, labels = make_scenario("stump2", 1000, random_state=0)
    >>> subgroup_ari(MOBAgreement(max_depth=1).fit(X, y), X, labels) > 0.9
    True
    """
    check_order(X=X, labels=labels)
    found, true = subgroup_labels(model, X, mean), read_labels(labels, "labels")[0]
    check_lengths(X=len(found), labels=len(true))
    return _adjusted_rand_index(found, true)


def make_ari_scorer(labels: Any) -> Callable[[Any, Any, Any], float]:
    """Make a scorer of the adjusted Rand index, for ``scoring=``.

    Cross-validation hands a scorer X and y alone, so the labels must follow from X.

    Parameters
    ----------
    labels : Series, str or callable
        The true subgroups: a Series with the index of the DataFrame X; the name of a
        column of X, which the pipeline should drop; or a function of X.

    Returns
    -------
    callable
        A scorer ``(model, X, y)``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.model_selection import cross_val_score
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import make_ari_scorer
    >>> X, y, labels = make_scenario("stump2", 1000, random_state=0)
    >>> scorer = make_ari_scorer(pd.Series(labels, index=X.index))
    >>> bool(cross_val_score(MOBAgreement(), X, y, scoring=scorer).mean() > 0.8)
    True
    """
    if not (isinstance(labels, pd.Series | str) or callable(labels)):
        raise ValueError(
            "labels must be a Series with X's index, a column name or a function of X: a plain "
            "array cannot be matched to the rows of a fold. Use pd.Series(labels, index=X.index)."
        )
    if isinstance(labels, pd.Series) and not labels.index.is_unique:
        raise ValueError("The index of labels has duplicates. Use reset_index on X and labels.")
    return _scorer("subject")(partial(_score_ari, labels=labels))


@_scorer("sample_weight", "subject")
def coverage_score(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    subject: Any = None,
    coverage: float = 0.95,
    method: str = "normal",
) -> float:
    """Give the share of pairs whose difference lies within their limits of agreement.

    It should be near `coverage`, not as high as possible: to choose a model, use
    `neg_interval_score`.

    Parameters
    ----------
    model : agreement tree, Pipeline or search
        A fitted model.
    X, y, sample_weight, subject
        As in ``fit``. With `subject`, each subject counts once.
    coverage, method
        As in ``predict_interval``.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import coverage_score
    >>> X, y, _ = make_scenario("stump2", 4000, random_state=0)
    >>> 0.93 < coverage_score(MOBAgreement().fit(X[:2000], y[:2000]), X[2000:], y[2000:]) < 0.97
    True
    """
    _warn_if_wrapped(model, sample_weight, subject, coverage, method)
    return _coverage(model, X, y, sample_weight, subject=subject, coverage=coverage, method=method)


@_scorer("sample_weight", "subject")
def neg_interval_score(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    subject: Any = None,
    coverage: float = 0.95,
    method: str = "normal",
) -> float:
    """Give minus the mean interval score of the limits of agreement; higher is better.

    The score is the limits' width, plus 2 / (1 - coverage) times the distance by which a
    difference lies outside them. It is best, on average, for the true limits.

    Parameters
    ----------
    model, X, y, sample_weight, subject, coverage, method
        As in `coverage_score`.

    Returns
    -------
    float
        At most 0, on the scale of the differences.

    Examples
    --------
    >>> from coat_sklearn import CTreeBaseline, MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import neg_interval_score
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> mob, baseline = MOBAgreement().fit(X, y), CTreeBaseline().fit(X, y)
    >>> neg_interval_score(mob, X, y) > neg_interval_score(baseline, X, y)
    True
    """
    _warn_if_wrapped(model, sample_weight, subject, coverage, method)
    return _neg_interval(
        model, X, y, sample_weight, subject=subject, coverage=coverage, method=method
    )


def make_coverage_scorer(coverage: float = 0.95, method: str = "normal") -> Callable[..., float]:
    """Make a scorer of `coverage_score` for other limits than the default.

    Parameters
    ----------
    coverage, method
        As in ``predict_interval``.

    Returns
    -------
    callable
        A scorer ``(model, X, y)`` that is routed its weights and subjects.

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import make_coverage_scorer
    >>> X, y, _ = make_scenario("stump2", 4000, random_state=0)
    >>> 0.78 < make_coverage_scorer(0.8)(MOBAgreement().fit(X, y), X, y) < 0.82
    True
    """
    return _with_limits(_coverage, coverage, method)


def make_interval_scorer(coverage: float = 0.95, method: str = "normal") -> Callable[..., float]:
    """Make a scorer of `neg_interval_score` for other limits than the default.

    Parameters
    ----------
    coverage, method
        As in ``predict_interval``.

    Returns
    -------
    callable
        A scorer ``(model, X, y)`` that is routed its weights and subjects.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> from coat_sklearn.metrics import make_interval_scorer
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> grid, scorer = {"min_samples_leaf": [600, 50]}, make_interval_scorer(coverage=0.9)
    >>> GridSearchCV(MOBAgreement(), grid, scoring=scorer).fit(X, y).best_params_
    {'min_samples_leaf': 50}
    """
    return _with_limits(_neg_interval, coverage, method)


def _with_limits(score: Callable[..., float], coverage: float, method: str) -> Callable[..., float]:
    # Checked now: in a search, a scorer that raises only makes every score NaN.
    check_share("coverage", coverage)
    check_choice("method", method, LIMIT_METHODS)
    return _scorer("sample_weight", "subject")(partial(score, coverage=coverage, method=method))


def _warn_if_wrapped(
    model: Any, sample_weight: Any, subject: Any, coverage: float, method: str
) -> None:
    """Notice the marks of `functools.partial`: options are set, and routed data is not."""
    if (coverage, method) == (0.95, "normal") or not get_config()["enable_metadata_routing"]:
        return
    tree = tree_in(model)
    weighted = tree.get_metadata_routing().consumes("fit", ["sample_weight"])
    if (weighted and sample_weight is None) or (tree.tree_.replicates and subject is None):
        warnings.warn(
            "The tree takes weights or subjects, but its scorer was given none. If that is because "
            "of functools.partial, use make_interval_scorer or make_coverage_scorer instead.",
            stacklevel=3,
        )


def _coverage(model: Any, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> float:
    return _performance(model, X, y, sample_weight, **options).coverage


def _neg_interval(model: Any, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> float:
    return -_performance(model, X, y, sample_weight, **options).interval_score


def _performance(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    coverage: float,
    method: str,
    subject: Any = None,
) -> Performance:
    check_order(X=X, y=y, sample_weight=sample_weight, subject=subject)
    tree, X = unwrap(model, X)
    placed = rows_to_score(tree, X, y, sample_weight, subject)
    outcome, rows = single_differences(placed.data)
    means = means_for_limits(placed.tree, placed.data, rows)
    bounds = limits_of_rows(placed.tree, placed.leaves[rows], means, coverage, method)
    return Performance(*map(outcome.average, rate_limits(outcome.differences, bounds, coverage)))


def _score_ari(model: Any, X: Any, y: Any, *, labels: Any, subject: Any = None) -> float:
    if isinstance(labels, pd.Series):
        if not isinstance(X, pd.DataFrame):
            raise ValueError("Labels in a Series are matched by index, so X must be a DataFrame.")
        true = labels.loc[X.index]
    else:
        true = X[labels] if isinstance(labels, str) else labels(X)
    return _ari_of_units(model, X, y, true, subject)


def _ari_of_units(model: Any, X: Any, y: Any, labels: Any, subject: Any) -> float:
    """Take any pair means from y, and count subjects if both groupings keep them whole."""
    tree, X = unwrap(model, X)
    if subject is None and not tree.tree_.splits_on_mean:
        return subgroup_ari(tree, X, labels)
    placed = rows_to_score(tree, X, y, None, subject)
    data, leaves = placed.data, placed.leaves
    true = data.select(
        read_labels(labels, "labels")[0][np.newaxis], [Feature("labels", "unordered")], "labels"
    )[0]
    subjects = data.subjects
    if subjects is not None and not any(subjects.changes(v).any() for v in (leaves, true)):
        leaves, true = leaves[subjects.starts], true[subjects.starts]
    return _adjusted_rand_index(leaves, true)


def _adjusted_rand_index(first: IntArray, second: IntArray) -> float:
    # scikit-learn's takes longer than fitting the tree, which would double a simulation.
    def pairs(codes: IntArray) -> int:
        sizes = np.unique(codes, return_counts=True)[1]
        return int(sizes @ (sizes - 1)) // 2

    both, in_first, in_second = map(pairs, (first * (second.max() + 1) + second, first, second))
    if both == in_first == in_second:
        return 1.0
    chance = in_first * in_second / (len(first) * (len(first) - 1) // 2)
    return (both - chance) / ((in_first + in_second) / 2 - chance)
