"""Panels, on shared axes where that hides none: a few side by side, more below each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import AGREES
from coat_sklearn._results.formatting import format_digits
from coat_sklearn._typing import Axes, IntArray
from coat_sklearn.plot._panel import BAR_ROOM, Panels, Row, describe_row, draw_lines, label_lines
from coat_sklearn.plot._points import Points
from coat_sklearn.plot._scales import TICK_ROOM, USUAL_LABEL, Scale
from coat_sklearn.plot._sheet import PAGE_WIDTH, Block, Sheet
from coat_sklearn.plot._style import Style, colour
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, height_of, width_of, wrap

_MOST_SIDE_BY_SIDE = 4
_GAP = 10
_STACKED_WIDTHS = 140, 260  # of a panel: the least, and the most where the page has room
_STRETCH = 0.1  # of an axis, at either end, for the sake of a band
_HIDDEN_WIDTH = 12  # limits that are closer, in points, merge with the bias into one line
_LEAST_ZOOM = 3  # less is not worth the loss of a common axis
_TITLE_BOX = Style(boxstyle="square,pad=0.35", facecolor=0.08, linewidth=0)
_OWN_AXIS, _OWN_PANEL = "#882255", (0.9, 0.62, 0, 0.1)


class Grid(Panels):
    """A titled panel for each row of a table. `codes` gives each observation's panel.

    A panel and its labels take `pitch` points along the row or column of panels. `own` has the
    scales of those that the `shared` one would hide. One panel can be given its `shape`, and then
    has no title.
    """

    panel_width: float
    panel_height: float
    pitch: float

    def __init__(
        self,
        table: pd.DataFrame,
        estimates: Sequence[Estimate | None],
        names: list[str],
        points: Points,
        codes: IntArray,
        reporting: Reporting,
        shape: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(table, estimates, points, reporting, _STRETCH)
        self.names, self.codes, self._shape = names, codes[points.rows], shape
        means = [lines.means for lines in self.lines if lines.means is not None]
        self.x_scale = Scale.around(np.concatenate([points.x, *means]))
        self._bar_room = BAR_ROOM if self.as_bars else 0
        self._lay_out(stacked=len(names) > _MOST_SIDE_BY_SIDE)
        if not self.stacked and len(names) > 1 and self.size[0] > PAGE_WIDTH:
            self._lay_out(stacked=True)

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of the panels with all their labels."""
        x, y = self._corner(len(self.rows) - 1)
        below = TICK_ROOM + LINE_HEIGHT + PAD + height_of(self.x_label)
        if self.stacked:
            below = max(below, (self.pitch - self.panel_height) / 2)
        return x + self.panel_width + self.gutter, y + self.panel_height + below

    def fill(self, width: float, pitch: float) -> None:
        """Let stacked panels grow towards this width in all, in rows at least this high."""
        spare = min(width - self.size[0], _STACKED_WIDTHS[1] - self.panel_width)
        self.panel_width += max(spare, 0)
        self.pitch = max(self.pitch, pitch)
        self.panel_height = self.pitch - _GAP

    def title_centre(self, panel: int) -> tuple[float, float]:
        """Give the centre of a panel's title, where the tree's branch ends."""
        x, y = self._corner(panel)
        if self.stacked:
            return self.title_depth / 2, y + self.panel_height / 2
        return x + self.panel_width / 2, self.title_depth / 2

    def block(self) -> Block:
        """Give the panels, with what their legend and their notes must say."""
        scales = [self.own.get(panel, self.shared) for panel in range(len(self.rows))]
        width, height = self.size
        return Block(width, height + PAD, self._draw, *self.explain(scales))

    def _draw(self, sheet: Sheet) -> None:
        axes = self._add_axes(sheet)
        for panel, ax in enumerate(axes):
            self.points.draw(ax, self.codes == panel)
            draw_lines(ax, self.lines[panel], self.as_bars)
            self.margin.draw(ax)
            if panel in self.own:
                self._mark_own_axis(ax, self.own[panel])
            label_lines(ax, self.labels[panel], self.panel_height)
            if title := self.titles[panel]:
                sheet.write(*self.title_centre(panel), title, bbox={**_TITLE_BOX}, gid="title")
        self._name_axes(sheet, axes)

    def _lay_out(self, stacked: bool) -> None:
        count, self.stacked = len(self.rows), stacked
        width, height = self._shape or {1: (280, 190), 2: (150, 150)}.get(count, (100, 140))
        if stacked:
            width, height = _STACKED_WIDTHS[0], max(70, 440 // max(count, 4) - _GAP)
        self.panel_width = max(width, self.x_scale.least_width() + self._bar_room)
        self.panel_height = height
        self.own = self._own_scales()
        self.text_width = 100 if stacked else self.panel_width + 30
        self.titles = [wrap(title, self.text_width) for title in map(_title, self.names, self.rows)]
        self.title_depth = 2 * PAD + (width_of if stacked else height_of)(*self.titles)
        if self._shape:
            self.titles, self.title_depth = [""], 0
        scales = [scale.upwards(height) for scale in (self.shared, *self.own.values())]
        least = USUAL_LABEL if self._shape else 0
        self.tick_width = TICK_ROOM + max(*(s.label_width() for s in scales), least) + PAD
        if stacked:
            self.pitch = _GAP + max(height, height_of(*self.titles))
        else:
            self.pitch = self.panel_width + self.gutter + (self.tick_width if self.own else _GAP)
        self.x_label = wrap(self.points.x_label, self.panel_width * (1 if stacked else count))
        self.y_label = wrap(self.points.y_label, height * (count if stacked else 1))

    def _own_scales(self) -> dict[int, Scale]:
        """Find the panels that another's spread would flatten, and enlarge them."""
        tight = {
            panel: Scale.around(np.append(self.points.y[self.codes == panel], lines.heights))
            for panel, lines in enumerate(self.lines)
            if panel in self.codes
        }
        largest, own = max(scale.span for scale in tight.values()), {}
        for panel, lines in enumerate(self.lines):
            drawn = self.panel_height * lines.width / self.shared.span
            if 1e-9 < drawn < _HIDDEN_WIDTH and _LEAST_ZOOM * tight[panel].span < largest:
                marks = np.append(0, self.margin.heights)
                scale = tight[panel].stretched((marks, 0.4), (lines.band_ends, _STRETCH))
                own[panel] = scale.with_strip((LINE_HEIGHT + 1) / self.panel_height)
        return own

    def _corner(self, panel: int) -> tuple[float, float]:
        x, along = height_of(self.y_label) + self.tick_width, panel * self.pitch
        if self.stacked:
            return self.title_depth + PAD + x, along + (self.pitch - self.panel_height) / 2
        return x + along, self.title_depth + PAD

    def _add_axes(self, sheet: Sheet) -> list["Axes"]:
        axes: list[Axes] = []
        sharing = None
        width, height = self.panel_width, self.panel_height
        x_scale = self.x_scale.with_strip(self._bar_room / width).across(width)
        for panel in range(len(self.rows)):
            x_with, y_with = axes[0] if axes else None, None if panel in self.own else sharing
            ax = sheet.add_axes(*self._corner(panel), width, height, sharex=x_with, sharey=y_with)
            y_scale = self.own.get(panel, self.shared)
            ax.set_xlim(x_scale[:2], emit=False)
            ax.set_ylim(y_scale[:2], emit=False)
            x_scale.set_ticks(ax.xaxis)
            y_scale.upwards(self.panel_height).set_ticks(ax.yaxis)
            if not self.stacked and panel and not self.own:
                ax.tick_params(labelleft=False)
            # Ticks are a third of the cost of a figure, so panels in a stack have one set.
            ax.xaxis.set_visible(not self.stacked or panel == len(self.rows) - 1)
            if panel not in self.own:
                sharing = ax
            axes.append(ax)
        return axes

    def _mark_own_axis(self, ax: "Axes", scale: Scale) -> None:
        """Tint the panel, and say in a strip above its content how much it is enlarged."""
        ax.set_facecolor(_OWN_PANEL)
        ax.spines["left"].set(color=colour(_OWN_AXIS), linewidth=1.6)
        ax.tick_params(axis="y", colors=colour(_OWN_AXIS))
        zoom = format_digits(self.shared.span / scale.span, 2)
        text, style = f"own axis, zoom {zoom}\N{MULTIPLICATION SIGN}", PLAIN | {"color": _OWN_AXIS}
        place = (0, 1), (PAD, -1), "axes fraction", "offset points"
        ax.annotate(text, *place, va="top", gid="own_axis", **style)

    def _name_axes(self, sheet: Sheet, axes: list["Axes"]) -> None:
        """Name each direction once, at the middle of all panels."""
        (x0, y0), (x1, y1) = self._corner(0), self._corner(len(axes) - 1)
        x1, y1 = x1 + self.panel_width, y1 + self.panel_height
        below = y1 + TICK_ROOM + LINE_HEIGHT + PAD
        for ax in axes:  # fixed places spare matplotlib the measuring of every tick for them
            ax.xaxis.set_label_coords(0.5, (y1 - below) / self.panel_height)
            ax.yaxis.set_label_coords(-self.tick_width / self.panel_width, 0.5)
            ax.set_title("", y=1)
        sheet.name_axis(axes[-1].xaxis, (x0 + x1) / 2, below, self.x_label)
        sheet.name_axis(axes[0].yaxis, x0 - self.tick_width, (y0 + y1) / 2, self.y_label)


def _title(name: str, row: Row) -> str:
    lines = [name, *describe_row(row)]
    if row.get("agreement"):
        lines.append(row["agreement"])
    if row.get("qualifier") and row["agreement"] == AGREES:
        lines.append(f"({row['qualifier']})")
    return "\n".join(lines)
