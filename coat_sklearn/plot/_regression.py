"""One method against the other, with the line of identity and the fitted line."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from coat_sklearn._inputs.observations import Observations
from coat_sklearn._method_regression.analysis import (
    GroupLines,
    Settings,
    read_pairs,
    regress_groups,
)
from coat_sklearn._method_regression.result import MethodRegressionResult
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._colouring import Colouring, read_colouring
from coat_sklearn.plot._key import Entry, Key, line_entry
from coat_sklearn.plot._points import read_points
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import POINTS_PER_INCH, axes_size, check_axes, new_figure
from coat_sklearn.plot._text import PAD, PLAIN, with_minus, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIDE, _LABELS = 340, 60  # points: the axes, and the room for their ticks and names
_CORNER = 0.7  # the share of a user's axes that the legend may span
_CURVE_POINTS = 101
_IDENTITY: dict[str, Any] = _style.LIMIT | {"color": "#777777"}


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
    settings = Settings.read(method, error_ratio, confidence)
    data = read_pairs(m1, m2, subject, nan_policy, group=group)
    where = new_figure if ax is None else check_axes(ax)
    return draw_regression(data, group, regress_groups(data, group, settings), where)


def draw_regression(
    data: Observations, group: Any, lines: GroupLines, where: "Axes | Callable[..., Figure]"
) -> "Axes":
    """Draw rows and their lines on given axes, or on a new figure with room for the legend."""
    points = read_points(data, "m2")
    points = points._replace(y=data.readings.first[points.rows])
    colouring = read_colouring(group, data, points)
    fitted = {code: line for code, (_, line) in enumerate(lines) if not isinstance(line, str)}
    first = next(iter(fitted.values()))
    entries = [_entry(line, code, colouring) for code, (_, line) in enumerate(lines)]
    entries += _fixed_entries(first.confidence)
    title = " ".join([f"{first.title}.", *colouring.notes])
    ax = _new_axes(where, Key.within(_SIDE, entries, title)) if callable(where) else where

    colouring.draw(ax, points)
    for code, result in fitted.items():
        _draw_line(ax, result, points.x[colouring.codes == code], _colour(code, colouring))
    scale = Scale.around(np.append(points.x, points.y))
    ax.plot(scale[:2], scale[:2], gid="identity", **_IDENTITY)
    ax.set(xlim=scale[:2], ylim=scale[:2], aspect="equal")
    ax.apply_aspect()
    side = axes_size(ax)[0]
    for axis, label in (ax.xaxis, points.x_label), (ax.yaxis, data.readings.comparison.m1):
        scale.across(side).set_ticks(axis)
        axis.set_label_text(wrap(label, side), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    if callable(where):
        key = Key.within(_SIDE, entries, title)
        key.draw(ax, (0, 1 + key.height / side))
    else:  # the corner that methods which agree leave empty
        Key.within(_CORNER * side, entries, title).draw(ax, (PAD / side, 1 - PAD / side))
    return ax


def _new_axes(make_figure: "Callable[..., Figure]", key: Key) -> "Axes":
    width, height = _SIDE + 1.25 * _LABELS, _SIDE + _LABELS + key.height + 2 * PAD
    figure = make_figure(figsize=(width / POINTS_PER_INCH, height / POINTS_PER_INCH), layout="none")
    return figure.add_axes((_LABELS / width, _LABELS / height, _SIDE / width, _SIDE / height))


def _colour(code: int, colouring: Colouring) -> str:
    return (_style.point_style(1, code) if colouring.labels else _style.BIAS)["color"]


def _entry(result: MethodRegressionResult | str, code: int, colouring: Colouring) -> Entry:
    style = _style.BIAS | {"color": _colour(code, colouring)}
    if isinstance(result, str):
        style["linestyle"] = "none"
        label = "no line"
    else:
        label = with_minus(f"y = {result.right_side} ({result.size})")
        if result.is_distorted:
            is_tied = result.cautions[0].kind != "unrelated"
            label += ", distorted by tied readings" if is_tied else ", no relation shown"
    if colouring.labels:
        style |= {"marker": _style.point_style(1, code)["marker"], "markersize": 4}
        label = f"{colouring.labels[code]}: {label}"
    return line_entry(style, label)


def _draw_line(ax: "Axes", result: MethodRegressionResult, x: FloatArray, colour: Any) -> None:
    """Draw the line and its band over the readings that it was fitted on."""
    levels = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    line, low, high = result.bias_at(levels).to_numpy().T + levels
    ax.fill_between(levels, low, high, gid="band", **_style.BAND | {"facecolor": colour})
    ax.plot(levels, line, gid="line", **_style.BIAS | {"color": colour})


def _fixed_entries(confidence: float) -> list[Entry]:
    from matplotlib.patches import Patch

    return [
        (Patch(**_style.BAND), f"{format_percent(confidence)} confidence band, pointwise"),
        line_entry(_IDENTITY, "line of identity"),
    ]
