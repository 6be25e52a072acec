"""The file's rows with their subgroups, as a CSV that is safe to open in a spreadsheet."""

import csv
import io
from itertools import count

from coat_sklearn.io import Study
from coat_sklearn.io.names import clean, matches
from coat_sklearn.io.numerals import NUMERAL
from coat_sklearn.report._analysis import Analysis

_FORMULA_STARTS = ("=", "+", "-", "@")


def labelled_csv(study: Study, analysis: Analysis) -> bytes:
    """Write every data row, with its subgroup's id and rule; both are empty if it was not used."""
    leaves = analysis.leaves[analysis.data.positions.argsort()]
    names, rules = list(study.source.columns), analysis.subgroups["rule"].to_dict()
    text = io.StringIO()
    # The cells keep their decimal commas, which need their semicolons to be read right.
    writer = csv.writer(text, delimiter=";" if study.delimiter == ";" else ",")
    writer.writerow(map(_inert, [*names, *_new_names(names)]))
    for cells, position in zip(study.source.to_numpy(), study.positions, strict=True):
        added = ("", "") if position < 0 else (str(leaves[position]), rules[leaves[position]])
        writer.writerow(map(_inert, [*cells, *added]))
    content = text.getvalue()
    # Excel takes a CSV for UTF-8 only after a byte-order mark.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _new_names(taken: list[str]) -> tuple[str, str]:
    stems = ("subgroup" if i == 1 else f"subgroup_{i}" for i in count(1))
    pairs = ((stem, f"{stem}_rule") for stem in stems)
    return next(pair for pair in pairs if not any(matches(name, taken) for name in pair))


def _inert(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would calculate: not numbers, not bare signs."""
    text = clean(cell)
    is_formula = text.startswith(_FORMULA_STARTS) and text.strip("+-")
    return f"'{cell}" if is_formula and not NUMERAL.fullmatch(text) else cell
