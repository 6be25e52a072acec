"""Checked rows from which a tree is grown: in `fit`, and again on parts and resamples of them."""

from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import Design, design_to_grow
from coat_sklearn._fitted.fit import TreeSettings
from coat_sklearn._fitted.placed import PlacedRows, read_covariates
from coat_sklearn._inputs.columns import Columns
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._tree.grower import grow
from coat_sklearn._tree.samples import Growth, Sample, root_sample
from coat_sklearn._tree.tree import Tree, prune
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._resampling import Decider


class Refit(NamedTuple):
    """Coded covariates of shape (features, rows), their design, and how the tree was grown.

    Units are drawn from `order`.
    """

    tree: Tree
    matrix: FloatArray
    design: Design
    growth: Growth
    most_leaves: int | None
    order: IntArray

    @classmethod
    def of(cls, placed: PlacedRows) -> "Refit":
        """Start from the rows of a fit, with all their covariates."""
        matrix = np.array(list(placed.columns.values())).reshape(-1, len(placed.data.differences))
        order = np.arange(len(placed.design.outcome.differences))
        most_leaves = placed.fit.settings.max_leaf_nodes
        return cls(placed.tree, matrix, placed.design, placed.fit.growth, most_leaves, order)

    @classmethod
    def before_growth(cls, settings: TreeSettings, table: Columns, data: Observations) -> "Refit":
        """Start from rows that have no tree yet."""
        mean_of, comparison = settings.mean_of, data.readings.comparison
        features, matrix = read_covariates(table, data, settings.categorical_features, mean_of)
        growth = settings.growth(repeated=data.subjects is not None)
        tree = Tree([], features, mean_of, comparison, data.replicates, margin=growth.margin)
        design = design_to_grow(data, settings.limits, growth.margin)
        order = np.arange(len(design.outcome.differences))
        return cls(tree, matrix, design, growth, settings.max_leaf_nodes, order)

    def in_canonical_order(self, data: Observations) -> "Refit":
        """List the units by their values, so that a seed means the same in any row order."""
        return self._replace(order=_canonical_order(self.matrix, data))

    def take(self, rows: IntArray) -> "Refit":
        """Keep ascending rows, such as those of a node."""
        units = (
            rows if self.design.subjects is None else np.unique(self.design.subjects.codes[rows])
        )
        order = self.order.argsort()[units].argsort()
        return self._replace(
            matrix=self.matrix[:, rows], design=self.design.take(rows), order=order
        )

    @property
    def kinds(self) -> list[str]:
        """Each covariate's kind, as a strategy sees it."""
        return [feature.tested_as for feature in self.tree.features]

    def sample(self, rows: IntArray | None = None) -> Sample:
        """Make some rows, or all, the root of a tree."""
        if rows is None:
            return root_sample(self.matrix, self.kinds, self.design, self.growth)
        return root_sample(
            self.matrix.take(rows, axis=1), self.kinds, self.design.take(rows), self.growth
        )

    def grow(self, rows: IntArray | None = None) -> Tree:
        """Grow the tree on some rows, or on all."""
        return prune(self.tree._replace(nodes=grow(self.sample(rows))), self.most_leaves)

    def grow_resample(self, root: Sample) -> Tree:
        """Grow the tree on a `resample`. Only its splits and its leaves' estimates are of use."""
        nodes = grow(root, inner_estimates=self.most_leaves is not None)
        return prune(self.tree._replace(nodes=nodes), self.most_leaves)

    def deciding(self, generator: np.random.Generator) -> "Refit":
        """Start a run of trees whose tests need only tell what is significant.

        Their units must come in random order. Later trees use the draws of earlier ones, so a run
        is one task. The tests have a stream of their own, and so do not change the resamples.
        """
        decider = Decider(generator.spawn(1)[0], {})
        return self._replace(growth=self.growth._replace(decider=decider))

    def resample(self, generator: np.random.Generator) -> Sample:
        """Draw units with replacement."""
        n = len(self.order)
        return self.sample(self.design.rows_of(self.order[generator.integers(n, size=n)]))

    def leaves(self, tree: Tree) -> IntArray:
        """Give each row's leaf in a tree on the same features."""
        return tree.apply(dict(enumerate(self.matrix)), self.matrix.shape[1])

    def with_depth(self, depth: int) -> "Refit":
        """Limit the depth of the trees that are grown."""
        return self._replace(
            growth=self.growth._replace(rules=self.growth.rules._replace(max_depth=depth))
        )


def _canonical_order(matrix: FloatArray, data: Observations) -> IntArray:
    readings = [reading for reading in data.readings[:2] if reading is not None]
    keys = np.nan_to_num(np.vstack([matrix, *readings]), nan=np.finfo(float).max)
    order = np.lexsort(keys)
    if data.subjects is None:
        return order
    # Equal rows share a rank, so only subjects who are alike in all their rows tie.
    ranks = np.empty(len(order), dtype=np.intp)
    ranks[order] = np.append(0, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0).cumsum())
    own = [sorted(part.tolist()) for part in np.split(ranks, data.subjects.starts[1:])]
    return np.array(sorted(range(len(own)), key=own.__getitem__))
