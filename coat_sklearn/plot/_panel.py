"""Bland-Altman panels: their lines, bands and labels, and how several share their axes."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.lines import bands
from coat_sklearn._agreement.margin import AnyMargin, Margin
from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._agreement.verdict import AGREES
from coat_sklearn._inputs.messages import Setting, value_error
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import (
    format_count,
    format_digits,
    format_percent,
    format_share,
)
from coat_sklearn._results.notes import margin_text
from coat_sklearn._results.table import formats_of, rows_of
from coat_sklearn._typing import Axes, FloatArray, IntArray
from coat_sklearn.plot._points import TICK_ROOM, USUAL_LABEL, Points, Scale, margin_lines
from coat_sklearn.plot._sheet import (
    PAGE_WIDTH,
    Block,
    Entry,
    Sheet,
    axes_size,
    band_entry,
    line_entry,
)
from coat_sklearn.plot._style import ARROW, BAND, BIAS, LIMIT, MARGIN, ZERO, Style, colour
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, height_of, width_of, with_minus, wrap

Row: TypeAlias = Mapping[str, Any]
_NAMES = {"loa_lower": "lower", "bias": "bias", "loa_upper": "upper"}
Labels: TypeAlias = dict[str, tuple[str, float]]  # each line's text, and the height of its end
_SLOPED = "Sloped lines span the observed pair means; labels give their values at both ends."
RUNS_OFF = "interval runs off the axis"
MARGIN_OFF = "Where the margin is not drawn, it lies off the axis."
MARGIN_STRETCH = 1.5  # of an axis, at either end: more would flatten the rest
_CURVE_POINTS = 101
_BAR_WIDTH, _BAR_PITCH = 4.5, 6
_BAR = BAND | {"alpha": 0.3}
BAR_ROOM = 3 * _BAR_PITCH
_MOST_SIDE_BY_SIDE = 4
_GAP = 10
_STACKED_WIDTHS = 140, 260  # of a panel: the least, and the most where the page has room
_BAND_STRETCH = 0.1  # of an axis, at either end, for the sake of a band
_HIDDEN_WIDTH = 12  # limits that are closer, in points, merge with the bias into one line
_LEAST_ZOOM = 3  # less is not worth the loss of a common axis
_TITLE_BOX = Style(boxstyle="square,pad=0.35", facecolor=0.08, linewidth=0)
_OWN_AXIS, _OWN_PANEL = "#882255", (0.9, 0.62, 0, 0.1)


class Lines(NamedTuple):
    """A panel's lines with their `bands`, as `lines.bands` gives them. Flat ones lack `means`."""

    bands: FloatArray
    means: FloatArray | None

    @classmethod
    def of(cls, row: Row, estimate: Estimate | None, reporting: Reporting) -> "Lines":
        """Read flat lines from their row, or trace sloped ones over the observed means."""
        if estimate is None or estimate.lines is None or not estimate.is_sloped:
            return cls(row_bands(row)[..., np.newaxis], None)
        means = np.linspace(estimate.lines.low, estimate.lines.high, _CURVE_POINTS)
        return cls(bands(estimate, means, reporting.coverage, reporting.confidence), means)

    @property
    def heights(self) -> FloatArray:
        """The differences that the bias and the limits pass through."""
        return self.bands[:, 0].ravel()

    @property
    def band_ends(self) -> FloatArray:
        """The lowest and the highest point of each band."""
        return np.column_stack([self.bands[:, 1].min(axis=1), self.bands[:, 2].max(axis=1)])

    @property
    def overlap(self) -> bool:
        """Whether flat bands run into each other, so that none could be told from the next."""
        bias, lower, upper = self.band_ends
        return self.means is None and bool(lower[1] > bias[0] or upper[0] < bias[1])

    @property
    def width(self) -> float:
        """The largest distance between the limits."""
        return float(np.max(self.bands[2, 0] - self.bands[1, 0]))


