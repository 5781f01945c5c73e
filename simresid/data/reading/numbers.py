"""Reading a block of one column's cells as numbers, without a step of Python for each cell.

Plain numbers are cast at once. Otherwise each digit is replaced by 1, which leaves a few distinct
shapes such as ``$1,111.11``, and `cells.parse` judges those.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simresid.data.reading import cells as spelling
from simresid.data.table.columns import MISSING_MARKS
from simresid.numerics.arrays import Array, Indices, Mask

_DIGITS, _ZERO = b"0123456789", ord("0")
_PLAIN = _DIGITS + b".+-eE"
_SHAPE = bytes.maketrans(_DIGITS, b"1" * 10)
_POINT = bytes.maketrans(b",", b".")
# For each decimal mark, the bytes that a cast has no use for
_IDLE = {mark: bytes(set(range(256)) - set(_DIGITS + b"eE+-" + mark.encode())) for mark in ".,"}
_USUAL_GAPS = [mark.encode().translate(_SHAPE).decode() for mark in MISSING_MARKS]
_COULD_BE_NUMBER = r"^(?:\PL*1\PL*(?:[eE]\PL*)?|(?i:[-+]?inf(?:inity)?))$"
# A float loses the last digits of a longer identifier.
MOST_DIGITS = 15


@dataclass(eq=False)
class ParsedNumbers:
    """A block of cells parsed as numbers.

    `values` has the numbers, with NaN for other cells, under each decimal mark that reads every
    cell that either mark reads.

    The cells `could_be_codes` if all are plain digits. Then `padded` says that some have a leading
    zero, and `decimals` how many each has, as a negative number if it ends in a zero.
    """

    rows: int
    values: dict[str, Array] = field(default_factory=dict)
    count: int = 0
    words: int = 0
    gaps: Counter[str] = field(default_factory=Counter)
    shapes: set[str] = field(default_factory=set)
    could_be_codes: bool = True
    padded: bool = False
    decimals: set[int] = field(default_factory=set)
    has_long_digits: bool = False


def buffers(cells: Any) -> tuple[bytes, Indices]:
    """Return the bytes of all cells, and where each starts and the last ends."""
    (_, offsets, content), size = cells.buffers(), 8 if cells.type == pa.large_string() else 4
    ends = np.frombuffer(offsets, f"i{size}", len(cells) + 1, size * cells.offset)
    return bytes(content[ends[0] : ends[-1]]) if content else b"", ends - ends[0]


def _strings(content: bytes, ends: Indices, valid: Mask | None = None) -> Any:
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    parts = [bitmap, pa.py_buffer(ends.astype(np.int32, copy=False)), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.string(), len(ends) - 1, parts)


def _floats(cells: Any) -> Array:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))


def read(cells: Any, marks: Sequence[str] | None) -> ParsedNumbers:
    """Read `trimmed` cells. `marks` are those that mean "missing", if not the usual ones."""
    parsed = ParsedNumbers(len(cells))
    if marks:
        marked = pc.is_in(cells, pa.array(marks, cells.type))
        parsed.gaps = tally(pc.filter(cells, marked))
        cells = pc.if_else(marked, "", cells)
    if len(cells) and not (_read_words(cells, marks is None, parsed) or _read_plain(cells, parsed)):
        _read_by_shape(cells, marks is None, parsed)
    return parsed


def trimmed(cells: Any) -> Any:
    """Return cells without the white space round them. Most have none, as their end bytes show."""
    content, ends = buffers(cells)
    text = np.frombuffer(content, np.int8)
    # As signed bytes, those of ASCII's spaces and all those beyond ASCII are below 33.
    if len(text) and min(text.take(at, mode="clip").min() for at in (ends[:-1], ends[1:] - 1)) < 33:
        return pc.utf8_trim_whitespace(cells)
    return cells


def count_padded(cells: Any) -> int:
    """Count the cells that start with a zero and a digit."""
    return _count_padded(*buffers(cells))


def _count_padded(content: bytes, ends: Indices) -> int:
    text, starts = np.frombuffer(content, np.uint8), ends[:-1][np.diff(ends) > 1]
    return int(np.count_nonzero(text[starts[text[starts] == _ZERO] + 1] - _ZERO < 10))


def are_whole(values: Array) -> bool:
    """Say whether no value has a fraction. The first few often settle it."""
    return values.dtype.kind == "i" or not any(
        (p > np.floor(p)).any() for p in (values[:64], values)
    )


def could_collide(parts: Sequence[ParsedNumbers]) -> bool:
    """Say whether two cells could be codes that differ, and yet spell one number."""
    decimals = {count for part in parts for count in part.decimals}
    padded = min(decimals, default=0) < 0 and len(set(map(abs, decimals))) > 1
    plain = all(part.could_be_codes and not part.words for part in parts)
    return plain and (padded or any(part.padded for part in parts))


def _read_words(cells: Any, usual_gaps: bool, parsed: ParsedNumbers) -> bool:
    """Settle a block in which every cell starts with a letter, but for some gaps."""
    content, ends = buffers(cells)
    if not content[:1].isalpha():
        return False
    # In lower case. Infinity and the marks for gaps are the words that start with i or n.
    first = np.frombuffer(content, np.uint8).take(ends[:-1], mode="clip") | 32
    other = (first - ord("a") >= 26) | (first == ord("i")) | (first == ord("n"))
    other |= ends[1:] == ends[:-1]
    rest = ParsedNumbers(int(np.count_nonzero(other)))
    if rest.rows:
        _read_by_shape(pc.filter(cells, other), usual_gaps, rest)
    if rest.count:
        return False
    parsed.words, parsed.gaps = parsed.rows - rest.rows + rest.words, parsed.gaps + rest.gaps
    parsed.values = dict.fromkeys(".,", np.broadcast_to(np.nan, parsed.rows))
    return True


def tally(cells: Any) -> Counter[str]:
    """Count the cells by their text."""
    return Counter({entry["values"]: entry["counts"] for entry in cells.value_counts().to_pylist()})


def _read_plain(cells: Any, parsed: ParsedNumbers) -> bool:
    """Cast cells such as 12 and -1.5e3, unless a point in them could separate thousands."""
    content, ends = buffers(cells)
    if content[:64].translate(None, _PLAIN):
        return False
    if (signs := content.translate(None, _DIGITS)).translate(None, _PLAIN):
        return False
    if b"." in signs:
        place = int(np.searchsorted(ends, content.index(b"."), "right")) - 1
        some = cells[place : place + 50].to_pylist()
        if all(not cell or spelling.parse(cell, ",") is not None for cell in some):
            return False
    filled = ends[1:] > ends[:-1]
    with suppress(pa.ArrowInvalid):
        values = _floats(cells if filled.all() else _strings(content, ends, filled))
        parsed.values = dict.fromkeys("." if b"." in signs else ".,", values)
        parsed.gaps[""] += len(cells) - int(np.count_nonzero(filled))
        parsed.count, parsed.could_be_codes = int(np.count_nonzero(filled)), not signs.strip(b".")
        _look_for_codes(cells, content, ends, values, parsed)
        return True
    return False


def _look_for_codes(
    cells: Any, content: bytes, ends: Indices, values: Array, parsed: ParsedNumbers
) -> None:
    lengths = np.diff(ends)
    if (long := (lengths > MOST_DIGITS) & (values == np.floor(values))).any():
        parsed.has_long_digits = bool(pc.any(pc.ascii_is_decimal(pc.filter(cells, long))).as_py())
    if not (parsed.could_be_codes and parsed.count):
        return
    text, parsed.padded = np.frombuffer(content, np.uint8), _count_padded(content, ends) > 0
    if (rows := np.flatnonzero(values > np.floor(values))).size:
        points = np.flatnonzero((text == ord(".")) | (text == ord(",")))
        decimals = ends[rows + 1] - 1 - points[np.searchsorted(points, ends[rows])]
        signed = np.where(text[ends[rows + 1] - 1] == _ZERO, -decimals, decimals)
        least = int(signed.min())
        parsed.decimals = {least + int(j) for j in np.flatnonzero(np.bincount(signed - least))}


def _read_by_shape(cells: Any, usual_gaps: bool, parsed: ParsedNumbers) -> None:
    content, ends = buffers(cells)
    encoded = _strings(content.translate(_SHAPE), ends).dictionary_encode()
    shapes, codes = encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)
    gaps = pc.is_in(pc.ascii_lower(shapes), pa.array(_USUAL_GAPS if usual_gaps else [""]))
    missing = gaps.to_numpy(zero_copy_only=False)[codes]
    places = pc.indices_nonzero(pc.match_substring_regex(shapes, _COULD_BE_NUMBER)).to_numpy()
    candidates = dict(zip(places.tolist(), shapes.take(places).to_pylist(), strict=True))
    readable = {
        mark: _readable(candidates, len(shapes), codes, content, ends, mark) for mark in ".,"
    }
    numeric = readable["."] | readable[","]
    parsed.count = int(np.count_nonzero(numeric))
    parsed.words = int(np.count_nonzero(~(numeric | missing)))
    if missing.any():
        parsed.gaps += tally(pc.filter(cells, missing))
    parsed.shapes = {candidates[j] for j in np.flatnonzero(np.bincount(codes[numeric])).tolist()}
    parsed.could_be_codes = all(re.fullmatch("1+([.,]1+)?", shape) for shape in parsed.shapes)
    if not parsed.count:
        parsed.values = dict.fromkeys(".,", np.broadcast_to(np.nan, len(cells)))
        return
    numeric_cells = cells
    if not numeric.all():
        numeric_cells, codes = pc.filter(cells, numeric), codes[numeric]
    for mark in (m for m, rows in readable.items() if np.count_nonzero(rows) == parsed.count):
        values = parsed.values[mark] = np.full(len(cells), np.nan)
        values[numeric] = _cleaned(numeric_cells, codes, candidates, mark)
    for values in list(parsed.values.values())[-1:]:
        _look_for_codes(cells, content, ends, values, parsed)


def _readable(
    candidates: dict[int, str], count: int, codes: Indices, content: bytes, ends: Indices, mark: str
) -> Mask:
    """Say which cells are numbers. A first digit of zero rules out thousands separators."""
    reads, first = np.zeros(count, bool), np.full(count, -1)
    for j, shape in candidates.items():
        reads[j] = spelling.parse(shape, mark) is not None
        if reads[j] and spelling.parse(shape.replace("1", "0", 1), mark) is None:
            first[j] = shape.encode().index(b"1")
    if not reads.any():
        return np.zeros(len(codes), bool)
    is_number = reads.take(codes)
    if (first >= 0).any():
        rows = np.flatnonzero(first[codes] >= 0)
        is_number[rows] = np.frombuffer(content, np.uint8)[ends[rows] + first[codes[rows]]] != _ZERO
    return np.asarray(is_number)


def _cleaned(cells: Any, codes: Indices, shapes: dict[int, str], mark: str) -> Array:
    """Drop the separators, signs and units from the cells' bytes, and cast what remains."""
    lengths, factors = np.zeros(max(shapes) + 1, np.int32), np.ones(max(shapes) + 1)
    for j, shape in shapes.items():
        lengths[j] = len(shape.encode().translate(None, _IDLE[mark]))
        value = spelling.parse(re.sub("[eE].*?1+", "", shape), mark) or 1.0
        factors[j] = np.copysign(np.inf if "1" not in shape else 0.01 if "%" in shape else 1, value)
    ends, factors = np.append(0, np.cumsum(lengths[codes])), factors[codes]
    finite = np.isfinite(factors)
    plain = _strings(buffers(cells)[0].translate(_POINT, _IDLE[mark]), ends, finite)
    if (shares := np.abs(factors) < 1).any():
        # An exponent keeps 12.3% exactly 0.123, which a division would not.
        shares &= ~pc.match_substring(plain, "e", ignore_case=True).fill_null(True).to_numpy(
            zero_copy_only=False
        )
        plain = pc.binary_join_element_wise(plain, pc.if_else(shares, "e-2", ""), "")
        factors = np.where(shares, np.sign(factors), factors)
    return np.where(finite, np.abs(_floats(plain)), 1.0) * factors
