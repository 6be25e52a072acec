"""The ``coat-sklearn`` command."""

from coat_sklearn._cli.running import main

__all__ = ["main"]
