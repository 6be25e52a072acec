"""Typed access to stored data that may be damaged."""

import math
from typing import Any

_LARGEST = 1e300


class DamagedError(ValueError):
    """A stored tree is not what its format prescribes."""

    def __init__(self, fault: str) -> None:
        super().__init__(f"The stored tree is damaged: {fault}. Store it again, or refit it.")


def require(holds: object, fault: str) -> None:
    """Raise `DamagedError` unless a condition holds."""
    if not holds:
        raise DamagedError(fault)


def stored_number(value: float) -> float | str | None:
    """Write a float for strict JSON, which has no NaN or infinity."""
    if math.isfinite(value):
        return float(value)
    return None if math.isnan(value) else str(float(value))


class Fields:
    """The entries of one stored object, which error messages call `where`."""

    def __init__(self, data: Any, where: str) -> None:
        require(isinstance(data, dict), f"{where} is not an object")
        self._data, self.where = data, where

    def get(self, key: str, *types: type | None) -> Any:
        """Give an entry of one of the types; None among them admits null."""
        require(key in self._data, f"{self.where} lacks {key!r}")
        return self._typed(self._data[key], key, types)

    def items(self, key: str, *types: type) -> list[Any]:
        """Give a list whose items all have one of the types."""
        return [self._typed(item, key, types) for item in self.get(key, list)]

    def choice(self, key: str, choices: tuple[str | None, ...]) -> Any:
        """Give an entry that is one of a few words."""
        value = self.get(key, str, None)
        self.check(value in choices, key)
        return value

    def number(self, key: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
        """Give a number within bounds."""
        value = self.number_or_nan(key, low, high)
        self.check(not math.isnan(value), key)
        return value

    def number_or_nan(self, key: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
        """Give a number within bounds, or NaN for null."""
        return self._bounded(self.get(key, int, float, str, None), key, low, high)

    def sizes(self, key: str) -> tuple[float, ...]:
        """Give a list of numbers that are not negative, with NaN for null."""
        values = [self._typed(v, key, (int, float, None)) for v in self.get(key, list)]
        return tuple(self._bounded(value, key, 0, _LARGEST) for value in values)

    def numbers(self, key: str) -> tuple[float, ...]:
        """Give a list of finite numbers."""
        return tuple(
            self._bounded(v, key, -_LARGEST, _LARGEST) for v in self.items(key, int, float)
        )

    def child(self, key: str) -> "Fields | None":
        """Give a nested object, or None for null."""
        data = self.get(key, dict, None)
        return None if data is None else Fields(data, f"the {key} of {self.where}")

    def check(self, holds: object, key: str) -> None:
        """Blame an entry unless a condition holds."""
        require(holds, f"{key!r} of {self.where} is invalid")

    def _typed(self, value: Any, key: str, types: tuple[type | None, ...]) -> Any:
        self.check((None if value is None else type(value)) in types, key)
        return value

    def _bounded(self, value: Any, key: str, low: float, high: float) -> float:
        if value is None:
            return math.nan
        if isinstance(value, str):
            self.check(value in ("inf", "-inf"), key)
            value = float(value)
        self.check(low <= value <= high and (isinstance(value, float) or abs(value) < 1e308), key)
        return float(value)
