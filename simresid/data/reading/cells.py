"""How a number can be spelled in a cell."""

import re
from functools import cache

_SPACES = " '’\xa0\u202f\u2009"
_SPECIAL = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


@cache
def _pattern(decimal: str) -> re.Pattern[str]:
    point, marks = re.escape(decimal), re.escape(_SPACES + ",."[decimal == ","])
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+|[1-9]\d?(?:[{marks}]\d\d)+[{marks}]\d{{3}}"
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[-+−])?(?:[$€£¥]\s?(?P<inner>(?(sign)|-?)))?(?=(?:{point})?\d)(?P<whole>{whole})?"
        rf"(?:{point}(?P<fraction>\d*))?(?P<power>[eE][-+]?\d+)?\s?(?P<unit>[$€£¥%]?)(?(open)\))"
    )


def parse(cell: str, decimal: str) -> float | None:
    """Return the number that a cell spells with this decimal mark, or None.

    Thousands separators and currency signs are dropped, brackets mean a negative number, and a
    percentage is divided by 100.
    """
    match = _pattern(decimal).fullmatch(cell)
    if not match:
        return float(cell) if _SPECIAL.fullmatch(cell) else None
    digits = re.sub(r"\D", "", match["whole"] or "0")
    power = int(match["power"][1:][:9] if match["power"] else 0) - 2 * (match["unit"] == "%")
    value = float(f"{digits}.{match['fraction'] or 0}e{power}")
    return -value if match["open"] or match["inner"] or match["sign"] in ("-", "−") else value


def is_number(cell: str) -> bool:
    """Say whether a cell spells a number with either decimal mark."""
    return parse(cell.strip(), ".") is not None or parse(cell.strip(), ",") is not None
