"""`check_data`, and what is examined in a tree's subgroups: pooled levels, and assumptions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import TREE_LIMITS, Misses, design_of
from coat_sklearn._agreement.margin import allowance
from coat_sklearn._agreement.normality import CHECK_LEVEL
from coat_sklearn._agreement.reporting import Reporting, analysed_row
from coat_sklearn._cautions.cautions import Caution, Found, examine
from coat_sklearn._cautions.removal import Run
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._estimators.trees import CTreeTrafoAgreement
from coat_sklearn._fitted.fit import Fit, TreeSettings, settings_with
from coat_sklearn._fitted.placed import PlacedRows, read_table
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.features import Feature, format_value
from coat_sklearn._inputs.messages import (
    Either,
    Message,
    Parameter,
    Setting,
    in_words,
    joined,
    listing,
)
from coat_sklearn._inputs.observations import Observations, read_observations
from coat_sklearn._inputs.readings import other_scales
from coat_sklearn._results.checks import Check, Evidence, check_assumptions
from coat_sklearn._results.formatting import (
    format_count,
    format_pvalue,
    format_share,
    number_format,
)
from coat_sklearn._tree.mixtures import MISSING, Mixture
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray

_MOST_NAMED = 3
_HARMLESS = 0.05  # of the limits' width, or the margin's


def check_data(
    X: Any, y: Any, *, subject: Any = None, model: Any = None, identifiers: Any = None
) -> list[Caution]:
    """Look for outliers, heavy tails, dependent rows, drift, and misleading covariates.

    Nothing is removed. Subgroups that the covariates explain are no cause for a caution, nor
    are far rows that change no split and no limit by 5% of their width, or a slight drift.

    Parameters
    ----------
    X : array-like or dataframe of shape (n_rows, n_features), or None
        The covariates, with the rows in the order in which they were measured.
    y, subject
        As in ``fit``.
    model : agreement tree, or a fitted Pipeline or search, optional
        Its parameters say how the data are read, and which tree is grown with and without
        the outliers. By default ``CTreeTrafoAgreement(nan_policy="omit")``.
    identifiers : dataframe of shape (n_rows, n_columns), optional
        Further columns that might say who was measured, such as ``Study.identifiers``.

    Returns
    -------
    list of Caution
        Empty if nothing was found; dependent rows come first.

    Examples
    --------
    >>> from coat_sklearn import check_data
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> check_data(X, y)
    []
    >>> y.loc[7, "new"] *= 10
    >>> [(caution.kind, caution.rows) for caution in check_data(X, y)]
    [('outlier', (7,))]
    """
    estimator, X = unwrap(CTreeTrafoAgreement(nan_policy="omit") if model is None else model, X)
    fit = getattr(estimator, "fit_", None)
    parameters = estimator.get_params(deep=False) if fit is None else fit.settings.parameters
    settings = settings_with(estimator, parameters, repeated=subject is not None)
    data = read_observations(y, settings.conventions, subject=subject, X=X, identifiers=identifiers)
    rows = Refit.before_growth(settings, read_table(X, data.n_rows), data)
    placed = PlacedRows(Fit(rows.grow(), settings), data, dict(enumerate(rows.matrix)))
    return examine_tree(placed, placed.tree.reporting(0.95, 0.95, None), identifiers).cautions


def examine_tree(placed: PlacedRows, reporting: Reporting, identifiers: Any = None) -> Found:
    """Examine the rows of a fit, and the subgroups that the tree made of them."""
    refit = Refit.of(placed)._replace(tree=placed.with_plain_rules(placed.tree))
    run = Run(reporting, placed.tree.limits, parted_by="covariates")
    pooled = [each.rows for each in placed.mixtures]
    found, notes, swayed = examine(placed.data, refit, run, identifiers, pooled)
    return Found(
        [*found, *_moved_mean(placed), *mixed_cautions(placed, refit, reporting)],
        [*mixed_notes(placed, reporting), *notes],
        swayed,
    )


def examine_plain(data: Observations, X: Any, run: Run, identifiers: Any) -> Found:
    """Examine the rows of an analysis that grows no tree. `X` may explain differences."""
    refit = Refit.before_growth(TreeSettings(max_depth=0), read_table(X, data.n_rows), data)
    return examine(data, refit, run, identifiers)


def _moved_mean(placed: PlacedRows) -> list[Caution]:
    if placed.tree.margin is None or not placed.tree.splits_on_mean:
        return []
    message = Message(
        "The tree splits on the pair mean, which a miss itself moves, so misses seem to gather at "
        "one end. Leave out ",
        Parameter("include_mean"),
        "; for errors that grow with the reading, give the margin in percent.",
    )
    return [Caution("tracks_reading", message, columns=("mean",))]


def mixed_cautions(placed: PlacedRows, refit: Refit | None, reporting: Reporting) -> list[Caution]:
    """Name the levels that differ from their subgroup; with a `refit`, how to part them."""
    leaves = [leaf for leaf in _mixed_leaves(placed) if _matters(placed, leaf, reporting)]
    mixtures = [mixture for mixture in placed.mixtures if mixture.leaf in leaves]
    parted, named, fitted = set[int](), Message(), placed.fit.settings
    if refit is not None and mixtures and (settings := _looser_settings(mixtures, refit, fitted)):
        parted = _parted_leaves(mixtures, refit, fitted.changed(settings))
        named = joined([_setting(name, value) for name, value in settings.items()], " and ")
    cautions = []
    for leaf in leaves:
        own = [mixture for mixture in mixtures if mixture.leaf == leaf]
        rows = np.unique(placed.data.positions[np.concatenate([each.rows for each in own])])
        names = dict.fromkeys(placed.tree.features[each.feature].name for each in own)
        remedy: str = "Analyse them apart."
        if leaf in parted:
            remedy = Message("To part them, use ", named, ".")
        message = Message(f"{_pooled(placed, leaf)}. ", remedy)
        cautions.append(Caution("mixed_subgroup", message, tuple(rows.tolist()), tuple(names)))
    return cautions


def mixed_notes(placed: PlacedRows, reporting: Reporting) -> list[str]:
    """Name the levels that differ from their subgroup by too little to matter."""
    slight = [leaf for leaf in _mixed_leaves(placed) if not _matters(placed, leaf, reporting)]
    return [f"{_pooled(placed, leaf)}. That hardly changes the answer." for leaf in slight]


def _mixed_leaves(placed: PlacedRows) -> list[int]:
    return list(dict.fromkeys(mixture.leaf for mixture in placed.mixtures))


def _matters(placed: PlacedRows, leaf: int, reporting: Reporting) -> bool:
    """Tell whether a leaf's parts have another verdict than it has, or clearly other limits."""
    part = placed.part(leaf)
    data, *pooled = map(placed.data.take, (part.rows, *part.pooled))
    rows = [analysed_row(each, reporting, placed.tree.limits) for each in (data, *pooled)]
    if len({row.get("agreement") for row in rows}) > 1:
        return True
    limits = np.array([[row["loa_lower"], row["loa_upper"]] for row in rows])
    # A margin says which differences count, however narrow the limits are.
    width, margin, reference = np.ptp(limits[0]), reporting.margin, data.readings.second
    if isinstance(margin, tuple):
        width = max(width, margin[1] - margin[0])
    elif margin is not None and reference is not None and reporting.scale == "difference":
        width = max(width, 2 * np.nanmean(allowance(margin, reference)))
    return bool(np.abs(limits - limits[0]).max() >= _HARMLESS * width)


