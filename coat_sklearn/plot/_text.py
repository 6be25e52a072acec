"""Text that is measured before it is placed. Lengths are in points."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

FONT_SIZE = 8
LINE_HEIGHT = 1.3 * FONT_SIZE
PAD = 4
INK = "#1a1a1a"
# A "$" in a user's label is a dollar sign.
PLAIN: dict[str, Any] = {"fontsize": FONT_SIZE, "color": INK, "parse_math": False, "usetex": False}
# No font draws these, and XML, and so SVG, forbids most of them.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_HINTING = 1.08  # glyphs that snap to pixels can be wider than their outlines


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
def _line_width(line: str, font: "FontProperties") -> float:
    from matplotlib.textpath import text_to_path

    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]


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
