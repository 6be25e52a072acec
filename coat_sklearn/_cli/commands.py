"""The commands. Each turns its flags into one call, and writes what that gives."""

import argparse
import json
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import with_share
from coat_sklearn._cli.flags import flag_of
from coat_sklearn._cli.outputs import check_outputs, write_outputs
from coat_sklearn._cli.plan import given_flags, with_plan
from coat_sklearn._cli.spreadsheets import labelled_csv, table_file
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import from_json
from coat_sklearn._findings.account import about, account_lines, account_record
from coat_sklearn._findings.analysis import Analysis, confirmation_of
from coat_sklearn._findings.findings import Findings, analyse, in_context, sections
from coat_sklearn._findings.regression import Regression
from coat_sklearn._findings.sections import caution_section, in_terms_of
from coat_sklearn._findings.settings import (
    MARGINS,
    Keywords,
    check_percentages,
    load_study,
    no_effect,
    read_reporting,
)
from coat_sklearn._findings.views import Section, as_page, as_record, as_text
from coat_sklearn._fitted.placed import means_for_limits, place_new_rows, place_rows, row_table
from coat_sklearn._inputs.messages import Either, Terms, UsageError, collected_warnings, quote
from coat_sklearn._method_regression.analysis import Settings
from coat_sklearn._results.notes import kind_of
from coat_sklearn._tree.rules import rule_column
from coat_sklearn.datasets import make_activity_study
from coat_sklearn.io import Study, read_like, read_study
from coat_sklearn.io._like import splits_on_device
from coat_sklearn.io._request import SETTINGS
from coat_sklearn.plot._study import image_file

_WIDER = "The report's intervals are wider, as they allow for the search. --assess prints them."
_DEMO = "a simulated study of an activity tracker, in kilocalories a day"


class CommandTerms(Terms):
    """How the command's users read a message."""

    def parameter(self, name: str) -> str:
        """Write the flag."""
        return flag_of(name)

    def setting(self, name: str, value: Any) -> str:
        """Write the flag with its values, as they are typed in a shell."""
        if (name, value) == ("include_mean", "pair"):
            return "--include-pair-mean"
        if value is None or value is True:
            return flag_of(name)
        values = value if isinstance(value, list | tuple) else [value]
        return " ".join([flag_of(name), *(shlex.quote(str(item)) for item in values)])

    def choose(self, either: Either) -> Any:
        """Pick the command's side."""
        return either.command


TERMS = CommandTerms()


def fit(arguments: argparse.Namespace) -> str:
    """Analyse a file."""
    outputs = check_outputs(arguments, *filter(None, [arguments.file, arguments.plan]))
    return _deliver(_analysed(arguments.file, with_plan(arguments)), outputs, arguments)


test = fit  # its flags name a group


def demo(arguments: argparse.Namespace) -> str:
    """Analyse a simulated study."""
    outputs = check_outputs(arguments)
    X, y, _ = make_activity_study(random_state=0)
    study = read_study(X.join(y), m1="new", m2="reference", covariates=list(X))
    keywords = given_flags(arguments) | {"margin": 200, "unit": "kcal"}
    findings = _analysed(replace(study, name=_DEMO, simulated=True), keywords)
    data = X.join(y).to_csv(index=False, lineterminator="\n")
    return _deliver(findings, outputs, arguments, data=lambda: data.encode())


def _analysed(data: Path | Study, keywords: Keywords) -> Findings:
    with collected_warnings():  # the findings have them all
        return analyse(data, **keywords, progress=sys.stderr.isatty())


def _deliver(
    findings: Findings, outputs: dict[str, Path], arguments: argparse.Namespace, **makers: Any
) -> str:
    """Write the files that were asked for, and give the text to print."""
    analyses, said = findings.analyses, []
    makers |= {
        "plot": lambda: image_file(findings.plot(), outputs["plot"].suffix),
        "table": lambda: table_file(findings.to_frame(), outputs["table"].suffix),
        "labels": lambda: labelled_csv({each.outcome: _labels(each) for each in analyses}),
        "save_tree": lambda: _only_tree(analyses).to_json().encode(),
    }
    unassessed = [each for each in analyses if each.grown and each.grown.assessment is None]
    if "report" in outputs:
        if any("subgroup" in each.partitions and each.is_quick_to_assess for each in unassessed):
            said = [_WIDER]
    elif getattr(arguments, "jobs", None) and len(unassessed) == len(analyses):
        said = no_effect(["jobs"], "the tree is not assessed")
    if getattr(arguments, "x_axis", None) and outputs.keys().isdisjoint(("plot", "report")):
        said += no_effect(["x_axis"], "nothing is drawn")
    return _written(lambda view: sections(findings, view), makers, outputs, arguments.json, said)


def _written(
    sections_for: Callable[[str], list[Section]],
    makers: dict[str, Callable[[], bytes]],
    outputs: dict[str, Path],
    as_json: bool,
    said: Sequence[str] = (),
) -> str:
    """Make everything before anything is written, so that a fault leaves no output."""
    makers["report"] = lambda: as_page(sections_for("page"), TERMS)
    with in_context(None):
        shown = sections_for("record" if as_json else "text")
        contents = {path: makers[name]() for name, path in outputs.items()}
    written = write_outputs(contents)
    if not as_json:
        return "\n\n".join([as_text([*shown, Section("", said)], TERMS), *written])
    record = as_record(shown, TERMS)
    if idle := [TERMS.render(each) for each in said if kind_of(each) == "idle"]:
        record["notes"] = [*record.get("notes", ()), *idle]
    return json.dumps(record, indent=2, allow_nan=False)


