"""The classic Bland-Altman plot, its groups' panels, and one method against the other."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._agreement.reporting import Reporting, examine_rows
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.group_test import bland_altman_test, read_grouped, read_groups
from coat_sklearn._analyses.plain import bland_altman
from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.messages import Either, value_error
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_flag
from coat_sklearn._inputs.readings import as_pair
from coat_sklearn._method_regression import analysis
from coat_sklearn._method_regression.result import MethodRegressionResult
from coat_sklearn._results.formatting import format_df, format_percent, format_pvalue
from coat_sklearn._results.table import verdict_of
from coat_sklearn._typing import Axes, Figure, FloatArray, IntArray
from coat_sklearn.plot import _panel, _sheet
from coat_sklearn.plot._panel import BAR_ROOM, Grid, Panels
from coat_sklearn.plot._points import (
    MAX_PANELS,
    TICK_ROOM,
    USUAL_LABEL,
    Points,
    Scale,
    margin_of_readings,
    read_points,
)
from coat_sklearn.plot._sheet import (
    Block,
    Key,
    Sheet,
    axes_size,
    band_entry,
    line_entry,
    paragraph,
    stack,
)
from coat_sklearn.plot._style import BAND, BIAS, Style, point_style
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, choose_fonts, height_of, with_minus, wrap

_WIDTH, _HEIGHT = 6.4, 4.0  # inches, without the legend
_STRETCH = 0.4  # the classic plot has the height for the bands of a small study
_MOST_FOR_TEXT = 0.7  # the share of small axes that legend or labels may take
_TREND = Style(color="#882255", linestyle="-.", linewidth=1.3, zorder=3)
_SIDE = 340  # points
_CORNER = 0.7  # the share of a user's axes that the legend may span
_CURVE_POINTS = 101
_IDENTITY = Style(color=0.55, linestyle="-", linewidth=0.8, zorder=3)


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
    unit: str | None = None,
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
    unit : str, optional
        The readings' unit, for the names of the axes.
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
    points = read_points(data, x_axis, unit).grouped(group, data)
    check_flag("trend", trend)
    if trend and x_axis != "mean":
        raise ValueError(
            f"trend=True draws the regression on the mean, so it needs x_axis='mean'; got "
            f"{x_axis!r}. Against one method's readings, its error alone would make a trend."
        )
    result = bland_altman(m1, m2, subject=subject, **conventions._asdict(), **options)
    _panel.check_axis(options.get("limits", "normal"), x_axis)
    line = result.checks["proportional_bias"] if trend and not result.estimate.is_sloped else None
    ends = np.array([points.x.min(), points.x.max()])
    fitted = np.empty(0) if line is None else line.intercept + line.slope * ends
    other_x, other_y = _already_drawn(ax)
    table, seen = pd.DataFrame([result.row]), np.append(fitted, other_y)
    panels = Panels(table, [result.estimate], points, result.reporting, _STRETCH, seen)
    entries, notes = panels.explain([panels.shared])
    if line is not None and math.isnan(line.slope):
        entries.append(line_entry(Style(linestyle="none"), "no trend: the values do not vary"))
    elif line is not None:
        slope = with_minus(f"{line.slope:.3g}")
        entries.append(line_entry(_TREND, f"slope {slope}, {format_pvalue(line.pvalue)}"))
    if result.agreement:
        notes.append(f"Against the margin: {verdict_of(result.row)}.")
    title = " ".join([", ".join(_panel.describe_row(result.row)) + ".", *notes])
    if ax is None:
        figure = _sheet.new_figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        ax = figure.add_subplot()
        width, height = axes_size(ax)
        growth = 1 + Key.within(width - 2 * PAD, entries, title).height / height
        figure.set_size_inches(_WIDTH, _HEIGHT * growth)
    key = Key.within(axes_size(ax)[0] - 2 * PAD, entries, title)
    _draw(ax, panels, Scale.around(np.append(ends, other_x)), key)
    if np.isfinite(fitted).any():
        ax.plot(ends, fitted, gid="trend", **_TREND)
    points.fill(ax)
    choose_fonts(ax)
    return ax


def _draw(ax: "Axes", panels: Panels, x: Scale, key: Key) -> None:
    """Add a strip at the top for the legend, and one on the right for the lines' values."""
    (width, height), y = axes_size(ax), panels.shared
    reach = 1 - min((panels.gutter + PAD) / width, _MOST_FOR_TEXT)
    bars = min(BAR_ROOM / width, reach / 2) if panels.as_bars else 0
    ax.set(xlim=x.with_strip(1 - reach + bars)[:2], ylim=y[:2])
    # Before the strip is added, so that bands which run off stop below the legend.
    _panel.draw_lines(ax, panels.lines[0], panels.as_bars, reach)
    panels.margin.draw(ax, reach)
    ax.set_ylim(y.with_strip(min((key.height + 2 * PAD) / height, _MOST_FOR_TEXT))[:2])
    _panel.label_lines(ax, panels.labels[0], height, reach)
    key.draw(ax, (PAD / width, 1 - PAD / height))


