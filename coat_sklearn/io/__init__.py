"""Read a method-comparison study from a file or a DataFrame.

The data's way: `_formats` opens a container and gives a `_table`; `_cells` types a column's
cells; `_columns` pairs the readings and chooses the covariates; `_study` puts them together.
"""

from coat_sklearn.io._study import Study, read_study

__all__ = ["Study", "read_study"]
