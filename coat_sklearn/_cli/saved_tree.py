"""What `apply` and `confirm` share: a saved tree, and a new file read to suit it."""

import argparse
from pathlib import Path

from coat_sklearn._cli.study_flags import file_options
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import from_json
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import Study, read_like


def load_tree(path: Path) -> BaseAgreementTree:
    """Read a saved tree."""
    try:
        with in_command_terms():
            return from_json(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None


def load_new_study(
    arguments: argparse.Namespace, model: BaseAgreementTree, with_readings: bool
) -> Study:
    """Read the file as the tree's own was read, or as the flags say."""
    roles = {name: getattr(arguments, name) for name in ("m1", "m2", "difference", "subject")}
    return read_like(
        model, arguments.file, readings=with_readings, **roles, **file_options(arguments)
    )
