"""Results as text and as JSON that every parser reads, and the files that go with them."""

import argparse
import datetime
import json
import math
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import Margin
from coat_sklearn._agreement.verdict import VERDICT_COLUMNS
from coat_sklearn._analyses.measures import readable_measures
from coat_sklearn._analyses.strata_result import MOST_PRINTED, StrataResult
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cli.labelled_rows import labelled_csv
from coat_sklearn._cli.outputs import write_outputs
from coat_sklearn._cli.terms import CommandTerms, in_command_terms
from coat_sklearn._findings.account import account_blocks, account_record, versions
from coat_sklearn._findings.analysis import Analysis, TreeAnalysis
from coat_sklearn._findings.devices import Devices
from coat_sklearn._findings.sentences import finding
from coat_sklearn._inputs.messages import Message, Terms, joined
from coat_sklearn._results.formatting import Block, blocks_as_text
from coat_sklearn._results.notes import GENERAL
from coat_sklearn._results.table import SubgroupTable, labelled
from coat_sklearn._tree.rules import rule_column
from coat_sklearn._tree.tables import tests_table
from coat_sklearn.io import Study
from coat_sklearn.report._figure import figure_of
from coat_sklearn.report._markup import image_file
from coat_sklearn.report._page import report_html


def deliver(
    analysis: Analysis,
    outputs: dict[str, Path],
    arguments: argparse.Namespace,
    contents: dict[str, bytes],
) -> str:
    """Write the outputs, of which some `contents` are ready, and give the text to print."""
    study = analysis.source.study
    assert study is not None
    terms, printed = CommandTerms(study), analysis
    with in_command_terms(study) as raised:
        if isinstance(analysis, TreeAnalysis):
            if arguments.assess or _verdict_needs_assessment(analysis):
                printed = analysis.assessed(n_jobs=arguments.jobs)
            if "labels" in outputs:
                contents["labels"] = labelled_csv(study, analysis.subgroups_of_rows())
        result: dict[str, Any] | list[Block]
        if arguments.json:
            result = _record(study, printed, analysis.subgroups)
        else:
            result = _blocks(study, printed, arguments.assess)
        if "plot" in outputs:
            figure = figure_of(printed, arguments.x_axis)
            contents["plot"] = image_file(figure, outputs["plot"].suffix)
        reported = printed
        if "report" in outputs:
            # Its own assessment, so that what is printed does not hang on --report.
            if isinstance(printed, TreeAnalysis) and printed.is_quick_to_assess:
                reported = printed if printed.assessment else printed.assessed(None, arguments.jobs)
            contents["report"] = report_html(reported, terms, arguments.x_axis)
    for message in raised:
        if message not in analysis.warnings:
            warnings.warn(message, stacklevel=1)
    written = write_outputs({path: contents[name] for name, path in outputs.items()})
    if isinstance(result, dict):
        return to_json(result, terms)
    if reported is not printed and len(analysis.subgroups) > 1:
        result.append(
            "The report's intervals are wider, as they allow for the search. --assess prints them."
        )
    return "\n\n".join([blocks_as_text(result, terms), *written])


def _verdict_needs_assessment(analysis: TreeAnalysis) -> bool:
    """Let verdicts on subgroups allow for the search, whichever outputs are asked for."""
    has_verdicts = analysis.reporting.margin is not None and len(analysis.tree.nodes) > 1
    return has_verdicts and analysis.is_quick_to_assess


def caution_blocks(messages: Iterable[str]) -> list[Block]:
    """Mark sentences as cautions."""
    return [Message("CAUTION: ", message) for message in messages]


def caution_records(study: Study, cautions: Iterable[Caution]) -> list[dict[str, Any]]:
    """Give cautions for JSON, with their rows as the file numbers them."""
    return [vars(caution) | {"rows": study.row_numbers(caution.rows)} for caution in cautions]


def device_records(devices: Devices) -> dict[str, Any]:
    """Give the entry "devices" for JSON, if there are several."""
    if devices.table is None:
        return {}
    rows = records(devices.table, "method")
    return {"devices": [row | {"rule": f"method = {row['method']}"} for row in rows]}


