"""The commands and their flags. Like `flags`, this imports no analysis."""

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from coat_sklearn._cli.flags import (
    UNIT,
    add_file_arguments,
    add_level_arguments,
    add_output_arguments,
    add_reporting_arguments,
    add_resampling_arguments,
    add_saved_tree_arguments,
    add_study_arguments,
    add_tree_arguments,
)
from coat_sklearn._version import __version__

PROGRAM = "coat-sklearn"
_CUTS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL=A,B"}
_PLAN: dict[str, Any] = {
    "type": Path,
    "metavar": "PLAN.toml",
    "help": "these flags in a file, with underscores; each table [outcomes.NAME] is an outcome",
}


class FlagError(Exception):
    """A command line that cannot be parsed."""


class _Store(argparse.Action):
    """Keep a flag's value. Of two values, argparse would drop the first without a word."""

    def __call__(self, parser: Any, found: Any, value: Any, flag: str | None = None) -> None:
        earlier = vars(found).setdefault("stored", {}).setdefault(self.dest, value)
        if repr(earlier) != repr(value):
            what = "column" if self.metavar == "COL" else "value"
            first, second = (str(v) if isinstance(v, Path) else v for v in (earlier, value))
            parser.error(f"{flag} takes one {what}, but got {first!r} and {second!r}")
        setattr(found, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a saved script would change its meaning when a flag is added.
        super().__init__(**options, allow_abbrev=False)
        self.register("action", None, _Store)

    def flags(self) -> dict[str, argparse.Action]:
        """Give the long flags by the keys that a plan has for them."""
        return {flag[2:].replace("-", "_"): a for a in self._actions for flag in a.option_strings}

    def error(self, message: str) -> NoReturn:
        raise FlagError(f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser. Its result's ``command`` names a function in `commands`."""
    parser = _Parser(
        prog=PROGRAM,
        description="Bland-Altman analysis by subgroup: where do two methods agree differently?",
        epilog=f"Start with '{PROGRAM} demo'. '{PROGRAM} COMMAND --help' lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="{" + ",".join(_COMMANDS) + "}", required=True
    )
    for name, (add_arguments, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        add_arguments(command)
        command.set_defaults(command=name, flags=command.flags())
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(
        parser,
        "report",
        "plot",
        "table",
        "data",
        assess=True,
        report=Path("coat-sklearn-demo.html"),
    )


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --m1 COL --m2 COL [--covariates COL ...] [options]"
    study = add_study_arguments(parser)
    study.add_argument(
        "--covariates",
        nargs="*",
        action="extend",
        metavar="COL",
        help="columns to split on (default: guessed from the other columns); name none "
        "for the plain Bland-Altman analysis, or to split on --include-mean alone",
    )
    study.add_argument(
        "--cuts", **_CUTS, help="a covariate's strata, as in age=40,65 (default: thirds)"
    )
    study.add_argument("--plan", **_PLAN)
    add_output_arguments(parser, "report", "plot", "table", "labels", "save_tree", assess=True)
    add_reporting_arguments(parser, ("normal", "regression", "quantile"))
    add_tree_arguments(parser)
    add_file_arguments(parser)


def _group_test(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --m1 COL --m2 COL --group COL [options]"
    study = add_study_arguments(parser)
    study.add_argument("--group", metavar="COL", help="column with two groups or more")
    study.add_argument("--cuts", **_CUTS, help="make the groups from bands, as in age=40,65")
    study.add_argument("--plan", **_PLAN)
    add_output_arguments(parser, "report", "plot", "table")
    add_reporting_arguments(parser, ("normal", "regression"))
    group = parser.add_argument_group("the test")
    group.add_argument("--alpha", type=float, metavar="P", help="level (default: 0.05)")
    group.add_argument(
        "--correction",
        choices=("sequential", "bonferroni", "holm", "none"),
        help="for the joint, bias and spread tests (default: sequential, in which bias and "
        "spread count only if the joint test is significant)",
    )
    add_resampling_arguments(group, 9999)
    add_file_arguments(parser, covariates=False)


def _regress(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --m1 COL --m2 COL [options]"
    add_study_arguments(parser).add_argument(
        "--group", metavar="COL", help="column whose groups each get a line"
    )
    add = parser.add_argument_group("the regression of M1 on M2").add_argument
    add(
        "--method",
        choices=("passing_bablok", "deming", "weighted_deming", "least_squares"),
        default="passing_bablok",
        help="default: %(default)s",
    )
    add(
        "--error-ratio",
        type=float,
        default=1.0,
        metavar="R",
        help="for both Deming methods: the error variance of M2 over that of M1 (default: 1)",
    )
    add(
        "--at",
        type=_reading,
        nargs="+",
        action="extend",
        default=[],
        metavar="LEVEL",
        help="readings of M2, such as decision levels, at which to give the bias",
    )
    add(
        "--confidence",
        type=float,
        default=0.95,
        metavar="SHARE",
        help="level of the confidence intervals (default: %(default)s)",
    )
    add("--unit", **UNIT)
    add_output_arguments(parser, "report", "plot")
    add_file_arguments(parser, covariates=False)


def _apply(parser: argparse.ArgumentParser) -> None:
    add_saved_tree_arguments(parser)
    add_output_arguments(parser, "labels")
    parser.add_argument(
        "--coverage",
        type=float,
        default=0.95,
        metavar="SHARE",
        help="share of the differences that the limits enclose (default: %(default)s)",
    )


def _confirm(parser: argparse.ArgumentParser) -> None:
    add_saved_tree_arguments(parser)
    add_output_arguments(parser, "report")
    add_level_arguments(parser.add_argument_group("limits of agreement"))


_COMMANDS = {
    "demo": (_demo, "Analyse a simulated study of an activity tracker, and write its report."),
    "fit": (_fit, "Find the subgroups in which two methods agree differently."),
    "test": (
        _group_test,
        "Test whether agreement differs between groups that were defined beforehand.",
    ),
    "regress": (
        _regress,
        "Regress one method on the other: Passing-Bablok, Deming or least squares.",
    ),
    "apply": (_apply, "Give each row of a new file its subgroup and limits, from a saved tree."),
    "confirm": (_confirm, "Re-estimate and test a saved tree's subgroups in a new file."),
}


def _reading(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"give finite readings of the reference; got {text!r}")
