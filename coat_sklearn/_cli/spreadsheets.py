"""Files that are safe to open in a spreadsheet: the labelled rows, and the paper's table."""

import csv
import io
import math
from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.measures import CORRELATIONS, MEAN_ERRORS
from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import Study
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._request import clean, matches

_FORMULA_STARTS = ("=", "+", "-", "@")
_SHARES = ("within_margin", "no_reading")
_WIDEST = 60  # characters


def labelled_csv(outcomes: dict[str, tuple[Study, pd.DataFrame]]) -> bytes:
    """Write every data row with the results of its pair, which are empty if it gave none.

    Outcomes and devices have a set of columns each, and so do replicates whose results differ.
    """
    first = next(iter(outcomes.values()))[0]
    names, columns = list(map(str, first.source.columns)), [first.source.to_numpy()]
    for outcome, (study, results) in outcomes.items():
        if study is not first and not study.source.equals(first.source):
            raise UsageError("--labels needs all outcomes in one table; label each on its own")
        for stem, own in _sets_of_pairs(study, results).items():
            cells = np.full((study.n_rows_read, results.shape[1]), "", dtype=object)
            cells[study.sources[own]] = _as_text(results[own], study.delimiter)[:, np.newaxis]
            names += _new_names(f"{outcome}_{stem}" if outcome else stem, results, names)
            columns.append(cells)
    # The cells keep their decimal commas, which need their semicolons to be read right.
    return _csv([names, *np.hstack(columns)], ";" if first.delimiter == ";" else ",")


def table_file(table: pd.DataFrame, suffix: str) -> bytes:
    """Write a table as CSV or xlsx, with its numbers unrounded."""
    rows = [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]
    if suffix.lower() == ".csv":
        return _csv([["" if cell is None else str(cell) for cell in row] for row in rows], ",")
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    book, content = Workbook(), io.BytesIO()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "agreement", "D2"
    wholes = table.groupby("outcome", sort=False)[["sd", "rmsd", "mape"]].transform("first")
    sizes = wholes.to_dict("records")
    for j, (name, *values) in enumerate(zip(*rows, strict=True), start=1):
        is_numeric, width = pd.api.types.is_numeric_dtype(table[name]), len(name)
        for i, value in enumerate([name, *values], start=1):
            cell = sheet.cell(i, j)
            if isinstance(value, str) or value in (math.inf, -math.inf):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(lambda c: repr(c[0])[1:-1], str(value))
                cell.data_type, cell.number_format = "s", "@"  # never a formula, also when edited
                width = max(width, len(cell.value))
            elif value is not None:
                cell.value, cell.number_format = value, _number_format(name, sizes[i - 2])
                width = max(width, 9, len(f"{value:.0f}") + 3)
        header = sheet.cell(1, j)
        header.font, header.alignment = (
            Font(bold=True),
            Alignment("right" if is_numeric else "left"),
        )
        sheet.column_dimensions[header.column_letter].width = min(width, _WIDEST) + 3
    book.save(content)
    return content.getvalue()


def _number_format(name: str, whole: dict[str, float]) -> str:
    """Show a share in percent, and a size so that the `whole` study's SD has three digits."""
    quantity = name.partition("_ci_")[0]
    if name == "n" or name.startswith("n_"):
        return "0"
    if quantity in _SHARES:
        return "0.0%"
    if quantity in CORRELATIONS or quantity.startswith("ratio_"):
        return "0.000"
    if quantity.endswith(("_slope", "_intercept")):
        return "General"
    in_readings = quantity in MEAN_ERRORS or quantity.endswith(("_m1", "_m2", "_min", "_max"))
    size = whole["rmsd"] if in_readings and whole["rmsd"] > 0 else whole["sd"]
    size = whole["mape"] if quantity == "mape" else size
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 15) if size > 0 else 2
    return f"0.{'0' * decimals}".rstrip(".")


def _csv(rows: Iterable[Iterable[str]], delimiter: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(map(_inert, row) for row in rows)
    content = text.getvalue()
    # Excel takes a CSV for UTF-8 only after a byte-order mark.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _sets_of_pairs(study: Study, results: pd.DataFrame) -> dict[str, np.ndarray]:
    """Give the name of each set of columns, with a mask of its pairs."""
    if study.device is not None:
        rows = study.sources[:, 0]
        differ = len(results.assign(row=rows).drop_duplicates()) > len(np.unique(rows))
        if len(study.methods) > 1 or differ:
            names = study.device.cat.categories
            return {f"{name}_subgroup": (study.device == name).to_numpy() for name in names}
    return {"subgroup": np.ones(len(results), dtype=bool)}


def _as_text(results: pd.DataFrame, delimiter: str | None) -> np.ndarray:
    mark = "," if delimiter == ";" else "."

    def write(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if math.isnan(value) else f"{value:.10g}".replace(".", mark)

    return results.map(write).to_numpy(dtype=object)


def _new_names(stem: str, results: pd.DataFrame, taken: list[str]) -> list[str]:
    stems = (stem if i == 1 else f"{stem}_{i}" for i in count(1))
    options = ([stem, *(f"{stem}_{name}" for name in results.columns[1:])] for stem in stems)
    return next(names for names in options if not any(matches(name, taken) for name in names))


def _inert(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would calculate: not numbers, not bare signs."""
    text = clean(cell)
    is_formula = text.startswith(_FORMULA_STARTS) and text.strip("+-")
    if is_formula and not NUMERAL.fullmatch(text) and not cell.startswith("'"):
        return f"'{cell}"
    return cell
