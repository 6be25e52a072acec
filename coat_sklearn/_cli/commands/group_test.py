"""``coat-sklearn test``."""

import argparse
import inspect
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.group_test import bland_altman_test
from coat_sklearn._cautions.check_data import plain_cautions
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cli import study_flags
from coat_sklearn._cli.flags import RESAMPLING
from coat_sklearn._cli.outputs import check_outputs, write_outputs
from coat_sklearn._cli.printing import (
    caution_blocks,
    caution_records,
    device_records,
    records,
    to_json,
)
from coat_sklearn._cli.study_flags import has_subjects
from coat_sklearn._cli.terms import CommandTerms, in_command_terms
from coat_sklearn._cli.tree_flags import (
    refuse_idle_resampling,
)
from coat_sklearn._findings.account import account_blocks, account_record, file_settings, versions
from coat_sklearn._findings.devices import Devices
from coat_sklearn._fitted.settings import acting_parameters
from coat_sklearn._inputs.messages import quote
from coat_sklearn._results.formatting import blocks_as_text
from coat_sklearn.io import Study
from coat_sklearn.plot._groups import draw_test
from coat_sklearn.report._markup import image_file

_DEFAULTS = {
    name: inspect.signature(bland_altman_test).parameters[name].default
    for name in ("alpha", "correction", *RESAMPLING, "replicates", "limits")
}


def run(arguments: argparse.Namespace) -> str:
    """Run the test, write the figure, and give the text to print."""
    settings = _read_settings(arguments)
    outputs = check_outputs(arguments, arguments.file)
    study = study_flags.load_study(arguments, covariates=(), group=arguments.group)
    reporting, limits = study_flags.read_reporting(arguments, arguments.scale), arguments.limits
    with in_command_terms(study) as raised:
        result = bland_altman_test(*study.pair, study.group, subject=study.subject, **settings)
        data = study_flags.observations(study, arguments)
        groups = pd.DataFrame({str(result.groups.index.name): study.group})
        codes, labels = data.groups(study.group, "group")
        members = {f"group {quote(label)}": codes == i for i, label in enumerate(labels)}
        cautions = plain_cautions(data, groups, Run(reporting, limits, members), study.identifiers)
        # Groups that are the devices have their own rows already.
        by_device = study.device is not None and study.device.equals(study.group)
        devices = Devices(None if by_device else study, data, reporting, limits)
        devices.withhold_in(result.groups, [np.flatnonzero(codes == i) for i in range(len(labels))])
        images = {}
        for path in outputs.values():
            from matplotlib.figure import Figure  # slow to import, and few runs draw

            figure = draw_test(
                result, data, codes, reporting, limits, arguments.x_axis, Figure(), True
            )
            images[path] = image_file(figure, path.suffix)
    written = write_outputs(images)
    if arguments.json:
        record = _record(result, study, settings, raised) | device_records(devices)
        return to_json(
            {"cautions": caution_records(study, cautions), **record}, CommandTerms(study)
        )
    blocks = [
        *caution_blocks([*(c.message for c in cautions), *raised]),
        *account_blocks(study, study.name),
        *result.blocks(),
        *devices.blocks(result.groups),
        *written,
    ]
    return blocks_as_text(blocks, CommandTerms(study))


def _read_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    given = study_flags.given(arguments, _DEFAULTS)
    refuse_idle_resampling(_DEFAULTS | given, given, has_subjects(arguments))
    settings = acting_parameters(_DEFAULTS | given, has_subjects(arguments))
    if arguments.subject is None and arguments.replicates is None:
        del settings["replicates"]
    return settings | study_flags.read_reporting(arguments, arguments.scale)._asdict()


def _record(
    result: BlandAltmanTestResult, study: Study, settings: dict[str, Any], raised: list[str]
) -> dict[str, Any]:
    return {
        "direction": result.direction,
        "group": result.groups.index.name,
        "groups": records(result.groups, "group"),
        "tests": records(result.to_frame(), "test"),
        "conclusion": result.conclusion,
        **account_record(study, [*raised, *result.groups.attrs["notes"]]),
        "settings": settings | file_settings(study),
        "versions": versions(),
    }
