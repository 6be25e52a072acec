"""The coordinates of a plot: its axes' ranges, ticks and names, its points, and the margin."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import design_of
from coat_sklearn._agreement.margin import AnyMargin, Margin, allowance
from coat_sklearn._inputs.columns import check_lengths, name_of, plain_label, read_labels
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Setting
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._inputs.readings import Comparison, Readings, ready_differences_error
from coat_sklearn._typing import Axes, Axis, FloatArray, IntArray
from coat_sklearn.plot._sheet import Entry, axes_size, line_entry
from coat_sklearn.plot._style import INK, MARGIN, colour, point_style
from coat_sklearn.plot._text import FONT_SIZE, LINE_HEIGHT, PAD, PLAIN, width_of, with_minus, wrap

TICK_ROOM = 6  # a tick, and the gap to its label
USUAL_LABEL = 25  # with this much room for any label, the axes of several rows line up
_MOST_BINS = 8
_RATIO_STEPS = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)
MAX_PANELS = 40
_TRACED_POINTS = 2001


class Scale(NamedTuple):
    """A range, divided into about `bins` steps.

    Each tick is written in full: a shared offset or exponent in a corner is easily missed.
    """

    low: float
    high: float
    bins: int = _MOST_BINS

    @classmethod
    def around(cls, values: FloatArray) -> "Scale":
        """Enclose the finite values, with a little room."""
        finite = values[np.isfinite(values)]
        low, high = float(finite.min()), float(finite.max())
        varies = high - low > 1e-12 * abs(high)
        room = 0.06 * (high - low) if varies else abs(high) / 2 or 1.0
        return cls(low - room, high + room)

    @property
    def span(self) -> float:
        """The length of the range."""
        return self.high - self.low

    def stretched(self, *wishes: tuple[FloatArray, float]) -> "Scale":
        """Take in the values that lengthen an end by at most their share of the present axis."""
        near = np.empty(0)
        for values, most in wishes:
            beyond = np.maximum(self.low - values, values - self.high)
            near = np.append(near, values[beyond <= most * self.span])
        room = np.ptp(np.append(near, self[:2])) / 40
        ends = np.concatenate([self[:2], near - room, near + room])
        return Scale(float(ends.min()), float(ends.max()))

    def with_strip(self, share: float) -> "Scale":
        """Lengthen the axis, so that this share of it at the high end stays free."""
        return self._replace(high=self.low + self.span / (1 - share))

    def excludes(self, values: FloatArray) -> bool:
        """Tell whether any value lies off the axis."""
        return bool(np.any((values < self.low) | (values > self.high)))

    def label_width(self) -> float:
        """Give the width of the widest tick label."""
        shown = [tick for tick in self.ticks() if self.low <= tick <= self.high]
        return width_of(*(_tick_text(self.span, tick) for tick in shown))

    def least_width(self) -> float:
        """Give the width that two labelled ticks need. One alone would show no scale."""
        coarsest = self._replace(bins=1)
        return (coarsest.label_width() + PAD) / coarsest.step_share()

    def across(self, width: float) -> "Scale":
        """Thin the ticks until their labels fit side by side."""
        return self._thinned(width, lambda scale: scale.label_width() + PAD)

    def upwards(self, height: float) -> "Scale":
        """Thin the ticks until their labels fit above each other."""
        return self._thinned(height, lambda _: 1.3 * LINE_HEIGHT)

    def set_ticks(self, axis: "Axis") -> None:
        """Give an axis these ticks. They keep the present style, though they are made later."""
        locator, ticks = self._locator(), self.ticks()
        if ticks[0] < self.low and self.high < ticks[-1]:
            locator.set_params(prune="both")  # ticks are dear to make, even those off the axis
        axis.set_major_locator(locator)
        axis.set_major_formatter(partial(_tick_text, self.span))
        half = TICK_ROOM / 2
        axis.set_tick_params(labelsize=FONT_SIZE, length=half, pad=half, colors=colour(INK))

    def set_ratio_ticks(self, axis: "Axis", width: float) -> None:
        """Label an axis of logarithms at round ratios: as many as fit side by side."""
        low, high = np.clip(self[:2], -700, 700)
        plain = Scale(np.exp(low), np.exp(high))
        decades = np.arange(np.floor(low / np.log(10)), high / np.log(10))
        choices: list[Any] = [plain._replace(bins=n).ticks() for n in range(1, _MOST_BINS + 1)]
        if self.span > 1:  # even steps would crowd at the high end
            choices = [np.outer(10**decades, steps).ravel() for steps in _RATIO_STEPS]
            choices += [10 ** decades[decades % step == 0] for step in (1, 2, 5, 20, 100)]
        best: dict[float, str] = {}
        for ratios in choices:
            inside = [each for each in ratios if plain.low <= each <= plain.high]
            ticks = {float(np.log(each)): _tick_text(0, each) for each in inside}
            needed = (width_of(*ticks.values()) + PAD) * self.span / width
            if len(ticks) > len(best) and np.all(np.diff(list(ticks)) >= needed):
                best = ticks
        self.set_ticks(axis)
        axis.set_ticks(list(best), list(best.values()))

    def _thinned(self, length: float, needed: Callable[["Scale"], float]) -> "Scale":
        for bins in range(_MOST_BINS, 1, -1):
            scale = self._replace(bins=bins)
            if needed(scale) <= length * scale.step_share():
                return scale
        return self._replace(bins=1)

    def step_share(self) -> float:
        """Give the distance between two ticks as a share of the range."""
        first, second = self.ticks()[:2]
        return (second - first) / self.span

    def ticks(self) -> Sequence[float]:
        """Give the places of the ticks."""
        return self._locator().tick_values(self.low, self.high)

    def _locator(self) -> Any:
        from matplotlib.ticker import MaxNLocator

        return MaxNLocator(self.bins, steps=[1, 2, 5, 10], min_n_ticks=2)


def _tick_text(span: float, value: float, _position: int | None = None) -> str:
    return "0" if abs(value) < 1e-9 * span else with_minus(f"{value:.14g}")


class Points(NamedTuple):
    """One point a pair or, with unpaired replicates, a subject.

    `rows` gives a row of the observations for each; `notes` say what a point is. `codes` number
    their markers from 0, which have `labels` if they stand for groups.
    """

    x: FloatArray
    y: FloatArray
    rows: IntArray
    x_axis: str
    x_label: str
    y_label: str
    notes: list[str]
    readings: Readings
    codes: IntArray
    labels: tuple[str, ...] = ()

    def grouped(self, group: Any, data: Observations) -> "Points":
        """Mark the points by ``group=``. A subject's pairs may lie in different groups."""
        if group is None:
            return self
        name, (codes, labels) = name_of(group, "group"), read_labels(group, "group")
        check_lengths(m1=data.n_rows, group=len(codes))
        if data.replicates == "unpaired":
            data.select(codes[np.newaxis], [Feature(name, "unordered")], "group")
        used, codes = np.unique(codes[data.positions[self.rows]], return_inverse=True)
        if len(used) > MAX_PANELS:
            raise ValueError(
                f"group has {len(used)} groups, but at most {MAX_PANELS} can be told apart. Merge "
                "some, or cut a numeric variable into classes with pandas.cut."
            )
        shown = tuple(str(plain_label(labels[code])) for code in used)
        notes = [*self.notes, f"Markers show {name}."]
        return self._replace(codes=codes, labels=shown, notes=notes)

    def as_readings(self, unit: str | None) -> "Points":
        """Give the first method's readings against the second's."""
        (x, x_label), (y, y_label) = (horizontal(self.readings, m, unit) for m in ("m2", "m1"))
        return self._replace(x=x, y=y, x_label=x_label, y_label=y_label)

    def entries(self) -> list[Entry]:
        """Explain the markers, at a size that can be read however small the points are."""
        return [line_entry(point_style(1, code), label) for code, label in enumerate(self.labels)]

    def draw(self, ax: "Axes", inside: Any = True) -> None:
        """Draw the points `inside`, the largest group first so that it cannot bury a small one."""
        for code in np.argsort(-np.bincount(self.codes), kind="stable").tolist():
            own, style = inside & (self.codes == code), point_style(len(self.x), code)
            # One line of markers is many times faster than a scatter.
            ax.plot(self.x[own], self.y[own], gid="points", scalex=False, scaley=False, **style)

    def fill(self, ax: "Axes") -> None:
        """Draw all points on axes whose limits are set, with ticks and names."""
        width, height = axes_size(ax)
        Scale(*ax.get_xlim()).across(width).set_ticks(ax.xaxis)
        Scale(*ax.get_ylim()).upwards(height).set_ticks(ax.yaxis)
        ax.set_xlabel(wrap(self.x_label, width), labelpad=1.5 * PAD, **PLAIN)
        ax.set_ylabel(wrap(self.y_label, height), **PLAIN)
        ax.spines[["top", "right"]].set_visible(False)
        self.draw(ax)


