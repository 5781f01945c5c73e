"""From bytes in any encoding to UTF-8 with plain line endings, a piece at a time."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simresid.data.reading.containers import Source
from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError, OptionError

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Windows-1252 is not Western text if it has a byte without a meaning, a run of four accented
# letters, a control character, or what a piece of UTF-8 looks like in it.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\x00-\x08]|\xc3[\x80-\xbf]")
_BEYOND_ASCII = re.compile(r"\w{0,12}[^\x00-\x7f]\w{0,12}")
_SAMPLE = 2**16


def encoding_of(source: Source, reading: Reading, thorough: bool) -> str:
    """Return the encoding that the user gave or the file shows, having checked it.

    Unless `thorough`, only the start is checked, and reading on may raise a `UnicodeError`.
    """
    encoding = reading.encoding or _marked(source.head)
    line = _first_fault(source, encoding or "UTF-8", thorough)
    if line is None:
        reading.note_detected(encoding or "UTF-8")
        return encoding or "UTF-8"
    if encoding:
        raise DataError(
            f"Line {line:,} is not valid {encoding}. Give {flag('encoding')}{_likely(source)}."
        )
    word = None
    for piece in source.pieces():
        if piece.isascii():
            continue
        if _NOT_WESTERN.search(piece.rstrip(b"\x1a\x00")):
            raise DataError(
                f"Line {line:,} is not UTF-8, and the file does not say what it is. If it is text, "
                f"give {flag('encoding')}{_likely(source)}."
            )
        word = word or _BEYOND_ASCII.findall(piece.decode("cp1252"))[0]
    reading.assumed(
        f"The file is not UTF-8, so it was read as Windows-1252. If {word!r} in line {line:,} "
        f"looks wrong, give {flag('encoding')}."
    )
    return "cp1252"


def is_utf8(encoding: str) -> bool:
    """Say whether a name, which must be that of an encoding, means UTF-8."""
    _decoder(encoding)
    return codecs.lookup(encoding).name == "utf-8"


def text_places(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns that hold text."""
    return [
        j for j, kind in enumerate(frame.dtypes) if kind.kind == "O" and kind.name != "category"
    ]


def words_of(frame: pd.DataFrame, records: Any) -> list[str]:
    """Return the text beyond ASCII in a table, and in nested dicts and lists about it."""
    words: dict[str, None] = {}
    _changed([list(frame.columns), records], words.setdefault)
    for j in text_places(frame):
        words |= dict.fromkeys(frame.iloc[:, j].dropna().unique().tolist())
    return [word for word in words if isinstance(word, str) and not word.isascii()]


def _changed(item: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(item, dict):
        return {_changed(key, change): _changed(value, change) for key, value in item.items()}
    if isinstance(item, list):
        return [_changed(entry, change) for entry in item]
    return change(item) if isinstance(item, str) else item


def from_latin1(frame: pd.DataFrame, records: Any, reading: Reading, mixed: bool = False) -> Any:
    """Decode again a table that was read as Latin-1, and return the `records` about it likewise.

    In a `mixed` file, the words that are valid UTF-8 are taken for that.
    """
    stored = {word: word.encode("latin-1", "replace") for word in words_of(frame, records)}
    again = {word: raw.decode(errors="ignore") for word, raw in stored.items()}
    others = {word: raw for word, raw in stored.items() if again[word].encode() != raw}
    if reading.encoding:
        _decoder(encoding := reading.encoding)
        reading.note_detected(encoding)
    elif others:
        encoding = _guess(b"\n".join(others.values()), reading)
    else:
        encoding = "UTF-8"
        if stored:
            reading.note_detected(encoding)
    for word, raw in (others if mixed else stored).items():
        try:
            again[word] = raw.decode(encoding)
        except UnicodeError as error:
            raise DataError(
                f"The text {raw.decode(encoding, 'replace')[:40]!r} is not valid {encoding}. Give "
                f"another {flag('encoding')}."
            ) from error
    if again:
        for j in text_places(frame):
            column = frame.iloc[:, j]
            frame.isetitem(j, column.map({w: again.get(w, w) for w in column.unique()}).array)
        frame.columns = pd.Index([again.get(name, name) for name in frame.columns])
    return _changed(records, lambda word: again.get(word, word))


def _guess(content: bytes, reading: Reading) -> str:
    """Take the words of a binary file for Windows-1252, with a warning."""
    source = Source(content)
    encoding = "latin-1" if _first_fault(source, "cp1252") else "cp1252"
    word = _BEYOND_ASCII.findall(content.decode(encoding))[0]
    reading.assumed(
        f"The file's text is not UTF-8, so it was read as "
        f"{'Windows-1252' if encoding == 'cp1252' else 'Latin-1'}. If {word!r} looks wrong, give "
        f"{flag('encoding')}{_likely(source) if _NOT_WESTERN.search(content) else ''}."
    )
    return encoding


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero half of each digit and delimiter.
    even, odd = content[0:4096:2], content[1:4096:2]
    for zeros, others, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if zeros.count(0) > len(zeros) / 2 > 5 * others.count(0):
            return encoding
    return None


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)
        return codecs.getincrementaldecoder(encoding)()
    except LookupError as error:
        raise OptionError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from error


