"""Read a new table as a tree's own was read."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._fitted.fit import fit_of
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Setting, UsageError, listing, name_rows, quote
from coat_sklearn._inputs.schema import METHOD, STACKED_NAMES, Layout, Notation
from coat_sklearn._tree.tree import Split, Tree
from coat_sklearn.io._request import (
    SETTINGS,
    Request,
    check_keywords,
    clean,
    holds_all,
    matches,
    refusal,
)
from coat_sklearn.io._study import Study, assemble, open_table
from coat_sklearn.io._table import Table

_KEYWORDS = ("m1", "m2", "difference", "subject", *SETTINGS)
_KINDS = {"numeric": "number", "ordered": "category", "unordered": "category"}
_FEW_ROWS = 5
_DIGITS = 1e-14  # relative: spreadsheets keep 15
_LONG = ("method_column", "value_column", "item_columns")


def read_like(
    tree: Any,
    source: str | PathLike[str] | pd.DataFrame,
    *,
    readings: bool = True,
    **keywords: Any,
) -> Study:
    """Read new rows for a fitted tree, as the rows of its fit were read.

    A tree that was fitted on the ``X`` of `read_study` knows the layout of that table and how
    each column was written. They hold unless a keyword or the new table says otherwise. Any
    other tree knows the names, kinds and levels of its columns.

    Parameters
    ----------
    tree : BaseAgreementTree
        A fitted tree.
    source : path-like or DataFrame
        As in `read_study`. Of the covariates, it needs those that the tree splits on.
    readings : bool, default=True
        With False, only the covariates are read, and each row of the table gives a row of ``X``.
    **keywords
        ``m1``, ``m2``, ``difference``, ``subject``, and those of `read_study` from ``exclude`` on.
        Codes in ``na`` add to those of the fit; ``na={"age": []}`` drops the fit's for a column.

    Returns
    -------
    Study
        Its ``X`` has all the tree's columns; those that no rule uses are empty.

    Raises
    ------
    ValueError
        As in `read_study`, and if a covariate has values but none of the fit's levels.

    Warns
    -----
    UserWarning
        Of rows in which a covariate is missing or has a new level.

    Examples
    --------
    >>> import pandas as pd
    >>> from coat_sklearn import CTreeTrafoAgreement
    >>> from coat_sklearn.io import read_like, read_study
    >>> first = pd.DataFrame({"steps": ["850", "1.250"] * 20, "error": [0, 9, 1, 8] * 10})
    >>> study = read_study(first, difference="error", decimal="comma")
    >>> tree = CTreeTrafoAgreement().fit(study.X, study.y)
    >>> new = read_like(tree, pd.DataFrame({"steps": ["1.100"]}), readings=False)
    >>> new.X["steps"].tolist(), tree.predict(new.X).tolist()
    ([1100.0], [8.5])
    """
    if unknown := sorted(keywords.keys() - set(_KEYWORDS)):
        raise TypeError(f"read_like() got an unexpected keyword argument {unknown[0]!r}")
    fitted = fit_of(tree).tree
    checked = check_keywords(keywords, source)
    given = {name: value for name, value in checked.items() if value not in (None, ())}
    features = fitted.covariates
    used = {f.name: f for j, f in enumerate(features) if j in fitted.used_features}
    for name in given.pop("categorical", ()):
        if matches(name, [f.name for f in used.values() if not f.is_categorical]):
            setting = Setting("categorical", [name])
            raise refusal(setting, ": the tree splits on its values in their order; leave that out")
    readings = readings or not given.keys().isdisjoint(("m1", "m2", "difference"))
    devices = used.pop(METHOD) if readings and splits_on_device(fitted) else None
    study = _read(source, _requests(fitted, used, given, readings), "subject" in given)

    X = pd.DataFrame(math.nan, study.X.index, [feature.name for feature in features])
    for name in used:
        X[name] = study.X.iloc[:, matches(name, list(map(clean, study.X)))[0]]
    if devices is not None:
        X[METHOD] = _devices_as_fitted(study, devices)
    for j in sorted(fitted.used_features - {len(features)}):
        name = features[j].name
        splits = [node.split for node in fitted.nodes if node.split and node.split.feature == j]
        if X[name].dtype == np.float64:
            X[name] = _at_the_cuts(X[name], splits)
        _check_gaps(X[name], splits, study)
    if not hasattr(tree, "feature_names_in_"):
        X = X.set_axis(range(len(features)), axis=1)
    return replace(study, X=X)


def splits_on_device(tree: Tree) -> bool:
    """Whether the tree tells stacked devices apart, which a file has as columns of readings."""
    names = [tree.features[j].name for j in tree.used_features]
    return tree.comparison.m1 in STACKED_NAMES and METHOD in names


def _layout(tree: Tree) -> Layout:
    """Give the layout of the fit, with the names of its readings if it recorded no columns."""
    layout = Layout() if tree.schema is None else tree.schema.layout
    m1, m2, _ = tree.comparison
    if layout.m1 or layout.difference is not None:
        return layout
    if m2 is None:
        return layout._replace(
            difference=m1, method_column=None, value_column=None, item_columns=()
        )
    if splits_on_device(tree):
        devices = next(f.categories for f in tree.features if f.name == METHOD)
        return layout._replace(m1=tuple(map(str, devices)), m2=(m2,))
    return layout._replace(m1=(m1,), m2=(m2,))


def _requests(
    tree: Tree, used: dict[str, Feature], given: dict[str, Any], readings: bool
) -> list[Request]:
    """List the ways in which the new table may be laid out, the likeliest first."""
    layout = _layout(tree)
    roles = _roles(tree, layout, given) if readings else {}
    plain = Request(
        **(roles | given),
        covariates=tuple(used),
        categorical=tuple(name for name, feature in used.items() if feature.is_categorical),
        usual_encoding=layout.encoding,
        features=used,
        usual=_notations(tree, layout, used, roles | given),
    )
    requests = [plain]
    if plain.is_long and "method_column" not in given:  # The new table may be wide.
        requests.append(replace(plain, method_column=None, value_column=None, item_columns=()))
    told = {
        name: value
        for name in ("sheet", "delimiter", "header_row")
        if (value := getattr(layout, name)) is not None and name not in given
    }
    if told:
        return [each for request in requests for each in (replace(request, **told), request)]
    return requests


def _roles(tree: Tree, layout: Layout, given: dict[str, Any]) -> dict[str, Any]:
    """Give the columns of the readings and subjects, where the keywords name no others."""
    roles: dict[str, Any] = {"subject": layout.subject if tree.replicates else None}
    if "difference" in given:
        return roles
    if layout.difference is not None and given.keys().isdisjoint(("m1", "m2")):
        return roles | {"difference": layout.difference}
    roles |= {"m1": layout.m1, "m2": layout.m2}
    if len(given.get("m2", layout.m2)) > 1:
        return roles | {"replicates": tree.replicates or "paired"}
    if tree.replicates == "unpaired" and given.get("subject", layout.subject) is not None:
        roles["replicates"] = "unpaired"
    return roles | {name: getattr(layout, name) for name in _LONG}


def _notations(
    tree: Tree, layout: Layout, used: dict[str, Feature], roles: dict[str, Any]
) -> dict[str, Notation]:
    """Give what is usual for each column. A renamed method is written as the fit's were."""
    stored = {} if tree.schema is None else tree.schema.columns
    usual = dict(stored)
    for role in "m1", "m2":
        fitted = [stored[name] for name in getattr(layout, role) if name in stored]
        for name in roles.get(role, ()):
            if fitted and not matches(name, list(stored)):
                shared = [code for code in fitted[0].na if all(code in n.na for n in fitted)]
                usual[clean(name)] = fitted[0]._replace(na=tuple(shared), labels=())
    if layout.difference in stored and "difference" in roles:
        usual.setdefault(clean(roles["difference"]), stored[layout.difference])
    for name, feature in used.items():
        notation = stored.get(name, Notation())
        kind = _KINDS.get(feature.kind, feature.kind)
        usual[name] = notation._replace(kind=kind, zone=feature.timezone or notation.zone)
    return usual


