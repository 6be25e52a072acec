"""All that is computed about a study: plain, by known groups, or with a tree."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import DISAGREES
from coat_sklearn._analyses.bands import as_written
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.group_test import compare_groups, read_grouped, read_groups
from coat_sklearn._analyses.partition import Part, Partition, Row, Whole, judge_parts, parts_of
from coat_sklearn._analyses.plain import PLAIN_LIMITS, analyse_rows
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._analyses.strata import divide, stratify
from coat_sklearn._analyses.strata_result import StrataResult, shortfall
from coat_sklearn._assessment.assess import assess_rows
from coat_sklearn._assessment.result import Assessment, calibrated_tree, in_view_of
from coat_sklearn._cautions.cautions import Caution, Found, no_reading_cautions
from coat_sklearn._cautions.check_data import (
    examine_plain,
    examine_tree,
    limits_to_try,
    mixed_cautions,
    mixed_notes,
    subgroup_checks,
)
from coat_sklearn._cautions.removal import Run
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._findings.account import acting_settings, with_omitted_rows
from coat_sklearn._findings.settings import Asked, Options
from coat_sklearn._fitted.fit import acting_parameters
from coat_sklearn._fitted.placed import (
    PlacedRows,
    confirmation_table,
    place_fitted_rows,
    read_table,
)
from coat_sklearn._inputs.columns import check_lengths, plain_label
from coat_sklearn._inputs.messages import (
    Message,
    Parameter,
    Rows,
    collected_warnings,
    in_words,
    quote,
)
from coat_sklearn._inputs.observations import (
    Conventions,
    Observations,
    can_repeat,
    read_observations,
)
from coat_sklearn._inputs.schema import METHOD
from coat_sklearn._results.checks import Check
from coat_sklearn._results.notes import without
from coat_sklearn._results.table import ALL, SubgroupTable
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tables import node_row, tree_notes
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray
from coat_sklearn.io import Study
from coat_sklearn.strategies._resampling import read_permutations

ASSESSED_UP_TO = 10_000, 20  # the pairs and the subgroups of a tree that is assessed unasked


class Grown(NamedTuple):
    """A fit with its `placed` rows, and the `tree` with all that they and an `assessment` add.

    `ordinary` is its table with intervals that do not allow for the search. Without the far rows
    of a caution, the tree would not split on the `swayed` covariates.
    """

    placed: PlacedRows
    tree: Tree
    ordinary: SubgroupTable
    checks: dict[int, dict[str, Check]]
    guessed: bool
    swayed: Sequence[str]
    assessment: Assessment | None = None

    @property
    def holds_up(self) -> bool | None:
        """What cross-validation showed, if anything. It also rewards walling off a few typos."""
        if self.assessment is None or len(self.swayed) == len(self.tree.used_features):
            return None
        return self.assessment.serves_better


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """A study as a `whole`, and in its `partitions` by "subgroup", "group", "device" or "stratum".

    The partition "all" has the whole study as node 0 and then any subgroups, as they are printed.
    A `test` is between groups or, with no tree `grown`, between a saved tree's subgroups. `notes`
    are findings that change nothing, and `warnings` those that Python raised.
    """

    study: Study | None
    whole: Whole
    row: Row
    settings: dict[str, Any]
    partitions: dict[str, Partition]
    cautions: list[Caution]
    notes: Sequence[str]
    options: Options
    overall: BlandAltmanResult | None = None
    grown: Grown | None = None
    strata: StrataResult | None = None
    test: BlandAltmanTestResult | None = None
    model: BaseAgreementTree | None = None
    warnings: Sequence[str] = ()
    outcome: str = ""

    @property
    def data(self) -> Observations:
        """The checked rows."""
        return self.whole.data

    @property
    def reporting(self) -> Reporting:
        """What is reported."""
        return self.whole.reporting

    @property
    def units(self) -> str:
        """What is counted."""
        return "pairs" if self.data.subjects is None else "subjects"

    @property
    def methods(self) -> tuple[str, str]:
        """The names of the two methods."""
        m1, m2, _ = self.data.readings.comparison.spoken
        return ("the first method", "the second") if m2 is None else (m1, m2)

    @property
    def qualifier(self) -> str:
        """The words that go beside each claim of agreement."""
        return "covariates guessed" if self.grown and self.grown.guessed else ""

    @property
    def is_quick_to_assess(self) -> bool:
        """Whether there is a tree that is assessed unasked, for a report or a verdict."""
        weights, (pairs, leaves) = self.data.weights, ASSESSED_UP_TO
        if self.grown is None or self.options.assess is False:
            return False
        if weights is not None and not can_repeat(weights):
            return False
        rows = len(self.data.differences) if weights is None else weights.sum()
        return rows <= pairs and len(self.grown.tree.leaves) <= leaves

    @cached_property
    def for_page(self) -> "Analysis":
        """The analysis that a page shows. It is assessed apart, so that the text stays the same."""
        is_due = self.is_quick_to_assess and self.grown and self.grown.assessment is None
        return self.assessed() if is_due else self

    def assessed(self, assessment: Assessment | None = None) -> "Analysis":
        """Give the analysis of a tree with an assessment, which is made if none is passed."""
        assert self.grown is not None
        placed, reporting, (_, jobs, progress, _) = self.grown.placed, self.reporting, self.options
        with collected_warnings() as raised:
            if assessment is None:
                assessment = assess_rows(placed, reporting, self.cautions, progress, n_jobs=jobs)
        tree = placed.shown(calibrated_tree(assessment, self.grown.tree, reporting), reporting)
        grown = self.grown._replace(tree=tree, assessment=in_view_of(assessment, self.cautions))
        partitions = self.partitions | _nodes(self.whole, placed, tree)
        return replace(
            self,
            grown=grown,
            partitions=partitions,
            strata=self.strata and _beside_subgroups(self.strata, partitions),
            warnings=list(dict.fromkeys([*self.warnings, *raised])),
        )


def analysis_of(asked: Asked) -> Analysis:
    """Do what was asked. Verdicts on subgroups allow for the search, whatever is printed."""
    study, model = asked.study, asked.model
    with collected_warnings() as raised:
        if model is not None:
            model.fit(study.X, study.y, subject=study.subject)
            placed = place_fitted_rows(model.fit_, study.X, study.y, None, study.subject)
            found = analyse_tree(study, placed, study.X, asked.reporting, asked.cuts, asked.options)
        else:
            conventions = Conventions(asked.reporting.scale, "raise", asked.replicates)
            data = read_observations(study.y, conventions, subject=study.subject)
            found = _plain(asked, data) if asked.test is None else _groups(asked, data, asked.test)
    # A tree with too few subjects says so itself.
    found = replace(found, model=model, warnings=[*asked.idle, *without(raised, "untested")])
    has_verdicts = asked.reporting.margin is not None and "subgroup" in found.partitions
    if model is not None and (asked.options.assess or (has_verdicts and found.is_quick_to_assess)):
        return found.assessed()
    return found


def _plain(asked: Asked, data: Observations) -> Analysis:
    whole = _whole(asked.study, data, asked.reporting, asked.limits)
    run = Run(asked.reporting, asked.limits, parted_by="covariates")
    found = examine_plain(whole.data, None, run, asked.study.identifiers)
    return _completed(asked.study, whole, {}, {}, found, asked.options, PLAIN_LIMITS)


def _groups(asked: Asked, data: Observations, settings: dict[str, Any]) -> Analysis:
    study, reporting = asked.study, asked.reporting
    group = study.inputs.X.iloc[:, 0] if study.inputs.group is None else study.inputs.group
    if asked.cuts:
        group = _in_bands(with_omitted_rows(data, study, True), study.inputs.X, asked.cuts)
        settings = settings | {"cuts": asked.cuts}
    of_pairs = group.iloc[: data.n_rows]
    if of_pairs.isna().any():
        omitted = Message(
            f"Omitted for a missing {quote(group.name)}: ", Rows.where(of_pairs.isna())
        )
        warnings.warn(Message(omitted, "."), stacklevel=1)
        conventions = Conventions(reporting.scale, "omit", asked.replicates)
        data = read_grouped(*study.pair, conventions, study.subject, of_pairs)
    whole = _whole(study, data, reporting, asked.limits, group.notna().to_numpy())
    codes, labels, parts = read_groups(group, whole.data)
    draws = read_permutations(settings.get("n_resamples", 9999), settings.get("random_state", 0))
    options = {name: settings[name] for name in ("alpha", "correction", "pvalue_method")}
    test = compare_groups(whole, parts, labels, draws=draws, **options)
    names = [str(plain_label(label)) for label in labels]
    conditions = names if asked.cuts else [f"{labels.name} = {name}" for name in names]
    named = dict(zip(labels, conditions, strict=True))
    failing, aside = ([named[label] for label in some] for some in (test.failing, test.aside))
    groups = Partition(test.groups, parts, names, conditions, failing, aside)
    masks = {f"group {quote(label)}": codes == i for i, label in enumerate(labels) if i in codes}
    X, run = pd.DataFrame({str(labels.name): of_pairs}), Run(reporting, asked.limits, masks)
    found = examine_plain(whole.data, X, run, study.identifiers)
    analysis = _completed(
        study, whole, settings, {"group": groups}, found, asked.options, TREE_LIMITS
    )
    return replace(analysis, test=test)


def _in_bands(data: Observations, X: pd.DataFrame, cuts: dict[str, Any]) -> pd.Series:
    """Give each input row's band of the first covariate."""
    name, division = next(
        iter(divide(data, read_table(as_written(X), 0), "from_dtype", cuts).items())
    )
    codes, names = np.full(len(X), -1), division.names[: len(cuts[name]) + 1]
    for code, part in enumerate(division.parts[: len(names)]):
        codes[part.inputs] = code
    if empty := [band for code, band in enumerate(names) if code not in codes]:
        where = f" leave no row where {in_words(empty, 'or')}; drop that cut"
        raise ValueError(Message(Parameter("cuts"), where))
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), name=name)


