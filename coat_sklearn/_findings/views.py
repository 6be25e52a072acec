"""Sections as text, as data for JSON, and as a page. A view knows no kind of analysis."""

import base64
import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.margin import Margin
from coat_sklearn._inputs.messages import Message, Parameter, Terms
from coat_sklearn._results.formatting import Block, blocks_as_html, blocks_as_text
from coat_sklearn._typing import Figure
from coat_sklearn.plot._study import image_file

# Below this many pixels an inch, a figure's labels cannot be read; it scrolls instead.
_LEAST_RESOLUTION = 40
_RESOLUTION = 120  # at which its labels are 13 pixels high
_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{title}
<style>
{style}</style>
</head>
<body>
{body}
</body>
</html>
"""


class Picture(NamedTuple):
    """A figure, which is drawn only for the page."""

    draw: Callable[[], "Figure"]
    description: str


class Section(NamedTuple):
    """Some `blocks` to read, which may be further sections, and the same as a `record` for JSON.

    The page alone has the `title`, under which it may be `folded`. Its `style` is "heading",
    "lead", "caution", "figure", "methods" or "plain", if any.
    """

    title: str
    blocks: Sequence[Any] = ()
    record: dict[str, Any] = {}  # noqa: RUF012
    style: str = ""
    folded: bool = False


def as_text(sections: Sequence[Section], terms: Terms) -> str:
    """Lay out the sections for a terminal."""
    return "\n\n".join(filter(None, (blocks_as_text(printed([s]), terms) for s in sections)))


def printed(sections: Sequence[Section]) -> list[Block]:
    """List the paragraphs and tables, with the cautions marked."""
    return [
        Message("CAUTION: ", block) if section.style == "caution" else block
        for section in sections
        for block in section.blocks
        if not isinstance(block, Picture | Section)
    ]


def as_record(sections: Sequence[Section], terms: Terms) -> dict[str, Any]:
    """Join the records, as values that every JSON parser reads: null for NaN and infinity."""
    return _plain({key: value for each in sections for key, value in each.record.items()}, terms)


def _plain(value: Any, terms: Terms) -> Any:
    if isinstance(value, Message):
        return terms.render(value)
    if isinstance(value, Margin):
        return asdict(value)
    if isinstance(value, dict):
        return {str(key): _plain(item, terms) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Section):
        return as_record(value, terms)
    if isinstance(value, list | tuple):
        return [_plain(item, terms) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta | pd.Interval):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records(table: pd.DataFrame, index_as: str) -> list[dict[str, Any]]:
    """Give a table's rows, each with its index label first."""
    rows = zip(table.index, table.to_dict("records"), strict=True)
    return [{index_as: label, **row} for label, row in rows]


def as_page(sections: Sequence[Section], terms: Terms) -> bytes:
    """Write one self-contained, printable page. The first section is its heading."""
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    body = "\n".join(_section(each, terms) for each in sections)
    page = _PAGE.format(title=_element("title", sections[0].title), style=style, body=body)
    return page.encode(errors="backslashreplace")


def _section(section: Section, terms: Terms) -> str:
    title, blocks, _, style, folded = section
    body = "\n".join(filter(None, (_block(block, style, terms) for block in blocks)))
    if style == "heading":
        return _element("h1", title) + body
    if not (body and title):
        return body
    if folded:  # it prints in any case
        return f"<details><summary>{_element('h2', title)}</summary>\n{body}\n</details>"
    return f"<section>{_element('h2', title)}\n{body}\n</section>"


def _block(block: Any, style: str, terms: Terms) -> str:
    if isinstance(block, Section):
        return _section(block, terms)
    if isinstance(block, Picture):
        return _image(block)
    if isinstance(block, pd.DataFrame):
        return _table(block, style or "numbers", terms)
    if isinstance(block, str):
        start = "Caution: " if style == "caution" else ""
        return block and _element("p", start + terms.render(block), style)
    return "\n".join(_element("p", terms.render(line), style or "note") for line in block)


def _element(tag: str, text: str, style: str = "") -> str:
    """Put text in an element. All text is escaped here, or by `blocks_as_html`."""
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def _image(picture: Picture) -> str:
    """Embed a figure. As an image, its content can neither run nor restyle the page."""
    figure = picture.draw()
    data = base64.b64encode(image_file(figure, ".svg")).decode()
    least, width = (round(figure.get_figwidth() * n) for n in (_LEAST_RESOLUTION, _RESOLUTION))
    return (
        f'<div class="scrolls"><img alt="{escape(picture.description)}" style="--least: {least}px" '
        f'width="{width}" src="data:image/svg+xml;base64,{data}"></div>'
    )


def _table(table: pd.DataFrame, style: str, terms: Terms) -> str:
    """Lay out a table that scrolls on its own where the page is narrow."""
    # pandas gives the name of an index a header row of its own.
    shown = table.rename_axis(index=None, columns=table.index.name)
    shown.index = [
        terms.render(x).lstrip("-") if isinstance(x, Parameter) else x for x in shown.index
    ]
    for name in shown.columns[shown.columns.str.endswith("(CI)")]:
        shown[name] = shown[name].str.replace(", ", ",\u00a0")
    # A long column name in a heading must be able to break, or the table outgrows the paper.
    shown = shown.rename(columns=lambda name: name.replace("_", "_\u200b"))
    worded = " worded" if table.columns[0] in ("rule", "covariate", "read as", "split") else ""
    return f'<div class="scrolls {style}{worded}">{blocks_as_html([shown])}</div>'