def _first_fault(source: Source, encoding: str, thorough: bool = True) -> int | None:
    """Return the first line that is not valid in an encoding, if there is one."""
    decoder, done = _decoder(encoding), 0
    try:
        for piece in source.pieces():
            if done and not thorough:
                return None
            decoder.decode(piece)
            done += len(piece)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        with source.open() as stream:
            before = stream.read(done + getattr(error, "start", 0)).decode(encoding, "replace")
        return 1 + (before.count("\n") or before.count("\r"))
    return None


def _likely(source: Source) -> str:
    """Name the encoding that the lines beyond ASCII suggest."""
    from charset_normalizer import from_bytes

    sample = b""
    for piece in source.pieces():
        sample += b"".join(line for line in piece.splitlines(True) if not line.isascii())
        if len(sample) > _SAMPLE:
            sample = sample[: sample.rfind(b"\n", 0, _SAMPLE) + 1 or _SAMPLE]
            break
    if (best := from_bytes(sample).best()) and best.coherence > 0:
        return f"; it looks like {best.encoding}"
    return ", such as cp1251 for Cyrillic or cp932 for Japanese"


def pieces(source: Source, encoding: str, size: int) -> Iterator[bytes]:
    """Yield the text as UTF-8 with plain line endings, and without byte-order marks."""
    decoder, held = _decoder(encoding), b""
    for piece in source.pieces(size):
        piece = held + decoder.decode(piece).encode()
        # These may be half of a line ending, or the padding of the file's end.
        end = len(piece.rstrip(b"\r\x1a\x00"))
        held = piece[end:]
        yield _plain(piece[:end], source, encoding)
    decoder.decode(b"", final=True)
    yield _plain(held.rstrip(b"\x1a\x00"), source, encoding)


def _not_text(source: Source, encoding: str) -> DataError:
    with source.open() as stream:
        lines = io.TextIOWrapper(stream, encoding, "replace")
        line = next((n for n, text in enumerate(lines, 1) if re.search(r"[\x00-\x08]", text)), 1)
    if line > 1:
        return DataError(f"Line {line:,} holds a control character, such as NUL. Remove it.")
    return DataError(
        "The file is not text, Stata, SPSS, SAS, Excel or Parquet. If it is text in an unusual "
        f"encoding, give {flag('encoding')}."
    )


def _plain(text: bytes, source: Source, encoding: str) -> bytes:
    if text and np.frombuffer(text, np.uint8).min() < ord("\t"):
        raise _not_text(source, encoding)
    text = text if text.isascii() else text.replace(codecs.BOM_UTF8, b"")
    if b"\r" not in text:
        return text
    if b"\r\r" in text:
        return re.sub(rb"\r+\n|\r", b"\n", text)
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
