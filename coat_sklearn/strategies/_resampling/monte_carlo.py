"""Monte Carlo p-values, adjusted across covariates on the same draws."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn._inputs.parameters import check_choice, check_count, check_seed, draw_seed
from coat_sklearn._inputs.rounding import slack
from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._protocol import GrowthRules
from coat_sklearn.strategies._statistics.tails import adjust

PVALUE_METHODS = ("asymptotic", "permutation")
_FIRST_LOOK = 32
# Stop early only if a node on the edge of significance would look this bad this rarely.
_STOPPING_RISK = 1e-3
_LOOKS = 3, 12  # over its level, the numbers of draws after which a mere decision looks
_PLAIN_FROM = 1.65  # standard errors from the level: a one-sided risk of about 5%


class Resampling(NamedTuple):
    """How many permutations a strategy draws in each node, and their seed.

    Examples
    --------
    >>> from coat_sklearn.strategies import FluctuationStrategy, Resampling
    >>> FluctuationStrategy(resampling=Resampling(999, seed=0)).takes_weights
    False
    """

    n_resamples: int = 999
    seed: int = 0


class MonteCarloResult(NamedTuple):
    """Each covariate's p-value, its min-p adjustment, and its rough log p-value."""

    pvalues: FloatArray
    adjusted: FloatArray
    rough: FloatArray

    def under(self, correction: str) -> list[float]:
        """Adjust from the exact fractions: exp(log(p)) could slip below an equal alpha."""
        if correction == "sidak":
            return self.adjusted.tolist()
        return [adjust(p, len(self.pvalues), correction) for p in self.pvalues.tolist()]


def monte_carlo(
    observed: FloatArray,
    draw: Callable[[int], FloatArray],
    rough_log_pvalues: Callable[[FloatArray], FloatArray],
    n_resamples: int,
    alpha: float,
    joint: bool,
) -> MonteCarloResult:
    """Compare observed statistics with those of ``draw(size)``, shape (size, covariates).

    The observed row counts among the draws, so no p-value is 0. Drawing stops once the
    best p-value, adjusted if `joint`, is plainly above `alpha`.
    """
    table = observed[np.newaxis]
    size = min(_FIRST_LOOK, n_resamples)
    while True:
        table = np.concatenate([table, draw(size)])
        drawn = len(table) - 1
        ranks = _ranks(table)
        rough = rough_log_pvalues(table)
        beaten = _min_p_ranks(ranks, rough)
        best = (beaten if joint else ranks[0]).min() - 1
        # An unbeaten covariate may be far more significant than these draws can show.
        is_hopeless = ranks[0].min() > 1 and special.bdtrc(best - 1, drawn, alpha) < _STOPPING_RISK
        if drawn == n_resamples or is_hopeless:
            return MonteCarloResult(ranks[0] / len(table), beaten / len(table), rough[0])
        size = min(drawn, n_resamples - drawn)


class Looks(NamedTuple):
    """The numbers of `draws` after which a decision looks at the p-values, adjusted if `joint`."""

    n_tests: int
    level: float
    joint: bool
    draws: tuple[int, ...]

    @classmethod
    def of(cls, n_tests: int, level: float, correction: str, most: int) -> "Looks":
        """Plan to tell which of `n_tests` p-values are below `level` once adjusted."""
        if correction == "bonferroni":
            level /= n_tests
        draws = {min(math.ceil(look / level), most) for look in _LOOKS}
        return cls(n_tests, level, correction == "sidak" and n_tests > 1, tuple(sorted(draws)))


