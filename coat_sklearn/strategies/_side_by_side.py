"""The sign-flip test's candidates and cuts, in several resampled nodes at once.

A small node's time goes to the number of NumPy calls, not to their size. So the nodes' rows are
joined, and stay sorted from the root on. A subject who was drawn twice has its rows once, and
counts double. `RowCovariate` gives the same results for one node, and takes any covariate.
"""

from collections.abc import Sequence

import numpy as np

from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._cuts.criteria import StandardLikelihood
from coat_sklearn.strategies._cuts.search import Scan
from coat_sklearn.strategies._sign_flip import SignFlips, decile_places, run_sides
from coat_sklearn.strategies._statistics.contrasts import ROW_PRIOR, Contrasts
from coat_sklearn.strategies._statistics.rank_scan import log_mean_evidence
from coat_sklearn.strategies._statistics.scores import slice_moments

_CELLS = 10  # between the deciles
_CONTRASTS = 4  # two scores, each centred in two ways


class JoinedRows:
    """The rows of some nodes, end to end, in the order of each covariate, with their `scores`.

    `table` has a study's differences above its covariates, and `subjects` each row's subject.
    A node is given by the rows that sort each line of the table, and by the subjects `drawn`.
    Here each node has subjects of its own, the `owners`, numbered on from those of the node before.
    """

    def __init__(
        self, table: FloatArray, subjects: IntArray, orders: Sequence[IntArray], drawn: IntArray
    ) -> None:
        sizes = np.array([order.shape[1] for order in orders])
        self.ends = sizes.cumsum()
        self.starts = self.ends - sizes
        nodes = np.arange(len(sizes)).repeat(sizes)
        rows = np.concatenate(orders, axis=1)
        values = list(map(np.ndarray.take, table, rows))
        self.values = values[1:]
        self.differences_vary = values[0][self.starts] < values[0][self.ends - 1]
        ends_run = np.empty(rows.shape, dtype=bool)  # of equal values
        for line, flags in zip(values, ends_run, strict=True):
            np.not_equal(line[:-1], line[1:], out=flags[:-1])
        ends_run[:, self.ends - 1] = True
        self.run_ends = np.flatnonzero(ends_run[1:])

        n_subjects = drawn.shape[1]
        self.drawn = drawn + n_subjects * np.arange(len(drawn))[:, np.newaxis]
        owners = subjects.take(rows)
        owners += n_subjects * nodes
        self.owners = owners[1:]
        counts = np.bincount(owners[0], minlength=drawn.size)
        self.n_rows = counts.take(self.drawn).sum(axis=1)
        self.is_present = counts.take(self.drawn) > 0
        self.copies = np.bincount(self.drawn[self.is_present], minlength=drawn.size)
        self.counts = np.maximum(counts, 1)
        self.weights = self.copies / self.counts

        scores = self._normal_scores(owners[0], ends_run[0].nonzero()[0], nodes)
        sums = [np.bincount(owners[0], each, drawn.size) for each in (*scores, *scores**2)]
        self.moments = np.array(sums) / self.counts
        rows += len(subjects) * nodes
        self.scores = np.empty((2, *self.owners.shape))
        by_row = np.empty(len(drawn) * len(subjects))
        for score, reordered in zip(scores, self.scores, strict=True):
            by_row[rows[0]] = score
            by_row.take(rows[1:], out=reordered, mode="clip")  # "raise" would make a copy

    def _normal_scores(self, owners: IntArray, run_ends: IntArray, nodes: IntArray) -> FloatArray:
        """Give the score and its expected square, in the order of the differences."""
        reached = self.weights.take(owners).cumsum()
        totals = np.append(0, reached[self.ends - 1])
        nodes = nodes.take(run_ends)
        reached = np.append(0, reached.take(run_ends))
        whole = (totals[1:] - totals[:-1]).take(nodes)
        # One node's last bound serves as the next one's first: at 1 as at 0, the density is 0.
        bounds = np.append(0, (reached[1:] - totals.take(nodes)) / whole)
        moments = slice_moments(bounds, (reached[1:] - reached[:-1]) / whole)
        return np.array(moments).repeat(np.diff(run_ends, prepend=-1), axis=1)


