"""The flags of permutation p-values."""

from collections.abc import Collection
from typing import Any

from coat_sklearn._cli.translation import flag_of
from coat_sklearn._inputs.messages import UsageError

_OF_PERMUTATIONS = ("n_resamples", "random_state")
RESAMPLING = ("pvalue_method", *_OF_PERMUTATIONS)


def add_resampling_arguments(group: Any, defaults: dict[str, Any]) -> None:
    """Declare the flags in a group of a parser."""
    group.add_argument(
        "--pvalue-method",
        choices=("asymptotic", "permutation"),
        help="permutation p-values hold their level in any sample (default: asymptotic)",
    )
    for name, meaning in zip(_OF_PERMUTATIONS, ("number", "seed"), strict=True):
        help_text = f"{meaning} of the permutations (default: {defaults[name]})"
        group.add_argument(flag_of(name), type=int, metavar="N", help=help_text)


def drop_idle_resampling(settings: dict[str, Any], given: Collection[str] = ()) -> dict[str, Any]:
    """Leave out the permutations' settings if none are drawn, and refuse those in `given`."""
    if settings.get("pvalue_method") != "asymptotic":
        return settings
    for name in _OF_PERMUTATIONS:
        if name in given:
            raise UsageError(f"{flag_of(name)} needs --pvalue-method permutation")
    return {name: value for name, value in settings.items() if name not in _OF_PERMUTATIONS}
