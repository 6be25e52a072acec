"""What one Bland-Altman panel holds: lines, bands, the lines' values and their legend."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.lines import bands
from coat_sklearn._agreement.margin import AnyMargin, Margin
from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import format_count, format_percent, format_share
from coat_sklearn._results.notes import margin_text
from coat_sklearn._results.table import formats_of
from coat_sklearn._typing import Axes, FloatArray
from coat_sklearn.plot._points import Points, margin_lines
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import Entry, axes_size, band_entry, line_entry
from coat_sklearn.plot._style import ARROW, BAND, BIAS, LIMIT, MARGIN, ZERO
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, width_of, with_minus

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
        self.rows: list[Row] = table.to_dict("records")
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
            entries.append(
                line_entry(
                    MARGIN,
                    margin_name(margin, self.points.readings.comparison, self.reporting.unit),
                )
            )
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
        raise ValueError(Message(Setting("limits", limits), needs, Setting("x_axis", "mean"), "."))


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
