"""The finding in plain words: one statement, as strong as the evidence."""

import math

import numpy as np
import pandas as pd

from coat_sklearn._agreement.verdict import AGREES, DISAGREES, INCONCLUSIVE
from coat_sklearn._findings.analysis import Analysis, GroupAnalysis, TreeAnalysis
from coat_sklearn._inputs.messages import Either, Message, Parameter, Setting, in_words
from coat_sklearn._results.formatting import (
    format_count,
    format_digits,
    format_line,
    format_percent,
    format_pvalue,
    format_range,
    format_share,
)
from coat_sklearn._results.notes import margin_text
from coat_sklearn._results.table import formats_of
from coat_sklearn._tree.gains import importances
from coat_sklearn._tree.tables import lacks_subjects, stop_in_words, too_few_subjects
from coat_sklearn._tree.tree import Tree

_TARGETS = {"both": "agreement", "bias": "bias", "spread": "spread of the differences"}
_GAINS = {"limits": "give better limits", "shares": "predict misses of the margin better"}
_LACKS = {"limits": "better limits are not shown", "shares": "that is not shown of the misses"}
_VERDICTS = {
    AGREES: "The methods agree within the margin",
    DISAGREES: "The methods do not agree within the margin",
    INCONCLUSIVE: "Whether the methods agree within the margin is inconclusive",
}


def finding(analysis: TreeAnalysis) -> list[str]:
    """Say what the tree found, and what the strata add. Without a split, they lead."""
    tree, strata = analysis.tree, analysis.strata
    of_tree = [_headline(analysis), *_split_sentences(tree)]
    if strata is None:
        return of_tree
    pooled = {mixture.feature for mixture in analysis.placed.mixtures}  # a caution names those
    known = [tree.features[j].name for j in tree.used_features | pooled]
    of_strata = strata.sentences(known, with_bounds=not tree.used_features)
    used = {tree.features[j].name for j in tree.used_features}
    remedies = []
    if codes := [n for n in strata.differing if n in strata.few_valued and n not in used]:
        setting = Either(Setting("categorical_features", codes), Setting("categorical", codes))
        whose = f"the values of {in_words(codes)}"
        remedies.append(Message(f"To let the tree test {whose} as categories, pass ", setting, "."))
    if tree.used_features:
        if of_strata and "whole study" not in of_strata[0]:
            of_strata[0] = f"Covariate by covariate, {of_strata[0][0].lower()}{of_strata[0][1:]}"
        return [*of_tree, *of_strata, *remedies]
    return [*of_strata, *of_tree, *remedies]


def _headline(analysis: TreeAnalysis) -> str:
    """Say whether the tree found subgroups, by what, and how firmly."""
    tree, root = analysis.tree, analysis.tree.nodes[0]
    growth = analysis.placed.fit.growth
    what = f"the {_TARGETS[growth.target]} between {' and '.join(analysis.methods)}"
    if tree.margin is not None:
        what = "the share of pairs within the margin"
    if root.split is not None:
        return _subgroups_found(analysis, what)
    if tree.margin is not None and root.counted and root.counted.share.value in (0, 1):
        which = "No pair misses" if root.counted.share.value else "Every pair misses"
        return f"{which} the margin, so no subgroup fails more often than another."
    if lacks_subjects(tree):
        return too_few_subjects(root.estimate.n)
    if not root.tests:
        return Message("The tree could not look for subgroups (", stop_in_words(root), ").")
    adjusted = "" if growth.rules.correction == "none" else "adjusted "
    pvalue = adjusted + format_pvalue(root.pvalue_adjusted)
    if root.pvalue_adjusted < growth.rules.alpha:
        return f"There is evidence that {what} varies ({pvalue}), but no admissible cut divides it."
    if analysis.strata is not None and analysis.strata.shows_a_difference:
        return f"The tree made no split (smallest {pvalue})."
    if analysis.placed.mixtures or root.withheld is not None:
        return f"The tree made no split, but {what} is not the same for all that it pools."
    tested = in_words([tree.features[test.feature].name for test in root.tests], "or")
    caveat = "" if analysis.strata else " That does not prove it to be the same for all."
    return f"There is no evidence that {what} varies with {tested} (smallest {pvalue}).{caveat}"


def _subgroups_found(analysis: TreeAnalysis, what: str) -> str:
    tree = analysis.tree
    order = np.argsort(-importances(tree), kind="stable")
    named = [tree.features[j].name for j in order if j in tree.used_features]
    found = f"with {in_words(named)}: the tree finds {len(tree.leaves)} subgroups"
    assessment = analysis.assessment
    if assessment is None or assessment.serves_better is None:
        return f"In these data, {what} seems to vary {found}."
    if not assessment.serves_better:
        return (
            f"In these data, {what} may vary {found}, but they are not shown to serve new data "
            "better than one analysis."
        )
    gains = in_words([_GAINS[name] for name in assessment.better_in])
    rest = ""
    if "log_loss" in assessment.validation and len(assessment.better_in) == 1:
        [lacking] = _GAINS.keys() - set(assessment.better_in)
        rest = f"; {_LACKS[lacking]}"
    return (
        f"In these data, {what} varies {found}. In new data they {gains} than one analysis{rest}."
    )


def _split_sentences(tree: Tree) -> list[str]:
    """Give the p-value of each covariate's highest split, and any limit that stopped it."""
    first: dict[str, float] = {}
    for node in sorted(tree.nodes, key=lambda node: node.depth):
        if node.split is not None:
            first.setdefault(tree.features[node.split.feature].name, node.pvalue_adjusted)
    splits = [f"on {name} ({format_pvalue(pvalue)})" for name, pvalue in first.items()]
    if not splits:
        return []
    stops = {node.stop_reason for node in tree.nodes}
    for name in "max_depth", "max_leaf_nodes":
        if f"{name} reached" in stops:
            return [
                Message(f"The tree split {in_words(splits)}, and reached ", Parameter(name), ".")
            ]
    return [f"The tree split {in_words(splits)}."]


