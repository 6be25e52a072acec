"""Results as text and as JSON that every parser reads, and the files that go with them."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.formatting import blocks_as_text
from coat_sklearn._cli.labelled_rows import labelled_csv
from coat_sklearn._cli.outputs import write_outputs
from coat_sklearn._cli.terms import CommandTerms, in_command_terms
from coat_sklearn._inputs.messages import Message, Terms
from coat_sklearn.io import Study
from coat_sklearn.report._account import account_blocks, account_record, versions
from coat_sklearn.report._analysis import Analysis
from coat_sklearn.report._markup import image_file
from coat_sklearn.report._page import report_html


def deliver(
    study: Study, analysis: Analysis, outputs: dict[str, Path], as_json: bool, data: bytes = b""
) -> str:
    """Write the outputs, and give the text to print. `data` is the content for --data."""
    terms = CommandTerms(study)
    makers = {
        "report": lambda: report_html(analysis, terms),
        "plot": lambda: image_file(analysis.figure, outputs["plot"].suffix),
        "labels": lambda: labelled_csv(study, analysis.subgroups_of_rows()),
        "save_tree": lambda: analysis.estimator.to_json().encode(),
        "data": lambda: data,
    }
    with in_command_terms(study) as warned:
        contents = {path: makers[name]() for name, path in outputs.items()}
    for message in warned:
        warnings.warn(message, stacklevel=1)
    written = write_outputs(contents)
    if as_json:
        return to_json(_record(study, analysis), terms)
    return "\n\n".join([*_text(study, analysis, terms), *written])


def _text(study: Study, analysis: Analysis, terms: Terms) -> list[str]:
    checks = analysis.overall.checks.values()
    doubts = [Message("Check of all rows: ", c.sentence) for c in checks if c.violated]
    return [
        blocks_as_text(account_blocks(study, analysis.origin, analysis.warned), terms),
        terms.render(analysis.tree_text()).rstrip(),
        blocks_as_text([*analysis.subgroup_blocks(), *doubts], terms),
    ]


def _record(study: Study, analysis: Analysis) -> dict[str, Any]:
    overall = analysis.overall
    checks = {
        name: {"pvalue": c.pvalue, "violated": c.violated, "sentence": c.sentence}
        for name, c in overall.checks.items()
    }
    return {
        "data": analysis.origin,
        "direction": overall.direction,
        "subgroups": records(analysis.subgroups, "node"),
        "tests": analysis.estimator.split_tests().to_dict("records"),
        "overall": overall.to_frame().to_dict("records")[0],
        "checks": checks,
        "covariate_types": study.covariate_types,
        "left_out": study.left_out,
        **account_record(study, [*analysis.warned, *analysis.subgroups.attrs["notes"]]),
        "settings": analysis.settings,
        "versions": versions(),
    }


def records(table: pd.DataFrame, index_as: str) -> list[dict[str, Any]]:
    """Give a table's rows, each with its index label first."""
    rows = zip(table.index, table.to_dict("records"), strict=True)
    return [{index_as: label, **row} for label, row in rows]


def to_json(record: dict[str, Any], terms: Terms) -> str:
    """Write a record in ASCII, with null for NaN and the infinities."""
    return json.dumps(_plain(record, terms), indent=2, allow_nan=False)


def _plain(value: Any, terms: Terms) -> Any:
    if isinstance(value, Message):
        return terms.render(value)
    if isinstance(value, dict):
        return {key: _plain(item, terms) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, terms) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
