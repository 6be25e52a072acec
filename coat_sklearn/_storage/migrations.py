"""What earlier releases stored, brought up to date."""

import math
from typing import Any

from coat_sklearn._storage.fields import Fields, stored_number


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Give a state of format 1 the entries that format 2 adds."""
    if Fields(state, "the file").get("fit", dict, None) is None:
        return state
    fit = Fields(state["fit"], "the fit")
    nodes = [
        {
            **node,
            "sign_flipped": [],
            "lines": None,
            "log_variance": _log_variance(Fields(node, f"node {i}")),
        }
        for i, node in enumerate(fit.items("nodes", dict))
    ]
    mean_of = "subject" if fit.get("has_mean", bool) else None
    return {**state, "fit": {**state["fit"], "mean_of": mean_of, "nodes": nodes}}


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Give a state of format 2 the entries that format 3 adds."""
    if Fields(state, "the file").get("fit", dict, None) is None:
        return state
    nodes = []
    for i, node in enumerate(Fields(state["fit"], "the fit").items("nodes", dict)):
        lines = Fields(node, f"node {i}").get("lines", dict, None)
        nodes.append({**node, "lines": lines and {**lines, "sd_floor": 0.25}, "count": None})
    return {**state, "fit": {**state["fit"], "schema": None, "margin": None, "nodes": nodes}}


def from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Give a state of format 3 the entry that format 4 adds."""
    if Fields(state, "the file").get("fit", dict, None) is None:
        return state
    features = Fields(state["fit"], "the fit").items("features", dict)
    features = [{**feature, "two_values": []} for feature in features]
    return {**state, "fit": {**state["fit"], "features": features}}


def _log_variance(node: Fields) -> float | str | None:
    """Recover it from the SD: exactly for independent pairs, and closely with subjects."""
    n, sd = node.number("n", 1e-300), node.number_or_nan("sd", 0)
    if components := node.child("components"):
        n = max(n, components.number("n_pairs"))
    return stored_number(2 * math.log(sd) + math.log1p(-1 / n) if sd > 0 and n > 1 else -math.inf)
