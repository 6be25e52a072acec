"""The legend, whose size is known before it is drawn."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from coat_sklearn._agreement.margin import AnyMargin, Margin
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._results.notes import margin_text
from coat_sklearn.plot import _style
from coat_sklearn.plot._text import FONT_SIZE, PAD, PLAIN, height_of, width_of, with_minus, wrap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Entry: TypeAlias = "tuple[Artist, str]"
LIMITS = "limits of agreement"
# In font sizes, and fixed here so that no style sheet changes the size.
_SPACING: dict[str, Any] = {
    "handlelength": 2.2,
    "handletextpad": 0.5,
    "columnspacing": 1.2,
    "labelspacing": 0.3,
    "borderpad": 0,
    "borderaxespad": 0,
}
_BESIDE_TEXT = FONT_SIZE * sum(
    _SPACING[name] for name in ("handlelength", "handletextpad", "columnspacing")
)


class Key(NamedTuple):
    """The entries of a legend in columns, under a title."""

    handles: list["Artist"]
    labels: list[str]
    columns: int
    title: str

    @classmethod
    def within(cls, width: float, entries: list[Entry], title: str = "") -> "Key":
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


def line_entry(style: dict[str, Any], label: str) -> Entry:
    """Explain a line or a marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style), label


def agreement_entries(
    reporting: Reporting, comparison: Comparison, runs_off: bool, limits: str = LIMITS
) -> list[Entry]:
    """Explain the lines and bands of a panel, and the arrow of a band that `runs_off`."""
    from matplotlib.patches import Patch

    entries = [
        line_entry(_style.BIAS, "bias"),
        line_entry(_style.LIMIT, f"{format_percent(reporting.coverage)} {limits}"),
        (Patch(**_style.BAND), f"{format_percent(reporting.confidence)} confidence intervals"),
    ]
    if runs_off:
        arrow = _style.ARROW | {"marker": "^", "linestyle": "none"}
        entries.append(line_entry(arrow, "interval runs off the axis"))
    if reporting.margin is not None:
        entries.append(margin_entry(reporting.margin, comparison))
    return entries


def margin_entry(margin: AnyMargin, comparison: Comparison) -> Entry:
    """Explain the dotted lines."""
    text = margin_text(margin, comparison)
    return line_entry(
        _style.MARGIN, f"margin, {text if isinstance(margin, Margin) else with_minus(text)}"
    )
