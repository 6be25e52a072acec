"""Checks of single parameters. Each error names the parameter and what it accepts."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from coat_sklearn._inputs.columns import is_number
from coat_sklearn._inputs.messages import Either, Parameter, value_error


def is_finite_number(value: Any) -> bool:
    """Tell a finite number from all else, True and False too."""
    return is_number(value) and not isinstance(value, bool | np.bool_) and math.isfinite(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of a few words."""
    if not (isinstance(value, str) and value in choices):
        options = ", ".join(map(repr, choices))
        raise value_error(Parameter(name), f" must be one of {options}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise value_error(Parameter(name), f" must be True or False; got {value!r}.")


def check_count(name: str, value: Any, least: int, *, optional: bool = False) -> None:
    """Require a whole number of at least `least`, or None where `optional`."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < least:
        also = Either(" or None" if optional else "")
        wanted = f" must be an integer of at least {least}"
        raise value_error(Parameter(name), wanted, also, f"; got {value!r}.")


def check_share(name: str, value: Any, high: float = 1, ends: str = "()") -> None:
    """Require a number from 0 to `high`; square brackets in `ends` admit that end."""
    if isinstance(value, float | Real) and not isinstance(value, bool):
        share: Any = value
        if 0 < share < high or (share == 0 and "[" in ends) or (share == high and "]" in ends):
            return
    raise value_error(
        Parameter(name), f" must be a number in {ends[0]}0, {high}{ends[1]}; got {value!r}."
    )


def check_seed(random_state: Any) -> None:
    """Require something that `draw_seed` understands."""
    if not isinstance(random_state, np.random.Generator | np.random.RandomState):
        check_count("random_state", random_state, 0, optional=True)


def draw_seed(random_state: Any) -> int:
    """Reduce an integer, a NumPy generator or None (fresh entropy) to one integer seed."""
    check_seed(random_state)
    if isinstance(random_state, Integral):
        return int(random_state)
    source = np.random.default_rng() if random_state is None else random_state
    return int.from_bytes(source.bytes(8), "little")
