"""Checked rows from which a tree is grown: in `fit`, and again on parts and resamples of them."""

from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import Design, design_to_grow
from coat_sklearn._fitted.covariates import read_covariates
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._fitted.settings import TreeSettings
from coat_sklearn._inputs.columns import Columns
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._tree.gains import prune
from coat_sklearn._tree.grower import Steps, grow, growing
from coat_sklearn._tree.resamples import SortedStudy
from coat_sklearn._tree.samples import Growth, Sample, root_sample
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray


class Refit(NamedTuple):
    """Coded covariates of shape (features, rows), their design, and how the tree was grown.

    Units are drawn from `order`. Resamples come from the `presorted` rows, if there are any.
    """

    tree: Tree
    matrix: FloatArray
    design: Design
    growth: Growth
    most_leaves: int | None
    order: IntArray
    presorted: SortedStudy | None = None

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

    def for_resampling(self) -> "Refit":
        """Sort the rows once for all resamples, where that helps."""
        presorted = SortedStudy.of(self.matrix, self.kinds, self.design, self.growth)
        return self._replace(presorted=presorted)

    def resample(self, generator: np.random.Generator) -> Sample:
        """Draw units with replacement. Their sign-flip tests draw from `generator` too."""
        drawn = self.order[generator.integers(len(self.order), size=len(self.order))]
        growth = self.growth._replace(decider=generator)
        if self.presorted is not None:
            return self.presorted.resample(drawn, growth)
        return self._replace(growth=growth).sample(self.design.rows_of(drawn))

    def grow_resample(self, generator: np.random.Generator) -> Steps[Tree]:
        """Grow the tree on a resample. Only its splits and its leaves' estimates are of use."""
        is_pruned = self.most_leaves is not None
        nodes = yield from growing(self.resample(generator), inner_estimates=is_pruned)
        return prune(self.tree._replace(nodes=nodes), self.most_leaves)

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
