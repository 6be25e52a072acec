"""Read a method-comparison study from a file."""

from coat_sklearn.io.study import Study, read_study

__all__ = ["Study", "read_study"]
