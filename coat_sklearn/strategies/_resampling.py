"""P-values by drawing, adjusted across covariates on the same draws; and the permutations."""

import math
import warnings
from collections.abc import Callable, Hashable
from functools import cache
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn._inputs.parameters import check_choice, check_count, check_seed, draw_seed
from coat_sklearn._inputs.rounding import slack
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._protocol import CovariateTest, GrowthRules
from coat_sklearn.strategies._statistics.base import Battery
from coat_sklearn.strategies._statistics.rank_scan import Cells, CellStatistic, OrderedScan
from coat_sklearn.strategies._statistics.tails import adjust

PVALUE_METHODS = ("asymptotic", "permutation")
_FIRST_LOOK = 32
# Stop early only if a node on the edge of significance would look this bad this rarely.
_STOPPING_RISK = 1e-3
_LOOKS = 3, 12  # over its level, the numbers of draws after which a mere decision looks
_PLAIN_FROM = 1.65  # standard errors from the level: a one-sided risk of about 5%
# Outside these multiples of the level, other nodes' draws settle a decision. A p-value at the level
# strays so far in less than one of 1,000 sets of draws.
_NEAR = 1 / 6, 3
_MOST_KEPT = 4  # of those draws, in units of the last look
# Given a generator and a size, gives null statistics of shape (size, covariates).
Sampler = Callable[[np.random.Generator, int], FloatArray]

# Larger batches leave the cache, and are slower.
_MOST_DRAWS = 64
_MOST_SCORES = 2**15
_LEAST_SKETCH = 1000
SKETCHED_FROM = 2 * _LEAST_SKETCH
_UNITS_PER_KURTOSIS = 64
_LEAST_IN_LEVEL = 64
_LEAST_IN_SLICE = 16  # slices of an ordered covariate count only in runs of several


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


def drawn_tests(
    covariates: list[tuple[int, float]],
    observed: FloatArray,
    draw: Callable[[int], FloatArray],
    rough: Callable[[FloatArray], FloatArray],
    most: int,
    rules: GrowthRules,
    decider: "Decider | None",
    kind: Hashable = None,
) -> list[CovariateTest]:
    """Test covariates, given as (feature, df): by `monte_carlo`, or in a resample by `decider`."""
    if decider is None:
        result = monte_carlo(observed, draw, rough, most, rules.alpha, rules.correction == "sidak")
    else:
        evidence = -rough(observed[np.newaxis])[0]
        result = decider.decide(evidence, lambda size: -rough(draw(size)), most, rules, kind)
    pvalues, adjusted, tiebreaks = (each.tolist() for each in result)
    if rules.correction != "sidak":  # from the exact fractions: exp(log(p)) could slip below alpha
        adjusted = [adjust(p, len(pvalues), rules.correction) for p in pvalues]
    columns = covariates, observed.tolist(), pvalues, adjusted, tiebreaks
    return [
        CovariateTest(feature, statistic, df, math.log(p), *rest)
        for (feature, df), statistic, p, *rest in zip(*columns, strict=True)
    ]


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
    rough = rough_log_pvalues(table)
    size = min(_FIRST_LOOK, n_resamples)
    while True:
        table = np.concatenate([table, draw(size)])
        drawn = len(table) - 1
        ranks = _ranks(table)
        rough = np.concatenate([rough, rough_log_pvalues(table[-size:])])
        beaten = _min_p_ranks(ranks, rough)
        best = (beaten if joint else ranks[0]).min() - 1
        # An unbeaten covariate may be far more significant than these draws can show.
        is_hopeless = ranks[0].min() > 1 and special.bdtrc(best - 1, drawn, alpha) < _STOPPING_RISK
        if drawn == n_resamples or is_hopeless:
            return MonteCarloResult(ranks[0] / len(table), beaten / len(table), rough[0])
        size = min(drawn, n_resamples - drawn)


