"""Numbers and results as text and as HTML."""

import html
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from statistics import median_high
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import PYTHON, Terms

Block: TypeAlias = str | list[str] | pd.DataFrame  # a paragraph, short lines, or a table
WIDTH = 100
_LONG_NAME, _LEAST_ROOM = 36, 8
_WORDED = ("rule", "stratum", "agreement", "shown", "note", "split", "rivals")
_NAMES = ("rule", "stratum", "split")


def number_format(sds: Iterable[float]) -> Callable[[float], str]:
    """Give a formatter that shows the smallest SD to three digits, and other numbers alike."""
    smallest = min((sd for sd in sds if 0 < sd < math.inf), default=None)
    magnitude = None if smallest is None else math.floor(math.log10(smallest))

    def write(value: float) -> str:
        if math.isnan(value):
            return "-"
        if magnitude is None or math.isinf(value) or (value == 0 and abs(magnitude) > 4):
            return f"{value:.6g}"
        if -5 < magnitude < 7:
            text = f"{value:.{max(0, 2 - magnitude)}f}"
            return text.lstrip("-") if float(text) == 0 else text
        extra = math.floor(math.log10(abs(value))) - magnitude
        return f"{value:.{min(2 + max(extra, 0), 14)}e}"

    return write


def row_formats(sds: Any, errors: Any) -> list[Callable[[float], str]]:
    """Give a formatter a row, from the SDs and the biases' margins of error.

    The typical row shows its SD to three digits or, if that takes fewer, its margin to two. No row
    shows its SD to less than two digits, or to more than four.
    """
    sds = np.asarray(sds, dtype=float)
    sizes = np.fmax(sds, 10 * np.asarray(errors, dtype=float))
    typical = median_high([size for size in sizes if 0 < size < math.inf] or [math.nan])
    own = np.where(sds > 0, np.clip(typical, sds / 10, 10 * sds), typical)
    return [number_format([size]) for size in own]


def ratio_format(biases: Iterable[float], sds: Iterable[float]) -> Callable[[float], str]:
    """Give the formatter for results on the log scale that are shown as ratios."""
    pairs = zip(biases, sds, strict=True)
    return number_format(math.exp(min(bias, 700)) * min(sd, 1) for bias, sd in pairs)


def format_count(n: float) -> str:
    """Write a count, which fractional weights can make fractional."""
    return f"{n:.0f}" if n == round(n) else f"{n:.2f}"


def format_digits(value: float, digits: int = 3) -> str:
    """Write a number to a few significant digits, with an exponent only where it is extreme."""
    if math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.10g}"


def format_range(low: float, high: float) -> str:
    """Write "0.905 to 6.2", with digits enough to tell the ends well apart."""
    narrowness = max(abs(low), abs(high)) / (high - low) if low < high else 1
    return " to ".join(
        format_digits(end, 3 + int(math.log10(max(narrowness, 1)))) for end in (low, high)
    )


def line_digits(slope: float, mean: float, sd: float) -> int:
    """Give a line's coefficients the digits that its value at a `mean` needs beside the `sd`.

    Far from 0, as for pH, the intercept and the slope's part all but cancel.
    """
    ratio = abs(slope * mean) / sd if sd > 0 else 1
    return 3 + min(round(math.log10(ratio)), 7) if 1 < ratio < math.inf else 3


def format_line(intercept: float, slope: float, mean: float, sd: float) -> str:
    """Write "0.079 - 0.0283 x mean", with the `line_digits`."""
    a, b = (format_digits(each, line_digits(slope, mean, sd)) for each in (intercept, abs(slope)))
    return f"{a} {'-' if slope < 0 else '+'} {b} x mean"


def after_number(unit: str | None) -> str:
    """Give a unit as it follows a number."""
    if not unit:
        return ""
    return unit if unit == "%" else f" {unit}"


def in_unit(title: str, unit: str | None) -> str:
    """Put a unit in a header."""
    return f"{title}, {unit}" if unit else title


def format_df(df: float) -> str:
    """Write degrees of freedom, which some tests lack."""
    return "-" if math.isnan(df) else f"{df:g}"


