"""Colours from the user's style. Marks that differ in colour also differ in shape."""

import math
from collections import UserDict
from typing import Any

import numpy as np

_OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_MARKERS = "o^sDvPX*<>"
_MOST_VECTOR_POINTS = 5000
INK, PAPER = 0.9, 0.0


class Style(UserDict[str, Any]):
    """Keywords for matplotlib, whose colours are looked up when they are used."""

    def __getitem__(self, key: str) -> Any:
        return colour(self.data[key]) if key.endswith("color") else self.data[key]


BIAS = Style(color=INK, linestyle="-", linewidth=1.1, zorder=3)
LIMIT = Style(color=INK, linestyle=(0, (5, 2.5)), linewidth=0.9, zorder=3)
MARGIN = Style(color="#D55E00", linestyle=":", linewidth=1.5, zorder=3)
ZERO = Style(color=0.4, linestyle="-", linewidth=0.5, zorder=1)
BAND = Style(facecolor=1.0, alpha=0.15, linewidth=0, zorder=2.5)
ARROW = Style(color=INK, linewidth=0.6, markersize=4.5, zorder=3)


def colour(name: float | str) -> Any:
    """Give a share of the style's ink on its paper, a colour of its cycle ("C2"), or an accent."""
    from matplotlib import colors, rcParams

    ink = np.array(colors.to_rgb(rcParams["text.color"]))
    is_dark = ink.mean() > 0.5
    if not isinstance(name, str):
        *paper, opacity = colors.to_rgba(rcParams["figure.facecolor"])
        return colors.to_hex(name * ink + (1 - name) * (np.array(paper) if opacity else 1 - ink))
    if name.startswith("C"):
        return _cycle()[int(name[1:]) % len(_cycle())]
    return colors.to_hex(0.6 * np.array(colors.to_rgb(name)) + 0.4 * ink) if is_dark else name


def point_style(n_points: int, group: int = 0) -> Style:
    """Style a group's points in a figure of `n_points`. A lone outlier always stays visible."""
    crowded = n_points > _MOST_VECTOR_POINTS
    repeats = group // math.lcm(len(_cycle()), len(_MARKERS))  # of the pairs of colour and marker
    return Style(
        linestyle="none",
        marker=_MARKERS[(group + repeats) % len(_MARKERS)],
        color=f"C{group}",
        markersize=2 if crowded else 3.3 if n_points > 200 else 4.3,
        markeredgewidth=0,
        alpha=0.5 if crowded else 0.7,
        rasterized=crowded,
        zorder=2,
    )


def _cycle() -> Any:
    """Give the user's colours. In place of matplotlib's own, take some that all can tell apart."""
    from matplotlib import rcParams, rcParamsDefault

    own, usual = (rc["axes.prop_cycle"].by_key().get("color") for rc in (rcParams, rcParamsDefault))
    return own if own and own != usual else _OKABE_ITO
