"""The versioned state behind JSON and pickles, and what earlier releases stored.

docs/stored-trees.md describes the format.
"""

import inspect
import json
import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from coat_sklearn._agreement.margin import Band, Margin
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._storage.fields import DamagedError, Fields, require, stored_number
from coat_sklearn._storage.tree import read_tree, stored_margin, write_margin, write_tree
from coat_sklearn._tree.tree import Tree
from coat_sklearn._version import __version__

FORMAT = "coat_sklearn.tree"
FORMAT_VERSION = 4
_FITTED = ("fit_", "n_features_in_", "feature_names_in_")


class StoredFit(NamedTuple):
    """A stored `tree`, and the `parameters` that grew it."""

    tree: Tree
    parameters: dict[str, Any]
    n_omitted: int
    has_feature_names: bool


def write_json(fit: Fit, has_feature_names: bool) -> str:
    """Write a fit as strict JSON."""
    parameters = {name: _plain(name, value) for name, value in fit.settings.parameters.items()}
    state = {**_header(), "estimator": fit.settings.estimator, "parameters": parameters}
    return json.dumps({**state, "fit": _write_fit(fit, has_feature_names)}, allow_nan=False)


def read_json(text: str | bytes, classes: dict[str, Any]) -> tuple[Any, StoredFit]:
    """Read what `write_json` wrote: an estimator of one of the named classes, and its fit."""
    stored = _open_state(_parse(text))
    name = stored.get("estimator", str)
    if name not in classes:
        raise ValueError(
            f"The tree was stored by {name!r}, which is none of {', '.join(classes)}. If that "
            "class is yours, pass it as estimator_class=."
        )
    parameters = stored.get("parameters", dict)
    unknown = sorted(set(parameters) - set(inspect.signature(classes[name]).parameters))
    require(not unknown, f"{name} has no parameter {unknown[:1]}")
    if isinstance(parameters.get("margin"), dict):
        parameters["margin"] = stored_margin(parameters["margin"])
    for parameter, value in parameters.items():
        items = value if isinstance(value, list) else [value]
        require(not any(isinstance(item, dict) for item in items), f"{parameter!r} is an object")
        require(not isinstance(value, int) or abs(value) < 1e300, f"{parameter!r} is too large")
    estimator = classes[name](**parameters)
    fit = Fields(stored.get("fit", dict), "the fit")
    return estimator, _read_fit(fit, estimator.get_params(deep=False))


def write_pickle_state(estimator: Any) -> dict[str, Any]:
    """Give the same fit as JSON has, with the parameters and other attributes as they are."""
    attributes = {name: value for name, value in vars(estimator).items() if name not in _FITTED}
    state = {**_header(), "attributes": attributes, "fit": None}
    if hasattr(estimator, "fit_"):
        state["fit"] = _write_fit(estimator.fit_, hasattr(estimator, "feature_names_in_"))
        state["parameters"] = estimator.fit_.settings.parameters
    return state


def read_pickle_state(estimator: Any, state: Any) -> StoredFit | None:
    """Restore the attributes that `write_pickle_state` gave, and give the fit if there is one."""
    stored = _open_state(state)
    # Parameters that are newer than the pickle get their defaults.
    parameters = inspect.signature(type(estimator)).parameters.values()
    vars(estimator).update({p.name: p.default for p in parameters if p.default is not p.empty})
    vars(estimator).update(stored.get("attributes", dict))
    if (fit := stored.child("fit")) is None:
        return None
    # Earlier releases kept no parameters beside the attributes.
    return _read_fit(fit, estimator.get_params(deep=False) | state.get("parameters", {}))


def _open_state(state: Any) -> Fields:
    """Check the format and its version, and bring an older one up to date."""
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise ValueError(
            f"This is no stored tree, or a damaged one: it lacks 'format': {FORMAT!r}."
        )
    stored = Fields(state, "the file")
    version = stored.get("format_version", int)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The tree is stored in format version {version}, which is newer than coat_sklearn "
            f"{__version__} can read (up to {FORMAT_VERSION}). Upgrade coat_sklearn."
        )
    stored.check(version >= 1, "format_version")
    for migrate in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        if stored.get("fit", dict, None) is not None:
            state = {**state, "fit": state["fit"] | migrate(Fields(state["fit"], "the fit"))}
    return Fields(state, "the file")


def _read_fit(fit: Fields, parameters: dict[str, Any]) -> StoredFit:
    tree, n_omitted = read_tree(fit), fit.get("n_omitted", int)
    require(n_omitted >= 0, "'n_omitted' is negative")
    return StoredFit(tree, parameters, n_omitted, fit.get("has_feature_names", bool))


def _header() -> dict[str, Any]:
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}


def _write_fit(fit: Fit, has_feature_names: bool) -> dict[str, Any]:
    counts = {"n_omitted": fit.n_omitted, "has_feature_names": has_feature_names}
    return counts | write_tree(fit.tree)


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Margin | Band) and name == "margin":
        return write_margin(value)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # it has moved on since the fit, and could not repeat it anyway
    if np.iterable(value) and not isinstance(value, dict):
        return [_plain(name, item) for item in value]
    raise ValueError(f"Parameter {name}={value!r} cannot be written as JSON. Use pickle instead.")


def _parse(text: str | bytes) -> object:
    if not isinstance(text, str | bytes):
        raise ValueError(
            f"from_json takes the JSON text, not a {type(text).__name__}. For a file, pass "
            "path.read_text()."
        )
    try:
        return json.loads(
            text.lstrip("\ufeff") if isinstance(text, str) else text, parse_constant=_refuse
        )
    except (ValueError, RecursionError) as error:
        raise DamagedError(f"it is not valid JSON ({error})") from error


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not strict JSON")


def _from_format_1(fit: Fields) -> dict[str, Any]:
    """Give a fit of format 1 the entries that format 2 adds."""
    nodes = [
        {
            **node,
            "sign_flipped": [],
            "lines": None,
            "log_variance": _log_variance(Fields(node, f"node {i}")),
        }
        for i, node in enumerate(fit.items("nodes", dict))
    ]
    return {"mean_of": "subject" if fit.get("has_mean", bool) else None, "nodes": nodes}


def _from_format_2(fit: Fields) -> dict[str, Any]:
    """Give a fit of format 2 the entries that format 3 adds."""
    nodes = []
    for i, node in enumerate(fit.items("nodes", dict)):
        lines = Fields(node, f"node {i}").get("lines", dict, None)
        nodes.append({**node, "lines": lines and {**lines, "sd_floor": 0.25}, "count": None})
    return {"schema": None, "margin": None, "nodes": nodes}


def _from_format_3(fit: Fields) -> dict[str, Any]:
    """Give a fit of format 3 the entry that format 4 adds."""
    return {"features": [{**feature, "two_values": []} for feature in fit.items("features", dict)]}


def _log_variance(node: Fields) -> float | str | None:
    """Recover it from the SD: exactly for independent pairs, and closely with subjects."""
    n, sd = node.number("n", 1e-300), node.number_or_nan("sd", 0)
    if components := node.child("components"):
        n = max(n, components.number("n_pairs"))
    return stored_number(2 * math.log(sd) + math.log1p(-1 / n) if sd > 0 and n > 1 else -math.inf)
