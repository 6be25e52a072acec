"""The library's messages in the command's terms: flags, and rows of the file."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import pandas as pd

from coat_sklearn._cli.flags import flag_of
from coat_sklearn._findings.account import FileTerms
from coat_sklearn._inputs.messages import Either, UsageError, message_of
from coat_sklearn.io import Study


class CommandTerms(FileTerms):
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
        if name == "na" and self.study is not None:
            values = [own for entry in values for own in _by_column(str(entry), self.study)]
        if name == "exclude" and self.study is not None and self.study.row_is_subject:
            labels = [str(entry).removeprefix("subject=") for entry in values]
            values = self.study.row_numbers(pd.Series(self.study.subject).astype(str).isin(labels))
        return " ".join([flag_of(name), *(shlex.quote(str(item)) for item in values)])

    def choose(self, either: Either) -> Any:
        """Pick the command's side."""
        return either.command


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


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back warnings; on exit, the yielded list has those that concern the user."""
    raised: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for for_programmers in DeprecationWarning, PendingDeprecationWarning, FutureWarning:
            warnings.simplefilter("ignore", for_programmers)
        yield raised
    raised.extend(dict.fromkeys(message_of(cast(Warning, w.message)) for w in caught))


@contextmanager
def in_command_terms(study: Study | None = None) -> Iterator[list[str]]:
    """Make the library's errors usage errors, and collect its warnings."""
    try:
        with collected_warnings() as raised:
            yield raised
    except ValueError as error:
        raise UsageError(CommandTerms(study).render(message_of(error))) from error
