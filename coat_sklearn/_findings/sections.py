"""An analysis as sections. In `full` they are the page and the JSON; else what is printed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.verdict import DISAGREES, VERDICT_COLUMNS
from coat_sklearn._analyses.measures import measures_table, readable_measures
from coat_sklearn._analyses.strata_result import MOST_PRINTED
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cautions.check_data import failed_checks
from coat_sklearn._findings.account import (
    about,
    account_lines,
    account_record,
    never_worn_notes,
    versions,
)
from coat_sklearn._findings.analysis import ASSESSED_UP_TO, Analysis, Grown
from coat_sklearn._findings.answer import answer
from coat_sklearn._findings.methods import methods_paragraph
from coat_sklearn._findings.views import Picture, Section, records
from coat_sklearn._inputs.messages import Either, Message, Parameter, Setting, in_words, listing
from coat_sklearn._results.checks import Check, check_lines
from coat_sklearn._results.formatting import Block, format_df, format_pvalue, pvalue_cell
from coat_sklearn._results.notes import GENERAL, kind_of
from coat_sklearn._results.table import (
    ALL,
    NO_READING_COLUMNS,
    component_tables,
    labelled,
    no_reading_blocks,
    qualified,
    readable_blocks,
    rows_of,
)
from coat_sklearn._tree.rules import path_rules, rule_column
from coat_sklearn._tree.tables import lacks_subjects, stop_in_words, tests_table
from coat_sklearn.io import Study
from coat_sklearn.plot import MAX_PANELS
from coat_sklearn.plot._study import Shown, strata_figure, study_figure

MOST_SHOWN = 8  # subgroups in the page's figure
_MOST_LISTED = 60  # strata on the page


def sections_of(analysis: Analysis, full: bool) -> list[Section]:
    """List the sections in their order, in the terms of the study. The first three lead."""
    study, grown, said = analysis.study, analysis.grown, answer(analysis)
    sections = [
        Section("", [said], {"answer": said, "agreement": analysis.row.get("agreement")}, "lead"),
        caution_section(study, analysis.cautions, warnings_of(analysis)),
        _numbers(analysis, full),
        *([_devices(analysis)] if "device" in analysis.partitions else []),
        _strata(analysis, full),
        _no_reading(analysis, full),
    ]
    measures, notes = _measures(analysis, full)
    sections.append(measures)
    if grown is not None and (full or analysis.options.assess):
        sections.append(_sureness(analysis, grown))
    if grown is not None and full:
        sections.append(_tests(analysis, grown))
    sections += [_checks(analysis, full), _data(analysis, notes)]
    if full:
        title = f"Agreement of {' and '.join(analysis.methods)}"
        sections.sort(key=lambda section: section.folded)
        sections[2:2] = [Section("", _pictures(analysis, said), style="figure")]
        paragraph = methods_paragraph(analysis)
        sections = [heading(title, "Bland-Altman analysis", study), *sections]
        sections += closing_sections(analysis.settings, paragraph)
    return in_terms_of(study, sections)


def in_terms_of(study: Study | None, sections: Iterable[Section]) -> list[Section]:
    """Let the sections' messages speak of a study's own rows and cells."""
    return [
        each._replace(blocks=about(study, list(each.blocks)), record=about(study, each.record))
        for each in sections
    ]


def heading(title: str, what: str, study: Study | None) -> Section:
    """Give a page its title."""
    return Section(title, [what if study is None else f"{what} of {study.name}"], style="heading")


def caution_section(
    study: Study | None, cautions: Sequence[Caution], warnings: Sequence[str] = ()
) -> Section:
    """List all that changes the answer. The record has the rows as the file numbers them."""
    found = [vars(c) | ({"rows": study.row_numbers(c.rows)} if study else {}) for c in cautions]
    messages = [*(caution.message for caution in cautions), *warnings]
    return Section("", messages, {"cautions": found}, "caution")


def warnings_of(analysis: Analysis) -> list[str]:
    """List what leads the output beside the cautions."""
    if analysis.grown is None or not analysis.grown.guessed:
        return list(analysis.warnings)
    names = [feature.name for feature in analysis.grown.tree.features]
    guessed = Message(
        f"The covariates were guessed: {listing(names)}. One that was derived from the readings, "
        "or measured with them, makes false subgroups that seem to agree. Name the covariates "
        "that you mean with ",
        Setting("covariates"),
        ".",
    )
    return [guessed, *analysis.warnings]


def closing_sections(settings: dict[str, Any], paragraph: str) -> list[Section]:
    """Say what produced the numbers."""
    names = pd.Index(list(map(Parameter, settings)), object, name="setting", tupleize_cols=False)
    software = versions()
    tables = [
        pd.DataFrame({"value": list(map(_in_text, settings.values()))}, names),
        pd.DataFrame({"version": software}).rename_axis("software"),
    ]
    record = {"settings": settings, "versions": software}
    return [
        Section("Settings and versions", tables, record, "plain", True),
        Section("Methods paragraph", [paragraph], {"methods": paragraph}, "methods", True),
    ]


def _in_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_in_text(each)}" for key, each in value.items())
    if isinstance(value, tuple | list):
        return ", ".join(map(_in_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "none" if value is None else str(value)


def shown_of(analysis: Analysis) -> Shown:
    """Give what the figure shows."""
    data, grown, study = analysis.data, analysis.grown, analysis.study
    shown = Shown(data, analysis.reporting, analysis.whole.limits, analysis.row, analysis.outcome)
    if study is not None and len(study.methods) > 1:
        shown = shown._replace(devices=study.device)
    if grown is not None:
        shown = shown._replace(tree=grown.tree, groups=grown.placed.leaves, strata=analysis.strata)
        return shown._replace(qualifier=analysis.qualifier)
    if analysis.test is None:
        return shown
    parts = analysis.partitions.get("group") or analysis.partitions["subgroup"]
    codes = np.full(len(data.differences), -1)
    for code, at in enumerate(parts.table.index.get_indexer(analysis.test.groups.index)):
        codes[parts.parts[at].rows] = code
    test = analysis.test
    if "subgroup" in analysis.partitions:
        test = replace(
            test, groups=test.groups.rename("Subgroup {}".format).rename_axis("subgroup")
        )
    return shown._replace(test=test, groups=codes)


def _pictures(analysis: Analysis, description: str) -> list[Any]:
    if np.isnan(analysis.row["bias"]) or (analysis.test and len(analysis.test.groups) > MAX_PANELS):
        return []
    x_axis = analysis.options.x_axis
    picture = Picture(lambda: study_figure([shown_of(analysis)], x_axis, MOST_SHOWN), description)
    if analysis.grown is None or len(analysis.grown.tree.leaves) <= MOST_SHOWN:
        return [picture]
    return [
        picture,
        [f"The figure shows the tree cut back to {MOST_SHOWN} subgroups by its best splits."],
    ]


def _main_table(analysis: Analysis) -> pd.DataFrame:
    """Give the table of the groups or subgroups, labelled for reading; else the whole study's."""
    if "group" in analysis.partitions:
        return analysis.partitions["group"].table
    if analysis.grown is None and (confirmed := analysis.partitions.get("subgroup")):
        return labelled(confirmed.table.assign(rule=confirmed.labels))
    return labelled(qualified(analysis.partitions["all"].table, analysis.qualifier))


