"""What `apply` and `confirm` share: a saved tree, and a new file read to suit it."""

import argparse
import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from coat_sklearn._cli.file_flags import add_file_arguments, file_options
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import from_json
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import UsageError, name_rows, quote
from coat_sklearn._tree.tree import Tree
from coat_sklearn.io import Study, read_study
from coat_sklearn.io._columns.devices import METHOD
from coat_sklearn.io._names import matches


def add_saved_tree_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the tree, the file and its columns."""
    parser.usage = "%(prog)s TREE.json FILE [options]"
    add = parser.add_argument_group("the tree and the new study").add_argument
    add("tree", type=Path, metavar="TREE.json", help="what fit --save-tree wrote")
    add("file", type=Path, metavar="FILE", help="a table with the covariates that the tree uses")
    add("--m1", action="append", metavar="COL", help="the first method (default: as in the fit)")
    add("--m2", metavar="COL", help="the second method (default: as in the fit)")
    add("--subject", metavar="COL", help="who was measured, if subjects have several rows")
    add_file_arguments(parser)


def load_tree(path: Path) -> BaseAgreementTree:
    """Read a saved tree."""
    try:
        with in_command_terms():
            return from_json(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None


def load_new_study(
    arguments: argparse.Namespace, model: BaseAgreementTree, with_readings: bool
) -> tuple[Study, Any]:
    """Read the columns that the tree uses, and give the study with an X that the tree takes."""
    tree, options = model.tree_, file_options(arguments)
    features = tree.features[: model.n_features_in_]
    used = {f.name: f for j, f in enumerate(features) if j in tree.used_features}
    m1, m2 = arguments.m1 or [tree.comparison.m1], arguments.m2 or tree.comparison.m2
    if by_device := with_readings and splits_on_device(tree):
        m1 = arguments.m1 or list(used[METHOD].categories)
    if with_readings and m2 is None:
        raise UsageError(
            "The tree was fitted on ready differences; name the readings with --m1 and --m2"
        )
    wanted = [name for name in used if not (by_device and name == METHOD)]
    options["categorical"] = [name for name in wanted if used[name].is_categorical]
    unpaired = tree.replicates == "unpaired" and with_readings and arguments.subject is not None
    study = read_study(
        arguments.file,
        m1=m1 if with_readings else None,
        m2=m2 if with_readings else None,
        covariates=wanted,
        subject=arguments.subject,
        replicates="unpaired" if unpaired else "paired",
        **options,
    )
    found = (
        study.X.assign(**{METHOD: study.methods[0]})
        if by_device and len(study.methods) == 1
        else study.X
    )
    X = pd.DataFrame(math.nan, study.X.index, [feature.name for feature in features])
    for name, feature in used.items():
        X[name] = _as_in_fit(found.iloc[:, matches(name, list(map(str, found)))[0]], feature, study)
    return study, X if hasattr(model, "feature_names_in_") else X.set_axis(
        range(X.shape[1]), axis=1
    )


def splits_on_device(tree: Tree) -> bool:
    """Whether the tree tells stacked devices apart, which a file has as columns of readings."""
    return tree.comparison.m1 == "device" and any(
        tree.features[j].name == METHOD for j in tree.used_features
    )


def _as_in_fit(column: pd.Series, feature: Feature, study: Study) -> pd.Series:
    """Match a file's text with the stored labels, and point out rows that the tree cannot place."""
    if feature.is_categorical:
        labels = {str(label): label for label in feature.categories}
        # A tree from Python may hold True or 1, which files spell in more ways.
        for label in (each for each in feature.categories if not isinstance(each, str)):
            labels |= dict.fromkeys([str(label).upper(), str(label).lower(), f"{label}.0"], label)
        column = column.astype(object).map(lambda text: labels.get(str(text)))
    if (unknown := column.isna().to_numpy()).any():
        warnings.warn(
            f"{quote(feature.name)} is missing, or has a value that the fit did not see, in "
            f"{name_rows(study.row_numbers(unknown))}. "
            "Where the tree splits on it, such rows join the larger side.",
            stacklevel=1,
        )
    return column
