"""``coat-sklearn test``."""

import argparse
import inspect
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._analyses.bands import read_cuts, strata_of
from coat_sklearn._analyses.group_test import bland_altman_test
from coat_sklearn._analyses.groups import read_grouped
from coat_sklearn._cli import study_flags
from coat_sklearn._cli.flags import RESAMPLING
from coat_sklearn._cli.outputs import check_outputs, write_outputs
from coat_sklearn._cli.printing import (
    caution_blocks,
    caution_records,
    device_records,
    error_blocks,
    records,
    to_json,
)
from coat_sklearn._cli.study_flags import has_subjects
from coat_sklearn._cli.terms import CommandTerms, in_command_terms
from coat_sklearn._cli.tree_flags import (
    refuse_idle_resampling,
)
from coat_sklearn._findings.account import account_blocks, account_record, versions
from coat_sklearn._findings.analyse import analyse_groups
from coat_sklearn._findings.analysis import GroupAnalysis, Source
from coat_sklearn._fitted.covariates import read_covariates, read_table
from coat_sklearn._fitted.settings import acting_parameters
from coat_sklearn._inputs.messages import Message, Rows, UsageError, in_words, quote
from coat_sklearn._inputs.observations import Conventions, Observations
from coat_sklearn._results.formatting import blocks_as_text
from coat_sklearn.io import Study
from coat_sklearn.report._figure import figure_of
from coat_sklearn.report._markup import image_file
from coat_sklearn.report._page import report_html

_DEFAULTS = {
    name: inspect.signature(bland_altman_test).parameters[name].default
    for name in ("alpha", "correction", *RESAMPLING, "replicates", "limits")
}


def run(arguments: argparse.Namespace) -> str:
    """Run the test, write the files, and give the text to print."""
    settings = _read_settings(arguments)
    outputs = check_outputs(arguments, arguments.file)
    reporting = study_flags.read_reporting(arguments, arguments.scale)
    if arguments.cuts:
        study = study_flags.load_study(arguments, covariates=[arguments.group])
    else:
        study = study_flags.load_study(arguments, covariates=(), group=arguments.group)
    terms, contents = CommandTerms(study), {}
    with in_command_terms(study) as raised:
        data, group = study_flags.observations(study, arguments), study.group
        if cuts := study_flags.read_cuts(arguments, study):
            data, group = _in_bands(study, data, cuts)
            settings["cuts"] = cuts
        analysis = analyse_groups(Source.of(study), data, group, reporting, settings)
    analysis = replace(analysis, warnings=raised)
    with in_command_terms(study):
        if path := outputs.get("plot"):
            contents[path] = image_file(figure_of(analysis, arguments.x_axis), path.suffix)
        if path := outputs.get("report"):
            contents[path] = report_html(analysis, terms, arguments.x_axis)
    written = write_outputs(contents)
    if arguments.json:
        return to_json(_record(analysis, study), terms)
    measures = analysis.measures(False)
    blocks = [
        *caution_blocks(analysis.caution_messages()),
        *account_blocks(study, study.name),
        *analysis.test.blocks(),
        *([] if measures is None else error_blocks(measures)),
        *analysis.devices.blocks(analysis.test.groups),
        *analysis.notes,
        *written,
    ]
    return blocks_as_text(blocks, terms)


def _in_bands(
    study: Study, data: Observations, cuts: dict[str, list[str]]
) -> tuple[Observations, pd.Series]:
    """Give the rows that have a value of the group's column, and each row's band."""
    [feature, *_], [values, *_] = read_covariates(read_table(study.X, 0), data, "from_dtype", None)
    strata = strata_of(feature, values, data, read_cuts(cuts, [feature])[feature.name])
    codes, missing = np.full(data.n_rows, -1), np.isnan(values)
    codes[data.positions[~missing]] = strata.codes[~missing]
    names = strata.names[: len(cuts[feature.name]) + 1]
    if empty := [name for i, name in enumerate(names) if i not in codes]:
        raise UsageError(f"--cuts leave no row where {in_words(empty, 'or')}; drop that cut")
    bands = pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), name=feature.name)
    if missing.any():
        omitted = Rows(np.unique(data.positions[missing]))
        warnings.warn(
            Message(f"Omitted for a missing {quote(feature.name)}: ", omitted, "."), stacklevel=1
        )
        conventions = Conventions(
            data.readings.comparison.scale, "omit", data.replicates or "paired"
        )
        data = read_grouped(*study.pair, conventions, study.subject, bands)
    return data, bands


def _read_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    given = study_flags.given(arguments, _DEFAULTS)
    refuse_idle_resampling(_DEFAULTS | given, given, has_subjects(arguments))
    settings = acting_parameters(_DEFAULTS | given, has_subjects(arguments))
    if arguments.subject is None and arguments.replicates is None:
        del settings["replicates"]
    return settings


def _record(analysis: GroupAnalysis, study: Study) -> dict[str, Any]:
    result, measures = analysis.test, analysis.measures(True)
    return {
        "cautions": caution_records(study, analysis.cautions),
        "direction": result.direction,
        "group": result.groups.index.name,
        "groups": records(result.groups, "group"),
        "measures": [] if measures is None else records(measures, "group"),
        "tests": records(result.to_frame(), "test"),
        "conclusion": result.conclusion,
        **account_record(
            study, [*analysis.warnings, *result.groups.attrs["notes"], *analysis.notes]
        ),
        "settings": analysis.settings,
        "versions": versions(),
        **device_records(analysis.devices),
    }
