"""The caution about a subgroup that pools levels which differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import Misses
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


def mixed_cautions(placed: PlacedRows, refit: Refit | None) -> list[Caution]:
    """Name the levels that differ from their subgroup; with a `refit`, how to part them."""
    cautions = []
    for leaf, message in _messages(placed, refit).items():
        own = [mixture for mixture in placed.mixtures if mixture.leaf == leaf]
        rows = np.unique(placed.data.positions[np.concatenate([each.rows for each in own])])
        names = dict.fromkeys(placed.tree.features[each.feature].name for each in own)
        cautions.append(Caution("mixed_subgroup", message, tuple(rows.tolist()), tuple(names)))
    return cautions


def _messages(placed: PlacedRows, refit: Refit | None) -> dict[int, Message]:
    """Say for each leaf what it pools and, given a `refit`, which setting parts that."""
    mixtures, fitted = placed.mixtures, placed.fit.settings
    parted, named = set[int](), Message()
    if refit is not None and mixtures and (settings := _looser_settings(mixtures, refit, fitted)):
        parted = _parted_leaves(mixtures, refit, fitted.changed(settings))
        named = joined([_setting(name, value) for name, value in settings.items()], " and ")
    messages = {}
    for leaf in dict.fromkeys(mixture.leaf for mixture in mixtures):
        own = [mixture for mixture in mixtures if mixture.leaf == leaf]
        levels = "; ".join(_contrast(mixture, placed) for mixture in own[:_MOST_NAMED])
        if len(own) > _MOST_NAMED:
            levels += f"; and {len(own) - _MOST_NAMED} more"
        where = f"Subgroup {leaf}" if leaf else "The analysis"
        remedy = (
            Message("To part them, use ", named, ".") if leaf in parted else "Analyse them apart."
        )
        messages[leaf] = Message(f"{where} pools levels that differ: {levels}. ", remedy)
    return messages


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
