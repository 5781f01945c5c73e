"""From bytes to text."""

import codecs
import re

from simresid.data.reading.settings import Reading, flag
from simresid.errors import DataError, OptionError

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)


def decode(content: bytes, reading: Reading) -> str:
    """Return the text with plain line endings and without byte-order marks."""
    encoding = reading.encoding or _marked(content)
    text = _strictly(content, encoding, reading) if encoding else _unmarked(content, reading)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08]", text):
        raise DataError(
            "The file is not text, Stata, Excel or Parquet. If it is text in an unusual encoding, "
            f"give {flag('encoding')}."
        )
    return re.sub(r"\r+\n|\r", "\n", text)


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


def _strictly(content: bytes, encoding: str, reading: Reading) -> str:
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise OptionError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        raise DataError(
            f"The file is not valid {encoding}: {error}. Give {flag('encoding')}."
        ) from error
    reading.found(encoding)
    return text


def _unmarked(content: bytes, reading: Reading) -> str:
    """Read UTF-8, or else Windows-1252 if the result looks like a Western language."""
    try:
        text = content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
    else:
        reading.found("UTF-8")
        return text
    text = content.decode("cp1252", errors="replace")
    if re.search(r"\ufffd|[^\x00-\x7f]{4}|[\x00-\x08]|Ã[\x80-\xbf]", text):
        raise DataError(
            f"Line {line:,} is not UTF-8, and the file does not say what it is. If it is text, "
            f"give {flag('encoding')}, such as cp1251 for Cyrillic or cp932 for Japanese."
        )
    word = re.findall(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)[0]
    reading.assumed(
        f"The file is not UTF-8, so it was read as Windows-1252. If {word!r} in line {line:,} "
        f"looks wrong, give {flag('encoding')}."
    )
    return text
