"""The forest plot of agreement in every stratum."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from coat_sklearn._agreement.verdict import DISAGREES
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._inputs.parameters import check_count
from coat_sklearn._results.formatting import (
    format_count,
    format_percent,
    format_share,
)
from coat_sklearn._results.table import ALL, Writer, formats_of, verdict_of, with_intervals, written
from coat_sklearn.plot import _style
from coat_sklearn.plot._columns import BOLD_WIDTH, Column, Columns
from coat_sklearn.plot._forest import Forest
from coat_sklearn.plot._grid import MAX_PANELS
from coat_sklearn.plot._key import Key
from coat_sklearn.plot._panel import MARGIN_OFF
from coat_sklearn.plot._scales import TICK_ROOM
from coat_sklearn.plot._sheet import PAGE_WIDTH, Sheet
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, height_of, width_of, with_minus, wrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABEL_WIDTH, _VERDICT_WIDTH, _SHARE_WIDTH = 130, 110, 85
_DIFFERENCE_WIDTHS = 130, 230  # the least, and the most where the page has room
_AT_MOST = "\N{LESS-THAN OR EQUAL TO}"


def plot_strata(
    strata: StrataResult,
    *,
    max_strata: int = MAX_PANELS,
    fig: "Figure | None" = None,
    resize: bool = False,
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
    fig, resize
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
    shown, every = strata.shown(max_strata), strata.to_frame()
    forest = Forest(pd.DataFrame([strata.overall, *shown.to_dict("records")]), strata.reporting)
    labels = [ALL, *(_stratum_text(*each) for each in shown.index)]
    columns = _fitted(_columns(forest, labels), shown.index, every.index)

    names = [_direction(strata), "% within margin"]
    panels = [column for column in columns.columns if not column.cells]
    names = [wrap(name, panel.width + 60) for name, panel in zip(names, panels, strict=False)]
    below = columns.top + columns.depth + TICK_ROOM + LINE_HEIGHT + PAD / 2
    bottom = below + height_of(*names) + 2 * PAD
    key = Key.within(columns.width, forest.entries(strata.comparison))
    footnote = wrap(" ".join(_notes(strata, forest, len(every))), columns.width)
    height = bottom + key.height + (PAD + height_of(footnote) if footnote else 0)
    sheet = Sheet.open(fig, resize, columns.width, height)

    draws = forest.draw_differences, forest.draw_shares
    for ax, draw, panel, name in zip(columns.draw(sheet), draws, panels, names, strict=False):
        draw(ax, columns.middles, panel.width)
        left = columns.lefts[columns.columns.index(panel)]
        sheet.name_axis(ax.xaxis, left + panel.width / 2, below, name)
    for text in sheet.figure.texts:
        if text.get_gid() == "verdict" and text.get_text().startswith(DISAGREES):
            text.set_color(_style.FAILS)
    key.draw(sheet.figure, sheet.at(0, bottom))
    if footnote:
        sheet.write(0, bottom + key.height + PAD, footnote, ha="left", va="top", gid="notes")
    return sheet.figure


def _columns(forest: Forest, labels: list[str]) -> list[Column]:
    table, (scale, coverage, confidence, margin) = forest.table, forest.reporting[:4]
    prefix, write = "ratio_" if scale == "log" else "", formats_of(table, scale == "log")
    ends = (written(table[f"{prefix}loa_{end}"], write) for end in ("lower", "upper"))
    limits = [
        "" if low == "-" else with_minus(f"{low} to {high}")
        for low, high in zip(*ends, strict=True)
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
        "too few" if few else wrap(verdict_of(row), _VERDICT_WIDTH)
        for row, few in zip(table.to_dict("records"), forest.too_few, strict=True)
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
    columns[0] = columns[0]._replace(room=BOLD_WIDTH * width_of(*headings.values()) - sizes)
    least, most = _DIFFERENCE_WIDTHS
    spare = max(PAGE_WIDTH - Columns(columns, headings).width, 0)
    columns[place] = columns[place]._replace(room=min(least + spare, most))
    return Columns(columns, headings)


def _sizes(table: pd.DataFrame) -> list[Column]:
    counts = {
        name: table[name].map(format_count) for name in table.filter(regex="^n(_pairs|_m.)?$")
    }
    if "n_pairs" not in counts:
        return [Column("n", "n", tuple(counts["n"]))]
    subjects = Column("n", "Subjects", tuple(counts["n"]))
    if "n_m1" in counts:
        return [
            subjects,
            Column("pairs", "Readings", tuple(counts["n_m1"] + " + " + counts["n_m2"])),
        ]
    return [subjects, Column("pairs", "Pairs", tuple(counts["n_pairs"]))]


def _estimates(table: pd.DataFrame, name: str, write: Writer) -> tuple[str, ...]:
    (cells,) = with_intervals(table, "", write, {name: ""}).values()
    return tuple(map(with_minus, cells))


def _stratum_text(covariate: Any, rule: str) -> str:
    """Write a stratum without its covariate, which the heading names."""
    if rule.startswith(f"{covariate} = "):
        return rule.removeprefix(f"{covariate} = ")
    if rule == f"{covariate} is missing":
        return "(missing)"
    low, between, high = rule.partition(f" < {covariate} <= ")
    text = f"> {low} to {high}" if between else rule.removeprefix(f"{covariate} ")
    # A hyphen after a space is a sign; those in dates stay.
    return text.replace("<=", _AT_MOST, 1).replace(" -", with_minus(" -"))


def _direction(strata: StrataResult) -> str:
    spoken = strata.comparison.spoken
    if strata.reporting.scale == "log":
        return f"{spoken.m1} / {spoken.m2}, on a log axis"
    return spoken.direction


def _notes(strata: StrataResult, forest: Forest, total: int) -> list[str]:
    notes, drawn = [], len(forest.table) - 1
    if strata.agreement is not None:
        notes.append(f"Over all strata, allowing for their number: {strata.agreement}.")
    if drawn < total:
        notes.append(f"These are the {drawn} of {total:,} strata that matter most.")
    if "n_m1" in forest.table:
        notes.append("The limits are for single readings.")
    elif "n_pairs" in forest.table:
        notes.append("Limits and intervals allow for repeated measurements.")
    if "bias_slope" in forest.table:
        notes.append("Bias and limits follow the pair mean, and are given at each row's average.")
    if forest.margin.is_off(forest.scale):
        notes.append(MARGIN_OFF)
    return notes
