"""One method against the other, with the line of identity and the fitted line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._method_regression import analysis
from coat_sklearn._method_regression.result import MethodRegressionResult
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._typing import Axes, Figure
from coat_sklearn.plot import _sheet
from coat_sklearn.plot._points import Points, margin_of_readings, read_points
from coat_sklearn.plot._scales import TICK_ROOM, USUAL_LABEL, Scale
from coat_sklearn.plot._sheet import Block, Key, Sheet, axes_size, band_entry, line_entry, stack
from coat_sklearn.plot._style import BAND, BIAS, Style, point_style
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, choose_fonts, height_of, with_minus, wrap

_SIDE = 340  # points
_CORNER = 0.7  # the share of a user's axes that the legend may span
_CURVE_POINTS = 101
_IDENTITY = Style(color=0.55, linestyle="-", linewidth=0.8, zorder=3)


def plot_regression(
    m1: Any,
    m2: Any,
    *,
    group: Any = None,
    ax: "Axes | None" = None,
    method: str = "passing_bablok",
    error_ratio: float = 1,
    subject: Any = None,
    confidence: float = 0.95,
    nan_policy: str = "raise",
    unit: str | None = None,
) -> "Axes":
    """Draw one method against the other, with the line of identity, the fitted line and its band.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The readings on the vertical and the horizontal axis. Both axes have the same scale.
    group : array-like of shape (n_rows,), optional
        Gives each of up to 40 groups, such as a tree's subgroups, its own line and colour.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default pyplot creates a figure.
    method, error_ratio, subject, confidence, nan_policy
        As in `method_regression`.
    unit : str, optional
        The readings' unit, for the names of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The legend has each line's equation. It lies above new axes, and inside given ones.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_regression
    >>> _, y, _ = make_activity_study(random_state=0)
    >>> ax = plot_regression(y["new"], y["reference"], ax=Figure().subplots())
    >>> ax.get_xlabel(), ax.get_xlim() == ax.get_ylim()
    ('reference', True)
    """
    settings = analysis.Settings.read(method, error_ratio, confidence)
    data = analysis.read_pairs(m1, m2, subject, nan_policy, group=group)
    where = _sheet.new_figure if ax is None else _sheet.check_axes(ax)
    return draw_regression(data, group, analysis.regress_groups(data, group, settings), where, unit)


def draw_regression(
    data: Observations,
    group: Any,
    lines: analysis.GroupLines,
    where: "Axes | Callable[[], Figure]" = _sheet.free_figure,
    unit: str | None = None,
) -> "Axes":
    """Draw rows and their lines on given axes, or on a new figure with room for the legend."""
    points = read_points(data, "m2", unit)._replace(notes=[]).grouped(group, data).as_readings(unit)
    fitted = {code: line for code, (_, line) in enumerate(lines) if not isinstance(line, str)}
    first = next(iter(fitted.values()))
    entries = [line_entry(*_explain(line, code, points)) for code, (_, line) in enumerate(lines)]
    entries.append(band_entry(f"{format_percent(first.confidence)} confidence band, pointwise"))
    square, title = identity_block(points, _SIDE), " ".join([f"{first.title}.", *points.notes])
    entries += square.entries
    if callable(where):
        key = Key.within(_SIDE, entries, title)
        room = Block(0, key.height, lambda _: None)
        (ax,) = stack([room, square], 0)._replace(entries=()).on(where(), resize=True).axes
        key.draw(ax, (0, 1 + key.height / _SIDE))
    else:  # the corner that methods which agree leave empty
        _draw_square(ax := where, points, None)
        side = axes_size(ax)[0]
        Key.within(_CORNER * side, entries, title).draw(ax, (PAD / side, 1 - PAD / side))
    for code, result in fitted.items():  # each over the readings that it was fitted on
        x, colour = points.x[points.codes == code], _explain(result, code, points)[0]["color"]
        levels = np.linspace(x.min(), x.max(), _CURVE_POINTS)
        line, low, high = result.bias_at(levels).to_numpy().T + levels
        ax.fill_between(levels, low, high, gid="band", **{**BAND, "facecolor": colour})
        ax.plot(levels, line, gid="line", **{**BIAS, "color": colour})
    choose_fonts(ax)
    return ax


def identity_block(points: Points, side: float, margin: AnyMargin | None = None) -> Block:
    """Lay out readings in a square, with the line of identity and the margin."""
    ticks = max(Scale.around(np.append(points.x, points.y)).across(side).label_width(), USUAL_LABEL)
    left = height_of(wrap(points.y_label, side)) + ticks + TICK_ROOM + 2 * PAD
    below = TICK_ROOM + LINE_HEIGHT + PAD + height_of(wrap(points.x_label, side))

    def draw(sheet: Sheet) -> None:
        _draw_square(sheet.add_axes(left, PAD, side, side), points, margin)

    entries = [line_entry(_IDENTITY, "line of identity")]
    return Block(left + side + ticks / 2, PAD + side + below, draw, entries)


def _draw_square(ax: "Axes", points: Points, margin: AnyMargin | None) -> None:
    scale = Scale.around(np.append(points.x, points.y))
    ax.plot(scale[:2], scale[:2], gid="identity", **_IDENTITY)
    ax.set(xlim=scale[:2], ylim=scale[:2], aspect="equal")
    ax.apply_aspect()
    margin_of_readings(margin, points.readings.comparison.scale, scale).draw(ax)
    points.fill(ax)
    scale.across(axes_size(ax)[0]).set_ticks(ax.yaxis)  # the same on both


def _explain(result: MethodRegressionResult | str, code: int, points: Points) -> tuple[Style, str]:
    """Give the style of a group's line, and its label."""
    style, label = BIAS | {"linestyle": "none"}, "no line"
    if not isinstance(result, str):
        style, label = BIAS, with_minus(f"y = {result.right_side} ({result.size})")
        if result.is_distorted:
            is_tied = result.cautions[0].kind != "unrelated"
            label += ", distorted by tied readings" if is_tied else ", no relation shown"
    if not points.labels:
        return style, label
    own = {"color": f"C{code}", "marker": point_style(1, code)["marker"], "markersize": 4}
    return style | own, f"{points.labels[code]}: {label}"
