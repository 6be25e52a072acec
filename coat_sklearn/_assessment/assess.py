"""`assess`: resample a fitted tree, and say how sure it is."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.plain import check_size
from coat_sklearn._assessment.calibration import calibrated, leaf_errors
from coat_sklearn._assessment.result import METHOD, Assessment, in_view_of
from coat_sklearn._assessment.splits import (
    COLUMNS,
    cut_texts,
    resampled_split,
    resampled_threshold,
    split_row,
)
from coat_sklearn._assessment.validation import folds_of, held_out, validate, validation_sentence
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cautions.check_data import (
    examine_tree,
    failed_checks,
    mixed_notes,
    subgroup_checks,
)
from coat_sklearn._estimators.lookup import fit_in
from coat_sklearn._fitted.placed import (
    PlacedRows,
    limits_of_rows,
    means_for_limits,
    place_fitted_rows,
    rate_limits,
    single_differences,
)
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_count, check_flag, draw_seed
from coat_sklearn._parallel import run_tasks
from coat_sklearn._results.checks import Check
from coat_sklearn._results.table import SubgroupTable
from coat_sklearn._tree.rules import rule_column
from coat_sklearn._tree.samples import Sample
from coat_sklearn._tree.tables import summary_table
from coat_sklearn._tree.tree import Tree, TreeNode
from coat_sklearn._typing import IntArray

_RESAMPLES_A_TASK = 25
_HELD_FIXED = {
    "pipeline": "The pipeline's transformers were held fixed.",
    "search": (
        "The parameters that the search chose were held fixed, which flatters the tree a little."
    ),
}


def assess(
    model: Any,
    X: Any,
    y: Any,
    *,
    subject: Any = None,
    sample_weight: Any = None,
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    margin: Any = None,
    n_resamples: int = 200,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Assessment:
    """Say how sure a fitted tree is, with intervals that allow for the search for subgroups.

    The tree is grown again on bootstrap samples of the pairs or subjects, and in ten-fold
    cross-validation. A pipeline's transformers and a search's chosen parameters are held fixed.
    The calibration is approximate, and is this project's own.

    Parameters
    ----------
    model : agreement tree, Pipeline or search
        A fitted model.
    X, y, subject, sample_weight
        The data that it was fitted on; for other data use ``confirm``. Weights must be whole.
    coverage, confidence, ci_method, margin
        As in `bland_altman`. `MarginAgreement` has its own margin by default.
    n_resamples : int, default=200
        The number of bootstrap samples, of the study and of each inner node.
    random_state : int, Generator, RandomState or None, default=0
        Their seed. The result does not depend on the order of the rows, or on `n_jobs`.
    n_jobs : int, optional
        As in joblib. Choose a backend, such as Dask, with ``joblib.parallel_config``.
    progress : bool, default=True
        Show a progress bar on standard error, if the work takes more than a second.

    Returns
    -------
    Assessment
        The tables `subgroups`, `splits`, `covariates` and `validation`, and the `cautions`.

    Examples
    --------
    >>> from coat_sklearn import CTreeTrafoAgreement, assess
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = CTreeTrafoAgreement().fit(X, y)
    >>> assess(tree, X, y, margin=200, progress=False).subgroups["agreement"].tolist()
    ['agrees', 'does not agree', 'does not agree']
    """
    check_count("n_resamples", n_resamples, 1)
    check_flag("progress", progress)
    seed, (fit, X) = draw_seed(random_state), fit_in(model, X)
    placed = place_fitted_rows(fit, X, y, sample_weight, subject)
    reporting = placed.tree.reporting(coverage, confidence, margin, ci_method)
    cautions = examine_tree(placed, reporting).cautions
    return assess_rows(placed, reporting, cautions, progress, n_resamples, seed, n_jobs)


def assess_rows(
    placed: PlacedRows,
    reporting: Reporting,
    cautions: list[Caution],
    progress: bool,
    n_resamples: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Assessment:
    """Assess a tree on the placed rows of its fit."""
    single = placed.unweighted("assess")
    # The result holds the tree, and so must not hold labels that may be names.
    tree, data = placed.tree.without_unused_labels(), single.data
    coverage, confidence = reporting.coverage, reporting.confidence
    check_size(tree.nodes[0].estimate.n, data)
    refit = Refit.of(single).in_canonical_order(data)
    leaves, inner = refit.leaves(tree), list(tree.children())
    below = map(tree.descendants, range(len(tree.nodes)))
    nodes = [refit.take(np.flatnonzero(np.isin(leaves, ids))) for ids in below]
    generator = np.random.default_rng(seed)
    folds = folds_of(refit, generator)

    margin = tree.margin or reporting.margin
    hits = None if margin is None else within_margin(data, margin)
    # Duplicated rows make every test too eager, so unlimited trees would grow false twigs.
    shallow = refit.with_depth(max(1, *(node.depth for node in tree.nodes)))
    draws: list[tuple[Refit, Callable[[Sample], Any]]] = [(shallow, partial(_tree_of, shallow))]
    draws += [(nodes[i], partial(resampled_split, fitted=tree.nodes[i])) for i in inner[1:]]
    starts = range(0, n_resamples, _RESAMPLES_A_TASK)
    tasks: list[Callable[[], Any]] = [
        partial(_repeat, *draw, (seed, k + 1, start), min(_RESAMPLES_A_TASK, n_resamples - start))
        for k, draw in enumerate(draws)
        for start in starts
    ]
    validating = partial(held_out, refit.deciding(generator), data, folds, coverage, hits)
    predicted, *runs = run_tasks([validating, *tasks], n_jobs, progress, delay=1)
    results = [each for run in runs for each in run]

    first, used, errors, of_root = zip(*results[:n_resamples], strict=True)
    covariates = _covariates(tree, first, used)
    splits = _splits(tree, nodes, [*of_root, *results[n_resamples:]], n_resamples, confidence)
    validation, better = validate(data, hits, predicted, coverage)
    designs, stability = [node.design for node in nodes], splits["stability"].to_dict()
    sure = calibrated(tree, designs, [each for each in errors if each], stability, reporting)
    sure = placed.shown(sure, reporting)
    checks = subgroup_checks(tree, data, leaves)
    failed = failed_checks(checks, cautions, reporting.margin is not None)
    rules = np.array(rule_column(tree), dtype=object)[tree.leaves]
    found = Assessment(
        subgroups=_subgroups(sure, data, leaves, checks, reporting).assign(rule=rules),
        splits=splits,
        covariates=covariates,
        validation=validation,
        conclusion=validation_sentence(validation, better, bool(inner)),
        cautions=cautions,
        notes=[_method(placed, n_resamples, len(folds)), *failed, *mixed_notes(placed, reporting)],
        tree=sure,
        reporting=reporting,
        cut_texts=cut_texts(sure, splits, confidence),
        serves_better=bool(better),
        better_in=better,
    )
    return in_view_of(found, found.cautions)


def _repeat(
    refit: Refit, measure: Callable[[Sample], Any], seed: tuple[int, ...], count: int
) -> list[Any]:
    generator = np.random.default_rng(seed)
    refit = refit.deciding(generator)
    return [measure(refit.resample(generator)) for _ in range(count)]


def _tree_of(
    refit: Refit, sample: Sample
) -> tuple[int, set[int], list[list[float]], tuple[bool, float]]:
    """Grow a resample's tree. It also gives what `resampled_split` does for the other nodes."""
    tree, root = refit.grow_resample(sample), refit.tree.nodes[0]
    first = _feature_of(tree.nodes[0])
    errors = leaf_errors(refit, tree) if first >= 0 and root.split else []
    of_root = first == _feature_of(root), resampled_threshold(sample, root)
    return first, tree.used_features, errors, of_root