def analyse_tree(
    study: Study | None,
    placed: PlacedRows,
    X: Any,
    reporting: Reporting,
    cuts: Any,
    options: Options,
) -> Analysis:
    """Analyse the rows of a fit as a whole, by subgroup and by stratum."""
    whole, guessed = placed.whole(reporting), False
    if study is not None:
        check_lengths(y=placed.data.n_rows, study=len(study.y))
        guessed = study.guessed and study.X.shape[1] > (len(study.methods) > 1)
        # The omitted rows are of no use if the covariates have been transformed since.
        if isinstance(X, pd.DataFrame) and X.equals(study.X.reindex(columns=X.columns)):
            whole, X = (
                _whole(study, placed.data, reporting, whole.limits),
                study.inputs.X[X.columns],
            )
    tree, strata = placed.shown(placed.tree, reporting), None
    partitions = _nodes(whole, placed, tree)
    if placed.tree.covariates or cuts:
        table = read_table(as_written(X), placed.data.n_rows)
        divisions = divide(whole.data, table, placed.fit.settings.categorical_features, cuts)
        strata = _beside_subgroups(stratify(whole, divisions), partitions)
        names = [name for _, name in strata.table.index]
        parts = [part for each in divisions.values() for part in each.parts]
        failing, aside = ([name for _, name in some] for some in (strata.failing, strata.aside))
        partitions["stratum"] = Partition(strata.table, parts, names, names, failing, aside)
    found = examine_tree(placed, reporting, None if study is None else study.identifiers)
    settings = _tree_settings(placed) | ({"cuts": cuts} if cuts else {})
    analysis = _completed(study, whole, settings, partitions, found, options, limits_to_try(tree))
    checks = subgroup_checks(tree, whole.data, placed.leaves)
    grown = Grown(placed, tree, partitions["all"].table, checks, guessed, found.swayed)
    strata = strata and replace(strata, overall=strata.overall | analysis.row)
    return replace(analysis, grown=grown, strata=strata)


