"""Forest plots: a table as a journal sets it, in which a column can be a panel."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._agreement.verdict import DISAGREES
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._inputs.parameters import check_count
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import format_count, format_percent, format_share
from coat_sklearn._results.table import (
    ALL,
    formats_of,
    qualified,
    rows_of,
    verdict_of,
    with_intervals,
)
from coat_sklearn._typing import Axes, Figure, FloatArray
from coat_sklearn.plot._panel import MARGIN_OFF, MARGIN_STRETCH, RUNS_OFF, margin_name
from coat_sklearn.plot._points import MAX_PANELS, TICK_ROOM, MarginLines, Scale, difference_name
from coat_sklearn.plot._sheet import PAGE_WIDTH, Block, Sheet, band_entry, line_entry
from coat_sklearn.plot._style import INK, MARGIN, ZERO, Style
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, height_of, width_of, with_minus, wrap

_LABEL_WIDTH, _VERDICT_WIDTH, _SHARE_WIDTH = 130, 110, 85
_DIFFERENCE_WIDTHS = 130, 230  # the least, and the most where the page has room
_BOLD_WIDTH = 1.16  # of bold text over plain
_INDENT, _GAP = 2 * PAD, 9
_STRETCH = 0.25  # of the axis, at either end, for the sake of an interval
_FAILS = "#B03A00"
_STRIPE = Style(facecolor=0.05, linewidth=0, zorder=-1)
_MARK = Style(color="C0", marker="s", markersize=4, linestyle="none", zorder=4)
_WHOLE = _MARK | {"color": INK, "marker": "D", "markersize": 4.5}
_INTERVAL = Style(color="C0", linewidth=1.8)
_LIMITS = Style(color=0.73, linewidth=0.7)
_LIMIT_ENDS = Style(marker="|", markersize=6, markeredgewidth=0.9)
_GUIDE = Style(color="C0", linewidth=0.6, linestyle=(0, (4, 2)), zorder=1)
_GUIDE_BAND = Style(facecolor="C0", alpha=0.11, linewidth=0, zorder=0)
_AT_AVERAGE = "Bias and limits follow the pair mean, and are given at each row's average."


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
        return max(self.room, _BOLD_WIDTH * width_of(self.title), width_of(*self.cells))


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
        widths[0] += _INDENT
        self.rights = np.cumsum(widths + _GAP) - _GAP
        self.lefts, self.width = self.rights - widths, float(self.rights[-1])

    def draw(self, sheet: Sheet) -> list["Axes"]:
        """Write the table, and give the axes of its panels, on which `middles` are the heights."""
        self._rule(sheet)
        axes = []
        for column, left, right in zip(self.columns, self.lefts, self.rights, strict=True):
            x = left if column.align == "left" else right
            style = {"ha": column.align, "va": "bottom", "weight": "bold", "gid": "column"}
            sheet.write(x, self.top - PAD, column.title, **style)
            for row, text in enumerate(column.cells):
                indent = _INDENT if row and left == 0 and self.headings else 0
                fails = column.name == "verdict" and text.startswith(DISAGREES)
                look = Style(ha=column.align, gid=column.name, color=_FAILS if fails else INK)
                sheet.write(x + indent, self.top + self.middles[row], text, **look)
            if not column.cells:
                axes.append(ax := sheet.add_axes(left, self.top, right - left, self.depth))
                ax.set(ylim=(self.depth, 0), yticks=[], facecolor="none", gid=column.name)
                ax.spines["left"].set_visible(False)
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


class Forest:
    """The rows of a `table`, of which those that are `too_few` have no estimates."""

    def __init__(self, table: pd.DataFrame, reporting: Reporting) -> None:
        self.table, self.reporting = table, reporting
        self.too_few = table["loa_upper"].isna().to_numpy()
        # A margin in percent has no place on an axis of differences alone.
        self.margin = MarginLines(reporting.margin if isinstance(reporting.margin, tuple) else ())
        self.scale = Scale.around(table[list(QUANTITIES)].to_numpy(float)).stretched(
            (np.append(0, self.margin.heights), MARGIN_STRETCH), (self._intervals("bias"), _STRETCH)
        )

    def block(self, columns: Columns, comparison: Comparison) -> Block:
        """Lay out the table with its panels, their legend and the notes on the numbers."""
        direction = difference_name(comparison, self.reporting.unit)
        if comparison.scale == "log":
            direction = f"{comparison.spoken.m1} / {comparison.spoken.m2}, on a log axis"
        places = [i for i, column in enumerate(columns.columns) if not column.cells]
        panels = [(columns.lefts[i], columns.columns[i].width) for i in places]
        names = [wrap(direction, panels[0][1] + 60), "% within margin"]
        below = columns.top + columns.depth + TICK_ROOM + LINE_HEIGHT + PAD / 2

        def draw(sheet: Sheet) -> None:
            fills, axes = (self._draw_differences, self._draw_shares), columns.draw(sheet)
            for ax, fill, (left, width), name in zip(axes, fills, panels, names, strict=False):
                fill(ax, columns.middles, width)
                sheet.name_axis(ax.xaxis, left + width / 2, below, name)

        _, coverage, confidence, margin = self.reporting[:4]
        estimate = _MARK | _INTERVAL | {"linestyle": "-"}
        entries = [
            line_entry(estimate, f"estimate and {format_percent(confidence)} confidence interval"),
            line_entry(_LIMITS | _LIMIT_ENDS, f"{format_percent(coverage)} limits"),
            line_entry(_GUIDE, "estimate of the whole study"),
            band_entry("limits of the whole study", _GUIDE_BAND),
        ]
        if margin is not None and len(panels) > 1:
            asked = f"{format_percent(self.reporting.share)} must lie within the"
            entries.append(line_entry(MARGIN, f"{asked} {margin_name(margin, comparison)}"))
        if self.scale.excludes(self._intervals("bias")):
            entries.append(line_entry(_MARK | {"marker": ">"}, RUNS_OFF))
        notes = [_AT_AVERAGE] if "bias_slope" in self.table else []
        notes += [MARGIN_OFF] if self.margin.is_off(self.scale) else []
        return Block(columns.width, below + height_of(*names) + PAD, draw, entries, notes)

    def _draw_differences(self, ax: "Axes", heights: FloatArray, width: float) -> None:
        """Draw each row's bias between its limits."""
        ax.set_xlim(self.scale[:2])
        if self.reporting.scale == "log":
            self.scale.set_ratio_ticks(ax.xaxis, width)
        else:
            self.scale.across(width).set_ticks(ax.xaxis)
        limits = self.table[["loa_lower", "loa_upper"]].to_numpy(float)
        if not self.too_few[0]:
            ax.axvspan(*limits[0], gid="whole_limits", **_GUIDE_BAND)
        ax.axvline(0, gid="zero", **ZERO)
        for end in self.margin.levels:
            ax.axvline(end, gid="margin", **MARGIN)
        ax.hlines(heights, *limits.T, gid="limits", **_LIMITS)
        ends = _LIMITS | _LIMIT_ENDS | {"linestyle": "none"}
        ax.plot(limits.ravel(), heights.repeat(2), gid="limit_ends", **ends)
        self._draw_estimates(ax, heights, "bias", 1)

    def _draw_shares(self, ax: "Axes", heights: FloatArray, width: float) -> None:
        """Draw each row's share within the margin, in percent, against the one that is asked."""
        drawn = [*self.table["within_margin"], *self._intervals("within_margin").ravel()]
        scale = Scale.around(100 * np.array([*drawn, self.reporting.share, 1]))
        ax.set_xlim(scale[:2])
        scale.across(width).set_ticks(ax.xaxis)
        ax.axvline(100 * self.reporting.share, gid="asked", **MARGIN)
        self._draw_estimates(ax, heights, "within_margin", 100)

    def _intervals(self, name: str) -> FloatArray:
        return self.table[[f"{name}_ci_lower", f"{name}_ci_upper"]].to_numpy(float)

    def _draw_estimates(self, ax: "Axes", heights: FloatArray, name: str, factor: float) -> None:
        values = factor * self.table[name].to_numpy(float)
        ax.axvline(values[0], gid="whole", **_GUIDE)
        draw_intervals(ax, heights, factor * self._intervals(name), name, _INTERVAL)
        ax.plot(values[:1], heights[:1], gid=name, **_WHOLE)
        drawn = np.flatnonzero(~self.too_few[1:]) + 1
        ax.plot(values[drawn], heights[drawn], gid=name, **_MARK)


