"""``coat-sklearn regress``."""

import argparse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cautions.check_data import examine_rows
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cli import study_flags
from coat_sklearn._cli.outputs import check_outputs, write_outputs
from coat_sklearn._cli.printing import caution_blocks, caution_records, records, to_json
from coat_sklearn._cli.terms import CommandTerms, collected_warnings, in_command_terms
from coat_sklearn._findings.account import account_blocks, account_record, file_settings, versions
from coat_sklearn._inputs.labels import plain_label
from coat_sklearn._inputs.messages import Message, UsageError
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._method_regression.analysis import (
    GroupLines,
    Settings,
    read_pairs,
    regress_groups,
)
from coat_sklearn._method_regression.result import NOT_ABSENT, MethodRegressionResult
from coat_sklearn._results.formatting import Block, blocks_as_text, format_percent
from coat_sklearn.io import Study
from coat_sklearn.plot._regression import draw_regression
from coat_sklearn.report._markup import image_file

_OF_UNKNOWN_KIND = "kind unknown"


class _Line(NamedTuple):
    """A group's line, or with `group` None that of all pairs, and its bias at the levels."""

    group: Any
    result: MethodRegressionResult
    bias: pd.DataFrame


def run(arguments: argparse.Namespace) -> str:
    """Fit the lines, write the figure, and give the text to print."""
    with in_command_terms():
        settings = Settings.read(arguments.method, arguments.error_ratio, arguments.confidence)
    outputs = check_outputs(arguments, arguments.file)
    study = _load(arguments)
    with in_command_terms(study) as raised:
        # The rows that several devices share do not repeat within one device's line.
        subject = None if study.row_is_subject and len(study.methods) > 1 else study.subject
        data = read_pairs(*study.pair, subject, "raise")
        found = regress_groups(data, study.group, settings)
        lines, notes = _at_levels(study, found, arguments.at)
        cautions = [*_dependence(study, lines), *_cautions(study, lines)]
        images = {
            path: image_file(_figure(data, study.group, found), path.suffix)
            for path in outputs.values()
        }
    written, terms = write_outputs(images), CommandTerms(study)
    if arguments.json:
        record = {
            "cautions": caution_records(study, cautions),
            "group": None if study.group is None else study.group.name,
            "lines": [_record(line) for line in lines],
            **account_record(study, [*notes, *raised]),
            "settings": settings._asdict() | file_settings(study),
            "versions": versions(),
        }
        return to_json(record, terms)
    if study.group is None:
        blocks = lines[0].result.findings(lines[0].bias)
    else:
        blocks = _side_by_side(study, lines, str(study.group.name))
    # The account's only table lists covariates, of which a line has none.
    account = [b for b in account_blocks(study, study.name) if not isinstance(b, pd.DataFrame)]
    opening = [*caution_blocks(c.message for c in cautions), *account]
    return blocks_as_text([*opening, *blocks, *notes, *raised, *written], terms)


def _load(arguments: argparse.Namespace) -> Study:
    if arguments.replicates == "unpaired":
        raise UsageError(
            "regress needs pairs, and --replicates unpaired has none; average each subject's "
            "readings by each method first"
        )
    if arguments.difference is not None:
        raise UsageError("regress needs both readings; pass --m1 and --m2, not --difference")
    group = arguments.group
    if len(arguments.m1 or ()) > 1 and len(arguments.m2 or ()) == 1:
        if group not in (None, "method"):
            raise UsageError("Several --m1 get a line each; for --group, name one at a time")
        group = "method"
    return study_flags.load_study(arguments, covariates=(), group=group)


def _at_levels(
    study: Study, found: GroupLines, levels: list[float]
) -> tuple[list[_Line], list[str]]:
    """Give the lines, and notes on those that are lacking or extrapolated."""
    lines: list[_Line] = []
    notes: list[str] = []
    for group, result in found:
        if isinstance(result, str):
            notes.append(Message(f"{group} has no line. ", result))
            continue
        with collected_warnings() as raised:
            lines.append(_Line(group, result, result.bias_at(levels)))
        notes += [_about(study, [group], text) for text in raised]
    return lines, notes


def _about(study: Study, groups: list[Any], text: str) -> str:
    """Say which groups a sentence concerns."""
    if study.group is None:
        return text
    return Message(f"{study.group.name} {'; '.join(map(str, groups))}: ", text)


