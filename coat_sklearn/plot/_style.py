"""Colours of Okabe and Ito. Marks that differ in colour also differ in shape."""

from typing import Any

from coat_sklearn.plot._text import INK

BIAS: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 1.1, "zorder": 3}
LIMIT: dict[str, Any] = {"color": INK, "linestyle": (0, (5, 2.5)), "linewidth": 0.9, "zorder": 3}
MARGIN: dict[str, Any] = {"color": "#D55E00", "linestyle": ":", "linewidth": 1.5, "zorder": 3}
TREND: dict[str, Any] = {"color": "#882255", "linestyle": "-.", "linewidth": 1.3, "zorder": 3}
ZERO: dict[str, Any] = {"color": "#999999", "linestyle": "-", "linewidth": 0.5, "zorder": 1}
BAND: dict[str, Any] = {"facecolor": "black", "alpha": 0.12, "linewidth": 0, "zorder": 2.5}
BAR: dict[str, Any] = BAND | {"alpha": 0.27}
ARROW: dict[str, Any] = {"color": INK, "linewidth": 0.6, "markersize": 4.5, "zorder": 3}
FAILS = "#B03A00"
OWN_AXIS, OWN_PANEL = "#882255", "#FFF8E5"
BRANCH: dict[str, Any] = {"color": "#555555", "linestyle": "-", "linewidth": 0.8, "zorder": 1}

# The counts share no factor, so the pairs of colour and marker do not soon repeat.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
_MARKERS = "o^sDvPX*<>"
_MOST_VECTOR_POINTS = 5000


def point_style(n_points: int, group: int = 0) -> dict[str, Any]:
    """Style a group's points in a figure of `n_points`. A lone outlier always stays visible."""
    crowded = n_points > _MOST_VECTOR_POINTS
    return {
        "linestyle": "none",
        "marker": _MARKERS[group % len(_MARKERS)],
        "color": _COLOURS[group % len(_COLOURS)],
        "markersize": 2 if crowded else 3.3 if n_points > 200 else 4.3,
        "markeredgewidth": 0,
        "alpha": 0.5 if crowded else 0.7,
        "rasterized": crowded,
        "zorder": 2,
    }