def decide(
    observed: FloatArray, draw: Callable[[list[int], int], FloatArray], plan: Looks
) -> list[MonteCarloResult]:
    """Do as `monte_carlo`, but draw only until it is plain which p-values are below the level.

    It errs about as often either way, which suits trees that are only counted. `observed` has the
    shape (nodes, covariates), and ``draw(nodes, size)`` (size, nodes, covariates). The statistics
    must be on one scale.
    """
    results: dict[int, MonteCarloResult] = {}
    nodes = list(range(len(observed)))
    table = observed[np.newaxis]
    for drawn in plan.draws:
        table = np.concatenate([table, draw(nodes, drawn + 1 - len(table))])
        ranks = _ranks(table.reshape(len(table), -1)).reshape(table.shape)
        beaten = _min_p_ranks(ranks, -table) if plan.joint else ranks[0]
        found = ranks[0] / len(table), beaten / len(table), -table[0]
        results.update(zip(nodes, map(MonteCarloResult, *found), strict=True))
        reach = _PLAIN_FROM * math.sqrt(drawn * plan.level * (1 - plan.level))
        is_open = (np.abs(beaten - 1 - drawn * plan.level) < reach).any(axis=1)
        nodes = list(itertools.compress(nodes, is_open))
        if not nodes:
            break
        table = table[:, is_open]
    return list(results.values())


def _ranks(table: FloatArray) -> np.ndarray:
    """Count, for each entry, the entries of its column that are at least as large."""
    # Searched for in their order, the entries are found several times as fast.
    columns = np.ascontiguousarray(table.T)
    order = columns.argsort(axis=1)
    order += np.arange(0, columns.size, len(table))[:, np.newaxis]
    ordered = columns.take(order)
    ranks = np.empty(columns.size, dtype=np.intp)
    ranks[order] = list(map(np.ndarray.searchsorted, ordered, ordered - slack(ordered)))
    return len(table) - ranks.reshape(columns.shape).T


def _min_p_ranks(ranks: np.ndarray, rough: FloatArray) -> np.ndarray:
    """Count the rows whose best covariate, on the last axis, is as extreme as each observed one.

    This is Westfall and Young's min-p. Ranks alone would tie: each of 200 covariates has
    some draw in first place, and no adjusted p-value could fall below 200 / draws. Rough
    p-values break those ties. All rows are treated alike, so the test stays exact.
    """
    extremeness = np.ascontiguousarray((ranks + 0.5 / (1 - np.minimum(rough, 0))).T)
    return (extremeness.min(axis=0) <= extremeness[..., :1] + 1e-10).sum(axis=-1).T


def node_generator(seed: int, statistic: float) -> np.random.Generator:
    """Seed a node's draws with the user's seed and a few digits of its own statistic.

    The seed alone would give every study of one size the same null sample, and so the
    same Monte Carlo error in its level. The statistic is the same in any row order or
    unit; the odd shift keeps round values off the edge between two digits.
    """
    return np.random.default_rng([seed, int(abs(statistic) * 1000 + 1 / math.pi)])


def check_reach(n_resamples: int, n_tests: int, rules: GrowthRules) -> None:
    needed = (n_tests if rules.correction == "bonferroni" else 1) / rules.alpha
    if n_resamples + 1 <= needed:
        warnings.warn(
            Message(
                "With ",
                Setting("n_resamples", n_resamples),
                ", no adjusted p-value can fall below ",
                Setting("alpha", rules.alpha),
                ", so the tree cannot split. Use ",
                Setting("n_resamples", math.ceil(10 * needed)),
                ".",
            ),
            stacklevel=2,
        )


def read_resampling(pvalue_method: str, n_resamples: int, random_state: Any) -> Resampling | None:
    """Give the permutations to draw, or None for asymptotic p-values."""
    check_choice("pvalue_method", pvalue_method, PVALUE_METHODS)
    if pvalue_method == "permutation":
        return read_permutations(n_resamples, random_state)
    check_count("n_resamples", n_resamples, 1)
    check_seed(random_state)
    return None


def read_permutations(n_resamples: int, random_state: Any) -> Resampling:
    """Check the number of permutations, and fix their seed."""
    check_count("n_resamples", n_resamples, 1)
    return Resampling(int(n_resamples), draw_seed(random_state))