def row_bands(row: Row) -> FloatArray:
    """Give a row's bias and limits, each with the ends of its interval."""
    return np.array([[row[q], row[f"{q}_ci_lower"], row[f"{q}_ci_upper"]] for q in QUANTITIES])


class Panels:
    """The lines of each row of a table, over the points and the margin on a `shared` scale.

    The points, the lines and what else must be `seen` set that scale. It reaches the margin unless
    that flattens them, and gives way to a band only by the share `stretch`.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        estimates: Sequence[Estimate | None],
        points: Points,
        reporting: Reporting,
        stretch: float,
        seen: Any = (),
    ) -> None:
        self.rows: Sequence[Row] = rows_of(table)
        self.points, self.reporting = points, reporting
        self.lines = [Lines.of(*each, reporting) for each in zip(self.rows, estimates, strict=True)]
        self.labels = list(map(self._label, self.lines, formats_of(table)))
        self.gutter = PAD + width_of(*(text for own in self.labels for text, _ in own.values()))
        self.as_bars = any(lines.overlap for lines in self.lines)
        self.margin = margin_lines(reporting.margin, points)
        heights = np.concatenate([points.y, seen, *(lines.heights for lines in self.lines)])
        ends = np.concatenate([lines.band_ends for lines in self.lines])
        wishes = (self.margin.heights, MARGIN_STRETCH), (ends, stretch)
        self.shared = Scale.around(heights).stretched(*wishes)

    def explain(self, scales: list[Scale]) -> tuple[list[Entry], list[str]]:
        """Give the legend's entries and the notes, for panels on these scales."""
        _, coverage, confidence, margin = self.reporting[:4]
        are_quantiles = self.rows[0].get("ci_method") == "order"
        limits = "limits (quantiles)" if are_quantiles else "limits of agreement"
        entries, notes = [line_entry(BIAS, "bias")], list(self.points.notes)
        entries.append(line_entry(LIMIT, f"{format_percent(coverage)} {limits}"))
        entries.append(band_entry(f"{format_percent(confidence)} confidence intervals"))
        if any(s.excludes(own.band_ends) for s, own in zip(scales, self.lines, strict=True)):
            entries.append(line_entry(ARROW | {"marker": "^", "linestyle": "none"}, RUNS_OFF))
        if margin is not None:
            name = margin_name(margin, self.points.readings.comparison, self.reporting.unit)
            entries.append(line_entry(MARGIN, name))
        if any(lines.means is not None for lines in self.lines):
            notes.append(_SLOPED)
        if any(map(self.margin.is_off, scales)):
            notes.append(MARGIN_OFF)
        return entries + self.points.entries(), notes

    def _label(self, lines: Lines, write: Callable[[float], str]) -> Labels:
        """Label the lines from the bottom up. A single pair has no limits."""
        coverage, labels = self.reporting.coverage, {}
        level = "" if coverage == 0.95 else f" ({format_percent(coverage)})"
        for name, word in _NAMES.items():
            first, last = lines.bands[QUANTITIES.index(name), 0, [0, -1]]
            if math.isfinite(last):
                start = "" if lines.means is None else f"{write(first)} \N{RIGHTWARDS ARROW} "
                title = word if name == "bias" else word + level
                labels[name] = with_minus(f"{title} {start}{write(last)}"), last
        return labels


def describe_row(row: Row) -> list[str]:
    """Write the pairs, or the subjects and their readings; then the shares that are known."""
    n = format_count(row["n"])
    parts = [f"{n} subjects" if "n_pairs" in row else f"n = {n}"]
    if "n_m1" in row:
        parts.append(f"{format_count(row['n_m1'])} + {format_count(row['n_m2'])} readings")
    elif "n_pairs" in row:
        parts.append(f"{format_count(row['n_pairs'])} pairs")
    if row.get("no_reading", 0) > 0:
        parts.append(f"{format_share(row['no_reading'])} no reading")
    if not math.isnan(row.get("within_margin", math.nan)):
        parts.append(f"{format_share(row['within_margin'])} within margin")
    return parts


