"""The opening of every finding: the verdict with its number, for whom it differs, and how surely.

It names no setting, so that it can stand in an abstract.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from coat_sklearn._agreement.verdict import (
    AGREES,
    BY_BOUND,
    BY_LIMITS,
    DEVICES_DIFFER,
    DISAGREES,
    INCONCLUSIVE,
    MIXED,
    SHARE_COLUMNS,
)
from coat_sklearn._analyses.partition import Partition, Row
from coat_sklearn._analyses.strata_result import (
    FAILS,
    MAY_FAIL,
    NO_PAIR,
    Shortfall,
    shortfall,
    some,
    without_pairs,
)
from coat_sklearn._cautions.cautions import has_dependence
from coat_sklearn._findings.analysis import Analysis, Grown
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.schema import METHOD
from coat_sklearn._results.formatting import (
    format_count,
    format_percent,
    format_pvalue,
    format_range,
    format_share,
    number_format,
    ratio_format,
)
from coat_sklearn._results.notes import kind_of, margin_text, unit_of_differences
from coat_sklearn._results.table import formats_of, rows_of
from coat_sklearn._tree.tables import lacks_subjects
from coat_sklearn._tree.tree import importances

_TARGETS = {"both": "agreement", "bias": "the bias", "spread": "the spread"}
DEPENDENT = "The rows are not independent, so what follows is less sure than it seems."
_PARTS = ("subgroup", "stratum", "group")
_LONGEST_RULE = 10  # words
_LEAST_CONTRAST = 0.02  # of two shares, for them to tell parts apart


def answer(analysis: Analysis) -> str:
    """Give the opening of one outcome."""
    overall = _of_devices if "device" in analysis.partitions else _of_the_whole
    said = [*overall(analysis), *_for_whom(analysis), *_missed(analysis), *_how_sure(analysis)]
    if has_dependence(analysis.cautions):
        said.insert(0, DEPENDENT)
    return " ".join(said)


def outcome_line(analysis: Analysis) -> str:
    """Give one of several outcomes its line."""
    row, said, but = analysis.row, [], exception([analysis])
    if "device" in analysis.partitions:
        said = _device_verdicts(analysis) or [f"{len(analysis.partitions['device'].table)} devices"]
        return f"{analysis.outcome}: {'; '.join([said[0] + but, *said[1:]])}."
    if "agreement" in row:
        said.append(row["agreement"] + (but if row["agreement"] == AGREES else ""))
        said.append(f"{_rounded([row['within_margin']], analysis)[0]} within {_margin(analysis)}")
    what = "ratio" if analysis.reporting.scale == "log" else "bias"
    said.append(f"{what} {_signed(row, analysis)}, limits {_limits(row, analysis)}")
    return f"{analysis.outcome}: {'; '.join(said)}."


def exception(analyses: Sequence[Analysis]) -> str:
    """Give the words that follow "agree" if a part of any outcome does not."""
    ranks = [found.rank for found in map(_shortfall, analyses) if found]
    if not ranks:
        return ""
    return (
        f" overall, but {'not' if min(ranks) == FAILS else 'that is not shown'} in every subgroup"
    )


def outcome_details(analysis: Analysis) -> list[str]:
    """Give what an outcome's answer has beyond its line."""
    said = _of_devices(analysis) if "device" in analysis.partitions else []
    if not said and analysis.row.get("agreement") == AGREES and (found := _shortfall(analysis)):
        said.append(found.sentence)
    said += [*_for_whom(analysis), *_missed(analysis), *_how_sure(analysis)]
    return [" ".join(said)] if said else []


