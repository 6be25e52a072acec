"""The flags that choose an estimator, its parameters and its p-values."""

import argparse
from collections.abc import Collection
from typing import Any

from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._cli.study_flags import given, has_subjects
from coat_sklearn._cli.terms import flag_of, in_command_terms
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.ctree import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement
from coat_sklearn._estimators.margin import MarginAgreement
from coat_sklearn._estimators.mob import MOBAgreement
from coat_sklearn._estimators.parameters import read_settings
from coat_sklearn._estimators.rank_scan import RankScanAgreement
from coat_sklearn._fitted.settings import acting_parameters
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.strategies._statistics.tails import CORRECTIONS

ESTIMATORS: dict[str, type[BaseAgreementTree]] = {
    "ctreetrafo": CTreeTrafoAgreement,
    "disttree": DistTreeAgreement,
    "mob": MOBAgreement,
    "ctreebaseline": CTreeBaseline,
    "rankscan": RankScanAgreement,
    "margin": MarginAgreement,
}

_SHARE = {"type": float, "metavar": "SHARE"}
_COUNT = {"type": int, "metavar": "N"}
_PARAMETERS: dict[str, tuple[dict[str, Any], str]] = {
    "include_mean": (
        {"action": "store_const", "const": True},
        'offer the mean of the two methods as a covariate named "mean"',
    ),
    "alpha": ({"type": float, "metavar": "P"}, "split where the adjusted p-value is below it"),
    "correction": ({"choices": CORRECTIONS}, "adjustment of p-values across covariates"),
    "min_samples_leaf": (_COUNT, "least size of a subgroup, in pairs or subjects"),
    "min_samples_split": (_COUNT, "least size of a tested node (default: 2.5 x leaf; mob 2 x)"),
    "max_depth": (_COUNT, "most splits on any path (default: no limit)"),
    "max_leaf_nodes": (_COUNT, "most subgroups; keeps the best splits (default: no limit)"),
    "target": ({"choices": ("both", "bias", "spread")}, "what is tested and split on"),
    "statistic": ({"choices": ("quadratic", "maximum")}, "form of the test statistic"),
    "min_child_fraction": (_SHARE, "least share of its parent in a child"),
    "trim": (_SHARE, "share left out at each end of the scan for a change"),
}
_OF_PERMUTATIONS = ("n_resamples", "random_state")
RESAMPLING = ("pvalue_method", *_OF_PERMUTATIONS)


def add_tree_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Their defaults stay with the estimators."""
    group = parser.add_argument_group("the tree")
    group.add_argument(
        "--estimator",
        type=_short_name,
        choices=list(ESTIMATORS),
        default="ctreetrafo",
        help="ctreetrafo (the default) and disttree test bias and spread; mob is more powerful, "
        "but wants permutation p-values in small or heavy-tailed samples; ctreebaseline sees "
        "bias only; rankscan resists outliers and always resamples; margin finds where pairs miss "
        "the margin. The last two are not peer reviewed",
    )
    for name, (options, meaning) in _PARAMETERS.items():
        group.add_argument(flag_of(name), **options, help=meaning + _default_and_owners(name))
    group.add_argument(
        "--include-pair-mean",
        dest="include_mean",
        action="store_const",
        const="pair",
        help="with --subject: offer each pair's own mean, where --include-mean offers the "
        "subject's",
    )
    add_resampling_arguments(group, CTreeTrafoAgreement().get_params())


def build_tree(arguments: argparse.Namespace, margin: AnyMargin | None) -> BaseAgreementTree:
    """Make the estimator, and refuse every flag that would not act on it."""
    chosen = given(arguments, [*_PARAMETERS, *RESAMPLING, "scale", "replicates", "limits"])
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


def _short_name(name: str) -> str:
    """Let "rank-scan" and "RankScanAgreement" stand for "rankscan"."""
    return name.lower().replace("-", "").replace("_", "").removesuffix("agreement")


def _owners(parameter: str) -> list[str]:
    return [name for name, estimator in ESTIMATORS.items() if parameter in estimator().get_params()]


def _default_and_owners(parameter: str) -> str:
    owners = _owners(parameter)
    default = ESTIMATORS[owners[0]]().get_params()[parameter]
    only = "" if len(owners) == len(ESTIMATORS) else f"; for {', '.join(owners)}"
    return f" (default: {default}{only})" if default else ""


def add_resampling_arguments(group: Any, defaults: dict[str, Any]) -> None:
    """Declare the flags in a group of a parser."""
    group.add_argument(
        "--pvalue-method",
        choices=("asymptotic", "permutation"),
        help="permutation p-values hold their level in any sample (default: asymptotic)",
    )
    for name, meaning in zip(_OF_PERMUTATIONS, ("number", "seed"), strict=True):
        help_text = f"{meaning} of the permutations or sign flips (default: {defaults[name]})"
        group.add_argument(flag_of(name), type=int, metavar="N", help=help_text)


def refuse_idle_resampling(settings: dict[str, Any], given: Collection[str], flips: bool) -> None:
    """Refuse the flags of the permutations if none are drawn."""
    for name in _OF_PERMUTATIONS:
        if name in given and name not in acting_parameters(settings, flips):
            raise UsageError(f"{flag_of(name)} needs --pvalue-method permutation")
