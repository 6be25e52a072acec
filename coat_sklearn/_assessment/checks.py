"""The checks of the assumptions, made within each subgroup."""

import numpy as np

from coat_sklearn._agreement.checks import Check, Evidence, check_assumptions
from coat_sklearn._agreement.designs import design_of
from coat_sklearn._inputs.messages import Message, listing
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray

_LEVEL = 0.05


def subgroup_checks(
    tree: Tree, data: Observations, leaves: IntArray
) -> dict[int, dict[str, Check]]:
    """Check each leaf's rows."""
    scales, checks = Evidence.of(design_of(data), data).scales, {}
    for leaf in tree.leaves:
        own = data.take(np.flatnonzero(leaves == leaf))
        # A scale must suit the whole study.
        checks[leaf] = check_assumptions(
            Evidence.of(design_of(own, tree.limits), own)._replace(scales=scales)
        )
    return checks


def failed_checks(checks: dict[int, dict[str, Check]]) -> list[str]:
    """Give one sentence for each check that fails somewhere, allowing for the number of leaves."""
    sentences: list[str] = []
    for name in next(iter(checks.values())):
        pvalues = {leaf: own[name].pvalue for leaf, own in checks.items()}
        if failed := [leaf for leaf, pvalue in pvalues.items() if pvalue < _LEVEL / len(checks)]:
            worst = min(failed, key=pvalues.__getitem__)
            others = [leaf for leaf in failed if leaf != worst]
            where = "all rows" if len(checks) == 1 else f"subgroup {worst}"
            where += f" (also failed in {listing(others)})" if others else ""
            sentences.append(Message(f"Check of {where}: ", checks[worst][name].sentence))
    return sentences