def draw_intervals(ax: "Axes", heights: Any, ends: FloatArray, name: str, style: Style) -> None:
    """Draw a bar for each row of `ends`, with an arrow where it runs off the axis."""
    from matplotlib.markers import CARETLEFT, CARETRIGHT

    (low, high), (left, right) = ends.T, ax.get_xlim()
    ax.hlines(heights, *np.clip([low, high], left, right), gid=f"{name}_ci", **style)
    for rows, edge, head in (low < left, left, CARETLEFT), (high > right, right, CARETRIGHT):
        if rows.any():
            arrow = _MARK | {"marker": head, "markersize": 6}
            ax.plot([edge] * rows.sum(), heights[rows], gid="overrun", **arrow)


def plot_strata(
    strata: StrataResult,
    *,
    max_strata: int = MAX_PANELS,
    fig: "Figure | None" = None,
    resize: bool = False,
    unit: str | None = None,
) -> "Figure":
    """Draw a forest plot: one line a stratum, grouped by covariate, below the whole study.

    Each line has the stratum's size, its bias with the interval, and its limits; on the log scale
    as ratios. With a margin it also has the share within it, and the verdict.

    Parameters
    ----------
    strata : StrataResult
        What `agreement_by_strata` gave.
    max_strata : int, default=40
        Of more strata, those that matter most are drawn, and the figure counts the rest.
    fig, resize, unit
        As in `plot_tree`.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` hold the differences and, with a margin, the shares in percent.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn import agreement_by_strata
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_strata
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> strata = agreement_by_strata(X[["age", "worn_at"]], y, margin=300)
    >>> [ax.get_xlabel() for ax in plot_strata(strata, fig=Figure(), resize=True).axes]
    ['new - reference', '% within margin']
    """
    if not isinstance(strata, StrataResult):
        raise ValueError(
            f"strata must be the result of agreement_by_strata; got {type(strata).__name__}."
        )
    check_count("max_strata", max_strata, 1)
    return strata_block(strata, max_strata, unit).on(fig, resize)


