"""Writing files and folders so that an error or Ctrl-C leaves nothing half written."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simresid.errors import OptionError

PathLike = str | os.PathLike[str]


def refuse_overwrite(target: Path, inputs: Iterable[PathLike]) -> None:
    """Refuse a target that is one of the input files, under any name."""
    for source in inputs:
        if target.exists() and Path(source).exists() and target.samefile(source):
            raise OptionError(f"{target} is the input file. Choose another name for the output.")


@contextmanager
def _staging(target: Path, folder: Path) -> Iterator[Path]:
    staging = folder / f".simresid-{secrets.token_hex(6)}"
    try:
        staging.mkdir(mode=0o700)
        yield staging
    except OSError as error:
        raise OptionError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def require_file_target(target: Path) -> None:
    """Refuse a file name that cannot be written, before any work is done."""
    if target.exists() and not target.is_file():
        raise OptionError(f"{target} is not an ordinary file. Choose another name for the output.")
    if target.exists() and not os.access(target, os.W_OK):
        raise OptionError(f"{target} is read-only. Choose another name for the output.")
    if not target.parent.is_dir():
        raise OptionError(f"Cannot write {target}: the folder {target.parent} does not exist.")


def write_file(target: Path, content: bytes) -> None:
    """Write a file in one step."""
    require_file_target(target)
    real = target.resolve()
    with _staging(target, real.parent) as staging:
        (staging / "file").write_bytes(content)
        _move(staging / "file", real)


def _move(file: Path, destination: Path) -> None:
    """Put a file in place. One that it replaces passes on its mode, and its owner if it may."""
    if destination.exists():
        if hasattr(os, "chown"):
            with suppress(PermissionError):
                os.chown(file, (old := destination.stat()).st_uid, old.st_gid)
        shutil.copymode(destination, file)
    file.replace(destination)


def require_folder_target(target: Path) -> None:
    """Refuse a folder name that a file has taken."""
    if target.exists() and not target.is_dir():
        raise OptionError(f"{target} is a file, not a folder. Choose another name for the output.")


@contextmanager
def write_folder(target: Path, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `target` once all are written.

    Files in `target` with other names are left alone.
    """
    require_folder_target(target)
    nearest = next(path for path in (target.resolve(), *target.resolve().parents) if path.exists())
    sources = list(inputs)
    with _staging(target, nearest) as staging:
        yield staging
        moves = {
            file: target / file.relative_to(staging)
            for file in staging.rglob("*")
            if file.is_file()
        }
        for destination in moves.values():
            refuse_overwrite(destination, sources)
            if destination.exists():
                require_file_target(destination)
        for file, destination in moves.items():
            destination.parent.mkdir(parents=True, exist_ok=True)
            _move(file, destination.resolve())
