"""A plan: the flags of `fit` or `test` in a TOML file, with a table for each outcome."""

import argparse
import sys
from typing import Any

from coat_sklearn._cli.flags import OUTPUTS, flag_of
from coat_sklearn._findings.settings import KEYWORDS, Keywords
from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io._request import suggest

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_NUMBERS_TOO = ("exclude", "only", "na", "sheet", "m1", "m2")  # rows, codes, and coded methods
_TYPES: dict[Any, tuple[Any, str]] = {
    float: (int | float, "a number"),
    int: (int, "a whole number"),
}


def given_flags(arguments: argparse.Namespace) -> Keywords:
    """Give the keywords for `analyse` that flags have set."""
    return {name: v for name, v in vars(arguments).items() if name in KEYWORDS and v is not None}


def with_plan(arguments: argparse.Namespace) -> Keywords:
    """Give the keywords for `analyse`, from the flags and any plan."""
    path, plan = arguments.plan, {}
    if path is not None:
        try:
            plan = tomllib.loads(path.read_text("utf-8-sig"))
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}") from None
        except ValueError as error:
            raise UsageError(f"{path} is no TOML file in UTF-8: {error}") from None
    outcomes = plan.pop("outcomes", None)
    keywords = given_flags(arguments) | _read(plan, arguments, f"In {path}")
    if outcomes is not None:
        if not (
            outcomes
            and isinstance(outcomes, dict)
            and all(isinstance(t, dict) for t in outcomes.values())
        ):
            raise UsageError(
                f"In {path}, outcomes takes a table for each, such as [outcomes.pulse]"
            )
        keywords["outcomes"] = {
            name: _read(own, arguments, f"In outcome {quote(name)} of {path}")
            for name, own in outcomes.items()
        }
    if arguments.command == "test":
        for name, own in keywords.get("outcomes", {"": {}}).items():
            if "group" not in keywords | own:
                raise UsageError(
                    f"These are required{name and f' for outcome {quote(name)}'}: --group"
                )
    return keywords


def _read(table: dict[str, Any], arguments: argparse.Namespace, where: str) -> Keywords:
    """Check a table's keys and types against the command's flags."""
    keywords = {}
    for key, value in table.items():
        if key in (*OUTPUTS, "json"):
            raise UsageError(f"{where}, {quote(key)} names an output; pass {flag_of(key)} instead")
        action = arguments.flags.get(key)
        if action is None or action.dest not in KEYWORDS:
            known = [name for name, each in arguments.flags.items() if each.dest in KEYWORDS]
            near = suggest(key, known, "there are")
            raise UsageError(f"{where}, {quote(key)} is no setting of {arguments.command} ({near})")
        if getattr(arguments, action.dest) is not None:
            raise UsageError(f"{where}, {quote(key)} is given as {flag_of(key)} too; give it once")
        try:
            keywords[action.dest] = _value(action, value)
        except (TypeError, argparse.ArgumentTypeError) as error:
            raise UsageError(f"{where}, {quote(key)} takes {error}; got {value!r}") from None
    return keywords


def _value(action: argparse.Action, value: Any) -> Any:
    """Give what the flag would have given, or raise what it takes."""
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise TypeError("true or false")
        return value
    if action.dest == "cuts" and isinstance(value, dict):
        return value
    kind, wanted = _TYPES.get(int if action.dest == "jobs" else action.type, (str, "text"))
    if action.dest in _NUMBERS_TOO:
        kind, wanted = str | int | float, "text or numbers"
    takes_many = action.nargs is not None or action.dest in ("m1", "m2")
    items = value if takes_many and isinstance(value, list) else [value]
    if any(isinstance(item, bool) or not isinstance(item, kind) for item in items):
        raise TypeError(f"{wanted}, or a list of such" if takes_many else wanted)
    items = [action.type(str(item)) if callable(action.type) else str(item) for item in items]
    if action.choices and items[0] not in action.choices:
        raise TypeError(f"one of {', '.join(action.choices)}")
    return items if takes_many else items[0]
