"""The sentences that go with a table: what its numbers are, and what its verdicts rest on."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any, TypeAlias

from coat_sklearn._agreement import verdict
from coat_sklearn._agreement.designs import LEAST_UNITS
from coat_sklearn._agreement.lines import LEAST_PAIRS
from coat_sklearn._agreement.margin import AnyMargin, Margin
from coat_sklearn._agreement.normality import CHECK_LEVEL
from coat_sklearn._agreement.reporting import Reporting, is_widened
from coat_sklearn._agreement.share import Share
from coat_sklearn._inputs.messages import Message, in_words, listing
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import after_number, format_percent

_MOST_NAMED = 3
_OUT_OF_REACH = 1000, 10  # more units than this, and than so many times the present ones


class Note(Message):
    """A sentence that helps to read a table. Its `kind` says where it stands, and how often.

    The "criterion" and what is said of a "verdict" stand beside the verdicts. A "method" needs
    no place beside a table. Of several tables, only the first has the kinds in `GENERAL`.
    """

    kind = ""

    @classmethod
    def of(cls, kind: str, *parts: Any) -> "Note":
        """Make a note of a message's parts."""
        note = cls(*parts)
        note.kind = kind
        return note


OfVerdicts = OfMethod = Note  # as older pickles name it
OF_VERDICTS = ("criterion", "verdict")
GENERAL = ("legend", "criterion", "normality")
_SLOPED = "The bias and the SD are lines over the pair mean; single figures are at its average."
_Remark: TypeAlias = tuple[str, Callable[[dict[str, Any]], bool], str]  # a kind, a test, words
_REMARKS: list[_Remark] = [
    (
        "estimate",
        lambda row: "n_m1" in row and row["sd"] < row["sd_within"] * (1 - 1e-9),
        "The SD is below its own within-subject part{where}: the subjects' mean differences vary "
        "less than their replicates imply. It follows the published formula, but the limits are "
        "probably too narrow. If the true value varies between a subject's rows, they are paired.",
    ),
    (
        "estimate",
        lambda row: (
            "bias_slope" in row and row["sd"] >= 0 and math.isnan(row["bias_slope_ci_lower"])
        ),
        f"The limits are flat{{where}}: the pair means hardly vary, or there are fewer than "
        f"{LEAST_PAIRS} pairs.",
    ),
]


def kind_of(note: str) -> str:
    """Give a note's kind. Plain sentences have none."""
    return note.kind if isinstance(note, Note) else ""


def without(notes: Iterable[str], *kinds: str) -> list[str]:
    """Leave out the notes of some kinds."""
    return [note for note in notes if kind_of(note) not in kinds]


def describe_reporting(comparison: Comparison, reporting: Reporting) -> list[str]:
    """Say what a table's numbers are."""
    comparison = comparison.spoken
    coverage, confidence = map(format_percent, reporting[1:3])
    notes = [
        f"Differences are {source_of(comparison)}, with {coverage} limits of agreement and "
        f"{confidence} confidence intervals."
    ]
    if comparison.scale == "log":
        notes.append(f"Ratios are {comparison.m1} / {comparison.m2}.")
    notes = [Note.of("legend", note) for note in notes]
    if reporting.margin is not None:
        notes.append(criterion(comparison, reporting))
    return notes


def criterion(comparison: Comparison, reporting: Reporting) -> str:
    """Say what a verdict asks."""
    assert reporting.margin is not None
    margin = margin_text(reporting.margin, comparison, reporting.unit)
    share = format_percent(reporting.share)
    return Note.of("criterion", f"The margin is {margin}; {share} of pairs must lie within it.")


def units_of(columns: Container[str]) -> str:
    """Say what a table's ``n`` counts."""
    return "subjects" if "n_subjects" in columns else "pairs"


def source_of(comparison: Comparison) -> str:
    """Say what the differences are: a formula, or the column that holds them."""
    return comparison.spoken.direction if comparison.m2 else f"given in {comparison.m1!r}"


def unit_of_differences(scale: str, unit: str | None) -> str:
    """Give what follows a difference in a sentence: " bpm", "%" or nothing."""
    if scale == "percent":
        return "%"
    return after_number(unit) if scale == "difference" else ""


def margin_text(margin: AnyMargin, comparison: Comparison, unit: str | None = None) -> str:
    """Write "-5 to 5 mmHg", or "15, or 15% of lab if that is more"."""
    if isinstance(margin, Margin):
        if margin.percent is None:
            return f"{margin.absolute:.6g}{after_number(unit) or ' in the unit of the readings'}"
        percent = f"{margin.percent:.6g}% of {comparison.spoken.m2}"
        if margin.absolute is None:
            return percent
        return f"{margin.absolute:.6g}{after_number(unit)}, or {percent} if that is more"
    low, high = margin
    if comparison.scale == "log" and high < 700:
        return f"{low:.3g} to {high:.3g} (ratios {math.exp(low):.4g} to {math.exp(high):.4g})"
    return f"{low:.6g} to {high:.6g}{unit_of_differences(comparison.scale, unit)}"


def describe_rows(
    rows: Sequence[dict[str, Any]],
    reporting: Reporting,
    labels: Iterable[Any] = (),
    with_sizes: bool = True,
) -> list[str]:
    """Say what is unusual and what the verdicts rest on, by the rows' labels if there are some."""
    notes, labels = list[str](), list(labels)
    if any("bias_slope" in row for row in rows):
        notes.append(Note.of("legend", _SLOPED))
        if isinstance(reporting.margin, tuple):
            everywhere = "The margin must be met at every pair mean; the share is of all pairs."
            notes.append(Note.of("criterion", everywhere))
    widened = "; the intervals are widened as needed" if any(map(is_widened, rows)) else ""
    words = f"The differences are not normal{{where}}, though the limits assume so{widened}."
    notes += _remarks([("normality", _is_not_normal, words), *_REMARKS], rows, labels)
    return notes + describe_verdicts(rows, reporting, labels, with_sizes)


