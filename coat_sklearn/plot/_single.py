"""The classic Bland-Altman plot."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from coat_sklearn._analyses.plain import bland_altman
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._inputs.observations import Conventions, read_observations
from coat_sklearn._inputs.parameters import check_flag
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._results.checks import Check
from coat_sklearn._results.formatting import format_pvalue, number_format
from coat_sklearn._results.table import verdict_of
from coat_sklearn._typing import FloatArray
from coat_sklearn.plot import _style
from coat_sklearn.plot._colouring import Colouring, read_colouring
from coat_sklearn.plot._key import LIMITS, Entry, Key, agreement_entries, line_entry
from coat_sklearn.plot._margin import MarginLines, margin_lines
from coat_sklearn.plot._panel import (
    BAR_ROOM,
    MARGIN_OFF,
    SLOPED,
    Labels,
    Lines,
    check_axis,
    describe_share,
    describe_size,
    difference_scale,
    draw_lines,
    label_lines,
    line_labels,
    widest,
)
from coat_sklearn.plot._points import Points, read_points
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import axes_size, check_axes, new_figure
from coat_sklearn.plot._text import PAD, PLAIN, with_minus, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHT = 6.4, 4.0  # inches, without the legend
_STRETCH = 0.4  # the classic plot has the height for the bands of a small study
_MOST_FOR_TEXT = 0.7  # the share of small axes that legend or labels may take


def plot_bland_altman(
    m1: Any,
    m2: Any,
    *,
    group: Any = None,
    trend: bool = False,
    x_axis: str = "mean",
    ax: "Axes | None" = None,
    scale: str = "difference",
    nan_policy: str = "raise",
    subject: Any = None,
    replicates: str = "paired",
    **options: Any,
) -> "Axes":
    """Draw the differences of two methods, with the bias and the limits of agreement.

    Parameters
    ----------
    m1, m2 : array-like of shape (n_rows,)
        The two methods' readings. The names of series appear on the axes. With
        ``m2=None``, `m1` holds ready differences, which are drawn in their order.
    group : array-like of shape (n_rows,), optional
        Gives the points of up to 40 groups their own colour and marker. The lines
        describe all points; `plot_test` draws each group's own.
    trend : bool, default=False
        Add the regression line of the check for proportional bias. Regression limits have it.
    x_axis : {"mean", "m1", "m2"}, default="mean"
        What the differences are drawn against. `trend` needs the mean.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default pyplot creates a figure.
    scale, nan_policy, subject, replicates, **options
        As in `bland_altman`, which also takes `coverage`, `confidence`, `limits`,
        `ci_method`, `margin`, `n_resamples` and `random_state`.

    Returns
    -------
    matplotlib.axes.Axes
        The legend and the lines' values lie inside, clear of the points.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_bland_altman
    >>> _, y, _ = make_activity_study(random_state=0)
    >>> ax = plot_bland_altman(y["new"], y["reference"], margin=300, ax=Figure().subplots())
    >>> ax.get_xlabel()
    'Mean of new and reference'
    """
    conventions = Conventions.read(scale, nan_policy, replicates)
    data = read_observations(as_pair(m1, m2), conventions, subject=subject, group=group)
    points = read_points(data, x_axis)
    colouring = read_colouring(group, data, points)
    _check_trend(trend, x_axis)
    result = bland_altman(m1, m2, subject=subject, **conventions._asdict(), **options)
    check_axis(options.get("limits", "normal"), x_axis)
    line = result.checks["proportional_bias"] if trend and not result.estimate.is_sloped else None
    ax = None if ax is None else check_axes(ax)
    lines = Lines.of(result.row, result.estimate, result.reporting)
    margin = margin_lines(result.reporting.margin, points)
    ends = np.array([points.x.min(), points.x.max()])
    fitted = np.empty(0) if line is None else line.intercept + line.slope * ends
    other_x, other_y = _already_drawn(ax)
    x = Scale.around(np.append(ends, other_x))
    heights = np.concatenate([points.y, fitted, other_y])
    y = difference_scale(heights, [lines], margin.heights, _STRETCH)
    entries = _line_entries(result, points, line, y.excludes(lines.band_ends))
    entries += colouring.entries()
    title = _heading(result, points, colouring)
    if margin.is_off(y):
        title += f" {MARGIN_OFF}"
    ax = _new_axes(entries, title) if ax is None else ax
    key = Key.within(axes_size(ax)[0] - 2 * PAD, entries, title)
    labels = line_labels(lines, result.reporting.coverage, number_format([result.sd]))
    ax.set(xlim=x[:2], ylim=y[:2])
    _draw(ax, lines, margin, labels, key)
    if np.isfinite(fitted).any():
        ax.plot(ends, fitted, gid="trend", **_style.TREND)
    _dress(ax, points)
    colouring.draw(ax, points)
    return ax


def _draw(ax: "Axes", lines: Lines, margin: MarginLines, labels: Labels, key: Key) -> None:
    """Add a strip at the top for the legend, and one on the right for the lines' values."""
    width, height = axes_size(ax)
    reach = 1 - min((widest(labels) + 2 * PAD) / width, _MOST_FOR_TEXT)
    bars = min(BAR_ROOM / width, reach / 2) if lines.overlap else 0
    x, y = Scale(*ax.get_xlim()), Scale(*ax.get_ylim())
    ax.set_xlim(x.with_strip(1 - reach + bars)[:2])
    # Before the strip is added, so that bands which run off stop below the legend.
    draw_lines(ax, lines, lines.overlap, reach)
    margin.draw(ax, reach)
    ax.set_ylim(y.with_strip(min((key.height + 2 * PAD) / height, _MOST_FOR_TEXT))[:2])
    label_lines(ax, labels, height, reach)
    key.draw(ax, (PAD / width, 1 - PAD / height))