def _of_the_whole(analysis: Analysis) -> list[str]:
    row, (m1, m2) = analysis.row, analysis.methods
    first = "The first method" if analysis.data.readings.second is None else m1
    size = f"{format_count(row['n'])} {analysis.units}"
    if math.isnan(row["bias"]):
        return [f"With {size}, nothing can be estimated."]
    coverage = format_percent(analysis.reporting.coverage)
    limits = _limits(row, analysis) + _of_the_lines(row)
    if "agreement" not in row:
        reads = f"{first} reads {_bias(row, analysis, m2)} on average ({size})"
        return [f"{reads}, with {coverage} limits of agreement of {limits}."]
    (share, low, high), margin = _shares(row, analysis), _margin(analysis)
    verdict = {
        AGREES: f"{first} agrees with {m2}{_extent(analysis)}",
        DISAGREES: f"{first} does not agree with {m2}",
        INCONCLUSIVE: f"It is inconclusive whether {m1} agrees with {m2}",
    }[row["agreement"]]
    if row["verdict_basis"] in (MIXED, DEVICES_DIFFER):
        verdict = f"Whether {m1} agrees with {m2} depends on the group"
    count = f"{share} of pairs are within {margin} ({low} to {high})"
    said = [f"{verdict}: {count}, and {_required(analysis)}."]
    if row["agreement"] == AGREES and (found := _shortfall(analysis)):
        count = f"{share} of pairs within {margin} ({low} to {high}; {_required(analysis)})"
        said = [f"{verdict}, with {count}, but {found.clause}."]
    elif row["agreement"] != AGREES and not math.isnan(row.get("agrees_from", math.nan)):
        part = format_range(row["agrees_from"], row["agrees_to"])
        said.append(f"It agrees where the mean of the two readings is {part}.")
    level = "" if coverage == "95%" else f"{coverage} "
    return [*said, f"It reads {_bias(row, analysis)} on average, with {level}limits of {limits}."]


def _device_verdicts(analysis: Analysis) -> list[str]:
    devices, clauses = analysis.partitions["device"], []
    verdicts = dict(zip(devices.labels, devices.table.get("agreement", ()), strict=False))
    for verdict, one, many in (
        (AGREES, "agrees", "agree"),
        (DISAGREES, "does not agree", "do not agree"),
        (INCONCLUSIVE, "is not shown to agree", "are not shown to agree"),
    ):
        if names := [name for name in verdicts if verdicts[name] == verdict]:
            clauses.append(f"{in_words(names)} {one if len(names) == 1 else many}")
    return clauses


def _of_devices(analysis: Analysis) -> list[str]:
    devices, m2 = analysis.partitions["device"], analysis.methods[1]
    rows = dict(zip(devices.labels, rows_of(devices.table), strict=True))
    known = [name for name, row in rows.items() if not math.isnan(row["bias"])]
    said = []
    if clauses := _device_verdicts(analysis):
        clauses[0] += f" with {m2}"
        if found := _shortfall(analysis):
            clauses[0] += f" overall, but {found.clause}"
        by_share = sorted(rows, key=lambda name: rows[name]["within_margin"])
        worst, best = by_share[0], by_share[-1]
        low, high = _rounded([rows[name]["within_margin"] for name in (worst, best)], analysis)
        count = low if low == high else f"from {low} ({worst}) to {high} ({best})"
        count += f" of pairs are within {_margin(analysis)}"
        said.append(f"{'; '.join(clauses)}: {count}, and {_required(analysis)}.")
    if known:
        by_bias = sorted(known, key=lambda name: rows[name]["bias"])
        low, high = (_signed(rows[name], analysis) for name in (by_bias[0], by_bias[-1]))
        span = f"runs from {low} ({by_bias[0]}) to {high} ({by_bias[-1]})"
        widest = max(known, key=lambda name: rows[name]["sd"])
        what = "The ratio" if analysis.reporting.scale == "log" else "The bias"
        against = "" if said else f" against {m2}"
        limits = f"the limits are widest for {widest}, {_limits(rows[widest], analysis)}"
        said.append(f"{what}{against} {f'is {low} for each' if low == high else span}; {limits}.")
    return said


