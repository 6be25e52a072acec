"""Rows become an `Analysis`: plain, of known groups, or of a fitted tree."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import withhold
from coat_sklearn._analyses.group_test import compare_groups, read_groups
from coat_sklearn._analyses.groups import members_of
from coat_sklearn._analyses.measures import measures_table
from coat_sklearn._analyses.plain import analyse_rows
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._analyses.strata import stratify
from coat_sklearn._cautions.check_data import examine_rows, examine_tree
from coat_sklearn._cautions.removal import Run
from coat_sklearn._cautions.subgroup_checks import limits_to_try, subgroup_checks
from coat_sklearn._findings.account import file_settings, reporting_settings
from coat_sklearn._findings.analysis import (
    Analysis,
    GroupAnalysis,
    Source,
    TreeAnalysis,
    subgroup_table,
)
from coat_sklearn._findings.devices import Devices
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._fitted.settings import acting_parameters
from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.messages import quote
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_share
from coat_sklearn._results.table import ALL, SubgroupTable
from coat_sklearn._typing import IntArray
from coat_sklearn.strategies._resampling.monte_carlo import read_permutations


def analyse_study(
    source: Source, data: Observations, reporting: Reporting, limits: str
) -> Analysis:
    """Analyse rows without a tree."""
    data = source.marked(data)
    overall = analyse_rows(data, reporting, limits)
    table = _whole_study(overall)
    run = Run(reporting, limits, parted_by="covariates")
    cautions, notes = examine_rows(data, None, run, source.identifiers)
    return Analysis(
        source=source,
        data=data,
        reporting=reporting,
        limits=limits,
        settings=_settings(source, data, reporting, limits),
        overall=overall,
        table=table,
        measures=_measures(data, [np.arange(len(data.differences))], table, reporting),
        devices=Devices(source.study, data, reporting, limits),
        checks={0: overall.checks},
        cautions=cautions,
        notes=notes,
    )


def analyse_tree(
    source: Source, placed: PlacedRows, reporting: Reporting, cuts: Any = None
) -> TreeAnalysis:
    """Analyse the rows of a fit as a whole, by subgroup and by stratum."""
    data, limits = source.marked(placed.data), placed.tree.limits
    study, guessed = source.study, False
    if study is not None:
        check_lengths(y=data.n_rows, study=len(study.y))
        stacked = 1 if len(study.methods) > 1 else 0
        guessed = study.guessed and study.X.shape[1] > stacked
    overall = analyse_rows(data, reporting, limits, limits_to_try=limits_to_try(placed.tree))
    tree = placed.shown(placed.tree, reporting)
    if (withheld := tree.nodes[0].withheld) is not None and overall.agreement is not None:
        row = withhold(overall.row, withheld)
        overall = replace(overall, row=row, agreement=row["agreement"], verdict_basis=withheld)
    table, strata = subgroup_table(tree, reporting, guessed), None
    if (covariates := placed.tree.covariates) or cuts:
        columns = [placed.columns[j] for j in range(len(covariates))]
        strata = stratify(data, covariates, columns, reporting, limits, cuts, placed.devices)
        strata = replace(strata, overall=strata.overall | overall.row)
    cautions, notes = examine_tree(placed, reporting, source.identifiers)
    return TreeAnalysis(
        source=source,
        data=data,
        reporting=reporting,
        limits=limits,
        settings=_tree_settings(placed, cuts) | _settings(source, data, reporting, limits),
        overall=overall,
        table=table,
        measures=_measures(data, list(map(placed.rows_in, table.index)), table, reporting),
        devices=Devices(study, data, reporting, limits),
        checks=subgroup_checks(tree, data, placed.leaves),
        cautions=cautions,
        notes=notes,
        covariates_guessed=guessed,
        placed=placed,
        tree=tree,
        strata=strata,
    )


def analyse_groups(
    source: Source,
    data: Observations,
    group: pd.Series,
    reporting: Reporting,
    settings: dict[str, Any],
) -> GroupAnalysis:
    """Analyse and test groups. The `settings` are those of `bland_altman_test` that act."""
    data, limits, study = source.marked(data), settings["limits"], source.study
    codes, labels = read_groups(group, data)
    options = {name: settings[name] for name in ("alpha", "correction", "pvalue_method")}
    check_share("alpha", settings["alpha"])
    draws = read_permutations(settings.get("n_resamples", 9999), settings.get("random_state", 0))
    test = compare_groups(data, limits, codes, labels, reporting, draws=draws, **options)
    members = members_of(codes, len(labels))
    # Groups that are the devices have their own rows already.
    by_device = study is not None and study.device is not None and study.device.equals(group)
    devices = Devices(None if by_device else study, data, reporting, limits)
    devices.withhold_in(test.groups, members)
    overall = analyse_rows(data, reporting, limits, limits_to_try=TREE_LIMITS)
    index = pd.Index([ALL, *labels], object, name=labels.name, tupleize_cols=False)
    measured = SubgroupTable([overall.row, *test.groups.to_dict("records")], index)
    named = {f"group {quote(label)}": codes == i for i, label in enumerate(labels)}
    X, run = pd.DataFrame({str(labels.name): group}), Run(reporting, limits, named)
    cautions, notes = examine_rows(data, X, run, source.identifiers)
    return GroupAnalysis(
        source=source,
        data=data,
        reporting=reporting,
        limits=limits,
        settings=settings | _settings(source, data, reporting, limits),
        overall=overall,
        table=_whole_study(overall),
        measures=_measures(data, [np.arange(len(codes)), *members], measured, reporting),
        devices=devices,
        checks={0: overall.checks},
        cautions=cautions,
        notes=notes,
        test=test,
        codes=codes,
    )


def _whole_study(overall: BlandAltmanResult) -> SubgroupTable:
    table = SubgroupTable([{"rule": ALL, **overall.row}], pd.Index([0], name="node"))
    table.attrs["notes"] = overall.notes
    return table


def _measures(
    data: Observations,
    members: list[IntArray],
    table: SubgroupTable,
    reporting: Reporting,
) -> Callable[[bool], SubgroupTable | None]:
    @cache
    def measure(with_intervals: bool) -> SubgroupTable | None:
        if data.replicates == "unpaired":
            return None
        parts, rows = list(map(data.take, members)), table.to_dict("records")
        seed = 0 if with_intervals else None
        return measures_table(parts, rows, table.index, reporting, seed)

    return measure


def _settings(
    source: Source, data: Observations, reporting: Reporting, limits: str
) -> dict[str, Any]:
    """Give the settings that acted on any analysis."""
    design = {"replicates": data.replicates} if data.replicates else {}
    read = {} if source.study is None else file_settings(source.study)
    return {**design, "limits": limits, **reporting_settings(reporting), **read}


def _tree_settings(placed: PlacedRows, cuts: Any) -> dict[str, Any]:
    settings = placed.fit.settings
    parameters = acting_parameters(settings.parameters, placed.tree.has_flips)
    # The account of the data shows how the input was typed, and in which design.
    elsewhere = "categorical_features", "nan_policy", "replicates", "margin"
    own = {name: value for name, value in parameters.items() if name not in elsewhere}
    own |= placed.fit.growth.rules._asdict()
    return {"estimator": settings.estimator, **own, **({"cuts": dict(cuts)} if cuts else {})}
