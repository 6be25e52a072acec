"""What was read, how, and by which software; and sentences in the terms of what was read."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import own_share
from coat_sklearn._analyses.partition import Whole
from coat_sklearn._inputs.messages import Either, Message, Rows, Setting, in_words, joined, quote
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._storage.schema import has_clock_readings
from coat_sklearn._typing import BoolArray
from coat_sklearn._version import __version__
from coat_sklearn.io import Study

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "matplotlib")


def with_omitted_rows(data: Observations, study: Study, counted: Any) -> Observations:
    """Give checked pairs the attempts among all that the reader saw and that is `counted`."""
    readings, attempts = data.readings._replace(of_clock=has_clock_readings(study.X)), data.attempts
    assert attempts is not None
    y, subject = (
        study.inputs.y.to_numpy(float).reshape(len(study.inputs.y), -1),
        study.inputs.subject,
    )
    device = study.inputs.device
    more, weights, subjects = len(y) - data.n_rows, attempts.weights, attempts.subjects
    if subjects is not None:
        padded = np.pad(subjects, (0, more), constant_values=-1)
        subjects = padded if subject is None else subject.cat.codes.to_numpy(np.intp)
    tried = np.append(attempts.tried, ~np.isnan(y[data.n_rows :, -1]))
    attempts = attempts._replace(
        tried=tried & counted & ~_never_worn(study),
        failed=np.isnan(y[:, 0]),
        weights=None if weights is None else np.pad(weights, (0, more), constant_values=1),
        subjects=subjects,
        devices=device.cat.codes.to_numpy(np.intp)
        if study.methods[1:] and device is not None
        else None,
    )
    return data._replace(readings=readings, attempts=attempts)


def _never_worn(study: Study) -> BoolArray:
    """Flag the rows of a subject and one of several devices, if none of them has a reading."""
    _, y, subject, _, device, _ = study.inputs
    # Where a row is a subject, one failure would look like that.
    if len(study.methods) < 2 or study.row_is_subject or subject is None or device is None:
        return np.zeros(len(y), dtype=bool)
    read = y.iloc[:, 0].notna().groupby([subject.cat.codes, device.cat.codes])
    return ~read.transform("any").to_numpy()


def never_worn_notes(study: Study | None) -> list[str]:
    """Count the subjects who are not held against a device."""
    if study is None or not (unworn := _never_worn(study)).any():
        return []
    rows = pd.DataFrame({"subject": study.inputs.subject, "device": study.inputs.device})[unworn]
    counts = rows.groupby("device", observed=True)["subject"].nunique()
    listed = in_words([f"{n} for {name}" for name, n in counts.items()])
    return [f"Subjects without any reading by a device are taken not to have worn it: {listed}."]


def account_lines(study: Study) -> list[str]:
    """List the rows read and omitted, the covariates' types, and the reader's notes."""
    counts = _row_counts(study)
    used = f"{counts['rows_used']} used"
    if counts["rows_used"] != len(study.y) and study.replicates != "unpaired":
        used += f" (as {len(study.y)} pairs)"
    used += f", {counts['rows_omitted']} omitted as incomplete"
    if counts["rows_excluded"]:
        used += f", {counts['rows_excluded']} excluded"
    if counts["rows_ignored"]:
        used += f", {counts['rows_ignored']} of other methods"
    lines = [f"Read {study.n_rows_read} rows of {study.name}: {used}."]
    if study.covariate_types:
        types = [f"{name}, {kind}" for name, kind in study.covariate_types.items()]
        lines.append(f"Covariates: {'; '.join(types)}.")
    if study.left_out:
        reasons = (Message(quote(name), " (", why, ")") for name, why in study.left_out.items())
        lines.append(Message("Left out of the covariates: ", joined(reasons, "; "), "."))
    return [*lines, *study.notes]


def account_record(study: Study, notes: Sequence[str]) -> dict[str, Any]:
    """Give the account of the rows for JSON, with further notes after the reader's."""
    return {
        **_row_counts(study),
        "omitted_rows": study.omitted_rows,
        "excluded_rows": study.excluded_rows,
        "notes": [*study.notes, *notes],
    }


def _row_counts(study: Study) -> dict[str, int]:
    used = int(np.count_nonzero(np.bincount(study.sources.ravel())))
    omitted = len(study.omitted_rows)
    return {
        "rows_read": study.n_rows_read,
        "rows_used": used,
        "rows_omitted": omitted,
        "rows_excluded": len(study.excluded_rows),
        "rows_ignored": study.n_rows_read - used - omitted - len(study.excluded_rows),
    }


def acting_settings(study: Study | None, whole: Whole) -> dict[str, Any]:
    """Give the settings that act on any analysis of limits."""
    design = {"replicates": whole.data.replicates} if whole.data.replicates else {}
    settings = {**design, "limits": whole.limits, **whole.reporting._asdict()}
    if (share := own_share(whole.reporting.margin)) is not None:
        settings["margin_share"] = share
    return settings if study is None else settings | file_settings(study)


def file_settings(study: Study) -> dict[str, Any]:
    """Give the columns' roles, and what was said about the file."""
    first, second = study.pair
    settings = (
        {"difference": first.name} if second is None else {"m1": first.name, "m2": second.name}
    )
    if study.subject is not None:
        settings["subject"] = study.subject.name
    if len(study.methods) > 1:
        settings["m1"] = study.methods
    return settings | study.settings


def versions() -> dict[str, str]:
    """Give the versions of the software behind the numbers."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"coat-sklearn": __version__, "Python": platform.python_version(), **libraries}


def about(study: Study | None, part: Any) -> Any:
    """Put the messages in any value in a study's terms: its rows' numbers, and its cells' text."""
    if study is None:
        return part
    if isinstance(part, Message):
        bound = type(part)(*about(study, part.parts))
        vars(bound).update(vars(part) | vars(bound))
        return bound
    if isinstance(part, Rows):
        return study.name_rows(part.positions)
    if isinstance(part, Setting):
        return _as_typed(part, study)
    if isinstance(part, dict):
        return {key: about(study, value) for key, value in part.items()}
    if isinstance(part, Either):
        return Either(*about(study, list(part)))
    return [about(study, each) for each in part] if type(part) in (list, tuple) else part


def _as_typed(setting: Setting, study: Study) -> Setting:
    name, values = setting
    if name == "na" and values:
        return Setting(name, [own for entry in values for own in _by_column(str(entry), study)])
    if name == "exclude" and values and study.row_is_subject:
        labels = [str(entry).removeprefix("subject=") for entry in values]
        return Setting(name, study.row_numbers(pd.Series(study.subject).astype(str).isin(labels)))
    return setting


def _by_column(entry: str, study: Study) -> list[str]:
    """Write a reading's code for each column of the file that holds it, as its cells spell it."""
    reading, _, code = entry.rpartition("=")
    columns = study.reading_columns.get(reading, [])
    plain = [f"{column}={code}" for column in columns] or [entry]
    if not columns or not set(columns) <= set(study.source.columns):  # a long table
        return plain
    values = next(each for each in study.pair if each is not None and str(each.name) == reading)
    rows, found = study.sources[np.isclose(values, float(code), 1e-9, 0), 0], []
    for column in columns:
        texts = study.source[column].iloc[rows].str.strip()
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        if len(columns) == 1 and numbers.isna().all():  # such as 0:00
            found += [f"{column}={text}" for text in texts.unique()]
        elif np.isclose(numbers, float(code), 1e-9, 0).any():
            found.append(f"{column}={code}")
    return found or plain