def _shortfall(analysis: Analysis, kinds: Sequence[str] = _PARTS) -> Shortfall | None:
    """Find the gravest lack of agreement in any subgroup, stratum or group."""
    if analysis.reporting.margin is None:
        return None
    parts = {kind: analysis.partitions.get(kind) for kind in kinds}
    if (devices := analysis.partitions.get("device")) is not None:
        # Only a device that agrees can have an exception, and only its own pairs can show one.
        agrees = dict(zip(devices.labels, devices.table["agreement"] == AGREES, strict=True))
        parts = {"subgroup": parts.get("subgroup") if all(agrees.values()) else None}
        if "stratum" in kinds and (cells := analysis.partitions.get("cell")) is not None:
            aside = [cell for device, cell in cells.table.index if not agrees[device]]
            parts["stratum"] = cells._replace(aside=aside, failing=set(cells.failing) - set(aside))
    share = analysis.reporting.share
    found = [
        shortfall(each.judged(), each.failing, share, kind) for kind, each in parts.items() if each
    ]
    return min(filter(None, found), key=lambda each: each.rank, default=None)


def _extent(analysis: Analysis) -> str:
    """Say how far the agreement of the whole study reaches."""
    if _has_caution(analysis, "no_reading"):
        return " where it gives a reading"
    if _shortfall(analysis):
        return " overall"
    for kind in _PARTS[1:]:
        if (each := analysis.partitions.get(kind)) is not None:
            names = each.table.index.unique(0) if kind == "stratum" else [each.table.index.name]
            pairs = " that has pairs" if each.aside else ""
            overall = "" if _n_ungrouped(analysis) else " overall and"
            return f"{overall} in every {kind} of {some(list(map(str, names)))}{pairs}"
    return ""


def _has_caution(analysis: Analysis, kind: str) -> bool:
    return any(caution.kind == kind for caution in analysis.cautions)


def _are_devices(analysis: Analysis, names: Iterable[Any]) -> bool:
    return "device" in analysis.partitions and set(names) == {METHOD}


def _for_whom(analysis: Analysis) -> list[str]:
    """Say for whom agreement differs, or that no difference was found."""
    grown, found, said = analysis.grown, _shortfall(analysis), []
    subgroups = analysis.partitions.get("subgroup")
    if grown is not None and subgroups is not None:
        said = [_of_the_splits(analysis, grown, subgroups)]
    elif grown is not None:
        said = _without_a_split(analysis, grown)
    elif analysis.test is not None:
        said = _of_the_test(analysis, subgroups or analysis.partitions["group"])
    # An "agrees" has told its exception already.
    is_open = analysis.row.get("agreement") == INCONCLUSIVE and "device" not in analysis.partitions
    if found and found.rank == FAILS and is_open and subgroups is None:
        said.append(found.sentence)
    return said


def _of_the_splits(analysis: Analysis, grown: Grown, subgroups: Partition) -> str:
    tree, first = grown.tree, dict[int, float]()
    for node in sorted(tree.nodes, key=lambda node: node.depth):
        if node.split is not None:
            first.setdefault(node.split.feature, node.pvalue_adjusted)
    order = [j for j in np.argsort(-importances(tree), kind="stable") if j in first]
    names = [tree.features[j].name for j in order]
    tested = [f"{name} ({format_pvalue(first[j])})" for name, j in zip(names, order, strict=True)]
    varies = f"{_target(grown).capitalize()} {'varies' if grown.holds_up else 'seems to vary'}"
    found = _shortfall(analysis) if analysis.row.get("agreement") == AGREES else None
    # The first sentence may have named the devices, or the worst subgroup.
    if _are_devices(analysis, names) or (found and found == _shortfall(analysis, ["subgroup"])):
        return f"{varies} with {some(tested)}."
    return f"{varies} with {some(tested)}: {_extremes(analysis, subgroups)}."


