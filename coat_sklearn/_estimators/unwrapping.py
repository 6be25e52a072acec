"""The tree inside a pipeline or a search."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from coat_sklearn._estimators.base import BaseAgreementTree


def unwrap(model: Any, X: Any) -> tuple[BaseAgreementTree, Any]:
    """Give the fitted tree in a model, and X as it reaches that tree."""
    while not isinstance(model, BaseAgreementTree):
        if isinstance(model, Pipeline):
            transforms = any(step not in (None, "passthrough") for _, step in model.steps[:-1])
            X = model[:-1].transform(X) if transforms else X
            model = model[-1]
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            if hasattr(model, "refit"):
                check_is_fitted(model)
            raise ValueError(
                "model must be an agreement tree, a Pipeline that ends in one, or a search "
                f"fitted with refit=True; got {type(model).__name__}."
            )
    return model, X
