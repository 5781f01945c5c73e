"""Text broken into lines that fit a width in inches, with every word kept whole if it can be."""

import re
from collections.abc import Iterator
from functools import lru_cache

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties

from simresid.plot import fonts

# A line may also end after these characters, or within a name in camelCase.
_BREAKS = re.compile(
    r"(?<=[_/:,(\[+*])(?=\S)|(?<=[^\W\d]{2}[.-])(?=\w)|(?<=[a-z]{2})(?=[A-Z][a-z])"
)
# Text is measured without hinting, which can make it this much wider when it is drawn.
_SLACK = 1.04
LINE_SPACING = 1.2


@lru_cache(maxsize=4_096)
def _advance(path: str, character: str) -> float:
    """Return the width of a character in ems. One from another font is taken to be wide."""
    font = font_manager.get_font(path)
    if not font.get_char_index(ord(character)):
        return 1.0
    font.set_size(100, 72)
    return float(font.load_char(ord(character)).linearHoriAdvance / 65_536 / 100)


def width(text: str, font: FontProperties) -> float:
    """Return the inches that the longest line of a text takes."""
    path = font_manager.findfont(font)
    ems = max(sum(_advance(path, char) for char in line) for line in text.split("\n"))
    return _SLACK * ems * font.get_size_in_points() / 72


def height(text: str, font: FontProperties) -> float:
    """Return the inches that the lines of a text take."""
    return bool(text) * (1 + text.count("\n")) * LINE_SPACING * font.get_size_in_points() / 72


def longest_word(text: str, font: FontProperties) -> float:
    """Return the inches that the longest part of a text takes which cannot be broken."""
    parts = (part for word in text.split() for part in _BREAKS.split(word))
    return max((width(part, font) for part in parts), default=0.0)


def _pieces(text: str, font: FontProperties, room: float) -> Iterator[str]:
    """Yield the parts between which a line may end, each with any space before it."""
    # An equation stays whole, and no line ends on a sentence's first word if that is short.
    words = re.findall(r"(?:(?<=\. )\w\w? )?[^ ]+(?: [=÷] [^ ]+)?", text)
    for word in (
        w for unit in words for w in (unit.split(" ") if width(unit, font) > room else [unit])
    ):
        parts = [word] if width(word, font) <= room else _BREAKS.split(word)
        for j, part in enumerate(filter(None, parts)):
            # Only a word of over 20 letters that fits on no line is ever divided.
            units = part if len(part) > 20 and width(part, font) > room else [part]
            yield from (" " * (not j and not k) + unit for k, unit in enumerate(units))


def _filled(pieces: list[str], font: FontProperties, room: float) -> list[str]:
    lines, used = [""], 0.0
    for piece in pieces:
        if (used := used + width(piece, font)) > room and lines[-1]:
            lines.append("")
            used = width(piece.lstrip(" "), font)
        lines[-1] = (lines[-1] + piece).lstrip(" ")
    return lines


def wrapped(text: object, font: FontProperties, room: float, most: int = 8) -> str:
    """Fit any text into lines of even length, and keep matplotlib from reading it as mathematics.

    Beyond the `most` lines it ends in an ellipsis.
    """
    plain = re.sub(r"[ \t\r\n]+", " ", fonts.drawable(str(text))).strip()
    pieces = list(_pieces(plain, font, room))
    lines = _filled(pieces, font, room)
    clauses = plain.replace(", ", ",\n", 1)
    if len(lines) == 2 and not plain.endswith(".") and width(clauses, font) <= room:
        lines = clauses.split("\n")
    elif len(lines) > 1:
        narrower = (_filled(pieces, font, share * room) for share in (0.6, 0.7, 0.8, 0.9))
        lines = next((even for even in narrower if len(even) == len(lines)), lines)
    return escaped("\n".join(lines[:most]) + "…" * (len(lines) > most))


def escaped(text: str) -> str:
    """Keep matplotlib from reading a text as mathematics."""
    return text.replace("$", r"\$")


def unescaped(text: str) -> str:
    """Return a text from a chart as one plain line."""
    return " ".join(text.replace(r"\$", "$").split())
