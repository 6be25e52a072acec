"""`analyse`, the one call for a whole study, and its `Findings`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._assessment.result import Assessment
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import ESTIMATORS
from coat_sklearn._findings.account import about
from coat_sklearn._findings.analysis import Analysis, analysis_of
from coat_sklearn._findings.answer import answer
from coat_sklearn._findings.outcomes import joint_verdict, opening_lines, outcome_sections, table_of
from coat_sklearn._findings.sections import sections_of, shown_of
from coat_sklearn._findings.settings import KEYWORDS, Keywords, read_keywords
from coat_sklearn._findings.views import Section, as_page, as_record, as_text, printed
from coat_sklearn._inputs.messages import Either, Message, Terms, UsageError, message_of, quote
from coat_sklearn._results.formatting import blocks_as_html
from coat_sklearn._results.notes import kind_of
from coat_sklearn._results.table import without_method
from coat_sklearn._typing import Figure
from coat_sklearn.io import Study
from coat_sklearn.io._request import suggest
from coat_sklearn.plot._study import study_figure


class _KeywordTerms(Terms):
    """The terms of `analyse`. It has the command's settings, so their remedies work for it too."""

    def choose(self, either: Either) -> Any:
        return either.python if type(either.command) is str else either.command

    def setting(self, name: str, value: Any) -> str:
        if name == "estimator" and value in ESTIMATORS:
            return f"model={ESTIMATORS[value].__name__}()"
        return super().setting(name, value)


_TERMS = _KeywordTerms()


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    """All that `analyse` found. It prints as the command does.

    With several outcomes, `tree`, `strata` and `assessment` are None: see those of `outcomes`.

    Examples
    --------
    >>> from coat_sklearn import analyse
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> findings = analyse(X.join(y), m1="new", m2="reference", covariates=["age"])
    >>> findings.to_frame()[["kind", "label", "n"]].head(3)
           kind      label    n
    0       all        all  400
    1  subgroup  age <= 50  176
    2  subgroup   age > 50  224
    """

    __module__ = "coat_sklearn"

    analyses: Sequence[Analysis]
    has_outcomes: bool = False

    @property
    def answer(self) -> str:
        """The opening sentences; with several outcomes, a line for each."""
        if self.has_outcomes:
            return "\n".join(opening_lines(self.analyses))
        return answer(self.analyses[0])

    @property
    def agreement(self) -> str | None:
        """The whole study's verdict, or that over all outcomes; None without a margin."""
        return joint_verdict(self.analyses)[0]

    @property
    def cautions(self) -> list[Caution]:
        """What in the data changes the answer. Rows are numbered as in `io.Study`."""
        found = []
        for each in self.analyses:
            start, study = f"{each.outcome}: " * self.has_outcomes, each.study
            for caution in each.cautions:
                rows = caution.rows if study is None else tuple(study.row_numbers(caution.rows))
                message = start + _TERMS.render(about(study, caution.message))
                found.append(replace(caution, message=message, rows=rows))
        return found

    @property
    def outcomes(self) -> dict[str, "Findings"]:
        """Each outcome's own findings, by its name. Empty unless ``outcomes`` was passed."""
        return {each.outcome: Findings([each]) for each in self.analyses if self.has_outcomes}

    @property
    def tree(self) -> BaseAgreementTree | None:
        """The fitted estimator, if a tree was grown."""
        return None if self.has_outcomes else self.analyses[0].model

    @property
    def strata(self) -> StrataResult | None:
        """The strata of the covariates, if there are any."""
        strata = None if self.has_outcomes else self.analyses[0].strata
        return strata and replace(strata, table=without_method(strata.table))

    @property
    def assessment(self) -> Assessment | None:
        """How sure the tree is, if it was assessed."""
        grown = None if self.has_outcomes else self.analyses[0].grown
        return None if grown is None else grown.assessment

    def to_dict(self) -> dict[str, Any]:
        """Give all numbers, unrounded, as the command's ``--json`` does."""
        return as_record(sections(self, "record"), _TERMS)

    def to_frame(self) -> pd.DataFrame:
        """Give the paper's table, unrounded.

        Returns
        -------
        DataFrame
            A row for the whole study, and for each subgroup, group, device and stratum. After
            ``outcome, kind, label, unit, scale`` come the sizes, each method's mean and SD,
            the bias and the limits, the share within the margin, the verdict, the rate of no
            reading, and the columns of `agreement_measures`. What a row does not have is NaN.
        """
        return table_of(self.analyses)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Give the report, one self-contained and printable page, and write it to `path` if given.

        A tree of up to 10,000 pairs and 20 subgroups is assessed for it, unless ``assess=False``.
        """
        page = as_page(sections(self, "page"), _TERMS)
        if path is not None:
            Path(path).expanduser().write_bytes(page)
        return page.decode()

    def plot(self) -> "Figure":
        """Draw the paper's figure, with a row for each outcome. Keep it with its ``savefig``."""
        with in_context(None, None):
            return study_figure(list(map(shown_of, self.analyses)), self.analyses[0].options.x_axis)

    def __repr__(self) -> str:
        return as_text(sections(self, "text"), _TERMS)

    def _repr_html_(self) -> str:
        return blocks_as_html(printed(sections(self, "text")[:3]), _TERMS)


