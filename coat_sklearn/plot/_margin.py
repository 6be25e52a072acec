"""The margin in a panel: two level lines, or the wedge of a margin in percent."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coat_sklearn._agreement.margin import AnyMargin, Margin, allowance
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._points import Points, horizontal
from coat_sklearn.plot._scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRACED_POINTS = 2001


class MarginLines(NamedTuple):
    """The `levels` of flat lines, and `edges` of shape (2, points): x and y along a wedge."""

    levels: tuple[float, ...] = ()
    edges: tuple[FloatArray, ...] = ()

    @property
    def heights(self) -> FloatArray:
        """The differences that the axis should reach. A wedge's tips may run off."""
        tips = [np.quantile(y, [0.1, 0.9]) for _, y in self.edges if len(y)]
        return np.concatenate([self.levels, *tips])

    def is_off(self, scale: Scale) -> bool:
        """Tell whether a line of the margin is nowhere to be seen on an axis."""
        lines = [*np.reshape(self.levels, (-1, 1)), *(y for _, y in self.edges)]
        return not all(np.any((scale.low <= y) & (y <= scale.high)) for y in lines)

    def draw(self, ax: "Axes", reach: float = 1) -> None:
        """Draw the lines; flat ones over the share `reach` of the axes' width."""
        for level in self.levels:
            ax.axhline(level, xmax=reach, gid="margin", **_style.MARGIN)
        bottom, top = ax.get_ylim()
        for x, y in self.edges:
            shown = np.where((bottom <= y) & (y <= top), y, np.nan)  # clear of the legend
            ax.plot(x, shown, gid="margin", scalex=False, scaley=False, **_style.MARGIN)


def margin_lines(margin: AnyMargin | None, points: Points) -> MarginLines:
    """Trace the pairs that just meet the margin, in the coordinates of the points."""
    if not isinstance(margin, Margin):
        return MarginLines(margin or ())
    if points.readings.second is None:
        return MarginLines()
    low, high = points.x.min(), points.x.max()
    room = 2 * allowance(margin, np.array([low, high])).max()
    reference = np.linspace(low - room, high + room, _TRACED_POINTS)
    edges = []
    for side in -1, 1:
        first = reference + side * allowance(margin, reference)
        pairs = points.readings._replace(first=first, second=reference)
        with np.errstate(all="ignore"):  # not every pair has a ratio or a percentage
            x, y = horizontal(pairs, points.x_axis)[0], pairs.differences()
        edges.append(np.array([x, y])[:, (low <= x) & (x <= high) & np.isfinite(y)])
    return MarginLines(edges=tuple(edges))
