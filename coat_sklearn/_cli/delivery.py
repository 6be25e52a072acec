"""Hand a fitted tree to the user: as files, and as text or JSON."""

from pathlib import Path
from typing import Any

from coat_sklearn._agreement.formatting import blocks_as_text
from coat_sklearn._cli import account, figures
from coat_sklearn._cli.analysis import Analysis
from coat_sklearn._cli.labelled_rows import labelled_csv
from coat_sklearn._cli.outputs import write_outputs
from coat_sklearn._cli.report import report_html
from coat_sklearn._cli.strict_json import records, to_json
from coat_sklearn._cli.translation import translate
from coat_sklearn._inputs.messages import UsageError


def deliver(analysis: Analysis, outputs: dict[str, Path], as_json: bool, data: bytes = b"") -> str:
    """Write the outputs, and give the text to print. `data` is the content for --data."""
    figure = figures.tree_figure(analysis) if outputs.keys() & {"plot", "report"} else ""

    def plot() -> bytes:
        if isinstance(figure, str):
            raise UsageError(f"--plot: {figure}")
        return figures.render(figure, outputs["plot"].suffix)

    makers = {
        "report": lambda: report_html(analysis, figure).encode(errors="backslashreplace"),
        "plot": plot,
        "labels": lambda: labelled_csv(analysis),
        "save_tree": lambda: analysis.tree.to_json().encode(),
        "data": lambda: data,
    }
    written = write_outputs({path: makers[name]() for name, path in outputs.items()})
    return to_json(_record(analysis)) if as_json else _text(analysis, written)


def _text(analysis: Analysis, written: list[str]) -> str:
    checks = analysis.overall.checks.values()
    doubts = [f"Check of all rows: {translate(c.sentence)}" for c in checks if c.violated]
    tables = [*analysis.subgroup_tables(), " ".join(analysis.table_notes), *doubts]
    read = account.blocks(analysis.study, analysis.origin, analysis.warned)
    return "\n\n".join(
        [blocks_as_text(read), analysis.tree_text(), blocks_as_text(tables), *written]
    )


def _record(analysis: Analysis) -> dict[str, Any]:
    study, overall = analysis.study, analysis.overall
    checks = {
        name: {"pvalue": c.pvalue, "violated": c.violated, "sentence": translate(c.sentence)}
        for name, c in overall.checks.items()
    }
    return {
        "data": analysis.origin,
        "direction": overall.direction,
        "subgroups": records(analysis.subgroups, "node"),
        "tests": analysis.tree.split_tests().to_dict("records"),
        "overall": overall.to_frame().to_dict("records")[0],
        "checks": checks,
        "covariate_types": study.covariate_types,
        "left_out": study.left_out,
        **account.record(study, [*analysis.warned, *analysis.table_notes]),
        "settings": analysis.settings,
        "versions": account.versions(),
    }
