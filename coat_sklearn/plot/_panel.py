"""What one Bland-Altman panel holds: lines, bands, the lines' values and their legend."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.lines import bands
from coat_sklearn._agreement.margin import AnyMargin, Margin
from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import format_count, format_percent, format_share
from coat_sklearn._results.notes import margin_text
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import Entry, axes_size, band_entry, line_entry
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, width_of, with_minus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row: TypeAlias = Mapping[str, Any]
_NAMES = {"loa_lower": "lower", "bias": "bias", "loa_upper": "upper"}
Labels: TypeAlias = dict[str, tuple[str, float]]  # each line's text, and the height of its end
SLOPED = (
    "Sloped lines span the observed pair means, and are labelled with their values at both ends."
)
LIMITS, RUNS_OFF = "limits of agreement", "interval runs off the axis"
MARGIN_OFF = "Where the margin is not drawn, it lies off the axis."
USUAL_COVERAGE = 0.95
MARGIN_STRETCH = 1.5  # of an axis, at either end: more would flatten the rest
_CURVE_POINTS = 101
_BAR_WIDTH, _BAR_PITCH = 4.5, 6
_BAR = _style.BAND | {"alpha": 0.27}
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
    return np.array(
        [[row[name + end] for end in ("", "_ci_lower", "_ci_upper")] for name in QUANTITIES]
    )


def difference_scale(
    values: FloatArray, panels: list[Lines], marks: FloatArray, stretch: float
) -> Scale:
    """Let the values and the lines set the axis.

    It reaches the `marks`, such as the margin, unless that flattens them. It gives way to a band
    only by the share `stretch`.
    """
    scale = Scale.around(np.concatenate([values, *(lines.heights for lines in panels)]))
    ends = np.concatenate([lines.band_ends for lines in panels])
    return scale.stretched((marks, MARGIN_STRETCH), (ends, stretch))


def describe_size(row: Row) -> str:
    """Write the number of pairs, or of subjects and what was measured on them."""
    n = format_count(row["n"])
    if "n_m1" in row:
        return f"{n} subjects\n{format_count(row['n_m1'])} + {format_count(row['n_m2'])} readings"
    return f"{n} subjects\n{format_count(row['n_pairs'])} pairs" if "n_pairs" in row else f"n = {n}"


def describe_share(row: Row) -> list[str]:
    """Write the share within the margin, if it is known."""
    if math.isnan(row.get("within_margin", math.nan)):
        return []
    return [f"{format_share(row['within_margin'])} within margin"]


def describe_row(row: Row) -> str:
    """Write the size and the share on one line."""
    return ", ".join([*describe_size(row).split("\n"), *describe_share(row)])


def line_labels(lines: Lines, coverage: float, write: Callable[[float], str]) -> Labels:
    """Label the lines from the bottom up. A single pair has no limits."""
    level = "" if coverage == USUAL_COVERAGE else f" ({format_percent(coverage)})"
    labels = {}
    for name, word in _NAMES.items():
        first, last = lines.bands[QUANTITIES.index(name), 0, [0, -1]]
        if math.isfinite(last):
            start = "" if lines.means is None else f"{write(first)} \N{RIGHTWARDS ARROW} "
            title = word if name == "bias" else word + level
            labels[name] = with_minus(f"{title} {start}{write(last)}"), last
    return labels


def widest(*labels: Labels) -> float:
    """Give the width of the longest label."""
    return width_of(*(text for panel in labels for text, _ in panel.values()))


def check_axis(limits: str, x_axis: str) -> None:
    """Refuse to draw lines over one thing against another."""
    if limits == "regression" and x_axis != "mean":
        raise ValueError(
            Message(
                Setting("limits", "regression"),
                " gives lines over the pair mean, so it needs ",
                Setting("x_axis", "mean"),
                ".",
            )
        )


def draw_lines(ax: "Axes", lines: Lines, as_bars: bool, reach: float = 1) -> None:
    """Draw the estimates; flat ones over the share `reach` of the axes' width.

    Their intervals are bands, or with `as_bars` stand side by side in the last `BAR_ROOM`.
    """
    bottom, top = ax.get_ylim()
    if bottom < 0 < top:
        ax.axhline(0, xmax=reach, gid="zero", **_style.ZERO)
    point = 1 / axes_size(ax)[0]
    for place, name in enumerate(_NAMES):
        style = _style.BIAS if name == "bias" else _style.LIMIT
        band = lines.bands[QUANTITIES.index(name)]
        line, (low, high) = band[0], np.clip(band[1:], bottom, top)
        if lines.means is not None:
            ax.plot(lines.means, line, gid=name, scalex=False, scaley=False, **style)
            ax.fill_between(lines.means, low, high, gid=f"{name}_ci", **_style.BAND)
            _mark_overrun(ax, name, band, lines.means)
        elif math.isfinite(line[0]):
            ax.axhline(line[0], xmax=reach, gid=name, **style)
            start = reach - (BAR_ROOM - place * _BAR_PITCH) * point
            bar = np.array([start, start + _BAR_WIDTH * point])
            if low[0] < high[0]:
                sides, look = (bar, _BAR) if as_bars else ((0, reach), _style.BAND)
                ax.axhspan(low[0], high[0], *sides, gid=f"{name}_ci", **look)
            _mark_overrun(ax, name, band, np.interp([bar.mean()], (0, 1), ax.get_xlim()))


def _mark_overrun(ax: "Axes", name: str, band: FloatArray, x: FloatArray) -> None:
    """Draw an arrow from a line to each edge that its band passes, where it does so most."""
    from matplotlib.markers import CARETDOWN, CARETUP

    (line, low, high), (bottom, top) = band, ax.get_ylim()
    for edge, excess, head in (bottom, bottom - low, CARETDOWN), (top, high - top, CARETUP):
        at = excess.argmax()
        if excess[at] > 0:
            style: dict[str, Any] = {"marker": head, "markevery": [1], "gid": f"{name}_overrun"}
            ax.plot(
                [x[at]] * 2, [line[at], edge], scalex=False, scaley=False, **style, **_style.ARROW
            )


def label_lines(ax: "Axes", labels: Labels, height: float, reach: float = 1) -> None:
    """Write each line's value at its end, moved aside where lines are close."""
    bottom, top = ax.get_ylim()
    wanted = np.array([height * (y - bottom) / (top - bottom) for _, y in labels.values()])
    for (name, (label, y)), shift in zip(
        labels.items(), _spread(wanted, height) - wanted, strict=True
    ):
        ax.annotate(
            label,
            (reach, y),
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


def agreement_entries(
    reporting: Reporting, comparison: Comparison, runs_off: bool, are_quantiles: bool = False
) -> list[Entry]:
    """Explain the lines and bands of a panel, and the arrow of a band that `runs_off`."""
    limits = "limits (quantiles)" if are_quantiles else LIMITS
    entries = [
        line_entry(_style.BIAS, "bias"),
        line_entry(_style.LIMIT, f"{format_percent(reporting.coverage)} {limits}"),
        band_entry(f"{format_percent(reporting.confidence)} confidence intervals"),
    ]
    if runs_off:
        entries.append(line_entry(_style.ARROW | {"marker": "^", "linestyle": "none"}, RUNS_OFF))
    if reporting.margin is not None:
        entries.append(line_entry(_style.MARGIN, margin_name(reporting.margin, comparison)))
    return entries


def margin_name(margin: AnyMargin, comparison: Comparison) -> str:
    """Say what the dotted lines are."""
    text = margin_text(margin, comparison)
    return f"margin, {text if isinstance(margin, Margin) else with_minus(text)}"
