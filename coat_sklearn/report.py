"""The report of a tree that was fitted by hand: one self-contained, printable HTML page."""

import sys
from os import PathLike
from pathlib import Path
from typing import Any

from coat_sklearn._assessment.result import Assessment
from coat_sklearn._estimators.lookup import fit_in
from coat_sklearn._findings.analysis import analyse_tree
from coat_sklearn._findings.findings import Findings, sections
from coat_sklearn._findings.settings import Options
from coat_sklearn._findings.views import as_page
from coat_sklearn._fitted.placed import place_fitted_rows
from coat_sklearn._inputs.messages import PYTHON
from coat_sklearn.io import Study

__all__ = ["write_report"]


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

    It is the page of `analyse`, for a model that is fitted already.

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
    ...     "Agreement varies with age" in path.read_text("utf-8")
    True
    """
    fit, X = fit_in(model, X)
    reporting = fit.tree.reporting(coverage, confidence, margin, ci_method)
    placed = place_fitted_rows(fit, X, y, sample_weight, subject)
    options = Options(
        None if assessment is None else bool(assessment), progress=sys.stderr.isatty()
    )
    analysis = analyse_tree(study, placed, X, reporting, cuts, options)
    if assessment:
        analysis = analysis.assessed(assessment if isinstance(assessment, Assessment) else None)
    Path(path).write_bytes(as_page(sections(Findings([analysis]), "page"), PYTHON))
