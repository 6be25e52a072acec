"""The strategies of `RankScanAgreement` and `MarginAgreement`, this project's own methods."""

import copy
from collections.abc import Iterator

import numpy as np

from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.parameters import check_share
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import _cuts
from coat_sklearn.strategies._node import Node
from coat_sklearn.strategies._protocol import GrowthRules
from coat_sklearn.strategies._resampling import Resampling
from coat_sklearn.strategies._score_strategies import ScoreStrategy, varying_levels
from coat_sklearn.strategies._statistics.base import Statistic
from coat_sklearn.strategies._statistics.rank_scan import Cells, OrderedScan, UnorderedScan
from coat_sklearn.strategies._statistics.scores import moment_scores, normal_scores, standard_scores
from coat_sklearn.strategies._statistics.slope import LineScores, line_scores
from coat_sklearn.strategies._statistics.suplm import window_start

_MOST_CUTS = 24
# Shrinks each side's variance a little, or a side of one unit would outweigh all else.
_PRIOR = 0.1


class RankScanStrategy(ScoreStrategy):
    """Scan normal scores for a change, and cut at the median of the likely places.

    Parameters
    ----------
    target : {"both", "bias", "spread"}, default="both"
        What may differ between the sides.
    trim : float, default=0.1
        The share left out at each end of the scan.
    resampling : Resampling, default=Resampling()
        The permutations behind the p-values.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import GrowthRules, Node, Outcome, RankScanStrategy
    >>> x = np.arange(60.0)
    >>> node = Node(x[np.newaxis], ["numeric"], Outcome(np.sin(x) + 9 * (x > 24)))
    >>> RankScanStrategy().cut(node, 0, GrowthRules()).threshold
    24.0
    """

    n_attempts = 2

    def __init__(
        self,
        *,
        target: str = "both",
        trim: float = 0.1,
        resampling: Resampling = Resampling(),  # noqa: B008 (it is immutable)
    ) -> None:
        super().__init__(target, resampling)
        check_share("trim", trim, 0.5, "[)")
        self.trim = trim

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> _cuts.Cut | None:
        """Find the median threshold under weights exp(LR / 2), or the best partition."""
        covariate = node.covariate(feature)
        criterion = self._criterion(covariate.outcome)
        if covariate.kind == "unordered":
            return _cuts.best_cut(covariate, criterion, rules.min_samples_leaf)
        scan = _cuts.scan_thresholds(covariate, criterion, rules.min_samples_leaf)
        if scan is None:
            return None
        reached = np.exp((scan.gains - scan.gains.max()) / 2).cumsum()
        return scan.cut_at(int(reached.searchsorted(reached[-1] * (0.5 - 1e-9))))

    def _scores(self, outcome: Outcome) -> FloatArray:
        return standard_scores(outcome.derive(normal_scores), moment_scores, self.target)

    def _lines(self, outcome: Outcome) -> LineScores | None:
        return line_scores(outcome.derive(normal_scores), outcome.derive(self._scores), self.target)

    def _criterion(self, outcome: Outcome) -> _cuts.Criterion:
        likelihoods = outcome.derive(self._likelihoods)
        lines = outcome.derive(self._lines)
        if not likelihoods:
            return _cuts.score_criterion(outcome, outcome.derive(self._scores), lines)
        if lines is None:
            return likelihoods[0]
        return _cuts.likelihood_criterion(outcome.derive(normal_scores), self.target, _PRIOR)

    def _likelihoods(self, outcome: Outcome) -> list[_cuts.LikelihoodCriterion]:
        """Give the likelihood ratios that the target calls for, the widest first."""
        if self.target != "spread" and len(outcome.derive(self._scores)) < 2:
            return []  # the spread is not at issue, or follows from the bias
        ranked = outcome.derive(normal_scores)
        spread = _cuts.LikelihoodCriterion(ranked, common_mean=True, prior=_PRIOR)
        joint = copy.copy(spread)  # shares the terms
        joint.common_mean = False
        return [spread] if self.target == "spread" else [joint, spread]

    def _statistics(
        self, node: Node, features: list[int], lines: LineScores | None, rules: GrowthRules
    ) -> Iterator[Statistic]:
        likelihoods = node.outcome.derive(self._likelihoods)
        scores = node.outcome.derive(self._scores)
        n = scores.shape[1]
        ordered = []
        for feature in (j for j in features if node.kinds[j] != "unordered"):
            cuts = self._candidate_cuts(node, feature, rules.min_samples_leaf)
            if len(cuts):
                sizes = np.diff(np.concatenate(([0], cuts, [n])))
                ordered.append(Cells(feature, node.order()[feature], sizes))
        if ordered:
            yield OrderedScan(ordered, scores, likelihoods, lines)
        unordered = [j for j in features if node.kinds[j] == "unordered"]
        for levels, feature in varying_levels(node, unordered):
            cells = Cells(feature, node.order()[feature], levels.sizes.astype(np.intp))
            yield UnorderedScan([cells], scores, likelihoods, lines)

    def _candidate_cuts(self, node: Node, feature: int, min_samples_leaf: int) -> IntArray:
        """Give the left sizes of a few evenly spread cuts between distinct values."""
        n = int(node.outcome.n)
        steps = node.steps([feature])
        sizes = np.arange(1, n) if steps is None else steps[0].nonzero()[0] + 1
        # A covariate with no step in the window, such as a rare flag, is tested where it can be.
        for least in window_start(n, self.trim, min_samples_leaf), min_samples_leaf:
            inside = sizes[sizes.searchsorted(least) : sizes.searchsorted(n - least, "right")]
            if len(inside):
                break
        if len(inside) <= _MOST_CUTS:
            return inside
        wanted = inside[0] + np.arange(_MOST_CUTS) * (inside[-1] - inside[0]) // (_MOST_CUTS - 1)
        return np.array(sorted(set(inside[inside.searchsorted(wanted)].tolist())))


class MissStrategy(RankScanStrategy):
    """Looks for a change in how often pairs miss the `margin`. Its outcome must be the misses."""

    def __init__(self, margin: AnyMargin, trim: float, resampling: Resampling) -> None:
        super().__init__(target="bias", trim=trim, resampling=resampling)
        self.margin = margin

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> _cuts.Cut | None:
        """Cut by the binomial likelihood: a normal one would run to any side without a miss."""
        covariate = node.covariate(feature)
        return _cuts.best_cut(
            covariate, _cuts.BinomialCriterion(covariate.outcome), rules.min_samples_leaf
        )
