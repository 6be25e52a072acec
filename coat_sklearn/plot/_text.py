"""Text that is measured before it is placed, in a font that has it. Lengths are in points."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from coat_sklearn._typing import Artist
from coat_sklearn.plot._style import INK, Style

FONT_SIZE = 8
LINE_HEIGHT = 1.3 * FONT_SIZE
PAD = 4
# A "$" in a user's label is a dollar sign.
PLAIN = Style(fontsize=FONT_SIZE, color=INK, parse_math=False, usetex=False)
# No font draws these, and XML, and so SVG, forbids most of them.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_HINTING = 1.08  # glyphs that snap to pixels can be wider than their outlines
_BOXES = "Last Resort High-Efficiency"  # from matplotlib 3.11: a box for every character
_NO_FONT = (
    "No installed font has all the characters of the labels, so some are drawn as boxes; an SVG "
    "file keeps them as text. Install a font that has them, such as WenQuanYi Micro Hei."
)


def width_of(*texts: str) -> float:
    """Give the width of the longest line."""
    from matplotlib.font_manager import FontProperties

    font = FontProperties(size=FONT_SIZE)
    lines = [line for text in texts for line in text.split("\n") if line]
    return _HINTING * max((_line_width(line, font) for line in lines), default=0)


def height_of(*texts: str) -> float:
    """Give the height of the text with the most lines."""
    return LINE_HEIGHT * max((text.count("\n") + 1 for text in texts), default=0)


def wrap(text: str, width: float) -> str:
    """Break lines between words, and inside a word that is too long by itself."""
    return "\n".join(
        line for part in _printable(text).split("\n") for line in _break_words(part, width)
    )


def wrap_list(text: str, width: float) -> str:
    """Break lines after commas, so that an item stays whole if it can."""
    return "\n".join(_fill(re.split(r"(?<=,) ", _printable(text)), width, _break_words))


def with_minus(number: str) -> str:
    """Set a number's sign as a minus, not a hyphen."""
    return number.replace("-", "\N{MINUS SIGN}")


def _printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


@lru_cache(maxsize=4096)
def _line_width(line: str, font: Any) -> float:
    from matplotlib.textpath import text_to_path

    font, (families, lacking) = font.copy(), _fonts_for(line, font)
    font.set_family(families)
    drawn = "".join("\N{EM DASH}" if letter in lacking else letter for letter in line)
    return text_to_path.get_text_width_height_descent(drawn, font, ismath=False)[0]


def _fill(parts: list[str], width: float, divide: Callable[[str, float], list[str]]) -> list[str]:
    if width_of(whole := " ".join(parts)) <= width:
        return [whole] if parts else []
    lines: list[str] = []
    for part in parts:
        if lines and width_of(f"{lines[-1]} {part}") <= width:
            lines[-1] += f" {part}"
        else:
            lines += divide(part, width)
    return lines


def _break_words(text: str, width: float) -> list[str]:
    return _fill(text.split(), width, _break_letters)


def _break_letters(word: str, width: float) -> list[str]:
    if width_of(word) <= width:
        return [word]
    pieces = [""]
    for letter in word:
        if width_of(pieces[-1] + letter) > width:
            # Column names read best when they break after an underscore.
            head, joint, tail = pieces[-1].rpartition("_")
            pieces[-1:] = [head + joint, tail] if head else [pieces[-1], ""]
        pieces[-1] += letter
    return pieces


def choose_fonts(drawing: "Artist") -> None:
    """Give each text the fonts that it needs, and warn once if there are none."""
    from matplotlib.font_manager import get_font_names
    from matplotlib.text import Text

    is_lacking = False
    for text in drawing.findobj(Text):
        families, lacking = _fonts_for(text.get_text(), text.get_fontproperties())
        if lacking and _BOXES in get_font_names():  # named, it draws them without warnings
            families.append(_BOXES)
        if families != text.get_fontfamily():
            text.set(fontfamily=families, fontweight="normal")  # few of them have a bold face
        is_lacking |= bool(lacking)
    if is_lacking:
        warnings.warn(_NO_FONT, stacklevel=1)


def _fonts_for(text: str, font: Any) -> tuple[list[str], set[str]]:
    """Add installed families to a font's until they cover the text. Give what none has, too."""
    families, lacking = list(font.get_family()), {each for each in text if not each.isascii()}
    for family in families if lacking else ():
        lacking -= _characters(file_of(family))
    while lacking:
        best = max(_installed(), key=lambda each: len(lacking & _characters(each.fname)))
        if lacking.isdisjoint(_characters(best.fname)):
            break
        families.append(best.name)
        lacking -= _characters(best.fname)
    return families, lacking


def file_of(family: str) -> str:
    """Find the file of a family's regular face."""
    from matplotlib.font_manager import FontProperties, findfont

    return findfont(FontProperties(family=[family]))


def is_truetype(path: str) -> bool:
    """Tell a TrueType font from one with PostScript outlines, whose table is of version 0.5."""
    from matplotlib.font_manager import get_font

    return (get_font(path).get_sfnt_table("maxp") or {"version": (0,)})["version"][0] > 0


@cache
def _installed() -> list[Any]:
    """List the upright fonts: regular weights first, then TrueType, which a PDF can embed."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # matplotlib's own list dates from its first use.
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    fonts = [font for font in fontManager.ttflist if font.style == "normal" and font.name != _BOXES]
    fonts = [font for font in fonts if os.path.exists(font.fname)]
    return sorted(fonts, key=lambda f: (f.weight != 400, not is_truetype(f.fname), f.name))


@cache
def _characters(path: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    return frozenset(map(chr, get_font(path).get_charmap()))