def strata_block(
    strata: StrataResult, most: int = MAX_PANELS, unit: str | None = None, qualifier: str = ""
) -> Block:
    """Lay out the strata that matter most, each covariate's under a heading."""
    shown, reporting = strata.shown(most), strata.reporting
    table = qualified(pd.DataFrame([strata.overall, *rows_of(shown)]), qualifier)
    forest = Forest(table, reporting._replace(unit=unit or reporting.unit))
    columns = _columns(forest, [ALL, *(_stratum_text(*each) for each in shown.index)])
    block = forest.block(_fitted(columns, shown.index, strata.table.index), strata.comparison)
    notes = strata_notes(strata, len(shown))
    if "n_m1" in table:
        notes.append("The limits are for single readings.")
    elif "n_pairs" in table:
        notes.append("Limits and intervals allow for repeated measurements.")
    return block._replace(notes=[*notes, *block.notes])


def small_forest(
    title: str, table: pd.DataFrame, labels: list[str], reporting: Reporting, comparison: Comparison
) -> Block:
    """Lay out parts of a study below the whole, with no numbers but their sizes."""
    forest = Forest(table, reporting)
    first, *columns = _columns(forest, [ALL, *(_signs(label) for label in labels)])
    kept = [each for each in columns if each.name in ("n", "no_reading", "differences", "verdict")]
    first = first._replace(title=wrap(title, _LABEL_WIDTH))
    return forest.block(Columns([first, *kept], {}), comparison)


def strata_notes(strata: StrataResult, drawn: int) -> list[str]:
    """Give the verdict over all strata, and say if some are not drawn."""
    notes = []
    if strata.agreement is not None:
        notes.append(f"Over all strata, allowing for their number: {strata.agreement}.")
    if drawn < len(strata.table):
        notes.append(f"These are the {drawn} of {len(strata.table):,} strata that matter most.")
    return notes


