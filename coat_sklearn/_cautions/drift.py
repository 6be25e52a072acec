"""How large a drift of the bias is, and whether it changes the answer."""

from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.resistant import centre_and_sd
from coat_sklearn._agreement.verdict import AGREES, DISAGREES
from coat_sklearn._cautions.dependence import units_in_order
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cautions.screening import Screen
from coat_sklearn._typing import IntArray

_FIFTHS = "first", "second", "third", "fourth", "last"
_LEAST_CHANGE = 0.4  # SDs
_WIDENING = 1.25  # of the limits, from which a drift matters


class Drift(NamedTuple):
    """The `change` of the bias between the fifths of the units that differ most."""

    change: float
    early: str
    late: str
    matters: bool


def measure_drift(screen: Screen, run: Run, errors: IntArray) -> Drift | None:
    """Measure a drift that was found, without the rows of gross `errors`; None if it is slight.

    It matters if it widens the limits by a quarter, or if the verdicts on the whole study and on
    those two fifths contradict each other.
    """
    data = screen.data
    fifths = list(map(np.sort, np.array_split(units_in_order(screen)[0], len(_FIFTHS))))
    if data.subjects is not None:
        fifths = list(map(data.subjects.rows_of, fifths))
    biases = [centre_and_sd(screen.differences[rows], 0)[0] for rows in fifths]
    early, late = sorted([int(np.argmin(biases)), int(np.argmax(biases))])
    change = biases[late] - biases[early]
    deviations = screen.deviations(screen.leaves, errors)
    steady = np.concatenate([deviations[rows] - deviations[rows].mean() for rows in fifths])
    verdicts = set(map(run.verdict, [data, data.take(fifths[early]), data.take(fifths[late])]))
    matters = deviations.std() >= _WIDENING * steady.std() or {AGREES, DISAGREES} <= verdicts
    if not matters and abs(change) < _LEAST_CHANGE * np.delete(screen.differences, errors).std():
        return None
    return Drift(change, _FIFTHS[early], _FIFTHS[late], bool(matters))