def read_points(data: Observations, x_axis: str, unit: str | None) -> Points:
    """Place the observations, with the differences on the scale of the analysis."""
    check_choice("x_axis", x_axis, ("mean", "m1", "m2"))
    readings, y = data.readings, data.differences
    rows: IntArray = np.arange(len(y))
    if data.subjects is not None and data.replicates == "unpaired":  # there are no pairs to show
        readings, y = data.subject_readings(), design_of(data).outcome.differences
        rows = data.subjects.starts
    order = data.positions[rows].argsort(kind="stable")  # as the user gave them
    readings, y, rows = readings.take(order), y[order], rows[order]
    if readings.second is None and x_axis == "mean":
        x, x_label = data.positions[rows] + 1.0, "Row number"
    else:
        x, x_label = horizontal(readings, x_axis, unit)
    names = x_label, difference_name(readings.comparison, unit)
    return Points(x, y, rows, x_axis, *names, _notes(data), readings, np.zeros_like(rows))


def horizontal(readings: Readings, x_axis: str, unit: str | None = None) -> tuple[FloatArray, str]:
    """Give what pairs are drawn against, and its name."""
    m1, m2, _ = readings.comparison.spoken
    if readings.second is None:
        raise ready_differences_error(Setting("x_axis", x_axis))
    if x_axis == "mean":
        return readings.means(), _in_unit(f"Mean of {m1} and {m2}", unit)
    values, name = (readings.first, m1) if x_axis == "m1" else (readings.second, str(m2))
    return values, _in_unit(name, unit)


