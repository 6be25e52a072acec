"""The report: one self-contained, printable HTML page."""

from coat_sklearn.report._page import write_report

__all__ = ["write_report"]