def _already_drawn(ax: "Axes | None") -> tuple[FloatArray, FloatArray]:
    """Give the ends of what these and shared axes hold, which new limits must not hide."""
    if ax is None:
        return np.empty(0), np.empty(0)
    _sheet.check_axes(ax)
    x = [other.dataLim.intervalx for other in ax.get_shared_x_axes().get_siblings(ax)]
    y = [other.dataLim.intervaly for other in ax.get_shared_y_axes().get_siblings(ax)]
    return np.ravel(x), np.ravel(y)


def plot_test(
    m1: Any,
    m2: Any,
    group: Any,
    *,
    x_axis: str = "mean",
    fig: "Figure | None" = None,
    resize: bool = False,
    scale: str = "difference",
    coverage: float = 0.95,
    confidence: float = 0.95,
    margin: Any = None,
    nan_policy: str = "raise",
    subject: Any = None,
    replicates: str = "paired",
    unit: str | None = None,
    **options: Any,
) -> "Figure":
    """Draw a Bland-Altman panel for each group, under the three tests between them.

    Parameters
    ----------
    m1, m2, group
        As in `bland_altman_test`, with at most `MAX_PANELS` (40) groups.
    x_axis, fig, resize, unit
        As in `plot_tree`.
    scale, coverage, confidence, margin, nan_policy, subject, replicates, **options
        As in `bland_altman_test`, which also takes `alpha`, `correction`, `ci_method`,
        `limits`, `pvalue_method`, `n_resamples` and `random_state`.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are the panels, in the order of the test's ``groups``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_test
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> fig = plot_test(y["new"], y["reference"], X["worn_at"], fig=Figure(), resize=True)
    >>> fig.axes[0].get_ylabel()
    'new - reference'
    """
    conventions = Conventions.read(scale, nan_policy, replicates)
    ci_method = options.get("ci_method", "auto")
    reporting = Reporting.read(scale, coverage, confidence, margin, ci_method)
    data = read_grouped(m1, m2, conventions, subject, group)
    options |= conventions._asdict() | {"coverage": coverage, "confidence": confidence}
    result = bland_altman_test(m1, m2, group, subject=subject, margin=margin, **options)
    points, codes = read_points(data, x_axis, unit), read_groups(group, data)[0]
    block = groups_block(result, data, points, codes, reporting, options.get("limits", "normal"))
    return block.on(fig, resize)


def groups_block(
    result: BlandAltmanTestResult,
    data: Observations,
    points: Points,
    codes: IntArray,
    reporting: Reporting,
    limits: str,
) -> Block:
    """Lay out a test's result with its rows, whose groups are `codes`. A group may have none."""
    labels = result.groups.index
    if len(labels) > MAX_PANELS:
        raise value_error(
            f"group has {len(labels)} groups, but a legible figure holds at most {MAX_PANELS}. "
            "Merge some, or ",
            Either("read the table of bland_altman_test", "leave out --plot"),
            ".",
        )
    names = [str(plain_label(label)) for label in labels]
    _panel.check_axis(limits, points.x_axis)
    estimates = [
        examine_rows(data.take(np.flatnonzero(codes == code)), reporting, limits)[0]
        if limits == "regression" and not math.isnan(bias)
        else None  # flat lines are read from their row
        for code, bias in enumerate(result.groups["bias"])
    ]
    panels = Grid(result.groups, estimates, names, points, codes, reporting).block()
    method = f"{result.conclusion} {result.method}"
    heading = paragraph(describe_tests(result), panels.width, gid="tests")
    return stack([heading, panels._replace(notes=[*panels.notes, method])], LINE_HEIGHT)


def describe_tests(result: BlandAltmanTestResult) -> str:
    """Write a heading, and a line for each test."""
    lines = [f"Bland-Altman test by {result.groups.index.name}"]
    for name, test in result.to_frame().iterrows():
        statistic = f"\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO} = {test['statistic']:.2f}"
        statistic += f", df = {format_df(test['df'])}"
        if result.pvalue_method == "sign-flip":
            statistic = "sign-flip test"
        line = f"{name.capitalize()}: {statistic}, {format_pvalue(test['pvalue'])}"
        adjusted = format_pvalue(test["pvalue_adjusted"])
        lines.append(line if result.correction == "none" else f"{line} (adjusted {adjusted})")
    return "\n".join(lines)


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
    ax, unit
        As in `plot_bland_altman`.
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
