"""The versioned state behind JSON and pickles: a fitted tree as plain data, and back.

docs/stored-trees.md describes the format. Every key is spelled out here, so that renaming an
attribute cannot change it.
"""

import inspect
import json
import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from coat_sklearn._agreement.estimates import Components, Estimate, Lines
from coat_sklearn._agreement.margin import AnyMargin, Band, Margin, read_margin, with_share
from coat_sklearn._agreement.share import Share
from coat_sklearn._agreement.verdict import DEVICES_DIFFER, MIXED, Count
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._inputs.features import KINDS, Feature, format_value, is_timezone
from coat_sklearn._inputs.parameters import check_share
from coat_sklearn._inputs.readings import SCALES, Comparison
from coat_sklearn._storage.fields import DamagedError, Fields, require, stored_number
from coat_sklearn._storage.schema import read_schema, write_schema
from coat_sklearn._tree.tree import Split, Tree, TreeNode
from coat_sklearn._version import __version__
from coat_sklearn.strategies import CovariateTest, Cut

FORMAT = "coat_sklearn.tree"
FORMAT_VERSION = 4
_FITTED = ("fit_", "n_features_in_", "feature_names_in_")
_LARGEST_SD = 1e150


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


def write_tree(tree: Tree) -> dict[str, Any]:
    """Give the tree as dictionaries, lists, text, finite numbers and None."""
    children = tree.children()
    return {
        "m1": tree.comparison.m1,
        "m2": tree.comparison.m2,
        "scale": tree.comparison.scale,
        "replicates": tree.replicates,
        "mean_of": tree.mean_of,
        "margin": write_margin(tree.margin),
        "schema": tree.schema and write_schema(tree.schema),
        "features": [_write_feature(feature) for feature in tree.features],
        "nodes": [_write_node(node, children.get(i, [])) for i, node in enumerate(tree.nodes)],
    }


def _write_feature(feature: Feature) -> dict[str, Any]:
    return {
        "name": str(feature.name),
        "kind": feature.kind,
        "categories": list(feature.categories),
        "timezone": feature.timezone,
        "single_precision": feature.single_precision,
        "two_values": list(feature.two_values),
    }


def _write_node(node: TreeNode, children: list[int]) -> dict[str, Any]:
    found = node.estimate
    return {
        "n": float(found.n),
        "bias": float(found.bias),
        "sd": stored_number(found.sd),
        "components": found.components and _write_components(found.components),
        "lines": found.lines and _write_lines(found.lines),
        "log_variance": stored_number(node.log_variance),
        "tests": [_write_test(test) for test in node.tests],
        "split": node.split and _write_split(node.split),
        "children": children,
        "stop_reason": node.stop_reason,
        "sign_flipped": list(map(int, node.flipped)),
        "count": node.counted and _write_count(node.counted, node.withheld),
    }


def write_margin(margin: AnyMargin | None) -> Any:
    """Give a `Margin` as an object, and two ends as a list, or with a share as an object."""
    if isinstance(margin, Margin):
        return {"absolute": margin.absolute, "percent": margin.percent, "share": margin.share}
    if isinstance(margin, Band):
        return {"ends": list(margin), "share": margin.share}
    return None if margin is None else list(margin)


def _write_count(count: Count, withheld: str | None) -> dict[str, Any]:
    return {
        "within_margin": float(count.share.value),
        "n_pairs": float(count.share.n_pairs),
        "n_subjects": float(count.share.n_subjects),
        "variance": float(count.share.variance),
        "normality_pvalue": stored_number(count.normality),
        "withheld": withheld,
    }


def _write_components(components: Components) -> dict[str, Any]:
    return {
        "n_pairs": float(components.n_pairs),
        "sd_between": stored_number(components.between_sd),
        "sd_within": stored_number(components.within_sd),
        "bias_se": stored_number(components.bias_se),
        "variance_terms": list(map(stored_number, components.terms)),
        "variance_dfs": list(map(float, components.dfs)),
        "method_sds": list(map(stored_number, components.method_sds)),
        "n_readings": list(map(float, components.n_readings)),
    }


def _write_lines(lines: Lines) -> dict[str, Any]:
    return {
        "mean": float(lines.centre),
        "mean_min": float(lines.low),
        "mean_max": float(lines.high),
        "bias_slope": float(lines.bias_slope),
        "sd_slope": float(lines.sd_slope),
        "bias_covariance": list(map(float, lines.bias_covariance)),
        "sd_covariance": list(map(float, lines.sd_covariance)),
        "df": stored_number(lines.df),
        "sd_floor": float(lines.sd_floor),
    }


def _write_test(test: CovariateTest) -> dict[str, Any]:
    return {
        "feature": int(test.feature),
        "statistic": stored_number(test.statistic),
        "df": stored_number(test.df),
        "log_pvalue": stored_number(test.log_pvalue),
        "pvalue_adjusted": float(test.pvalue_adjusted or 0.0),
        "tiebreak": stored_number(test.tiebreak),
    }


