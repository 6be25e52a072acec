"""``coat-sklearn confirm``."""

import argparse

from coat_sklearn._cautions.check_data import examine_rows
from coat_sklearn._cautions.mixed import mixed_cautions, mixed_notes
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cli import study_flags
from coat_sklearn._cli.printing import (
    caution_blocks,
    caution_records,
    device_records,
    records,
    to_json,
)
from coat_sklearn._cli.saved_tree import load_new_study, load_tree
from coat_sklearn._cli.terms import CommandTerms, collected_warnings, in_command_terms
from coat_sklearn._findings.account import (
    account_blocks,
    account_record,
    file_settings,
    reporting_settings,
    versions,
)
from coat_sklearn._findings.devices import Devices
from coat_sklearn._fitted.held_out import confirmation_table
from coat_sklearn._fitted.placed import place_new_rows
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn._results.formatting import blocks_as_text
from coat_sklearn._results.table import component_tables, readable_blocks
from coat_sklearn._tree.rules import path_rules

_SAME_DATA = (
    "These are the rows that the tree was fitted on, so they confirm nothing. Pass new data."
)


def run(arguments: argparse.Namespace) -> str:
    """Confirm the subgroups, and give the text to print."""
    model = load_tree(arguments.tree)
    _, coverage, confidence, margin = study_flags.read_reporting(
        arguments, model.tree_.comparison.scale
    )[:4]
    reporting = model.tree_.reporting(coverage, confidence, margin)
    with collected_warnings() as raised:
        study = load_new_study(arguments, model, with_readings=True)
    study_flags.check_percentages(arguments, study)
    with in_command_terms(study) as later:
        if model.tree_.replicates is not None and study.subject is None:
            raise UsageError("The tree was fitted with --subject, so confirm needs --subject too.")
        placed = place_new_rows(model.fit_, study.X, study.y, None, study.subject, "raise")
        table = confirmation_table(placed, reporting)
        data, limits = placed.data, placed.tree.limits
        members = {f"subgroup {leaf}": placed.leaves == leaf for leaf in placed.tree.leaves}
        run = Run(reporting, limits, members)
        X = study.X.dropna(axis=1, how="all")
        cautions, notes = examine_rows(data, X, run, study.identifiers)
        cautions += mixed_cautions(placed, None, reporting)
        table.attrs["notes"] += [*mixed_notes(placed, reporting), *notes]
        devices = Devices(study, data, reporting, limits)
        if placed.devices is None:  # no rule uses the device, so X lacks it
            devices.withhold_in(table, list(map(placed.rows_in, table.index)))
    raised += later
    if placed.is_data_of_fit():
        raised.append(_SAME_DATA)
    test, terms = table.test, CommandTerms(study)
    if arguments.json:
        record = {
            "cautions": caution_records(study, cautions),
            "direction": data.readings.comparison.direction,
            "subgroups": records(table, "node"),
            **device_records(devices),
            "tests": [] if test is None else records(test.to_frame(), "test"),
            "conclusion": None if test is None else test.conclusion,
            **account_record(study, [*raised, *table.attrs["notes"]]),
            "settings": reporting_settings(reporting) | file_settings(study),
            "versions": versions(),
        }
        return to_json(record, terms)
    rules = path_rules(placed.with_plain_rules(placed.tree))
    blocks = [
        *caution_blocks([*(c.message for c in cautions), *raised]),
        *account_blocks(study, study.name),
        *readable_blocks(
            table.assign(rule=[rules[i] for i in table.index]), data.readings.comparison
        ),
        *component_tables(table, data.readings.comparison),
        *([] if test is None else test.test_blocks()),
        *devices.blocks(table),
    ]
    return blocks_as_text(blocks, terms)