def difference_name(comparison: Comparison, unit: str | None) -> str:
    """Name an axis of differences. Ratios and percentages have no unit."""
    return _in_unit(comparison.spoken.direction, unit if comparison.scale == "difference" else None)


def _in_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and not name.endswith(f"({unit})") else name


def _notes(data: Observations) -> list[str]:
    notes = []
    if data.replicates == "unpaired":
        notes.append("Points are subjects' means; the limits are for single readings.")
    elif data.subjects is not None:
        notes.append("Points are pairs; the limits allow for repeated measurements.")
    if data.weights is not None:
        notes.append("Each row is drawn once, whatever its weight.")
    if data.n_omitted:
        notes.append(f"Incomplete rows omitted: {data.n_omitted}.")
    return notes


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
            ax.axhline(level, xmax=reach, gid="margin", **MARGIN)
        bottom, top = ax.get_ylim()
        for x, y in self.edges:
            shown = np.where((bottom <= y) & (y <= top), y, np.nan)  # clear of the legend
            ax.plot(x, shown, gid="margin", scalex=False, scaley=False, **MARGIN)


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


def margin_of_readings(margin: AnyMargin | None, scale: str, axis: Scale) -> MarginLines:
    """Trace the same for one method against the other."""
    x = np.linspace(axis.low, axis.high, _TRACED_POINTS)
    if isinstance(margin, Margin):
        edges = [x - allowance(margin, x), x + allowance(margin, x)]
    elif scale == "log":
        edges = [np.where(x > 0, x * np.exp(min(end, 100)), np.nan) for end in margin or ()]
    elif scale == "percent":  # of the pair's mean, so never beyond 200
        shares = [np.sign(x) * end / 200 for end in margin or () if abs(end) < 200]
        edges = [x * (1 + share) / (1 - share) for share in shares]
    else:
        edges = [x + end for end in margin or ()]
    return MarginLines(edges=tuple(np.array([x, y]) for y in edges))