def _already_drawn(ax: "Axes | None") -> tuple[FloatArray, FloatArray]:
    """Give the ends of what these and shared axes hold, which new limits must not hide."""
    if ax is None:
        return np.empty(0), np.empty(0)
    x = [other.dataLim.intervalx for other in ax.get_shared_x_axes().get_siblings(ax)]
    y = [other.dataLim.intervaly for other in ax.get_shared_y_axes().get_siblings(ax)]
    return np.ravel(x), np.ravel(y)


def _dress(ax: "Axes", points: Points) -> None:
    width, height = axes_size(ax)
    Scale(*ax.get_xlim()).across(width).set_ticks(ax.xaxis)
    Scale(*ax.get_ylim()).upwards(height).set_ticks(ax.yaxis)
    ax.set_xlabel(wrap(points.x_label, width), **PLAIN)
    ax.set_ylabel(wrap(points.y_label, height), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)


def _heading(result: BlandAltmanResult, points: Points, colouring: Colouring) -> str:
    size = describe_size(result.row).replace("\n", ", ")
    sentences = [
        ", ".join([size, *describe_share(result.row)]) + ".",
        *points.notes,
        *colouring.notes,
    ]
    if result.estimate.is_sloped:
        sentences.append(SLOPED)
    if result.agreement:
        sentences.append(f"Against the margin: {verdict_of(result.row)}.")
    return " ".join(sentences)


def _line_entries(
    result: BlandAltmanResult, points: Points, trend: Check | None, runs_off: bool
) -> list[Entry]:
    limits = "limits (quantiles)" if result.ci_method == "order" else LIMITS
    entries = agreement_entries(result.reporting, points.readings.comparison, runs_off, limits)
    if trend is None:
        return entries
    if math.isnan(trend.slope):
        return [*entries, line_entry({"linestyle": "none"}, "no trend: the values do not vary")]
    slope = with_minus(f"{trend.slope:.3g}")
    return [*entries, line_entry(_style.TREND, f"slope {slope}, {format_pvalue(trend.pvalue)}")]


def _check_trend(trend: bool, x_axis: str) -> None:
    check_flag("trend", trend)
    if trend and x_axis != "mean":
        raise ValueError(
            f"trend=True draws the regression on the mean, so it needs x_axis='mean'; got "
            f"{x_axis!r}. Against one method's readings, its error alone would make a trend."
        )


def _new_axes(entries: list[Entry], title: str) -> "Axes":
    figure = new_figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    ax = figure.add_subplot()
    width, height = axes_size(ax)
    growth = 1 + Key.within(width - 2 * PAD, entries, title).height / height
    figure.set_size_inches(_WIDTH, _HEIGHT * growth)
    return ax
