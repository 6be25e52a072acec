"""The caution about a subgroup that pools levels which differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import Misses
from coat_sklearn._agreement.margin import allowance
from coat_sklearn._agreement.reporting import Reporting, analysed_row
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._fitted.settings import TreeSettings
from coat_sklearn._inputs.encoding import format_value
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Either, Message, Setting, joined
from coat_sklearn._results.formatting import format_count, format_share, number_format
from coat_sklearn._tree.mixtures import MISSING, Mixture
from coat_sklearn._typing import IntArray

_MOST_NAMED = 3
_HARMLESS = 0.05  # of the limits' width, or the margin's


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