def _read(
    source: str | PathLike[str] | pd.DataFrame, requests: list[Request], needs_subject: bool
) -> Study:
    """Make the study. It has no subjects if it lacks the fit's column, which few uses need."""
    table = _open(source, requests)
    request = table.request
    if needs_subject or request.subject is None or matches(request.subject, table.names):
        return assemble(table, source)
    replicates = request.replicates if request.has_replicate_columns else None
    table = replace(table, request=replace(request, subject=None, replicates=replicates))
    return replace(assemble(table, source), subject=None, row_is_subject=False)


def _open(source: object, requests: list[Request]) -> Table:
    """Open the table in the first way that shows its columns; if none does, as in the fit."""
    if len(requests) > 1:
        for request in requests:
            with suppress(UsageError):
                table = open_table(source, request)
                if holds_all(table.names, request.wanted):
                    return table
    first = requests[0]
    return open_table(source, [r for r in requests if r.is_long == first.is_long][-1])


def _check_gaps(values: pd.Series, splits: list[Split], study: Study) -> None:
    """Warn of the rows that no value places, and refuse a column that the export has lost."""
    gaps, name = values.isna().to_numpy(), quote(values.name)
    if gaps.all() and study.n_rows_read > _FEW_ROWS and not any(s.had_missing for s in splits):
        raise refusal(f"Column {name} is empty, but the tree splits on it; check the export")
    if gaps.any():
        warnings.warn(
            f"{name} is missing, or has a value that the fit did not see, in "
            f"{name_rows(study.row_numbers(gaps))}. "
            "Where the tree splits on it, such rows join the larger side.",
            stacklevel=3,
        )


def _at_the_cuts(values: pd.Series, splits: list[Split]) -> pd.Series:
    """Take 0.3 and 0.30000001192, as exports write it from single precision, for one value."""
    for cut in (float(split.cut.threshold) for split in splits):
        if not cut.is_integer() and math.isfinite(cut):
            spellings = [float(np.float32(cut)), float(str(np.float32(cut)))]
            if np.isclose(cut, spellings, _DIGITS, 0).any():
                is_cut = np.isclose(values.to_numpy()[:, np.newaxis], spellings, _DIGITS, 0)
                values = values.mask(is_cut.any(axis=1), cut)
    return values


def _devices_as_fitted(study: Study, feature: Feature) -> pd.Series:
    levels = [clean(level) for level in feature.categories]
    found = {name: matches(name, levels) for name in study.methods}
    if not any(found.values()):
        raise refusal(
            f"The tree tells the devices {listing(levels)} apart; name them so, and pass them as ",
            Setting("m1"),
        )
    names = {name: feature.categories[at[0]] for name, at in found.items() if at}
    devices = study.device if len(study.methods) > 1 else None
    if devices is None:
        devices = pd.Series(study.methods[0], study.X.index)
    return devices.astype(object).map(names)