def _numbers(analysis: Analysis, full: bool) -> Section:
    """Give the main table, and the test of its rows."""
    grown, test, comparison = analysis.grown, analysis.test, analysis.data.readings.comparison
    title, parts = "Subgroups", analysis.partitions.get("subgroup")
    blocks = readable_blocks(_main_table(analysis), comparison)
    record: dict[str, Any] = {"direction": comparison.direction, "overall": analysis.row}
    tests = {
        "tests": [] if test is None else records(test.to_frame(), "test"),
        "conclusion": None if test is None else test.conclusion,
    }
    if "group" in analysis.partitions and test is not None:
        title, name = "Groups", test.groups.index.name
        record |= {"group": name, "groups": records(test.groups, "group"), **tests}
        record["groups_agreement"] = test.agreement
    elif grown is not None:
        blocks.append(_tree_remarks(analysis, grown))
        table = _with_verdicts(grown.ordinary.iloc[1 if parts else 0 :], analysis)
        table["rule"] = pd.Series(rule_column(grown.placed.tree))
        record["subgroups"] = records(table, "node")
    else:
        record |= {
            "subgroups": records((parts or analysis.partitions["all"]).table, "node"),
            **tests,
        }
        record["assessment"] = None
        if analysis.overall is not None:
            blocks = analysis.overall.number_blocks(["answer"])[1 if full else 0 :]
    if test is not None:
        blocks += test.test_blocks(with_conclusion=False)
    return Section(title if parts or test else "The whole study", blocks, record)


def _tree_remarks(analysis: Analysis, grown: Grown) -> list[str]:
    """Say what kept the tree from finding more."""
    tree, strata, root = grown.tree, analysis.strata, grown.tree.nodes[0]
    stops, said = {node.stop_reason for node in tree.nodes}, list[str]()
    if not (root.tests or lacks_subjects(tree)):
        said.append(Message("Nothing was tested (", stop_in_words(root), ")."))
    elif root.tests and root.split is None and strata is not None and strata.shows_a_difference:
        why = f"{root.stop_reason}, {format_pvalue(root.pvalue_adjusted)}"
        said.append(f"The tree made no split ({why}).")
    limits = [name for name in ("max_depth", "max_leaf_nodes") if f"{name} reached" in stops]
    said += [Message("The tree reached ", Parameter(name), ".") for name in limits[:1]]
    used = {tree.features[j].name for j in tree.used_features}
    if strata and (
        codes := [n for n in strata.differing if n in strata.few_valued and n not in used]
    ):
        setting = Either(Setting("categorical_features", codes), Setting("categorical", codes))
        whose = f"the values of {in_words(codes)}"
        said.append(Message(f"To let the tree test {whose} as categories, pass ", setting, "."))
    return said