class Decider(NamedTuple):
    """Does as `monte_carlo`, but draws only until it is plain which p-values are below the level.

    It errs about as often either way, which suits trees that are only counted. `earlier` holds the
    draws so far in each kind of node. The level is shared with `n_others` tests of the node.
    """

    generator: np.random.Generator
    earlier: dict[Hashable, FloatArray]
    n_others: int = 0

    def decide(
        self,
        observed: FloatArray,
        draw: Callable[[int], FloatArray],
        most: int,
        rules: GrowthRules,
        kind: Hashable = None,
    ) -> MonteCarloResult:
        """Compare statistics that are on one scale with at `most` so many of ``draw(size)``.

        Nodes of one `kind` have nearly the same null law. So where the best covariate is far from
        the level by their draws, this node needs none of its own.
        """
        n_tests = len(observed)
        level = adjust(rules.alpha, n_tests / (n_tests + self.n_others), rules.correction)
        if rules.correction == "bonferroni":
            level /= n_tests
        joint = rules.correction == "sidak" and n_tests > 1
        looks = sorted({min(math.ceil(look / level), most) for look in _LOOKS})

        def compare(table: FloatArray) -> tuple[MonteCarloResult, np.ndarray]:
            """Also count the draws that beat each covariate."""
            ranks = _ranks(table)
            beaten = _min_p_ranks(ranks, -table) if joint else ranks[0]
            pvalues = ranks[0] / len(table) if kind is None else _finer(table, ranks[0], most)
            return MonteCarloResult(pvalues, beaten / len(table), -observed), beaten - 1

        table = observed[np.newaxis]
        earlier = self.earlier.get(kind, table[:0])
        if len(earlier) >= looks[-1]:
            result, counts = compare(np.concatenate([table, earlier]))
            if not _NEAR[0] < counts.min() / (len(earlier) * level) < _NEAR[1]:
                return result
        for drawn in looks:
            table = np.concatenate([table, draw(drawn + 1 - len(table))])
            result, counts = compare(table)
            reach = _PLAIN_FROM * math.sqrt(drawn * level * (1 - level))
            if np.abs(counts - drawn * level).min() >= reach:
                break
        if kind is not None and len(earlier) < _MOST_KEPT * looks[-1]:
            self.earlier[kind] = np.concatenate([earlier, table[1:]])
        return result


