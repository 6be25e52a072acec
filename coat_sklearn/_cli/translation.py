"""Put the library's messages in the command's terms: flags, and rows of the file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from coat_sklearn._inputs.messages import UsageError, name_rows
from coat_sklearn.io import Study

# Whole phrases, not bare words: a column may well be called "scale" or "alpha".
_PHRASES = {
    "on held-out rows with confirm(X_new, y_new)": "in new data, with coat-sklearn test",
    "limits='quantile' or ": "",
    "include_mean=True": "--include-mean",
    "X already has a column called": "There is a covariate called",
    " For a single group use bland_altman.": "",
    "Use CTreeTrafoAgreement": "Use --estimator ctreetrafo",
    "a pair (low, high) with low < 0 < high": "two numbers LOW < 0 < HIGH",
    "give logarithms: numpy.log([0.8, 1.25])": "give logarithms, or pass --margin-ratio 0.8 1.25",
    "read summary()": "read the table of subgroups",
    "read the table of bland_altman_test": "leave out --plot",
    " or None; got": "; got",
    "max_depth reached": "--max-depth reached",
    "smaller than min_samples_split": "smaller than --min-samples-split",
}
_SETTING = re.compile(r"\b(scale|replicates|alpha|n_resamples|max_depth)=(?:'(\w+)'|(\d+))")
_PARAMETER = re.compile(r"^[a-z_]+(?= must be )")
_PANDAS_RECIPE = re.compile(r": df\.groupby\(.*")
_ROW = re.compile(r"row (\d+) \(counted from 0\)")


def flag_of(parameter: str) -> str:
    """Give the flag that sets a parameter."""
    return "--" + parameter.replace("_", "-")


def translate(message: str) -> str:
    """Replace the Python arguments in a sentence of the library's with flags."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    message = _SETTING.sub(lambda found: f"{flag_of(found[1])} {found[2] or found[3]}", message)
    message = _PARAMETER.sub(lambda found: flag_of(found[0]), message)
    return _PANDAS_RECIPE.sub(", or leave the column out.", message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back warnings; on exit, the yielded list has those that concern the user."""
    warned: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for for_programmers in DeprecationWarning, PendingDeprecationWarning, FutureWarning:
            warnings.simplefilter("ignore", for_programmers)
        yield warned
    warned.extend(dict.fromkeys(translate(" ".join(str(w.message).split())) for w in caught))


@contextmanager
def in_command_terms(study: Study | None = None) -> Iterator[list[str]]:
    """Make the library's errors usage errors, and collect its warnings."""
    try:
        with collected_warnings() as warned:
            yield warned
    except ValueError as error:
        raise UsageError(_with_file_rows(translate(str(error)), study)) from error


def _with_file_rows(message: str, study: Study | None) -> str:
    if study is None:
        return message
    rows = study.source.index
    return _ROW.sub(lambda at: name_rows(rows[study.positions == int(at[1])].tolist()), message)