def _without_a_split(analysis: Analysis, grown: Grown) -> list[str]:
    tree, root, rules = grown.tree, grown.tree.nodes[0], grown.placed.fit.growth.rules
    strata, what, pvalue = analysis.strata, _target(grown), format_pvalue(root.pvalue_adjusted)
    if tree.margin is not None and root.counted and root.counted.share.value in (0, 1):
        which = "No pair misses" if root.counted.share.value else "Every pair misses"
        return [f"{which} the margin, so no subgroup fails more often than another."]
    known = [METHOD] if "device" in analysis.partitions else []
    if strata is not None and (gaps := strata.gap_sentences(known)):
        return [f"{gaps[0]} That pools the devices."] if known else gaps
    mixed = dict.fromkeys(tree.features[each.feature].name for each in grown.placed.mixtures)
    if names := [name for name in mixed if name not in known]:
        return [f"{what.capitalize()} is not the same for all levels of {some(names)}."]
    if lacks_subjects(tree):
        return [f"The {root.estimate.n:.0f} subjects are too few to look for subgroups."]
    if not root.tests:
        return ["The tree could not look for subgroups."]
    if root.pvalue_adjusted < rules.alpha:
        return [f"{what.capitalize()} seems to vary ({pvalue}), but no admissible cut divides it."]
    found, agrees = _shortfall(analysis), analysis.row.get("agreement") == AGREES
    has_exception = agrees and found and found.rank in (FAILS, MAY_FAIL)
    if mixed or root.withheld or has_exception or _unread(analysis):
        return []  # another sentence names a difference
    if strata is not None and strata.shows_a_difference:
        extremes = _extremes(analysis, analysis.partitions["stratum"])
        return [] if known else [f"The strata have different verdicts: {extremes}."]
    tested = [tree.features[test.feature].name for test in root.tests]
    if tree.has_mean and grown.checks[0]["proportional_bias"].violated:
        return ["No subgroups were found, but the bias changes with the size of the reading."]
    return [f"There is no evidence that {what} varies with {some(tested, 'or')} ({pvalue})."]


def _of_the_test(analysis: Analysis, parts: Partition) -> list[str]:
    test = analysis.test
    assert test is not None
    which = f"groups of {parts.table.index.name}" if "group" in analysis.partitions else "subgroups"
    if not test.could_differ:
        return [f"The {which} are too few or too small for a test."]
    if "group" in analysis.partitions and parts.table["bias"].isna().any():
        which += " that have enough pairs"
    shown = [each for each in (test.joint, test.bias, test.spread) if each.significant]
    pvalue = format_pvalue((shown or [test.joint])[0].pvalue_adjusted)
    if not shown:
        return [f"There is no evidence that agreement differs between the {which} ({pvalue})."]
    if _are_devices(analysis, [parts.table.index.name]):
        return [f"The devices differ in {test.differences} ({pvalue})."]
    differ = f"{which} differ in {test.differences} ({pvalue})"
    if (cells := analysis.partitions.get("cell")) is not None:
        return [f"With the devices pooled, the {differ}; by device, {_extremes(analysis, cells)}."]
    return [f"The {differ}: {_extremes(analysis, parts, test.differences == 'bias')}."]


def _target(grown: Grown) -> str:
    if grown.tree.margin is not None:
        return "the share within the margin"
    return _TARGETS[grown.placed.fit.growth.target]


def _extremes(analysis: Analysis, parts: Partition, by_bias: bool = False) -> str:
    """Describe the two ends: by their shares if those differ, else by their limits or bias."""
    table = parts.table.reset_index(drop=True).dropna(subset="bias")
    ranks, by_share = table[["loa_lower", "loa_upper"]].abs().max(axis=1), False
    if "within_margin" in table and np.ptp(table["within_margin"]) >= _LEAST_CONTRAST:
        ranks, by_share = -table["within_margin"], True
    elif by_bias:
        ranks = table["bias"]
    said: list[str] = []
    for at in dict.fromkeys([ranks.idxmax(), ranks.index[::-1][ranks[::-1].argmin()]]):
        row, condition = table.loc[at].to_dict(), parts.conditions[at]
        number = (_signed if by_bias else _limits)(row, analysis)
        if by_share:
            number = _rounded([row["within_margin"]], analysis)[0] + " are within" * (not said)
        place = _spoken(condition)
        if len(condition.split()) > _LONGEST_RULE and parts is analysis.partitions.get("subgroup"):
            place = f"in subgroup {parts.table.index[at]}"
        said.append(f"{number} {place}")
    start = "it is " if by_bias else "the limits are "
    return ("" if by_share else start) + ", and ".join(said)


