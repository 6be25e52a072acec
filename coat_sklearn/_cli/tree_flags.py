"""Flags become an estimator."""

import argparse
from collections.abc import Collection
from typing import Any

from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._cli.flags import RESAMPLING, TREE_PARAMETERS, flag_of
from coat_sklearn._cli.study_flags import given, has_subjects
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.ctree import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement
from coat_sklearn._estimators.margin import MarginAgreement
from coat_sklearn._estimators.mob import MOBAgreement
from coat_sklearn._estimators.parameters import read_settings
from coat_sklearn._estimators.rank_scan import RankScanAgreement
from coat_sklearn._fitted.settings import acting_parameters
from coat_sklearn._inputs.messages import UsageError

ESTIMATORS: dict[str, type[BaseAgreementTree]] = {
    "ctreetrafo": CTreeTrafoAgreement,
    "disttree": DistTreeAgreement,
    "mob": MOBAgreement,
    "ctreebaseline": CTreeBaseline,
    "rankscan": RankScanAgreement,
    "margin": MarginAgreement,
}


def build_tree(arguments: argparse.Namespace, margin: AnyMargin | None) -> BaseAgreementTree:
    """Make the estimator, and refuse every flag that would not act on it."""
    chosen = given(arguments, [*TREE_PARAMETERS, *RESAMPLING, "scale", "replicates", "limits"])
    if chosen["limits"] != "regression":  # quantile limits are for the plain analysis alone
        del chosen["limits"]
    if chosen.get("replicates") == "paired":
        del chosen["replicates"]
    if arguments.estimator == "margin":
        chosen["margin"] = margin
    for name in chosen:
        if arguments.estimator not in (owners := _owners(name)):
            raise UsageError(
                f"--estimator {arguments.estimator} has no {flag_of(name)}; "
                f"that flag is for {', '.join(owners)}"
            )
    tree = ESTIMATORS[arguments.estimator](**chosen)
    refuse_idle_resampling(tree.get_params(), chosen, has_subjects(arguments))
    with in_command_terms():
        read_settings(tree)
    return tree


def _owners(parameter: str) -> list[str]:
    return [name for name, estimator in ESTIMATORS.items() if parameter in estimator().get_params()]


def refuse_idle_resampling(settings: dict[str, Any], given: Collection[str], flips: bool) -> None:
    """Refuse the flags of the permutations if none are drawn."""
    for name in RESAMPLING[1:]:
        if name in given and name not in acting_parameters(settings, flips):
            raise UsageError(f"{flag_of(name)} needs --pvalue-method permutation")
