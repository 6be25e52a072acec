"""The sections of the report, in order."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from coat_sklearn._analyses.measures import readable_measures
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._assessment.result import Assessment
from coat_sklearn._cautions.cautions import has_dependence
from coat_sklearn._estimators.lookup import fit_in
from coat_sklearn._findings.account import FileTerms, account_blocks, versions
from coat_sklearn._findings.analyse import analyse_tree
from coat_sklearn._findings.analysis import (
    ASSESSED_UP_TO,
    Analysis,
    GroupAnalysis,
    Source,
    TreeAnalysis,
)
from coat_sklearn._findings.sentences import (
    answer,
    device_answer,
    finding,
    group_answer,
)
from coat_sklearn._fitted.placed import place_fitted_rows
from coat_sklearn._inputs.messages import Either, Message, Setting, Terms
from coat_sklearn._results.formatting import Block, format_df, format_pvalue
from coat_sklearn._results.table import component_tables, labelled
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tables import tests_table
from coat_sklearn.io import Study
from coat_sklearn.plot import MAX_PANELS
from coat_sklearn.report._figure import MOST_SHOWN, figure_of, forest_of
from coat_sklearn.report._markup import element, flow, folded, image, section
from coat_sklearn.report._methods import methods_paragraph

_KINDS = {Analysis: "", GroupAnalysis: " by group", TreeAnalysis: " by subgroup"}
_MOST_LISTED = 60  # strata
_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{title}
<style>
{style}</style>
</head>
<body>
{body}
</body>
</html>
"""


def write_report(
    path: str | PathLike[str],
    model: Any,
    X: Any,
    y: Any,
    *,
    subject: Any = None,
    margin: Any = None,
    sample_weight: Any = None,
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    cuts: Any = None,
    study: Study | None = None,
    assessment: Assessment | bool | None = None,
) -> None:
    """Write the report of a fitted tree: one self-contained, printable HTML page.

    Parameters
    ----------
    path : path-like
        The file to write.
    model : agreement tree, Pipeline or search
        A fitted model. It is not refitted.
    X, y, subject, sample_weight
        The data that it was fitted on.
    margin, coverage, confidence, ci_method
        As in `assess`.
    cuts : dict, optional
        As in `agreement_by_strata`.
    study : Study, optional
        Where the data came from. The report then says what was read and left out, and
        numbers the rows as the file does.
    assessment : Assessment or bool, optional
        What `assess` gave, or whether to run it. By default it is run, on copies, for a tree of
        up to 10,000 pairs and 20 subgroups. The intervals then allow for the search.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from coat_sklearn import CTreeTrafoAgreement
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.report import write_report
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     write_report(path, CTreeTrafoAgreement().fit(X, y), X, y, margin=300)
    ...     "the tree finds 3 subgroups" in path.read_text("utf-8")
    True
    """
    fit, X = fit_in(model, X)
    reporting = fit.tree.reporting(coverage, confidence, margin, ci_method)
    placed = place_fitted_rows(fit, X, y, sample_weight, subject)
    analysis = analyse_tree(Source.of(study), placed, reporting, cuts)
    if analysis.is_quick_to_assess if assessment is None else assessment:
        analysis = analysis.assessed(assessment if isinstance(assessment, Assessment) else None)
    Path(path).write_bytes(report_html(analysis, FileTerms(study)))


def report_html(analysis: Analysis, terms: Terms, x_axis: str = "mean") -> bytes:
    """Write the page, with its advice in the reader's terms."""
    title = f"Agreement of {' and '.join(analysis.methods)}"
    tree = analysis if isinstance(analysis, TreeAnalysis) else None
    origin = analysis.source.name and f" of {analysis.source.name}"
    parts = [
        element("h1", title),
        element("p", f"Bland-Altman analysis{_KINDS[type(analysis)]}{origin}", "aside"),
        *(
            element("p", f"Caution: {terms.render(each)}", "caution")
            for each in analysis.caution_messages()
        ),
        _finding(analysis, terms, x_axis),
        _numbers(analysis, terms, x_axis),
        _measures(analysis, terms),
        *([_sureness(tree, terms), _tests(tree, terms)] if tree else []),
        _checks(analysis, terms),
        _data(analysis, terms),
        _settings(analysis, terms),
        folded("Methods paragraph", element("p", methods_paragraph(analysis), "methods")),
    ]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    page = _PAGE.format(title=element("title", title), style=style, body="\n".join(parts))
    return page.encode(errors="backslashreplace")


def _finding(analysis: Analysis, terms: Terms, x_axis: str) -> str:
    said = group_answer(analysis) if isinstance(analysis, GroupAnalysis) else answer(analysis)
    if isinstance(analysis, TreeAnalysis):
        said = [*map(terms.render, finding(analysis)), *said]
    lead, rest = said[0], " ".join([*said[1:], device_answer(analysis.devices.table)]).strip()
    if has_dependence(analysis.cautions):
        lead = f"The rows are not independent, so do not rely on what follows. {lead}"
    parts = [element("p", lead, "lead")]
    if rest:
        parts.append(element("p", rest))
    if strata := _leading_strata(analysis):
        parts.append(image(forest_of(strata), lead))
    elif not isinstance(analysis, GroupAnalysis) or len(analysis.test.groups) <= MAX_PANELS:
        parts.append(image(figure_of(analysis, x_axis, for_page=True), lead))
    if len(analysis.subgroups) > MOST_SHOWN:
        cut_back = (
            f"The figure shows the tree cut back to {MOST_SHOWN} subgroups by its best splits."
        )
        parts.append(element("p", cut_back, "aside"))
    return "\n".join(['<section class="finding">', *parts, "</section>"])