def _spoken(condition: str) -> str:
    """Write "where state is run or sit" for a rule that is one set of levels."""
    name, is_set, levels = condition.partition(" in {")
    if (
        is_set
        and levels.endswith("}")
        and not set("{}'") & set(levels[:-1])
        and " and " not in name
    ):
        return f"where {name} is {in_words(levels[:-1].split(', '), 'or')}"
    return f"where {condition}"


def _unread(analysis: Analysis) -> list[str]:
    for kind, noun in ("stratum", "stratum"), ("group", "group"), ("cell", "stratum"):
        if (each := analysis.partitions.get(kind)) and (said := without_pairs(each.judged(), noun)):
            return said
    return []


def _n_ungrouped(analysis: Analysis) -> int:
    """Count the pairs that are left out for a missing group."""
    study = analysis.study
    if study is None or "group" not in analysis.partitions:
        return 0
    return analysis.data.n_omitted + study.n_omitted - (len(study.inputs.y) - len(study.y))


def _missed(analysis: Analysis) -> list[str]:
    """Name the parts without any pair or, if a caution concerns it, the rate of no reading."""
    found, row = _shortfall(analysis), analysis.row
    if (
        found
        and found.rank == NO_PAIR
        and (row["agreement"] == AGREES or "device" in analysis.partitions)
    ):
        return []
    if said := _unread(analysis):
        return said
    if not _has_caution(analysis, "no_reading"):
        return []
    rate = f"There was no reading in {_rounded([row['no_reading']])[0]} of attempts"
    rates = {
        condition: (own["no_reading_ci_lower"], own["no_reading"])
        for each in list(analysis.partitions.values())[1:]
        for condition, own in each.judged().items()
        if own.get("no_reading_ci_lower", 0) > row["no_reading"]
    }
    if not rates:
        return [f"{rate}."]
    worst = max(rates, key=rates.__getitem__)
    return [f"{rate}, and in {_rounded(rates[worst])[1]} where {worst}."]


def _how_sure(analysis: Analysis) -> list[str]:
    row, grown, said = analysis.row, analysis.grown, list[str]()
    is_settled = row.get("agreement") in (AGREES, DISAGREES) and "device" not in analysis.partitions
    if is_settled and row["verdict_basis"] in (BY_LIMITS, BY_BOUND) and "bias_slope" not in row:
        said.append("The verdict rests on the limits, since a count would need more data.")
    if n := _n_ungrouped(analysis):
        name = analysis.partitions["group"].table.index.name
        said.append(
            f"That leaves out {n} {'pair' if n == 1 else 'pairs'} without a value of {name}."
        )
    if grown is not None and grown.swayed:
        said.append(
            f"Without some far readings, the tree does not split on {some(grown.swayed, 'or')}."
        )
    elif _has_caution(analysis, "outlier"):
        said.append("Some far readings sway these results.")
    if "same rows" in map(kind_of, analysis.warnings):
        said.append("These are not new data, so they confirm nothing.")
    if grown is None or "subgroup" not in analysis.partitions:
        return said
    if grown.holds_up is None:
        return [*said, "The subgroups are exploratory."]
    held = "held up" if grown.holds_up else "did not clearly hold up"
    return [*said, f"The subgroups {held} in cross-validation."]