def _cautions(study: Study, lines: list[_Line]) -> list[Caution]:
    return [
        Caution(c.kind, _about(study, [group], c), c.rows, c.columns)
        for group, result, _ in lines
        for c in result.cautions
    ]


def _dependence(study: Study, lines: list[_Line]) -> list[Caution]:
    """Look for dependence and drift among the residuals. The other cautions are about limits."""
    m1, m2 = (study.y.iloc[:, i].to_numpy(dtype=float, copy=True) for i in (0, 1))
    groups = pd.DataFrame(index=study.y.index)
    labels = np.full(len(m1), None)
    if study.group is not None:
        groups[str(study.group.name)] = study.group
        labels = study.group.map(plain_label).to_numpy(dtype=object)
    for group, result, _ in lines:
        inside = labels == group
        m1[inside] -= result.intercept + (result.slope - 1) * m2[inside]
    residuals = read_pairs(m1, m2, study.subject, "raise")
    run = Run(Reporting("difference", 0.95, 0.95, None), "normal")
    found = examine_rows(residuals, groups, run, study.identifiers).cautions
    return [caution for caution in found if caution.kind in ("dependent_rows", "drift")]


def _figure(data: Observations, group: Any, found: GroupLines) -> Any:
    from matplotlib.figure import Figure  # slow to import, and few runs draw

    return draw_regression(data, group, found, Figure).figure


def _record(line: _Line) -> dict[str, Any]:
    group, result, bias = line
    return {
        "group": group,
        **result.to_frame().to_dict("records")[0],
        "bias_at": records(bias, "level"),
        "conclusion": " ".join(result.conclusions(bias)),
        "checks": {
            name: {"pvalue": check.pvalue, "violated": check.violated, "sentence": check.sentence}
            for name, check in result.checks.items()
        },
        "cautions": result.cautions,
        "notes": result.notes,
    }


def _side_by_side(study: Study, lines: list[_Line], column: str) -> list[Block]:
    """Lay out the groups' lines in a table and their biases in another. Say each remark once."""
    coefficients, biases = {}, []
    remarks: dict[str, list[Any]] = {}
    for group, result, bias in lines:
        counts = {"pairs": result.n}
        if result.n_pairs is not None:
            counts = {"subjects": result.n, "pairs": result.n_pairs}
        written = list(result.written(bias).items())
        cells = {f"{name} (CI)": f"{value} ({ci})" for name, (value, ci) in written[:2]}
        coefficients[group] = {**counts, **cells, "bias shown": _shown(result, bias)}
        biases += [(group, name.removeprefix("bias at "), *cell) for name, cell in written[2:]]
        for remark in _remarks(result, bias):
            remarks.setdefault(remark, []).append(group)
    first = lines[0].result
    tables = [pd.DataFrame.from_dict(coefficients, orient="index")]
    if biases:
        tables.append(pd.DataFrame(biases, columns=["", "at", "bias", "CI"]).set_index(""))
    return [
        f"{first.title}, with {format_percent(first.confidence)} confidence intervals",
        *(table.rename_axis(column) for table in tables),
        NOT_ABSENT,
        *(text for text, where in remarks.items() if len(where) == len(lines)),
        *(_about(study, where, text) for text, where in remarks.items() if len(where) < len(lines)),
    ]


def _remarks(result: MethodRegressionResult, bias: pd.DataFrame) -> list[str]:
    """List what must be said of one line among several."""
    account, *remarks = result.notes
    if result.intervals_1983 is not None:
        account = "The intervals are those of Passing and Bablok (1983), widened where too narrow."
    if _shown(result, bias) == _OF_UNKNOWN_KIND:
        remarks.insert(0, result.conclusions(bias)[0])
    return [account, *remarks, *(c.sentence for c in result.checks.values() if c.violated)]


def _shown(result: MethodRegressionResult, bias: pd.DataFrame) -> str:
    if result.is_distorted:
        return "see caution"
    if result.constant_bias:
        return "both kinds" if result.proportional_bias else "constant"
    if result.proportional_bias:
        return "proportional"
    return _OF_UNKNOWN_KIND if result.biased_at(bias) else "not shown"
