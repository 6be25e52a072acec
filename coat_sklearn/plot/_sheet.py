"""A figure on which things are placed in points from the upper left corner."""

from typing import TYPE_CHECKING, Any, NamedTuple

from coat_sklearn._inputs.parameters import check_flag
from coat_sklearn.plot import _style
from coat_sklearn.plot._text import PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

POINTS_PER_INCH = 72
BORDER = 8
PAGE_WIDTH = 700  # beyond it, labels are under 10 pixels on the report's page


class Sheet(NamedTuple):
    """Content of a known size. On a larger figure it is stretched, so labels only move apart."""

    figure: "Figure"
    width: float
    height: float

    @classmethod
    def open(cls, fig: Any, resize: bool, width: float, height: float) -> "Sheet":
        """Take the user's figure or a new one, and make it large enough."""
        check_flag("resize", resize)
        figure = new_figure() if fig is None else _check_empty(fig)
        size = [(length + 2 * BORDER) / POINTS_PER_INCH for length in (width, height)]
        if fig is not None and not resize:
            size = list(map(max, size, figure.get_size_inches()))
        figure.set_size_inches(size[0], size[1])
        figure.set_layout_engine("none")
        return cls(figure, width, height)

    def at(self, x: float, y: float) -> tuple[float, float]:
        """Give a position as shares of the figure."""
        across, down = self.width + 2 * BORDER, self.height + 2 * BORDER
        return (x + BORDER) / across, 1 - (y + BORDER) / down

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
        self.figure.add_artist(Line2D(xs, ys, transform=self.figure.transFigure, **_style.BRANCH))

    def add_axes(self, x: float, y: float, width: float, height: float, **options: Any) -> "Axes":
        """Add axes with their upper left corner at (x, y)."""
        (left, top), (right, bottom) = self.at(x, y), self.at(x + width, y + height)
        return self.figure.add_axes((left, bottom, right - left, top - bottom), **options)


def new_figure(**options: Any) -> "Figure":
    """Create a figure that notebooks and ``pyplot.show`` know of."""
    from matplotlib import pyplot

    return pyplot.figure(**options)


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