def _write_split(split: Split) -> dict[str, Any]:
    return {
        "feature": int(split.feature),
        "threshold": stored_number(split.cut.threshold),
        "shown": stored_number(split.shown),
        "left": list(map(int, split.cut.left)),
        "right": list(map(int, split.cut.right)),
        "missing_left": bool(split.missing_left),
        "had_missing": bool(split.had_missing),
    }


def read_tree(stored: Fields) -> Tree:
    """Rebuild what `write_tree` wrote."""
    features = [
        _read_feature(Fields(data, f"feature {j}"))
        for j, data in enumerate(stored.get("features", list))
    ]
    stored.check(features and len({f.name for f in features}) == len(features), "features")
    comparison = Comparison(
        stored.get("m1", str), stored.get("m2", str, None), stored.choice("scale", SCALES)
    )
    mean_of = stored.choice("mean_of", ("pair", "subject", None))
    stored.check(not mean_of or features[-1][:2] == ("mean", "numeric"), "mean_of")
    replicates = stored.choice("replicates", ("paired", "unpaired", None))
    margin = stored_margin(stored.get("margin", dict, list, None))
    nodes = _read_nodes(stored.get("nodes", list), features, replicates, margin)
    stored.check(len({node.estimate.lines is None for node in nodes}) == 1, "nodes")
    schema = read_schema(fields) if (fields := stored.child("schema")) else None
    tree = Tree(nodes, features, mean_of, comparison, replicates, schema, margin=margin)
    for parent, children in tree.children().items():
        node = nodes[parent]
        # Where a split divides subjects, only their pairs add up.
        shared = node.split is not None and node.split.feature in node.flipped
        whole, *parts = (
            nodes[i].estimate.n_pairs if shared else nodes[i].estimate.n
            for i in (parent, *children)
        )
        require(math.isclose(sum(parts), whole), f"node {parent}'s sizes do not add up")
    return tree


def _read_nodes(
    stored: list[Any], features: list[Feature], replicates: str | None, margin: AnyMargin | None
) -> list[TreeNode]:
    nodes: list[TreeNode] = []
    # Walking depth first must meet the nodes in their own order. That excludes cycles,
    # shared children and orphans at once.
    waiting = [(0, -1, 0)]
    for i, data in enumerate(stored):
        require(waiting and waiting[-1][0] == i, f"the links to node {i} do not form a tree")
        _, parent, depth = waiting.pop()
        node = Fields(data, f"node {i}")
        tests = tuple(
            _read_test(Fields(test, f"a test of node {i}"), features)
            for test in node.get("tests", list)
        )
        split = _read_split(fields, features) if (fields := node.child("split")) else None
        children, reason = node.items("children", int), node.get("stop_reason", str, None)
        node.check(len(children) == (2 if split else 0), "children")
        node.check((reason is None) == bool(split), "stop_reason")
        node.check(not split or any(test.feature == split.feature for test in tests), "tests")
        flipped = tuple(node.items("sign_flipped", int))
        node.check({*flipped} <= {test.feature for test in tests}, "sign_flipped")
        log_variance = node.number("log_variance", -math.inf, 1000)
        waiting += [(child, i, depth + 1) for child in reversed(children)]
        nodes.append(
            TreeNode(
                _read_estimate(node, replicates),
                parent,
                depth,
                tests,
                split,
                reason,
                flipped,
                log_variance,
                *_read_count(node, margin),
            )
        )
    require(not waiting, "the links between the nodes do not form a tree")
    return nodes


def stored_margin(stored: Any) -> AnyMargin | None:
    """Restore what `write_margin` wrote."""
    try:
        if not isinstance(stored, dict):
            return read_margin(stored, "difference")
        if stored.keys() != {"ends", "share"}:
            return Margin(**stored)
        check_share("share", stored["share"])
        ends = read_margin(list(stored["ends"]), "difference")
        return ends and with_share(ends, stored["share"])
    except (TypeError, ValueError, OverflowError) as error:
        raise DamagedError("the margin is invalid") from error


def _read_count(node: Fields, margin: AnyMargin | None) -> tuple[Count | None, str | None]:
    stored = node.child("count")
    node.check((stored is None) == (margin is None), "count")
    if stored is None or margin is None:
        return None, None
    n_pairs = stored.number("n_pairs", 1e-300, 1e100)
    share = Share(
        stored.number("within_margin", 0, 1),
        n_pairs,
        stored.number("n_subjects", 0, n_pairs),
        stored.number("variance", 0, 1),
    )
    stored.check(share.n_subjects % 1 == 0, "n_subjects")
    stored.check(0 < share.value < 1 or not share.variance, "variance")
    count = Count(margin, share, stored.number_or_nan("normality_pvalue", 0, 1))
    return count, stored.choice("withheld", (MIXED, DEVICES_DIFFER, None))