def _pooled(placed: PlacedRows, leaf: int) -> str:
    own = [mixture for mixture in placed.mixtures if mixture.leaf == leaf]
    levels = "; ".join(_contrast(mixture, placed) for mixture in own[:_MOST_NAMED])
    if len(own) > _MOST_NAMED:
        levels += f"; and {len(own) - _MOST_NAMED} more"
    return f"{f'Subgroup {leaf}' if leaf else 'The analysis'} pools levels that differ: {levels}"


def _setting(name: str, value: Any) -> Any:
    if value is None:
        return Either(f"{name}=None", Message("no ", Setting(name)))
    return Setting(name, value)


def _contrast(mixture: Mixture, placed: PlacedRows) -> str:
    feature, values = placed.tree.features[mixture.feature], placed.columns[mixture.feature]
    own, rest = placed.design.take(mixture.rows), placed.design.take(mixture.rest)
    estimates = own.point_estimate(), rest.point_estimate()
    write = number_format([each.sd for each in estimates])
    numbers = []
    for part, found in zip((own, rest), estimates, strict=True):
        if isinstance(part, Misses):
            hits = 1 - np.average(part.tested, weights=part.weights)
            numbers.append(f"{format_share(hits)} within the margin")
        else:
            numbers.append(f"bias {write(found.bias)} and SD {write(found.sd)}")
    others = np.unique(np.nan_to_num(values[mixture.rest], nan=MISSING))
    other = _level(others[0], feature) if len(others) == 1 else "the rest"
    units = "pairs" if own.subjects is None else "subjects"
    return (
        f"{feature.name} = {_level(mixture.value, feature)} ({format_count(own.outcome.n)} "
        f"{units}) has {numbers[0]}, while {other} has {numbers[1]}"
    )


