"""The tree on the pairs that miss a margin."""

from typing import Any

import numpy as np

from coat_sklearn._agreement.margin import read_margin, within_margin
from coat_sklearn._estimators.base import BaseAgreementTree, rows_to_score
from coat_sklearn._estimators.docstrings import with_parameters
from coat_sklearn._fitted.held_out import log_probabilities, single_differences
from coat_sklearn._inputs.messages import Either, Message, Setting
from coat_sklearn.strategies._rank_scan import MissStrategy
from coat_sklearn.strategies._resampling import read_permutations


@with_parameters
class MarginAgreement(BaseAgreementTree):
    """A tree that finds where a device fails: it tests whether each pair misses a margin.

    It ignores changes that stay within the margin. ``summary()`` leads with each subgroup's
    share within it and its verdict; `predict` gives the bias, as in the other trees. This is
    this project's own method: it is not in the paper, and it is not peer reviewed.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import MarginAgreement
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = MarginAgreement(margin=200, max_depth=1).fit(X, y)
    >>> tree.summary()["agreement"].tolist()
    ['agrees', 'does not agree']
    """

    __module__ = "coat_sklearn"

    def __init__(
        self,
        margin: Any = None,
        *,
        alpha: float = 0.05,
        correction: str = "sidak",
        min_samples_leaf: int = 10,
        min_samples_split: int | None = None,
        max_depth: int | None = None,
        max_leaf_nodes: int | None = None,
        include_mean: bool | str = False,
        scale: str = "difference",
        categorical_features: Any = "from_dtype",
        nan_policy: str = "raise",
        trim: float = 0.1,
        n_resamples: int = 999,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            alpha=alpha,
            correction=correction,
            min_samples_leaf=min_samples_leaf,
            min_samples_split=min_samples_split,
            max_depth=max_depth,
            max_leaf_nodes=max_leaf_nodes,
            include_mean=include_mean,
            scale=scale,
            categorical_features=categorical_features,
            nan_policy=nan_policy,
        )
        self.margin = margin
        self.trim = trim
        self.n_resamples = n_resamples
        self.random_state = random_state

    def make_strategy(self) -> MissStrategy:
        """Build the strategy that tests the misses."""
        margin = read_margin(self.margin, self.scale)
        if margin is None:
            raise ValueError(
                Message(
                    Either("MarginAgreement", Setting("estimator", "margin")),
                    " needs the acceptable difference. Pass ",
                    Either("margin=", "--margin or --margin-percent"),
                    ".",
                )
            )
        resampling = read_permutations(self.n_resamples, self.random_state)
        return MissStrategy(margin, self.trim, resampling)

    def score(self, X: Any, y: Any, sample_weight: Any = None, subject: Any = None) -> float:
        """Give the mean log-probability of the hits and misses under their subgroups' shares.

        Each share is taken with half a hit and half a miss added, so that the score is finite.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.
        subject : array-like of shape (n_rows,), optional
            With it each subject counts once; without it, each complete pair.

        Returns
        -------
        float
            Below 0; higher is better.
        """
        placed = rows_to_score(self, X, y, sample_weight, subject)
        assert placed.tree.margin is not None
        shares = np.array(
            [node.counted.share.predicted for node in placed.tree.nodes if node.counted]
        )
        hits = within_margin(placed.data, placed.tree.margin)
        pairs = single_differences(placed.data)[0]
        return pairs.average(log_probabilities(hits, shares[placed.leaves]))
