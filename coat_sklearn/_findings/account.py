"""What was read, how, and by which software: the account that goes with every result."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from coat_sklearn._agreement.margin import own_share
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._inputs.messages import Message, Terms, joined, name_rows, quote
from coat_sklearn._results.formatting import Block
from coat_sklearn._typing import IntArray
from coat_sklearn._version import __version__
from coat_sklearn.io import Study

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "matplotlib")


def account_blocks(study: Study, origin: str) -> list[Block]:
    """List the rows read and omitted, the covariates' types, and the notes."""
    counts = _row_counts(study)
    used = f"{counts['rows_used']} used, {counts['rows_omitted']} omitted as incomplete"
    if counts["rows_excluded"]:
        used += f", {counts['rows_excluded']} excluded"
    if counts["rows_ignored"]:
        used += f", {counts['rows_ignored']} of other methods"
    lines = [f"Read {study.n_rows_read} rows of {origin}: {used}."]
    if study.covariate_types:
        types = [f"{name}, {kind}" for name, kind in study.covariate_types.items()]
        lines.append(f"Covariates: {'; '.join(types)}.")
    if study.left_out:
        reasons = (Message(quote(name), " (", why, ")") for name, why in study.left_out.items())
        lines.append(Message("Left out of the covariates: ", joined(reasons, "; "), "."))
    return [[*lines, *study.notes]]


def account_record(study: Study, notes: Sequence[str]) -> dict[str, Any]:
    """Give the account of the rows for JSON, with further notes after the reader's."""
    return {
        **_row_counts(study),
        "omitted_rows": study.omitted_rows,
        "excluded_rows": study.excluded_rows,
        "notes": [*study.notes, *notes],
    }


def file_settings(study: Study) -> dict[str, Any]:
    """Give the columns' roles, and what was said about the file."""
    first, second = study.pair
    settings = (
        {"difference": first.name} if second is None else {"m1": first.name, "m2": second.name}
    )
    if study.subject is not None:
        settings["subject"] = study.subject.name
    if len(study.methods) > 1:
        settings["m1"] = study.methods
    return settings | study.settings


def reporting_settings(reporting: Reporting) -> dict[str, Any]:
    """Give the scale, the levels and the margin, with any share of its own."""
    share = own_share(reporting.margin)
    levels = {
        name: getattr(reporting, name) for name in ("scale", "coverage", "confidence", "margin")
    }
    return levels | ({} if share is None else {"margin_share": share})


def versions() -> dict[str, str]:
    """Give the versions of the software behind the numbers."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"coat-sklearn": __version__, "Python": platform.python_version(), **libraries}


def _row_counts(study: Study) -> dict[str, int]:
    used = int(np.count_nonzero(np.bincount(study.sources.ravel())))
    omitted = len(study.omitted_rows)
    return {
        "rows_read": study.n_rows_read,
        "rows_used": used,
        "rows_omitted": omitted,
        "rows_excluded": len(study.excluded_rows),
        "rows_ignored": study.n_rows_read - used - omitted - len(study.excluded_rows),
    }


class FileTerms(Terms):
    """Python's terms, but with the rows numbered as in the study's file."""

    def __init__(self, study: Study | None = None) -> None:
        self.study = study

    def rows(self, positions: IntArray) -> str:
        """Name the rows of the file that these pairs came from."""
        if self.study is None:
            return super().rows(positions)
        return name_rows(self.study.row_numbers(positions))
