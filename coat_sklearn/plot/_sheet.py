"""Blocks of a known size, their legend, and the sheet on which they are placed in points."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from coat_sklearn._inputs.parameters import check_flag
from coat_sklearn._typing import Artist, Axes, Axis, Figure
from coat_sklearn.plot._style import BAND, Style
from coat_sklearn.plot._text import FONT_SIZE, PAD, PLAIN, choose_fonts, height_of, width_of, wrap

Entry: TypeAlias = "tuple[Artist, str]"
POINTS_PER_INCH = 72
BORDER = 8
PAGE_WIDTH = 700  # beyond it, labels are under 10 pixels on the report's page
_RULE = Style(color=0.67, linestyle="-", linewidth=0.8, zorder=1)
# In font sizes, and fixed here so that no style sheet changes the size.
_BESIDE: dict[str, Any] = {"handlelength": 2.2, "handletextpad": 0.5, "columnspacing": 1.2}
_SPACING = _BESIDE | {"labelspacing": 0.3, "borderpad": 0, "borderaxespad": 0}
_BESIDE_TEXT = FONT_SIZE * sum(_BESIDE.values())


class Sheet(NamedTuple):
    """Content of a known size. On a larger figure it is stretched, so labels only move apart.

    Positions count to the right and down from (`left`, `top`).
    """

    figure: "Figure"
    width: float
    height: float
    left: float = BORDER
    top: float = BORDER

    def moved(self, x: float, y: float) -> "Sheet":
        """Count from another corner."""
        return self._replace(left=self.left + x, top=self.top + y)

    def at(self, x: float, y: float) -> tuple[float, float]:
        """Give a position as shares of the figure."""
        return (self.left + x) / self.width, 1 - (self.top + y) / self.height

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        """Write text, centred unless the style says otherwise."""
        self.figure.text(*self.at(x, y), text, **{"ha": "center", "va": "center", **PLAIN, **style})

    def name_axis(self, axis: "Axis", x: float, y: float, text: str) -> None:
        """Label an axis at a position of one's own."""
        axis.set_label_text(text, **PLAIN)
        axis.set_label_coords(*self.at(x, y), transform=self.figure.transFigure)

    def connect(self, corners: list[tuple[float, float]]) -> None:
        """Draw a branch through the corners."""
        from matplotlib.lines import Line2D

        xs, ys = zip(*(self.at(*corner) for corner in corners), strict=True)
        self.figure.add_artist(Line2D(xs, ys, transform=self.figure.transFigure, **_RULE))

    def add_axes(self, x: float, y: float, width: float, height: float, **options: Any) -> "Axes":
        """Add axes with their upper left corner at (x, y)."""
        (left, top), (right, bottom) = self.at(x, y), self.at(x + width, y + height)
        ax = self.figure.add_axes((left, bottom, right - left, top - bottom), **options)
        ax.spines[["top", "right"]].set_visible(False)
        return ax


class Block(NamedTuple):
    """A drawing, with the legend's `entries` and the `notes` that it still needs."""

    width: float
    height: float
    draw: Callable[[Sheet], object]
    entries: Sequence[Entry] = ()
    notes: Sequence[str] = ()

    def explained(self) -> "Block":
        """Put the legend and the notes below the drawing."""
        parts = [self._replace(entries=(), notes=())]
        if self.entries:
            parts.append(Key.within(self.width, self.entries).block(self.width))
        if self.notes:
            parts.append(paragraph(" ".join(self.notes), self.width, gid="notes"))
        return stack(parts, PAD)

    def on(self, fig: Any, resize: bool) -> "Figure":
        """Draw all on the user's figure or a new one, made large enough."""
        check_flag("resize", resize)
        whole, figure = self.explained(), new_figure() if fig is None else _check_empty(fig)
        sheet = Sheet(figure, whole.width + 2 * BORDER, whole.height + 2 * BORDER)
        size = [sheet.width / POINTS_PER_INCH, sheet.height / POINTS_PER_INCH]
        if fig is not None and not resize:
            size = list(map(max, size, figure.get_size_inches()))
        figure.set_size_inches(size[0], size[1])
        figure.set_layout_engine("none")
        whole.draw(sheet)
        choose_fonts(figure)
        return figure


