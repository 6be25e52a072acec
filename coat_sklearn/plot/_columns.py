"""A table as a journal sets it, in which a column can be a panel."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coat_sklearn.plot._sheet import Sheet
from coat_sklearn.plot._text import PAD, height_of, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOLD_WIDTH = 1.16  # of bold text over plain
INDENT = 2 * PAD
_GAP = 9
_STRIPE: dict[str, Any] = {"facecolor": "#f3f3f3", "linewidth": 0, "zorder": -1}


class Column(NamedTuple):
    """A title over a cell for each row. Without cells it is a panel, `room` points wide."""

    name: str
    title: str
    cells: tuple[str, ...] = ()
    align: str = "right"
    room: float = 0

    @property
    def width(self) -> float:
        """The width of the title and of every cell, were it bold."""
        return max(self.room, BOLD_WIDTH * width_of(self.title), width_of(*self.cells))


class Columns:
    """Rows under `headings`, which map a row to the line above it. The first row has none.

    `middles` gives each row's distance from the `top` of the body, which is `depth` points deep.
    """

    def __init__(self, columns: list[Column], headings: dict[int, str]) -> None:
        self.columns, self.headings = columns, headings
        rows = zip(*(column.cells for column in columns if column.cells), strict=True)
        self.heights = np.array([height_of(*cells) + PAD for cells in rows])
        above = np.zeros(len(self.heights))
        above[list(headings)] = [height_of(text) + 2 * PAD for text in headings.values()]
        self.middles = np.cumsum(above + self.heights) - self.heights / 2 + PAD / 2
        self.top = height_of(*(column.title for column in columns)) + 2 * PAD
        self.depth = self.middles[-1] + self.heights[-1] / 2 + PAD / 2
        widths = np.array([column.width for column in columns])
        widths[0] += INDENT
        self.rights = np.cumsum(widths + _GAP) - _GAP
        self.lefts, self.width = self.rights - widths, float(self.rights[-1])

    def draw(self, sheet: Sheet) -> list["Axes"]:
        """Write the table, and give the axes of its panels, on which `middles` are the heights."""
        self._rule(sheet)
        axes = []
        for column, left, right in zip(self.columns, self.lefts, self.rights, strict=True):
            x = {"left": left, "center": (left + right) / 2, "right": right}[column.align]
            style = {"ha": column.align, "va": "bottom", "weight": "bold", "gid": "column"}
            sheet.write(x, self.top - PAD, column.title, **style)
            for row, text in enumerate(column.cells):
                indent = INDENT if row and left == 0 else 0
                y = self.top + self.middles[row]
                sheet.write(x + indent, y, text, ha=column.align, gid=column.name)
            if not column.cells:
                axes.append(ax := sheet.add_axes(left, self.top, right - left, self.depth))
                ax.set(ylim=(self.depth, 0), yticks=[], facecolor="none", gid=column.name)
                ax.spines[["top", "left", "right"]].set_visible(False)
        for row, text in self.headings.items():
            y = self.top + self.middles[row] - self.heights[row] / 2 - PAD / 2
            sheet.write(0, y, text, ha="left", va="bottom", weight="bold", gid="heading")
        return axes

    def _rule(self, sheet: Sheet) -> None:
        """Draw three rules, and shade every other row under a heading to lead the eye along it."""
        from matplotlib.patches import Rectangle

        for y in 0, self.top, self.top + self.depth:
            sheet.connect([(-PAD, y), (self.width + PAD, y)])
        shaded = False
        for row, (middle, height) in enumerate(zip(self.middles, self.heights, strict=True)):
            shaded = row == 0 or row in self.headings or not shaded
            if shaded:
                corner = sheet.at(-PAD, self.top + middle + height / 2)
                far = sheet.at(self.width + PAD, self.top + middle - height / 2)
                sheet.figure.add_artist(Rectangle(corner, *np.subtract(far, corner), **_STRIPE))
