"""When two results count as equal.

Results that are equal on paper differ in their last digits, and differently for each
row order and unit. A choice between them must not hang on that.
"""

from typing import TypeVar

from coat_sklearn._typing import FloatArray

Numbers = TypeVar("Numbers", float, FloatArray)


def slack(value: Numbers) -> Numbers:
    """Give the distance within which a result equals `value`."""
    return 1e-9 * (1 + abs(value))


def first_best(gains: FloatArray) -> int:
    """Give the position of the first gain that equals the highest."""
    best = float(gains[gains.argmax()])
    return int((gains >= best - slack(best)).argmax())