def check_axis(limits: str, x_axis: str) -> None:
    """Refuse to draw lines over one thing against another."""
    if limits == "regression" and x_axis != "mean":
        needs = " gives lines over the pair mean, so it needs "
        raise value_error(Setting("limits", limits), needs, Setting("x_axis", "mean"), ".")


def draw_lines(ax: "Axes", lines: Lines, as_bars: bool, reach: float = 1) -> None:
    """Draw the estimates; flat ones over the share `reach` of the axes' width.

    Their intervals are bands, or with `as_bars` stand side by side in the last `BAR_ROOM`.
    """
    bottom, top = ax.get_ylim()
    if bottom < 0 < top:
        ax.axhline(0, xmax=reach, gid="zero", **ZERO)
    point = 1 / axes_size(ax)[0]
    for place, name in enumerate(_NAMES):
        style = BIAS if name == "bias" else LIMIT
        band = lines.bands[QUANTITIES.index(name)]
        line, (low, high) = band[0], np.clip(band[1:], bottom, top)
        if lines.means is not None:
            ax.plot(lines.means, line, gid=name, scalex=False, scaley=False, **style)
            ax.fill_between(lines.means, low, high, gid=f"{name}_ci", **BAND)
            _mark_overrun(ax, name, band, lines.means)
        elif math.isfinite(line[0]):
            ax.axhline(line[0], xmax=reach, gid=name, **style)
            start = reach - (BAR_ROOM - place * _BAR_PITCH) * point
            bar = np.array([start, start + _BAR_WIDTH * point])
            if low[0] < high[0]:
                sides, look = (bar, _BAR) if as_bars else ((0, reach), BAND)
                ax.axhspan(low[0], high[0], *sides, gid=f"{name}_ci", **look)
            _mark_overrun(ax, name, band, np.interp([bar.mean()], (0, 1), ax.get_xlim()))


def _mark_overrun(ax: "Axes", name: str, band: FloatArray, x: FloatArray) -> None:
    """Draw an arrow from a line to each edge that its band passes, where it does so most."""
    from matplotlib.markers import CARETDOWN, CARETUP

    (line, low, high), (bottom, top) = band, ax.get_ylim()
    for edge, excess, head in (bottom, bottom - low, CARETDOWN), (top, high - top, CARETUP):
        at = excess.argmax()
        if excess[at] > 0:
            style = ARROW | {"marker": head, "markevery": [1], "gid": f"{name}_overrun"}
            ax.plot([x[at]] * 2, [line[at], edge], scalex=False, scaley=False, **style)


def label_lines(ax: "Axes", labels: Labels, height: float, reach: float = 1) -> None:
    """Write each line's value at its end, moved aside where lines are close."""
    from scipy.optimize import isotonic_regression

    bottom, top = ax.get_ylim()
    wanted = np.array([height * (y - bottom) / (top - bottom) for _, y in labels.values()])
    # The nearest rising positions that are a line apart, and inside the height.
    steps, room = LINE_HEIGHT * (np.arange(len(labels)) + 0.5), height - LINE_HEIGHT * len(labels)
    shifts = np.clip(isotonic_regression(wanted - steps).x, 0, room) + steps - wanted
    for (name, (label, y)), shift in zip(labels.items(), shifts, strict=True):
        place = (reach, y), (PAD, shift), ("axes fraction", "data"), "offset points"
        ax.annotate(label, *place, va="center", gid=f"{name}_label", **PLAIN)


def margin_name(margin: AnyMargin, comparison: Comparison, unit: str | None = None) -> str:
    """Say what the dotted lines are."""
    text = margin_text(margin, comparison, unit)
    return f"margin, {text if isinstance(margin, Margin) else with_minus(text)}"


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
        super().__init__(table, estimates, points, reporting, _BAND_STRETCH)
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
                scale = tight[panel].stretched((marks, 0.4), (lines.band_ends, _BAND_STRETCH))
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
