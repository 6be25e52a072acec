"""``coat-sklearn fit``."""

import argparse

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cli import study_flags, tree_flags
from coat_sklearn._cli.file_flags import add_file_arguments
from coat_sklearn._cli.outputs import add_output_arguments, check_outputs
from coat_sklearn._cli.printing import deliver
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._inputs.messages import UsageError, listing
from coat_sklearn.io import Study
from coat_sklearn.report._analysis import Analysis

SUMMARY = "Find the subgroups in which two methods agree differently."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE --m1 COL --m2 COL [--covariates COL ...] [options]"
    study_flags.add_study_arguments(parser).add_argument(
        "--covariates",
        nargs="*",
        action="extend",
        metavar="COL",
        help="columns to split on (default: all others but identifiers); "
        "name none to split on --include-mean alone",
    )
    add_output_arguments(parser, "report", "plot", "labels", "save_tree")
    study_flags.add_reporting_arguments(parser)
    tree_flags.add_tree_arguments(parser)
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> str:
    """Fit the tree, write the files, and give the text to print."""
    tree = tree_flags.build_tree(arguments)
    reporting = study_flags.read_reporting(arguments)
    outputs = check_outputs(arguments, arguments.file)
    study = study_flags.load_study(arguments, covariates=arguments.covariates)
    analysis = analyse(study, tree, reporting, arguments.file.name)
    return deliver(study, analysis, outputs, as_json=arguments.json)


def analyse(
    study: Study,
    tree: BaseAgreementTree,
    reporting: Reporting,
    origin: str,
    simulated: bool = False,
) -> Analysis:
    """Fit the tree, and analyse the study as a whole and by subgroup."""
    if study.X.columns.empty and not tree.include_mean:
        passed_over = f" (left out: {listing(list(study.left_out))})" if study.left_out else ""
        raise UsageError(
            f"There is no covariate to split on{passed_over}; name some with --covariates, "
            "or pass --include-mean"
        )
    _, coverage, confidence, margin = reporting
    with in_command_terms(study) as warned:
        tree.fit(study.X, study.y, subject=study.subject)
        analysis = Analysis(
            tree,
            study.X,
            study.y,
            subject=study.subject,
            coverage=coverage,
            confidence=confidence,
            margin=margin,
            study=study,
            origin=origin,
            simulated=simulated,
        )
    analysis.warned += warned
    return analysis
