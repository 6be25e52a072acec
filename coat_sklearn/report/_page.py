"""The sections of the report, in order."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from coat_sklearn._agreement.formatting import format_df, format_pvalue
from coat_sklearn._inputs.messages import Terms, message_of
from coat_sklearn._tree.tables import EXPLORATORY
from coat_sklearn.io import Study
from coat_sklearn.report._account import account_blocks, versions
from coat_sklearn.report._analysis import Analysis, FileTerms
from coat_sklearn.report._finding import headline, subgroup_sentences
from coat_sklearn.report._markup import bullets, element, flow, image, section
from coat_sklearn.report._methods import methods_paragraph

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
    study: Study | None = None,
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
    margin, coverage, confidence
        As in ``summary``.
    study : Study, optional
        Where the data came from. The report then says what was read and left out, and
        numbers the rows as the file does.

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
    analysis = Analysis(
        model,
        X,
        y,
        subject=subject,
        sample_weight=sample_weight,
        coverage=coverage,
        confidence=confidence,
        margin=margin,
        study=study,
    )
    Path(path).write_bytes(report_html(analysis, FileTerms(study)))


def report_html(analysis: Analysis, terms: Terms) -> bytes:
    """Write the page, with its advice in the reader's terms."""
    title = f"Agreement of {' and '.join(analysis.methods)}"
    origin = analysis.origin and f" of {analysis.origin}"
    parts = [
        element("h1", title),
        element("p", f"Bland-Altman analysis by subgroup{origin}", "aside"),
        _finding(analysis, terms),
        section("Overall analysis", flow(analysis.overall.blocks(), terms)),
        _tree(analysis, terms),
        section("Subgroups", flow(analysis.subgroup_blocks(), terms)),
        _tests(analysis, terms),
        _data(analysis, terms),
        _settings(analysis, terms),
        section("Methods paragraph", element("p", methods_paragraph(analysis), "methods")),
    ]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    page = _PAGE.format(title=element("title", title), style=style, body="\n".join(parts))
    return page.encode(errors="backslashreplace")


def _finding(analysis: Analysis, terms: Terms) -> str:
    cautions = list(analysis.warned)
    if len(analysis.subgroups) > 1:
        cautions.append(EXPLORATORY)
    if any(check.violated for check in analysis.overall.checks.values()):
        cautions.append("An assumption of the overall analysis is in doubt: see its checks below.")
    return section(
        "Finding",
        element("p", terms.render(headline(analysis)), "lead"),
        bullets(subgroup_sentences(analysis)),
        *(element("p", terms.render(caution), "caution") for caution in cautions),
    )


def _tree(analysis: Analysis, terms: Terms) -> str:
    try:
        drawn = image(analysis.figure, terms.render(headline(analysis)))
    except ValueError as error:
        drawn = element("p", f"The tree is not drawn. {terms.render(message_of(error))}", "caution")
    return section("Tree", drawn, element("pre", terms.render(analysis.tree_text()).rstrip()))


def _data(analysis: Analysis, terms: Terms) -> str:
    if analysis.study is None:
        return ""
    blocks = account_blocks(analysis.study, analysis.origin, analysis.warned)
    return section("Data", flow(blocks, terms))


def _tests(analysis: Analysis, terms: Terms) -> str:
    title, tests = "Tests at each node", analysis.estimator.split_tests().set_index("node")
    if tests.empty:
        return section(title, element("p", "No covariate could be tested."))
    shown = {
        "covariate": tests["feature"],
        "statistic": tests["statistic"].map("{:.3f}".format),
        "df": tests["df"].map(format_df),
        "p": tests["pvalue"].map(_unbroken_pvalue),
        "adjusted p": tests["pvalue_adjusted"].map(_unbroken_pvalue),
    }
    shown |= {"test": tests["test"]} if "test" in tests else {}
    note = f"A node is split only if an adjusted p-value is below {analysis.estimator.alpha:g}."
    if "n_resamples" in analysis.settings:
        note += " Resampling stops early where that is out of reach, so large p-values are rough."
    return section(title, flow([pd.DataFrame(shown), note], terms))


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
    return section(
        "Settings and versions", f'<div class="beside">{flow(tables, terms, "plain")}</div>'
    )


def _in_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_in_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
