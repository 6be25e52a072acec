"""What one Bland-Altman panel holds: points, lines, bands and the lines' values."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from coat_sklearn._agreement.formatting import format_count
from coat_sklearn._agreement.limits import Interval
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, with_minus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row: TypeAlias = Mapping[str, Any]
_NAMES = {"loa_lower": "lower", "bias": "bias", "loa_upper": "upper"}


def describe_size(row: Row) -> str:
    """Write the number of pairs, or of subjects and what was measured on them."""
    n = format_count(row["n"])
    if "n_m1" in row:
        return f"{n} subjects\n{format_count(row['n_m1'])} + {format_count(row['n_m2'])} readings"
    return f"{n} subjects\n{format_count(row['n_pairs'])} pairs" if "n_pairs" in row else f"n = {n}"


def line_labels(row: Row, write: Callable[[float], str]) -> dict[str, str]:
    """Label the lines from the bottom up. A single pair has no limits."""
    names = [name for name in _NAMES if math.isfinite(row[name])]
    return {name: f"{_NAMES[name]} {with_minus(write(row[name]))}" for name in names}


def draw_points(ax: "Axes", x: FloatArray, y: FloatArray, style: dict[str, Any]) -> None:
    """Draw every point. One line of markers is many times faster than a scatter."""
    ax.plot(x, y, gid="points", scalex=False, scaley=False, **style)


def draw_lines(ax: "Axes", row: Row, margin: Interval | None, reach: float = 1) -> None:
    """Draw the estimates and their bands over the share `reach` of the axes' width."""
    bottom, top = ax.get_ylim()
    if bottom < 0 < top:
        ax.axhline(0, xmax=reach, gid="zero", **_style.ZERO)
    for end in margin or ():
        ax.axhline(end, xmax=reach, gid="margin", **_style.MARGIN)
    for name in _NAMES:
        if math.isfinite(row[name]):
            style = _style.BIAS if name == "bias" else _style.LIMIT
            ax.axhline(row[name], xmax=reach, gid=name, **style)
        # An unbounded interval runs to the edge of the panel.
        low, high = np.clip([row[f"{name}_ci_lower"], row[f"{name}_ci_upper"]], bottom, top)
        if low < high:
            ax.axhspan(low, high, xmax=reach, gid=f"{name}_ci", **_style.BAND)


def label_lines(
    ax: "Axes", row: Row, labels: dict[str, str], height: float, reach: float = 1
) -> None:
    """Write each line's value at its end, moved aside where lines are close."""
    bottom, top = ax.get_ylim()
    wanted = np.array([height * (row[name] - bottom) / (top - bottom) for name in labels])
    for (name, label), shift in zip(labels.items(), _spread(wanted, height) - wanted, strict=True):
        ax.annotate(
            label,
            (reach, row[name]),
            xycoords=("axes fraction", "data"),
            xytext=(PAD, shift),
            textcoords="offset points",
            va="center",
            gid=f"{name}_label",
            **PLAIN,
        )


def _spread(wanted: FloatArray, height: float) -> FloatArray:
    """Give the nearest rising positions that are a line apart, and inside the height."""
    from scipy.optimize import isotonic_regression

    steps = LINE_HEIGHT * (np.arange(len(wanted)) + 0.5)
    room = height - LINE_HEIGHT * len(wanted)
    return np.clip(isotonic_regression(wanted - steps).x, 0, room) + steps
