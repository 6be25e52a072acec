"""Conditional method agreement trees, and Bland-Altman analysis, for scikit-learn."""

import lazy_loader as _lazy

from coat_sklearn._moved import keep_moved_modules as _keep_moved_modules

# The names are in __init__.pyi, and each loads when it is first used (SPEC 1).
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

_keep_moved_modules()
