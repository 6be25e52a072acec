"""The modules that earlier releases' pickles name, and where their classes are now."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Pickles name a class by its module. Trees name the package itself, but a pickled result or
# strategy names one of these, which have since moved.
_MOVED = {
    "_agreement.checks": "_results.checks",
    "_agreement.regression": "_agreement.lines",
    "_agreement.rows": "_agreement.reporting",
    "_estimators.group_result": "_analyses.group_result",
    "_inputs.outcome": "_agreement.outcome",
    "io._cells.cell": "io._table",
    "io._formats.bulk": "io._formats.delimited",
    "strategies._criteria": "strategies",
    "strategies._cuts.criteria": "strategies._cuts",
    "strategies._cuts.search": "strategies._cuts",
    "strategies._fluctuation": "strategies",
    "strategies._fluctuation_strategy": "strategies",
    "strategies._misses": "strategies._rank_scan",
    "strategies._monte_carlo": "strategies",
    "strategies._permutation": "strategies",
    "strategies._permutation_strategy": "strategies",
    "strategies._rank_scan_strategy": "strategies",
    "strategies._resampling.monte_carlo": "strategies._resampling",
    "strategies._scores": "strategies",
}


class _Moved(ModuleType):
    """Stands for a module, which it loads when pickle asks it for a class."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that look through sys.modules must load nothing
            raise AttributeError(name)
        new = _MOVED[self.__name__.removeprefix("coat_sklearn.")]
        return getattr(import_module(f"coat_sklearn.{new}"), name)


def keep_moved_modules() -> None:
    """Let pickle find classes under their old module names."""
    for old in _MOVED:
        sys.modules[f"coat_sklearn.{old}"] = _Moved(f"coat_sklearn.{old}")