def _feature_of(node: TreeNode) -> int:
    return -1 if node.split is None else node.split.feature


def _covariates(tree: Tree, first: Sequence[int], used: Sequence[set[int]]) -> pd.DataFrame:
    counts = [(sum(j in each for each in used), first.count(j)) for j in range(len(tree.features))]
    names = pd.Index([feature.name for feature in tree.features], name="covariate")
    return pd.DataFrame(counts, names, ["used", "first"]) / len(first)


def _splits(
    tree: Tree, nodes: list[Refit], resampled: list[Any], n_resamples: int, confidence: float
) -> pd.DataFrame:
    rows, inner = [], pd.Index(list(tree.children()), dtype=int, name="node")
    for i, own in zip(inner, np.reshape(resampled, (-1, n_resamples, 2)), strict=False):
        same, cuts = own.T
        rows.append(split_row(nodes[i], tree.nodes[i], float(same.mean()), cuts, confidence))
    return pd.DataFrame(rows, inner, list(COLUMNS))


def _subgroups(
    tree: Tree,
    data: Observations,
    leaves: IntArray,
    checks: dict[int, dict[str, Check]],
    reporting: Reporting,
) -> SubgroupTable:
    table = summary_table(tree, reporting, with_inner_nodes=False)
    outcome, rows = single_differences(data)
    bounds = limits_of_rows(
        tree, leaves[rows], means_for_limits(tree, data, rows), reporting.coverage, "normal"
    )
    within = rate_limits(outcome.differences, bounds, reporting.coverage)[0]
    table["within_limits"] = [within[leaves[rows] == leaf].mean() for leaf in table.index]
    for name in checks[tree.leaves[0]]:
        table[f"check_{name}"] = [checks[leaf][name].pvalue for leaf in table.index]
    return table


def _method(placed: PlacedRows, n_resamples: int, n_folds: int) -> str:
    units = "pairs" if placed.data.subjects is None else "subjects"
    return " ".join(
        [
            f"The tree was grown again on {n_resamples} bootstrap samples of the {units}, to its "
            f"own depth, and in {n_folds}-fold cross-validation.",
            *(_HELD_FIXED[kind] for kind in placed.fit.wrappers),
            METHOD,
        ]
    )
