"""``coat-sklearn fit``."""

import argparse
from dataclasses import replace
from typing import Any

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cli import study_flags, tree_flags
from coat_sklearn._cli.flags import flag_of
from coat_sklearn._cli.outputs import check_outputs
from coat_sklearn._cli.printing import deliver
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._findings.analyse import analyse_study, analyse_tree
from coat_sklearn._findings.analysis import (
    Analysis,
    Source,
)
from coat_sklearn._fitted.placed import place_fitted_rows
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import Study


def run(arguments: argparse.Namespace) -> str:
    """Fit the tree, write the files, and give the text to print."""
    reporting = study_flags.read_reporting(arguments, arguments.scale)
    tree = tree_flags.build_tree(arguments, reporting.margin)
    outputs = check_outputs(arguments, arguments.file)
    study = study_flags.load_study(arguments, covariates=arguments.covariates)
    if study.X.columns.empty and not tree.include_mean:
        analysis = _without_tree(study, arguments, reporting)
    elif arguments.limits == "quantile":
        remedy = "pass --covariates with no name after it"
        if len(study.methods) > 1:
            remedy = f"name one device with --m1, and {remedy}"
        raise UsageError(f"--limits quantile is for the plain analysis, without a tree; {remedy}")
    else:
        analysis = analyse(
            Source.of(study), tree, reporting, study_flags.read_cuts(arguments, study)
        )
    contents = {"save_tree": tree.to_json().encode()} if "save_tree" in outputs else {}
    return deliver(analysis, outputs, arguments, contents)


def analyse(
    source: Source, tree: BaseAgreementTree, reporting: Reporting, cuts: Any = None
) -> Analysis:
    """Fit the tree, and analyse the study as a whole and by subgroup."""
    study = source.study
    assert study is not None
    with in_command_terms(study) as raised:
        tree.fit(study.X, study.y, subject=study.subject)
        placed = place_fitted_rows(tree.fit_, study.X, study.y, None, study.subject)
        analysis = analyse_tree(source, placed, reporting, cuts)
    return replace(analysis, warnings=raised)


def _without_tree(study: Study, arguments: argparse.Namespace, reporting: Reporting) -> Analysis:
    if arguments.cuts:
        raise UsageError(
            "--cuts divides covariates, and there is none; name some with --covariates"
        )
    for name in "labels", "save_tree":
        if getattr(arguments, name):
            raise UsageError(
                f"{flag_of(name)} needs a tree, but there is no covariate to split on; name some "
                f"with --covariates, or pass --include-mean"
            )
    with in_command_terms(study) as raised:
        data = study_flags.observations(study, arguments)
        analysis = analyse_study(Source.of(study), data, reporting, arguments.limits)
    return replace(analysis, warnings=raised)
