"""The three commands and their help."""

import argparse
from typing import Any, NoReturn

from coat_sklearn._cli.commands import demo, fit, group_test
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn._version import __version__

PROGRAM = "coat-sklearn"
_COMMANDS = {"demo": demo, "fit": fit, "test": group_test}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a saved script would change its meaning when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser. Its result's ``run`` is the chosen command."""
    parser = _Parser(
        prog=PROGRAM,
        description="Bland-Altman analysis by subgroup: where do two methods agree differently?",
        epilog=f"Start with '{PROGRAM} demo'. '{PROGRAM} COMMAND --help' lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="{demo,fit,test}", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