def _finer(table: FloatArray, ranks: np.ndarray, most: int) -> FloatArray:
    """Give the first row's p-values. Where no draw beats several, guess them after `most` draws.

    The rough p-values that would break their tie favour a category with rare levels. So each
    covariate's own draws are carried on, by an exponential tail through their highest tenth.
    """
    pvalues, is_unbeaten = ranks / len(table), ranks == 1
    if np.count_nonzero(is_unbeaten) < 2 or len(table) > most:
        return pvalues
    tail = np.sort(table[1:], axis=0)[-(len(table) // 10 + 1) :]
    beyond = np.maximum(table[0] - tail[-1], 0) / (tail.mean(axis=0) - tail[0] + 1e-9)
    return np.maximum(pvalues * np.exp(-beyond * is_unbeaten), 1 / (most + 1))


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
    """Count the rows whose best covariate is as extreme as each observed one.

    This is Westfall and Young's min-p. Ranks alone would tie: each of 200 covariates has
    some draw in first place, and no adjusted p-value could fall below 200 / draws. Rough
    p-values break those ties. All rows are treated alike, so the test stays exact.
    """
    extremeness = np.ascontiguousarray((ranks + 0.5 / (1 - np.minimum(rough, 0))).T)
    return (extremeness.min(axis=0) <= extremeness[:, :1] + 1e-10).sum(axis=1)


def node_generator(seed: int, statistic: float) -> np.random.Generator:
    """Seed a node's draws with the user's seed and a few digits of its own statistic.

    The seed alone would give every study of one size the same null sample, and so the
    same Monte Carlo error in its level. The statistic is the same in any row order or
    unit; the odd shift keeps round values off the edge between two digits.
    """
    return np.random.default_rng([seed, int(abs(statistic) * 1000 + 1 / math.pi)])


def check_reach(n_resamples: int, n_tests: int, rules: GrowthRules) -> None:
    """Warn if the draws are too few for any split."""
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


def permutation_tests(
    batteries: list[Battery],
    n_units: int,
    resampling: Resampling,
    rules: GrowthRules,
    decider: Decider | None,
) -> list[CovariateTest]:
    """Test the batteries' covariates against permutations of a node's units."""
    statistics = [(s, battery) for battery in batteries for s in battery.statistics]
    observed = np.concatenate([s.compute(battery.scores) for s, battery in statistics])
    tested = ~np.isnan(observed)
    if not tested.any():
        return []
    covariates = [(j + battery.offset, s.df) for s, battery in statistics for j in s.features]
    covariates, observed = list(compress(covariates, tested)), observed[tested]
    edges = np.cumsum([len(s.features) for s, _ in statistics])[:-1]

    def rough_log_pvalues(table: FloatArray) -> FloatArray:
        full = np.zeros((len(table), len(tested)))
        full[:, tested] = table
        parts = zip(statistics, np.split(full, edges, axis=1), strict=True)
        return np.hstack([s.rough_log_pvalues(part) for (s, _), part in parts])[:, tested]

    sampler = cache(lambda: _sampler(batteries, n_units))  # a decider may need none
    generator = decider.generator if decider else node_generator(resampling.seed, observed.max())

    def draw(size: int) -> FloatArray:
        return sampler()(generator, size)[:, tested]

    # What shapes the null law: the units' number and the scores' tails, to a factor of 2.
    shapes = [(b.scores.shape[1].bit_length(), int(b.kurtosis).bit_length()) for b in batteries]
    kind = *(feature for feature, _ in covariates), *shapes
    most = resampling.n_resamples
    check_reach(most, len(observed), rules)
    return drawn_tests(covariates, observed, draw, rough_log_pvalues, most, rules, decider, kind)


def _sampler(batteries: list[Battery], n_units: int) -> Sampler:
    """Permute the node's units with each battery's scores, or sketch a large rank scan."""
    if max(strides := list(map(_stride, batteries))) > 1:
        return _sketch_sampler(batteries, strides, n_units)
    tables = [_canonical_order(battery.scores) for battery in batteries]
    units = np.arange(n_units)
    step = _batch_size(n_units)
    # Arrays of this size would go back to the system after each batch, and be faulted in anew.
    all_keys, by_unit = np.empty((2, step * n_units), dtype=np.intp)
    drawn = np.empty(step * max(table.size for table in tables))

    def draw(generator: np.random.Generator, size: int) -> FloatArray:
        keys = _view(all_keys, size, n_units)
        keys[:] = units
        generator.permuted(keys, axis=1, out=keys)
        parts = []
        for battery, table in zip(batteries, tables, strict=True):
            positions = _view(by_unit, len(table), size)
            positions.T[:] = keys if battery.rows is None else _ranks_of(keys[:, battery.rows])
            scores = _view(drawn, len(table), size, table.shape[1])
            table.take(positions, axis=0, out=scores, mode="clip")  # "raise" would make a copy
            parts += [statistic.compute(scores.T) for statistic in battery.statistics]
        return np.hstack(parts)

    return _in_batches(draw, n_units)


def _in_batches(draw: Sampler, n_units: int) -> Sampler:
    """Bound a sampler's memory, however many draws are asked for."""
    step = _batch_size(n_units)
    return lambda generator, size: np.vstack(
        [draw(generator, min(step, size - done)) for done in range(0, size, step)]
    )


def _batch_size(n_units: int) -> int:
    return max(1, min(_MOST_DRAWS, _MOST_SCORES // n_units))


def _view(buffer: np.ndarray, *shape: int) -> np.ndarray:
    return buffer[: math.prod(shape)].reshape(shape)


def _ranks_of(keys: np.ndarray) -> IntArray:
    """Turn each row of random keys into the permutation that has the same order."""
    return keys.argsort(axis=1).argsort(axis=1)


def _canonical_order(scores: FloatArray) -> FloatArray:
    """List the scores one row a unit, sorted alike in any row order and with M1 and M2 swapped.

    A seed then stands for the same permutations of the same values.
    """
    direction = _direction(scores[0])
    order = np.lexsort((*np.round(scores[1:], 9), np.round(direction * scores[0], 9)))
    return np.column_stack([score.take(order) for score in scores])


def _direction(score: FloatArray) -> int:
    """Give a sign that flips when the score does, unless its values are symmetric."""
    lopsided = np.sort(score)
    lopsided = lopsided + lopsided[::-1]
    return -1 if lopsided[np.argmax(np.abs(lopsided) > 1e-6)] < -1e-6 else 1


def _stride(battery: Battery) -> int:
    """Give s such that every s-th unit may stand in for the battery; 1 means permute it all."""
    n = battery.scores.shape[1]
    if n < SKETCHED_FROM or not isinstance(battery.statistics[0], CellStatistic):
        return 1
    # Where nearly all differences are equal, a sketch must still meet enough of the others.
    return max(1, n // max(_LEAST_SKETCH, math.ceil(_UNITS_PER_KURTOSIS * battery.kurtosis)))


def _sketch_sampler(batteries: list[Battery], strides: list[int], n_units: int) -> Sampler:
    """Draw null statistics from sketches of the large batteries, and permutations of the rest.

    Under the null, a cell's sum of scores is all but a sum of independent draws from the node's
    scores. A few of the cell's units draw, and their sum is scaled to the variance of the whole
    cell's, at a cost that does not grow with the node. Small cells keep all their units, so their
    skewness is right. The units are shared between covariates, which carries over their dependence.
    """
    sketches = [
        _sketch(battery, stride, n_units)
        for battery, stride in zip(batteries, strides, strict=True)
    ]
    used = np.unique(np.concatenate([rows for rows, _ in sketches]))
    columns = [used.searchsorted(rows) for rows, _ in sketches]
    tables = [_canonical_order(battery.scores) for battery in batteries]

    def draw(generator: np.random.Generator, size: int) -> FloatArray:
        uniform = generator.random((size, len(used)))
        parts = []
        for (_, statistics), own, table, stride in zip(
            sketches, columns, tables, strides, strict=True
        ):
            keys = uniform[:, own]
            positions = _ranks_of(keys) if stride == 1 else (keys * len(table)).astype(np.intp)
            scores = table.take(positions.T, axis=0).T
            parts += [statistic.compute(scores) for statistic in statistics]
        return np.hstack(parts)

    return _in_batches(draw, len(used))


def _sketch(battery: Battery, stride: int, n_units: int) -> tuple[IntArray, list[CellStatistic]]:
    """Give the node's units that draw for a battery, and its statistics on those units."""
    rows = np.arange(n_units) if battery.rows is None else battery.rows
    statistics = cast(list[CellStatistic], battery.statistics)
    if stride == 1:
        return rows, statistics
    regular = rows % stride == 0
    thinned = [
        [
            _thin(
                cells, regular, _LEAST_IN_SLICE if isinstance(s, OrderedScan) else _LEAST_IN_LEVEL
            )
            for cells in s.cells
        ]
        for s in statistics
    ]
    drawing = np.unique(np.concatenate([cells.units for group in thinned for cells in group]))
    return rows[drawing], [
        s.on_sketch([c._replace(units=drawing.searchsorted(c.units)) for c in group], len(drawing))
        for s, group in zip(statistics, thinned, strict=True)
    ]


def _thin(cells: Cells, regular: BoolArray, least: int) -> Cells:
    kept = []
    for units in np.split(cells.units, cells.sizes.cumsum()[:-1]):
        chosen = units[regular[units]]
        if len(chosen) < least:
            chosen = np.sort(units)[:: max(1, len(units) // least)]
        kept.append(chosen)
    return Cells(cells.feature, np.concatenate(kept), np.array(list(map(len, kept))))
