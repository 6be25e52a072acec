"""The ``coat-sklearn`` command."""