def _tree_settings(placed: PlacedRows) -> dict[str, Any]:
    settings = placed.fit.settings
    parameters = acting_parameters(settings.parameters, placed.tree.has_flips)
    # The account of the data shows how the input was typed, and in which design.
    elsewhere = "categorical_features", "nan_policy", "replicates", "margin"
    own = {name: value for name, value in parameters.items() if name not in elsewhere}
    return {"estimator": settings.estimator, **own, **placed.fit.growth.rules._asdict()}


def _nodes(whole: Whole, placed: PlacedRows, tree: Tree) -> dict[str, Partition]:
    """Give the table of the root and the leaves, whose rows the shown tree has at hand."""
    ids, rules = sorted({0, *tree.leaves}), path_rules(tree)
    rows = [{"rule": rules[i]} | node_row(tree.nodes[i], whole.reporting) for i in ids]
    parts = [placed.part(i)._replace(known=row) for i, row in zip(ids, rows, strict=True)]
    table = whole.table(parts, pd.Index(ids, name="node"), [i or None for i in ids])
    table.attrs["notes"] += tree_notes(tree)
    names = [rules[i] for i in ids]
    partitions = {"all": Partition(table, parts, names, names)}
    if len(ids) > 1:
        partitions["subgroup"] = _subgroups(table.iloc[1:], parts[1:], names[1:])
    return partitions


def _subgroups(table: SubgroupTable, parts: Sequence[Part], rules: list[str]) -> Partition:
    verdicts = table.get("agreement", [None] * len(table))
    failing = [rule for rule, verdict in zip(rules, verdicts, strict=True) if verdict == DISAGREES]
    return Partition(table, parts, rules, rules, failing)


def _beside_subgroups(strata: StrataResult, partitions: dict[str, Partition]) -> StrataResult:
    """Keep "agrees in every stratum" from standing alone where a subgroup does not."""
    if strata.agreement is None or (subgroups := partitions.get("subgroup")) is None:
        return strata
    found = shortfall(subgroups.judged(), subgroups.failing, strata.reporting.share, "subgroup")
    return replace(strata, subgroups=found.clause if found else "")