def _is_not_normal(row: dict[str, Any]) -> bool:
    return is_widened(row) or row.get("check_normality", 1) < CHECK_LEVEL


def describe_verdicts(
    rows: Sequence[dict[str, Any]],
    reporting: Reporting,
    labels: Iterable[Any],
    with_sizes: bool = True,
) -> list[str]:
    """Say what the verdicts rest on, and what sizes would settle those that are inconclusive."""
    labels = list(labels)
    notes = _remarks(_verdict_remarks(reporting, units_of(rows[0])), rows, labels)
    if with_sizes:
        notes += [Note.of("verdict", each) for each in _units_needed(rows, reporting, labels)]
    return notes


def _remarks(
    remarks: list[_Remark], rows: Sequence[dict[str, Any]], labels: list[Any]
) -> list[str]:
    notes: list[str] = []
    for kind, applies, words in remarks:
        if found := [i for i, row in enumerate(rows) if applies(row)]:
            where = "" if len(found) == len(rows) else _where([labels[i] for i in found])
            notes.append(Note.of(kind, words.format(where=where)))
    return notes


def _where(labels: list[Any]) -> str:
    """Name rows of a table: by node ids or by names. None stands for the whole study."""
    parts = [label for label in labels if label is not None]
    if not parts:
        return " in the whole study"
    start = " in the whole study and" if len(parts) < len(labels) else ""
    if all(isinstance(label, str) for label in parts):
        if len(parts) > _MOST_NAMED:
            return f"{start} in {len(parts)} lines of this table"
        return f"{start} for {listing(parts)}"
    return f"{start} in {'subgroups' if len(parts) > 1 else 'subgroup'} {listing(parts)}"


def _rests_on(basis: str) -> Callable[[dict[str, Any]], bool]:
    return lambda row: row.get("verdict_basis") == basis


def _verdict_remarks(reporting: Reporting, units: str) -> list[_Remark]:
    share, margin = format_percent(reporting.share), reporting.margin
    factor = verdict.chebyshev_factor(reporting.share)

    def agrees_beyond_limits(row: dict[str, Any]) -> bool:
        if row.get("agreement") != verdict.AGREES or not isinstance(margin, tuple):
            return False
        return row["loa_lower"] < margin[0] or row["loa_upper"] > margin[1]

    remarks = [
        (
            _rests_on(verdict.BY_BOUND),
            f"The verdict{{where}} rests on the count and the SD: limits {factor:.1f} times as "
            f"wide, which hold {share} under any law, still lie within the margin.",
        ),
        (
            _rests_on(verdict.BY_LIMITS),
            "The verdict{where} rests on the limits, as the differences look normal.",
        ),
        (
            agrees_beyond_limits,
            f'A limit lies outside the margin{{where}}, but "agrees" asks only that {share} of '
            "pairs lie within it, wherever the others fall.",
        ),
        (
            lambda row: row.get("verdict_basis") == verdict.TOO_FEW and row["n"] > 0,
            f"Nothing can be judged{{where}}: that takes at least {LEAST_UNITS} {units}.",
        ),
        (
            _rests_on(verdict.MIXED),
            "The verdict{where} is withheld: levels that differ are pooled.",
        ),
        (
            _rests_on(verdict.DEVICES_DIFFER),
            "The verdict{where} is withheld: the devices' own differ.",
        ),
    ]
    by_count = "method", _rests_on(verdict.BY_COUNT), "The verdict{where} rests on the count."
    return [by_count, *(("verdict", *remark) for remark in remarks)]


def _units_needed(
    rows: Sequence[dict[str, Any]], reporting: Reporting, labels: list[Any]
) -> list[str]:
    """Say how large a study could settle the counts that are inconclusive."""
    unsettled = [
        i
        for i, row in enumerate(rows)
        if row.get("verdict_basis") == verdict.BY_COUNT and row["agreement"] == verdict.INCONCLUSIVE
    ]
    if not unsettled:
        return []
    share, confidence = reporting.share, reporting.confidence
    repeated = any(row.get("n_m2", row.get("n_pairs", 0)) > row["n"] for row in rows)
    units = units_of(rows[0])
    perfect = Share(1, 2, 1) if repeated else Share(1, 1)
    least = perfect.units_needed(share, confidence)
    notes, goal = [], format_percent(share)
    needs, hopeless = [], []
    for i in unsettled:
        needed, where = rows[i].get("n_needed", 0), _where([labels[i]]) if len(rows) > 1 else ""
        if needed > max(_OUT_OF_REACH[0], _OUT_OF_REACH[1] * rows[i]["n"]):
            hopeless.append(labels[i] if len(rows) > 1 else None)
        elif needed > least:
            step = 10 ** max(len(f"{needed:.0f}") - 2, 0)
            needs.append(f"{math.ceil(needed / step) * step} {units}{where}")
    if needs:
        notes.append(f"At the observed share, showing agreement takes about {in_words(needs)}.")
    elif any(rows[i]["n"] < least for i in unsettled):
        notes.append(f"Even without a miss, a count needs {least:.0f} {units} to show {goal}.")
    if hopeless:
        where = _where(hopeless) if len(rows) > 1 else ""
        notes.append(f"The share{where} is so near {goal} that no usual study could settle it.")
    return notes
