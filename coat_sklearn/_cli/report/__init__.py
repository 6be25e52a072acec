"""The report: one self-contained, printable HTML page."""

from coat_sklearn._cli.report.page import report_html

__all__ = ["report_html"]
