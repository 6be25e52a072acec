"""Array types shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[Any]  # float64; NumPy types too many of its results otherwise
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
