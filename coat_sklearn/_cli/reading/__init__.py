"""Read a method-comparison study from a CSV, TSV or xlsx file.

A file becomes a grid of cells (``source``), the grid a table with named columns (``layout``),
its rows pairs of readings (``pairs``), and those a ``Study`` with typed covariates (``study``).
"""

from coat_sklearn._cli.reading.options import ReadOptions, add_reading_arguments
from coat_sklearn._cli.reading.study import Study, read_study

__all__ = ["ReadOptions", "Study", "add_reading_arguments", "read_study"]