def _with_verdicts(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """Give a table of the nodes the run's one verdict on each."""
    shown = analysis.partitions["all"].table
    verdicts = {name: column for name, column in shown.items() if name in VERDICT_COLUMNS}
    return table.drop(columns="n_needed", errors="ignore").assign(**verdicts)


def _devices(analysis: Analysis) -> Section:
    devices = analysis.partitions["device"]
    rows = zip(records(devices.table, "method"), devices.conditions, strict=True)
    record = {"devices": [row | {"rule": rule} for row, rule in rows]}
    if (cells := analysis.partitions.get("cell")) is not None:
        record["device_cells"] = cells.table.reset_index().to_dict("records")
    # The SD's formula takes the devices' biases for noise that averages out within a subject.
    wide = []
    if analysis.row["sd"] > 1.05 * np.std(analysis.data.differences, ddof=1):
        wide = ["Limits that pool these devices are too wide; report each device's own."]
    main = analysis.partitions.get("group") or analysis.partitions.get("subgroup")
    if main is not None and list(main.conditions) == list(devices.conditions):
        return Section("", [] if analysis.test else wide, record)
    blocks = readable_blocks(devices.table, analysis.data.readings.comparison, GENERAL)
    return Section("Each device", [*blocks, *wide], record)


def _strata(analysis: Analysis, full: bool) -> Section:
    strata, grown = analysis.strata, analysis.grown
    if strata is None or grown is None:
        return Section("", (), {"strata": None})
    record = {
        "agreement": strata.agreement,
        "conclusion": strata.conclusion,
        "table": strata.table.reset_index().to_dict("records"),
        "gaps": records(strata.gaps, "covariate"),
    }
    tree, most = grown.tree, _MOST_LISTED if full else MOST_PRINTED
    blocks: list[Any] = strata.table_blocks(most, GENERAL, analysis.qualifier)
    if full:
        picture = Picture(partial(strata_figure, strata), strata.conclusion)
        blocks = [strata.conclusion, *([picture] if tree.used_features else []), *blocks]
    elif tree.used_features:  # the strata may know what the tree does not
        used = [tree.features[j].name for j in tree.used_features]
        said = strata.gap_sentences(
            used + [tree.features[m.feature].name for m in grown.placed.mixtures]
        )
        if strata.failing and analysis.row["agreement"] != DISAGREES:
            said.insert(0, f"By stratum: {strata.sentences()[0]}")
        blocks = [*(blocks if "cuts" in analysis.settings else []), *said]
    elif "device" in analysis.partitions and len(strata.gaps) == 1:
        blocks = []
    else:
        blocks.append(strata.bound_sentences())
    return Section("Strata", blocks, {"strata": record}, folded=True)


def _no_reading(analysis: Analysis, full: bool) -> Section:
    rows = {ALL: analysis.row}
    for kind in "device", "group", "stratum", *(["cell"] if full else []):
        if (parts := analysis.partitions.get(kind)) is not None:
            rows |= dict(zip(parts.conditions, rows_of(parts.table), strict=True))
    table = pd.DataFrame.from_dict(rows, orient="index").filter(NO_READING_COLUMNS)
    blocks = no_reading_blocks(table, _MOST_LISTED if full else MOST_PRINTED)
    if blocks:
        m1, m2 = analysis.methods
        blocks.append([f"An attempt is a reading by {m2}; it fails where there is none by {m1}."])
    return Section("No reading", [*blocks, never_worn_notes(analysis.study)])


def _measures(analysis: Analysis, full: bool) -> tuple[Section, list[str]]:
    """Give the measures and their notes. Their intervals take long, and the text has none."""
    whole, comparison = analysis.whole, analysis.data.readings.comparison
    table, parts = analysis.partitions["all"][:2]
    rows, index, key = rows_of(table), table.index, "node"
    if (groups := analysis.partitions.get("group")) is not None:
        rows, parts = rows + rows_of(groups.table), [*parts, *groups.parts]
        labels, key = [ALL, *groups.table.index], "group"
        index = pd.Index(labels, object, name=groups.table.index.name, tupleize_cols=False)
    blocks: list[Block] = []
    found, notes = [], []
    if analysis.data.replicates != "unpaired":
        measures = measures_table(whole, parts, rows, index, 0 if full else None)
        found, notes = records(measures, key), measures.attrs["notes"]
        readable = readable_measures(measures, analysis.reporting.unit)
        search = ["These intervals do not allow for the search for subgroups."]
        is_searched = full and analysis.grown and "subgroup" in analysis.partitions
        blocks = [
            readable if groups else labelled(readable),
            notes + search if is_searched else notes,
        ]
    is_plain = analysis.overall and not (analysis.grown or analysis.test)
    if not is_plain and (full or not analysis.grown):
        blocks += component_tables(_main_table(analysis), comparison)
    return Section("Further measures", blocks, {"measures": found}, folded=True), notes


def _sureness(analysis: Analysis, grown: Grown) -> Section:
    title, assessment = "How sure is the tree?", grown.assessment
    if assessment is None:
        pairs, leaves = ASSESSED_UP_TO
        message = Message(
            f"The tree was not assessed: by default that is done up to {pairs:,} pairs and "
            f"{leaves} subgroups. Ask for it with ",
            Either("assessment=True", Setting("assess", True)),
            ".",
        )
        return Section(title, [message], {"assessment": None}, folded=True)
    record = {
        "subgroups": records(_with_verdicts(assessment.subgroups, analysis), "node"),
        "splits": records(assessment.splits, "node"),
        "covariates": records(assessment.covariates, "covariate"),
        "validation": records(assessment.validation, "limits"),
        "serves_better": assessment.serves_better,
        "better_in": assessment.better_in,
        "conclusion": assessment.conclusion,
        "notes": assessment.notes,
    }
    return Section(title, assessment.sureness_blocks(), {"assessment": record}, folded=True)


def _tests(analysis: Analysis, grown: Grown) -> Section:
    title, tests = "Tests at each node", tests_table(grown.tree)
    record, tests = {"tests": tests.to_dict("records")}, tests.set_index("node")
    if tests.empty:
        return Section(title, ["No covariate could be tested."], record, folded=True)
    rules = path_rules(grown.tree)
    shown = {
        "rule": pd.Series([rules[node] for node in tests.index], tests.index),
        "covariate": tests["feature"],
        "statistic": tests["statistic"].map("{:.3f}".format),
        "df": tests["df"].map(format_df),
        "p": tests["pvalue"].map(_unbroken_pvalue),
        "adjusted p": tests["pvalue_adjusted"].map(_unbroken_pvalue),
    }
    if "test" in tests:
        shown["test"] = tests["test"]
    note = f"A node is split only if an adjusted p-value is below {analysis.settings['alpha']:g}."
    if "n_resamples" in analysis.settings:
        note += " Resampling stops early where that is out of reach, so large p-values are rough."
    return Section(title, [labelled(pd.DataFrame(shown), "node"), [note]], record, folded=True)


def _unbroken_pvalue(pvalue: float) -> str:
    return pvalue_cell(pvalue).replace(" ", "\u00a0")


def _checks(analysis: Analysis, full: bool) -> Section:
    """Give the notes on the data, and the checks: within each subgroup, if there is a tree."""
    grown, blocks, checks = analysis.grown, list[Block](analysis.notes), {}
    is_noted = "normality" in map(kind_of, _main_table(analysis).attrs["notes"])
    if grown is not None:
        blocks += failed_checks(grown.checks, analysis.cautions, is_noted)
    # Rows that pool groups or subgroups may fail a check for that reason alone.
    is_pooled = analysis.test or "subgroup" in analysis.partitions
    if analysis.overall is not None and (full or not (grown or is_pooled)):
        checks = analysis.overall.checks
        said = {name: c for name, c in checks.items() if is_pooled or not (grown and c.violated)}
        has_tails = any(caution.kind == "heavy_tails" for caution in analysis.cautions)
        if has_tails or (is_noted and checks["normality"].ending == "."):  # it would add nothing
            said.pop("normality", None)
        lines = check_lines(said, analysis.overall.estimate.is_sloped)
        blocks += [Message("In the whole study: " if is_pooled else "", line) for line in lines]
    return Section("Checks", blocks, {"checks": check_records(checks)})


def check_records(checks: dict[str, Check]) -> dict[str, Any]:
    """Give the checks for JSON."""
    return {
        name: {"pvalue": check.pvalue, "violated": check.violated, "sentence": check.sentence}
        for name, check in checks.items()
    }


def _data(analysis: Analysis, of_measures: list[str]) -> Section:
    if (study := analysis.study) is None:
        return Section("")
    main = _main_table(analysis).attrs["notes"]
    notes = [*never_worn_notes(study), *of_measures, *warnings_of(analysis), *main, *analysis.notes]
    record = {
        "data": study.name,
        "covariates_guessed": bool(analysis.qualifier),
        "covariate_types": study.covariate_types,
        "left_out": study.left_out,
        **account_record(study, notes),
    }
    return Section("Data", [account_lines(study)], record, folded=True)
