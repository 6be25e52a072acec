"""Conditional method agreement trees, and Bland-Altman analysis, for scikit-learn."""

import lazy_loader as _lazy

from coat_sklearn._moved import keep_moved_modules as _keep_moved_modules

# The names are in __init__.pyi, and each loads when it is first used (SPEC 1).
__getattr__, __dir__, _names = _lazy.attach_stub(__name__, __file__)
# A star import must not hide the standard library's io, or a user's own plot and report.
__all__ = [name for name in _names if name not in ("io", "plot", "report")]

_keep_moved_modules()