def _required(analysis: Analysis) -> str:
    everywhere = " at every level of the readings" if "agrees_from" in analysis.row else ""
    return f"{format_percent(analysis.reporting.share)} are required{everywhere}"


def _margin(analysis: Analysis) -> str:
    margin, comparison = analysis.reporting.margin, analysis.data.readings.comparison
    assert margin is not None
    if isinstance(margin, tuple) and comparison.scale == "log":
        return "ratios of {:.4g} to {:.4g}".format(*np.exp(np.minimum(margin, 700)))
    if isinstance(margin, tuple) and margin[0] == -margin[1]:
        return f"{margin[1]:.6g}{_unit(analysis)}"
    text = margin_text(margin, comparison, analysis.reporting.unit)
    return text.removesuffix(" if that is more").replace(", or", " or", 1)


def _shares(row: Row, analysis: Analysis) -> list[str]:
    return _rounded([row[name] for name in SHARE_COLUMNS], analysis)


def _rounded(shares: Sequence[float], analysis: Analysis | None = None) -> list[str]:
    """Write shares in whole percent, unless one would seem to be none, all, or what is required."""
    required = 0 if analysis is None else analysis.reporting.share
    is_close = any(0 < abs(each - required) < 0.005 for each in shares)
    return [f"{s:.0%}" if 0.005 < s < 0.995 and not is_close else format_share(s) for s in shares]


def _unit(analysis: Analysis) -> str:
    return unit_of_differences(analysis.reporting.scale, analysis.reporting.unit)


def _writer(row: Row, analysis: Analysis) -> Callable[[float], str]:
    """Give a row the digits that its table gives it."""
    is_log, tables = (
        analysis.reporting.scale == "log",
        [p.table for p in analysis.partitions.values()],
    )
    if analysis.overall and len(tables) == 1 and analysis.grown is None:
        return ratio_format([row["bias"]], [row["sd"]]) if is_log else number_format([row["sd"]])
    table = next(each for each in tables if row["bias"] in each["bias"].to_numpy())
    return formats_of(table, is_log)[(table["bias"] == row["bias"]).argmax()]


def _on_scale(row: Row, name: str, analysis: Analysis) -> float:
    return row[f"ratio_{name}" if analysis.reporting.scale == "log" else name]


def _signed(row: Row, analysis: Analysis) -> str:
    return _writer(row, analysis)(_on_scale(row, "bias", analysis)) + _unit(analysis)


def _bias(row: Row, analysis: Analysis, other: str = "") -> str:
    """Write "2.9 bpm lower", with "than" the `other` method if it is named."""
    write, bias = _writer(row, analysis), _on_scale(row, "bias", analysis)
    if analysis.reporting.scale == "log":
        return f"{write(bias)} times as high{other and f' as {other}'}"
    if float(write(bias)) == 0:
        return f"the same{other and f' as {other}'}"
    side = "lower" if bias < 0 else "higher"
    return f"{write(abs(bias))}{_unit(analysis)} {side}{other and f' than {other}'}"


def _limits(row: Row, analysis: Analysis) -> str:
    write, sign = _writer(row, analysis), "%" if analysis.reporting.scale == "percent" else ""
    return " to ".join(
        write(_on_scale(row, f"loa_{end}", analysis)) + sign for end in ("lower", "upper")
    )


def _of_the_lines(row: Row) -> str:
    """Say that sloped limits are given at one reading, and how they change."""
    if math.isnan(row.get("bias_slope_ci_lower", math.nan)):
        return ""
    changes = [
        f"the {what} {down if row[f'{name}_slope'] < 0 else up}"
        for name, what, down, up in (
            ("bias", "bias", "falls", "rises"),
            ("sd", "limits", "narrow", "widen"),
        )
        if row[f"{name}_slope_ci_lower"] * row[f"{name}_slope_ci_upper"] > 0
    ]
    return " at the average reading" + (f"; at higher ones {in_words(changes)}" if changes else "")
