"""Single runs of a simulation study."""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import clone

from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._tree.samples import best_test
from coat_sklearn._typing import FloatArray
from coat_sklearn.datasets import REPEATED_SCENARIOS, make_repeated_scenario, make_scenario
from coat_sklearn.datasets._conditions import (
    CONDITION_COVARIATES,
    CONDITION_SCENARIOS,
    make_condition_scenario,
)
from coat_sklearn.datasets._scenarios import DEFINITIONS, MIXED_COVARIATES, NORMAL_COVARIATES
from coat_sklearn.metrics import _ari_of_units


class Cell(NamedTuple):
    """One scenario, noise law and sample size."""

    scenario: str
    noise: str
    n: int

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the simulated covariates."""
        if self.scenario in CONDITION_SCENARIOS:
            return CONDITION_COVARIATES
        repeated = self.scenario in REPEATED_SCENARIOS
        return NORMAL_COVARIATES if repeated else DEFINITIONS[self.scenario].covariates

    @property
    def informative(self) -> tuple[int, ...]:
        """The positions of the covariates that matter."""
        if self.scenario not in DEFINITIONS:
            return () if "null" in self.scenario else (0,)
        return DEFINITIONS[self.scenario].informative

    def seed(self, study_seed: int, run: int) -> int:
        """Give a run's seed, which depends on neither the other cells nor the workers."""
        names = [zlib.crc32(name.encode()) for name in (self.scenario, self.noise)]
        sequence = np.random.SeedSequence([study_seed, *names, self.n, run])
        return int(sequence.generate_state(1, np.uint64)[0])


class Run(NamedTuple):
    """What one fit found at the root, and its ARI. `first` is -1 if nothing was tested."""

    rejected: bool
    found_informative: bool
    first: int
    ari: float


def run_batch(estimators: list[Any], cell: Cell, study_seed: int, runs: range) -> FloatArray:
    """Fit every estimator to the same data sets; the shape is (estimators, runs, fields)."""
    results = []
    for estimator in estimators:
        model = clone(estimator)
        parameters = model.get_params()
        unseeded = [
            name
            for name, value in parameters.items()
            if name.split("__")[-1] == "random_state" and not isinstance(value, int | np.integer)
        ]
        designs = [v for name, v in parameters.items() if name.split("__")[-1] == "replicates"]
        for run in runs:
            seed = cell.seed(study_seed, run)
            if unseeded:
                model.set_params(**dict.fromkeys(unseeded, (seed + 1) % 2**32))
            # Pipelines must keep the column names, and pass on the subjects.
            routing = cell.scenario not in DEFINITIONS or None
            with config_context(transform_output="pandas", enable_metadata_routing=routing):
                results.append(_run(model, cell, seed, designs[0] if designs else "paired"))
    return np.array(results, dtype=np.float64).reshape(len(estimators), len(runs), -1)


def _run(model: Any, cell: Cell, seed: int, replicates: str) -> Run:
    # Arrays are faster; pipelines and categories need frames.
    as_frame = not isinstance(model, BaseAgreementTree) or cell.covariates == MIXED_COVARIATES
    options: dict[str, Any] = {"noise": cell.noise, "as_frame": as_frame}
    if cell.scenario in CONDITION_SCENARIOS:
        X, y, labels, subject = make_condition_scenario(
            cell.scenario, cell.n, seed, noise=cell.noise
        )
        model.fit(X, y, subject=subject)
    elif cell.scenario in REPEATED_SCENARIOS:
        X, y, labels, subject = make_repeated_scenario(
            cell.scenario, cell.n, seed, replicates=replicates, **options
        )
        model.fit(X, y, subject=subject)
    else:
        (X, y, labels), subject = make_scenario(cell.scenario, cell.n, seed, **options), None
        model.fit(X, y)
    tree, X = unwrap(model, X)
    tests, positions = list(tree.tree_.nodes[0].tests), _positions(tree, cell)
    significant = {positions[t.feature] for t in tests if (t.pvalue_adjusted or 0) < tree.alpha}
    return Run(
        rejected=bool(significant),
        found_informative=not significant.isdisjoint(cell.informative),
        first=positions[best_test(tests).feature] if tests else -1,
        ari=_ari_of_units(tree, X, y, labels, subject) if cell.informative else math.nan,
    )


def _positions(tree: BaseAgreementTree, cell: Cell) -> list[int]:
    """Match the tree's features to the scenario's covariates; -1 for any other."""
    if not hasattr(tree, "feature_names_in_"):  # a bare tree, on the scenario's own array
        return [*range(tree.n_features_in_), -1]
    names = [feature.name.split("__")[-1] for feature in tree.tree_.features]
    return [cell.covariates.index(name) if name in cell.covariates else -1 for name in names]
