"""Error rates, power and recovery of subgroups, measured on simulated data."""

import itertools
import math
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.limits import bias_interval
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._inputs.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_share,
    draw_seed,
)
from coat_sklearn._parallel import run_tasks
from coat_sklearn._tree.samples import best_test
from coat_sklearn._typing import FloatArray
from coat_sklearn.datasets import (
    CONDITION_COVARIATES,
    CONDITION_SCENARIOS,
    DEFINITIONS,
    MIXED_COVARIATES,
    NOISES,
    NORMAL_COVARIATES,
    PAPER_SCENARIOS,
    REPEATED_SCENARIOS,
    SCENARIOS,
    make_condition_scenario,
    make_repeated_scenario,
    make_scenario,
)
from coat_sklearn.metrics import _ari_of_units

__all__ = ["run_study"]

_RUNS_A_TASK = 100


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


def run_study(
    estimators: Any,
    scenarios: str | Iterable[str] = PAPER_SCENARIOS,
    sample_sizes: int | Iterable[int] = (100, 500),
    noises: str | Iterable[str] = "normal",
    *,
    n_runs: int = 1000,
    confidence: float = 0.95,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure type-I error, power and recovery of subgroups on simulated data.

    Every estimator sees the same data sets. A run's data depend only on `random_state`,
    its cell and its number, so the results are the same for any `n_jobs` or joblib
    backend, and whichever other cells are run.

    Parameters
    ----------
    estimators : estimator, list of estimators, or dict of name to estimator
        Agreement trees, or pipelines or searches around them.
    scenarios : str or iterable of str, default: the paper's six
        Names from `datasets.SCENARIOS`, `datasets.CONDITION_SCENARIOS` or
        `datasets.REPEATED_SCENARIOS`. The last are simulated
        in the design that the estimator's ``replicates`` names.
    sample_sizes : int or iterable of int, default=(100, 500)
        Numbers of pairs, or of subjects.
    noises : str or iterable of str, default="normal"
        Names from `datasets.NOISES`.
    n_runs : int, default=1000
        The number of data sets in each cell.
    confidence : float, default=0.95
        The level of the Monte Carlo intervals: Wilson's for rates, t for the ARI.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the data, and of estimators whose own seed is not an integer.
    n_jobs : int, optional
        As in joblib. Choose a backend, such as Dask, with ``joblib.parallel_config``.
    progress : bool, default=True
        Show a progress bar on standard error.

    Returns
    -------
    DataFrame
        One row for each ``estimator, scenario, noise, n``, with ``n_runs`` and these, each
        followed by ``<name>_ci_lower`` and ``<name>_ci_upper``:

        - ``type_i_error``: any covariate is significant at the root (null scenarios);
        - ``power``: an informative covariate is significant at the root (the others);
        - ``ari``: the mean adjusted Rand index on the simulated rows (the others).

        Null scenarios add ``first_<covariate>``, how often it had the best p-value.

    Examples
    --------
    >>> from coat_sklearn import CTreeBaseline, MOBAgreement
    >>> from coat_sklearn.simulation import run_study
    >>> study = run_study([CTreeBaseline(), MOBAgreement()], "stump2", 500, n_runs=50,
    ...                   progress=False)
    >>> (study.set_index("estimator")["power"] > 0.5).to_dict()
    {'CTreeBaseline': False, 'MOBAgreement': True}
    """
    check_count("n_runs", n_runs, 1)
    check_share("confidence", confidence)
    check_flag("progress", progress)
    named, cells = _named(estimators), _cells(scenarios, noises, sample_sizes)
    seed = draw_seed(random_state)
    batches = [
        range(n_runs)[start : start + _RUNS_A_TASK] for start in range(0, n_runs, _RUNS_A_TASK)
    ]
    tasks = [
        partial(run_batch, list(named.values()), cell, seed, runs)
        for cell, runs in itertools.product(cells, batches)
    ]
    finished, rows = run_tasks(tasks, n_jobs, progress), []
    for i, cell in enumerate(cells):
        runs = np.concatenate(finished[i * len(batches) : (i + 1) * len(batches)], axis=1)
        rows += [
            {"estimator": name, **cell._asdict(), **_summary(cell, own, confidence)}
            for name, own in zip(named, runs, strict=True)
        ]
    return pd.DataFrame(rows)


def _named(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, Mapping):
        named = dict(estimators)
    else:
        listed = list(estimators) if isinstance(estimators, list | tuple) else [estimators]
        named = {type(estimator).__name__: estimator for estimator in listed}
        if len(named) < len(listed):
            raise ValueError("estimators holds one class twice; name them in a dict.")
    if not named or any(isinstance(e, type) or not hasattr(e, "fit") for e in named.values()):
        raise ValueError(
            f"estimators must hold estimators, such as MOBAgreement(); got {estimators!r}."
        )
    return named


def _cells(scenarios: Any, noises: Any, sample_sizes: Any) -> list[Cell]:
    axes = [
        list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        for values in (scenarios, noises, sample_sizes)
    ]
    if not all(axes):
        raise ValueError("scenarios, noises and sample_sizes must each have at least one entry.")
    for scenario, noise, n in itertools.product(*axes):
        check_choice("scenarios", scenario, SCENARIOS + REPEATED_SCENARIOS + CONDITION_SCENARIOS)
        check_choice("noises", noise, NOISES)
        check_count("sample_sizes", n, 1)
    return [Cell(scenario, noise, int(n)) for scenario, noise, n in itertools.product(*axes)]


def _summary(cell: Cell, runs: FloatArray, confidence: float) -> dict[str, Any]:
    rejected, found_informative, first, ari = runs.T
    unknown = (math.nan,) * 3
    if cell.informative:
        mean = estimate(Outcome(ari))
        power = _rate(found_informative, confidence)
        measures = unknown, power, (mean.bias, *np.minimum(bias_interval(mean, confidence), 1))
    else:
        measures = _rate(rejected, confidence), unknown, unknown
    row: dict[str, Any] = {"n_runs": len(runs)}
    for name, values in zip(("type_i_error", "power", "ari"), measures, strict=True):
        row |= zip((name, f"{name}_ci_lower", f"{name}_ci_upper"), values, strict=True)
    if not cell.informative:
        row |= {f"first_{name}": np.mean(first == j) for j, name in enumerate(cell.covariates)}
    return row


def _rate(events: FloatArray, confidence: float) -> tuple[float, float, float]:
    from statsmodels.stats.proportion import proportion_confint

    low, high = proportion_confint(events.sum(), len(events), 1 - confidence, method="wilson")
    return float(events.mean()), float(low), float(high)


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