def _labels(analysis: Analysis) -> tuple[Study, pd.DataFrame]:
    """Give the subgroup and the rule of each pair, in their order."""
    _require_tree(analysis, "labels")
    assert analysis.grown is not None
    assert analysis.study is not None
    placed = analysis.grown.placed
    leaves = placed.leaves[placed.data.positions.argsort()]
    rules = np.array(rule_column(placed.tree), dtype=object)
    return analysis.study, pd.DataFrame({"subgroup": leaves, "rule": rules[leaves]})


def _only_tree(analyses: Sequence[Analysis]) -> BaseAgreementTree:
    if len(analyses) > 1:
        raise UsageError(
            f"--save-tree holds one tree, but the plan has {len(analyses)} outcomes; run the one "
            "that you want to keep on its own"
        )
    return _require_tree(analyses[0], "save_tree")


def _require_tree(analysis: Analysis, output: str) -> BaseAgreementTree:
    if analysis.model is None:
        where = f" for outcome {quote(analysis.outcome)}" if analysis.outcome else ""
        raise UsageError(
            f"{flag_of(output)} needs a tree, but there is no covariate to split on{where}; name "
            "some with --covariates, or pass --include-mean"
        )
    return analysis.model


def regress(arguments: argparse.Namespace) -> str:
    """Fit the lines."""
    given, outputs = given_flags(arguments), check_outputs(arguments, arguments.file)
    if arguments.replicates == "unpaired":
        raise UsageError(
            "regress needs pairs, and --replicates unpaired has none; average each subject's "
            "readings by each method first"
        )
    if arguments.difference is not None:
        raise UsageError("regress needs both readings; pass --m1 and --m2, not --difference")
    has_devices = len(arguments.m1 or ()) > 1 and len(arguments.m2 or ()) == 1
    if has_devices and given.setdefault("group", "method") != "method":
        raise UsageError("Several --m1 get a line each; for --group, name one at a time")
    with in_context(None):
        settings = Settings.read(arguments.method, arguments.error_ratio, arguments.confidence)
        study = load_study(arguments.file, given | {"covariates": []})
    with in_context(study):
        found = Regression(study, settings, arguments.at, arguments.unit)
    makers = {"plot": lambda: image_file(found.figure(), outputs["plot"].suffix)}
    return _written(lambda view: found.sections(view != "text"), makers, outputs, arguments.json)


def confirm(arguments: argparse.Namespace) -> str:
    """Re-estimate and test a saved tree's subgroups in a new file."""
    model = _load_tree(arguments.tree)
    outputs = check_outputs(arguments, arguments.file, arguments.tree)
    tree, given = model.tree_, given_flags(arguments)
    if tree.margin is not None and given.keys().isdisjoint(MARGINS):
        given["margin"] = with_share(tree.margin, None) if "margin_share" in given else tree.margin
    with in_context(None), collected_warnings() as raised:
        reporting = read_reporting(given | {"scale": tree.comparison.scale})
        study = _read_like(model, arguments, readings=True)
        check_percentages(study, reporting)
    if tree.replicates is not None and study.subject is None:
        raise UsageError("The tree was fitted with --subject, so confirm needs --subject too.")
    with in_context(study):
        placed = place_new_rows(model.fit_, study.X, study.y, None, study.subject, "raise")
        analysis = confirmation_of(study, placed, reporting)
    findings = Findings([replace(analysis, warnings=[*raised, *analysis.warnings])])
    return _deliver(findings, outputs, arguments)


def apply(arguments: argparse.Namespace) -> str:
    """Place a new file's rows, and give them as CSV or JSON, unless they go to a file."""
    model = _load_tree(arguments.tree)
    outputs = check_outputs(arguments, arguments.file, arguments.tree)
    tree = model.tree_
    needs_readings = tree.splits_on_mean or tree.limits == "regression" or splits_on_device(tree)
    with collected_warnings() as cautions:
        study = _read_like(model, arguments, needs_readings)
        needs_subjects = tree.splits_on_mean and tree.replicates and tree.mean_of == "subject"
        if needs_subjects and study.subject is None:
            raise UsageError("The tree splits on each subject's mean reading; pass --subject")
        with in_context(study):
            if needs_readings:
                placed = place_rows(model.fit_, study.X, study.y, subject=study.subject)
                order = placed.data.positions.argsort()
                leaves, means = placed.leaves[order], means_for_limits(tree, placed.data, order)
            else:
                leaves, means = model.apply(study.X), None
            results = row_table(tree, leaves, means, arguments.coverage)
    content = labelled_csv({"": (study, results)})
    if not (outputs or arguments.json):  # standard output holds the table alone
        for message in about(study, [*cautions, *study.notes]):
            warnings.warn(message, stacklevel=1)
        return content.decode("utf-8-sig").replace("\r\n", "\n").rstrip("\n")
    record = {"direction": tree.comparison.direction, **account_record(study, cautions)}
    shown = [caution_section(study, [], cautions)._replace(record={})]
    shown = in_terms_of(study, [*shown, Section("", [account_lines(study)], record)])
    if arguments.json:
        results.insert(0, "row", study.source.index[study.sources[:, 0]])
        if study.device is not None:
            results.insert(1, "method", study.device.astype(str))
        shown.append(Section("", (), {"rows": results.to_dict("records")}))
    return _written(lambda _: shown, {"labels": lambda: content}, outputs, arguments.json)


def _load_tree(path: Path) -> BaseAgreementTree:
    try:
        with in_context(None):
            return from_json(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None


def _read_like(model: BaseAgreementTree, arguments: argparse.Namespace, readings: bool) -> Study:
    names = ("m1", "m2", "difference", "subject", *SETTINGS)
    given = {name: getattr(arguments, name) for name in names}
    return read_like(model, arguments.file, readings=readings, **given)
