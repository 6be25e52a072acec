"""The panels of a forest plot. The first row is the whole study."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._key import LIMITS, Entry, line_entry, margin_entry
from coat_sklearn.plot._margin import MarginLines
from coat_sklearn.plot._panel import MARGIN_STRETCH
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._text import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#0072B2"
_MARK: dict[str, Any] = {"color": _BLUE, "marker": "s", "markersize": 4, "linestyle": "none"}
_WHOLE: dict[str, Any] = _MARK | {"color": INK, "marker": "D", "markersize": 4.5}
_INTERVAL: dict[str, Any] = {"color": _BLUE, "linewidth": 1.8}
_LIMITS: dict[str, Any] = {"color": "#444444", "linewidth": 0.7}
_LIMIT_ENDS: dict[str, Any] = {"marker": "|", "markersize": 6, "markeredgewidth": 0.9}
_GUIDE: dict[str, Any] = {"color": _BLUE, "linewidth": 0.6, "linestyle": (0, (4, 2)), "zorder": 1}
_GUIDE_BAND: dict[str, Any] = {"facecolor": _BLUE, "alpha": 0.09, "linewidth": 0, "zorder": 0}
_STRETCH = 0.25  # of the axis, at either end, for the sake of an interval


class Forest:
    """The rows of a `table`, of which those that are `too_few` have no estimates."""

    def __init__(self, table: pd.DataFrame, reporting: Reporting) -> None:
        self.table, self.reporting = table, reporting
        self.too_few = table["loa_upper"].isna().to_numpy()
        # A margin in percent has no place on an axis of differences alone.
        self.margin = MarginLines(reporting.margin if isinstance(reporting.margin, tuple) else ())
        self.scale = (
            Scale.around(table[list(QUANTITIES)].to_numpy(float))
            .stretched(np.append(0, self.margin.heights), MARGIN_STRETCH)
            .stretched(self._intervals("bias"), _STRETCH)
        )

    def entries(self, comparison: Comparison) -> list[Entry]:
        """Explain the marks."""
        from matplotlib.patches import Patch

        _, coverage, confidence, margin = self.reporting[:4]
        estimate = _MARK | _INTERVAL | {"linestyle": "-"}
        entries = [
            line_entry(estimate, f"estimate and {format_percent(confidence)} confidence interval"),
            line_entry(_LIMITS, f"{format_percent(coverage)} {LIMITS}"),
            line_entry(_GUIDE, "estimate of the whole study"),
            (Patch(**_GUIDE_BAND), "limits of the whole study"),
        ]
        if margin is not None:
            _, text = margin_entry(margin, comparison)
            asked = f"{format_percent(self.reporting.share)} must lie within the {text}"
            entries.append(line_entry(_style.MARGIN, asked))
        if self.scale.excludes(self._intervals("bias")):
            arrow = _MARK | {"marker": ">"}
            entries.append(line_entry(arrow, "interval runs off the axis"))
        return entries

    def draw_differences(self, ax: "Axes", heights: FloatArray, width: float) -> None:
        """Draw each row's bias between its limits."""
        ax.set_xlim(self.scale[:2])
        if self.reporting.scale == "log":
            self.scale.set_ratio_ticks(ax.xaxis, width)
        else:
            self.scale.across(width).set_ticks(ax.xaxis)
        limits = self.table[["loa_lower", "loa_upper"]].to_numpy(float)
        if not self.too_few[0]:
            ax.axvspan(*limits[0], gid="whole_limits", **_GUIDE_BAND)
        ax.axvline(0, gid="zero", **_style.ZERO)
        for end in self.margin.levels:
            ax.axvline(end, gid="margin", **_style.MARGIN)
        ax.hlines(heights, *limits.T, gid="limits", **_LIMITS)
        ends: dict[str, Any] = _LIMITS | _LIMIT_ENDS | {"linestyle": "none"}
        ax.plot(limits.ravel(), heights.repeat(2), gid="limit_ends", **ends)
        self._draw_estimates(ax, heights, "bias", 1)

    def draw_shares(self, ax: "Axes", heights: FloatArray, width: float) -> None:
        """Draw each row's share within the margin, in percent, against the one that is asked."""
        drawn = [*self.table["within_margin"], *self._intervals("within_margin").ravel()]
        scale = Scale.around(100 * np.array([*drawn, self.reporting.share, 1]))
        ax.set_xlim(scale[:2])
        scale.across(width).set_ticks(ax.xaxis)
        ax.axvline(100 * self.reporting.share, gid="asked", **_style.MARGIN)
        self._draw_estimates(ax, heights, "within_margin", 100)

    def _intervals(self, name: str) -> FloatArray:
        return self.table[[f"{name}_ci_lower", f"{name}_ci_upper"]].to_numpy(float)

    def _draw_estimates(self, ax: "Axes", heights: FloatArray, name: str, factor: float) -> None:
        from matplotlib.markers import CARETLEFT, CARETRIGHT

        values = factor * self.table[name].to_numpy(float)
        (low, high), (left, right) = factor * self._intervals(name).T, ax.get_xlim()
        ax.axvline(values[0], gid="whole", **_GUIDE)
        ax.hlines(heights, *np.clip([low, high], left, right), gid=f"{name}_ci", **_INTERVAL)
        whole = np.arange(len(values)) == 0
        for rows, x, style, gid in (
            (whole, values, _WHOLE, name),
            (~whole & ~self.too_few, values, _MARK, name),
            (low < left, left, _MARK | {"marker": CARETLEFT, "markersize": 6}, "overrun"),
            (high > right, right, _MARK | {"marker": CARETRIGHT, "markersize": 6}, "overrun"),
        ):
            if rows.any():
                xs = np.broadcast_to(x, rows.shape)[rows]
                ax.plot(xs, heights[rows], gid=gid, zorder=4, **style)
