"""From a path or a stream to uncompressed bytes, within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simresid.data import limits
from simresid.data.options import listing
from simresid.data.reading.settings import Reading
from simresid.errors import DataError, LimitError

_CHUNK = 2**22
_COMPRESSORS: dict[bytes, tuple[str, Callable[[io.BytesIO], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    **{b"BZh%d1AY&SY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}


def _require_size(size: int, most: int) -> None:
    if size > most:
        raise LimitError(
            f"The file holds more than {most / 2**20:,.0f} MiB uncompressed, the limit with the "
            "memory that is available. Keep only the rows and columns that you need."
        )


def size_limit() -> int:
    """Return the largest uncompressed size to read. Parsing takes several times the size."""
    return min(limits.MAX_FILE_BYTES, limits.available_memory() // 8)


def load(source: Any) -> bytes:
    """Return the content of a path, of an open file, or of standard input for ``"-"``."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        return _drain(source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Give a path or an open file, not {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        _require_size(path.stat().st_size, size_limit())
        with path.open("rb") as stream:
            return _drain(stream)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error


def _drain(stream: Any, keep: bool = True) -> bytes:
    chunks, size, most = [], 0, size_limit()
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        _require_size(size, most)
        if keep:
            chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
    return b"".join(chunks)


def unpack(content: bytes, reading: Reading) -> bytes:
    """Undo gzip, bzip2, xz or zip. An Excel workbook, itself a zip file, is left as it is."""
    try:
        for magic, (name, opener) in _COMPRESSORS.items():
            if content.startswith(magic):
                reading.found(name)
                # Measure first, so that an oversized file is refused before it is held in memory.
                _drain(opener(io.BytesIO(content)), keep=False)
                return _unzip(_drain(opener(io.BytesIO(content))), reading)
        return _unzip(content, reading)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise DataError(f"The compressed file is damaged or cut short: {error}.") from error


def _unzip(content: bytes, reading: Reading, nested: bool = False) -> bytes:
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_size(sum(member.file_size for member in archive.infolist()), size_limit())
        if "xl/workbook.xml" in archive.namelist():
            return content
        names = [
            n
            for n in archive.namelist()
            if not n.endswith(("/", ".DS_Store")) and not n.startswith("__MACOSX/")
        ]
        if len(names) != 1 or nested:
            raise DataError(
                f"The zip file must hold one table, but holds {listing(names) or 'nothing'}. "
                "Unpack it; if it is a spreadsheet, save it as .xlsx or .csv."
            )
        reading.found("zip")
        return _unzip(archive.read(names[0]), reading, nested=True)
