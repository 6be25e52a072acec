"""Points told apart by group within one panel."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import name_of
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.labels import plain_label, read_labels
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._typing import IntArray
from coat_sklearn.plot._grid import MAX_PANELS
from coat_sklearn.plot._key import Entry, line_entry
from coat_sklearn.plot._panel import draw_points
from coat_sklearn.plot._points import Points
from coat_sklearn.plot._style import point_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Colouring(NamedTuple):
    """Each point's group, numbered from 0. Without groups there are no `labels`."""

    codes: IntArray
    labels: list[str]
    notes: list[str]

    def entries(self) -> list[Entry]:
        """Explain the markers, at a size that can be read however small the points are."""
        return [line_entry(point_style(1, code), label) for code, label in enumerate(self.labels)]

    def draw(self, ax: "Axes", points: Points) -> None:
        """Draw the largest group first, so that it cannot bury a small one."""
        for code in np.argsort(-np.bincount(self.codes), kind="stable").tolist():
            inside = self.codes == code
            draw_points(ax, points.x[inside], points.y[inside], point_style(len(inside), code))


def read_colouring(group: Any, data: Observations, points: Points) -> Colouring:
    """Read ``group=``. A subject's pairs may lie in different groups."""
    if group is None:
        return Colouring(np.zeros(len(points.y), dtype=np.intp), [], [])
    name, (codes, labels) = name_of(group, "group"), read_labels(group, "group")
    check_lengths(m1=data.n_rows, group=len(codes))
    if data.replicates == "unpaired":
        data.select(codes[np.newaxis], [Feature(name, "unordered")], "group")
    used, codes = np.unique(codes[data.positions[points.rows]], return_inverse=True)
    if len(used) > MAX_PANELS:
        raise ValueError(
            f"group has {len(used)} groups, but at most {MAX_PANELS} can be told apart. Merge "
            "some, or cut a numeric variable into classes with pandas.cut."
        )
    shown = [str(plain_label(labels[code])) for code in used]
    return Colouring(codes, shown, [f"Markers show {name}."])