def _level(value: float, feature: Feature) -> str:
    return "missing" if value == MISSING else format_value(value, feature)


def _looser_settings(
    mixtures: Sequence[Mixture], refit: Refit, fitted: TreeSettings
) -> dict[str, Any]:
    """Give the parameters that keep the levels together, with values that would not."""

    def size(rows: IntArray) -> int:
        return int(refit.design.take(rows).outcome.n)

    smallest = min(size(rows) for mixture in mixtures for rows in (mixture.rows, mixture.rest))
    node = min(size(np.union1d(mixture.rows, mixture.rest)) for mixture in mixtures)
    parameters, settings = fitted.parameters, dict[str, Any]()
    if smallest < fitted.min_samples_leaf:
        settings["min_samples_leaf"] = smallest
    growth = fitted.changed(settings).growth(refit.design.subjects is not None)
    varies = refit.sample().varying
    if any(
        node < (growth.flips_from if mixture.feature in varies else growth.rules.min_samples_split)
        for mixture in mixtures
    ):
        settings["min_samples_split"] = node
    if smallest < parameters.get("min_child_fraction", 0) * refit.design.outcome.n:
        settings["min_child_fraction"] = 0
    stops = {refit.tree.nodes[mixture.leaf].stop_reason for mixture in mixtures}
    settings |= {
        name: None for name in ("max_depth", "max_leaf_nodes") if f"{name} reached" in stops
    }
    return {name: value for name, value in settings.items() if name in parameters}


def _parted_leaves(mixtures: Sequence[Mixture], refit: Refit, looser: TreeSettings) -> set[int]:
    """Grow the tree with the settings, and list the leaves whose levels it then parts."""
    growth = looser.growth(refit.design.subjects is not None)
    refit = refit._replace(growth=growth, most_leaves=looser.max_leaf_nodes)
    leaves = refit.leaves(refit.grow())
    together = {m.leaf for m in mixtures if np.isin(leaves[m.rows], leaves[m.rest]).mean() > 0.5}
    return {mixture.leaf for mixture in mixtures} - together


def limits_to_try(tree: Tree) -> tuple[str, ...]:
    """List the limits that this kind of tree can have."""
    return TREE_LIMITS if tree.margin is None else ()


def subgroup_checks(
    tree: Tree, data: Observations, leaves: IntArray
) -> dict[int, dict[str, Check]]:
    """Check each leaf's rows."""
    scales = other_scales(data.readings, data.replicates != "unpaired")  # of the whole study
    checks = {}
    for leaf in tree.leaves:
        own = data.take(np.flatnonzero(leaves == leaf))
        evidence = Evidence.of(design_of(own, tree.limits), own, limits_to_try(tree))
        checks[leaf] = check_assumptions(evidence._replace(scales=scales))
    return checks


def failed_checks(
    checks: dict[int, dict[str, Check]], cautions: Iterable[Caution], has_verdict: bool
) -> list[str]:
    """Word each check where it fails most clearly, allowing for the number of leaves.

    Checks of one leaf that end alike share a sentence, and a remedy is said once. So is
    what verdicts say of normality, and what a caution about far rows says.
    """
    claims: dict[tuple[int, str], list[str]] = {}
    has_far_rows = any(caution.kind in ("outlier", "heavy_tails") for caution in cautions)
    for name in next(iter(checks.values())):
        if name == "normality" and (has_verdict or has_far_rows):
            continue
        pvalues = {
            leaf: own[name].pvalue
            for leaf, own in checks.items()
            if not (has_far_rows and own[name].n_behind > 1)
        }
        if failed := [leaf for leaf, p in pvalues.items() if p < CHECK_LEVEL / len(checks)]:
            worst = min(failed, key=pvalues.__getitem__)
            check, details = checks[worst][name], format_pvalue(pvalues[worst])
            if others := [leaf for leaf in failed if leaf != worst]:
                details += f"; also in {listing(others)}"
            claim = f"{check.claim[0].lower()}{check.claim[1:]} ({details})"
            claims.setdefault((worst, check.ending), []).append(claim)
    sentences: list[str] = []
    said = set()
    for (leaf, ending), own in claims.items():
        where = "the whole study" if len(checks) == 1 else f"subgroup {leaf}"
        sentences.append(
            Message(f"Check of {where}: {in_words(own)}", "." if ending in said else ending)
        )
        said.add(ending)
    return sentences