class SideBySide:
    """The nodes of `JoinedRows`, where each side of a cut must hold `least` subjects.

    `all_vary` flags the nodes in which the differences vary, and each covariate within subjects.
    `strengths` are those of `RowCovariate`, of the shape (nodes, covariates).
    """

    def __init__(self, rows: JoinedRows, least: int) -> None:
        self._rows = rows
        self.n_subjects = rows.is_present.sum(axis=1)
        self._priors = ROW_PRIOR * self.n_subjects / rows.n_rows
        lowest, highest = self._outer_runs()
        self.all_vary = rows.differences_vary & (lowest < highest).any(axis=2).all(axis=0)
        # A cut may follow the runs from the first of these, and before the second.
        self._admissible = np.array(
            [np.sort(lowest)[..., least - 1], np.sort(highest)[..., -least]]
        )
        cell_sizes, self._is_candidate = self._decile_cells()
        left = self._left_sums(cell_sizes)

        shape = rows.drawn.shape
        contrasts = Contrasts(
            rows.moments.reshape(-1, *shape), rows.counts.reshape(shape), rows.copies.reshape(shape)
        )
        U, means, scatter = contrasts.centred(left)
        U, t = contrasts.standardised(U, contrasts.least_variances(means, scatter))
        self._U = U.reshape(_CONTRASTS, -1).T.copy().reshape(rows.drawn.size, -1, _CONTRASTS)
        self._sizes = _CONTRASTS * self._is_candidate.sum(axis=2)
        self._observed = np.zeros(self._sizes.shape)
        if (is_tested := self._sizes > 0).any():
            t = t.reshape(_CONTRASTS, -1).T[self._is_candidate.ravel()].ravel()
            self._observed[is_tested] = log_mean_evidence(t * t, self._sizes[is_tested])

        sums = contrasts.total(left)
        likelihood = StandardLikelihood(self.n_subjects[:, None], False, self._priors[:, None])
        with np.errstate(all="ignore"):  # a side that is no candidate may be empty
            gains = likelihood.gain(sums[1:], sums[0]).reshape(self._is_candidate.shape)
        self.strengths = gains.max(axis=2, where=self._is_candidate, initial=-np.inf)

    def flips(self, node: int) -> SignFlips:
        """Give the test of a node's covariates that have an admissible cut."""
        U = self._U.take(self._rows.drawn[node][self._rows.is_present[node]], axis=0)
        U = U.compress(self._is_candidate[node].ravel(), axis=1).reshape(len(U), -1)
        [features] = self._sizes[node].nonzero()
        sizes = self._sizes[node].take(features)
        return SignFlips(features.tolist(), U, sizes, self._observed[node].take(features))

    def scan(self, node: int, feature: int) -> Scan | None:
        """Rate every admissible threshold of a covariate."""
        rows = self._rows
        first, stop = self._admissible[:, feature, node].tolist()
        if first >= stop:
            return None
        start = rows.starts[node]
        ends = rows.run_ends[first : stop + 1] - (feature * rows.ends[-1] + start)
        reach = slice(start, start + ends[-2] + 1)
        weights = rows.weights.take(rows.owners[feature, reach])
        # As one complex number, two scores cost one running sum.
        terms = np.empty(len(weights), dtype=np.complex128)
        np.multiply(rows.scores[0, feature, reach], weights, out=terms.real)
        np.multiply(rows.scores[1, feature, reach], weights, out=terms.imag)
        left = terms.cumsum().take(ends[:-1])
        likelihood = StandardLikelihood(float(self.n_subjects[node]), False, self._priors[node])
        gains = likelihood.gain(np.array([left.real, left.imag]), weights.cumsum().take(ends[:-1]))
        return Scan(gains, rows.values[feature][start:].take(ends))

    def _outer_runs(self) -> IntArray:
        """Give each subject's lowest and highest run: (2, covariates, nodes, subjects drawn).

        A subject without rows has the last run for its lowest, and the first for its highest.
        """
        rows = self._rows
        places = np.arange(rows.owners.size).reshape(rows.owners.shape)
        outer = np.zeros((2, len(places), rows.drawn.size), dtype=np.intp)
        outer[0] = places.size - 1
        for j, owners in enumerate(rows.owners):
            np.minimum.at(outer[0, j], owners, places[j])
            np.maximum.at(outer[1, j], owners, places[j])
        return rows.run_ends.searchsorted(outer).take(rows.drawn, axis=2)

    def _decile_cells(self) -> tuple[IntArray, BoolArray]:
        """Give the sizes (covariates, nodes, cells), and flag the (nodes, covariates, cuts)."""
        rows = self._rows
        ends = rows.ends + rows.ends[-1] * np.arange(len(rows.owners))[:, np.newaxis]
        reached = rows.copies.take(rows.owners).cumsum()
        before = reached[ends - 1] - rows.n_rows
        places = before[..., np.newaxis] + decile_places(rows.n_rows[:, np.newaxis])
        runs = rows.run_ends.searchsorted(reached.searchsorted(places, "right"))
        first, stop = self._admissible[..., np.newaxis]
        runs = np.where(first < stop, np.minimum(np.maximum(runs, first), stop - 1), runs)
        ends = np.dstack([rows.run_ends.take(runs) + 1, ends])
        sizes = np.diff(ends.ravel(), prepend=0).reshape(ends.shape)
        return sizes, ((sizes[..., :-1] > 0) & (first < stop)).swapaxes(0, 1)

    def _left_sums(self, cell_sizes: IntArray) -> FloatArray:
        """Sum the weights and the terms over each left side: (3, nodes, subjects, all cuts)."""
        rows = self._rows
        width = len(rows.owners) * _CELLS
        cells = np.arange(width).reshape(-1, 1, _CELLS).repeat(len(rows.drawn), axis=1)
        index = cells.repeat(cell_sizes.ravel())
        index += width * rows.owners.ravel()
        addends = None, *rows.scores.reshape(2, -1)
        sums = np.array([np.bincount(index, each, width * rows.drawn.size) for each in addends])
        left = (sums.reshape(-1, _CELLS) @ run_sides(_CELLS)).reshape(3, *rows.drawn.shape, -1)
        return left / rows.counts.reshape(*rows.drawn.shape, 1)