def answer(analysis: Analysis) -> list[str]:
    """Describe the whole study or, where there are subgroups, the worst or their range."""
    table = analysis.subgroups
    if len(table) == 1:
        if isinstance(analysis, TreeAnalysis) and analysis.strata:  # the finding has the verdict
            return _described("In the whole study", table.iloc[0], analysis)
        return _whole_study(analysis, table.iloc[0])
    if analysis.reporting.margin is None:
        reach = table[["loa_lower", "loa_upper"]].abs().max(axis=1)
        worst = table.loc[reach.idxmax()]
        return _described(f"The methods lie farthest apart where {worst['rule']}", worst, analysis)
    shares = table["within_margin"]
    best, worst = (table.loc[node] for node in (shares.idxmax(), shares.idxmin()))
    margin = margin_text(analysis.reporting.margin, analysis.data.readings.comparison)
    return [
        f"The share within the margin ({margin}) runs from "
        f"{format_share(worst['within_margin'])}, where {worst['rule']}, to "
        f"{format_share(best['within_margin'])}, where {best['rule']}.",
        _tally(table["agreement"], "subgroups"),
    ]


def group_answer(analysis: GroupAnalysis) -> list[str]:
    """Give the test's conclusion, the groups' verdicts, and the whole study's numbers."""
    groups = analysis.test.groups
    verdicts = [_tally(groups["agreement"], "groups")] if "agreement" in groups else []
    whole = _described("In the whole study", analysis.table.iloc[0], analysis)
    return [analysis.test.conclusion, *verdicts, *whole]


def device_answer(table: pd.DataFrame | None) -> str:
    """Give each device's own verdict, if there are several and a margin."""
    if table is None or "agreement" not in table:
        return ""
    verdicts = [f"{method}: {verdict}" for method, verdict in table["agreement"].items()]
    return f"By device, {'; '.join(verdicts)}."


def _tally(verdicts: pd.Series, what: str) -> str:
    words = {AGREES: "shown", DISAGREES: "ruled out", INCONCLUSIVE: "left open"}
    counts = [f"{word} in {n}" for key, word in words.items() if (n := (verdicts == key).sum())]
    return f"Of the {len(verdicts)} {what}, agreement is {in_words(counts)}."


def _described(where: str, row: pd.Series, analysis: Analysis) -> list[str]:
    sentence = f"{where} ({format_count(row['n'])} {analysis.unit}): {_distance(row, analysis)}."
    if math.isnan(row.get("bias_slope_ci_lower", math.nan)):
        return [sentence]
    return [sentence, _lines(row)]


def _whole_study(analysis: Analysis, row: pd.Series) -> list[str]:
    described = _described("In the whole study", row, analysis)
    if "agreement" not in row:
        return described
    verdict = _VERDICTS[row["agreement"]]
    if row["agreement"] != AGREES and not math.isnan(row.get("agrees_from", math.nan)):
        part = format_range(row["agrees_from"], row["agrees_to"])
        verdict += f" over the whole range; they agree for pair means of {part}"
    share = format_share(row["within_margin"])
    return [f"{verdict}.", f"{share} of the pairs lie within it.", *described]


def _lines(row: pd.Series) -> str:
    step = 10.0 ** math.floor(math.log10((row["mean_max"] - row["mean_min"]) / 2))
    bias, sd = (
        f"{'falls' if slope < 0 else 'rises'} by {format_digits(abs(slope) * step)}"
        for slope in (row["bias_slope"], row["sd_slope"])
    )
    return (
        f"That is at the average pair mean. With each step of {format_digits(step)} in the mean, "
        f"the bias {bias} and the SD {sd} "
        f"(bias = {format_line(row['bias_intercept'], row['bias_slope'], 0, 0)}; SD = "
        f"{format_line(row['sd_intercept'], row['sd_slope'], 0, 0)}; "
        f"for means of {format_range(row['mean_min'], row['mean_max'])})."
    )


def _distance(row: pd.Series, analysis: Analysis) -> str:
    (m1, m2), scale = analysis.methods, analysis.reporting.scale
    write = formats_of(analysis.table, scale == "log")[analysis.table.index.get_loc(row.name)]
    size = write(abs(row["bias"]))
    side = "lower" if row["bias"] < 0 else "higher"
    if scale == "log":
        average = f"{m1} reads {write(row['ratio_bias'])} times {m2} (geometric mean)"
    elif float(size) == 0:
        average = f"{m1} reads on average the same as {m2}"
    elif scale == "percent":
        average = f"{m1} reads on average {size}% {side} than {m2} (relative to the pair's mean)"
    else:
        average = f"{m1} reads on average {size} {side} than {m2}"
    if row["n"] < 2:
        return average
    kind, law, prefix = "differences", "normal", ""
    if scale == "log":
        kind, law, prefix = "ratios", "log-normal", "ratio_"
    share, sign = format_percent(analysis.reporting.coverage), "%" if scale == "percent" else ""
    limits = " and ".join(write(row[f"{prefix}loa_{end}"]) + sign for end in ("lower", "upper"))
    if analysis.limits != "quantile" and analysis.checks[row.name]["normality"].violated:
        return f"{average}; the {share} limits, which assume {law} {kind}, are {limits}"
    return f"{average}, and {share} of the {kind} are expected between {limits}"
