"""``coat-sklearn apply``."""

import argparse
import warnings

from coat_sklearn._cli.labelled_rows import labelled_csv
from coat_sklearn._cli.outputs import check_outputs, write_outputs
from coat_sklearn._cli.printing import caution_blocks, to_json
from coat_sklearn._cli.saved_tree import load_new_study, load_tree
from coat_sklearn._cli.terms import CommandTerms, collected_warnings, in_command_terms
from coat_sklearn._findings.account import account_blocks, account_record
from coat_sklearn._fitted.held_out import means_for_limits, row_table
from coat_sklearn._fitted.placed import place_rows
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn._results.formatting import blocks_as_text
from coat_sklearn.io._like import splits_on_device


def run(arguments: argparse.Namespace) -> str:
    """Place the rows, and give them as CSV or JSON, unless they go to a file."""
    model = load_tree(arguments.tree)
    outputs = check_outputs(arguments, arguments.file, arguments.tree)
    tree = model.tree_
    needs_readings = tree.splits_on_mean or tree.limits == "regression" or splits_on_device(tree)
    with collected_warnings() as cautions:
        study = load_new_study(arguments, model, needs_readings)
    needs_subjects = tree.splits_on_mean and tree.replicates and tree.mean_of == "subject"
    if needs_subjects and study.subject is None:
        raise UsageError("The tree splits on each subject's mean reading; pass --subject")
    with in_command_terms(study) as later:
        if needs_readings:
            placed = place_rows(model.fit_, study.X, study.y, subject=study.subject)
            order = placed.data.positions.argsort()
            means = means_for_limits(tree, placed.data, order)
            results = row_table(tree, placed.leaves[order], means, arguments.coverage)
        else:
            results = row_table(tree, model.apply(study.X), None, arguments.coverage)
    cautions += later
    terms, content = CommandTerms(study), labelled_csv(study, results)
    written = write_outputs(dict.fromkeys(outputs.values(), content))
    if arguments.json:
        results.insert(0, "row", study.source.index[study.sources[:, 0]])
        if study.device is not None:
            results.insert(1, "method", study.device.astype(str))
        record = {"direction": tree.comparison.direction, "rows": results.to_dict("records")}
        return to_json(record | account_record(study, cautions), terms)
    if written:
        return blocks_as_text(
            [*caution_blocks(cautions), *account_blocks(study, study.name), *written], terms
        )
    for message in *cautions, *study.notes:  # standard output holds the table alone
        warnings.warn(terms.render(message), stacklevel=1)
    return content.decode("utf-8-sig").replace("\r\n", "\n").rstrip("\n")
