"""Flags become a study, and what to report of it."""

import argparse
import math
from collections.abc import Iterable, Sequence
from typing import Any

from coat_sklearn._agreement.margin import Margin, with_share
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cli.terms import in_command_terms
from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.parameters import check_share
from coat_sklearn._storage.schema import attached_schema, check_true_zero, has_clock_readings
from coat_sklearn.io import Study, read_study
from coat_sklearn.io._names import matches, split_entry
from coat_sklearn.io._request import SETTINGS


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Collect the flags for reading a file, as keywords for `read_study`."""
    return {name: getattr(arguments, name) for name in SETTINGS}


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Collect those of the named flags that the user passed."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def has_subjects(arguments: argparse.Namespace) -> bool:
    """Tell whether the study will have subjects: several devices or replicates make a row one."""
    return (
        arguments.subject is not None or len(arguments.m1 or ()) > 1 or len(arguments.m2 or ()) > 1
    )


def read_reporting(arguments: argparse.Namespace, scale: str) -> Reporting:
    """Check the levels and the margin."""
    with in_command_terms():
        margin = _read_margin(arguments, scale)
        reporting = Reporting.read(scale, arguments.coverage, arguments.confidence, margin)
        if arguments.margin_share is None:
            return reporting
        check_share("margin_share", arguments.margin_share)
    if reporting.margin is None:
        raise UsageError("--margin-share needs --margin, --margin-percent or --margin-ratio")
    return reporting._replace(margin=with_share(reporting.margin, arguments.margin_share))


def load_study(
    arguments: argparse.Namespace, covariates: Sequence[str] | None, group: str | None = None
) -> Study:
    """Read the file as the flags say."""
    lacking = [f"--{name}" for name in ("m1", "m2") if getattr(arguments, name) is None]
    if lacking and arguments.difference is None:
        raise UsageError(f"These flags are required: {', '.join(lacking)}; or pass --difference")
    if arguments.replicates and arguments.subject is None and len(arguments.m2 or ()) < 2:
        raise UsageError("--replicates needs --subject, the column that says who was measured")
    study = read_study(
        arguments.file,
        m1=arguments.m1,
        m2=arguments.m2,
        difference=arguments.difference,
        covariates=covariates,
        group=group,
        subject=arguments.subject,
        replicates=arguments.replicates,
        **file_options(arguments),
    )
    check_percentages(arguments, study)
    return study


def check_percentages(arguments: argparse.Namespace, study: Study) -> None:
    """Refuse a percentage of the time of day."""
    if getattr(arguments, "margin_percent", None) is not None and has_clock_readings(study.X):
        raise UsageError("--margin-percent has no meaning for times of day; pass --margin MINUTES")
    with in_command_terms():
        check_true_zero(attached_schema(study.X), getattr(arguments, "scale", "difference"))


def read_cuts(arguments: argparse.Namespace, study: Study) -> dict[str, list[str]]:
    """Give each covariate that --cuts names its cuts, as they were typed."""
    names, cuts = list(map(str, study.X.columns)), dict[str, list[str]]()
    for entry in arguments.cuts or ():
        name, values = split_entry(entry, names)
        if name is None:
            raise UsageError(
                f"--cuts takes a column and its cuts, as in age=40,65; got {quote(entry)}"
            )
        name = next((names[i] for i in matches(name, names)), name)
        if name in cuts:
            raise UsageError(
                f"--cuts names {quote(name)} twice; list its cuts once, as in age=40,65"
            )
        cuts[name] = [value.strip() for value in values.split(",")]
    return cuts


def observations(study: Study, arguments: argparse.Namespace) -> Observations:
    """Check a study's rows as the flags say."""
    conventions = Conventions.read(arguments.scale, "raise", arguments.replicates or "paired")
    return read_observations(study.y, conventions, subject=study.subject)


def _read_margin(arguments: argparse.Namespace, scale: str) -> float | list[float] | Margin | None:
    if arguments.margin_percent is not None:
        return _margin_in_percent(arguments, scale)
    if arguments.margin_ratio is None:
        ends = arguments.margin
        return ends[0] if ends and len(ends) == 1 else ends
    if scale != "log":
        raise UsageError("--margin-ratio needs --scale log; on other scales pass --margin")
    low, high = arguments.margin_ratio
    if not 0 < low < 1 < high < math.inf:
        raise UsageError("--margin-ratio needs 0 < LOW < 1 < HIGH, such as 0.8 1.25")
    return [math.log(low), math.log(high)]


def _margin_in_percent(arguments: argparse.Namespace, scale: str) -> Margin:
    amounts = arguments.margin or [None]
    if arguments.margin_ratio or len(amounts) > 1:
        raise UsageError("--margin-percent goes alone, or with one number after --margin")
    if arguments.margin and scale != "difference":
        raise UsageError(
            "--margin beside --margin-percent is in the unit of the readings; leave out --scale"
        )
    return Margin(amounts[0], arguments.margin_percent)