def _blocks(study: Study, analysis: Analysis, with_sureness: bool) -> list[Block]:
    blocks = [
        *caution_blocks(analysis.caution_messages()),
        *account_blocks(study, analysis.source.name),
    ]
    numbers = analysis.number_blocks()
    if (measures := analysis.measures(False)) is not None:
        numbers += error_blocks(measures)
    if not isinstance(analysis, TreeAnalysis):
        checks = [c.sentence for c in analysis.overall.checks.values() if not math.isnan(c.pvalue)]
        return [*blocks, *numbers, *checks, *analysis.notes]
    blocks += [joined(finding(analysis)), *numbers]
    strata, devices = analysis.strata, analysis.devices.blocks(analysis.table)
    if strata is not None and (len(analysis.table) == 1 or "cuts" in analysis.settings):
        blocks += strata.table_blocks(said=GENERAL, qualifier=analysis.qualifier)
        if len(strata.table) <= MOST_PRINTED:  # each device is among them
            devices = []
    blocks += devices
    if with_sureness and analysis.assessment is not None:
        blocks += analysis.assessment.sureness_blocks()
    return [*blocks, *analysis.failed_checks(), *analysis.notes]


def error_blocks(measures: SubgroupTable) -> list[Block]:
    """List the mean errors, with their notes."""
    return [labelled(readable_measures(measures, None)), measures.attrs["notes"]]


def _record(study: Study, analysis: Analysis, ordinary: SubgroupTable) -> dict[str, Any]:
    overall, tree = analysis.overall, analysis if isinstance(analysis, TreeAnalysis) else None
    checks = {
        name: {"pvalue": c.pvalue, "violated": c.violated, "sentence": c.sentence}
        for name, c in overall.checks.items()
    }
    subgroups = _with_verdicts(ordinary, analysis).drop(columns="qualifier", errors="ignore")
    notes, measures = [*analysis.warnings, *analysis.table.attrs["notes"], *analysis.notes], []
    if tree:
        subgroups["rule"] = pd.Series(rule_column(tree.placed.tree))
        notes = [*tree.guess_messages(), *notes]
    if (measured := analysis.measures(True)) is not None:
        verdicts = {name: analysis.table[name] for name in VERDICT_COLUMNS if name in measured}
        measures = records(measured.assign(**verdicts), "node")
        notes = [*measured.attrs["notes"], *notes]
    return {
        "data": analysis.source.name,
        "cautions": caution_records(study, analysis.cautions),
        "covariates_guessed": analysis.covariates_guessed,
        "direction": overall.direction,
        "subgroups": records(subgroups, "node"),
        **device_records(analysis.devices),
        "measures": measures,
        "assessment": _assessment(tree) if tree else None,
        "strata": None if tree is None or tree.strata is None else _strata(tree.strata),
        "tests": tests_table(tree.tree).to_dict("records") if tree else [],
        "overall": overall.to_frame().to_dict("records")[0],
        "checks": checks,
        "covariate_types": study.covariate_types,
        "left_out": study.left_out,
        **account_record(study, notes),
        "settings": analysis.settings,
        "versions": versions(),
    }


def _with_verdicts(table: SubgroupTable, analysis: Analysis) -> SubgroupTable:
    """Give a table of the subgroups the run's one verdict on each."""
    table = table.drop(columns="n_needed", errors="ignore")
    return table.assign(
        **{name: column for name, column in analysis.subgroups.items() if name in VERDICT_COLUMNS}
    )


def _strata(strata: StrataResult) -> dict[str, Any]:
    return {
        "agreement": strata.agreement,
        "conclusion": strata.conclusion,
        "table": strata.table.reset_index().to_dict("records"),
        "gaps": records(strata.gaps, "covariate"),
    }


def _assessment(analysis: TreeAnalysis) -> dict[str, Any] | None:
    if (assessment := analysis.assessment) is None:
        return None
    return {
        "subgroups": records(_with_verdicts(assessment.subgroups, analysis), "node"),
        "splits": records(assessment.splits, "node"),
        "covariates": records(assessment.covariates, "covariate"),
        "validation": records(assessment.validation, "limits"),
        "serves_better": assessment.serves_better,
        "better_in": assessment.better_in,
        "conclusion": assessment.conclusion,
        "notes": assessment.notes,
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
    if isinstance(value, Margin):
        return asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item, terms) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, terms) for item in value]
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