def _leading_strata(analysis: Analysis) -> StrataResult | None:
    """Give the strata of a tree that made no split."""
    if isinstance(analysis, TreeAnalysis) and len(analysis.table) == 1:
        return analysis.strata
    return None


def _numbers(analysis: Analysis, terms: Terms, x_axis: str) -> str:
    title = "Subgroups" if len(analysis.subgroups) > 1 else "The whole study"
    blocks, beside = [*analysis.number_blocks(), list(analysis.notes)], analysis.table
    failed = [element("p", terms.render(each), "check") for each in analysis.failed_checks()]
    if isinstance(analysis, GroupAnalysis):  # the checks are of rows that pool the groups
        title, beside, failed = "Groups", analysis.test.groups, []
        blocks += analysis.test.test_blocks()
    parts = [flow(blocks, terms), *failed]
    if _leading_strata(analysis):
        parts.append(image(figure_of(analysis, x_axis, for_page=True), "The Bland-Altman plot"))
    sections = [section(title, *parts)]
    if devices := analysis.devices.blocks(beside):
        sections.append(section("Each device", flow(devices, terms)))
    if isinstance(analysis, TreeAnalysis) and (strata := analysis.strata):
        table = flow(strata.table_blocks(_MOST_LISTED, qualifier=analysis.qualifier), terms)
        if _leading_strata(analysis):
            sections.append(folded("The strata in numbers", table))
        else:
            said, forest = strata.conclusion, forest_of(strata)
            sections.append(folded("Strata", element("p", said), image(forest, said), table))
    return "\n".join(sections)


def _measures(analysis: Analysis, terms: Terms) -> str:
    blocks: list[Block] = []
    if (measures := analysis.measures(True)) is not None:
        notes = measures.attrs["notes"]
        if len(analysis.subgroups) > 1:
            notes = [*notes, "These intervals do not allow for the search for subgroups."]
        blocks += [labelled(readable_measures(measures, None)), notes]
    if isinstance(analysis, TreeAnalysis):
        blocks += component_tables(analysis.table, analysis.tree.comparison)
    elif isinstance(analysis, GroupAnalysis):
        blocks += component_tables(analysis.test.groups, analysis.data.readings.comparison)
    return folded("Further measures", flow(blocks, terms)) if blocks else ""


def _sureness(analysis: TreeAnalysis, terms: Terms) -> str:
    title = "How sure is the tree?"
    if analysis.assessment is not None:
        return folded(title, flow(analysis.assessment.sureness_blocks(), terms))
    pairs, leaves = ASSESSED_UP_TO
    message = Message(
        f"The tree was not assessed: by default that is done up to {pairs:,} pairs and "
        f"{leaves} subgroups. Ask for it with ",
        Either("assessment=True", Setting("assess", True)),
        ".",
    )
    return folded(title, flow([message], terms))


def _checks(analysis: Analysis, terms: Terms) -> str:
    sentences = [check.sentence for check in analysis.overall.checks.values()]
    return folded("Checks of the whole study", flow(sentences, terms))


def _data(analysis: Analysis, terms: Terms) -> str:
    if analysis.source.study is None:
        return ""
    blocks = account_blocks(analysis.source.study, analysis.source.name)
    return folded("Data", flow(blocks, terms))


def _tests(analysis: TreeAnalysis, terms: Terms) -> str:
    title, tests = "Tests at each node", tests_table(analysis.tree).set_index("node")
    if tests.empty:
        return folded(title, element("p", "No covariate could be tested."))
    rules = path_rules(analysis.tree)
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
    alpha = analysis.settings["alpha"]
    note = f"A node is split only if an adjusted p-value is below {alpha:g}."
    if "n_resamples" in analysis.settings:
        note += " Resampling stops early where that is out of reach, so large p-values are rough."
    return folded(title, flow([labelled(pd.DataFrame(shown), "node"), [note]], terms))


def _unbroken_pvalue(pvalue: float) -> str:
    return format_pvalue(pvalue).removeprefix("p ").removeprefix("= ").replace(" ", "\u00a0")


def _settings(analysis: Analysis, terms: Terms) -> str:
    values = {
        terms.parameter(name).lstrip("-"): _in_text(value)
        for name, value in analysis.settings.items()
    }
    tables = [
        pd.DataFrame({"value": values}).rename_axis("setting"),
        pd.DataFrame({"version": versions()}).rename_axis("software"),
    ]
    return folded(
        "Settings and versions", f'<div class="beside">{flow(tables, terms, "plain")}</div>'
    )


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
