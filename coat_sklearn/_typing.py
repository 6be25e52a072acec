"""Types shared by every layer."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:  # matplotlib is slow to import, and few runs draw
    Artist = Axes = Axis = Figure = Any

__all__ = ["Artist", "Axes", "Axis", "BoolArray", "Figure", "FloatArray", "IntArray"]

FloatArray = NDArray[Any]  # float64; NumPy types too many of its results otherwise
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
