"""Finding a tree: by the name that it was stored under, or inside a pipeline or a search."""

import itertools
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from coat_sklearn._estimators import trees
from coat_sklearn._estimators.base import BaseAgreementTree, read_new_table, restore
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._storage.fields import DamagedError
from coat_sklearn._storage.state import read_json

ESTIMATORS: dict[str, type[BaseAgreementTree]] = {
    "ctreetrafo": trees.CTreeTrafoAgreement,
    "disttree": trees.DistTreeAgreement,
    "mob": trees.MOBAgreement,
    "ctreebaseline": trees.CTreeBaseline,
    "rankscan": trees.RankScanAgreement,
    "margin": trees.MarginAgreement,
}


def from_json(
    text: str | bytes, *, estimator_class: type[BaseAgreementTree] | None = None
) -> BaseAgreementTree:
    """Restore a fitted tree from what ``to_json()`` gave.

    The text is data only: nothing that it names is imported or run.

    Parameters
    ----------
    text : str or bytes
        The JSON itself, not a file name.
    estimator_class : type, optional
        Your own subclass of `BaseAgreementTree`, if that wrote the text.

    Returns
    -------
    BaseAgreementTree
        A fitted estimator that predicts and summarises as the stored one did.

    Raises
    ------
    ValueError
        If the text is damaged, or in a format newer than this release.

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement, from_json
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = MOBAgreement().fit(X, y)
    >>> from_json(tree.to_json()).export_text() == tree.export_text()
    True
    """
    classes = {cls.__name__: cls for cls in (*ESTIMATORS.values(), estimator_class) if cls}
    estimator, stored = read_json(text, classes)
    try:
        restore(estimator, stored)
    except ValueError as error:
        raise DamagedError(str(error).rstrip(".")) from error
    return estimator


def unwrap(model: Any, X: Any) -> tuple[BaseAgreementTree, Any]:
    """Give the fitted tree in a model, and X as it reaches that tree."""
    *wrappers, tree = _layers(model)
    # One by one: a Pipeline of them takes itself for unfitted if its last step is stateless.
    for step in itertools.chain.from_iterable(map(_transformers, wrappers)):
        X = step.transform(X)
    return tree, X


def fit_in(model: Any, X: Any) -> tuple[Fit, Any]:
    """Give what `fit` left in a model, and X as it reaches the tree."""
    tree, X = unwrap(model, X)
    read_new_table(tree, X)
    return tree.fit_._replace(wrappers=_wrappers(model)), X


def tree_in(model: Any) -> BaseAgreementTree:
    """Give the tree in a fitted model."""
    return _layers(model)[-1]


def _wrappers(model: Any) -> tuple[str, ...]:
    """Say whether a "pipeline" transforms the covariates, and a "search" chose the parameters."""
    layers = _layers(model)
    kinds = []
    if any(map(_transformers, layers)):
        kinds.append("pipeline")
    if any(hasattr(layer, "best_estimator_") for layer in layers):
        kinds.append("search")
    return tuple(kinds)


def _transformers(model: Any) -> list[Any]:
    steps = model.steps[:-1] if isinstance(model, Pipeline) else []
    return [step for _, step in steps if hasattr(step, "transform")]


def _layers(model: Any) -> list[Any]:
    """List a model and those inside it, down to the tree."""
    if isinstance(model, BaseAgreementTree):
        return [model]
    if isinstance(model, Pipeline):
        return [model, *_layers(model[-1])]
    if isinstance(model, FrozenEstimator):
        return [model, *_layers(model.estimator)]
    if hasattr(model, "best_estimator_"):
        return [model, *_layers(model.best_estimator_)]
    if hasattr(model, "refit"):
        check_is_fitted(model)
    raise ValueError(
        "model must be an agreement tree, a Pipeline that ends in one, or a search "
        f"fitted with refit=True; got {type(model).__name__}."
    )
