"""The sections of the report, in order."""

from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from coat_sklearn._agreement.formatting import format_pvalue
from coat_sklearn._cli import account
from coat_sklearn._cli.analysis import Analysis
from coat_sklearn._cli.report.finding import headline, subgroup_sentences
from coat_sklearn._cli.report.markup import bullets, element, flow, image, section
from coat_sklearn._cli.report.methods import methods_paragraph
from coat_sklearn._cli.translation import translate
from coat_sklearn._tree.tables import EXPLORATORY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def report_html(analysis: Analysis, figure: "Figure | str") -> str:
    """Write the page. `figure` is the tree, or the reason why it could not be drawn."""
    title = f"Agreement of {' and '.join(analysis.study.y.columns)}"
    parts = [
        element("h1", title),
        element("p", f"Bland-Altman analysis by subgroup of {analysis.origin}", "aside"),
        _finding(analysis),
        section("Overall analysis", flow(analysis.overall_blocks())),
        _tree(analysis, figure),
        section("Subgroups", flow([*analysis.subgroup_tables(), " ".join(analysis.table_notes)])),
        _tests(analysis),
        section("Data", flow(account.blocks(analysis.study, analysis.origin, analysis.warned))),
        _settings(analysis),
        section("Methods paragraph", element("p", methods_paragraph(analysis), "methods")),
    ]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return _PAGE.format(title=element("title", title), style=style, body="\n".join(parts))


def _finding(analysis: Analysis) -> str:
    cautions = list(analysis.warned)
    if len(analysis.subgroups) > 1:
        cautions.append(translate(EXPLORATORY))
    if any(check.violated for check in analysis.overall.checks.values()):
        cautions.append("An assumption of the overall analysis is in doubt: see its checks below.")
    return section(
        "Finding",
        element("p", headline(analysis), "lead"),
        bullets(subgroup_sentences(analysis)),
        *(element("p", caution, "caution") for caution in cautions),
    )


def _tree(analysis: Analysis, figure: "Figure | str") -> str:
    if isinstance(figure, str):
        drawn = element("p", f"The tree is not drawn. {figure}", "caution")
    else:
        drawn = image(figure, headline(analysis))
    return section("Tree", drawn, element("pre", analysis.tree_text()))


def _tests(analysis: Analysis) -> str:
    title, tests = "Tests at each node", analysis.tree.split_tests().set_index("node")
    if tests.empty:
        return section(title, element("p", "No covariate could be tested."))
    shown = {
        "covariate": tests["feature"],
        "statistic": tests["statistic"].map("{:.3f}".format),
        "df": tests["df"].map("{:g}".format).replace("nan", "-"),
        "p": tests["pvalue"].map(_unbroken_pvalue),
        "adjusted p": tests["pvalue_adjusted"].map(_unbroken_pvalue),
    }
    note = f"A node is split only if an adjusted p-value is below {analysis.tree.alpha:g}."
    if "n_resamples" in analysis.settings:
        note += " Permutations stop early where that is out of reach, so large p-values are rough."
    return section(title, flow([pd.DataFrame(shown), note]))


def _unbroken_pvalue(pvalue: float) -> str:
    return format_pvalue(pvalue).removeprefix("p ").removeprefix("= ").replace(" ", "\u00a0")


def _settings(analysis: Analysis) -> str:
    values = {name.replace("_", "-"): _in_text(value) for name, value in analysis.settings.items()}
    tables = [
        pd.DataFrame({"value": values}).rename_axis("setting"),
        pd.DataFrame({"version": account.versions()}).rename_axis("software"),
    ]
    return section("Settings and versions", f'<div class="beside">{flow(tables, "plain")}</div>')


def _in_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_in_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
