"""The parameters of permutation p-values."""

from typing import Any

from coat_sklearn._inputs.parameters import check_choice, check_count, check_seed, draw_seed
from coat_sklearn.strategies import Resampling


def read_resampling(pvalue_method: str, n_resamples: int, random_state: Any) -> Resampling | None:
    """Give the permutations to draw, or None for asymptotic p-values."""
    check_choice("pvalue_method", pvalue_method, ("asymptotic", "permutation"))
    if pvalue_method == "permutation":
        return read_permutations(n_resamples, random_state)
    check_count("n_resamples", n_resamples, 1)
    check_seed(random_state)
    return None


def read_permutations(n_resamples: int, random_state: Any) -> Resampling:
    """Check the number of permutations, and fix their seed."""
    check_count("n_resamples", n_resamples, 1)
    return Resampling(int(n_resamples), draw_seed(random_state))