def confirmation_of(study: Study, placed: PlacedRows, reporting: Reporting) -> Analysis:
    """Analyse a saved tree's subgroups in new rows."""
    whole, tree = _whole(study, placed.data, reporting, placed.tree.limits), placed.tree
    with collected_warnings() as raised:
        table = confirmation_table(placed, whole)
        masks = {f"subgroup {leaf}": placed.leaves == leaf for leaf in tree.leaves}
        X, run = study.X.dropna(axis=1, how="all"), Run(reporting, tree.limits, masks)
        cautions, notes, _ = examine_plain(whole.data, X, run, study.identifiers)
    cautions += mixed_cautions(placed, None, reporting)
    found = Found(cautions, [*mixed_notes(placed, reporting), *notes])
    rules = path_rules(placed.with_plain_rules(tree))
    parts, names = list(map(placed.part, tree.leaves)), [rules[leaf] for leaf in tree.leaves]
    partitions = {"subgroup": _subgroups(table, parts, names)}
    analysis = _completed(study, whole, {}, partitions, found, Options(), None)
    return replace(analysis, test=table.test, warnings=raised)


def _of_devices(
    whole: Whole, codes: IntArray, methods: Sequence[Any], partitions: dict[str, Partition]
) -> dict[str, Partition]:
    """Give each device its row, and a "cell" in each stratum or group: pooling hides failures."""
    devices, names = parts_of(whole.data, codes, len(methods)), list(map(str, methods))
    conditions = [f"{METHOD} = {name}" for name in names]
    table = whole.table(devices, pd.Index(methods, name=METHOD))
    found = {"device": Partition(table, devices, names, conditions)}
    parted, cells = partitions.get("stratum") or partitions.get("group"), {}
    for condition, part in zip(parted.conditions, parted.parts, strict=True) if parted else ():
        if part.inputs is None or condition in (*conditions, *(parted.aside if parted else ())):
            continue
        of_pairs, of_inputs = codes[whole.data.positions[part.rows]], codes[part.inputs]
        for code in np.unique(of_inputs):
            cell = Part(part.rows[of_pairs == code], part.inputs[of_inputs == code])
            cells[names[code], f"{conditions[code]} and {condition}"] = cell
    if cells:
        index, parts = (
            pd.MultiIndex.from_tuples(cells, names=[METHOD, "cell"]),
            list(cells.values()),
        )
        labels = [label for _, label in cells]
        table = whole.table(parts, index, labels)
        failing = [label for _, label in judge_parts(whole, parts, table)[1]]
        found["cell"] = Partition(table, parts, labels, labels, failing)
    return found


def _whole(
    study: Study, data: Observations, reporting: Reporting, limits: str, counted: Any = True
) -> Whole:
    devices = None
    if study.device is not None and len(study.methods) > 1:
        devices = study.device.cat.codes.to_numpy(float)[data.positions]
    return Whole(with_omitted_rows(data, study, counted), reporting, limits, devices)


def _completed(
    study: Study | None,
    whole: Whole,
    settings: dict[str, Any],
    partitions: dict[str, Partition],
    found: Found,
    options: Options,
    limits_to_try: tuple[str, ...] | None,
) -> Analysis:
    """Add what every analysis has: the whole study's row, each device's, and the attempts."""
    data, reporting, overall = whole.data, whole.reporting, None
    if limits_to_try is not None:  # new rows for a saved tree may be too few for any check
        overall = analyse_rows(data, reporting, whole.limits, limits_to_try=limits_to_try)
    root = partitions["all"].parts[0].known if "all" in partitions else None
    row = whole.row(whole.all._replace(known=root))
    row.pop("rule", None)
    if "all" not in partitions:
        part = whole.all._replace(inputs=None, known={"rule": ALL} | row)
        table = whole.table([part], pd.Index([0], name="node"), [None])
        table.attrs["notes"] = overall.notes if overall else table.attrs["notes"]
        partitions = {"all": Partition(table, [part], [ALL], [ALL]), **partitions}
    if study is not None and data.attempts is not None and data.attempts.devices is not None:
        partitions |= _of_devices(whole, data.attempts.devices, study.methods, partitions)
    return Analysis(
        study=study,
        whole=whole,
        row=row,
        settings=settings | acting_settings(study, whole),
        partitions=partitions,
        cautions=[*found.cautions, *no_reading_cautions(whole, row, list(partitions.values())[1:])],
        notes=found.notes,
        options=options,
        overall=overall,
    )
