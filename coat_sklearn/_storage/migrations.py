"""What earlier releases stored, brought up to date."""

import sys
from importlib import import_module

# Pickles name a class by its module. Trees name the package itself, but a pickled result or
# strategy names one of these, which have since moved.
_MOVED = {
    "_agreement.rows": "_agreement.reporting",
    "_inputs.outcome": "_agreement.outcome",
    "strategies._criteria": "strategies",
    "strategies._fluctuation_strategy": "strategies",
    "strategies._monte_carlo": "strategies",
    "strategies._permutation_strategy": "strategies",
    "strategies._rank_scan_strategy": "strategies",
    "strategies._scores": "strategies",
}


def keep_moved_modules() -> None:
    """Let pickle find classes under the module names that earlier releases gave them."""
    for old, new in _MOVED.items():
        sys.modules[f"coat_sklearn.{old}"] = import_module(f"coat_sklearn.{new}")