def sections(findings: Findings, view: str) -> list[Section]:
    """List the sections for the "text", the "record" or the "page"."""
    analyses = [each.for_page if view == "page" else each for each in findings.analyses]
    if findings.has_outcomes:
        return outcome_sections(analyses, view != "text")
    return sections_of(analyses[0], view != "text")


def analyse(
    data: Any,
    *,
    m1: Any = None,
    m2: Any = None,
    covariates: Any = None,
    subject: Any = None,
    group: Any = None,
    margin: Any = None,
    unit: str | None = None,
    cuts: Any = None,
    model: BaseAgreementTree | None = None,
    assess: bool | None = None,
    exclude: Any = None,
    only: Any = None,
    outcomes: Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Findings:
    """Analyse a whole study: do two methods agree, for whom do they not, and how sure is that.

    Parameters
    ----------
    data : path-like, pandas or polars DataFrame, or Study
        The table, which is read as by `io.read_study`.
    m1, m2 : str or list of str
        The two methods' columns; differences are M1 - M2. Several `m1` are several devices.
    covariates : list of str, optional
        The columns to seek subgroups in, and to take strata from. ``[]`` gives the plain
        Bland-Altman analysis. By default they are guessed, and a caution says so.
    subject : str, optional
        The column that says who was measured, if subjects have several rows.
    group : str, optional
        A column of groups that were defined beforehand. They are tested, and no tree is grown.
    margin : float, (low, high) or Margin, optional
        The acceptable difference, fixed beforehand. It gives the verdicts.
    unit : str, optional
        That of the readings, for sentences, headers and axes.
    cuts : dict, optional
        The bands of some covariates, or of the `group`: ``{"age": [40, 65]}``.
    model : agreement tree, optional
        It is cloned, and stays unfitted. By default ``CTreeTrafoAgreement()``.
    assess : bool, optional
        Whether to `assess` the tree. By default that is done if there are a margin and a split,
        up to 10,000 pairs and 20 subgroups.
    exclude, only : list of str or int, optional
        The rows to leave out, or to keep: ``13``, ``"13-20"``, ``"site=Bonn"``, ``"subject=4"``.
    outcomes : dict of dict, optional
        By name, each outcome's keywords, which override the common ones.
    **settings
        Any other flag of the command's ``fit`` or ``test``, with underscores: ``scale``,
        ``limits``, ``ci_method``, ``coverage``, ``confidence``, ``na``, ``max_depth``, ``jobs``
        and so on. ``progress=False`` hides the bar of a long assessment.

    Returns
    -------
    Findings
        It prints as the answer and its tables, and gives the paper's table, figure and report.

    Examples
    --------
    >>> from coat_sklearn import Margin, analyse
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> margin = Margin(absolute=200, share=0.7)
    >>> findings = analyse(X.join(y), m1="new", m2="reference", covariates=["age"], margin=margin)
    >>> findings.agreement, findings.tree.get_n_leaves()
    ('agrees', 2)
    """
    common = {name: value for name, value in locals().items() if name in KEYWORDS} | settings
    if unknown := _unknown(settings):
        raise TypeError(f"analyse() got {unknown}")
    plans = {"": common} if outcomes is None else _plans(common, outcomes)
    # All are read and checked before the first is analysed, which may take long.
    asked, analyses = {}, []
    for name, keywords in plans.items():
        with in_context(None, name):
            asked[name] = read_keywords(data, keywords)
    for name, each in asked.items():
        with in_context(each.study, name):
            analyses.append(replace(analysis_of(each), outcome=name))
    for message in dict.fromkeys(m for each in analyses for m in each.warnings):
        if kind_of(message) == "idle":  # a program may never print its findings
            warnings.warn(message, stacklevel=2)
    return Findings(analyses, outcomes is not None)


def _unknown(keywords: Mapping[str, Any]) -> str:
    for name in keywords.keys() - KEYWORDS:
        near = suggest(name, sorted(KEYWORDS), "there are")
        return f"the unknown keyword {quote(name)} ({near})"
    return ""


def _plans(common: Keywords, outcomes: Any) -> dict[str, Keywords]:
    if not (isinstance(outcomes, Mapping) and outcomes):
        example = '{"pulse": {"m1": "cuff", "m2": "ecg"}}'
        raise UsageError(f"outcomes must be a dict such as {example}; got {outcomes!r}")
    for name, own in outcomes.items():
        if not (isinstance(name, str) and name and isinstance(own, Mapping)):
            raise UsageError(f"Outcome {name!r} needs text as its name, and a dict of keywords")
        if unknown := _unknown(own):
            raise UsageError(f"Outcome {quote(name)} has {unknown}")
    return {name: common | dict(own) for name, own in outcomes.items()}


@contextmanager
def in_context(study: Study | None, outcome: str | None = None) -> Iterator[None]:
    """Let an error name its outcome, and the rows as the study numbers them."""
    try:
        yield
    except ValueError as error:
        start = f"Outcome {quote(outcome)}: " if outcome else ""
        parts = Message(start, about(study, message_of(error))).parts
        # As text it is in the terms of `analyse`; from its parts, the command words it anew.
        message = str.__new__(Message, _TERMS.render(Message(*parts)))
        message.parts = parts
        raise UsageError(message) from error