def _columns(forest: Forest, labels: list[str]) -> list[Column]:
    table, (scale, coverage, confidence, margin) = forest.table, forest.reporting[:4]
    prefix, write = "ratio_" if scale == "log" else "", formats_of(table, scale == "log")
    limits = [
        "" if np.isnan(low) else with_minus(f"{each(low)} to {each(high)}")
        for each, low, high in zip(write, *(table[prefix + q] for q in QUANTITIES[1:]), strict=True)
    ]
    interval = f"\n({format_percent(confidence)} CI)"
    bias = "Bias as a ratio" if scale == "log" else "Bias"
    columns = [
        Column("stratum", "Stratum", tuple(wrap(each, _LABEL_WIDTH) for each in labels), "left"),
        *_sizes(table),
        Column("differences", "", room=_DIFFERENCE_WIDTHS[0]),
        Column("bias", bias + interval, _estimates(table, f"{prefix}bias", write)),
        Column("limits", f"{format_percent(coverage)} limits", tuple(limits)),
    ]
    if margin is None:
        return columns
    verdicts = [
        ("too few" if row["n"] else "no pair") if few else wrap(verdict_of(row), _VERDICT_WIDTH)
        for row, few in zip(rows_of(table), forest.too_few, strict=True)
    ]
    shares = _estimates(table, "within_margin", lambda share: format_share(share).rstrip("%"))
    return [
        *columns,
        Column("shares", "", room=_SHARE_WIDTH),
        Column("share", f"% within{interval}", shares),
        Column("verdict", "Verdict", tuple(verdicts), "left"),
    ]


def _fitted(columns: list[Column], shown: pd.Index, every: pd.Index) -> Columns:
    """Give the panel of the differences what the page has to spare, and head each covariate."""
    place = [column.name for column in columns].index("differences")
    covariates, totals = shown.get_level_values(0), every.get_level_values(0).value_counts()
    headings = {}
    for name in covariates.unique():
        rows = covariates == name
        part = "" if rows.sum() == totals[name] else f" ({rows.sum()} of {totals[name]:,})"
        headings[1 + int(rows.argmax())] = wrap(f"{name}{part}", _LABEL_WIDTH)
    sizes = sum(column.width for column in columns[1:place])
    columns[0] = columns[0]._replace(room=_BOLD_WIDTH * width_of(*headings.values()) - sizes)
    least, most = _DIFFERENCE_WIDTHS
    spare = max(PAGE_WIDTH - Columns(columns, headings).width, 0)
    columns[place] = columns[place]._replace(room=min(least + spare, most))
    return Columns(columns, headings)


def _sizes(table: pd.DataFrame) -> list[Column]:
    counts = table.filter(regex="^n(_pairs|_m.)?$").map(format_count)
    columns = [Column("n", "Subjects" if "n_pairs" in counts else "n", tuple(counts["n"]))]
    if "n_m1" in counts:
        columns.append(Column("pairs", "Readings", tuple(counts["n_m1"] + " + " + counts["n_m2"])))
    elif "n_pairs" in counts:
        columns.append(Column("pairs", "Pairs", tuple(counts["n_pairs"])))
    if "no_reading" in table and table["no_reading"].any():
        rates = ("" if np.isnan(rate) else format_share(rate) for rate in table["no_reading"])
        columns.append(Column("no_reading", "No\nreading", tuple(rates)))
    return columns


def _estimates(table: pd.DataFrame, name: str, write: Any) -> tuple[str, ...]:
    (cells,) = with_intervals(table, "", write, {name: ""}).values()
    return tuple(map(with_minus, cells))


def _stratum_text(covariate: Any, rule: str) -> str:
    """Write a stratum without its covariate, which the heading names."""
    if rule.startswith(f"{covariate} = "):
        return rule.removeprefix(f"{covariate} = ")
    if rule == f"{covariate} is missing":
        return "(missing)"
    low, between, high = rule.partition(f" < {covariate} <= ")
    return _signs(f"> {low} to {high}" if between else rule.removeprefix(f"{covariate} "))


def _signs(rule: str) -> str:
    """Set a rule's signs. A hyphen after a space is one; those in dates stay."""
    return rule.replace("<=", "\N{LESS-THAN OR EQUAL TO}").replace(" -", with_minus(" -"))
