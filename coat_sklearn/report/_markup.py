"""The pieces of HTML. All text is escaped here, or by `blocks_as_html`."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from coat_sklearn._inputs.messages import Terms
from coat_sklearn._results.formatting import Block, blocks_as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Below this many pixels an inch, a figure's labels cannot be read; it scrolls instead.
_LEAST_RESOLUTION = 40
_RESOLUTION = 120  # at which its labels are 13 pixels high
_DPI = 200


def element(tag: str, text: str, style: str = "") -> str:
    """Put text in an element, of the class `style` if one is given."""
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def section(title: str, *parts: str) -> str:
    """Put pieces of HTML under a heading."""
    return "\n".join(["<section>", element("h2", title), *parts, "</section>"])


def folded(title: str, *parts: str) -> str:
    """Put pieces of HTML under a heading that opens them. They print in any case."""
    return "\n".join([f"<details><summary>{element('h2', title)}</summary>", *parts, "</details>"])


def flow(blocks: Iterable[Block], terms: Terms, style: str = "numbers") -> str:
    """Lay out paragraphs, lines, and tables that scroll on their own where the page is narrow."""
    parts = []
    for block in blocks:
        if isinstance(block, pd.DataFrame):
            parts.append(_table(block, style))
        elif isinstance(block, str):
            parts.append(element("p", terms.render(block)))
        else:
            parts += [element("p", terms.render(line), "note") for line in block]
    return "\n".join(parts)


def image(figure: "Figure", description: str) -> str:
    """Embed a figure. As an image, its content can neither run nor restyle the page."""
    data = base64.b64encode(image_file(figure, ".svg")).decode()
    least, width = (
        round(figure.get_figwidth() * each) for each in (_LEAST_RESOLUTION, _RESOLUTION)
    )
    return (
        f'<div class="scrolls"><img alt="{escape(description)}" style="--least: {least}px" '
        f'width="{width}" src="data:image/svg+xml;base64,{data}"></div>'
    )


def image_file(figure: "Figure", suffix: str) -> bytes:
    """Give the content of an image file with this ending."""
    content = io.BytesIO()
    figure.savefig(content, format=suffix.lower().removeprefix("."), dpi=_DPI)
    return content.getvalue()


def _table(table: pd.DataFrame, style: str) -> str:
    # pandas gives the name of an index a header row of its own.
    shown = table.rename_axis(index=None, columns=table.index.name)
    for name in shown.columns[shown.columns.str.endswith("(CI)")]:
        shown[name] = shown[name].str.replace(", ", ",\u00a0")
    # A long column name in a heading must be able to break, or the table outgrows the paper.
    shown = shown.rename(columns=lambda name: name.replace("_", "_\u200b"))
    worded = " worded" if table.columns[0] in ("rule", "covariate", "read as", "split") else ""
    return f'<div class="scrolls {style}{worded}">{blocks_as_html([shown])}</div>'