def _read_feature(stored: Fields) -> Feature:
    categories = tuple(stored.items("categories", str, bool, int, float))
    stored.check(len(set(categories)) == len(categories), "categories")
    timezone, single = stored.get("timezone", str, None), stored.get("single_precision", bool)
    stored.check(timezone is None or is_timezone(timezone), "timezone")
    name, kind = stored.get("name", str), stored.choice("kind", KINDS)
    feature = Feature(name, kind, categories, timezone, single, stored.numbers("two_values"))
    stored.check(len(feature.two_values) in (0, 2), "two_values")
    for value in feature.two_values:
        _check_value(value, feature, f"a value of {stored.where}")
    return feature


def _check_value(value: float, feature: Feature, what: str) -> None:
    try:
        format_value(value, feature)
    except (IndexError, OverflowError, ValueError, NotImplementedError) as error:
        raise DamagedError(f"{what} is out of range") from error


def _read_estimate(node: Fields, replicates: str | None) -> Estimate:
    n, sd = node.number("n", 1e-300, 1e100), node.number_or_nan("sd", 0, _LARGEST_SD)
    node.check(n < 2 if math.isnan(sd) else n > 1, "sd")
    stored = node.child("components")
    node.check((stored is None) == (replicates is None), "components")
    components = _read_components(stored, 2 if replicates == "unpaired" else 0) if stored else None
    lines = _read_lines(fields) if (fields := node.child("lines")) else None
    return Estimate(n, node.number("bias", -_LARGEST_SD, _LARGEST_SD), sd, components, lines)


def _read_lines(stored: Fields) -> Lines:
    low = stored.number("mean_min", -_LARGEST_SD, _LARGEST_SD)
    high = stored.number("mean_max", low, _LARGEST_SD)
    of_bias, of_sd = stored.numbers("bias_covariance"), stored.numbers("sd_covariance")
    for key, found in ("bias_covariance", of_bias), ("sd_covariance", of_sd):
        stored.check(len(found) == (3 if of_bias else 0) and min(found[::2], default=0) >= 0, key)
    slopes = [stored.number(key, -_LARGEST_SD, _LARGEST_SD) for key in ("bias_slope", "sd_slope")]
    df = stored.number("df", 1) if of_bias else math.nan
    centre, floor = stored.number("mean", low, high), stored.number("sd_floor", 1e-300, 1)
    return Lines(centre, low, high, slopes[0], slopes[1], of_bias, of_sd, df, floor)


def _read_components(stored: Fields, n_methods: int) -> Components:
    n_terms = 3 if n_methods else 2
    lengths = {
        "variance_terms": n_terms,
        "variance_dfs": n_terms,
        "method_sds": n_methods,
        "n_readings": n_methods,
    }
    lists = {key: stored.sizes(key) for key in lengths}
    for key, length in lengths.items():
        stored.check(len(lists[key]) == length, key)
    for key in "variance_dfs", "n_readings":
        stored.check(all(count.is_integer() for count in lists[key]), key)
    return Components(
        stored.number("n_pairs", 0),
        stored.number_or_nan("sd_between", 0, _LARGEST_SD),
        stored.number_or_nan("sd_within", 0, _LARGEST_SD),
        stored.number_or_nan("bias_se", 0, _LARGEST_SD),
        *lists.values(),
    )


def _read_test(stored: Fields, features: list[Feature]) -> CovariateTest:
    return CovariateTest(
        _position(stored, features),
        stored.number_or_nan("statistic", -math.inf, math.inf),
        stored.number_or_nan("df"),
        stored.number("log_pvalue", -math.inf, 1e-9),
        stored.number("pvalue_adjusted", 0, 1),
        stored.number("tiebreak", -math.inf, math.inf),
    )


def _read_split(stored: Fields, features: list[Feature]) -> Split:
    position = _position(stored, features)
    feature = features[position]
    left, right = tuple(stored.items("left", int)), tuple(stored.items("right", int))
    threshold, shown = stored.number_or_nan("threshold"), stored.number_or_nan("shown")
    if left or right:
        levels = left + right
        known = all(0 <= level < len(feature.categories) for level in levels)
        stored.check(left and right and known and len(set(levels)) == len(levels), "left")
        stored.check(math.isnan(threshold), "threshold")
    else:
        stored.check(threshold >= 0 or not feature.is_categorical, "threshold")
        stored.check(abs(shown - threshold) <= 1e-4 * abs(threshold), "threshold")
        _check_value(threshold, feature, f"the threshold of {stored.where}")
    flags = stored.get("missing_left", bool), stored.get("had_missing", bool)
    return Split(position, Cut(threshold, left=left, right=right), shown, *flags)


def _position(stored: Fields, features: list[Feature]) -> int:
    position: int = stored.get("feature", int)
    stored.check(0 <= position < len(features), "feature")
    return position
