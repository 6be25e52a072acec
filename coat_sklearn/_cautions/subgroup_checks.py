"""The checks of the assumptions, made within each subgroup."""

from collections.abc import Iterable

import numpy as np

from coat_sklearn._agreement.designs import TREE_LIMITS, design_of
from coat_sklearn._agreement.normality import CHECK_LEVEL
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._inputs.messages import Message, in_words, listing
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import other_scales
from coat_sklearn._results.checks import Check, Evidence, check_assumptions
from coat_sklearn._results.formatting import format_pvalue
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray


def limits_to_try(tree: Tree) -> tuple[str, ...]:
    """List the limits that this kind of tree can have."""
    return TREE_LIMITS if tree.margin is None else ()


def subgroup_checks(
    tree: Tree, data: Observations, leaves: IntArray
) -> dict[int, dict[str, Check]]:
    """Check each leaf's rows."""
    scales = other_scales(data.readings, data.replicates != "unpaired")  # of the whole study
    checks = {}
    for leaf in tree.leaves:
        own = data.take(np.flatnonzero(leaves == leaf))
        evidence = Evidence.of(design_of(own, tree.limits), own, limits_to_try(tree))
        checks[leaf] = check_assumptions(evidence._replace(scales=scales))
    return checks


def failed_checks(
    checks: dict[int, dict[str, Check]], cautions: Iterable[Caution], has_verdict: bool
) -> list[str]:
    """Word each check where it fails most clearly, allowing for the number of leaves.

    Checks of one leaf that end alike share a sentence, and a remedy is said once. So is
    what verdicts say of normality, and what a caution about far rows says.
    """
    claims: dict[tuple[int, str], list[str]] = {}
    has_far_rows = any(caution.kind in ("outlier", "heavy_tails") for caution in cautions)
    for name in next(iter(checks.values())):
        if name == "normality" and (has_verdict or has_far_rows):
            continue
        pvalues = {
            leaf: own[name].pvalue
            for leaf, own in checks.items()
            if not (has_far_rows and own[name].n_behind > 1)
        }
        if failed := [leaf for leaf, p in pvalues.items() if p < CHECK_LEVEL / len(checks)]:
            worst = min(failed, key=pvalues.__getitem__)
            check, details = checks[worst][name], format_pvalue(pvalues[worst])
            if others := [leaf for leaf in failed if leaf != worst]:
                details += f"; also in {listing(others)}"
            claim = f"{check.claim[0].lower()}{check.claim[1:]} ({details})"
            claims.setdefault((worst, check.ending), []).append(claim)
    sentences: list[str] = []
    said = set()
    for (leaf, ending), own in claims.items():
        where = "the whole study" if len(checks) == 1 else f"subgroup {leaf}"
        sentences.append(
            Message(f"Check of {where}: {in_words(own)}", "." if ending in said else ending)
        )
        said.add(ending)
    return sentences