def stack(blocks: Sequence[Block], gap: float, across: bool = False) -> Block:
    """Put blocks below each other, or side by side. What several would explain is said once."""
    widths, heights = [block.width for block in blocks], [block.height for block in blocks]
    lengths = widths if across else heights

    def draw(sheet: Sheet) -> None:
        for block, length in zip(blocks, lengths, strict=True):
            block.draw(sheet)
            sheet = sheet.moved(length + gap, 0) if across else sheet.moved(0, length + gap)

    total = sum(lengths) + gap * (len(blocks) - 1)
    width, height = (total, max(heights)) if across else (max(widths), total)
    entries = {entry[1]: entry for block in blocks for entry in block.entries}
    notes = dict.fromkeys(note for block in blocks for note in block.notes)
    return Block(width, height, draw, list(entries.values()), list(notes))


def paragraph(text: str, width: float, **style: Any) -> Block:
    """Set text flush left."""
    text, style = wrap(text, width), {"ha": "left", "va": "top", **style}
    return Block(width, height_of(text), lambda sheet: sheet.write(0, 0, text, **style))


class Key(NamedTuple):
    """The entries of a legend in columns, under a title."""

    handles: list["Artist"]
    labels: list[str]
    columns: int
    title: str

    @classmethod
    def within(cls, width: float, entries: Sequence[Entry], title: str = "") -> "Key":
        """Arrange the entries in as few rows as fit."""
        labels = [wrap(label, width - _BESIDE_TEXT) for _, label in entries]
        widths = sorted((width_of(label) + _BESIDE_TEXT for label in labels), reverse=True)
        most = max(1, sum(sum(widths[: i + 1]) <= width for i in range(len(widths))))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / most))
        return cls([handle for handle, _ in entries], labels, columns, wrap(title, width))

    @property
    def height(self) -> float:
        """The most that the legend can need."""
        rows = math.ceil(len(self.labels) / self.columns)
        tallest = sorted(map(height_of, self.labels))[-rows:]
        return sum(tallest) + (height_of(self.title) if self.title else 0) + rows * PAD / 2

    def block(self, width: float) -> Block:
        """Give the legend a place of its own."""
        return Block(width, self.height, lambda sheet: self.draw(sheet.figure, sheet.at(0, 0)))

    def draw(self, parent: "Axes | Figure", corner: tuple[float, float]) -> None:
        """Draw the legend with its upper left corner at a share of the parent."""
        # The labels come afterwards, since matplotlib drops those that start with "_".
        legend = parent.legend(
            self.handles,
            ["-"] * len(self.handles),
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=self.columns,
            fontsize=FONT_SIZE,
            frameon=False,
            alignment="left",
            title=self.title or None,
            **_SPACING,
        )
        legend.get_title().set(**PLAIN)
        for text, label in zip(legend.get_texts(), self.labels, strict=True):
            text.set(text=label, **PLAIN)


def line_entry(style: Style, label: str) -> Entry:
    """Explain a line or a marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style), label


def band_entry(label: str, style: Style = BAND) -> Entry:
    """Explain a shaded area."""
    from matplotlib.patches import Patch

    return Patch(**style), label


def new_figure(**options: Any) -> "Figure":
    """Create a figure that ``pyplot.show`` knows of."""
    from matplotlib import pyplot

    from coat_sklearn.plot._figure import JournalFigure

    return pyplot.figure(FigureClass=JournalFigure, **options)


def free_figure() -> "Figure":
    """Create a figure without pyplot, so that no display is needed."""
    from coat_sklearn.plot._figure import JournalFigure

    return JournalFigure()


def check_axes(ax: Any) -> "Axes":
    """Require the user's axes to be one pair of axes."""
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes or None; got {type(ax).__name__}.")
    return ax


def axes_size(ax: "Axes") -> tuple[float, float]:
    """Give the width and the height in points."""
    pixel = POINTS_PER_INCH / ax.figure.dpi
    return ax.bbox.width * pixel, ax.bbox.height * pixel


def _check_empty(fig: Any) -> "Figure":
    from matplotlib.figure import Figure

    if not isinstance(fig, Figure):
        raise ValueError(f"fig must be a matplotlib Figure or None; got {type(fig).__name__}.")
    if fig.axes:
        raise ValueError("fig already has axes. Pass an empty figure, or call fig.clear() first.")
    return fig
