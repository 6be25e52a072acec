"""What `fit` leaves: the tree, with the settings that grew it."""

from typing import Any, NamedTuple

from sklearn.utils.validation import check_is_fitted

from coat_sklearn._fitted.settings import TreeSettings
from coat_sklearn._tree.samples import Growth
from coat_sklearn._tree.tree import Tree


class Fit(NamedTuple):
    """A `tree` and its `settings`. Its `wrappers` may be a "pipeline" and a "search"."""

    tree: Tree
    settings: TreeSettings
    n_omitted: int = 0
    wrappers: tuple[str, ...] = ()

    @property
    def growth(self) -> Growth:
        """How the tree was grown."""
        return self.settings.growth(repeated=self.tree.replicates is not None)


def fit_of(estimator: Any) -> Fit:
    """Give what an estimator's `fit` left, or scikit-learn's error if there is nothing yet."""
    if not hasattr(estimator, "fit_"):
        check_is_fitted(estimator)
    return estimator.fit_