def format_pvalue(pvalue: float) -> str:
    """Write "p = 0.034" or "p < 0.001"."""
    return "p < 0.001" if round(pvalue, 12) < 0.001 else f"p = {pvalue:.3f}"


def pvalue_cell(pvalue: float) -> str:
    """Write "0.034" or "< 0.001", for a column of p-values."""
    return format_pvalue(pvalue).removeprefix("p ").removeprefix("= ")


def format_percent(share: float) -> str:
    """Write 0.95 as "95%"."""
    return f"{100 * share:.10g}%"


def format_share(share: float) -> str:
    """Write an observed share as "93.5%". Only all or none is 100% or 0%."""
    if math.isnan(share):
        return "-"
    if share in (0, 1):
        return f"{share:.0%}"
    return f"{min(max(share, 0.001), 0.999):.1%}"


def blocks_as_text(blocks: Sequence[Block], terms: Terms = PYTHON) -> str:
    """Lay out paragraphs, lines and tables for a terminal. Lines follow their table closely."""
    parts, previous = [], None
    for block in blocks:
        if isinstance(block, pd.DataFrame):
            parts.append("\n\n" + _table_as_text(block))
        elif isinstance(block, str) and block:
            parts.append("\n\n" + _wrapped(terms.render(block), "", ""))
        elif block:
            indent = "  " if isinstance(previous, pd.DataFrame) else ""
            lines = [_wrapped(terms.render(line), indent, indent + "  ") for line in block]
            parts.append(("\n" if indent else "\n\n") + "\n".join(lines))
        previous = block if len(block) else previous
    return "".join(parts).lstrip("\n")


def blocks_as_html(blocks: Sequence[Block], terms: Terms = PYTHON) -> str:
    """Lay out the blocks for a notebook. All text is escaped, also from MathJax."""
    parts = []
    for block in blocks:
        if isinstance(block, pd.DataFrame):
            with pd.option_context("display.max_colwidth", None):
                parts.append(block.to_html(border=0))
        else:
            lines = map(terms.render, [block] if isinstance(block, str) else block)
            parts.append(f"<p>{'<br>'.join(map(html.escape, lines))}</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _one_line(cell: Any) -> str:
    return " ".join(str(cell).expandtabs(1).splitlines())


def _table_as_text(table: pd.DataFrame) -> str:
    """Lay out a table within `WIDTH`: long names get lines of their own, and columns overflow."""
    given = [(table.index.name or "", table.index), *table.items()]
    columns = [[_one_line(cell) for cell in (name, *cells)] for name, cells in given]
    widths = [max(map(len, cells)) for cells in columns]
    named = 1 if len(columns) > 1 and columns[1][0] in _NAMES else 0
    if (excess := sum(widths) + 2 * len(widths) - 2 - WIDTH) > 0:
        room = widths[named] - excess
        if (widths[named] > _LONG_NAME and room >= _LEAST_ROOM) or len(columns) <= named + 2:
            widths[named] = max(room, _LEAST_ROOM)
        else:
            titles = list(table.columns[:-1])
            end = titles.index("agreement") if "agreement" in titles else (len(titles) + named) // 2
            end = min(end + 1, len(titles))
            return "\n\n".join(map(_table_as_text, (table.iloc[:, :end], table.iloc[:, end:])))
    lines = []
    for row in zip(*columns, strict=True):
        cells = [
            cell.ljust(width) if not i or column[0] in _WORDED else cell.rjust(width)
            for i, (cell, width, column) in enumerate(zip(row, widths, columns, strict=True))
        ]
        if len(row[named]) > widths[named]:
            start = "  ".join([*cells[:named], ""])
            lines.append(_wrapped(row[named], start, " " * (len(start) + 2)))
            cells[: named + 1] = [" " * width for width in widths[: named + 1]]
        line = "  ".join(cells).rstrip()
        lines.append(line if len(line) <= WIDTH else _wrapped(line, "", " " * 8))
    return "\n".join(lines)


class Printable:
    """A result that prints as paragraphs and tables, in a terminal and in a notebook."""

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables, in order."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return blocks_as_text(self.blocks())

    def _repr_html_(self) -> str:
        return blocks_as_html(self.blocks())
