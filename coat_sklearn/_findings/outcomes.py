"""Several outcomes of one study: their joint verdict, their sections, and the table of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from coat_sklearn._agreement.measures import ENDS, MEASURES
from coat_sklearn._agreement.reporting import QUANTITIES
from coat_sklearn._agreement.verdict import AGREES, DISAGREES, SHARE_COLUMNS
from coat_sklearn._analyses.measures import measured, method_columns
from coat_sklearn._analyses.partition import Row, verdict_over
from coat_sklearn._findings.account import about, account_lines
from coat_sklearn._findings.analysis import Analysis
from coat_sklearn._findings.answer import exception, outcome_details, outcome_line
from coat_sklearn._findings.sections import MOST_SHOWN, heading, sections_of, shown_of, warnings_of
from coat_sklearn._findings.views import Picture, Section
from coat_sklearn._inputs.messages import Message, in_words
from coat_sklearn._results.formatting import format_count, format_percent, format_share, in_unit
from coat_sklearn._results.notes import without
from coat_sklearn._results.table import (
    ALL,
    NO_READING_COLUMNS,
    formats_of,
    rows_of,
    verdicts,
    with_intervals,
)
from coat_sklearn.plot._study import study_figure

_KINDS = ("subgroup", "group", "device", "stratum")
_QUANTITIES = [name + end for name in QUANTITIES for end in ENDS]
_COLUMNS = [
    *("outcome", "kind", "label", "unit", "scale", "n", "n_pairs"),
    *("mean_m1", "sd_m1", "mean_m2", "sd_m2"),
    *(*_QUANTITIES[:3], "sd", *_QUANTITIES[3:], *SHARE_COLUMNS, "agreement", *NO_READING_COLUMNS),
    *(name + end for name in MEASURES for end in ENDS),
]


def table_of(analyses: Sequence[Analysis]) -> pd.DataFrame:
    """Give one row for each whole study, subgroup, group, device and stratum."""
    rows = []
    for analysis in analyses:
        whole, comparison = analysis.whole, analysis.data.readings.comparison
        parts = [(ALL, ALL, whole.all, analysis.row)]
        for kind in _KINDS:
            if (each := analysis.partitions.get(kind)) is not None:
                own = zip(each.labels, each.parts, rows_of(each.table), strict=True)
                parts += [(kind, *part) for part in own]
        for kind, label, part, row in parts:
            outcome, unit = analysis.outcome or comparison.direction, analysis.reporting.unit
            names = {"outcome": outcome, "kind": kind, "label": label, "unit": unit}
            names["scale"] = comparison.scale
            more = method_columns(whole, part) | measured(whole, part, 0)
            rows.append({"n_pairs": row["n"]} | row | more | names)
    table = pd.DataFrame(rows).drop(
        columns=["rule", "n_needed", "check_normality"], errors="ignore"
    )
    return table.reindex(columns=[*_COLUMNS, *table.columns.difference(_COLUMNS, sort=False)])


def joint_verdict(analyses: Sequence[Analysis]) -> tuple[str | None, str]:
    """Judge the outcomes that have a margin as strata are judged, and say so."""
    judged = [each for each in analyses if each.reporting.margin is not None]
    if not judged:
        return None, ""

    def strictly(i: int) -> Row:
        whole = judged[i].whole
        return whole.among(len(judged)).row(whole.all)

    verdict, failing = verdict_over([each.row for each in judged], strictly)
    start = f"Over the {len(judged)} outcomes{' with a margin' * (len(judged) < len(analyses))}"
    if len(judged) == 1:
        return verdict, "The others have no margin, and so no verdict." * (len(analyses) > 1)
    if verdict == AGREES:
        return verdict, f"{start}, the methods agree{exception(judged)}."
    if verdict == DISAGREES:
        names = in_words([judged[i].outcome for i in failing])
        return verdict, f"{start}, the methods do not agree, for {names}."
    said = f"{start}, agreement is inconclusive"
    if any(each.row["agreement"] == DISAGREES for each in judged):
        said += ': among so many, a "does not agree" may be chance'
    return verdict, f"{said}."


def opening_lines(analyses: Sequence[Analysis]) -> list[str]:
    """Give each outcome a line, and then the verdict over them."""
    return list(filter(None, [*map(outcome_line, analyses), joint_verdict(analyses)[1]]))


def outcome_sections(analyses: Sequence[Analysis], full: bool) -> list[Section]:
    """List what all outcomes say together. In `full`, each one's own sections follow."""
    lines, names = opening_lines(analyses), [each.outcome for each in analyses]
    record = {"answer": "\n".join(lines), "agreement": joint_verdict(analyses)[0]}

    def of_each(messages: Any) -> list[str]:
        return said_once({a.outcome: about(a.study, messages(a)) for a in analyses})

    sections = [
        Section("", [lines], record, "lead"),
        Section(
            "",
            of_each(lambda a: [*(c.message for c in a.cautions), *warnings_of(a)]),
            {},
            "caution",
        ),
        Section("Outcomes", _tables(analyses)),
        Section("For whom", [of_each(outcome_details)]),
    ]
    if not full:
        return [
            *sections,
            Section("Data", [of_each(lambda a: without(account_lines(a.study), "omitted"))]),
        ]
    own = {each.outcome: sections_of(each, True) for each in analyses}
    x_axis = analyses[0].options.x_axis
    picture = Picture(
        lambda: study_figure(list(map(shown_of, analyses)), x_axis, MOST_SHOWN), lines[0]
    )
    sections[2:2] = [Section("", [picture], {"outcomes": own})]
    folded = []
    for each in analyses:
        # Without subgroups or groups, an outcome's own figure would repeat its row.
        has_parts = each.test is not None or "subgroup" in each.partitions
        shown = [s for s in own[each.outcome][1:] if has_parts or s.style != "figure"]
        folded.append(Section(each.outcome, shown, folded=True))
    title = f"Agreement in {len(names)} outcomes" if names[1:] else f"Agreement in {names[0]}"
    return [heading(title, "Bland-Altman analyses", analyses[0].study), *sections, *folded]


def said_once(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Say each message once, after the names that it holds for unless it holds for all."""
    names: dict[str, list[str]] = {}
    for name, own in messages.items():
        for message in own:
            names.setdefault(message, []).append(name)
    return [
        message if len(own) == len(messages) else Message(f"{', '.join(own)}: ", message)
        for message, own in names.items()
    ]


def _tables(analyses: Sequence[Analysis]) -> list[pd.DataFrame]:
    """Lay out each outcome's whole study. Each has a scale and digits of its own."""
    counts, limits = [], []
    for each in analyses:
        table, (scale, *_, unit) = pd.DataFrame([each.row]), each.reporting
        own = {each.units: [format_count(each.row["n"])]}
        own |= {"pairs": [format_count(each.row.get("n_pairs") or each.row["n"])]} | verdicts(table)
        if "agreement" in table:
            own["required"] = [format_percent(each.reporting.share)]
        if any(other.row.get("no_reading", 0) > 0 for other in analyses) and "no_reading" in table:
            own |= with_intervals(table, "", format_share, {"no_reading": "no reading"})
        counts.append(pd.DataFrame(own, [each.outcome]))
        write, prefix = formats_of(table, scale == "log"), "ratio_" * (scale == "log")
        name = in_unit(each.outcome, {"log": "ratio", "percent": "%"}.get(scale, unit))
        limits.append(pd.DataFrame(with_intervals(table, prefix, write), [name]))
    return [pd.concat(rows).fillna("-").rename_axis("outcome") for rows in (counts, limits)]
